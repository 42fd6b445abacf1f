"""The settings of separation."""

from dataclasses import dataclass
from typing import Any

from sfmodel.neural.weights import load_weights
from sfmodel.runtime.errors import InputError, check_choice, check_flag, check_seed
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.runtime.settings import changed, check_limits

TRACKERS = {"trained": "trained", "guided": "enhanced"}
"""The methods of separation, and the melody method that each takes if it is given no melody."""
QUICK_FIT = {"coarse_iterations": 8, "iterations": 5}
"""What `"trained"` runs unless iterations are given. It separates about as well as 15 full iterations."""


@dataclass(frozen=True)
class SeparationSettings:
    """Everything but the melody that decides the stems. Each setting is also a keyword of `separate`.

    Parameters
    ----------
    window : float
        The length of the STFT's window, in seconds.
    K : int
        The number of filters.
    R : int
        The number of accompaniment spectra.
    iterations : int
        Of the multiplicative updates. By default `separate` takes 15 for `"guided"`, and 5 for `"trained"`.
    width : float
        The source may lie this many semitones to either side of the melody.
    glide : bool
        Whether the combs are widened by as much as the melody moves within a window.
    unvoiced : bool
        Whether a last round adds a noise source, for consonants and breath.
    stereo : bool
        Whether the channels have gains of their own. If not, one mask serves them all.
    seed : int
        Of the fit's random start.
    method : str
        `"guided"` is the melody-guided fit alone, as in the papers. With `"trained"`, a network corrects its mask.
    weights : str or Path, optional
        A file from `sfmodel train`, in place of the package's weights.
    coarse_iterations : int
        Iterations that come first, on the channels' mean in every second frame. They cost a fifth as much in stereo.
        By default `separate` takes 8 of them for `"trained"`.
    backing : bool
        Whether the voice stem has all the singing. If not, it has the lead alone, with its doubles and its
        reverberation, and the backing voices stay in the accompaniment. `"guided"` always gives the lead alone.
    gate : bool, optional
        Whether the voice stem is silent in passages that the melody calls unsung. By default it is so for a melody
        that you loaded, made or changed. For a melody as it was tracked, the network decides, and so can keep
        singing that the tracker missed. The lead alone is always gated.

    Examples
    --------
    >>> SeparationSettings.of(R=40).window
    0.112
    """

    window: float = 0.112
    K: int = 4
    R: int = 20
    iterations: int = 15
    width: float = 0.25
    glide: bool = True
    unvoiced: bool = False
    stereo: bool = True
    seed: int = 0
    method: str = "trained"
    weights: PathLike | None = None
    coarse_iterations: int = 0
    backing: bool = True
    gate: bool | None = None

    def __post_init__(self) -> None:
        check_limits(self, LIMITS)
        for name in ("glide", "unvoiced", "stereo", "backing"):
            check_flag(name, getattr(self, name))
        if self.gate is not None:
            check_flag("gate", self.gate)
        check_seed(self.seed)
        check_choice("separation method", self.method, TRACKERS)
        if self.weights is not None:
            object.__setattr__(self, "weights", str(as_path(self.weights)))
            if self.method != "trained":
                raise InputError(
                    "weights are for the network, which this method lacks: use method='trained'."
                )
            load_weights(self.weights).layers("mask")

    @classmethod
    def of(cls, **changes: Any) -> "SeparationSettings":
        """The settings that `separate` takes: the defaults, with changes, and with `QUICK_FIT` for `"trained"`.

        Parameters
        ----------
        **changes
            Any fields of this class. A value of None keeps the default.

        Returns
        -------
        SeparationSettings
        """
        settings = changed(cls(), changes)
        if settings.method == "trained" and all(changes.get(name) is None for name in QUICK_FIT):
            return changed(settings, QUICK_FIT)
        return settings


LIMITS: dict[str, tuple[float, float]] = {
    "window": (0.016, 0.4),
    "K": (1, 32),
    "R": (1, 512),
    "iterations": (1, 1000),
    "coarse_iterations": (0, 1000),
    "width": (0, 2),
}
