"""The voice's level and the change of its filter, by which two notes of one pitch are told apart."""

import numpy as np

from sfmodel.melody.fit import Fit
from sfmodel.melody.spectrogram import Spectrogram, smoothed
from sfmodel.melody.voicing import harmonics
from sfmodel.runtime.compute import single_blas

_ORDERS = np.arange(1, 13)
_REACH = 3  # frames (35 ms) to either side of a change


def articulation(spectrogram: Spectrogram, fit: Fit, f0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The voice's level in dB under full scale, and the change of its filter from 0 to 1, each (N,).

    Both come from the harmonics of `f0`, of which the accompaniment's model takes its share first.
    """
    spacing = spectrogram.frequencies[1]
    with single_blas():
        accompaniment = fit.factors.accompaniment()
    plain, whole, others = (
        harmonics(values, spacing, f0, _ORDERS)
        for values in (spectrogram.plain, spectrogram.S, accompaniment)
    )
    voice = smoothed(plain * (whole / (whole + others + 1e-9)), 0.03).clip(0)
    energy = np.sum(voice**2, axis=0, dtype=float)
    level = 10 * np.log10(energy / (spectrogram.stft.window / 4) ** 2 + 1e-12) + 20 * np.log10(
        spectrogram.peak
    )
    shape = np.pad(np.sqrt(voice / (voice.sum(axis=0) + 1e-9)), ((0, 0), (_REACH, _REACH)), "edge")
    return level, np.sqrt(np.sum((shape[:, 2 * _REACH :] - shape[:, : -2 * _REACH]) ** 2, axis=0) / 2)
