"""Trying a student's function on small examples and on random inputs, and saying what is wrong with it."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from difflib import get_close_matches
from typing import Any

import numpy as np

from sfmodel.notebook.exercises import melody, separation, source_filter, voices, warm_ups
from sfmodel.notebook.exercises.cases import Exercise
from sfmodel.runtime.errors import InputError

Function = Callable[..., Any]

EXERCISES: dict[str, Exercise] = {
    **warm_ups.EXERCISES,
    **source_filter.EXERCISES,
    **melody.EXERCISES,
    **separation.EXERCISES,
    **voices.EXERCISES,
}
"""Each exercise, under the name of the function that the student writes."""
DRAWS = 12  # random inputs for each check
_LARGEST_SHOWN = 12  # a message prints an array with up to this many entries, and else its shape


def check(function: Function) -> None:
    """Print whether a function does what its exercise asks, and if not, what is wrong.

    Parameters
    ----------
    function : function
        Your answer. Its name says which exercise it belongs to, so keep the name of the stub.
    """
    print(fault(function) or "Right.")


def solved(function: Function) -> bool:
    """Whether a function passes its check. If not, a line says that the cell waits for it.

    Parameters
    ----------
    function : function
        Your answer, under the name of the stub.

    Returns
    -------
    bool
    """
    if fault(function):
        print(f"This cell runs your {function.__name__}. Run it again once the check above says Right.")
        return False
    return True


def solution(function: Function) -> Function:
    """Mark a function as the model solution, so that running its cell does not replace a right answer of yours.

    Parameters
    ----------
    function : function
        The model solution, under the name of the stub.

    Returns
    -------
    function
        Your function of that name if it passes its check, and otherwise the model solution.
    """
    assert_right(function)
    own = function.__globals__.get(function.__name__)
    if callable(own) and getattr(own, "__name__", "") == function.__name__ and not fault(own):
        print(f"Your {function.__name__} is right, so the cells below go on using it.")
        return own
    print(f"The cells below use this solution, until you run your own {function.__name__} again.")
    return function


def assert_right(function: Function, seed: int = 0) -> None:
    """Raise an AssertionError unless a function passes its check. nbgrader's tests call this.

    Parameters
    ----------
    function : function
        An answer, under the name of the stub.
    seed : int
        Chooses the random inputs. `check` uses 0.
    """
    message = fault(function, seed)
    if message:
        raise AssertionError(message)


def fault(function: Function, seed: int = 0) -> str:
    """What is wrong with an answer, or an empty string."""
    name = getattr(function, "__name__", "")
    if name not in EXERCISES:
        near = "".join(f", such as {one}" for one in get_close_matches(name, EXERCISES, 1))
        raise InputError(
            f"check knows no such exercise: give it the function itself, under the stub's name{near}."
        )
    exercise = EXERCISES[name]
    for arguments in _inputs(exercise, seed):
        call = f"{name}({', '.join(map(_shown, arguments))})"
        try:
            found = _call(function, arguments)
        except Exception as error:
            return f"Not yet: {call} raises {type(error).__name__}: {error}"
        if found is None or found is ...:
            return (
                f"Not yet: {name} returns nothing. Put your code in place of the dots, and end with return."
            )
        difference = _difference(found, _call(exercise.answer, arguments), exercise.results)
        if difference:
            return f"Not yet: {call} {difference}{_hint(exercise, arguments, found)}"
    return ""


def _inputs(exercise: Exercise, seed: int) -> Iterator[tuple[Any, ...]]:
    for example in exercise.examples:
        yield tuple(np.array(value) if isinstance(value, list) else value for value in example)
    for draw in range(DRAWS):
        yield exercise.draw(np.random.default_rng([seed, draw]))


def _call(function: Function, arguments: tuple[Any, ...]) -> Any:
    """The function gets copies, since a student's may change them in place."""
    with np.errstate(all="ignore"):
        return function(*deepcopy(arguments))


def _hint(exercise: Exercise, arguments: tuple[Any, ...], found: Any) -> str:
    """The hint of the usual mistake that gives the same result, if one does."""
    for hint, mistake in exercise.mistakes.items():
        try:
            mistaken = _call(mistake, arguments)
        except (ValueError, IndexError):  # that mistake cannot even be made on these shapes
            continue
        if not _difference(found, mistaken, exercise.results):
            return f" {hint}"
    return ""


def _difference(found: Any, expected: Any, names: tuple[str, ...]) -> str:
    """The end of a sentence that says how a result differs from the expected one, or an empty string."""
    if not isinstance(expected, tuple):
        return _array_difference(found, expected, "")
    names = names or tuple(f"result {index + 1}" for index in range(len(expected)))
    if not isinstance(found, tuple | list) or len(found) != len(expected):
        return f"should give {len(expected)} results: {', '.join(names)}."
    for name, one, other in zip(names, found, expected, strict=True):
        difference = _array_difference(one, other, f" for {name}")
        if difference:
            return difference
    return ""


def _array_difference(found: Any, expected: Any, which: str) -> str:
    wanted = np.asarray(expected, complex)
    try:
        given = np.asarray(found, complex)
    except (TypeError, ValueError):
        return f"gives {found!r}{which}, and should give {_shown(expected)}."
    if given.shape == wanted.shape:
        scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=1e-3)
        close = np.isclose(given, wanted, rtol=1e-4, atol=1e-7 * scale, equal_nan=True)
        if close.all():
            return ""
        if wanted.size > _LARGEST_SHOWN:
            first = tuple(np.argwhere(~close)[0].tolist())
            return (
                f"has {np.sum(~close)} of {wanted.size} entries wrong{which}. The entry {list(first)} is "
                f"{_shown(np.asarray(found)[first])}, and should be {_shown(np.asarray(expected)[first])}."
            )
    return f"gives {_shown(found)}{which}, and should give {_shown(expected)}."


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_shown, value))})"
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        return repr(value)
    if array.size > _LARGEST_SHOWN:
        return f"<array of shape {array.shape}>"
    number = {"float_kind": "{:.5g}".format, "complex_kind": "{:.5g}".format, "bool": str}
    return "".join(np.array2string(array, separator=", ", formatter=number).split("\n"))  # type: ignore[arg-type]
