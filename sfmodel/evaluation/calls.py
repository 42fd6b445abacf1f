"""The code that repeats a sweep or a search, which is kept with its result and exported with its figure."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def call_text(function: str, dataset: Any, keywords: Mapping[str, Any]) -> str:
    """Python code that calls `function`, from the module of that name, with those keywords that are not `None`.

    Clips in memory and a user's functions cannot be written out. They stand as names, which a comment lists.
    """
    undefined: list[str] = []
    is_named = isinstance(dataset, str | os.PathLike)
    if not is_named:
        undefined.append("dataset")
    arguments = [_literal(dataset, undefined) if is_named else "dataset"]
    for name, value in keywords.items():
        if value is not None:
            arguments.append(f"{name}={_literal(value, undefined)}")
    lines = [f"from sfmodel.evaluation.{function} import {function}", ""]
    if undefined:
        lines.append(f"# First define, as you did before: {', '.join(dict.fromkeys(undefined))}")
    lines.append(f"result = {function}({', '.join(arguments)})")
    return "\n".join(lines)


def _literal(value: Any, undefined: list[str]) -> str:
    """A value as code. The name of each function in it is added to `undefined`."""
    if callable(value):
        name = getattr(value, "__name__", "")
        undefined.append(name if name.isidentifier() else "your_function")
        return undefined[-1]
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_literal(one, undefined)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(_literal(one, undefined) for one in value)
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    return repr(value)
