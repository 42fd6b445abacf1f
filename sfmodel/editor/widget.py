"""The kernel's side of the editor.

The page asks, and each request gets one answer at once: a result or a sentence. Long work becomes a job on another
thread, whose progress and result the page polls for. So the page can tell a busy kernel from one that has stopped.
"""

import hashlib
import json
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import anywidget
import numpy as np

from sfmodel.audio import Audio, AudioLike, as_stream
from sfmodel.audio.decode import open_stream
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.editor.edits import Edit
from sfmodel.editor.jobs import Job, Worker
from sfmodel.editor.score import KEYS, METRES, keys_of
from sfmodel.editor.session import EditSession
from sfmodel.editor.transfer import LARGEST, PIECE, Upload, below, keep_upload, listing
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import HOP, METHODS, RATE
from sfmodel.notebook.widgets.song_scenes import BETAS, KS, RS, hidden_melody_sliders
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError, check_choice, check_number, describe
from sfmodel.runtime.files import PathLike, as_path
from sfmodel.synthesis import make_song

Answer = tuple[dict[str, Any], list[Any]]
_SCRIPTS = ("notes.js", "roll.js", "mouse.js", "player.js", "kernel.js", "tools.js", "score.js", "editor.js")
_KEPT_OFFERS = 12
_KEPT_JOBS = 64
# All editors share the workers: one for the page's requests, and one that keeps the stems up to date beside it.
_REQUESTS = Worker(records_warnings=True)
_SEPARATION = Worker(records_warnings=False)


def _page_file(name: str) -> str:
    return (Path(__file__).with_name("page") / name).read_text(encoding="utf-8")


class SongEditor(anywidget.AnyWidget):
    """A song's pitch track and notes on a piano roll, with its score, to hear, correct and download.

    Parameters
    ----------
    audio : Audio, str or Path, optional
        The first song. By default, the one that the browser last had open, or else a synthetic one.
    start, duration : float
        The excerpt of that file, in seconds. By default, all of it.
    folder : str or Path, optional
        Songs can be picked from here and below. Corrections are saved in its folder `corrections`, and uploaded
        songs in `uploads`. By default, `SFMODEL_SONGS` or the working folder.
    editable : bool
        `False` leaves only the picture, the zoom and the sound.

    Examples
    --------
    >>> len(SongEditor("song.mp3").melody.times)
    345
    """

    _esm = "\n".join([f"const PAGE = {json.dumps(_page_file('editor.html'))};", *map(_page_file, _SCRIPTS)])
    _css = _page_file("editor.css")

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
        self._open: _OpenSong | None = None
        self._opening = threading.RLock()
        self._upload: Upload | None = None
        self._offered: dict[int, bytes | Path] = {}
        self._jobs: dict[str, Job] = {}
        self._numbers = count(1)  # for songs, tickets and jobs
        self.on_msg(self._answer)

    def __repr__(self) -> str:
        return "(The editor: run this notebook in JupyterLab to use it.)"

    @property
    def melody(self) -> Melody:
        """The melody as it is shown, with its corrections. Of a duet, the first voice."""
        return self.session.melody

    @property
    def melodies(self) -> list[Melody]:
        """The one melody or the two that are shown, with their corrections."""
        return self.session.melodies

    @property
    def session(self) -> EditSession:
        """The open song. The first is analysed only when it is asked for, so that the page can show progress."""
        return self._song().session

    def _song(self, progress: Progress | None = None) -> "_OpenSong":
        if self._open is None:
            with self._opening:
                if self._open is None:
                    self._load_first(progress)
        assert self._open is not None
        return self._open

    def _load_first(self, progress: Progress | None) -> None:
        audio, start, duration = self._first
        if audio is None:
            self._load(as_stream(make_song(3, duration=8).mix), "the synthetic song", None, progress)
        elif isinstance(audio, Audio):
            self._load(as_stream(audio), "this excerpt", None, progress)
        else:
            self._load(open_stream(audio, start, duration), Path(str(audio)).name, None, progress)  # type: ignore[arg-type]

    def _load(self, stream: Any, name: str, path: str | None, progress: Progress | None) -> None:
        with self._opening:
            session = EditSession(
                stream, name, self._root / "corrections" if self._editable else None, progress
            )
            self._open = _OpenSong(session, next(self._numbers), path)

    def _answer(self, _: object, request: dict[str, Any], buffers: list[Any]) -> None:
        try:
            handlers = {name[4:]: getattr(self, name) for name in vars(SongEditor) if name.startswith("_do_")}
            check_choice("request", request["do"], handlers)
            result, arrays = handlers[request["do"]](*buffers, **request["with"])
        except Exception as error:  # a widget would swallow it
            result, arrays = {"error": self._for_the_page(describe(error))}, []
        self.send({"id": request["id"], **result}, arrays)

    def _for_the_page(self, message: str) -> str:
        """A message whose paths are those that the user knows: from the folder of songs, and never temporary."""
        temporary = re.escape(tempfile.gettempdir())
        if self._root != self._root.parent:
            message = message.replace(f"{self._root}{os.sep}", "").replace(
                f"{self._root} ", "the folder of songs "
            )
        message = re.sub(rf"{temporary}[/\\]sfmodel-\w+[/\\]", "", message)
        return re.sub(
            rf"(?<![\w/]){temporary}([/\\]sfmodel-[\w.]*\w)?(?![\w/\\])", "the temporary folder", message
        )

    # Jobs

    def _start(self, work: Callable[[Progress], Any], worker: Worker = _REQUESTS) -> Answer:
        ended = [name for name, job in self._jobs.items() if job.ended.is_set()]
        for name in ended[:-_KEPT_JOBS]:
            del self._jobs[name]
        name = str(next(self._numbers))
        self._jobs[name] = worker.submit(work)
        return {"job": name}, []

    def _do_cancel(self, job: str) -> Answer:
        if job in self._jobs:
            self._jobs[job].cancelled = True
        return {}, []

    def _report(self, name: str) -> dict[str, Any]:
        job = self._jobs.get(name)
        if job is None:
            return {"ended": True, "error": "The result of that work is no longer kept: try again."}
        if not job.ended.is_set():
            return {"ended": False, "share": round(job.share, 3)}
        return {
            "ended": True,
            "result": job.result,
            "error": job.error and self._for_the_page(describe(job.error)),
            "warning": self._for_the_page(" ".join(job.warned)),
        }

    def _do_poll(self, jobs: list[str]) -> Answer:
        """How far some jobs are, and whether the page is behind what another tab has done."""
        answer: dict[str, Any] = {"jobs": {name: self._report(name) for name in jobs}}
        song = self._open
        if song is None:
            return answer, []
        session = song.session
        try:
            session.synchronise()
        except InputError as error:
            answer["problem"] = self._for_the_page(describe(error))
        guide = session.guide
        stems = {
            "version": session.stems.version,
            "exist": session.stems.exist(guide),
            "outdated": bool(session.stems.outdated(guide)),
        }
        outdated = not session.analysis.suits(session.corrections)
        return answer | {
            "song": song.number,
            "revision": song.revision,
            "outdated": outdated,
            "stems": stems,
        }, []

    # What the page shows

    def _do_hello(self) -> Answer:
        return {
            "editable": self._editable,
            "resumes": self._editable and self._first[0] is None and self._open is None,
            "place": hashlib.sha256(bytes(self._root)).hexdigest()[:12],
            "choices": {"method": list(METHODS), "key": list(KEYS), "metre": list(METRES)},
            "sliders": {"K": KS, "R": RS, "beta": BETAS},
            "piece": PIECE,
            "largest": LARGEST,
        }, []

    def _do_state(self, opening: bool = True) -> Answer:
        """All that an edit can change. Without `opening`, it is empty if no song is open yet."""
        if self._open is None and not opening:
            return {}, []
        song = self._song()
        session, revision = song.session, song.revision
        melodies, score, file = session.melodies, session.corrections.score, session.file
        found_keys = keys_of(melodies, {})
        keys = keys_of(melodies, score) if "key" in score else found_keys
        facts = {
            "name": session.name,
            "path": song.path,
            "identity": session.identity,
            "song": song.number,
            "revision": revision,
            "analysis": song.analysis_number,
            "duration": session.stems.length / session.stems.rate,
            "hop": HOP / RATE,
            "settings": session.keywords,
            "hiddenSliders": hidden_melody_sliders(session.tracked.settings),
            "edits": sum(map(session.is_shown, session.edits)),
            "undoable": session.next_step(back=True) is not None,
            "undone": session.next_step(back=False) is not None,
            "tunings": [float(melody.notes().tuning) for melody in melodies],
            "score": score,
            "title": session.score.title,
            "keys": [{"onset": onset, **key._asdict(), "name": name} for onset, key, name in keys],
            "foundKey": ", ".join(dict.fromkeys(name for *_, name in found_keys)) or None,
            "files": session.tables_and_records,
            "saved": file and file.exists() and f"corrections/{file.name}",
            "unsaved": session.has_unsaved,
        }
        return facts, [array for melody in melodies for array in _packed(melody)]

    def _do_salience(self) -> Answer:
        """From 0 to 255, frame by frame. A pitch is darker if the frame is likely to be sung."""
        tracked = self.session.tracked
        depth = 9 if tracked.settings.model == "imm" else 150
        shade = (1 + tracked.log_salience / depth).clip(0, 1) ** 2 * (0.35 + 0.65 * tracked.melody.confidence)
        shade *= tracked.log_salience.any(axis=0)  # silence
        low, high = hz_to_midi(tracked.pitches[[0, -1]]).tolist()
        offer = self._offer((255 * shade.T).astype(np.uint8).tobytes())
        return offer | {"low": low, "high": high, "rows": len(shade)}, []

    def _do_sound(self, stem: str, start: int, seconds: int) -> Answer:
        """Some seconds of the song or of a stem, to play."""
        session = self.session
        check_choice("sound", stem, ["mix", *session.stem_names])
        check_number("start", start, 0, session.stems.length / session.stems.rate, whole=True)
        check_number("seconds", seconds, 1, 10, whole=True)
        guide = session.guide
        index = session.stem_names.index(stem) if stem != "mix" and session.stems.exist(guide) else None
        return {}, [session.stems.for_playback(guide, index, start, seconds).tobytes()]

    def _do_separate(self) -> Answer:
        session = self.session
        return self._start(lambda progress: session.stems.update(session.guide, progress), _SEPARATION)

    def _do_bars(self) -> Answer:
        song = self._song()
        session = song.session
        return self._start(
            lambda _: session.score.bars(session.melodies, session.corrections.score) | {"song": song.number}
        )

    def _do_engrave(self) -> Answer:
        song = self._song()
        session = song.session

        def work(_: Progress) -> dict[str, Any]:
            pages = session.score.pages(session.melodies, session.corrections.score)
            return self._offer(json.dumps(pages).encode()) | {"song": song.number}

        return self._start(work)

    # Files, in pieces

    def _offer(self, content: bytes | Path) -> dict[str, Any]:
        ticket = next(self._numbers)
        self._offered[ticket] = content
        for old in list(self._offered)[:-_KEPT_OFFERS]:
            self._offered.pop(old, None)
        return {
            "ticket": ticket,
            "size": len(content) if isinstance(content, bytes) else content.stat().st_size,
        }

    def _do_piece(self, ticket: int, offset: int) -> Answer:
        content = self._offered.get(ticket)
        if content is None or (isinstance(content, Path) and not content.exists()):
            raise InputError("That file is no longer kept: ask for it again.")
        if isinstance(content, bytes):
            return {}, [content[offset : offset + PIECE]]
        with open(content, "rb") as handle:
            handle.seek(offset)
            piece = handle.read(PIECE)
        if offset + PIECE >= content.stat().st_size:
            content.unlink()
        return {}, [piece]

    def _do_file(self, name: str, tempo: float | None = None, bends: bool = False) -> Answer:
        session = self.session

        def work(progress: Progress) -> dict[str, Any]:
            path = session.make(name, tempo, bends, progress)
            # A name of its own, so that making the file again does not change it while it is being fetched.
            return self._offer(path.rename(path.with_name(f"download {next(self._numbers)}")))

        return self._start(work)

    # Changes

    def _session_of(self, identity: str | None) -> EditSession:
        """The open song, if it is the one that the page shows. Two tabs of JupyterLab share one editor."""
        session = self.session
        if identity not in (None, session.identity):
            raise InputError(
                f"Another tab has opened {session.name}, so this change was not made: open your song again."
            )
        return session

    def _do_edit(self, identity: str | None = None, again: bool = False, **fields: Any) -> Answer:
        """With `again`, the page does not know whether this edit has arrived before."""
        session, edit = self._session_of(identity), Edit(**fields)
        if not (again and session.edits[-1:] == [edit]):
            session.edit(edit)
        return self._do_state()

    def _do_step(self, back: bool, identity: str | None = None) -> Answer:
        self._session_of(identity).step(back=back)
        return self._do_state()

    def _do_score_settings(self, identity: str | None = None, **changes: Any) -> Answer:
        self._session_of(identity).set_score(**changes)
        return self._do_state()

    def _do_settings(self, **changes: Any) -> Answer:
        """A new method comes with its own K, R and β."""
        session = self.session
        defaults = dict.fromkeys(("K", "R", "beta")) if "method" in changes else {}
        return self._start(lambda progress: session.change(session.keywords | defaults | changes, progress))

    def _do_voices(self, voices: int) -> Answer:
        session = self.session
        return self._start(lambda progress: session.set_voices(voices, progress))

    def _do_follow(self) -> Answer:
        return self._start(self.session.follow)

    # Opening a song

    def _do_open(self) -> Answer:
        def work(progress: Progress) -> None:
            self._song(progress)

        return self._start(work)

    def _do_list(self, folder: str) -> Answer:
        return listing(self._root, folder), []

    def _do_pick(self, path: str) -> Answer:
        file = below(self._root, path)
        return self._start(lambda progress: self._load(open_stream(file), file.name, path, progress))

    def _do_begin(self, name: str, size: int) -> Answer:
        self._upload = Upload(name, size)
        return {}, []

    def _do_upload(self, piece: memoryview, offset: int) -> Answer:
        self._arriving().add(offset, bytes(piece))
        return {}, []

    def _do_finish(self) -> Answer:
        upload, self._upload = self._arriving(), None
        file = upload.finish()

        def work(progress: Progress) -> None:
            stream, path = open_stream(file), None
            try:
                path = keep_upload(file, self._root)
            except InputError as error:
                warnings.warn(f"After a reload you must upload {upload.name} again. {error}", stacklevel=1)
            self._load(stream, upload.name, path, progress)

        return self._start(work)

    def _arriving(self) -> Upload:
        if self._upload is None:
            raise InputError("No upload has begun: choose the file again.")
        return self._upload


class _OpenSong:
    """A session, with its `path` from the folder of songs, and numbers by which the page can tell that it is behind."""

    def __init__(self, session: EditSession, number: int, path: str | None) -> None:
        self.session, self.number, self.path = session, number, path
        self._seen = session.analysis, session.corrections, session.has_unsaved
        self._revision = self.analysis_number = 0

    @property
    def revision(self) -> int:
        """Rises with each change of the corrections or of the analysis."""
        now = self.session.analysis, self.session.corrections, self.session.has_unsaved
        if now != self._seen:
            self.analysis_number += now[0] is not self._seen[0]
            self._seen, self._revision = now, self._revision + 1
        return self._revision


def _packed(melody: Melody) -> list[bytes]:
    """For the page: each frame's pitch, voicing and confidence, and each note's times, number and sung pitch."""
    notes = melody.notes()
    frames = hz_to_midi(np.maximum(melody.f0, 1)), melody.voiced, melody.confidence
    rows = np.column_stack([notes.onsets, notes.offsets, notes.midi, notes.pitches - notes.tuning])
    return [*(np.asarray(values, "<f4").tobytes() for values in frames), rows.astype("<f8").tobytes()]
