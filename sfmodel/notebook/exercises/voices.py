"""The exercises of lesson 14."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sfmodel.notebook.exercises.cases import Exercise, Random, positive, sizes
from sfmodel.reference import wiener


def _voice_masks(S_V: np.ndarray, S_M: np.ndarray) -> np.ndarray:
    """Each singer's Wiener gain, with the other singers counted as accompaniment."""
    others = [S_M + np.delete(S_V, singer, axis=0).sum(axis=0) for singer in range(len(S_V))]
    return wiener(np.ones(S_V.shape), S_V, np.array(others))[0]


def _variances(rng: Random) -> tuple[Any, ...]:
    singers, F, N = sizes(rng, 3)
    return positive(rng, singers, F, N), positive(rng, F, N)


def _assign_voices(pitches: np.ndarray, mismatch: np.ndarray, *, leap_weight: float = 1) -> np.ndarray:
    """The best of all sequences of orders, found by trying each one."""
    frames = np.arange(pitches.shape[1])
    paths = np.array(list(product((0, 1), repeat=len(frames))))
    melodies = np.stack([pitches[paths, frames], pitches[1 - paths, frames]], axis=1)
    costs = mismatch[paths, frames].sum(axis=1) + leap_weight * np.abs(np.diff(melodies)).sum(axis=(1, 2))
    return melodies[costs.argmin()]


def _candidates(rng: Random) -> tuple[Any, ...]:
    N = int(rng.integers(6, 11))
    return rng.normal(60, 2, (2, N)), rng.uniform(0, 4, (2, N))


EXERCISES = {
    "voice_masks": Exercise(
        _voice_masks,
        _variances,
        examples=(([[[6.0]], [[3.0]]], [[1.0]]),),
        mistakes={
            "The other singers belong in the denominator too.": lambda S_V, S_M: S_V / (S_V + S_M),
            "The accompaniment belongs in the denominator too.": lambda S_V, S_M: S_V / S_V.sum(axis=0),
        },
    ),
    "assign_voices": Exercise(
        _assign_voices,
        _candidates,
        examples=(([[60.0, 67.0, 61.0], [67.0, 60.0, 66.0]], [[0.0, 0.0, 1.0], [2.0, 0.0, 0.0]]),),
        mistakes={
            "Each frame took its own best order. Add the leaps, and follow the back pointers.": partial(
                _assign_voices, leap_weight=0
            ),
            "The singers are exchanged: in order 0, singer 0 has candidate 0.": lambda *inputs: (
                _assign_voices(*inputs)[::-1]
            ),
        },
    ),
}
