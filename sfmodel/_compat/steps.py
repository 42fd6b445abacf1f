"""Two steps that compiled kernels have since absorbed."""

import numpy as np
from scipy.ndimage import median_filter


def gather(x: np.ndarray, taps: np.ndarray, first: int, out: np.ndarray) -> None:
    """Fill `out` (frame, pitch, taps x channels) with what the taps read, from the frame `first` on."""
    reach = int(np.abs(taps).max())
    padded = np.pad(x, ((reach, reach), (reach, reach), (0, 0)))
    shifted = [padded[reach + first + frames :, reach + pitches :] for frames, pitches in taps]
    out[:] = np.concatenate([part[: out.shape[0], : out.shape[1]] for part in shifted], axis=-1)


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of each `size` rows, mirrored at the edges."""
    return median_filter(values, (size, 1))
