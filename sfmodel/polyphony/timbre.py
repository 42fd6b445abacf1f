"""Features that tell singers apart in a fraction of a second: the spectral envelope, in a discriminant basis.

A vowel changes the envelope more than a change of singer does. Linear discriminant analysis finds the directions in
which singers differ much and one singer varies little. `python -m sfmodel.training.timbre` learns them.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

DISCRIMINANTS = Path(__file__).with_name("timbre.json")
TOP = 5000.0  # Hz
FREQUENCIES = np.geomspace(700 + 300, 700 + TOP, 22) - 700  # evenly spaced in mels
HARMONICS, LOW_HARMONICS = 60, 4


def envelope(magnitude: np.ndarray, bin_hz: float, frames: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """The log amplitudes of a voice's harmonics, relative to their total, at `FREQUENCIES` and for the lowest four.

    Parameters
    ----------
    magnitude : array, (F, frame)
        The voice's estimated spectrogram.
    bin_hz : float
        The spacing of its bins.
    frames : array of int, (N,)
        The spectrogram's frame for each pitch.
    f0 : array, (N,)
        Hz.

    Returns
    -------
    array, (26, N)
    """
    peaks = maximum_filter1d(magnitude, 3, axis=0)
    hz = np.arange(1, HARMONICS + 1)[:, None] * f0
    levels = np.log(peaks[np.rint(np.minimum(hz, TOP) / bin_hz).astype(int), frames] + np.float32(1e-6))
    levels = np.maximum(levels, levels.max(axis=0) - 8)
    levels -= np.log(np.sum(np.exp(2 * levels) * (hz < TOP), axis=0)) / 2
    # High harmonics are faint, and often lie near another voice's, so their levels are smoothed.
    smooth = np.vstack([levels[:5], uniform_filter1d(levels, 3, axis=0)[5:]])
    position = (FREQUENCIES[:, None] / f0 - 1).clip(0, HARMONICS - 1.001)
    below = position.astype(int)
    lower, upper = (np.take_along_axis(smooth, rows, axis=0) for rows in (below, below + 1))
    return np.vstack([lower + (position - below) * (upper - lower), levels[:LOW_HARMONICS]])


@cache
def discriminants() -> np.ndarray:
    """(L, 26): the rows that turn an `envelope` into features, in each of which one singer has a variance near 1."""
    return np.array(json.loads(DISCRIMINANTS.read_text(encoding="utf-8"))["discriminants"], np.float32)
