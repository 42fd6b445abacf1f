"""A musician's corrections of one song, and the file that keeps them."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any

from sfmodel.audio import AudioLike
from sfmodel.editor.edits import Edit, edited_voices
from sfmodel.editor.score import check_score_settings
from sfmodel.editor.song import Tracked, WholeSong
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, check_choice, check_number
from sfmodel.runtime.files import PathLike, open_input, write_text

FORMAT = 2
_KIND = "sfmodel corrections"
_KINDS_OF_FORMAT_1 = ("sung", "unsung", "octave", "draw", "split", "join", "move")


@dataclass(frozen=True)
class Corrections:
    """Edits, in the order in which they were made, and the settings that they were made on.

    Parameters
    ----------
    edits : tuple of Edit
    settings : dict
        Keywords of `extract_melody`.
    voices : int
        The number of singers that the editor shows, 1 or 2. Each case has its own edits.
    score : dict
        What the user has set of the score's `title`, `key`, `metre`, `tempo` and first `downbeat`.

    Examples
    --------
    >>> Corrections((Edit("unsung", 0, 10),), {"R": 20}).save("song.corrections.json")
    >>> bool(Corrections.load("song.corrections.json").apply("song.mp3").voiced.any())
    False
    """

    edits: tuple[Edit, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    voices: int = 1
    score: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_number("voices", self.voices, 1, 2, whole=True)
        check_score_settings(self.score)

    def apply(self, audio: AudioLike, *, progress: Progress | None = None, **changes: Any) -> Melody:
        """Track a song's melody as one voice, and correct it.

        Parameters
        ----------
        audio : Audio, str, Path or file object
            Up to 20 minutes.
        progress : function, optional
            Called now and then with the share that is done, from 0 to 1.
        **changes
            Keywords of `extract_melody`, which replace the stored settings.

        Returns
        -------
        Melody
        """
        if self.voices == 2 and any(edit.voice for edit in self.edits):
            warnings.warn(
                "The corrections of the two voices do not apply to a single melody: "
                "use apply_to_duet, or --voices 2.",
                stacklevel=2,
            )
        tracked = WholeSong(audio).track(self._settings_with(changes), progress)
        return self._applied([tracked.melody], tracked)[0]

    def apply_to_duet(
        self, audio: AudioLike, *, progress: Progress | None = None, **changes: Any
    ) -> list[Melody]:
        """Track the melodies of two singers, and correct them.

        Parameters
        ----------
        audio, progress, **changes
            As for `apply`.

        Returns
        -------
        list of Melody
            Two, as from `extract_melodies`.
        """
        song = WholeSong(audio)
        tracked = song.track(self._settings_with(changes), part_of(progress, 0, 0.25))
        return self._applied(song.duet(tracked, part_of(progress, 0.25, 1)), tracked)

    def _settings_with(self, changes: dict[str, Any]) -> MelodySettings:
        given = {name: value for name, value in changes.items() if value is not None}
        return MelodySettings.of(**self.settings | given)

    def _applied(self, melodies: Sequence[Melody], tracked: Tracked) -> list[Melody]:
        for index, edit in enumerate(self.edits):
            melodies = edited_voices(melodies, edit, tracked, self.edits[:index])
        return list(melodies)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the corrections as JSON, whole or not at all.

        Parameters
        ----------
        path : str or Path
        overwrite : bool
            Whether a file of that name may be replaced.
        """
        text = json.dumps(
            {"kind": _KIND, "format": FORMAT, **asdict(self)}, indent=1, default=lambda n: n.item()
        )
        write_text(path, text + "\n", overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "Corrections":
        """Read corrections.

        Parameters
        ----------
        path : str or Path
            A file that `save` or the editor wrote, in this format or an earlier one.

        Returns
        -------
        Corrections
        """
        with open_input(path) as handle:
            try:
                stored = json.load(handle)
                if stored["kind"] != _KIND:
                    raise ValueError("it is another kind of file")
                if stored["format"] <= 1:
                    stored = _from_format_1(stored)
                if stored["format"] <= FORMAT:
                    MelodySettings.of(**stored["settings"])
                    edits = tuple(Edit(**edit) for edit in stored["edits"])
                    later = {name: stored[name] for name in ("voices", "score") if name in stored}
                    return cls(edits, stored["settings"], **later)
            except (KeyError, TypeError, ValueError, RecursionError) as error:
                raise InputError(
                    f"{path} holds no corrections, or is damaged ({error}): mend it, or move it away."
                ) from error
        raise InputError(
            f"{path} has format {stored['format']}, which is newer than this sfmodel: upgrade sfmodel."
        )


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """The same in format 2.

    In format 1, a change of the pitch track has all the notes that it touches found again. The user's later edits
    were made on those notes, so each edit is marked to go on doing so.
    """
    for edit in stored["edits"]:
        check_choice("kind of edit", edit["kind"], _KINDS_OF_FORMAT_1)
    edits = [{**edit, "recut": True} for edit in stored["edits"]]
    return {"format": 2, "settings": stored["settings"], "edits": edits}
