"""One song being corrected: its settings, its edits with their history, and the files that they give."""

import json
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from shutil import rmtree
from typing import Any

import numpy as np

from sfmodel import __version__
from sfmodel.audio.stream import Stream
from sfmodel.audio.write import Coding, write_stems
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.edits import Edit, edited_voices, marked_unsung
from sfmodel.editor.score import SongScore
from sfmodel.editor.song import Tracked, WholeSong
from sfmodel.editor.stems import Guide, SongStems
from sfmodel.editor.store import CorrectionStore, identity_of
from sfmodel.melody.contour import Melody, with_notes
from sfmodel.melody.settings import DEFAULT, MelodySettings
from sfmodel.polyphony.parts import voices_settings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import write_text
from sfmodel.separation.settings import SeparationSettings

_STEM_ENDINGS = (".wav", ".mp3", ".flac")
_SCORES = ("score.pdf", "melody.mid", "melody.musicxml")
_TABLES = ("melody.notes.csv", "melody.csv")
_RECORDS = ("corrections.json", "settings.json")
FILES = (
    *_SCORES,
    *_TABLES,
    *(stem + ending for stem in ("voice", "accompaniment") for ending in _STEM_ENDINGS),
    *_RECORDS,
)
"""The files of a song with one voice. A duet has stems and tables for `voice1` and for `voice2`."""

_RECENT_STEPS = 12  # the melodies after this many of the last edits are kept, so that an undo costs nothing
_CHECKPOINT = 50  # and so are those after each multiple of this


class Analysis:
    """A song's tracked voices under one choice of settings, and what edits make of them."""

    def __init__(self, song: WholeSong, corrections: Corrections, progress: Progress | None) -> None:
        self.settings, self.voices = corrections.settings, corrections.voices
        share = 1.0 if self.voices == 1 else 0.25
        self.tracked = song.track(MelodySettings.of(**self.settings), part_of(progress, 0, share))
        found = [self.tracked.melody]
        if self.voices == 2:
            found = song.duet(self.tracked, part_of(progress, share, 1))
        self._edits: Sequence[Edit] = ()
        self._steps = {0: [with_notes(melody, melody.notes()) for melody in found]}  # by the number of edits

    def suits(self, corrections: Corrections) -> bool:
        """Whether this is the analysis that the corrections ask for."""
        same_settings = MelodySettings.of(**corrections.settings) == self.tracked.settings
        return same_settings and corrections.voices == self.voices

    def after(self, edits: Sequence[Edit]) -> list[Melody]:
        """The voices after these edits. Only those that differ from the last call's are worked out."""
        pairs = enumerate(zip(edits, self._edits, strict=False))
        differing = (index for index, (new, old) in pairs if new != old or new.recut != old.recut)
        shared = next(differing, min(len(edits), len(self._edits)))
        self._steps = {count: melodies for count, melodies in self._steps.items() if count <= shared}
        self._edits = edits
        for count in range(max(self._steps), len(edits)):
            self._steps[count + 1] = edited_voices(
                self._steps[count], edits[count], self.tracked, edits[:count]
            )
            if (count - _RECENT_STEPS) % _CHECKPOINT:
                self._steps.pop(count - _RECENT_STEPS, None)
        return self._steps[len(edits)]


class EditSession:
    """Corrections are kept in `folder`, if one is given, and found there again by the song's content.

    Other sessions may have the same song open. One thread may edit while another tracks, separates or makes a file.
    """

    def __init__(
        self, stream: Stream, name: str, folder: Path | None, progress: Progress | None = None
    ) -> None:
        self.stream, self.name, self.song = stream, name, WholeSong(stream)
        self.identity = identity_of(stream)
        self._store = CorrectionStore(folder, name, self.identity)
        self.analysis = Analysis(self.song, self.corrections, progress)
        self.scratch = Path(tempfile.mkdtemp(prefix="sfmodel-"))
        weakref.finalize(self, rmtree, self.scratch, ignore_errors=True)
        self.stems = SongStems(stream, self.scratch)
        self.score = SongScore(stream, name)
        # Undo takes back this session's own edits and those that it found, but not those that another makes meanwhile.
        self._undoable, self.undone = list(self.corrections.edits), list[Edit]()
        self._lock = threading.RLock()

    @property
    def corrections(self) -> Corrections:
        """The edits and settings as they now stand."""
        return self._store.current

    @property
    def edits(self) -> list[Edit]:
        """The edits, in the order in which they were made."""
        return list(self.corrections.edits)

    @property
    def file(self) -> Path | None:
        """Where the corrections are kept."""
        return self._store.file

    @property
    def has_unsaved(self) -> bool:
        """Whether some corrections could not be saved."""
        return self._store.has_unsaved

    @property
    def tracked(self) -> Tracked:
        """The song as one voice, before any edit."""
        return self.analysis.tracked

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `extract_melody` that are in force, with the values of the editor's sliders."""
        return _spelt_out(self.analysis.settings)

    @property
    def melodies(self) -> list[Melody]:
        """The one tracked melody, or the two of a duet, after all the edits."""
        with self._lock:
            return self.analysis.after(self.corrections.edits)

    @property
    def melody(self) -> Melody:
        """The first of `melodies`."""
        return self.melodies[0]

    @property
    def guide(self) -> Guide:
        """What the stems should now follow."""
        with self._lock:
            melodies = self.melodies
            return Guide(melodies, marked_unsung(melodies, self.corrections.edits))

    @property
    def beats(self) -> Any:
        """The song's beats, as `track_beats` finds them."""
        return self.score.beats({})

    # Changes

    def synchronise(self) -> None:
        """Take in what another session has saved. If it changed the settings, `follow` is due."""
        with self._lock:
            self._store.synchronise()

    def follow(self, progress: Progress | None = None) -> None:
        """Track again, if the stored settings are no longer those in force."""
        if not self.analysis.suits(self.corrections):
            self.analysis = Analysis(self.song, self.corrections, progress)

    def change(self, keywords: dict[str, Any], progress: Progress | None = None) -> None:
        """Track again with these keywords of `extract_melody`. The edits stay."""
        self._track_again(progress, settings=_spelt_out(keywords))

    def set_voices(self, voices: int, progress: Progress | None = None) -> None:
        """Track the song as one voice or as two. Each case keeps its own edits."""
        self._track_again(progress, voices=voices)

    def _track_again(self, progress: Progress | None, **changes: Any) -> None:
        analysis = Analysis(self.song, replace(self.corrections, **changes), progress)
        with self._lock:  # nothing has changed so far, in case the tracking failed or was cancelled
            self.analysis = analysis
            self._store.change(lambda stored: replace(stored, **changes))

    def set_score(self, **changes: Any) -> None:
        """Set the score's title, key, metre, tempo or first downbeat. `None` leaves one to be found again."""

        def change(stored: Corrections) -> Corrections:
            given = {name: value for name, value in (stored.score | changes).items() if value is not None}
            return replace(stored, score=given)

        with self._lock:
            self._store.change(change)

    def edit(self, edit: Edit) -> None:
        """Add a correction."""
        with self._lock:
            self.analysis.after((*self.corrections.edits, edit))  # an edit that fails is never saved
            self.undone = []
            self._add(edit)

    def _add(self, edit: Edit) -> None:
        keywords = self.keywords
        self._undoable.append(edit)
        self._store.change(
            lambda stored: replace(stored, edits=(*stored.edits, edit), settings=stored.settings or keywords)
        )

    def is_shown(self, edit: Edit) -> bool:
        """Whether an edit belongs to the number of voices that is in force."""
        return (edit.voice > 0) == (self.analysis.voices == 2)

    def next_step(self, *, back: bool) -> Edit | None:
        """The edit that `step` would undo or redo."""
        present = set(self.corrections.edits)
        candidates = [edit for edit in self._undoable if edit in present] if back else self.undone
        return next(filter(self.is_shown, reversed(candidates)), None)

    def step(self, *, back: bool) -> None:
        """Undo, or redo."""
        with self._lock:
            edit = self.next_step(back=back)
            if edit is None:
                return
            if back:
                self._undoable = list(_without_last(self._undoable, edit))
                self.undone.append(edit)
                self._store.change(lambda stored: replace(stored, edits=_without_last(stored.edits, edit)))
            else:
                self.undone = list(_without_last(self.undone, edit))
                self._add(edit)

    # Files

    @property
    def stem_names(self) -> list[str]:
        """The names of the stems, in their order."""
        return [*(["voice"] if self.analysis.voices == 1 else ["voice1", "voice2"]), "accompaniment"]

    @property
    def tables_and_records(self) -> list[str]:
        """The files that are neither scores nor sound."""
        owners = ["melody"] if self.analysis.voices == 1 else ["voice1", "voice2"]
        return [*(table.replace("melody", owner) for owner in owners for table in _TABLES), *_RECORDS]

    def make(
        self, name: str, tempo: float | None = None, bends: bool = False, progress: Progress | None = None
    ) -> Path:
        """One of `FILES`, or `mix.flac`, as things now stand. A `tempo` gives a score steady beats."""
        stems = [stem + ending for stem in self.stem_names for ending in _STEM_ENDINGS]
        check_choice("file", name, (*_SCORES, *stems, *self.tables_and_records, "mix.flac"))
        path = self.scratch / name
        if name == "mix.flac":
            pieces = ([chunk.clip(-1, 1)] for chunk in self.stream.chunks())
            write_stems([path], pieces, self.stream, bits=16, overwrite=True)
        elif name in stems:
            self._write_stem(path, progress)
        elif name in _SCORES:
            self.score.write(
                path, self.melodies, self.corrections.score, tempo, bends and name.endswith(".mid")
            )
        elif name == "corrections.json":
            replace(self.corrections, settings=self.keywords).save(path, overwrite=True)
        elif name == "settings.json":
            write_text(path, json.dumps(self._settings(), indent=2))
        else:
            self.melodies[1 if name.startswith("voice2") else 0].save(path, overwrite=True)
        return path

    def _write_stem(self, path: Path, progress: Progress | None) -> None:
        try:
            Coding.of(path.suffix, None, self.stream)
        except InputError as error:
            if path.suffix != ".mp3":
                raise
            raise InputError(f"{str(error).partition(':')[0]}: choose WAV for this song.") from error
        guide = self.guide
        share = 0.8 if self.stems.outdated(guide) else 0.0
        self.stems.update(guide, part_of(progress, 0, share))
        paths = [path if stem == path.stem else None for stem in self.stem_names]
        pieces = self.stems.pieces(guide, part_of(progress, share, 1))
        write_stems(paths, pieces, self.stream, bits=None, overwrite=True)

    def _settings(self) -> dict[str, Any]:
        separation = SeparationSettings.of(gate=False) if self.analysis.voices == 1 else voices_settings()
        return {
            "format": 1,
            "sfmodel": __version__,
            "source": {"file": self.name, "duration": float(np.max(self.tracked.melody.times))},
            "extract_melody": self.keywords,
            "melody_settings": asdict(self.tracked.settings),
            "separation_settings": asdict(separation),
            "voices": self.analysis.voices,
            "score": self.corrections.score,
            "corrections": len(self.edits),
        }


def _spelt_out(keywords: dict[str, Any]) -> dict[str, Any]:
    settings = MelodySettings.of(**keywords)
    return {"method": DEFAULT, **keywords, "K": settings.K, "R": settings.R, "beta": settings.beta}


def _without_last(edits: Sequence[Edit], edit: Edit) -> tuple[Edit, ...]:
    """The edits without the last one that equals `edit`."""
    places = [index for index, other in enumerate(edits) if other == edit]
    return (*edits[: places[-1]], *edits[places[-1] + 1 :]) if places else tuple(edits)
