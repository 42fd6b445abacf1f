"""The combinations of a sweep."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from sfmodel.runtime.errors import InputError

_MOST = 10_000  # combinations in one grid


def combinations(axes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each choice of one value from each axis, the last changing fastest. A single value is an axis too."""

    def values(axis: Any) -> list[Any]:
        single = isinstance(axis, str) or not isinstance(axis, Iterable) or getattr(axis, "ndim", 1) > 1
        return (
            [axis]
            if single
            else [value.item() if getattr(value, "ndim", 1) == 0 else value for value in axis]
        )

    listed = [values(axis) for axis in axes.values()]
    if not 0 < (size := math.prod(map(len, listed))) <= _MOST:
        raise InputError(f"The grid has {size} combinations: give 1 to {_MOST}, with no empty list.")
    return [dict(zip(axes, chosen, strict=True)) for chosen in product(*listed)]
