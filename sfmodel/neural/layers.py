"""The few operations that run a trained stage. Arrays are float32 and (frame, pitch, channel).

A network is written once, against `Layers`. `training.autograd` has the same operations in PyTorch.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from sfmodel.runtime.compute import kernel, spread, strips
from sfmodel.runtime.errors import InputError

Taps = Sequence[tuple[int, int]]
"""The places that a layer reads, as (frames, pitches) from the place that it writes."""
HERE: Taps = ((0, 0),)


def square(frames: int, pitches: int) -> Taps:
    """The taps of a 3 x 3 convolution with these dilations; 3 x 1 if `pitches` is 0."""
    return [(t * frames, p * pitches) for t in (-1, 0, 1) for p in ((-1, 0, 1) if pitches else (0,))]


class Layers:
    """Runs the layers of a network in NumPy. Arrays are float32 and (frame, pitch, channel).

    Parameters
    ----------
    weights : dict of arrays
        For each layer, `NAME.w` of shape (taps × inputs, outputs) and `NAME.b` of shape (outputs,).
    """

    def __init__(self, weights: Mapping[str, Any]) -> None:
        self.weights = weights

    def conv(
        self, name: str, x: Any, channels: int, taps: Taps = HERE, *, relu: bool = True, width: int = 0
    ) -> Any:
        """A convolution, with zeros beyond the edges.

        Parameters
        ----------
        name : str
            The layer whose weights are used.
        x : array, (frame, pitch, inputs)
        channels : int
            The number of outputs.
        taps : sequence of (int, int)
            The offsets in frames and pitches at which it reads. By default it is a 1 × 1 convolution.
        relu : bool
            Whether negative outputs are set to 0.
        width : int
            If not 0, only this many of the lowest pitches are computed.

        Returns
        -------
        array, (frame, pitch, channels)
        """
        w, b = (self.weights.get(f"{name}.{kind}", np.zeros(0)) for kind in "wb")
        x, offsets = np.ascontiguousarray(x, np.float32), np.array(taps)
        out = np.empty((len(x), width or x.shape[1], channels), np.float32)
        if (w.shape, b.shape) != ((len(taps) * x.shape[2], channels), (channels,)):
            raise InputError(f"The weights do not fit the layer {name!r}: give a file from `sfmodel train`.")

        def run(strip: slice) -> None:
            read = x[strip]
            if taps is not HERE:
                read = np.empty((*out[strip].shape[:2], len(w)), np.float32)
                gather(x, offsets, strip.start, read)
            written = out[strip].reshape(-1, channels)
            np.matmul(read.reshape(-1, len(w)), w, out=written)
            _finish(written, b, np.float32(0 if relu else -np.inf))

        spread(run, strips(len(x), max(1, 2**18 // (out.shape[1] * max(len(w), channels)))))
        return out

    def join(self, *parts: Any) -> Any:
        """Concatenate along the channels.

        Parameters
        ----------
        *parts : arrays, (frame, pitch, channel)
        """
        return np.concatenate(parts, axis=-1)

    def max_pool(self, x: Any, frames: int, pitches: int) -> Any:
        """Max pooling.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The size of a cell. It must divide the array's sides.
        """
        rows = x.reshape(-1, frames, *x.shape[1:]).max(axis=1)
        return np.maximum.reduce([rows[:, first::pitches] for first in range(pitches)])

    def upsample(self, x: Any, frames: int, pitches: int) -> Any:
        """Upsampling, by repeating each value.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The number of repeats along each axis.
        """
        return x.repeat(pitches, axis=1).repeat(frames, axis=0)

    def log_softmax(self, x: Any) -> Any:
        """Turn scores into log probabilities over pitch.

        Parameters
        ----------
        x : array, (frame, pitch, 1)
        """
        return scipy.special.log_softmax(x, axis=1)

    def attend(self, x: Any, log_weights: Any) -> Any:
        """Attention pooling: the weighted mean over pitch, (frame, 1, channel).

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        log_weights : array, (frame, pitch, 1)
            Log probabilities over pitch.
        """
        return np.exp(log_weights).swapaxes(1, 2) @ x


@kernel
def gather(x: np.ndarray, taps: np.ndarray, first: int, out: np.ndarray) -> None:
    """Fill `out` (frame, pitch, taps x channels) with what the taps read, from the frame `first` on."""
    N, U, C = x.shape
    for n in range(out.shape[0]):
        for u in range(out.shape[1]):
            row = out[n, u]
            for k in range(len(taps)):
                frame, pitch, at = first + n + taps[k, 0], u + taps[k, 1], np.uint64(k * C)
                if 0 <= frame < N and 0 <= pitch < U:
                    for c in range(np.uint64(C)):  # unsigned: no test for negative indices
                        row[at + c] = x[np.uint64(frame), np.uint64(pitch), c]
                else:
                    for c in range(np.uint64(C)):
                        row[at + c] = 0


@kernel
def _finish(values: np.ndarray, bias: np.ndarray, floor: float) -> None:
    for i in range(values.shape[0]):
        for c in range(values.shape[1]):
            values[i, c] = max(values[i, c] + bias[c], floor)
