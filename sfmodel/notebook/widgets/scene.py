"""What an explorer needs of the thing that it shows: its controls, its result, its picture and its sounds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sfmodel.audio import Audio
from sfmodel.runtime.compute import Progress

Values = dict[str, Any]


@dataclass(frozen=True)
class Control:
    """A slider over `options` if they are numbers, a menu if they are words, a check box if there are none."""

    name: str
    label: str
    value: Any
    options: Sequence[Any] = ()
    live: bool = False
    """Whether it is cheap enough to follow the slider, and not wait for its release."""


@dataclass(frozen=True, eq=False)
class View:
    """What a scene shows for one choice of values."""

    result: Any
    """Whatever the scene needs to draw this again beside another, or to play it. It should be small."""
    score: str
    call: str


class Scene(ABC):
    """Something to explore."""

    @abstractmethod
    def controls(self) -> list[Control]:
        """The controls, at their first values."""

    @abstractmethod
    def view(self, values: Values, progress: Progress) -> View:
        """Compute the result."""

    @abstractmethod
    def picture(self, values: Values, view: View, pinned: View | None) -> bytes:
        """Draw it as a PNG."""

    def sounds(self, view: View) -> dict[str, Audio]:
        """What there is to hear."""
        return {}

    def follow(self, name: str, value: Any) -> Values:
        """The other controls that move when this one does."""
        return {}
