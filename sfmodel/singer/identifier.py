"""Singer identification as users call it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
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
from sfmodel.singer.models import counted, log_likelihoods, train_model
from sfmodel.singer.settings import SingerSettings
from sfmodel.singer.storage import load_models, save_models


class SingerIdentifier:
    """Learns singers from their songs, accompaniment and all, and names the singer of other songs.

    `method` is `"v-sep-uncrt"`, `"v-sep"` or `"mix"`. `preset="paper"` gives the 2012 paper's 32 Gaussians
    and 50 iterations; any field of `SingerSettings` can be changed. Features are cached by content in the
    folder `cache`: by default `SFMODEL_CACHE` or the user's cache folder, and nowhere if it is `False`.

    >>> identifier = SingerIdentifier().fit(["a1.mp3", "a2.mp3", "b1.mp3"], ["A", "A", "B"])
    >>> identifier.predict(["unknown.mp3"])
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

    @property
    def singers(self) -> tuple[str, ...]:
        """The singers that have been learnt."""
        return tuple(self._models)

    def features(self, recording: AudioLike | Features) -> Features:
        """The slow step. Its result can stand for the recording in `fit`, `predict` and `identify`."""
        if isinstance(recording, Features):
            return recording
        return extract_features(recording, self.settings.bands, self.settings.separation, self._cache)

    def fit(
        self,
        recordings: Iterable[AudioLike | Features] | PathLike,
        singers: Iterable[str] | None = None,
        *,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from recordings and the singer of each, or from one folder of `singer/song` files."""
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
        grouped: dict[str, list[Features]] = {}
        for done, (sound, name) in enumerate(zip(sounds, names, strict=True), 1):
            grouped.setdefault(str(name), []).append(self.features(sound))
            if progress:
                progress(done / len(sounds))
        self._models = {name: train_model(name, grouped[name], self.settings) for name in sorted(grouped)}
        return self

    def identify(self, recording: AudioLike | Features) -> Identification:
        """Scores for each singer, answers for each 10 s, the song's vote and a timeline."""
        models = list(self._trained().values())
        features = self.features(recording)
        scores = log_likelihoods(features, models, self.settings)
        return Identification(
            self.singers, features.times, scores, counted(features, self.settings), features.sung
        )

    def predict(self, recordings: Iterable[AudioLike | Features], segments: str = "sung") -> list[str | None]:
        """The singer of each recording, by a vote of its `"sung"` segments or of `"all"`; `None` if nobody sings."""
        return [self.identify(recording).vote(segments) for recording in _listed(recordings, "recordings")]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the settings and models to one file, usually named .npz."""
        save_models(path, self.settings, self._trained(), overwrite)

    @classmethod
    def load(cls, path: PathLike, *, cache: PathLike | bool = True) -> Self:
        """The identifier that `save` wrote."""
        settings, models = load_models(path)
        identifier = cls(cache=cache, **asdict(settings))
        identifier._models = models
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
