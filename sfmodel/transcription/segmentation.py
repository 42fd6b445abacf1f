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
SMALLEST_STEP = 0.6  # semitones: less is drift within a note
CLOSE_CHANGE = 0.02  # as `CHANGE`, for the notes of a fast run
QUICKEST = 0.06  # seconds: the briefest note of a fast run
QUICK = 0.2  # seconds: the longest
STEADY = 0.25  # the most that such a note may spread, as a share of the step to its neighbour
RUN = 3  # the fewest steps in a run: a scoop or the dip of a consonant has one or two
UNEVEN = 2.0  # a move that is this many times as wide as the move back is a step, and no vibrato
RESTING = 0.55  # the share of its time that a trill is within a tenth of its turns; for a sine it is 0.41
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
    is_swing = np.array([_is_swing(pitch[a : b + 1]) for a, b in pairwise(turns)], bool)
    centre = pitch.copy()
    for swings in runs(is_swing & ~_is_step(np.abs(np.diff(pitch[turns])))):
        at = turns[swings.start : swings.stop + 1]
        if len(at) < 4 or _rests_at_its_turns(pitch, at):
            continue
        middle = median_filter(middles[swings], 3, mode="nearest")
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


def _is_step(widths: np.ndarray) -> np.ndarray:
    """Which moves between turns are far wider than the move back, before or after them. Vibrato returns as far."""
    padded = np.r_[np.inf, widths, np.inf]
    return (widths > UNEVEN * np.minimum(padded[:-2], padded[2:])) & (widths > 1)


def _rests_at_its_turns(pitch: np.ndarray, turns: np.ndarray) -> bool:
    """Whether the contour stays at its turns, as quick notes do, where vibrato passes through them."""
    resting = []
    for a, b in pairwise(turns):
        position = (pitch[a:b] - pitch[a]) / (pitch[b] - pitch[a] + 1e-9)
        resting.append(np.abs(position - 0.5) > 0.4)
    depth = np.median(np.abs(np.diff(pitch[turns])))
    return bool(depth > SMALLEST_STEP and np.concatenate(resting).mean() > RESTING)


def steps(centre: np.ndarray) -> list[int]:
    """The edges of the notes: those of the nearest piecewise constant curve, less its slides, drifts and slips."""
    parts, heights = _level_parts(centre, CHANGE)
    held = [
        index
        for index, part in enumerate(parts)
        if _is_held(centre[slice(*part)], heights[max(index - 1, 0) : index + 2])
    ]
    edges = []
    for before, after in pairwise(held):
        if abs(heights[after] - heights[before]) > SMALLEST_STEP:
            edges.append(int(parts[before][1]))  # a scoop belongs to the note that it leads to
    return with_fast_runs([0, *edges, len(centre)], centre)


def with_fast_runs(edges: list[int], centre: np.ndarray) -> list[int]:
    """The `edges`, in which the steps of each fast run replace whatever lay within it."""
    inner, margin = edges[1:-1], QUICKEST / HOP
    for run in fast_runs(centre):
        inner = [edge for edge in inner if not run[0] - margin < edge < run[-1] + margin] + run
    first = edges[0] if edges[0] + margin <= min(inner, default=np.inf) else 0
    return [first, *sorted(inner), edges[-1]]


def fast_runs(centre: np.ndarray) -> list[list[int]]:
    """For each run of quick notes, the frames at which the pitch moves from one steady level to the next.

    The curve is fitted more closely than in `steps`, and so its levels must be flatter, and follow one another.
    """
    parts, heights = _level_parts(centre, CLOSE_CHANGE)
    long_enough = [index for index, (start, stop) in enumerate(parts) if (stop - start) * HOP >= QUICKEST]
    found: list[list[int]] = [[]]
    for before, after in pairwise(long_enough):
        step = abs(heights[after] - heights[before])
        slide = parts[after][0] - parts[before][1]
        spread = max(_spread(centre[slice(*parts[index])]) for index in (before, after))
        edge = int(parts[before][1] + slide // 2)
        is_clear = step > SMALLEST_STEP and slide * HOP < QUICKEST and spread < STEADY * step
        if found[-1] and not (is_clear and (edge - found[-1][-1]) * HOP <= QUICK):
            found.append([])
        if is_clear:
            found[-1].append(edge)
    return [run for run in found if len(run) >= RUN]


def _spread(pitch: np.ndarray) -> float:
    """The narrowest range, in semitones, that holds half of the frames. That of a slide is half of its step."""
    ordered, half = np.sort(pitch), len(pitch) // 2
    return float(np.min(ordered[half:] - ordered[: len(pitch) - half]))


def _level_parts(centre: np.ndarray, change: float) -> tuple[list[tuple[int, int]], list[float]]:
    """The start and stop of each part of the nearest piecewise constant curve, and each part's median pitch."""
    levels = np.arange(centre.min(), centre.max() + 0.25, 0.25)
    fitted = cheapest_path(np.minimum(np.abs(centre[:, None] - levels), 1.0), change / HOP)
    parts = list(pairwise([0, *np.flatnonzero(np.diff(fitted)) + 1, len(centre)]))
    return parts, [float(np.median(centre[start:stop])) for start, stop in parts]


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
