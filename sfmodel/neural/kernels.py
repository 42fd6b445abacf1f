"""The networks' convolution and pooling, compiled. Arrays are float32 and (frame, pitch, channel).

A matrix product would need a copy of the input for each tap, and our layers are too narrow for BLAS to run at
full speed. So the convolution reads its input in place, and keeps a small tile of outputs in vector registers.
The tests hold it to SciPy's and to PyTorch's.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sfmodel.runtime.compute import kernel

LANES = 8  # the output channels in one vector
POSITIONS = 12  # in one tile: their totals, with the weights and an input, fit in 16 vector registers
_SUMMED = (
    192  # the positions that `weight_gradient` adds at a time, so that their data stay in the first cache
)


@kernel
def convolve(
    x: np.ndarray, taps: np.ndarray, weights: np.ndarray, floor: float, first: int, out: np.ndarray
) -> None:
    """Fill `out` with the convolution of `x` from the frame `first` on, and raise it to at least `floor`.

    `taps` (count, 2) are offsets in frames and pitches. `weights` is (groups, taps x inputs + 1, `LANES`): each
    group holds `LANES` output channels, and its last row is their bias. `out` has groups x `LANES` channels.
    """
    frames, width, channels = out.shape
    padded, offsets = _padded_for(x, taps, first, frames, width)
    row, inputs = padded.shape[1], x.shape[2]
    sources, targets = np.empty(POSITIONS, np.int64), np.empty(POSITIONS, np.int64)
    frame, pitch = 0, 0
    for _ in range(0, frames * width, POSITIONS):
        for i in range(POSITIONS):
            sources[i] = frame * row + pitch * inputs
            targets[i] = (frame * width + pitch) * channels
            if pitch < width - 1:
                pitch += 1
            elif frame < frames - 1:  # the last tile repeats the last position
                frame, pitch = frame + 1, 0
        # Two groups at a time share each input that is loaded, and so are faster than one.
        for group in range(0, len(weights) - 1, 2):
            for half in (0, POSITIONS // 2):
                _two_groups(padded, sources, offsets, weights, out, targets, half, group, floor)
        if len(weights) % 2:
            _one_group(padded, sources, offsets, weights, out, targets, 0, len(weights) - 1, floor)


@kernel
def weight_gradient(x: np.ndarray, taps: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The gradient (taps x inputs, channels) of a convolution's weights, given that of its output before the ReLU.

    It is the same sum of products as in `convolve`, but over the positions and not over the weights' rows. So it
    uses the same tiles, in which the output's gradient takes the place of the weights.
    """
    frames, width, channels = gradient.shape
    padded, rows = _padded_for(x, taps, 0, frames, width)
    flat, no_bias = gradient.reshape(-1, channels), np.zeros(channels, np.float32)
    lanes = -(-channels // LANES) * LANES
    total, part = np.zeros((len(rows), lanes), np.float32), np.empty((len(rows), lanes), np.float32)
    sources, targets = np.empty(POSITIONS, np.int64), np.empty(POSITIONS, np.int64)
    floor = np.float32(-np.inf)
    for first in range(0, len(flat), _SUMMED):
        groups = grouped(flat[first : first + _SUMMED], no_bias)
        numbers = np.arange(first, min(first + _SUMMED, len(flat)))
        positions = numbers // width * padded.shape[1] + numbers % width * x.shape[2]
        for start in range(0, len(rows), POSITIONS):
            for i in range(POSITIONS):
                row = min(start + i, len(rows) - 1)
                sources[i], targets[i] = rows[row], row * lanes
            for group in range(0, len(groups) - 1, 2):
                for half in (0, POSITIONS // 2):
                    _two_groups(padded, sources, positions, groups, part, targets, half, group, floor)
            if len(groups) % 2:
                _one_group(padded, sources, positions, groups, part, targets, 0, len(groups) - 1, floor)
        total += part
    return total[:, :channels].copy()


@kernel
def grouped(weights: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Weights (rows, channels) and their bias as `convolve` takes them: (groups, rows + 1, `LANES`)."""
    rows, channels = weights.shape
    groups = np.zeros((-(-channels // LANES), rows + 1, LANES), np.float32)
    for group in range(len(groups)):
        first = group * LANES
        lanes = min(LANES, channels - first)
        for row in range(rows + 1):
            source = weights[row, first:] if row < rows else bias[first:]
            for lane in range(lanes):
                groups[group, row, lane] = source[lane]
    return groups


@kernel
def _padded_for(
    x: np.ndarray, taps: np.ndarray, first: int, frames: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """What some frames of a convolution read, with zeros beyond the edges, and each weight's flat offset in it."""
    inputs = x.shape[2]
    before, below = max(0, -taps[:, 0].min()), max(0, -taps[:, 1].min())
    after, above = max(0, taps[:, 0].max()), max(0, taps[:, 1].max())
    padded = _padded(x, first - before, before + frames + after, below, below + width + above)
    offsets = np.empty(len(taps) * inputs, np.int64)
    for tap in range(len(taps)):
        start = (taps[tap, 0] + before) * padded.shape[1] + (taps[tap, 1] + below) * inputs
        for channel in range(inputs):
            offsets[tap * inputs + channel] = start + channel
    return padded, offsets


@kernel
def _padded(x: np.ndarray, first: int, frames: int, below: int, width: int) -> np.ndarray:
    """(frames, width x channel): the frames of `x` from `first` on, moved up by `below` pitches, in zeros."""
    channels = x.shape[2]
    padded = np.zeros((frames, width * channels), np.float32)
    count = min(x.shape[1], width - below) * channels
    for frame in range(max(0, first), min(len(x), first + frames)):
        source, target = x[frame].reshape(-1), padded[frame - first, below * channels :]
        for i in range(count):
            target[i] = source[i]
    return padded


def _tile(positions: int, groups: int) -> Any:
    """Compiled code for one tile of the convolution, in LLVM's vectors because numba has none. With flat indices:

    for i in range(first, first + positions):
        for g in range(group, group + groups):
            total = x[sources[i] + offsets] @ weights[g, :-1] + weights[g, -1]
            out[targets[i] + g * LANES :][:LANES] = np.maximum(total, floor)
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        x, sources, offsets, weights, out, targets = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in range(6)
        )
        first, group, floor = arguments[6:]
        vector, integer, count = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64), offsets.nitems

        def element(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array.data, [index]))

        def vector_at(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        def weights_row(g: Any, index: Any) -> Any:
            row = builder.add(builder.mul(g, builder.add(count, integer(1))), index)
            return builder.load(vector_at(weights, builder.mul(row, integer(LANES))), align=4)

        def repeated(value: Any) -> Any:
            single = builder.insert_element(vector(ir.Undefined), value, integer(0))
            return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))

        all_i = [builder.add(first, integer(i)) for i in range(positions)]
        all_g = [builder.add(group, integer(g)) for g in range(groups)]
        starts = [builder.gep(x.data, [element(sources, i)]) for i in all_i]
        totals = [[cgutils.alloca_once_value(builder, weights_row(g, count)) for g in all_g] for _ in all_i]
        with cgutils.for_range(builder, count) as loop:
            offset, rows = element(offsets, loop.index), [weights_row(g, loop.index) for g in all_g]
            for start, of_position in zip(starts, totals, strict=True):
                value = repeated(builder.load(builder.gep(start, [offset])))
                for row, total in zip(rows, of_position, strict=True):
                    product = builder.fmul(value, row, flags=["contract"])
                    builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        lowest = repeated(floor)
        for i, of_position in zip(all_i, totals, strict=True):
            for g, total in zip(all_g, of_position, strict=True):
                value = builder.load(total)
                value = builder.select(builder.fcmp_ordered("<", value, lowest), lowest, value)
                target = builder.add(element(targets, i), builder.mul(g, integer(LANES)))
                builder.store(value, vector_at(out, target), align=4)

    def typed(
        _: Any,
        x: Any,
        sources: Any,
        offsets: Any,
        weights: Any,
        out: Any,
        targets: Any,
        first: Any,
        group: Any,
        floor: Any,
    ) -> Any:
        arrays = x, sources, offsets, weights, out, targets
        return types.void(*arrays, types.int64, types.int64, types.float32), generate

    typed.__name__ = typed.__qualname__ = f"tile_of_{groups}"
    return intrinsic(typed)


_one_group, _two_groups = _tile(POSITIONS, 1), _tile(POSITIONS // 2, 2)


@kernel
def max_pool(x: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the maximum of each cell of `x`. The shapes give the size of a cell."""
    frames, pitches, channels = len(x) // len(out), x.shape[1] // out.shape[1], x.shape[2]
    row = np.empty(x.shape[1] * channels, np.float32)
    for n in range(len(out)):
        row[:] = -np.inf
        for frame in range(n * frames, (n + 1) * frames):
            source = x[frame].reshape(-1)
            for i in range(len(row)):
                row[i] = max(row[i], source[i])
        cells = row.reshape(out.shape[1], pitches, channels)
        for u in range(out.shape[1]):
            for c in range(channels):
                largest = cells[u, 0, c]
                for pitch in range(1, pitches):
                    largest = max(largest, cells[u, pitch, c])
                out[n, u, c] = largest


@kernel
def add_upsampled(fine: np.ndarray, coarse: np.ndarray) -> None:
    """Add each value of `coarse` to its whole cell of `fine`."""
    frames, pitches, channels = len(fine) // len(coarse), fine.shape[1] // coarse.shape[1], fine.shape[2]
    repeated = np.empty(fine.shape[1:], np.float32)
    row = repeated.reshape(-1)
    for n in range(len(coarse)):
        for u in range(len(repeated)):
            cell = u // pitches
            for c in range(channels):
                repeated[u, c] = coarse[n, cell, c]
        for frame in range(n * frames, (n + 1) * frames):
            target = fine[frame].reshape(-1)
            for i in range(len(row)):
                target[i] += row[i]
