"""What `check` knows of an exercise, and helpers that draw its random inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Random = np.random.Generator


@dataclass(frozen=True)
class Exercise:
    """The right answer to an exercise, and the inputs on which a student's function is compared with it.

    Attributes
    ----------
    answer : function
        Takes the student's arguments and gives the right result: a number, an array, or a tuple of them.
    draw : function
        `draw(rng)` gives a tuple of random arguments. Their axes should have unequal lengths, so that a missing
        transpose cannot pass.
    examples : tuple of tuples
        Arguments that are small enough to check by hand. They are tried first. Lists become arrays.
    mistakes : dict
        A hint for each usual mistake, and a function that makes that mistake.
    results : tuple of str
        The names of the results, if there are several, so that a message can say which one is wrong.
    """

    answer: Callable[..., Any]
    draw: Callable[[Random], tuple[Any, ...]]
    examples: tuple[tuple[Any, ...], ...] = ()
    mistakes: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    results: tuple[str, ...] = ()


def sizes(rng: Random, count: int) -> list[int]:
    """`count` different lengths of axes, each at least 2."""
    return rng.choice(np.arange(2, count + 6), count, replace=False).tolist()


def positive(rng: Random, *shape: int) -> np.ndarray:
    """Positive numbers of that shape, which span about two orders of magnitude."""
    return np.exp(rng.normal(size=shape))
