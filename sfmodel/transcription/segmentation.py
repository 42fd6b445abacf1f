"""Where one note ends and the next begins, within a voiced stretch of a contour with a frame every 10 ms."""

from bisect import insort
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from sfmodel.runtime.compute import kernel

HOP = 0.01
CHANGE = 0.045  # semitones x seconds: how much nearer to the contour a new note must come
BRIEF = 0.08  # seconds: a level that is held for less belongs to its neighbour
HALF_CYCLE = (0.05, 0.14)  # seconds: vibrato is from 3.6 to 10 Hz
WIDEST = 3.2  # semitones, from a peak of vibrato to its trough
SLIDING = 0.35  # a slide covers half a step within the middle half of each segment, and a note hardly any
DIP = 4.0  # the dB of a dip in level that parts two notes
VOWEL = 0.45  # the change of filter that does
SYLLABLE = 0.12  # seconds: the least time between two syllables
SCOOP = 0.16  # seconds: the longest that a phrase may take to reach its first note from below


def runs(flags: np.ndarray) -> list[slice]:
    """The stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def without_vibrato(pitch: np.ndarray) -> np.ndarray:
    """The contour, in MIDI numbers, with its middle line wherever it swings three times or more. Steps stay sharp."""
    from scipy.signal import find_peaks

    turns = np.sort(np.concatenate([find_peaks(sign * pitch, prominence=0.15)[0] for sign in (1, -1)]))
    middles = np.array([(pitch[a] + pitch[b]) / 2 for a, b in pairwise(turns)])
    centre = pitch.copy()
    for swings in runs(np.array([_is_swing(pitch[a : b + 1]) for a, b in pairwise(turns)], bool)):
        if swings.stop - swings.start >= 3:
            at, middle = (
                turns[swings.start : swings.stop + 1],
                median_filter(middles[swings], 3, mode="nearest"),
            )
            half = int(np.median(np.diff(at)))
            frames = np.arange(max(at[0] - half, 0), min(at[-1] + half + 1, len(pitch)))
            line = np.interp(frames, (at[:-1] + at[1:]) / 2, middle)
            depth = np.median(np.abs(np.diff(pitch[at]))) / 2
            inside = ((frames >= at[0]) & (frames <= at[-1])) | (np.abs(pitch[frames] - line) <= 1.1 * depth)
            centre[frames[inside]] = line[inside]
    return centre


def _is_swing(pitch: np.ndarray) -> bool:
    """Whether the way from one turn to the next is half a cycle of vibrato, and no jump between two notes."""
    width = abs(pitch[-1] - pitch[0])
    timely = HALF_CYCLE[0] <= (len(pitch) - 1) * HOP <= HALF_CYCLE[1]
    return timely and 0 < width <= WIDEST and np.abs(np.diff(pitch)).max() < 0.6 * width


def steps(centre: np.ndarray) -> list[int]:
    """The edges of the notes: those of the nearest piecewise constant curve, less its slides, drifts and slips."""
    levels = np.arange(centre.min(), centre.max() + 0.25, 0.25)
    distance = np.minimum(np.abs(centre - levels[:, None]), 1.0)
    fitted = cheapest_path(distance.T, CHANGE / HOP)
    parts = list(pairwise([0, *np.flatnonzero(np.diff(fitted)) + 1, len(centre)]))
    heights = [np.median(centre[start:stop]) for start, stop in parts]
    held = [
        index
        for index, part in enumerate(parts)
        if _is_held(centre[slice(*part)], heights[max(index - 1, 0) : index + 2])
    ]
    edges = [0]
    for before, after in pairwise(held):
        if abs(heights[after] - heights[before]) > 0.6:  # less is drift within a note
            edges.append(int(parts[before][1]))  # a scoop belongs to the note that it leads to
    return [*edges, len(centre)]


def cheapest_path(cost: np.ndarray, penalty: float) -> np.ndarray:
    """The state at each step that minimises the summed `cost` (step, state) plus a `penalty` for each change."""
    return _piecewise_constant(np.ascontiguousarray(cost, float), penalty)


@kernel
def _piecewise_constant(cost: np.ndarray, penalty: float) -> np.ndarray:
    total = cost.copy()
    for n in range(1, len(total)):
        after_a_change = total[n - 1].min() + penalty
        for level in range(total.shape[1]):
            total[n, level] += min(total[n - 1, level], after_a_change)
    path = np.empty(len(total), np.int64)
    path[-1] = total[-1].argmin()
    for n in range(len(total) - 2, -1, -1):
        onward = total[n] + penalty
        onward[path[n + 1]] = total[n, path[n + 1]]
        path[n] = onward.argmin()
    return path


def _is_held(pitch: np.ndarray, heights: list[float]) -> bool:
    """Whether a constant segment is a note. `heights` are its own and its neighbours'."""
    first, last = pitch[len(pitch) // 4], pitch[3 * len(pitch) // 4]
    step = np.abs(np.diff(heights)).mean() if len(heights) > 1 else np.inf
    sliding = (last - first) * np.sign(heights[-1] - heights[0]) > SLIDING * step
    return len(pitch) * HOP >= BRIEF and not sliding


def with_syllables(edges: list[int], centre: np.ndarray, level: np.ndarray, change: np.ndarray) -> list[int]:
    """The `edges` of the steps, mended by where the syllables begin."""
    edges, syllables = list(edges), repeats(level, change)
    if _begins_with_scoop(edges, centre) and all(abs(at - edges[1]) * HOP >= 0.05 for at in syllables):
        del edges[1]
    for at in syllables:
        start, near = _vowel_after(level, at), int(np.argmin(np.abs(np.subtract(edges, at))))
        if abs(at - edges[near]) * HOP >= SYLLABLE:
            insort(edges, start)
        elif 0 < near < len(edges) - 1 and start > at:
            shorter = min(start - edges[near - 1], edges[near + 1] - start)
            edges[near] = start if shorter * HOP >= BRIEF else edges[near]
    return edges


def _begins_with_scoop(edges: list[int], centre: np.ndarray) -> bool:
    """Whether the first segment is short, and up to a tone under a longer one."""
    if len(edges) < 3 or edges[1] * HOP > SCOOP or edges[2] - edges[1] <= 1.3 * edges[1]:
        return False
    return bool(0 < np.median(centre[edges[1] : edges[2]]) - np.median(centre[: edges[1]]) < 2.5)


def _vowel_after(level: np.ndarray, consonant: int) -> int:
    """A note is heard to begin with its vowel: here, when the level is a third of the way back up."""
    rise = level[consonant : consonant + round(SYLLABLE / HOP) + 1] - level[consonant]
    return consonant + (int(np.argmax(rise >= rise.max() / 3)) if rise.max() > DIP / 2 else 0)


def repeats(level: np.ndarray, change: np.ndarray) -> list[int]:
    """The frames at which a new syllable begins: where the level in dB dips, or the filter changes."""
    from scipy.signal import find_peaks

    apart = round(SYLLABLE / HOP)
    found = list(find_peaks(-level, prominence=DIP, distance=apart, wlen=2 * apart + 1)[0])
    for frame in find_peaks(change, height=VOWEL, prominence=VOWEL / 2, distance=apart)[0]:
        if all(abs(frame - other) >= apart for other in found):
            found.append(frame)
    return sorted(map(int, found))
