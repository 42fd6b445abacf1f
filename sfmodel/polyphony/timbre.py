"""Features that tell singers apart in a fraction of a second: the spectral envelope, and the harmonics' phases.

A vowel changes the envelope more than a change of singer does. Linear discriminant analysis finds the directions in
which singers differ much and one singer varies little. `python -m sfmodel.training.polyphony.timbre` learns them.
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


def relative_phases(X: np.ndarray, bin_hz: float, frames: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """(6, N): the cosine and sine of φ(h + 1) - φ(h) - φ(1) for h = 1, 2, 3, where φ(h) is harmonic h's phase in `X`.

    These do not change as time passes. They describe the shape of one period, which depends on the singer's glottal
    pulse and on the microphone.
    """
    bins = np.minimum(np.arange(1, LOW_HARMONICS + 1)[:, None] * f0 / bin_hz + 0.5, len(X) - 1).astype(int)
    phases = np.angle(X[bins, frames]) + np.pi * bins  # at the middle of the window
    relative = np.diff(phases, axis=0) - phases[0]
    return np.vstack([np.cos(relative), np.sin(relative)])


@cache
def discriminants() -> np.ndarray:
    """(L, 26): the rows that turn an `envelope` into features, in each of which one singer has a variance near 1."""
    return np.array(json.loads(DISCRIMINANTS.read_text(encoding="utf-8"))["discriminants"], np.float32)
