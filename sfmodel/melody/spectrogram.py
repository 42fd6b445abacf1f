"""The first stage: from sound to the spectrogram that a model is fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.audio.channels import downmix, unit_peak, without_offset
from sfmodel.melody.settings import HOP, RATE, MelodySettings
from sfmodel.melody.steady import soften_steady
from sfmodel.stft import STFT

TOP = 4000
"""The highest frequency that is kept, in Hz."""
CONTEXT = round(6 * RATE / HOP) | 1
"""Levels are judged against this many frames (6 s) around them, never against the whole recording."""


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """A recording as the melody models see it."""

    S: np.ndarray
    """(F, N): what the model fits. Its mean over any few seconds of sound is about 1."""
    magnitude: np.ndarray
    """(F, N): the magnitudes that `S` was made from, for a signal that peaks at 1."""
    plain: np.ndarray
    """(F, N): the same before steady partials were turned down."""
    silent: np.ndarray
    """(N,): the frames with nothing in them."""
    stft: STFT

    @property
    def times(self) -> np.ndarray:
        """(N,): seconds."""
        return self.stft.times(self.S.shape[1])

    @property
    def frequencies(self) -> np.ndarray:
        """(F,): Hz."""
        return self.stft.frequencies[: len(self.S)]


def spectrogram(samples: np.ndarray, settings: MelodySettings) -> Spectrogram:
    """Analyse samples (channels, n) at 11025 Hz. Gain, offset and the channels' polarity drop out."""
    stft = STFT(RATE, settings.window, HOP, max(1024, settings.window))
    bins = int(TOP / RATE * stft.n_fft) + 1
    signal = without_offset(downmix(unit_peak(samples)[0]), RATE)
    magnitude = plain = np.abs(stft.forward(signal)[:bins])
    if settings.steady_gain < 1:
        magnitude = np.abs(stft.forward(soften_steady(signal, RATE, settings.steady_gain))[:bins])
    silent = plain.max(axis=0) < 1e-5 * stft.window / 4  # 100 dB under a sine at the peak level
    S = (magnitude * ~silent) ** np.float32(settings.exponent)
    return Spectrogram(S / local_mean(S.mean(axis=0), ~silent), magnitude, plain, silent, stft)


def local_mean(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The mean of positive `values` (N,) over the `counted` frames near each frame; 1 where there are none."""
    window = np.ones(CONTEXT)  # a running sum would leave rounding errors of a loud stretch in a quiet one
    total, count = (np.convolve(x, window)[CONTEXT // 2 :][: len(x)] for x in (values * counted, counted))
    return np.where(total > 0, total / np.maximum(count, 1), 1).astype(np.float32)


def smoothed(values: np.ndarray, seconds: float) -> np.ndarray:
    """The running mean along the last axis, which is frames."""
    return uniform_filter1d(values, round(seconds * RATE / HOP) | 1, mode="nearest")
