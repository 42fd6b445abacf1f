"""Trying a student's function, and saying what is wrong with it."""

from collections.abc import Callable
from copy import deepcopy
from difflib import get_close_matches
from typing import Any

import numpy as np

from sfmodel.notebook.exercises.cases import EXERCISES
from sfmodel.runtime.errors import InputError


def check(function: Callable[..., Any]) -> None:
    """Print whether the function does what its exercise asks. The exercise is known by the function's name."""
    print(fault(function) or "Right.")


def fault(function: Callable[..., Any]) -> str:
    """What is wrong with an answer, or nothing."""
    name = getattr(function, "__name__", "")
    if name not in EXERCISES:
        near = "".join(f", such as {one}" for one in get_close_matches(name, EXERCISES, 1))
        raise InputError(
            f"check knows no such exercise: give it the function itself, under the stub's name{near}."
        )
    cases, mistakes = EXERCISES[name]
    for given, expected in cases:
        arguments = [np.array(value) if isinstance(value, list) else value for value in given]
        call = f"{name}({', '.join(map(repr, given))})"
        try:
            with np.errstate(all="ignore"):
                answer = function(*deepcopy(arguments))
        except Exception as error:
            return f"Not yet: {call} raises {type(error).__name__}: {error}"
        if answer is None or answer is ...:
            return f"Not yet: {name} returns nothing. Put your code in place of the dots."
        if not _same(answer, expected):
            with np.errstate(all="ignore"):
                hints = [hint for hint, wrong in mistakes.items() if _same(answer, wrong(*arguments))]
            return " ".join(
                [f"Not yet: {call} gives {_shown(answer)}, and should give {_shown(expected)}.", *hints[:1]]
            )
    return ""


def _same(answer: Any, expected: Any) -> bool:
    try:
        found, wanted = np.asarray(answer, float), np.asarray(expected, float)
    except (TypeError, ValueError):
        return False
    return found.shape == wanted.shape and np.allclose(found, wanted, rtol=1e-3, atol=1e-6, equal_nan=True)


def _shown(value: Any) -> str:
    try:
        return str(np.round(np.asarray(value, float), 3).tolist())
    except (TypeError, ValueError):
        return repr(value)
