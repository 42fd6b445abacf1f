"""A song's score under the settings that the user has given: its keys, its bar lines, its pages and its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sfmodel.audio.stream import Stream
from sfmodel.melody.contour import Melody
from sfmodel.polyphony.melodies import save_melodies
from sfmodel.runtime.errors import InputError, check_choice, check_number
from sfmodel.runtime.memory import Memory
from sfmodel.transcription.beats import track_beats
from sfmodel.transcription.key import Key
from sfmodel.transcription.score import Score, check_notation, notate
from sfmodel.transcription.spelling import key_of, key_signature

Settings = Mapping[str, Any]
"""Any of `title`, `key`, `metre`, `tempo` and `downbeat`. What is left out is found from the song."""

KEYS = (
    *(f"{tonic} major" for tonic in ("C", "D♭", "D", "E♭", "E", "F", "F♯", "G♭", "G", "A♭", "A", "B♭", "B")),
    *(f"{tonic} minor" for tonic in ("C", "C♯", "D", "D♯", "E♭", "E", "F", "F♯", "G", "G♯", "A", "B♭", "B")),
)
METRES = ("2/4", "3/4", "4/4", "5/4", "2/2", "6/8", "9/8", "12/8")
NEAR_TEMPO = 0.04  # tracked beats are used if their tempo is within this share of the one that the user gives


def check_score_settings(settings: Settings) -> None:
    """Refuse settings from which no score can be made."""
    if not isinstance(settings, dict):
        raise InputError(f"score={settings!r} cannot be used: give a dict.")
    for name in settings:
        check_choice("setting of the score", name, ("title", "key", "metre", "tempo", "downbeat"))
    check_notation(**{name: value for name, value in settings.items() if name != "tempo"})
    check_number("tempo", settings.get("tempo", 120), 30, 320)


class SongScore:
    """Makes the scores of one recording, whose beats it tracks once for each tempo and metre."""

    def __init__(self, stream: Stream, name: str) -> None:
        self._stream, self._beats, self._scores = stream, Memory(8), Memory(1)
        self.title = stream.tags.get("title") or name.rsplit(".", 1)[0].replace("_", " ")

    def beats(self, settings: Settings) -> Any:
        """The recording's beats. If it has none near a tempo that is given, that tempo itself, which is steady."""
        tempo, metre = settings.get("tempo"), settings.get("metre")
        beats = self._beats((tempo, metre), lambda: track_beats(self._stream, tempo=tempo, metre=metre))
        if tempo is not None and abs(getattr(beats, "tempo", beats) / tempo - 1) > NEAR_TEMPO:
            return tempo
        return beats

    def keywords(self, settings: Settings, tempo: float | None = None) -> dict[str, Any]:
        """The keywords of `Melody.save`. A `tempo` gives steady beats, whatever the settings say."""
        given = {name: settings.get(name) for name in ("key", "metre", "downbeat")}
        beats = self.beats(settings) if tempo is None else tempo
        return {"title": settings.get("title", self.title), "beats": beats, **given}

    def write(
        self, path: Path, melodies: Sequence[Melody], settings: Settings, tempo: float | None, bends: bool
    ) -> None:
        """Write a PDF, MusicXML or MIDI, with a staff or a track for each voice."""
        save_melodies(melodies, path, overwrite=True, bends=bends, **self.keywords(settings, tempo))

    def _score(self, melodies: Sequence[Melody], settings: Settings) -> Score:
        key = *melodies, *sorted(settings.items())
        return self._scores(key, lambda: notate([one.notes() for one in melodies], **self.keywords(settings)))

    def pages(self, melodies: Sequence[Melody], settings: Settings) -> list[str]:
        """The engraved pages, as SVG."""
        return self._score(melodies, settings).pages()

    def bars(self, melodies: Sequence[Melody], settings: Settings) -> dict[str, Any]:
        """The `metre`, `tempo` and first `downbeat` that the score has, and its `beats` with their bar numbers."""
        score = self._score(melodies, settings)
        return {name: getattr(score, name) for name in ("metre", "tempo", "downbeat", "beats")}


def keys_of(melodies: Sequence[Melody], settings: Settings) -> list[tuple[float, Key, str]]:
    """The seconds at which each key begins, the key, and its name. Of a duet, the voice with more notes decides."""
    if "key" in settings:
        return [(0.0, key_of(key_signature(settings["key"])), settings["key"])]
    notes = max((melody.notes() for melody in melodies), key=lambda notes: len(notes.onsets))
    return [(onset, key, _usual_name(key)) for onset, key in notes.keys]


def _usual_name(key: Key) -> str:
    """The name that goes with the key's signature: D♭ major, and not C♯ major."""
    return next(name for name in KEYS if key_signature(name) == key_signature(key))
