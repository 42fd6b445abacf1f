"""What is run on each clip: one of our methods or a researcher's function, with its settings."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from sfmodel.audio import Audio
from sfmodel.melody.settings import DEFAULT

Method = str | Callable[..., Any]


@dataclass(frozen=True)
class Variant:
    """A method with some settings changed, and the name under which its scores appear.

    >>> Variant.of("small band", "simm", R=8).changes
    (('R', 8),)
    """

    name: str
    method: Method = DEFAULT
    changes: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, name: str, method: Method = DEFAULT, **changes: Any) -> "Variant":
        """For melody, `learnt=True` is a change too: the accompaniment is learnt from the annotated rests."""
        return cls(name, method, tuple(changes.items()))

    def seeded(self, seed: int, common: dict[str, Any]) -> "Variant":
        """With a seed, and with the `common` settings that it does not set itself."""
        return replace(self, changes=tuple((common | dict(self.changes) | {"seed": seed}).items()))

    def call(self, mix: Audio) -> Any:
        """The result of a researcher's function, which gets those of the settings that it can take."""
        assert callable(self.method)
        return self.method(mix, **{name: value for name, value in self.changes if takes(self.method, name)})


def takes(function: Callable[..., Any], keyword: str) -> bool:
    """Whether a function has that keyword, or takes any."""
    parameters = inspect.signature(function).parameters
    return keyword in parameters or any(one.kind == one.VAR_KEYWORD for one in parameters.values())


def as_variant(method: Method | Variant) -> Variant:
    """Under the method's or the function's own name."""
    return method if isinstance(method, Variant) else Variant(name_of(method), method)


def name_of(value: Any) -> Any:
    """What stands for a setting's value in a table."""
    return getattr(value, "__name__", type(value).__name__) if callable(value) else value
