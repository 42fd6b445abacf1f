"""The singer identifier: it learns singers from their songs, and names the singer of other songs."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from sfmodel.audio import AudioLike
from sfmodel.audio.folders import sound_files, warn_passed_over
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError, check_flag
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.runtime.spool import rereadable
from sfmodel.singer.background import Background, background_for
from sfmodel.singer.features import Features, extract_features, listed, read_each
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.identification import Identification
from sfmodel.singer.models import (
    FEW_FRAMES,
    accompaniment_as_voice,
    allowance,
    counted,
    log_likelihoods,
    train_model,
)
from sfmodel.singer.settings import SingerSettings
from sfmodel.singer.storage import Adaptation, load_identifier, save_models

_FALLBACK_TRACKER = "enhanced"
"""The melody method that takes over if the network detects no singing by some singer. It has no network."""


@dataclass(frozen=True)
class _Song:
    """One training recording. Its `source` can be read again."""

    singer: str
    source: AudioLike | Features
    features: Features


class SingerIdentifier:
    """Learns singers from accompanied songs, and names the singer of other songs (2012, section 3).

    Parameters
    ----------
    method : str
        Which MFCCs are modelled: the separated voice's with their uncertainty (`"v-sep-uncrt"`), the same without
        it (`"v-sep"`), or the mixture's (`"mix"`).
    preset : str
        `"paper"` gives the paper's 32 Gaussians and 50 iterations, and its front end: SIMM, then a guided fit.
    background : Background or path, optional
        Your own background model, from `fit_background`, in place of the package's.
    cache : str, Path or bool
        The folder in which features are kept by content: by default `SFMODEL_CACHE` or the user's cache
        folder, and none if it is `False`.
    **changes
        Any field of `SingerSettings`.

    Attributes
    ----------
    settings : SingerSettings
        The settings with which every `fit` begins. Fitting does not change them.

    Examples
    --------
    >>> identifier = SingerIdentifier(gaussians=2).fit(["song.mp3", "bass.mp3"], ["alto", "bass"])
    >>> identifier.save("singers.npz")
    >>> SingerIdentifier.load("singers.npz").predict(["bass.mp3"])
    ['bass']
    """

    _uses_fallback = False
    _own_background: Background | None = None
    _adaptation: Adaptation | None = None

    def __init__(
        self,
        method: str = SingerSettings.method,
        *,
        preset: str = "default",
        background: Background | PathLike | None = None,
        cache: PathLike | bool = True,
        **changes: Any,
    ) -> None:
        if background is not None:
            if changes.get("adapt") is False:
                raise InputError(
                    "A background model is for adapting from: leave it out, or leave out adapt=False."
                )
            changes["adapt"] = True
            if not isinstance(background, Background):
                background = Background.load(background)
        self.settings = SingerSettings.of(method, preset, **changes)
        self._own_background = background
        if background:
            background_for(self.settings, background)  # this refuses one that does not suit the settings
        self._cache = Cache.at(cache)
        self._models: dict[str, UncertainGMM] = {}
        self._accompaniment_models: dict[str, UncertainGMM] = {}

    @property
    def singers(self) -> tuple[str, ...]:
        """The singers that have been learnt."""
        return tuple(self._models)

    @property
    def fitted_settings(self) -> SingerSettings:
        """The settings of the current models. They are `settings`, unless `fit` fell back on another tracker."""
        if self._uses_fallback:
            return replace(self.settings, tracker=_FALLBACK_TRACKER)
        return self.settings

    def features(self, recording: AudioLike | Features) -> Features:
        """Compute a recording's features. This is the slow step, so the other methods accept its result.

        Parameters
        ----------
        recording : Audio, path or Features
            A song. Features are returned as they are.

        Returns
        -------
        Features
            Log mel levels (N, bands) and their uncertainty, for a frame every 16 ms: eqs. (12) and (13).

        Examples
        --------
        >>> SingerIdentifier().features("song.mp3").voice.shape
        (251, 40)
        """
        return self._features(recording, self.fitted_settings.tracker)

    def _features(self, recording: AudioLike | Features, tracker: str) -> Features:
        if isinstance(recording, Features):
            return recording
        settings = self.settings
        return extract_features(
            recording, settings.bands, settings.separation, self._cache, tracker, settings.weights
        )

    def fit(
        self,
        recordings: Iterable[AudioLike | Features] | PathLike,
        singers: Iterable[str] | None = None,
        *,
        progress: Progress | None = None,
        on_error: Callable[[Any, Exception], None] | None = None,
    ) -> Self:
        """Fit a GMM for each singer. The singers of an earlier fit are forgotten.

        Each is adapted from the background model, or without one is fitted by the paper's Algorithm 1.

        If the default network detects no singing at all by some singer, the melodies of all recordings are tracked
        again with the method `"enhanced"`, and a warning says so. These models then use that method to identify
        too, as `fitted_settings` shows. It needs the recordings themselves, and not their `Features`.

        Parameters
        ----------
        recordings : list of Audio, paths or Features; or a folder
            A folder has `singer/song` files.
        singers : list of str, optional
            The singer of each recording.
        progress : function, optional
            Called now and then with the share that is done, from 0 to 1.
        on_error : function, optional
            If it is given, a recording that fails is left out, and this is called with the recording and the
            exception. By default the exception is raised.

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
        sounds, names = listed(recordings, "recordings"), listed(singers, "singers")
        if len(sounds) != len(names) or not sounds:
            raise InputError(
                f"There are {len(sounds)} recordings and {len(names)} names: give a name for each."
            )
        if not all(isinstance(name, str) for name in names):
            raise InputError(
                "Singers are named by strings: convert them, for instance with map(str, singers)."
            )

        songs = self._read_songs(sounds, names, progress, on_error)
        songs, uses_fallback = self._with_fallback(songs)
        background = background_for(self.settings, self._own_background)
        models = {}
        frames = {}
        accompaniment_models = {}
        for singer in sorted({song.singer for song in songs}):
            features = [song.features for song in songs if song.singer == singer]
            models[singer] = train_model(singer, features, self.settings, background)
            frames[singer] = sum(int(counted(one, self.settings).sum()) for one in features)
            if self.settings.accompaniment_weight:
                accompaniments = []
                for one in features:
                    accompaniment, settings = accompaniment_as_voice(one, self.settings)
                    accompaniments.append(accompaniment)
                accompaniment_models[singer] = train_model(singer, accompaniments, settings)

        _warn_of_short_examples(frames, is_adapted=background is not None)

        # Nothing is replaced before this point, so a fit that fails leaves the identifier as it was.
        self._models = models
        self._accompaniment_models = accompaniment_models
        self._adaptation = None if background is None else Adaptation(background, list(frames.values()))
        self._uses_fallback = uses_fallback
        return self

    def _read_songs(
        self,
        recordings: Sequence[AudioLike | Features],
        singers: Sequence[str],
        progress: Progress | None,
        on_error: Callable[[Any, Exception], None] | None,
    ) -> list[_Song]:
        """Compute the features of each training recording, with the tracker of `settings`."""

        def read(index: int) -> _Song:
            source = rereadable(recordings[index])  # the fallback may need a pipe's sound again
            return _Song(str(singers[index]), source, self._features(source, self.settings.tracker))

        songs = read_each(recordings, read, progress, on_error)
        if not songs:
            raise InputError(
                "None of the recordings could be read, so no singer was learnt: give other files."
            )
        return songs

    def _with_fallback(self, songs: list[_Song]) -> tuple[list[_Song], bool]:
        """The songs to train on, and whether the fallback tracked them. It never overrides the user's choice."""
        if self.settings.tracker or self.settings.separator != "trained":
            return songs, False
        if all(song.features.tracker == _FALLBACK_TRACKER for song in songs):
            return songs, True  # these are `Features` from after an earlier fallback
        undetected = _undetected_singers(songs)
        if not undetected or any(isinstance(song.source, Features) for song in songs):
            return songs, False
        tracked_again = [
            replace(song, features=self._features(song.source, _FALLBACK_TRACKER)) for song in songs
        ]
        if _undetected_singers(tracked_again):
            return songs, False
        warnings.warn(
            f"The network detects no singing by {undetected[0]!r}, so this model tracks all singers with "
            f"{_FALLBACK_TRACKER!r}. Check that their recordings have a voice.",
            stacklevel=3,
        )
        return tracked_again, True

    def identify(self, recording: AudioLike | Features, *, unknown: bool = False) -> Identification:
        """Score every frame of a recording with each singer's model.

        Parameters
        ----------
        recording : Audio, path or Features
            The song to identify.
        unknown : bool
            Whether a stranger is refused, by `settings.threshold`. This needs a background model.

        Returns
        -------
        Identification
            The log-likelihoods of eq. (16), which give each singer's score, the singer of each 10 s segment, the
            song's vote and a timeline.

        Examples
        --------
        >>> SingerIdentifier(gaussians=2).fit(["song.mp3"], ["alto"]).identify("song.mp3").vote()
        'alto'
        """
        models = list(self._trained().values())
        self._check_unknown(unknown)
        features = self.features(recording)
        scores = log_likelihoods(features, models, self.settings)
        is_counted = counted(features, self.settings)
        ratios = None
        if self._adaptation:
            background, frames = self._adaptation
            scores[:, is_counted] += [[allowance(count)] for count in frames]
            ratios = scores - log_likelihoods(features, [background], self.settings)
        if self._accompaniment_models:
            accompaniment, settings = accompaniment_as_voice(features, self.settings)
            accompaniment_models = list(self._accompaniment_models.values())
            accompaniment_scores = log_likelihoods(accompaniment, accompaniment_models, settings)
            scores += self.settings.accompaniment_weight * accompaniment_scores
        threshold = self.settings.threshold if unknown else None
        return Identification(
            self.singers, features.times, scores, is_counted, features.sung, ratios, threshold
        )

    def _check_unknown(self, unknown: bool) -> None:
        check_flag("unknown", unknown)
        if unknown and self._adaptation is None:
            raise InputError(
                "These singers were not adapted from a background model, so strangers cannot be told from them: "
                "train again with the default settings, or with a background model fitted with your settings."
            )

    def predict(
        self, recordings: Iterable[AudioLike | Features], segments: str = "sung", *, unknown: bool = False
    ) -> list[str | None]:
        """Name the singer of each recording, by a majority vote of its 10 s segments.

        Parameters
        ----------
        recordings : list of Audio, paths or Features
            The songs to identify.
        segments : "sung" or "all"
            The 10 s segments that vote.
        unknown : bool
            Whether a stranger is refused. If not, a stranger gets the name of the most similar known singer.

        Returns
        -------
        list of str
            A name for each recording, or `None` if nobody sings in it or, with `unknown`, a stranger does.

        Examples
        --------
        >>> SingerIdentifier(gaussians=2).fit(["song.mp3"], ["alto"]).predict(["song.mp3"])
        ['alto']
        """
        sounds = listed(recordings, "recordings")
        return [self.identify(sound, unknown=unknown).vote(segments) for sound in sounds]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the models, their background model and their `fitted_settings` to one file.

        Parameters
        ----------
        path : path
            The file to write. Its name usually ends in .npz.
        overwrite : bool
            Whether an existing file is replaced.
        """
        save_models(
            path,
            self.fitted_settings,
            self._trained(),
            overwrite,
            self._accompaniment_models,
            self._adaptation,
        )

    @classmethod
    def load(cls, path: PathLike, *, cache: PathLike | bool = True) -> Self:
        """Read an identifier that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : path
            The file to read.
        cache : str, Path or bool
            The folder for features, as for a new identifier.

        Returns
        -------
        SingerIdentifier
            Its `settings` are those with which the stored models were fitted.
        """
        settings, models, accompaniment_models, adaptation = load_identifier(path)
        identifier = cls(cache=cache, **asdict(settings))
        if adaptation:
            identifier._own_background = Background(settings, adaptation.background)
        identifier._adaptation = adaptation
        identifier._models = models
        identifier._accompaniment_models = accompaniment_models
        return identifier

    def _trained(self) -> dict[str, UncertainGMM]:
        if not self._models:
            raise InputError("This identifier knows no singers yet: call fit first, or load a saved one.")
        return self._models


def singer_folder(folder: PathLike) -> tuple[list[Path], list[str]]:
    """List the songs in a folder that has a subfolder for each singer. Return the sorted paths, and their singers."""
    if isinstance(folder, list | tuple):
        raise InputError("The recordings have no names: give fit(recordings, singers), or one folder.")
    root = as_path(folder)
    sounds = sound_files(root)
    songs = [path for path in sounds if path.parent != root]
    if not songs:
        raise InputError(f"{root} has no songs in folders: give each singer a folder, as in singer/song.mp3.")
    warn_passed_over(root, [f"{path.name} (in no singer's folder)" for path in sounds if path.parent == root])
    return songs, [path.relative_to(root).parts[0] for path in songs]


def _warn_of_short_examples(frames: dict[str, int], *, is_adapted: bool) -> None:
    """Name the singers who gave far less singing than another, and too little for that to be made up for."""
    enough = FEW_FRAMES if is_adapted else 4 * FEW_FRAMES
    short = [name for name, count in frames.items() if count < min(enough, max(frames.values()) / 4)]
    if short:
        warnings.warn(
            f"There is far less singing by {', '.join(map(repr, short))} than by others, so they will often be "
            "missed: add recordings of them.",
            stacklevel=3,
        )


def _undetected_singers(songs: list[_Song]) -> list[str]:
    """The singers in whose songs no frame is voiced."""
    singers = {song.singer for song in songs}
    detected = {song.singer for song in songs if song.features.sung.any()}
    return sorted(singers - detected)
