"""One song being corrected: its settings, its edits with their history, and the files that they give."""

import hashlib
import json
import re
import tempfile
import weakref
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from shutil import rmtree
from typing import Any

from sfmodel import __version__
from sfmodel.audio.stream import Stream
from sfmodel.audio.write import write_stems
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.edits import Edit, edited
from sfmodel.editor.song import WholeSong
from sfmodel.melody.contour import Melody, with_notes
from sfmodel.melody.settings import DEFAULT, MelodySettings
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.memory import Memory
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import separate_to_files
from sfmodel.transcription.beats import track_beats

_STEMS = ("voice.flac", "accompaniment.flac")
FILES = (
    "melody.mid",
    "melody.musicxml",
    "melody.notes.csv",
    "melody.csv",
    *_STEMS,
    "corrections.json",
    "settings.json",
)


class EditSession:
    """Corrections are kept in `folder`, if one is given, and found there again by the song's content."""

    def __init__(
        self, stream: Stream, name: str, folder: Path | None, progress: Progress | None = None
    ) -> None:
        self.stream, self.name, self.song = stream, name, WholeSong(stream)
        self.file = folder and _kept_as(stream, name, folder)
        kept = Corrections.load(self.file) if self.file and self.file.exists() else Corrections()
        self.edits, self.undone = list(kept.edits), list[Edit]()
        self._scratch, self._made = Path(tempfile.mkdtemp(prefix="sfmodel-")), dict[str, object]()
        weakref.finalize(self, rmtree, self._scratch, ignore_errors=True)
        self._track(kept.settings, progress)

    def _track(self, keywords: dict[str, Any], progress: Progress | None) -> None:
        settings = MelodySettings.of(**keywords)
        self.tracked, self._steps = self.song.track(settings, progress), Memory(8)
        self.keywords = {
            "method": DEFAULT,
            **keywords,
            "K": settings.K,
            "R": settings.R,
            "beta": settings.beta,
        }
        self._first = with_notes(self.tracked.melody, self.tracked.melody.notes())

    @property
    def melody(self) -> Melody:
        """The tracked melody after all the edits. The last few steps are remembered, so a new edit costs one."""
        done = next((n for n in range(len(self.edits), 0, -1) if tuple(self.edits[:n]) in self._steps), 0)
        melody = self._first
        for count in range(max(done, 1), len(self.edits) + 1):
            melody = self._steps(
                tuple(self.edits[:count]), partial(edited, melody, self.edits[count - 1], self.tracked)
            )
        return melody

    def change(self, keywords: dict[str, Any], progress: Progress | None = None) -> None:
        """Track again. The edits stay."""
        self._track(keywords, progress)
        self._keep()

    def edit(self, edit: Edit) -> None:
        """Add a correction."""
        self.edits, self.undone = [*self.edits, edit], []
        self._keep()

    def step(self, *, back: bool) -> None:
        """Undo, or redo."""
        source, target = (self.edits, self.undone) if back else (self.undone, self.edits)
        if source:
            target.append(source.pop())
            self._keep()

    def _keep(self) -> None:
        if self.file:
            try:
                Corrections(tuple(self.edits), self.keywords).save(self.file, overwrite=True)
            except InputError as error:
                raise InputError(
                    f"Your corrections are not being saved, so download them. {error}"
                ) from error

    @cached_property
    def beats(self) -> Any:
        """The song's beats, as `track_beats` finds them."""
        return track_beats(self.stream)

    def make(
        self, name: str, tempo: float | None = None, bends: bool = False, progress: Progress | None = None
    ) -> Path:
        """One of `FILES`, or `mix.flac`, as things now stand. Without a `tempo`, notes follow the song's beats."""
        check_choice("file", name, (*FILES, "mix.flac"))
        path, melody = self._scratch / name, self.melody
        if name == "mix.flac":
            if not path.exists():
                write_stems(
                    [path],
                    ([chunk.clip(-1, 1)] for chunk in self.stream.chunks()),
                    self.stream,
                    bits=16,
                    overwrite=True,
                )
        elif name in _STEMS:
            contour = melody.signed_f0.tobytes()
            if self._made.get("stems") != contour:
                paths = self._scratch / _STEMS[0], self._scratch / _STEMS[1]
                separate_to_files(
                    self.stream,
                    paths,
                    SeparationSettings.of(),
                    melody=melody,
                    overwrite=True,
                    progress=progress,
                )
                self._made["stems"] = contour
        elif name == "corrections.json":
            Corrections(tuple(self.edits), self.keywords).save(path, overwrite=True)
        elif name == "settings.json":
            path.write_text(json.dumps(self._settings(), indent=2), encoding="utf-8")
        else:
            beats = None if name.endswith(".csv") else self.beats if tempo is None else tempo
            melody.save(path, overwrite=True, beats=beats, bends=bends and name.endswith(".mid"))
        return path

    def _settings(self) -> dict[str, Any]:
        return {
            "format": 1,
            "sfmodel": __version__,
            "source": {"file": self.name, "duration": self.tracked.melody.times[-1]},
            "extract_melody": self.keywords,
            "melody_settings": asdict(self.tracked.settings),
            "separation_settings": asdict(SeparationSettings.of()),
            "corrections": len(self.edits),
        }


def _kept_as(stream: Stream, name: str, folder: Path) -> Path:
    """The file of a song's corrections: the one with the hash of its first minute, whatever it was called then."""
    digest, length = hashlib.sha256(f"{stream.duration:.0f}".encode()), 0
    for chunk in stream.chunks():
        digest.update(chunk.T.tobytes())
        length += chunk.shape[1]
        if length > 60 * stream.rate:
            break
    ending = f"{digest.hexdigest()[:10]}.corrections.json"
    stem = re.sub(r"[^\w -]+", "_", name.rsplit(".", 1)[0])[:50]
    return next(folder.glob(f"*{ending}"), folder / f"{stem}.{ending}")
