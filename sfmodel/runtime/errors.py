"""The one error that users meet, and the checks that raise it."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the remedy.

    It is a `ValueError`, so code that catches that catches this too.

    Examples
    --------
    >>> try:
    ...     check_flag("stereo", "false")
    ... except InputError as error:
    ...     print(error)
    stereo='false' cannot be used: give True or False.
    """


def check_number(name: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    """Check that a value is a number within limits.

    Parameters
    ----------
    name : str
        What the message calls the value.
    value : object
    low, high : float
        The least and the greatest value that is allowed.
    whole : bool
        Whether it must be an integer.

    Raises
    ------
    InputError
        If it is outside the limits, or is no number. NaN and booleans do not count as numbers.

    Examples
    --------
    >>> check_number("K", 4, 1, 16, whole=True)
    """
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high):  # type: ignore[operator]
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name}={value!r} cannot be used: give {kind} from {low:.10g} to {high:.10g}.")


def check_flag(name: str, value: object) -> None:
    """Check that a value is `True` or `False`.

    Parameters
    ----------
    name : str
        What the message calls the value.
    value : object

    Raises
    ------
    InputError
        If it is anything else, such as the string "false", which Python would take as true.

    Examples
    --------
    >>> check_flag("stereo", False)
    """
    if not isinstance(value, bool):
        raise InputError(f"{name}={value!r} cannot be used: give True or False.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Check that a value is one of several strings.

    Parameters
    ----------
    name : str
        What the message calls the value.
    value : object
    choices : collection of str

    Raises
    ------
    InputError
        If it is none of them. The message lists the choices, and suggests the nearest.

    Examples
    --------
    >>> check_choice("method", "imm", ["imm", "gsmm"])
    """
    if isinstance(value, str) and value in choices:
        return
    by_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(value).lower(), by_case, n=1)
    hint = f" Did you mean {by_case[near[0]]!r}?" if near else ""
    raise InputError(f"Unknown {name} {value!r}: choose from {', '.join(choices)}.{hint}")


def check_seed(seed: object) -> None:
    """Check that a value is a random seed that both NumPy and scikit-learn accept.

    Parameters
    ----------
    seed : object

    Raises
    ------
    InputError
        If it is not a whole number from 0 to 2**32 - 1.

    Examples
    --------
    >>> check_seed(0)
    """
    check_number("seed", seed, 0, 2**32 - 1, whole=True)


def describe(error: BaseException) -> str:
    """An error as one line, for the command line, a widget or a table."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
