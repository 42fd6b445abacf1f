"""The settings of singer identification."""

from dataclasses import dataclass, replace
from typing import Any

from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.errors import InputError, check_choice, check_flag, check_seed
from sfmodel.runtime.settings import changed, check_limits
from sfmodel.separation.settings import TRACKERS, SeparationSettings

METHODS = ("mix", "v-sep", "v-sep-uncrt")


@dataclass(frozen=True)
class SingerSettings:
    """Everything but the recordings that decides a trained identifier.

    >>> SingerSettings.of("v-sep", "paper").gaussians
    32
    """

    method: str = "v-sep-uncrt"
    """Features of the `"mix"`, of the separated voice (`"v-sep"`), or of that with its uncertainty."""
    gaussians: int = 8
    iterations: int = 15
    bands: int = 40
    """Mel bands."""
    coefficients: int = 19
    """MFCCs, after c0."""
    uncertainty: float = 1.0
    """A factor on the covariances of eq. (13)."""
    unvoiced: bool = True
    """Whether the separation has a noise source for consonants and breath."""
    seed: int = 0
    separator: str = "trained"
    """The method of separation, `"trained"` or `"guided"`, which brings its own melody method."""
    tracker: str = ""
    """A melody method to take in place of that one."""
    accompaniment_weight: float = 0.0
    """The weight of a second mixture for each singer, of the accompaniment (2012, section 5). It learns the band."""

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_limits(self, LIMITS)
        check_flag("unvoiced", self.unvoiced)
        check_seed(self.seed)
        check_choice("separator", self.separator, TRACKERS)
        if self.tracker:
            MelodySettings.of(self.tracker)
        if self.coefficients >= self.bands:
            raise InputError(
                f"{self.bands} bands give only {self.bands - 1} MFCCs: lower coefficients or raise bands."
            )

    @classmethod
    def of(cls, method: str, preset: str = "default", **changes: Any) -> "SingerSettings":
        """A preset, `"default"` or `"paper"`, with changes. A change of `None` keeps the preset's value."""
        check_choice("preset", preset, PRESETS)
        return changed(replace(PRESETS[preset], method=method), changes)

    @property
    def front_end(self) -> tuple[Any, ...]:
        """What decides the features."""
        return self.bands, self.separation, self.tracker

    @property
    def separation(self) -> SeparationSettings:
        """How the voice is separated: with a shorter window than for listening, which blurs vowels less.

        Its seed stays 0, so that all seeds here share the features.
        """
        return SeparationSettings(window=0.064, unvoiced=self.unvoiced, method=self.separator)


LIMITS: dict[str, tuple[float, float]] = {
    "gaussians": (1, 256),
    "iterations": (1, 1000),
    "bands": (8, 128),
    "coefficients": (1, 64),
    "uncertainty": (0, 1e4),
    "accompaniment_weight": (0, 100),
}
PRESETS = {
    "default": SingerSettings(),
    "paper": SingerSettings(
        gaussians=32, iterations=50, coefficients=12, unvoiced=False, separator="guided", tracker="simm"
    ),
}
