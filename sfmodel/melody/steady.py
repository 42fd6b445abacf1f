"""Turning down steady partials, which instruments have and voices seldom do. Notebook 5 shows the gain.

Under a long window an instrument's partial is a sharp line along time, while a voice's, which never holds
quite still, is smeared along frequency. Two median filters tell these apart (Fitzgerald 2010).
"""

import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.runtime.compute import kernel, spread, strips

WINDOW = 0.37  # seconds: two cycles of vibrato
ALONG_TIME = 9  # frames, a quarter of a window apart
ALONG_FREQUENCY = 9  # bins


def soften_steady(signal: np.ndarray, rate: int, gain: float) -> np.ndarray:
    """The mono signal with its steady partials multiplied by `gain`.

    A held note is steady too, so a gain of 0 loses it.
    """
    stft = STFT.lasting(WINDOW, rate)
    X = stft.forward(signal)
    magnitude = np.abs(X)
    steady = running_median(magnitude.T, ALONG_TIME).T ** 2
    moving = running_median(magnitude, ALONG_FREQUENCY) ** 2
    return stft.inverse(X * ((moving + gain * steady) / (moving + steady + 1e-20)), len(signal))


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of each `size` rows, mirrored at the edges: scipy's `median_filter`, but vectorised."""
    padded = np.ascontiguousarray(np.pad(values, ((size // 2, size // 2), (0, 0)), mode="symmetric"))
    out = np.empty(values.shape, values.dtype)
    spread(lambda s: _median_rows(padded[s.start : s.stop + size - 1], out[s]), strips(len(values), 128))
    return out


@kernel
def _median_rows(padded: np.ndarray, out: np.ndarray) -> None:
    size, width = len(padded) - len(out) + 1, padded.shape[1]
    rows = np.empty((size, width), padded.dtype)
    for n in range(len(out)):
        for i in range(size):
            for f in range(width):
                rows[i, f] = padded[n + i, f]
        for top in range(size - 1, size // 2 - 1, -1):  # half a bubble sort, of all columns at once
            for i in range(top):
                low, high = rows[i], rows[i + 1]
                for f in range(width):
                    low[f], high[f] = min(low[f], high[f]), max(low[f], high[f])
        for f in range(width):
            out[n, f] = rows[size // 2, f]
