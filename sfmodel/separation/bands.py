"""The frequency axis of the separation model: every bin where harmonics lie, and pooled bins above."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.runtime import compute

EDGE = 5000
"""Hz. Above this, the smallest movement of pitch blurs a voice's harmonics together."""
GROWTH = 1.02  # from one pooled band to the next


@dataclass(frozen=True)
class Bands:
    """Pooling keeps the cost of a fit about the same at any sample rate. Frequency is axis -2."""

    stft: STFT

    @cached_property
    def resolved(self) -> int:
        """The number of bins that stand alone."""
        return int(np.sum(self.stft.frequencies <= EDGE))

    @cached_property
    def widths(self) -> np.ndarray:
        """The number of bins in each band."""
        bins = len(self.stft.frequencies)
        count = int(np.ceil(np.log(bins / self.resolved) / np.log(GROWTH)))
        edges = np.unique(np.geomspace(self.resolved, bins, count + 1).round().astype(int))
        return np.concatenate([np.ones(self.resolved, int), np.diff(edges)])

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The centre of each band, in Hz."""
        return self.pool(self.stft.frequencies[:, None])[:, 0]

    def pool(self, values: np.ndarray) -> np.ndarray:
        """(..., bins, N) to (..., bands, N), by the mean."""
        values, wide = values.swapaxes(-1, -2), self.widths[self.resolved :]
        sums = (
            np.add.reduceat(values[..., self.resolved :], np.cumsum(wide) - wide, axis=-1) if len(wide) else 0
        )
        pooled = np.empty((*values.shape[:-1], len(self.widths)), values.dtype)
        pooled[..., : self.resolved], pooled[..., self.resolved :] = values[..., : self.resolved], sums / wide
        return pooled.swapaxes(-1, -2)

    def power(self, X: np.ndarray) -> np.ndarray:
        """The mean power in each band, (..., bands, N), of an STFT (..., bins, N)."""
        power = np.empty((*X.shape[:-2], X.shape[-1], len(self.widths)), X.real.dtype).swapaxes(-1, -2)

        def fill(frames: slice) -> None:
            part = X[..., frames]
            power[..., frames] = self.pool(part.real**2 + part.imag**2)

        compute.spread(fill, compute.strips(X.shape[-1], 32))
        return power

    def spread(self, values: np.ndarray) -> np.ndarray:
        """(..., bands, N) to (..., bins, N): each bin gets its band's value."""
        bands = np.repeat(np.arange(len(self.widths)), self.widths)
        return values.swapaxes(-1, -2).take(bands, axis=-1).swapaxes(-1, -2)
