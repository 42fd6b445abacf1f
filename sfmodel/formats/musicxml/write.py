"""Writing bars of notation as MusicXML 3.1, which MuseScore 3 and all newer programs open.

Nothing is decided here: the values, ties, beams and accidentals come from `sfmodel.transcription`.
"""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from sfmodel.formats.arrays import KeySignature, TimeSignature

DIVISIONS = 48
"""Ticks in a quarter note."""
VALUES = {
    **{192: ("whole", 0), 96: ("half", 0), 48: ("quarter", 0), 24: ("eighth", 0)},
    **{12: ("16th", 0), 6: ("32nd", 0), 3: ("64th", 0)},
    **{288: ("whole", 1), 144: ("half", 1), 72: ("quarter", 1), 36: ("eighth", 1), 18: ("16th", 1)},
}
"""The name and the number of dots of each note value, by its ticks."""
_ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}
_CLEFS = {"treble": ("G", 2, 0), "tenor": ("G", 2, -1), "bass": ("F", 4, 0)}
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 3.1 Partwise//EN" '
    '"http://www.musicxml.org/dtds/partwise.dtd">\n'
)
START_FIELD = "start-seconds"
"""The name of the field that says when, in the recording, the score begins."""


class Pitch(NamedTuple):
    """A spelt pitch: its letter, its sharps (negative for flats), and the octave in which middle C is C4."""

    step: str
    alter: int
    octave: int


@dataclass
class Symbol:
    """A note, or a rest if it has no pitch. It lasts `ticks`, which in a triplet is two thirds of its value."""

    ticks: int
    pitch: Pitch | None = None
    in_triplet: bool = False
    accidental: bool = False
    ties: list[str] = field(default_factory=list)
    """Any of "stop" and "start"."""
    brackets: list[str] = field(default_factory=list)
    """Likewise, for the bracket of a triplet."""
    beams: list[str] = field(default_factory=list)
    """From the eighth's beam down: "begin", "continue", "end", "forward hook" or "backward hook"."""

    @property
    def value(self) -> int:
        """The ticks of the note value that is printed."""
        return self.ticks * 3 // 2 if self.in_triplet else self.ticks


@dataclass
class Bar:
    """One bar of all the staves. A staff without symbols rests for the whole bar."""

    ticks: int
    time: TimeSignature
    key: KeySignature
    staves: list[list[Symbol]]
    is_pickup: bool = False
    tempo_mark: int | None = None
    """The tempo that is printed, in beats a minute."""
    tempo: float | None = None
    """The tempo that is played from here on, in quarter notes a minute."""


def musicxml_text(bars: Sequence[Bar], clefs: Sequence[str], title: str, start: float = 0.0) -> str:
    """A score with a part for each of the `clefs`. Its first bar begins `start` seconds into the recording."""
    root = Element("score-partwise", version="3.1")
    if title:
        _add(_add(root, "work"), "work-title", title)
    identification = _add(root, "identification")
    encoding = _add(identification, "encoding")
    _add(encoding, "software", "sfmodel")
    for element in ("accidental", "beam"):
        _add(encoding, "supports", element=element, type="yes")
    if round(start, 3):
        _add(_add(identification, "miscellaneous"), "miscellaneous-field", f"{start:.3f}", name=START_FIELD)
    _add_part_list(root, len(clefs))
    long_rests = _long_rests(bars)
    for staff, clef in enumerate(clefs):
        part = _add(root, "part", id=f"P{staff + 1}")
        for index, bar in enumerate(bars):
            measure = _add(part, "measure", number=str(index if bars[0].is_pickup else index + 1))
            if bar.is_pickup:
                measure.set("implicit", "yes")
            _add_attributes(measure, bar, bars[index - 1] if index else None, clef)
            if staff == 0:
                _add_tempo(measure, bar)
            if (
                index in long_rests
            ):  # any earlier in the bar, and Verovio drops the tempo and repeats the clef
                _add(_add(_add(measure, "attributes"), "measure-style"), "multiple-rest", long_rests[index])
            for symbol in bar.staves[staff]:
                _add_symbol(measure, symbol)
            if not bar.staves[staff]:
                note = _add(measure, "note")
                _add(note, "rest", measure="yes")
                _add(note, "duration", bar.ticks)
                _add(note, "voice", 1)
            is_last = index == len(bars) - 1
            if is_last or bars[index + 1].key != bar.key:
                style = "light-heavy" if is_last else "light-light"
                _add(_add(measure, "barline", location="right"), "bar-style", style)
    ElementTree.indent(root, " ")
    return _HEAD + ElementTree.tostring(root, encoding="unicode") + "\n"


def compressed(musicxml: str) -> bytes:
    """The text as an .mxl archive. The same text gives the same bytes."""
    members = {
        "mimetype": "application/vnd.recordare.musicxml",
        "META-INF/container.xml": '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<container><rootfiles><rootfile full-path="score.xml"/></rootfiles></container>\n',
        "score.xml": musicxml,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            method = zipfile.ZIP_STORED if name == "mimetype" else zipfile.ZIP_DEFLATED
            archive.writestr(zipfile.ZipInfo(name), text, method)
    return buffer.getvalue()


def _add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    child = ElementTree.SubElement(parent, tag, attributes)
    if text is not None:
        child.text = str(text)
    return child


def _add_part_list(root: Element, count: int) -> None:
    part_list = _add(root, "part-list")
    if count > 1:
        _add(_add(part_list, "part-group", type="start"), "group-symbol", "bracket")
    for number in range(1, count + 1):
        part = _add(part_list, "score-part", id=f"P{number}")
        name = _add(part, "part-name", f"Voice {number}" if count > 1 else "Voice")
        if count == 1:
            name.set("print-object", "no")
        _add(_add(part, "score-instrument", id=f"I{number}"), "instrument-name", "Voice")
        instrument = _add(part, "midi-instrument", id=f"I{number}")
        _add(instrument, "midi-channel", number)
        _add(instrument, "midi-program", 54)
    if count > 1:
        _add(part_list, "part-group", type="stop")


def _long_rests(bars: Sequence[Bar]) -> dict[int, int]:
    """The length of each multi-bar rest, by its first bar. A new signature or tempo mark begins a new one."""
    lengths: dict[int, int] = {}
    first = None
    for index, bar in enumerate(bars):
        if any(bar.staves):
            first = None
        elif first is None or bar.tempo_mark or (bar.time, bar.key) != (bars[first].time, bars[first].key):
            first = index
        else:
            lengths[first] = index - first + 1
    return lengths


def _add_attributes(measure: Element, bar: Bar, before: Bar | None, clef: str) -> None:
    """What is new in this bar, in the order that the schema demands."""
    attributes = Element("attributes")
    if before is None:
        _add(attributes, "divisions", DIVISIONS)
    if before is None or bar.key != before.key:
        key = _add(attributes, "key")
        _add(key, "fifths", bar.key.fifths)
        _add(key, "mode", bar.key.mode)
    if before is None or bar.time != before.time:
        time = _add(attributes, "time")
        _add(time, "beats", bar.time.upper)
        _add(time, "beat-type", bar.time.lower)
    if before is None:
        sign, line, octaves = _CLEFS[clef]
        element = _add(attributes, "clef")
        _add(element, "sign", sign)
        _add(element, "line", line)
        if octaves:
            _add(element, "clef-octave-change", octaves)
    if len(attributes):
        measure.append(attributes)


def _add_tempo(measure: Element, bar: Bar) -> None:
    parent = measure
    if bar.tempo_mark:
        parent = _add(measure, "direction", placement="above")
        metronome = _add(_add(parent, "direction-type"), "metronome")
        name, dots = VALUES[round(DIVISIONS * bar.time.beat_quarters)]
        _add(metronome, "beat-unit", name)
        if dots:
            _add(metronome, "beat-unit-dot")
        _add(metronome, "per-minute", bar.tempo_mark)
    if bar.tempo:
        _add(parent, "sound", tempo=f"{bar.tempo:g}")


def _add_symbol(measure: Element, symbol: Symbol) -> None:
    note = _add(measure, "note")
    if symbol.pitch is None:
        _add(note, "rest")
    else:
        pitch = _add(note, "pitch")
        _add(pitch, "step", symbol.pitch.step)
        if symbol.pitch.alter:
            _add(pitch, "alter", symbol.pitch.alter)
        _add(pitch, "octave", symbol.pitch.octave)
    _add(note, "duration", symbol.ticks)
    for tie in symbol.ties:
        _add(note, "tie", type=tie)
    _add(note, "voice", 1)
    name, dots = VALUES[symbol.value]
    _add(note, "type", name)
    if dots:
        _add(note, "dot")
    if symbol.pitch and symbol.accidental:
        _add(note, "accidental", _ACCIDENTALS[symbol.pitch.alter])
    if symbol.in_triplet:
        modification = _add(note, "time-modification")
        _add(modification, "actual-notes", 3)
        _add(modification, "normal-notes", 2)
    for level, beam in enumerate(symbol.beams, 1):
        _add(note, "beam", beam, number=str(level))
    if symbol.ties or symbol.brackets:
        notations = _add(note, "notations")
        for tie in symbol.ties:
            _add(notations, "tied", type=tie)
        for bracket in symbol.brackets:
            _add(notations, "tuplet", type=bracket)
