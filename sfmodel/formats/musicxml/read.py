"""Reading the notes of MusicXML at the pitches and times at which they would be sung.

Chord symbols, grace notes, cue notes and drums are no part of the tune, and are passed over.
"""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from sfmodel.formats.arrays import NoteList, choose, is_sung, note_list
from sfmodel.formats.musicxml.repeats import playing_order
from sfmodel.formats.musicxml.write import START_FIELD
from sfmodel.runtime.errors import InputError

ROOT = re.compile(r"<score-(partwise|timewise)[\s>]")
"""How a MusicXML document begins, after its prologue."""
_SEMITONES = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_QUARTERS = {"breve": 8, "whole": 4, "half": 2, "quarter": 1, "eighth": 0.5, "16th": 0.25, "32nd": 0.125}
# A note in the text of a tempo mark: in Unicode, in a SMuFL font, or as a letter of an older music font.
_NOTES_IN_TEXT = {
    **dict.fromkeys(("\U0001d15e", "\ueca3", "h", "half"), 2.0),
    **dict.fromkeys(("♩", "\U0001d15f", "\ueca5", "q", "quarter"), 1.0),
    **dict.fromkeys(("♪", "\U0001d160", "\ueca7", "e", "eighth"), 0.5),
}
_TEMPO_IN_TEXT = re.compile(
    rf"(?:(?<![a-z])({'|'.join(_NOTES_IN_TEXT)})\s*([.\uecb7]?)|m\.? ?m\.?)\s*[=≈](.*)"
)
_DEFAULT_TEMPO = 120.0  # quarter notes a minute
_MALE_PART = r"(t[eé]nor[es]?|baritone?|bass[eo]?s?)( (solo|[12i]+))?"
_HIGHEST_MALE_MEDIAN = 65  # F4: no tenor's part lies half above it


class _Note(NamedTuple):
    start: float
    """Quarter notes from the bar line."""
    length: float
    pitch: float
    staff: int
    is_tied_on: bool
    is_tied_back: bool
    may_be_octave_high: bool
    """Whether it stands in a plain treble clef, with no transposition."""


@dataclass
class _Bar:
    """One part's bar. Its places are in quarter notes from the bar line."""

    notes: list[_Note] = field(default_factory=list)
    tempos: dict[float, float] = field(default_factory=dict)
    filled: float = 0.0
    """How far its notes and rests reach, which is less than `nominal` in a pickup bar."""
    nominal: float = 4.0


def unpacked_score(name: object, data: bytes, largest: int) -> bytes | None:
    """The score in an .mxl archive, up to one byte past `largest`. `None` for another kind of zip archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [one for one in archive.namelist() if re.fullmatch(r"[^/]+\.(music)?xml", one, re.I)]
            if "META-INF/container.xml" in archive.namelist():
                with archive.open("META-INF/container.xml") as listing:
                    files = ElementTree.fromstring(listing.read(2**16)).iterfind(".//{*}rootfile")
                names = [file.attrib["full-path"] for file in files]
            if names and names[0].endswith(".mscx"):
                raise InputError(f"{name} is in MuseScore's own format: export it as MusicXML.")
            if not names or "[Content_Types].xml" in names:  # the latter marks a spreadsheet
                return None
            with archive.open(names[0]) as score:
                return score.read(largest + 1)
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, ElementTree.ParseError, LookupError, EOFError, OSError, RuntimeError, ValueError
    ) as error:  # fmt: skip
        raise InputError(
            f"{name} is a damaged archive, and not a text table or a score: export it again."
        ) from error


def read_musicxml(name: object, text: str, track: int | None) -> NoteList:
    """The notes of one staff, with its repeats played. Staves without notes do not count."""
    try:
        start = ROOT.search(text)
        root = ElementTree.fromstring(text[start.start() :] if start else "")  # no prologue, so no entities
        staves = list(_staves(root))
    except (ElementTree.ParseError, LookupError, ValueError, ArithmeticError) as error:
        raise InputError(f"{name} is damaged MusicXML: export it again, or as MIDI.") from error
    if not staves:
        return note_list(name, *np.zeros((3, 0)))
    parts = {number: (staff.title, staff) for number, staff in enumerate(staves, 1)}
    named = [number for number, (title, _) in parts.items() if is_sung(title)]
    with_lyrics = [number for number, (_, staff) in parts.items() if staff.has_lyrics]
    staff = choose(name, parts, track, named or with_lyrics)
    onsets, offsets, pitches, may_be_octave_high = staff.notes.T
    is_male = re.fullmatch(_MALE_PART, staff.title.lower())
    if is_male and may_be_octave_high.all() and np.median(pitches) > _HIGHEST_MALE_MEDIAN:
        warnings.warn(
            f"{name} has {staff.title!r} in the treble clef, too high for that voice: reading it an octave lower.",
            stacklevel=2,
        )
        pitches = pitches - 12
    return note_list(name, onsets, offsets, pitches)


class _Staff(NamedTuple):
    title: str
    has_lyrics: bool
    notes: np.ndarray
    """(count, 4): the onset and offset in seconds, the pitch, and `may_be_octave_high`."""


def _staves(root: Element) -> Iterator[_Staff]:
    measures = _measures(root)
    parts = {part: _bars(elements) for part, elements in measures.items()}
    order = playing_order(list(measures.values()))
    columns = [[bars[index] for bars in parts.values() if index < len(bars)] for index in order]
    lengths = [max(bar.filled for bar in column) or column[0].nominal for column in columns]
    lines = np.append(0.0, np.cumsum(lengths))
    quarters, seconds = _clock(order, columns, lines)
    seconds += float(root.findtext(f".//miscellaneous-field[@name='{START_FIELD}']") or 0)

    titles = {part.get("id"): part.findtext("part-name") or "" for part in root.iter("score-part")}
    for part, bars in parts.items():
        played = [(line, bars[index]) for index, line in zip(order, lines, strict=False) if index < len(bars)]
        notes = [note._replace(start=line + note.start) for line, bar in played for note in bar.notes]
        sung = {
            int(note.findtext("staff") or 1) for bar in measures[part] for note in bar.iterfind("note[lyric]")
        }
        for staff in sorted({note.staff for note in notes}):
            rows = _tied([note for note in notes if note.staff == staff])
            rows[:, :2] = np.interp(rows[:, :2], quarters, seconds).clip(0)
            yield _Staff(" ".join(titles.get(part, "").split()) or part, staff in sung, rows)


def _measures(root: Element) -> dict[str, list[Element]]:
    """For each part's identifier, the elements that hold its bars."""
    if root.tag == "score-partwise":
        return {part.get("id", ""): part.findall("measure") for part in root.iterfind("part")}
    measures: dict[str, list[Element]] = {}
    for part in root.iterfind("measure/part"):
        measures.setdefault(part.get("id", ""), []).append(part)
    return measures


def _bars(measures: Sequence[Element]) -> list[_Bar]:
    bars = []
    divisions, nominal, is_treble = 1.0, 4.0, False
    transpositions: dict[int | None, float] = {}  # by staff, or under `None` for all staves
    for measure in measures:
        bar = _Bar()
        now = chord_start = 0.0
        for element in measure:
            length = float(element.findtext("duration") or 0) / divisions
            if not 0 <= length < 1e6:
                raise ValueError("A duration is negative or endless")
            if element.tag == "attributes":
                divisions = float(element.findtext("divisions") or divisions)
                nominal = _nominal_length(element) or nominal
                transpositions |= _transpositions(element)
                for clef in element.iterfind("clef"):
                    is_treble = clef.findtext("sign") == "G" and not int(
                        clef.findtext("clef-octave-change") or 0
                    )
            elif element.tag == "backup":
                now = max(now - length, 0.0)
            elif element.tag == "forward":
                now += length
            elif element.tag in ("direction", "sound") and (tempo := _tempo(element)):
                bar.tempos[now] = tempo
            elif element.tag == "note" and element.find("grace") is None:
                if element.find("chord") is None:
                    chord_start, now = now, now + length
                if element.find("pitch") is not None and element.find("cue") is None:
                    bar.notes.append(_note(element, chord_start, length, transpositions, is_treble))
            bar.filled = max(bar.filled, now)
        bar.nominal = nominal
        bars.append(bar)
    return bars


def _nominal_length(attributes: Element) -> float:
    """The quarter notes in a bar of a time signature such as 3+2/8, or 0 if there is none."""
    time = attributes.find("time")
    if time is None:
        return 0.0
    pairs = zip(time.iterfind("beats"), time.iterfind("beat-type"), strict=False)
    return sum(4 * sum(_numbers(upper.text)) / float(lower.text or 4) for upper, lower in pairs)


def _transpositions(attributes: Element) -> dict[int | None, float]:
    """The semitones from written to sounding pitch. The 8 under a clef is not among them: pitches include it."""
    return {
        int(one.get("number", 0)) or None: float(one.findtext("chromatic") or 0)
        + 12 * int(one.findtext("octave-change") or 0)
        for one in attributes.iterfind("transpose")
    }


def _note(
    element: Element, start: float, length: float, transpositions: dict[int | None, float], is_treble: bool
) -> _Note:
    staff = int(element.findtext("staff") or 1)
    step, octave = element.findtext("pitch/step", "").strip(), int(element.findtext("pitch/octave", ""))
    written = 12 * (octave + 1) + _SEMITONES[step] + float(element.findtext("pitch/alter") or 0)
    shift = transpositions.get(staff, transpositions.get(None, 0.0))
    ties = {tie.get("type") for tie in (*element.iterfind("tie"), *element.iterfind("notations/tied"))}
    return _Note(
        start, length, written + shift, staff, "start" in ties, "stop" in ties, is_treble and not shift
    )


def _numbers(text: str | None) -> list[float]:
    return [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d+)?", text or "")]


def _tempo(direction: Element) -> float:
    """Quarter notes a minute, or 0: as played, else as printed. "c. 60" is 60, and "60-72" is 66."""

    def middle(text: str | None) -> float:
        numbers = _numbers(text)[:2]
        return sum(numbers) / max(len(numbers), 1)

    for sound in direction.iter("sound"):
        if middle(sound.get("tempo")):
            return middle(sound.get("tempo"))
    for mark in direction.iter("metronome"):
        dots = len(mark.findall("beat-unit-dot"))
        unit = _QUARTERS.get(mark.findtext("beat-unit", "").strip(), 1)
        return middle(mark.findtext("per-minute")) * unit * (2 - 0.5**dots)
    text = "".join(words.text or "" for words in direction.iter("words")).lower()
    match = _TEMPO_IN_TEXT.search(text)
    if not match:
        return 0.0
    return middle(match[3]) * _NOTES_IN_TEXT.get(match[1], 1) * (1.5 if match[2] else 1)


def _clock(
    order: Sequence[int], columns: Sequence[Sequence[_Bar]], lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Places in quarter notes, and their seconds. A bar that is played again has the tempo that it had before."""
    tempos, tempo = {0.0: _DEFAULT_TEMPO}, _DEFAULT_TEMPO
    at_first_pass: dict[int, float] = {}
    for index, column, line in zip(order, columns, lines, strict=False):
        tempos[line] = tempo = at_first_pass.setdefault(index, tempo)
        marks = {place: mark for bar in reversed(column) for place, mark in bar.tempos.items()}
        for place, tempo in sorted(marks.items()):
            tempos[line + place] = tempo
    places, rates = np.array(sorted(tempos.items())).T
    places = np.append(places, lines[-1] + 1)
    return places, np.append(0.0, np.cumsum(np.diff(places) * 60 / rates))


def _tied(notes: Sequence[_Note]) -> np.ndarray:
    """The rows of `_Staff.notes`, in quarter notes, with tied notes joined."""
    rows: list[list[float]] = []
    latest: dict[
        float, tuple[list[float], bool]
    ] = {}  # for each pitch, its last row and whether that is tied on
    for note in sorted(notes):
        row, is_tied_on = latest.get(note.pitch, ([], False))
        if row and (is_tied_on or note.is_tied_back) and abs(row[1] - note.start) < 0.01:
            row[1] = note.start + note.length
        else:
            row = [note.start, note.start + note.length, note.pitch, note.may_be_octave_high]
            rows.append(row)
        latest[note.pitch] = row, note.is_tied_on
    return np.array(rows, float)
