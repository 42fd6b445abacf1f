"""MFCCs with their uncertainty: section 3.2 of 2012. Notebook 6c explains them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from sfmodel.audio import Audio, AudioLike, as_stream
from sfmodel.audio.phase import stft_with_voice_in_phase
from sfmodel.audio.pitch import mel_filter_bank
from sfmodel.audio.signal import fingerprint
from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import Progress, single_blas
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.spool import rereadable
from sfmodel.separation.blocks import posteriors
from sfmodel.separation.posterior import Posterior
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import tracking

Result = TypeVar("Result")
RATE = 16_000
"""Every recording is analysed at this rate in Hz, so that one model works for files of any rate."""
CAP = 100.0
"""The limit on the variance of a band's log level. Eq. (13) divides by the level, which may be 0."""


@lru_cache(maxsize=4)
def mel_filters(stft: STFT, count: int) -> np.ndarray:
    """The mel filter bank `M` of eq. (9): triangles from 60 Hz up, each of which overlaps only its neighbours.

    Parameters
    ----------
    stft : STFT
        Gives the frequencies of the F bins.
    count : int
        The number of mel bands.

    Returns
    -------
    array, (count, F)
        The weight of each bin in each band.

    Examples
    --------
    >>> mel_filters(STFT.lasting(0.064, 16000), 40).shape
    (40, 513)
    """
    return mel_filter_bank(stft.frequencies, count, 60, stft.rate / 2)


def log_mel(mean: np.ndarray, variance: np.ndarray, M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log mel levels `log(M |v|)` of an uncertain STFT, and their covariance.

    These are eqs. (12) and (13) before the cosine transform `D`, which `mfcc` and `mfcc_covariance` apply.

    Parameters
    ----------
    mean : array, (F, N)
        The posterior mean of the STFT, eq. (7). It may be complex.
    variance : array, (F, N)
        The posterior variance of each bin, eq. (8). Give zeros for a signal that is known exactly.
    M : array, (bands, F)
        From `mel_filters`.

    Returns
    -------
    levels : array, (N, bands)
        The natural logarithm of each band's magnitude.
    covariance : array, (N, 2, bands)
        Each band's variance, which is at most `CAP`, and its covariance with the next band. All other covariances
        are zero, because only neighbouring bands share bins.

    Examples
    --------
    >>> [part.shape for part in log_mel(np.ones((9, 5)), np.ones((9, 5)), np.ones((3, 9)))]
    [(5, 3), (5, 2, 3)]
    """
    with single_blas():
        level = (np.abs(mean).T @ M.T).astype(float)
        own = variance.T @ (M * M).T
        shared = variance.T @ (M * np.roll(M, -1, axis=0)).T
    level = np.maximum(level, 1e-6 * level.max(axis=1, keepdims=True) + 1e-30)
    divisor = np.maximum(level, np.sqrt(own / CAP))  # capping here keeps the matrix a covariance
    covariance = np.stack([own / divisor**2, shared / (divisor * np.roll(divisor, -1, axis=1))], axis=1)
    return np.log(level).astype(np.float32), covariance.astype(np.float32)


def without_empty_bands(covariance: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """Give the largest variance to the bands above a low-passed recording's cut-off. `mix` is its `log_mel`.

    The posterior variance is near zero there, but the missing energy tells us nothing about the singer.
    """
    levels = np.exp(mix.astype(float)).mean(axis=0)
    edge = np.flatnonzero(levels >= 3e-4 * levels.max())[-1]  # within 70 dB of the strongest
    if edge + 1 < len(levels):
        covariance = covariance.copy()
        covariance[:, 0, edge:] = CAP
        covariance[:, 1, max(edge - 1, 0) :] = 0
    return covariance


def mfcc(levels: np.ndarray, count: int) -> np.ndarray:
    """The MFCCs of eqs. (9) and (12): the cosine transform of the log mel levels, without c0, the loudness.

    Parameters
    ----------
    levels : array, (N, bands)
        The log mel levels of N frames, from `log_mel`.
    count : int
        The number of coefficients, which must be less than the number of bands.

    Returns
    -------
    array, (N, count)
        Coefficients 1 to `count` of each frame.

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
        The covariance of the log mel levels of N frames, from `log_mel`.
    count : int
        The number of coefficients, as in `mfcc`.

    Returns
    -------
    array, (N, count, count)
        The full covariance matrix of each frame's MFCCs.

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
    """The features of one recording, for N frames 16 ms apart. They serve all three methods.

    Attributes
    ----------
    times : array, (N,)
        The centre of each frame in seconds.
    sung : array of bool, (N,)
        Where the melody is voiced.
    mix : array, (N, bands)
        The log mel levels of the mixture.
    mix_sounds : array of bool, (N,)
        Where the mixture is not silent.
    voice : array, (N, bands)
        The log mel levels of the separated voice.
    voice_sounds : array of bool, (N,)
        Where the separated voice is not silent. The paper drops the other frames.
    covariance : array, (N, 2, bands)
        The covariance of `voice`, as `log_mel` gives it.
    accompaniment : array, (N, bands), or None
        The log mel levels of the separated accompaniment.
    tracker : str
        The melody method that guided the separation, or `""` for the separation's own.
    """

    times: np.ndarray
    sung: np.ndarray
    mix: np.ndarray
    mix_sounds: np.ndarray
    voice: np.ndarray
    voice_sounds: np.ndarray
    covariance: np.ndarray
    accompaniment: np.ndarray | None = None
    tracker: str = ""


def listed(values: Any, name: str) -> Sequence[Any]:
    """Recordings or names as a list. A single one is refused, because a string or a file can be iterated too."""
    is_single = isinstance(values, str | Path | Audio | Features) or hasattr(values, "read")
    if is_single or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list: put even a single one in [brackets].")
    return list(values)


def read_each(
    recordings: Sequence[Any],
    read: Callable[[int], Result],
    progress: Progress | None,
    on_error: Callable[[Any, Exception], None] | None,
) -> list[Result]:
    """`read(index)` for each recording. With `on_error`, one that fails is reported to it and left out."""
    results = []
    for index, recording in enumerate(recordings):
        try:
            results.append(read(index))
        except Exception as error:
            if on_error is None:
                raise
            on_error(recording, error)
        if progress:
            progress((index + 1) / len(recordings))
    return results


def extract_features(
    audio: AudioLike,
    bands: int,
    separation: SeparationSettings,
    cache: Cache,
    tracker: str = "",
    weights: Path | None = None,
) -> Features:
    """Track the melody, separate the voice, and compute the log mel levels with their covariance.

    Parameters
    ----------
    audio : Audio or path
        The recording.
    bands : int
        The number of mel bands.
    separation : SeparationSettings
        How the voice is separated.
    cache : Cache
        Where the result is looked up by the recording's content, and stored.
    tracker : str
        A melody method to use in place of the separation's own.
    weights : Path, optional
        The melody network's, if the melody method has one. By default they are the separation's.

    Returns
    -------
    Features
    """
    audio = rereadable(audio)
    key = ("features", fingerprint(audio) if cache.folder else "", bands, separation, tracker, weights)
    arrays = cache.get(key)
    if not arrays:
        melody_settings = MelodySettings.of(tracker) if tracker else tracking(separation)
        if melody_settings.uses_network:
            melody_settings = replace(melody_settings, weights=weights or separation.weights)
        (melody,) = track(audio, [melody_settings])
        stream = as_stream(audio).resampled(RATE)
        blocks = [_block_features(block, melody, bands) for block in posteriors(stream, melody, separation)]
        arrays = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        cache.put(key, arrays)
    return Features(**arrays, tracker=tracker)


def _block_features(posterior: Posterior, melody: Melody, bands: int) -> dict[str, np.ndarray]:
    """The arrays of `Features` for one block of a recording."""
    M = mel_filters(posterior.stft, bands)
    variances = posterior.voice_variance, posterior.accompaniment_variance
    posterior = replace(posterior, X=stft_with_voice_in_phase(posterior.X, *variances, posterior.stft))
    signs = posterior.polarities()
    mean, variance = posterior.downmix(signs)
    channel_sum = np.einsum("j,jfn->fn", signs, posterior.X)
    no_variance = np.zeros_like(variance)
    mix, _ = log_mel(channel_sum, no_variance, M)
    accompaniment, _ = log_mel(channel_sum / len(signs) - mean, no_variance, M)
    voice, covariance = log_mel(mean, variance, M)
    peak = np.abs(posterior.X[:, 4:]).max(axis=(0, 1))  # the lowest bins may hold only a constant offset
    mix_sounds = peak > 1e-5 * posterior.stft.window / 4
    return {
        "times": posterior.times,
        "sung": melody.at(posterior.times).voiced & mix_sounds,
        "mix": mix,
        "mix_sounds": mix_sounds,
        "voice": voice,
        "voice_sounds": mix_sounds & mean.any(axis=0),
        "covariance": without_empty_bands(covariance, mix),
        "accompaniment": accompaniment,
    }
