"""MusicXML, through music21."""

import itertools
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.formats.arrays import Metre, NoteList, Part
from sfmodel.formats.midi import read_midi
from sfmodel.runtime.errors import InputError


def _music21() -> Any:
    try:
        import music21
    except ImportError as error:
        raise InputError('MusicXML needs music21: run pip install ".[score]" in the checkout.') from error
    return music21


def write_musicxml(
    path: Path, onsets: np.ndarray, offsets: np.ndarray, numbers: np.ndarray, metre: Metre
) -> None:
    """One staff, to the nearest sixteenth, in the key that fits best. Each bar sounds at its own tempo, unprinted."""
    write_score(path, [Part(onsets, offsets, numbers, np.full(len(numbers), 90))], metre)


def write_score(path: Path, parts: Sequence[Part], metre: Metre) -> None:
    """`write_musicxml` with a staff for each part. They share one key, and end together."""
    m21 = _music21()
    staves = [_staff(part, metre) for part in parts]
    notes = [note for staff in staves for note in staff.notes]
    key = m21.stream.Score(staves).analyze("key") if notes else None
    spelling = {pitch.pitchClass: pitch.name for pitch in key.pitches} if key else {}
    for note in notes:
        if spelling.get(note.pitch.pitchClass, note.pitch.name) != note.pitch.name:
            note.pitch = note.pitch.getEnharmonic()
    end = max(staff.highestTime for staff in staves) or metre.pickup or 4
    bars = sorted({0, *range(metre.pickup, len(metre.times), 4)})
    for number, staff in enumerate(staves, 1):
        if len(staves) > 1:
            staff.partName = f"Voice {number}"
        if key:
            staff.insert(0, deepcopy(key))
        if staff.highestTime < end:
            staff.insert(staff.highestTime, m21.note.Rest(quarterLength=end - staff.highestTime))
        for first, last in itertools.pairwise(bars):
            if first < end and number == 1:
                tempo = 60 * (last - first) / float(metre.times[last] - metre.times[first])
                staff.insert(first, m21.tempo.MetronomeMark(numberSounding=tempo))
            if first < end and first in (0, metre.pickup):
                staff.insert(first, m21.meter.TimeSignature(f"{last - first}/4"))
    usual_tempo = 60 / np.median(np.diff(metre.times))
    staves[0].insert(0, m21.expressions.TextExpression(f"about {usual_tempo:.0f} beats a minute"))
    score = m21.stream.Score([m21.metadata.Metadata(title="Melody", composer=" "), *staves])
    path.write_bytes(m21.musicxml.m21ToXml.GeneralObjectExporter(score).parse())


def _staff(part: Part, metre: Metre) -> Any:
    """A music21 part with the notes, rounded to sixteenths."""
    m21 = _music21()
    starts, stops = (np.rint(4 * metre.beats(seconds)) / 4 for seconds in (part.onsets, part.offsets))
    for index in range(1, len(starts)):  # two notes may round to one place
        starts[index] = max(starts[index], starts[index - 1] + 0.25)
    following = np.append(starts[1:], np.inf)
    # A gap of up to a sixteenth is usually a consonant, so it is not written as a rest.
    stops = np.where(following - stops <= 0.25, following, np.maximum(stops, starts + 0.25))
    staff = m21.stream.Part([m21.instrument.Vocalist()])
    for start, stop, number in zip(starts.tolist(), stops.tolist(), part.numbers.tolist(), strict=False):
        staff.insert(start, m21.note.Note(number, quarterLength=stop - start))
    return staff


def read_musicxml(name: object, text: str, track: int | None) -> NoteList:
    """The notes of one part, at the times at which they would be played."""
    m21 = _music21()
    try:
        score = m21.converter.parseData(text[text.index("<score-partwise") :], format="musicxml")
        played = m21.midi.translate.streamToMidiFile(score).writestr()
    except Exception as error:  # music21 and its parsers raise many kinds
        raise InputError(f"{name} is damaged MusicXML: export it again, or as MIDI.") from error
    return read_midi(name, played, track)
