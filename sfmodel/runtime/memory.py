"""A bounded cache in memory, for the results of stages."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memory:
    """`memory(key, compute)` computes a result once, and keeps the `size` that were last asked for."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._results: OrderedDict[Hashable, Any] = OrderedDict()

    def __call__(self, key: Hashable, compute: Callable[[], T]) -> T:
        result = self._results.pop(key) if key in self._results else compute()
        self._results[key] = result
        while len(self._results) > self.size:
            self._results.popitem(last=False)
        return result

    def __contains__(self, key: Hashable) -> bool:
        return key in self._results

    def __len__(self) -> int:
        return len(self._results)
