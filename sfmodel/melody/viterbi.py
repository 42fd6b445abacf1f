"""The smoothest strong path through a salience: section 3.3 of both papers. Notebook 3 shows it."""

import numpy as np

from sfmodel.runtime.compute import kernel


def transition_costs(count: int, steps: int, beta: float, *, rounded: bool, leap: float) -> np.ndarray:
    """-log q for a move of 0 to `count - 1` grid points, with `steps` points to a semitone.

    2008 charges `beta` for each semitone; 2009 (`rounded`) first rounds the move to whole semitones, so
    that vibrato is free. No move costs more than one of `leap` semitones.
    """
    semitones = np.arange(count) / steps
    return beta * np.minimum(np.floor(semitones + 0.5) if rounded else semitones, leap)


def viterbi(log_salience: np.ndarray, steps: int, beta: float, *, rounded: bool, leap: float) -> np.ndarray:
    """The grid point in each frame of the path with the best summed `log_salience` (U, N), less its moves.

    The cost of a move is a staircase in its size, so the best antecedents of all U pitches come from two
    sweeps, where the paper compares U² pairs.
    """
    costs = transition_costs(len(log_salience), steps, beta, rounded=rounded, leap=leap)
    scores = np.array(log_salience.T, float, order="C")
    tread, rise = (steps, beta) if rounded else (1, beta / steps)
    _accumulate(scores, tread, float(rise), float(costs[-1]))
    return _trace_back(scores, costs)


@kernel
def _accumulate(scores: np.ndarray, tread: int, rise: float, cap: float) -> None:
    """Add to each score that of the best path arriving there."""
    N, U = scores.shape
    free = (tread - 1) // 2  # moves up to this size cost nothing
    pad = free + 2 * tread
    previous = np.full(U + 2 * pad, -np.inf)
    size = len(previous) - tread
    above, below, best = np.empty(size), np.empty(size), np.empty(U)
    for n in range(1, N):
        _copy(previous[pad : pad + U], scores[n - 1])
        _copy(above, previous)
        for shift in range(1, tread):  # the best within each tread...
            _raise(above, previous[shift:], 0.0)
        _copy(below, above)
        for i in range(size - tread - 1, -1, -1):  # ...and in all further ones, a rise lower each
            above[i] = max(above[i], above[i + tread] - rise)
        for i in range(tread, size):
            below[i] = max(below[i], below[i - tread] - rise)
        best[:] = scores[n - 1].max() - cap
        _raise(best, above[pad + free + 1 :], rise)
        _raise(best, below[pad - free - tread :], rise)
        for shift in range(-free, free + 1):
            _raise(best, previous[pad + shift :], 0.0)
        for u in range(U):
            scores[n, u] += best[u]


@kernel
def _copy(target: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = values[i]


@kernel
def _raise(target: np.ndarray, values: np.ndarray, cost: float) -> None:
    for i in range(len(target)):
        target[i] = max(target[i], values[i] - cost)


@kernel
def _trace_back(scores: np.ndarray, costs: np.ndarray) -> np.ndarray:
    path = np.empty(len(scores), np.int64)
    path[-1] = scores[-1].argmax()
    for n in range(len(scores) - 2, -1, -1):
        best, path[n] = -np.inf, path[n + 1]
        for u in range(scores.shape[1]):
            score = scores[n, u] - costs[abs(u - path[n + 1])]
            if score > best:
                best, path[n] = score, u
    return path
