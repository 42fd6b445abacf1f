"""The kernel's side of the editor. The page asks, and each request gets one answer: a result or a sentence."""

import os
import warnings
from pathlib import Path
from typing import Any

import anywidget
import numpy as np

from sfmodel.audio import Audio, AudioLike, as_stream
from sfmodel.audio.decode import open_stream
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.editor.edits import Edit
from sfmodel.editor.session import FILES, EditSession
from sfmodel.editor.transfer import LARGEST, PIECE, Upload, below, listing
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import HOP, METHODS, RATE
from sfmodel.notebook.widgets.song_scenes import BETAS, KS, RS, hidden_melody_sliders
from sfmodel.runtime.errors import InputError, check_choice, describe
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.synthesis import make_song

Answer = tuple[dict[str, Any], list[Any]]
_SCRIPTS = ("roll.js", "mouse.js", "player.js", "kernel.js", "editor.js")
_PAGE = Path(__file__).with_name("page")


class SongEditor(anywidget.AnyWidget):
    """A song's salience, melody and notes on a piano roll, to hear, correct and download.

    Parameters
    ----------
    audio : Audio, str or Path, optional
        The first song. By default, a synthetic one.
    start, duration : float
        The excerpt of that file, in seconds. By default, all of it.
    folder : str or Path, optional
        Songs can be picked from here and below. Corrections are saved in its folder `corrections`.
        By default, `SFMODEL_SONGS` or the working folder.
    editable : bool
        `False` leaves only the picture, the zoom and the sound.

    Examples
    --------
    >>> len(SongEditor("song.mp3").melody.times)
    345
    """

    _esm = "\n".join((_PAGE / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    _css = (_PAGE / "editor.css").read_text(encoding="utf-8")

    def __init__(
        self,
        audio: AudioLike | None = None,
        start: float = 0.0,
        duration: float | None = None,
        *,
        folder: PathLike | None = None,
        editable: bool = True,
    ) -> None:
        super().__init__()
        self._first = audio, start, duration
        self._root = as_path(folder or os.environ.get("SFMODEL_SONGS", ".")).absolute()
        self._editable = editable
        self._session: EditSession | None = None
        self._upload: Upload | None = None
        self._offered: dict[int, bytes | Path] = {}
        self._version = 0
        self.on_msg(self._answer)

    def __repr__(self) -> str:
        return "(The editor: run this notebook in JupyterLab to use it.)"

    @property
    def melody(self) -> Melody:
        """The melody as it is shown, with its corrections."""
        return self.session.melody

    @property
    def session(self) -> EditSession:
        """The open song. The first is analysed only when it is asked for, so that the page can show progress."""
        if self._session is None:
            audio, start, duration = self._first
            if audio is None or isinstance(audio, Audio):
                self._load(
                    as_stream(audio or make_song(3, duration=8).mix),
                    "this excerpt" if audio else "the synthetic song",
                )
            else:
                self._load(open_stream(audio, start, duration), Path(str(audio)).name)  # type: ignore[arg-type]
        assert self._session is not None
        return self._session

    def _load(self, stream: Any, name: str) -> None:
        self._session = EditSession(
            stream, name, self._root / "corrections" if self._editable else None, self._report
        )
        self._version += 1

    def _report(self, share: float) -> None:
        self.send({"progress": round(share, 3)})

    def _answer(self, _: object, request: dict[str, Any], buffers: list[Any]) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                handlers = {
                    name[4:]: getattr(self, name) for name in vars(SongEditor) if name.startswith("_do_")
                }
                check_choice("request", request["do"], handlers)
                result, arrays = handlers[request["do"]](*buffers, **request["with"])
            except Exception as error:  # a widget would swallow it
                result, arrays = {"error": describe(error)}, []
        said = dict.fromkeys(str(warning.message) for warning in caught if warning.category is UserWarning)
        self.send({"id": request["id"], "warning": " ".join(said), **result}, arrays)

    def _do_hello(self) -> Answer:
        sliders = {"K": KS, "R": RS, "beta": BETAS}
        return {
            "editable": self._editable,
            "methods": list(METHODS),
            "sliders": sliders,
            "files": FILES,
            "piece": PIECE,
            "largest": LARGEST,
        }, []

    def _do_state(self) -> Answer:
        """All that an edit can change."""
        session, melody = self.session, self.session.melody
        notes = melody.notes()
        facts = {
            "name": session.name,
            "song": self._version,
            "hop": HOP / RATE,
            "settings": session.keywords,
            "hiddenSliders": hidden_melody_sliders(session.tracked.settings),
            "edits": len(session.edits),
            "undone": len(session.undone),
            "tuning": notes.tuning,
            "saved": session.file and session.file.exists() and f"corrections/{session.file.name}",
        }
        arrays = (
            hz_to_midi(melody.f0),
            melody.voiced,
            melody.confidence,
            np.column_stack([notes.onsets, notes.offsets, notes.midi]),
        )
        return facts, [np.asarray(array, "<f4").tobytes() for array in arrays]

    def _do_salience(self) -> Answer:
        """From 0 to 255, frame by frame. A pitch is darker if the frame is likely to be sung."""
        tracked = self.session.tracked
        depth = 9 if tracked.settings.model == "imm" else 150
        shade = (1 + tracked.log_salience / depth).clip(0, 1) ** 2 * (0.35 + 0.65 * tracked.melody.confidence)
        shade *= tracked.log_salience.any(axis=0)  # silence
        low, high = hz_to_midi(tracked.pitches[[0, -1]]).tolist()
        return self._offer((255 * shade.T).astype(np.uint8).tobytes()) | {
            "low": low,
            "high": high,
            "rows": len(shade),
        }, []

    def _offer(self, content: bytes | Path) -> dict[str, Any]:
        ticket = max(self._offered, default=0) + 1
        self._offered = {key: old for key, old in self._offered.items() if key > ticket - 4} | {
            ticket: content
        }
        return {
            "ticket": ticket,
            "size": len(content) if isinstance(content, bytes) else content.stat().st_size,
        }

    def _do_piece(self, ticket: int, offset: int) -> Answer:
        content = self._offered[ticket]
        if isinstance(content, bytes):
            return {}, [content[offset : offset + PIECE]]
        with open(content, "rb") as handle:
            handle.seek(offset)
            return {}, [handle.read(PIECE)]

    def _do_file(self, name: str, tempo: float | None = None, bends: bool = False) -> Answer:
        return self._offer(self.session.make(name, tempo, bends, self._report)), []

    def _do_edit(self, **edit: Any) -> Answer:
        self.session.edit(Edit(**edit))
        return self._do_state()

    def _do_step(self, back: bool) -> Answer:
        self.session.step(back=back)
        return self._do_state()

    def _do_settings(
        self, method: str, K: int | None = None, R: int | None = None, beta: float | None = None
    ) -> Answer:
        self.session.change(
            self.session.keywords | {"method": method, "K": K, "R": R, "beta": beta}, self._report
        )
        return self._do_state()

    def _do_list(self, folder: str) -> Answer:
        return listing(self._root, folder), []

    def _do_pick(self, path: str) -> Answer:
        file = below(self._root, path)
        self._load(open_stream(file), file.name)
        return self._do_state()

    def _do_begin(self, name: str, size: int) -> Answer:
        self._upload = Upload(name, size)
        return {}, []

    def _do_upload(self, piece: memoryview, offset: int) -> Answer:
        self._arriving().add(offset, bytes(piece))
        return {}, []

    def _do_finish(self) -> Answer:
        upload, self._upload = self._arriving(), None
        self._load(open_stream(upload.finish()), upload.name)
        return self._do_state()

    def _arriving(self) -> Upload:
        if self._upload is None:
            raise InputError("No upload has begun: choose the file again.")
        return self._upload
