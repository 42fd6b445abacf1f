"""A universal background model: one GMM of many singers, from which each singer's GMM is adapted.

D. A. Reynolds, T. F. Quatieri and R. B. Dunn, "Speaker verification using adapted Gaussian mixture models",
Digital Signal Processing 10, 2000. Notebook 7 explains it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache as remembered
from pathlib import Path
from typing import Any

from sfmodel.audio import AudioLike
from sfmodel.audio.folders import sound_files
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.singer.features import Features, extract_features, listed, read_each
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.models import train_model
from sfmodel.singer.remix import accompanied, mono
from sfmodel.singer.settings import SingerSettings
from sfmodel.singer.storage import load_background, save_background

SHIPPED = Path(__file__).with_name("background.npz")
"""The package's background model. Its card is `background.md`."""
_MUST_AGREE = (
    "method",
    "gaussians",
    "bands",
    "coefficients",
    "uncertainty",
    "unvoiced",
    "separator",
    "networks",
)


@dataclass(frozen=True, eq=False)
class Background:
    """A GMM of singers in general, from `fit_background`.

    Parameters
    ----------
    settings : SingerSettings
        Those with which it was fitted. An identifier that uses it needs the same features and number of Gaussians.
    gmm : UncertainGMM
        The model.

    Examples
    --------
    >>> Background.load().gmm.means_.shape
    (8, 19)
    """

    settings: SingerSettings
    gmm: UncertainGMM

    def differences(self, settings: SingerSettings) -> dict[str, Any]:
        """This model's value of each setting in which an identifier must agree with it, and does not.

        Parameters
        ----------
        settings : SingerSettings
            The identifier's.
        """
        own = {name: getattr(self.settings, name) for name in _MUST_AGREE}
        return {name: value for name, value in own.items() if value != getattr(settings, name)}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model and its settings to one file.

        Parameters
        ----------
        path : path
            The file to write. Its name usually ends in .npz.
        overwrite : bool
            Whether an existing file is replaced.
        """
        save_background(path, self.settings, self.gmm, overwrite)

    @classmethod
    def load(cls, path: PathLike | None = None) -> "Background":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : path, optional
            By default, the package's own background model.
        """
        return cls(*load_background(SHIPPED if path is None else path))


@remembered
def _shipped() -> Background:
    return Background.load()


def background_for(settings: SingerSettings, own: Background | None) -> UncertainGMM | None:
    """The GMM that singers are adapted from: the user's `own`, or else the package's if the settings suit it."""
    if not settings.adapt:
        return None
    background = own or _shipped()
    differences = background.differences(settings)
    if differences and own:
        needed = ", ".join(f"{name}={value!r}" for name, value in differences.items())
        raise InputError(
            f"The background model was fitted with {needed}: use the same, or fit another background model."
        )
    return None if differences else background.gmm


def fit_background(
    recordings: Iterable[AudioLike | Features] | PathLike,
    *,
    accompaniments: Iterable[AudioLike] | PathLike | None = None,
    method: str = SingerSettings.method,
    preset: str = "default",
    cache: PathLike | bool = True,
    progress: Progress | None = None,
    on_error: Callable[[Any, Exception], None] | None = None,
    **changes: Any,
) -> Background:
    """Fit a background model to songs by many singers. They need no names.

    Parameters
    ----------
    recordings : list of Audio, paths or Features; or a folder
        Songs of the kind that will be identified, preferably by other singers. Many singers matter more than long
        recordings.
    accompaniments : list of Audio or paths, or a folder; optional
        Music with no voice. If it is given, the recordings are unaccompanied voices, and each is mixed with one of
        these first, so that the model learns voices as the separation leaves them.
    method, preset, cache
        As for `SingerIdentifier`.
    progress, on_error : function, optional
        As for `SingerIdentifier.fit`.
    **changes
        Any field of `SingerSettings`.

    Returns
    -------
    Background
        Give it to `SingerIdentifier(background=...)`, with the same settings.

    Examples
    --------
    >>> fit_background(["song.mp3", "bass.mp3"], gaussians=2).gmm.weights_.shape
    (2,)
    """
    settings = SingerSettings.of(method, preset, **changes)
    sounds = _sounds(recordings, "recordings")
    played = []
    if accompaniments is not None:
        played = [mono(sound) for sound in _sounds(accompaniments, "accompaniments")]

    def features_of(index: int) -> Features:
        sound = sounds[index]
        if isinstance(sound, Features):
            return sound
        if played:
            sound = accompanied(sound, played, index)
        return extract_features(
            sound, settings.bands, settings.separation, Cache.at(cache), settings.tracker, settings.weights
        )

    features = read_each(sounds, features_of, progress, on_error)
    if not features:
        raise InputError("None of the recordings could be read, so nothing was learnt: give other files.")
    return Background(settings, train_model("the background", features, settings))


def recordings_in(folder: PathLike) -> list[Path]:
    """The sound files in and below a folder. There must be some."""
    files = sound_files(as_path(folder))
    if not files:
        raise InputError(f"{folder} is no folder with sound files in it: check the name.")
    return files


def _sounds(given: Any, name: str) -> Sequence[Any]:
    """A list of recordings, or those in a folder."""
    sounds = recordings_in(given) if isinstance(given, str | Path) else listed(given, name)
    if not sounds:
        raise InputError(f"The list of {name} is empty: give at least one.")
    return sounds
