import librosa
import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.singer.features import CAP, log_mel, mel_filters, mfcc, mfcc_covariance

M = mel_filters(STFT(16000, 1024, 256, 1024), 40)
RNG = np.random.default_rng(0)
MEAN, VARIANCE = RNG.uniform(1, 5, (513, 1)), RNG.uniform(0, 0.02, (513, 1))


def test_mfccs_are_librosas_without_c0():
    expected = librosa.feature.mfcc(S=np.log(M @ MEAN), n_mfcc=20)[1:].T
    np.testing.assert_allclose(mfcc(log_mel(MEAN, VARIANCE, M)[0], 19), expected, atol=1e-5)


def test_the_covariance_agrees_with_monte_carlo():
    draws = MEAN + np.sqrt(VARIANCE) * RNG.standard_normal((513, 20_000))
    measured = np.cov(mfcc(log_mel(draws, 0 * draws, M)[0], 19).T)
    predicted = mfcc_covariance(log_mel(MEAN, VARIANCE, M)[1], 19)[0]
    assert np.linalg.norm(predicted - measured) < 0.04 * np.linalg.norm(measured)


def test_an_empty_band_has_a_bounded_variance():
    levels, covariance = log_mel(MEAN * (np.arange(513) < 200)[:, None], VARIANCE, M)
    assert np.isfinite(levels).all() and np.isclose(covariance.max(), CAP)
    assert np.linalg.eigvalsh(mfcc_covariance(covariance, 39)).min() > -1e-6
