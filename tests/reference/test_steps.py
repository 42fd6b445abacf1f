"""Each step of the reference, against a closed form, a numerical gradient or a search of all cases."""

from itertools import product

import numpy as np
import pytest
import scipy.signal
from scipy.stats import multivariate_normal, norm

from sfmodel import reference
from sfmodel.reference import stereo


def problem(J=1, F=7, N=5):
    rng = np.random.default_rng(0)
    model = reference.random_model(rng.random((F, 4)) ** 4, rng.random((F, 3)), N, K=2, R=3)
    return rng.exponential(size=(J, F, N)), model, rng.uniform(0.5, 2, J), rng.uniform(0.5, 2, (J, 3))


def numerical_gradient(cost, values):
    steps = 1e-6 * np.eye(values.size).reshape(-1, *values.shape)
    return np.reshape([(cost(values + step) - cost(values - step)) / 2e-6 for step in steps], values.shape)


@pytest.mark.parametrize("length", [1, 95, 96, 1000])
def test_the_stft_is_inverted_at_any_length(length):
    x = np.random.default_rng(0).standard_normal(length)
    np.testing.assert_allclose(reference.istft(reference.stft(x, 96, 32), 96, 32, length), x)


def test_the_stft_is_scipys():
    x = np.random.default_rng(0).standard_normal(1024)
    expected = 64 * scipy.signal.stft(x, nperseg=128, noverlap=96)[2]
    np.testing.assert_allclose(reference.stft(x, 128, 32), expected, atol=1e-10)


def test_the_glottal_harmonics_are_those_of_the_sampled_pulse():
    x = (np.arange(100_000) + 0.5) / 100_000 / 0.4
    source = np.where(x < 1, 2 * x - 3 * x**2, 0)
    expected = np.fft.rfft(source)[1:9] / (0.4 * len(x))
    np.testing.assert_allclose(reference.glottal_harmonics(8, 0.4), expected, atol=1e-4)


@pytest.mark.parametrize("name", stereo.ORDER)
@pytest.mark.parametrize("J", [1, 2])
def test_each_update_splits_the_numerical_gradient(J, name):
    S, model, a, b = problem(J)

    def cost(X):
        moved = (model, X[:, 0], X[:, 1:]) if name == "gains" else (model._replace(**{name: X}), a, b)
        return reference.is_divergence(S, stereo.channel_variances(*moved))

    D = stereo.channel_variances(model, a, b)
    P, Q = (stereo.gradient_part(name, X, model, a, b) for X in (S / D**2, 1 / D))
    values = np.column_stack([a, b]) if name == "gains" else getattr(model, name)
    assert (P > 0).all() and (Q > 0).all()
    np.testing.assert_allclose(Q - P, numerical_gradient(cost, values), rtol=1e-4, atol=1e-5)


def test_an_imm_iteration_is_those_updates_in_one_channel():
    S, model, _, _ = problem()
    expected, _, _ = reference.stereo_iteration(S, model, np.ones(1), np.ones((1, 3)), stereo.ORDER[:-1])
    for found, wanted in zip(reference.imm_iteration(S[0], model), expected, strict=True):
        np.testing.assert_allclose(found, wanted)


def test_the_gsmm_e_step_is_bayes_rule_on_complex_gaussians():
    (S,), model, _, _ = problem()
    rng = np.random.default_rng(1)
    B, prior = rng.exponential(size=(2, 4, 5)), rng.dirichlet(np.ones(8)).reshape(2, 4)
    deviation = np.sqrt((np.einsum("kun,fk,fu->kufn", B, model.W_Phi, model.W_F0) + model.S_M) / 2)
    joint = prior[:, :, None] * (norm.pdf(np.sqrt(S), 0, deviation) * norm.pdf(0, 0, deviation)).prod(axis=2)
    log_gamma, log_likelihood = reference.gsmm_e_step(S, model, B, prior)
    np.testing.assert_allclose(np.exp(log_gamma), joint / joint.sum(axis=(0, 1)))
    assert log_likelihood - S.size * np.log(np.pi) == pytest.approx(np.log(joint.sum(axis=(0, 1))).sum())


@pytest.mark.parametrize("seed", range(5))
def test_no_path_beats_viterbis(seed):
    rng = np.random.default_rng(seed)
    salience, log_q = rng.normal(size=(3, 5)), rng.normal(size=(3, 3))

    def score(path):
        return salience[path, range(5)].sum() + log_q[path[:-1], path[1:]].sum()

    assert tuple(reference.viterbi(salience, log_q)) == max(product(range(3), repeat=5), key=score)


def test_the_wiener_variance_is_the_mean_squared_error():
    voice, accompaniment = np.random.default_rng(0).normal(0, [[3**0.5], [1]], (2, 100_000))
    mean, variance = reference.wiener(voice + accompaniment, 3.0, 1.0)
    assert np.mean((mean - voice) ** 2) == pytest.approx(variance, rel=0.02)


def test_the_mfccs_covariance_is_that_of_slightly_noisy_spectra():
    rng = np.random.default_rng(0)
    M = reference.mel_filters(np.linspace(0, 4000, 33), 6)
    mean, variance = rng.uniform(1, 3, (33, 1)), rng.uniform(0, 1e-3, (33, 1))
    draws = rng.normal(mean, np.sqrt(variance), (33, 20_000))
    y, _ = reference.uncertain_mfcc(draws, 0 * draws, M, 3)
    Sigma_y = reference.uncertain_mfcc(mean, variance, M, 3)[1][0]
    np.testing.assert_allclose(np.cov(y.T), Sigma_y, atol=0.04 * Sigma_y.max())


def test_the_gmm_scores_by_equation_16_and_its_likelihood_rises():
    rng = np.random.default_rng(0)
    y, roots = rng.normal(0, 2, (30, 3)), rng.normal(0, 0.4, (30, 3, 3))
    Sigma_y = roots @ roots.swapaxes(1, 2)
    gmms = [reference.fit_gmm(y, Sigma_y, 2, iterations) for iterations in range(5)]
    scores = [reference.gmm_log_likelihood(y, Sigma_y, gmm) for gmm in gmms]
    expected = [
        sum(w * multivariate_normal(mu, Sigma + extra).pdf(x) for w, mu, Sigma in zip(*gmms[-1], strict=True))
        for x, extra in zip(y, Sigma_y, strict=True)
    ]
    np.testing.assert_allclose(scores[-1], np.log(expected))
    assert (np.diff(np.sum(scores, axis=1)) > 0).all()
