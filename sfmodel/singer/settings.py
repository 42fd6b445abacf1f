"""The settings of singer identification."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sfmodel.melody.settings import MelodySettings
from sfmodel.neural.weights import SHIPPED_FIRST
from sfmodel.runtime.errors import InputError, check_choice, check_flag, check_seed
from sfmodel.runtime.settings import changed, check_limits
from sfmodel.separation.settings import TRACKERS, SeparationSettings

METHODS = ("mix", "v-sep", "v-sep-uncrt")


@dataclass(frozen=True)
class SingerSettings:
    """The settings of a `SingerIdentifier`.

    Parameters
    ----------
    method : str
        Which MFCCs are modelled: those of the mixture (`"mix"`), those of the separated voice (`"v-sep"`), or
        those of the separated voice with their uncertainty (`"v-sep-uncrt"`). See section 4.2 of 2012.
    gaussians : int
        The number of components in each singer's GMM, I in eq. (14).
    iterations : int
        The number of EM iterations for a GMM that is fitted from the start.
    bands : int
        The number of mel bands.
    coefficients : int
        The number of MFCCs, not counting c0, which is left out.
    uncertainty : float
        A factor on the covariances of eq. (13).
    unvoiced : bool
        Whether the separation has a noise source for consonants and breath.
    seed : int
        The seed of the GMM's initialisation.
    separator : str
        The method of separation, `"trained"` or `"guided"`. Each has its own melody method.
    tracker : str
        A melody method to use in place of the separator's own.
    accompaniment_weight : float
        If it is above 0, each singer gets a second GMM, of the accompaniment's MFCCs, whose log-likelihood is added
        with this weight (2012, section 5). The identifier then recognises the accompaniment as well as the voice.
    adapt : bool
        Whether each singer's GMM is adapted from a background model. The package's own suits only the default
        `method`, `gaussians`, `bands`, `coefficients`, `uncertainty`, `unvoiced` and `separator`. With others, and
        no background model of yours, each GMM is fitted from the start, as in the paper.
    threshold : float
        With `unknown=True`, a segment is a stranger's if its log-likelihood ratio is under this, in nats a frame.
        A higher threshold refuses more strangers, and more known singers too.
    networks : int
        Which of the package's networks compute the features: 1 for those of sfmodel 0.1, which keep the lead
        alone, or 2 for those that `separate` uses. The first named singers a little better in our tests, and the
        package's background model suits only those. A stored model keeps its networks.

    Examples
    --------
    >>> SingerSettings.of("v-sep", "paper").gaussians
    32
    """

    method: str = "v-sep-uncrt"
    gaussians: int = 8
    iterations: int = 15
    bands: int = 40
    coefficients: int = 19
    uncertainty: float = 1.0
    unvoiced: bool = True
    seed: int = 0
    separator: str = "trained"
    tracker: str = ""
    accompaniment_weight: float = 0.0
    adapt: bool = True
    threshold: float = 1.65
    networks: int = 1

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_limits(self, LIMITS)
        check_flag("unvoiced", self.unvoiced)
        check_flag("adapt", self.adapt)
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
        """Make settings from a preset.

        Parameters
        ----------
        method : str
            `"mix"`, `"v-sep"` or `"v-sep-uncrt"`.
        preset : str
            `"default"` or `"paper"`, the keys of `PRESETS`.
        **changes
            Any other field. A value of `None` keeps the preset's.

        Returns
        -------
        SingerSettings
        """
        check_choice("preset", preset, PRESETS)
        return changed(replace(PRESETS[preset], method=method), changes)

    @property
    def front_end(self) -> tuple[Any, ...]:
        """The settings that the features depend on. Identifiers that agree in these can share features."""
        return self.bands, self.separation, self.tracker, self.networks

    @property
    def weights(self) -> Path | None:
        """The file of the networks that compute the features, or `None` for the package's default."""
        return SHIPPED_FIRST if self.networks == 1 else None

    @property
    def separation(self) -> SeparationSettings:
        """How the voice is separated. The window is shorter than `separate`'s, so that it blurs vowels less.

        The separation's seed is always 0, so that identifiers with different seeds can share features.
        """
        weights = self.weights if self.separator == "trained" else None
        return SeparationSettings(
            window=0.064, unvoiced=self.unvoiced, method=self.separator, weights=weights, backing=False
        )


LIMITS: dict[str, tuple[float, float]] = {
    "gaussians": (1, 256),
    "iterations": (1, 1000),
    "bands": (8, 128),
    "coefficients": (1, 64),
    "uncertainty": (0, 1e4),
    "accompaniment_weight": (0, 100),
    "threshold": (-100, 100),
    "networks": (1, 2),
}
PRESETS = {
    "default": SingerSettings(),
    "paper": SingerSettings(
        gaussians=32,
        iterations=50,
        coefficients=12,
        unvoiced=False,
        separator="guided",
        tracker="simm",
        adapt=False,
    ),
}
"""The named settings: ours (`"default"`), and those of the 2012 paper, which uses no network (`"paper"`)."""
