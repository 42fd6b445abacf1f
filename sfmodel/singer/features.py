"""MFCCs with their uncertainty: section 3.2 of 2012. Notebook 7 checks it against Monte Carlo."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import scipy.fft

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.pitch import mel_filter_bank
from sfmodel.audio.signal import fingerprint
from sfmodel.audio.stft import STFT
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import single_blas
from sfmodel.runtime.spool import rereadable
from sfmodel.separation.blocks import posteriors
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import tracking

RATE = 16_000
"""Every recording is analysed at this rate, so that a model serves files of any other."""
CAP = 100.0
"""The most variance that a band's log level can have: eq. (13) divides by the level, which may be 0."""


@lru_cache(maxsize=4)
def mel_filters(stft: STFT, count: int) -> np.ndarray:
    """`M`, (count, F): triangles from 60 Hz up, each of which overlaps only its neighbours.

    >>> mel_filters(STFT.lasting(0.064, 16000), 40).shape
    (40, 513)
    """
    return mel_filter_bank(stft.frequencies, count, 60, stft.rate / 2)


def log_mel(mean: np.ndarray, variance: np.ndarray, M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`log(M |v|)`, (N, bands), and its covariance by eq. (13), from an STFT's mean and variance (F, N).

    Only neighbouring bands share bins, so the covariance is (N, 2, bands): each band's variance, and its
    covariance with the next band.

    >>> [part.shape for part in log_mel(np.ones((9, 5)), np.ones((9, 5)), np.ones((3, 9)))]
    [(5, 3), (5, 2, 3)]
    """
    with single_blas():
        level = (np.abs(mean).T @ M.T).astype(float)
        own, shared = variance.T @ (M * M).T, variance.T @ (M * np.roll(M, -1, axis=0)).T
    level = np.maximum(level, 1e-6 * level.max(axis=1, keepdims=True) + 1e-30)
    divisor = np.maximum(level, np.sqrt(own / CAP))  # capping here keeps the matrix a covariance
    covariance = np.stack([own / divisor**2, shared / (divisor * np.roll(divisor, -1, axis=1))], axis=1)
    return np.log(level).astype(np.float32), covariance.astype(np.float32)


def without_empty_bands(covariance: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """Make the bands above a band-limited recording's edge wholly uncertain. `mix` is its `log_mel`.

    The posterior is sure that the voice has nothing there, but that says nothing of the singer.
    """
    levels = np.exp(mix.astype(float)).mean(axis=0)
    edge = np.flatnonzero(levels >= 3e-4 * levels.max())[-1]  # within 70 dB of the strongest
    if edge + 1 < len(levels):
        covariance = covariance.copy()
        covariance[:, 0, edge:], covariance[:, 1, max(edge - 1, 0) :] = CAP, 0
    return covariance


def mfcc(levels: np.ndarray, count: int) -> np.ndarray:
    """Eq. (12) without c0, which is loudness.

    Parameters
    ----------
    levels : array, (N, bands)
        From `log_mel`.
    count : int

    Returns
    -------
    array, (N, count)

    Examples
    --------
    >>> bool(np.abs(mfcc(np.ones((1, 40)), 12)).max() < 1e-9)  # a flat spectrum has no shape
    True
    """
    return scipy.fft.dct(levels.astype(float), norm="ortho")[:, 1 : count + 1]


def mfcc_covariance(covariance: np.ndarray, count: int) -> np.ndarray:
    """The covariance of the MFCCs: eq. (13).

    Parameters
    ----------
    covariance : array, (N, 2, bands)
        From `log_mel`.
    count : int

    Returns
    -------
    array, (N, count, count)

    Examples
    --------
    >>> mfcc_covariance(np.ones((5, 2, 40)), 12).shape
    (5, 12, 12)
    """
    D = mfcc(np.eye(covariance.shape[2]), count)  # (bands, count)
    pairs = np.einsum("bi,bj->bij", D, np.roll(D, -1, axis=0))
    terms = np.stack([np.einsum("bi,bj->bij", D, D), pairs + pairs.swapaxes(1, 2)])
    return np.tensordot(covariance.astype(float), terms, 2)


@dataclass(frozen=True, eq=False)
class Features:
    """All that the three methods need to know of a recording, frame by frame."""

    times: np.ndarray
    sung: np.ndarray
    """Where the melody is voiced."""
    mix: np.ndarray
    """(N, bands): the log mel levels of the mix."""
    mix_sounds: np.ndarray
    voice: np.ndarray
    """(N, bands): those of the separated voice."""
    voice_sounds: np.ndarray
    """Where the voice is not silent. The paper drops the other frames."""
    covariance: np.ndarray
    """(N, 2, bands): the uncertainty of `voice`."""
    accompaniment: np.ndarray | None = None
    """(N, bands): the log mel levels of the separated accompaniment."""


def extract_features(
    audio: AudioLike, bands: int, separation: SeparationSettings, cache: Cache, tracker: str = ""
) -> Features:
    """Track, separate and reduce a recording to mel bands, unless the cache has done so for this content."""
    audio = rereadable(audio)
    key = ("features", fingerprint(audio) if cache.folder else "", bands, separation, tracker)
    if stored := cache.get(key):
        return Features(**stored)
    melody, parts = track(audio, [MelodySettings.of(tracker) if tracker else tracking(separation)])[0], []
    for posterior in posteriors(as_stream(audio).resampled(RATE), melody, separation):
        M, signs = mel_filters(posterior.stft, bands), posterior.polarities()
        mean, variance = posterior.downmix(signs)
        total, sure = np.einsum("j,jfn->fn", signs, posterior.X), np.zeros_like(variance)
        mix, accompaniment = (log_mel(X, sure, M)[0] for X in (total, total / len(signs) - mean))
        voice, covariance = log_mel(mean, variance, M)
        covariance = without_empty_bands(covariance, mix)
        sounds = np.abs(posterior.X[:, 4:]).max(axis=(0, 1)) > 1e-5 * posterior.stft.window / 4
        sung = melody.at(posterior.times).voiced & sounds
        parts.append(
            (posterior.times, sung, mix, sounds, voice, sounds & mean.any(axis=0), covariance, accompaniment)
        )
    arrays = {
        f.name: np.concatenate(part)
        for f, part in zip(fields(Features), zip(*parts, strict=True), strict=True)
    }
    cache.put(key, arrays)
    return Features(**arrays)
