"""The few operations that run a trained stage. Arrays are float32 and (frame, pitch, channel).

A network is written once, against `Layers`. `training.autograd` has the same operations in PyTorch.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special

from sfmodel.neural import kernels
from sfmodel.runtime.compute import spread, strips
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
        groups = self._grouped(name, len(taps) * x.shape[2], channels)
        x, offsets = np.ascontiguousarray(x, np.float32), np.array(taps, np.int64)
        out = np.empty((len(x), width or x.shape[1], len(groups) * kernels.LANES), np.float32)
        floor = 0.0 if relu else -np.inf
        _over_frames(lambda strip: kernels.convolve(x, offsets, groups, floor, strip.start, out[strip]), out)
        return np.ascontiguousarray(out[..., :channels])

    def join(self, *parts: Any) -> Any:
        """Concatenate along the channels.

        Parameters
        ----------
        *parts : arrays, (frame, pitch, channel)
        """
        return np.concatenate(parts, axis=-1)

    def conv_joined(self, name: str, parts: Sequence[Any], channels: int) -> Any:
        """`conv(name, join(*parts), channels)`, without making the joined array.

        Parameters
        ----------
        name : str
            The layer whose weights are used.
        parts : sequence of arrays, (frame, pitch, channel)
        channels : int
            The number of outputs.
        """
        groups = self._grouped(name, sum(part.shape[2] for part in parts), channels)
        out = np.empty((*parts[0].shape[:2], len(groups) * kernels.LANES), np.float32)

        def run(strip: slice) -> None:
            x = np.concatenate([part[strip] for part in parts], axis=-1, dtype=np.float32)
            kernels.convolve(np.ascontiguousarray(x), np.array(HERE, np.int64), groups, 0.0, 0, out[strip])

        _over_frames(run, out)
        return out[..., :channels]

    def max_pool(self, x: Any, frames: int, pitches: int) -> Any:
        """Max pooling.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The size of a cell. It must divide the array's sides.
        """
        if len(x) % frames or x.shape[1] % pitches:
            raise ValueError(f"Cells of {frames} by {pitches} do not divide the shape {x.shape}.")
        x = np.ascontiguousarray(x, np.float32)
        out = np.empty((len(x) // frames, x.shape[1] // pitches, x.shape[2]), np.float32)
        _over_frames(
            lambda strip: kernels.max_pool(x[strip.start * frames : strip.stop * frames], out[strip]), out
        )
        return out

    def upsample(self, x: Any, frames: int, pitches: int) -> Any:
        """Upsampling, by repeating each value.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The number of repeats along each axis.
        """
        return x.repeat(pitches, axis=1).repeat(frames, axis=0)

    def add_upsampled(self, fine: Any, coarse: Any, frames: int, pitches: int) -> Any:
        """A skip connection: `fine + upsample(coarse, frames, pitches)`. It may overwrite `fine`.

        Parameters
        ----------
        fine, coarse : array, (frame, pitch, channel)
        frames, pitches : int
            How many times larger `fine` is along each axis.
        """
        fine, coarse = np.ascontiguousarray(fine, np.float32), np.ascontiguousarray(coarse, np.float32)
        if fine.shape != (len(coarse) * frames, coarse.shape[1] * pitches, coarse.shape[2]):
            raise ValueError(
                f"The shape {fine.shape} is not {coarse.shape} upsampled by {frames} and {pitches}."
            )

        def add(strip: slice) -> None:
            cells = slice(strip.start * frames, strip.stop * frames)
            kernels.add_upsampled(fine[cells], coarse[strip])

        _over_frames(add, coarse)
        return fine

    def space_to_depth(self, x: Any, frames: int, pitches: int) -> Any:
        """Make each cell one position, whose channels are all the cell's values. Unlike pooling, it loses nothing.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The size of a cell. It must divide the array's sides.
        """
        *batch, N, U, C = x.shape
        rows = x.reshape(*batch, N // frames, frames, U // pitches, pitches * C)
        return rows.swapaxes(-3, -2).reshape(*batch, N // frames, U // pitches, frames * pitches * C)

    def depth_to_space(self, x: Any, frames: int, pitches: int) -> Any:
        """The inverse of `space_to_depth`: spread each position's channels over a cell.

        Parameters
        ----------
        x : array, (frame, pitch, channel)
        frames, pitches : int
            The size of a cell. Their product must divide the number of channels.
        """
        *batch, N, U, C = x.shape
        rows = x.reshape(*batch, N, U, frames, C // frames)
        return rows.swapaxes(-3, -2).reshape(*batch, N * frames, U * pitches, C // frames // pitches)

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

    def _grouped(self, name: str, inputs: int, channels: int) -> np.ndarray:
        """A layer's weights and bias, as `kernels.convolve` takes them."""
        w, b = (self.weights.get(f"{name}.{kind}", np.zeros(0)) for kind in "wb")
        if (w.shape, b.shape) != ((inputs, channels), (channels,)):
            raise InputError(f"The weights do not fit the layer {name!r}: give a file from `sfmodel train`.")
        return kernels.grouped(np.ascontiguousarray(w, np.float32), np.ascontiguousarray(b, np.float32))


def _over_frames(function: Callable[[slice], None], out: np.ndarray) -> None:
    """Call a function on strips of the frames of `out`, each small enough for a core's cache, on all threads."""
    spread(function, strips(len(out), max(8, 2**17 // out[0].size)))
