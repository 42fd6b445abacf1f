"""From any channels, level and offset to the signal that the models expect."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def unit_peak(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """The samples over their peak, and that peak (1 for silence). Squares then stay within float32."""
    peak = float(max(samples.max(), -samples.min()))
    return (samples / np.float32(peak), peak) if peak > 0 else (samples, 1.0)


def without_offset(samples: np.ndarray, rate: int) -> np.ndarray:
    """Remove what lies under about 20 Hz, with no delay and no ringing into silence."""
    width = rate // 40 * 2 + 1
    return samples - uniform_filter1d(uniform_filter1d(samples, width), width)


def polarities(samples: np.ndarray) -> np.ndarray:
    """-1 for each channel that is wired against the loudest one (correlation under -0.5), else 1."""
    if len(samples) == 1:
        return np.ones(1, np.float32)
    centred = samples - samples.mean(axis=1, keepdims=True)
    power = np.einsum("jn,jn->j", centred, centred, dtype=float)
    loudest = power.argmax()
    shared = np.einsum("jn,n->j", centred, centred[loudest], dtype=float)
    return np.where(shared < -0.5 * np.sqrt(power * power[loudest]), -1, 1).astype(np.float32)


def downmix(samples: np.ndarray) -> np.ndarray:
    """The mean of the channels, turning over any that would cancel the rest."""
    return (samples * polarities(samples)[:, None]).mean(axis=0)
