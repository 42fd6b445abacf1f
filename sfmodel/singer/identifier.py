"""Singer identification as users call it."""

import warnings
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

from sfmodel.audio import Audio, AudioLike
from sfmodel.audio.folders import sound_files, warn_passed_over
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.singer.features import Features, extract_features
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.identification import Identification
from sfmodel.singer.models import accompaniment_as_voice, counted, log_likelihoods, train_model
from sfmodel.singer.settings import SingerSettings
from sfmodel.singer.storage import load_gmms, save_models


class SingerIdentifier:
    """Learns singers from their songs, band and all, and names the singer of others: 2012, section 3.

    Parameters
    ----------
    method : str
        `"v-sep-uncrt"`, `"v-sep"` or `"mix"`.
    preset : str
        `"paper"` gives the paper's 32 Gaussians and 50 iterations, and its front end: SIMM, then a guided fit.
    cache : str, Path or bool
        The folder in which features are kept by content: by default `SFMODEL_CACHE` or the user's cache
        folder, and none if it is `False`.
    **changes
        Any field of `SingerSettings`.

    Examples
    --------
    >>> identifier = SingerIdentifier(gaussians=2).fit(["song.mp3", "bass.mp3"], ["alto", "bass"])
    >>> identifier.save("singers.npz")
    >>> SingerIdentifier.load("singers.npz").predict(["bass.mp3"])
    ['bass']
    """

    def __init__(
        self,
        method: str = SingerSettings.method,
        *,
        preset: str = "default",
        cache: PathLike | bool = True,
        **changes: Any,
    ) -> None:
        self.settings = SingerSettings.of(method, preset, **changes)
        self._cache = Cache.at(cache)
        self._models: dict[str, UncertainGMM] = {}
        self._accompaniment_models: dict[str, UncertainGMM] = {}

    @property
    def singers(self) -> tuple[str, ...]:
        """The singers that have been learnt."""
        return tuple(self._models)

    def features(self, recording: AudioLike | Features) -> Features:
        """The slow step. Its result can stand for the recording in `fit`, `predict` and `identify`.

        Parameters
        ----------
        recording : Audio or path

        Returns
        -------
        Features
            Log mel levels (N, bands) and their uncertainty, for a frame every 16 ms: eqs. (12) and (13).

        Examples
        --------
        >>> SingerIdentifier().features("song.mp3").voice.shape
        (251, 40)
        """
        if isinstance(recording, Features):
            return recording
        s = self.settings
        return extract_features(recording, s.bands, s.separation, self._cache, s.tracker)

    def fit(
        self,
        recordings: Iterable[AudioLike | Features] | PathLike,
        singers: Iterable[str] | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Learn a mixture for each singer, by the paper's Algorithm 1.

        Parameters
        ----------
        recordings : list of Audio, paths or Features; or a folder
            A folder has `singer/song` files.
        singers : list of str, optional
            The singer of each recording.
        progress : function, optional
            Called now and then with the share that is done, from 0 to 1.

        Returns
        -------
        SingerIdentifier
            Itself.

        Examples
        --------
        >>> SingerIdentifier(gaussians=2).fit(["song.mp3"], ["alto"]).singers
        ('alto',)
        """
        if singers is None:
            recordings, singers = singer_folder(recordings)  # type: ignore[arg-type]
        sounds, names = _listed(recordings, "recordings"), _listed(singers, "singers")
        if len(sounds) != len(names) or not sounds:
            raise InputError(
                f"There are {len(sounds)} recordings and {len(names)} names: give a name for each."
            )
        if not all(isinstance(name, str) for name in names):
            raise InputError(
                "Singers are named by strings: convert them, for instance with map(str, singers)."
            )
        grouped = self._grouped(sounds, names, progress)
        if (missed := _unheard(grouped)) and self._can_track_by_rules(sounds):
            ruled = copy(self)
            ruled.settings = replace(self.settings, tracker="enhanced")
            if not _unheard(again := ruled._grouped(sounds, names, None)):
                self.settings, grouped = ruled.settings, again
                warnings.warn(
                    f"The network hears no singing by {missed[0]!r}, so this model tracks all singers with "
                    "'enhanced'. Check that their recordings have a voice.",
                    stacklevel=2,
                )
        self._models = {name: train_model(name, grouped[name], self.settings) for name in sorted(grouped)}
        self._accompaniment_models = {}
        for name in self._models if self.settings.accompaniment_weight else ():
            bands, settings = zip(
                *(accompaniment_as_voice(one, self.settings) for one in grouped[name]), strict=True
            )
            self._accompaniment_models[name] = train_model(name, bands, settings[0])
        return self

    def _grouped(
        self, sounds: Sequence[AudioLike | Features], names: Sequence[str], progress: Progress | None
    ) -> dict[str, list[Features]]:
        grouped: dict[str, list[Features]] = {}
        for done, (sound, name) in enumerate(zip(sounds, names, strict=True), 1):
            grouped.setdefault(str(name), []).append(self.features(sound))
            if progress:
                progress(done / len(sounds))
        return grouped

    def _can_track_by_rules(self, sounds: Sequence[AudioLike | Features]) -> bool:
        """Whether the network tracked by default, and the sounds can be read again."""
        chosen = self.settings.tracker or self.settings.separator != "trained"
        return not chosen and not any(isinstance(sound, Features) for sound in sounds)

    def identify(self, recording: AudioLike | Features) -> Identification:
        """Scores for each singer, answers for each 10 s, the song's vote and a timeline.

        Parameters
        ----------
        recording : Audio, path or Features

        Returns
        -------
        Identification
            From the likelihood of eq. (16).

        Examples
        --------
        >>> SingerIdentifier(gaussians=2).fit(["song.mp3"], ["alto"]).identify("song.mp3").vote()
        'alto'
        """
        models = list(self._trained().values())
        features = self.features(recording)
        scores = log_likelihoods(features, models, self.settings)
        if self._accompaniment_models:
            accompaniment, settings = accompaniment_as_voice(features, self.settings)
            scores += self.settings.accompaniment_weight * log_likelihoods(
                accompaniment, list(self._accompaniment_models.values()), settings
            )
        return Identification(
            self.singers, features.times, scores, counted(features, self.settings), features.sung
        )

    def predict(self, recordings: Iterable[AudioLike | Features], segments: str = "sung") -> list[str | None]:
        """The singer of each recording.

        Parameters
        ----------
        recordings : list of Audio, paths or Features
        segments : "sung" or "all"
            The 10 s segments that vote.

        Returns
        -------
        list of str
            With `None` where nobody sings.

        Examples
        --------
        >>> SingerIdentifier(gaussians=2).fit(["song.mp3"], ["alto"]).predict(["song.mp3"])
        ['alto']
        """
        return [self.identify(recording).vote(segments) for recording in _listed(recordings, "recordings")]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the settings and models to one file, usually named .npz."""
        save_models(path, self.settings, self._trained(), overwrite, self._accompaniment_models)

    @classmethod
    def load(cls, path: PathLike, *, cache: PathLike | bool = True) -> Self:
        """The identifier that `save` wrote."""
        settings, models, bands = load_gmms(path)
        identifier = cls(cache=cache, **asdict(settings))
        identifier._models, identifier._accompaniment_models = models, bands
        return identifier

    def _trained(self) -> dict[str, UncertainGMM]:
        if not self._models:
            raise InputError("This identifier knows no singers yet: call fit first, or load a saved one.")
        return self._models


def _listed(values: Any, name: str) -> Sequence[Any]:
    if (
        isinstance(values, str | Path | Audio | Features)
        or hasattr(values, "read")
        or not isinstance(values, Iterable)
    ):
        raise InputError(f"{name} must be a list: put even a single one in [brackets].")
    return list(values)


def singer_folder(folder: PathLike) -> tuple[list[Path], list[str]]:
    """The songs under `folder/singer/`, sorted, and the singer of each."""
    if isinstance(folder, list | tuple):
        raise InputError("The recordings have no names: give fit(recordings, singers), or one folder.")
    root = as_path(folder)
    sounds = sound_files(root)
    songs = [path for path in sounds if path.parent != root]
    if not songs:
        raise InputError(f"{root} has no songs in folders: give each singer a folder, as in singer/song.mp3.")
    warn_passed_over(root, [f"{path.name} (in no singer's folder)" for path in sounds if path.parent == root])
    return songs, [path.relative_to(root).parts[0] for path in songs]


def _unheard(grouped: dict[str, list[Features]]) -> list[str]:
    return [name for name, songs in grouped.items() if not any(song.sung.any() for song in songs)]
