"""The fourth stage: the Viterbi algorithm, section 3.3 of both papers. Notebook 3 derives it."""

import numpy as np

from sfmodel.runtime.compute import kernel


def transition_costs(count: int, steps: int, beta: float, *, rounded: bool, leap: float) -> np.ndarray:
    """-log q for a move of 0 to `count - 1` grid points, with `steps` points to a semitone.

    The penalty of 2008 is `beta` for each semitone. That of 2009 (`rounded`) first rounds the move to whole
    semitones, so that vibrato is free. No move costs more than one of `leap` semitones.
    """
    semitones = np.arange(count) / steps
    return beta * np.minimum(np.floor(semitones + 0.5) if rounded else semitones, leap)


def viterbi(log_salience: np.ndarray, steps: int, beta: float, *, rounded: bool, leap: float) -> np.ndarray:
    """Find the path with the largest summed log salience, less its penalties: section 3.3 of both papers.

    The paper compares all U² pairs of pitches in each frame. The penalty grows in equal steps with the size of a
    move, so here two sweeps over the U pitches find every best antecedent.

    Parameters
    ----------
    log_salience : array, (U, N)
    steps : int
        Pitches to a semitone.
    beta : float
        The penalty for a move of one semitone.
    rounded : bool
        Whether moves are first rounded to whole semitones, as in 2009.
    leap : float
        No move has a larger penalty than a move of this many semitones.

    Returns
    -------
    array of int, (N,)
        The index of the pitch in each frame.
    """
    costs = transition_costs(len(log_salience), steps, beta, rounded=rounded, leap=leap)
    scores = np.array(log_salience.T, float, order="C")
    group, penalty = (steps, beta) if rounded else (1, beta / steps)
    _accumulate(scores, group, float(penalty), float(costs[-1]))
    return _trace_back(scores, costs)


@kernel
def _accumulate(scores: np.ndarray, group: int, penalty: float, cap: float) -> None:
    """Add to each score that of the best path arriving there."""
    N, U = scores.shape
    free = (group - 1) // 2  # moves up to this size cost nothing
    pad = free + 2 * group
    previous = np.full(U + 2 * pad, -np.inf)
    size = len(previous) - group
    above, below, best = np.empty(size), np.empty(size), np.empty(U)
    for n in range(1, N):
        _copy(previous[pad : pad + U], scores[n - 1])
        _copy(above, previous)
        for shift in range(1, group):  # the best score among moves of equal penalty
            _maximum_into(above, previous[shift:], 0.0)
        _copy(below, above)
        for i in range(size - group - 1, -1, -1):  # and among all larger moves, less their penalties
            above[i] = max(above[i], above[i + group] - penalty)
        for i in range(group, size):
            below[i] = max(below[i], below[i - group] - penalty)
        best[:] = scores[n - 1].max() - cap
        _maximum_into(best, above[pad + free + 1 :], penalty)
        _maximum_into(best, below[pad - free - group :], penalty)
        for shift in range(-free, free + 1):
            _maximum_into(best, previous[pad + shift :], 0.0)
        for u in range(U):
            scores[n, u] += best[u]


@kernel
def _copy(target: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = values[i]


@kernel
def _maximum_into(target: np.ndarray, values: np.ndarray, cost: float) -> None:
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
