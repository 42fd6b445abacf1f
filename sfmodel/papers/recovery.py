"""The two synthetic experiments of 2008, section 4.1. Notebook 2 runs them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.optimize import linear_sum_assignment

from sfmodel.audio import AudioLike
from sfmodel.audio.channels import downmix
from sfmodel.audio.stft import STFT
from sfmodel.melody.salience import amplitude_score, energy_score
from sfmodel.melody.settings import METHODS, PRINTED, RATE, MelodySettings
from sfmodel.melody.stages import excerpt_samples
from sfmodel.melody.viterbi import viterbi
from sfmodel.model.dictionaries import comb_dictionary, pitch_grid
from sfmodel.model.factors import NOISE, Factors, random_start, unit_mean
from sfmodel.model.imm import fit_imm
from sfmodel.runtime.compiled import safe_caches

PAPER = METHODS["imm"]
ANALYSIS = STFT(RATE, 512, 256, 512)
FREQUENCIES = ANALYSIS.frequencies[ANALYSIS.frequencies < 4000]
PITCHES = pitch_grid(PAPER.fmin, PAPER.fmax, PAPER.steps)


def random_envelopes(count: int, rng: np.random.Generator) -> np.ndarray:
    """(F, count): random log spectra with only their first cepstral coefficients, about 8 dB deep."""
    cepstra = np.zeros((len(FREQUENCIES), count))
    cepstra[1:11] = rng.standard_normal((10, count))
    shapes = scipy.fft.idct(cepstra, axis=0)
    return 10 ** (0.8 * shapes / shapes.std(axis=0))


def voice_along(path: np.ndarray, K: int, seed: int) -> Factors:
    """A voice that follows a given pitch path, with one pitch and one filter in each frame.

    Parameters
    ----------
    path : ndarray of int, shape (N,)
        Each frame's pitch, as an index of `PITCHES`.
    K : int
        The number of filters.
    seed : int
        The seed of the random draws.

    Returns
    -------
    Factors
        The true factors, with no accompaniment.
    """
    W_F0 = comb_dictionary(PITCHES, ANALYSIS, len(FREQUENCIES), PAPER.open_quotient)
    frames = np.arange(len(path))
    truth = replace(
        random_start(np.empty((len(FREQUENCIES), len(path))), W_F0, None, K=K, R=0, seed=0),
        H_Gamma=random_envelopes(K, np.random.default_rng([seed, 1])),
        H_F0=np.eye(len(PITCHES))[:, path],
        H_Phi=np.eye(K)[:, frames // 6 % K],
    )
    return replace(truth, H_F0=truth.H_F0 / truth.voice().mean(axis=0)).normalised()


def chirp(K: int = 4, seed: int = 0) -> Factors:
    """The first experiment's voice: a pitch that climbs the whole grid, while the filters take turns.

    Parameters
    ----------
    K : int
        The number of filters.
    seed : int
        The seed of the random draws.

    Returns
    -------
    Factors
        The true factors, with one frame for each of `PITCHES`.
    """
    return voice_along(np.arange(len(PITCHES)), K, seed)


def recover(S: np.ndarray, W_F0: np.ndarray, *, K: int, R: int, iterations: int, seed: int) -> Factors:
    """Fit the IMM with unconstrained filters, from a random start.

    Parameters
    ----------
    S : ndarray, shape (F, N)
        The power spectrogram.
    W_F0 : ndarray, shape (F, U)
        The source spectrum of each of `PITCHES`.
    K : int
        The number of filters.
    R : int
        The number of accompaniment spectra.
    iterations : int
        The number of multiplicative updates.
    seed : int
        The seed of the random draws.

    Returns
    -------
    Factors
        The estimated factors.
    """
    return fit_imm(S, random_start(S, W_F0, None, K=K, R=R, seed=seed), iterations)


@dataclass(frozen=True, eq=False)
class Pairing:
    """True envelopes and the estimates that match them best. Arrays are (F, K), in dB."""

    true: np.ndarray
    estimated: np.ndarray
    """Reordered, and moved to the true level: neither order nor gain can be known."""
    blended: np.ndarray
    """The blend of all estimates that the fit uses in the frames of each true filter."""
    excited: np.ndarray
    """Where a harmonic passed while the filter sounded. Elsewhere the data say little."""

    def errors(self, envelopes: np.ndarray) -> np.ndarray:
        """(K,): the mean absolute error in dB of `estimated` or `blended`, where each filter was excited."""
        return np.average(np.abs(envelopes - self.true), axis=0, weights=self.excited)


def pair_envelopes(truth: Factors, fitted: Factors) -> Pairing:
    """Match the estimated filters to the true ones by the least total error. The paper did so by eye.

    Parameters
    ----------
    truth, fitted : Factors
        The true and the estimated factors, with the same number of filters.

    Returns
    -------
    Pairing
        The matched envelopes, each of shape (F, K), in dB.
    """
    pitches = PITCHES[truth.H_F0.argmax(axis=0)]
    sounding = (truth.H_Phi > 0).T.astype(float)
    order = FREQUENCIES[:, None] / pitches
    hz_from_a_harmonic = np.abs(order - np.rint(order).clip(1)) * pitches
    excited = (hz_from_a_harmonic < 1.25 * FREQUENCIES[1]) @ sounding > 0
    true, found, blended = (
        10 * np.log10(W + 1e-30) for W in (truth.W_Phi, fitted.W_Phi, fitted.filter() @ sounding)
    )

    def gap(envelopes: np.ndarray) -> np.ndarray:
        return np.where(excited, true - envelopes, np.nan)

    def levelled(envelopes: np.ndarray) -> np.ndarray:
        return envelopes + np.nanmedian(gap(envelopes), axis=0)

    costs = [np.nanmean(np.abs(gap(levelled(estimate[:, None]))), axis=0) for estimate in found.T]
    matches = linear_sum_assignment(np.transpose(costs))[1]
    return Pairing(true, levelled(found[:, matches]), levelled(blended), excited)


def yin_path(voice: AudioLike) -> np.ndarray:
    """The pitch path of an unaccompanied voice, by YIN (de Cheveigné and Kawahara, 2002).

    Parameters
    ----------
    voice : Audio, str or Path
        The recording.

    Returns
    -------
    ndarray of int, shape (N,)
        The pitch of each loud frame, as an index of `PITCHES`. Quiet frames are left out.
    """
    from scipy.ndimage import median_filter

    signal = downmix(excerpt_samples(voice))
    with safe_caches():
        from librosa import yin

        f0 = yin(signal, fmin=PAPER.fmin, fmax=PAPER.fmax, sr=RATE, frame_length=512, hop_length=ANALYSIS.hop)
    level = np.abs(ANALYSIS.forward(signal)).max(axis=0)
    is_loud = level >= 0.25 * np.quantile(level, 0.9)
    path = np.abs(np.log(f0[is_loud] / PITCHES[:, None])).argmin(axis=0)
    return median_filter(path, 5)


def noisy_spectrogram(truth: Factors, snr_db: float, seed: int) -> np.ndarray:
    """Draw a power spectrogram from the model: the voice, over eight noises of random colour and level.

    Parameters
    ----------
    truth : Factors
        The voice, from `voice_along`.
    snr_db : float
        The voice's power over the noise's, in dB.
    seed : int
        The seed of the random draws.

    Returns
    -------
    ndarray, shape (F, N)
        The spectrogram, scaled to a mean of 1.
    """
    rng, voice = np.random.default_rng([seed, 2]), truth.voice()
    colours = random_envelopes(8, rng) / (1 + FREQUENCIES[:, None] / 500)
    noise = unit_mean(colours @ rng.gamma(0.5, size=(8, voice.shape[1] // 4 + 1)).repeat(4, axis=1))[0]
    variance = voice + noise[:, : voice.shape[1]] * 10 ** (-snr_db / 10) + NOISE
    return unit_mean(variance * rng.exponential(size=variance.shape))[0]


def recovered_path(S: np.ndarray, W_F0: np.ndarray, R: int, seed: int) -> np.ndarray:
    """The second experiment's estimate: the `"imm"` method's fit and Viterbi path, with `R` noise spectra."""
    return _path(energy_score(_fit(S, W_F0, R, seed)), PAPER)


def both_paths(S: np.ndarray, W_F0: np.ndarray, R: int, seed: int) -> dict[str, np.ndarray]:
    """Fit the IMM once, and track the pitch both as the paper prints it and as our `"imm"` does.

    Parameters
    ----------
    S : ndarray, shape (F, N)
        The power spectrogram.
    W_F0 : ndarray, shape (F, U)
        The source spectrum of each of `PITCHES`.
    R : int
        The number of accompaniment spectra.
    seed : int
        The seed of the random draws.

    Returns
    -------
    dict of ndarray, shape (N,)
        Under a label for each salience, the Viterbi path as indices of `PITCHES`.
    """
    fitted, printed = _fit(S, W_F0, R, seed), PRINTED["imm-printed"]
    return {
        "the paper's amplitudes": _path(amplitude_score(fitted), printed),
        "our energy": _path(energy_score(fitted), PAPER),
    }


def _fit(S: np.ndarray, W_F0: np.ndarray, R: int, seed: int) -> Factors:
    return recover(S, W_F0, K=PAPER.K, R=R, iterations=PAPER.iterations, seed=seed)


def _path(score: np.ndarray, s: MelodySettings) -> np.ndarray:
    return viterbi(score, s.steps, s.beta, rounded=s.rounded, leap=s.leap)


def path_accuracy(path: np.ndarray, truth: np.ndarray) -> float:
    """The raw pitch accuracy of a path.

    Parameters
    ----------
    path, truth : ndarray of int, shape (N,)
        The estimated and the true pitches, as indices of `PITCHES`.

    Returns
    -------
    float
        The percentage of frames that are less than half a semitone off.
    """
    return 100 * float(np.mean(np.abs(path - truth) < PAPER.steps / 2))
