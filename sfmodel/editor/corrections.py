"""A musician's corrections of one song, and the file that keeps them."""

import json
from dataclasses import asdict, dataclass, field
from functools import reduce
from typing import Any

from sfmodel.audio import AudioLike
from sfmodel.editor.edits import Edit, edited
from sfmodel.editor.song import WholeSong
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, open_input, write_text

FORMAT = 1
_KIND = "sfmodel corrections"


@dataclass(frozen=True)
class Corrections:
    """Edits, in the order in which they were made, and the settings that they were made on.

    Parameters
    ----------
    edits : tuple of Edit
    settings : dict
        Keywords of `extract_melody`.

    Examples
    --------
    >>> Corrections((Edit("unsung", 0, 10),), {"R": 20}).save("song.corrections.json")
    >>> bool(Corrections.load("song.corrections.json").apply("song.mp3").voiced.any())
    False
    """

    edits: tuple[Edit, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def apply(self, audio: AudioLike, *, progress: Progress | None = None, **changes: Any) -> Melody:
        """Track a song's melody, and correct it.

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
        given = {name: value for name, value in changes.items() if value is not None}
        tracked = WholeSong(audio).track(MelodySettings.of(**self.settings | given), progress)
        return reduce(lambda melody, edit: edited(melody, edit, tracked), self.edits, tracked.melody)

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
            A file that `save` or the editor wrote.

        Returns
        -------
        Corrections
        """
        with open_input(path) as handle:
            try:
                stored = json.load(handle)
                if stored["kind"] != _KIND:
                    raise ValueError("it is another kind of file")
                if stored["format"] <= FORMAT:
                    MelodySettings.of(**stored["settings"])
                    return cls(tuple(Edit(**edit) for edit in stored["edits"]), stored["settings"])
            except (KeyError, TypeError, ValueError, RecursionError) as error:
                raise InputError(
                    f"{path} holds no corrections, or is damaged ({error}): mend it, or move it away."
                ) from error
        raise InputError(
            f"{path} has format {stored['format']}, which is newer than this sfmodel: upgrade sfmodel."
        )
