"""What the network sees: the spectrogram and the fit, on axes that are even in octaves."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse

from sfmodel.audio.channels import polarities, unit_peak
from sfmodel.audio.stft import STFT
from sfmodel.melody.fit import Fit
from sfmodel.melody.salience import pitch_energy
from sfmodel.melody.spectrogram import Spectrogram, local_level
from sfmodel.runtime.compute import single_blas

OCTAVE = 36  # points of either axis
LOWEST, PITCHES = 65.0, 147
"""The usual axis of pitch, which ends at 1081 Hz. Any other has the same points, and more or fewer."""
STRIDE = 2  # the network looks at every second frame
MARGIN = 105  # the frequency axis has this many more points: an octave below the pitches, and two above
SPECTRA = ("mix", "unsteady part", "side share", "accompaniment share")
CLUES = ("pitch energy", "pitch amplitude", "register")


@dataclass(frozen=True, eq=False)
class Views:
    """The network's input, for every second frame."""

    spectra: np.ndarray
    """(frame, frequency, `SPECTRA`), from an octave under the lowest pitch."""
    clues: np.ndarray
    """(frame, pitch, `CLUES`)."""
    pitches: np.ndarray
    """(pitch,): Hz."""


def pitch_axis(first: int = 0, count: int = PITCHES) -> np.ndarray:
    """`count` pitches in Hz, from `first` points above `LOWEST`."""
    return LOWEST * 2 ** (np.arange(first, first + count) / OCTAVE)


def covering_axis(pitches: np.ndarray) -> np.ndarray:
    """The usual axis, widened by whole semitones to within one point of both ends of `pitches`."""
    low, high = np.rint(np.log2(pitches[[0, -1]] / LOWEST) * OCTAVE).astype(int)
    first = min(0, low // 3 * 3)
    return pitch_axis(first, max(PITCHES, -(-high // 3) * 3) - first)


def triangles(source: np.ndarray, target: np.ndarray) -> scipy.sparse.csr_array:
    """(target, source): interpolates where the source is coarser, and averages where it is finer."""
    width = np.maximum(np.gradient(target), source[1] - source[0])
    weights = np.maximum(1 - np.abs(source - target[:, None]) / width[:, None], 0)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
    return scipy.sparse.csr_array(weights.astype(np.float32))


@lru_cache(maxsize=16)
def _bands(stft: STFT, bins: int, lowest: float, count: int) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    centres = lowest / 2 * 2 ** (np.arange(count + MARGIN) / OCTAVE)
    tilt = np.sqrt(centres / 500).astype(np.float32)[:, None]  # music falls by about 3 dB an octave
    return triangles(stft.frequencies[:bins], centres), tilt


def views(samples: np.ndarray, spectrogram: Spectrogram, fit: Fit, pitches: np.ndarray) -> Views:
    """The views of samples (channels, n) at 11025 Hz, for `pitches` from `pitch_axis`. Gain drops out."""
    bands, tilt = _bands(spectrogram.stft, len(spectrogram.S), float(pitches[0]), len(pitches))
    seen, m = np.s_[..., ::STRIDE], fit.factors
    level = local_level(spectrogram.plain.mean(axis=0), spectrogram.plain, spectrogram.silent, 1)
    gain = (~spectrogram.silent / level)[seen]
    mix, unsteady = (bands @ (values[seen] * gain) for values in (spectrogram.plain, spectrogram.magnitude))
    side = bands @ (_side(samples, spectrogram) * gain) if len(samples) > 1 else 0 * mix
    with single_blas():
        band, everything = bands @ (m.W_M @ m.H_M[seen]), bands @ spectrogram.S[seen]
    spectra = [
        np.log(mix * tilt + 0.01) / 2,
        np.log(unsteady * tilt + 0.01) / 2,
        2 * side / (mix + side + 0.01),
        2 * band / (band + everything + 0.01),
    ]
    regrid = triangles(np.log2(fit.pitches), np.log2(pitches))
    clues = [_against_best(regrid @ values[seen]) for values in (pitch_energy(m), m.H_F0)]
    register = np.log2(pitches / 260).clip(-1.5, 1.5).astype(np.float32)
    clues.append(np.broadcast_to(register[:, None], clues[0].shape))
    return Views(np.dstack([view.T for view in spectra]), np.dstack([view.T for view in clues]), pitches)


def _side(samples: np.ndarray, spectrogram: Spectrogram) -> np.ndarray:
    """(F, frames seen): the magnitudes of left less right. Singers stand in the middle; guitars seldom do."""
    pair, stft = unit_peak(samples)[0][:2], spectrogram.stft
    left, right = (pair - pair.mean(axis=1, keepdims=True)) * polarities(pair)[:, None]
    if min(left.std(), right.std()) < 0.03 * max(left.std(), right.std()):  # mono, on one channel
        left = right
    return np.abs(stft.forward((left - right) / 2)[: len(spectrogram.S), ::STRIDE])


def _against_best(values: np.ndarray) -> np.ndarray:
    return np.log1p(100 * values / np.maximum(values.max(axis=0), 1e-30)) / 2
