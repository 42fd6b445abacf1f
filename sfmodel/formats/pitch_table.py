"""Tables of frames or of notes, in seconds and Hz.

Each column is recognised by its name, or else by its numbers. Whatever could be read two ways is refused.
"""

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.audio.stream import MAX_SECONDS
from sfmodel.formats.arrays import Contour, NoteList, contour, frame_step, note_list
from sfmodel.formats.text_table import NOTE_NAME, Table, read_table
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike

_MILLISECONDS = r"(?<![a-z])(ms|msec)(?![a-z])|milli"
_SECONDS = r"(?<![a-z])(s|secs?|seconds)(?![a-z])"
_NOT_SECONDS = r"beat|tick|sample|quarter|frame(?!.?time)"


def _word(pattern: str) -> str:
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


_ROLES = {  # a name takes the first role that it fits
    "other": r"veloc|bend|index|unnamed|instrument|channel|track$|lyric|syllab",
    "confidence": r"conf|prob|periodic|salien|certain|clarity|harmonicity|strength|likelih|reliab|score|^p.?voic",
    "flag": r"voic|voisé|stimmhaft|sung|singing|activ|" + _word("vuv|uv|vad|v"),
    "duration": _word("dur|len") + r"|duration|length|dauer|durée",
    "offset": r"offset|" + _word("end|stop|off|ende|fin|endtime|tmax"),
    "onset": r"onset|start|begin|début|" + _word("on|tmin"),
    "pitch": r"hz|f0|freq|fréq|frec|pitch|midi|^f$|tonh",
    "time": r"time|zeit|temps|tiempo|sec|^t$|" + _word("m?s"),
    "note": _word("notes?|key|value"),
}
AGAINST = r"unvoic|aperiodic|uncertain|^uv$"
"""Names of flags and confidences in which 1 means unvoiced."""


@dataclass(frozen=True)
class Columns:
    """The index of each column. A list of notes has an `offset` or a `duration`, and `time` is then the onset."""

    time: int
    pitch: int
    offset: int | None = None
    duration: int | None = None
    flag: int | None = None
    confidence: int | None = None


def find_columns(table: Table) -> Columns:
    """The columns of a table that has at least two."""
    found: dict[str, int] = {}
    names = table.header[: table.width]
    for index in sorted(range(len(names)), key=lambda i: "hz" not in names[i]):
        for role, pattern in _ROLES.items():
            if re.search(pattern, names[index]):
                found.setdefault(role, index)
                break
    if "flag" in found and "pitch" not in found and "hz" in names[found["flag"]]:  # as in "voice (Hz)"
        found["pitch"] = found.pop("flag")
    time, pitch = found.get("onset", found.get("time")), found.get("pitch", found.get("note"))
    if "duration" in found and "offset" in found and time is None:  # music21's word for an onset
        time = found.pop("offset")
    extras = {role: found.get(role) for role in ("offset", "duration", "flag", "confidence")}
    if time is not None and pitch is not None:
        return Columns(time, pitch, **extras)
    named = {role: index for role, index in extras.items() if index}
    if not named:
        return _by_numbers(table)
    time = time or 0
    free = [index for index in range(table.width) if index != time and index not in named.values()]
    if not pitch:
        pitch = free[0] if free else 1
    return Columns(time, pitch, **named)


def _numbers(table: Table, index: int) -> np.ndarray | None:
    try:
        values = table.column(index, notes=index == 2)
    except InputError:
        return None
    return None if np.isnan(values).mean() > 0.9 else values


def _by_numbers(table: Table) -> Columns:
    """The columns of a table whose header does not name them. Time comes first."""
    times, second, third = table.column(0), np.nan_to_num(table.column(1)), _numbers(table, 2)
    frames, step = Columns(0, 1), frame_step(np.sort(times))
    if (times % 1 == 0).all() and (np.diff(times) == 0).any():  # numbers cut in two at their decimal commas
        return frames
    room = np.append(np.diff(times), np.inf) + 0.05  # a note ends by about the time that the next begins
    if third is not None and np.nanmedian(np.abs(third)) >= 20 and np.median(second - times) < 20:
        if (second >= times).all():
            if (second <= room).all() and (times > 0).any() and len(times) > 1:
                raise _ambiguous_column(
                    table, "second", "offsets or durations", "onset,offset,hz or onset,duration,hz"
                )
            return Columns(0, 2, offset=1)
        if ((second > 0) & (second <= 1.5 * room)).mean() > 0.9 and step >= 0.04:
            return Columns(0, 2, duration=1)
    candidates = {index: _numbers(table, index) for index in range(2, min(table.width, 5))}
    further = {index: values for index, values in candidates.items() if values is not None}
    flags = [index for index, values in further.items() if np.isin(np.nan_to_num(values), (0, 1)).all()]
    if third is not None and step >= 0.04 and (third > 0).all():
        if (third <= room).all():
            return replace(frames, duration=2)
        if ((third > times) & (third <= times + room)).all():
            return replace(frames, offset=2)
        if step > 0.101 and (2 not in flags or np.ptp(np.diff(times)) > 0.01):
            raise _ambiguous_column(
                table, "third", "durations of notes or confidences", "onset,hz,duration or time,hz,confidence"
            )
    if flags and (flags[0] == 2 or (further[flags[0]] > 0).any()):
        return replace(frames, flag=flags[0])
    if third is not None and 0 <= np.nanmin(third) <= np.nanmax(third) <= 1:
        return replace(frames, confidence=2)
    return frames


def _ambiguous_column(table: Table, which: str, meanings: str, headers: str) -> InputError:
    return InputError(f"The {which} column of {table.path} could be {meanings}: add the header {headers}.")


def read_pitch_table(table: Table, unit: str | None = None) -> Contour | NoteList:
    """The melody in a table. `unit`, "hz" or "midi", overrides what its header says of the pitches."""
    if table.width < 2:
        raise InputError(
            f"{table.path} has only one column: give a time in seconds and a pitch in Hz on each row."
        )
    columns = find_columns(table)
    times = _seconds(table, columns.time)
    wrong = ~(times >= 0)
    if wrong.any():
        raise table.error(wrong.argmax(), "the time is blank or negative: correct or remove that line.")
    end = columns.duration if columns.offset is None else columns.offset
    if end is None:
        return _frames(table, columns, times, unit)
    offsets = _seconds(table, end, table.name(columns.time)) + (times if columns.offset is None else 0)
    if np.nanmedian(offsets - times) > 30:
        raise InputError(
            f"{table.path} has notes that last minutes: give seconds, or name the columns onset_ms and so on."
        )
    sounding = _voicing(table, replace(columns, confidence=None), np.ones(len(times), bool))[0]
    hz = _hertz(table, columns.pitch, unit, notes=True) * sounding
    notes = note_list(table.path, times, offsets, hz_to_midi(np.maximum(hz, 1)))
    return notes._replace(numbers=_written_numbers(table, notes, times))


def _written_numbers(table: Table, notes: NoteList, onsets: np.ndarray) -> np.ndarray | None:
    """The column of MIDI numbers in one of our tables of notes, if each row has one and is one of the `notes`."""
    names = [table.name(column) for column in range(table.width)]
    if names[2:4] != ["midi", "f0_hz"] or not np.array_equal(notes.onsets, onsets):
        return None
    numbers = np.rint(table.column(2, notes=True))
    if not len(numbers) or not ((numbers > 0) & (numbers <= 127)).all():
        return None
    # A pitch that is far from its number, in the tuning of its neighbours, has been edited. The pitch then decides.
    in_tune = notes.pitches - median_filter(notes.pitches - numbers, 9, mode="mirror")
    return np.where(np.abs(in_tune - numbers) < 0.75, numbers, np.rint(in_tune))


def write_pitch_table(path: Path, style: str, times: np.ndarray, signed_f0: np.ndarray) -> None:
    """Write frames as our `"csv"`, as MIREX's `"txt"`, or for `"tony"`, which draws every row that it gets."""
    frames = list(zip(times, signed_f0, strict=True))
    if style == "csv":
        lines = ["time_s,f0_hz,voiced", *(f"{time:.6f},{abs(f0):.3f},{int(f0 > 0)}" for time, f0 in frames)]
    elif style == "txt":
        lines = [f"{time:.6f}\t{f0:.3f}" for time, f0 in frames]
    else:
        lines = [f"{time:.6f},{f0:.3f}" for time, f0 in frames if f0 > 0] or ["0.000000,0.000"]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")


def write_note_table(path: Path, *columns: np.ndarray) -> None:
    """Write five columns: onsets and offsets in seconds, MIDI numbers, Hz as sung, and velocities."""
    rows = [
        f"{onset:.3f},{offset:.3f},{number},{hz:.3f},{velocity}"
        for onset, offset, number, hz, velocity in zip(*columns, strict=True)
    ]
    if not rows:  # a table without a row of numbers could not be read back
        rows = ["0,0,0,0,0"]
    lines = ["onset_s,offset_s,midi,f0_hz,velocity", *rows]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="")


def read_contour(path: PathLike, unit: str | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times in seconds, pitches in Hz and voicing, from a table of frames."""
    found = read_pitch_table(read_table(path), unit)
    if isinstance(found, NoteList):
        raise InputError(f"{path} lists notes, not frames: open it with load_melody.")
    return found.times, found.f0, found.voiced


def _frames(table: Table, columns: Columns, times: np.ndarray, unit: str | None) -> Contour:
    wrong = np.diff(times) <= 0
    if wrong.any():
        raise table.error(
            wrong.argmax() + 1,
            "the times do not rise. Put time first, sort the rows and drop repeats; "
            "with decimal commas, separate the columns by semicolons.",
        )
    written_by_us = not table.header and all(
        re.fullmatch(r"\d+\.\d{6} -?\d+\.\d{3}", " ".join(row)) for row in table.rows
    )
    in_seconds = written_by_us or re.search(_SECONDS, table.name(columns.time))
    if (frame_step(times) >= 0.99 and not in_seconds) or times[-1] > MAX_SECONDS + 1:
        raise InputError(
            f"{table.path} has times {frame_step(times):g} apart, up to {times[-1]:g}, which look like "
            "milliseconds, samples or frame numbers: give seconds, or name the column time_ms or time_s."
        )
    if re.search("onset", table.name(columns.time)) and frame_step(times) >= 0.1:
        raise InputError(f"{table.path} lists notes with no end: add a column named offset or duration.")
    f0 = _hertz(table, columns.pitch, unit or ("hz" if written_by_us else None))
    voiced, confidence = _voicing(table, columns, f0 > 0)
    return contour(table.path, times, np.where(voiced, f0, -np.abs(f0)), confidence)


def _seconds(table: Table, column: int, otherwise: str = "") -> np.ndarray:
    """A column of times. If its name has no unit, that of the name `otherwise` counts."""
    name = table.name(column)
    name = name if re.search(f"{_SECONDS}|{_MILLISECONDS}", name) else f"{name} {otherwise}"
    if re.search(_NOT_SECONDS, name) and not re.search(f"{_SECONDS}|{_MILLISECONDS}", name):
        raise InputError(
            f"{table.path} counts time in {table.name(column)!r}: convert that column to seconds."
        )
    return table.column(column) / (1000 if re.search(_MILLISECONDS, name) else 1)


def _hertz(table: Table, column: int, unit: str | None, *, notes: bool = False) -> np.ndarray:
    """A column of pitches in Hz, which are 0 or negative where unvoiced. `notes` is whether the rows are notes."""
    f0 = np.nan_to_num(table.column(column, notes=True))
    name = unit or table.name(column)
    sung = f0[f0 > 0] if (f0 > 0).any() else np.array([200.0])
    low = "hz" not in name and sung.max() < 100 and np.median(sung) < 85
    named = any(NOTE_NAME.fullmatch(cell) for row in table.rows for cell in row[column : column + 1])
    whole = notes and "hz" not in name and "freq" not in name and sung.max() <= 108 and (sung % 1 == 0).all()
    if "midi" in name or named or whole:
        if np.abs(f0).max() > 127:
            raise InputError(
                f"{table.path} has MIDI numbers above 127: if they are Hz, name the column f0_hz."
            )
        return np.sign(f0) * midi_to_hz(np.abs(f0))
    if "khz" in name or "cent" in name or not 20 <= np.median(sung) <= (20_000 if "hz" in name else 4200):
        raise InputError(
            f"{table.path} has pitches around {np.median(sung):g} in column {column + 1}, which are not Hz: "
            "convert cents or kHz to Hz, and put the pitch in the second column or name its column f0_hz."
        )
    if low:
        raise InputError(
            f"{table.path} has pitches from {sung.min():g} to {sung.max():g}, which look like MIDI numbers, "
            "not Hz: put midi or hz in that column's header, or pass unit='midi' or unit='hz'."
        )
    return np.where(f0 > -20, np.maximum(f0, 0), f0)  # -1 marks a rest; it is no guess at a pitch


def _voicing(table: Table, columns: Columns, pitched: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Which rows are voiced, and the confidence of each. A flag overrules a confidence."""
    flag = None if columns.flag is None else _flags(table, columns.flag, pitched)
    confidence = None if columns.confidence is None else _probabilities(table, columns.confidence)
    if flag is not None:
        return pitched & flag, None if confidence is None else np.nan_to_num(confidence).clip(0, 1)
    if confidence is None or np.isnan(confidence).all():
        return pitched, None
    if np.nanmax(confidence) < 0.5 and pitched.any():
        # Melodia's salience is no probability: it is small, and above 0 in just the voiced frames.
        if (pitched == (confidence > 0)).all() and not pitched.all():
            return pitched, None
        warnings.warn(f"{table.path} has no confidence of 0.5 or more, so no frame is voiced.", stacklevel=2)
    return pitched & ~(confidence < 0.5), np.where(np.isnan(confidence), pitched, confidence).clip(0, 1)


def _flags(table: Table, column: int, pitched: np.ndarray) -> np.ndarray | None:
    """Whether a column of flags calls each row voiced, or `None` if the whole column is blank."""
    values = _probabilities(table, column)
    blank, voiced, unvoiced = np.isnan(values), values >= 0.5, values < 0.5
    if not (blank & pitched).any():
        return voiced
    if blank.all():
        warnings.warn(
            f"{table.path} has nothing in its column {table.name(column)!r}, which is ignored: "
            "fill it with 1 and 0, or remove it.",
            stacklevel=2,
        )
        return None
    if voiced.any() and not unvoiced.any():  # only the voiced rows are marked
        return voiced
    if voiced.any():
        warnings.warn(
            f"{table.path} has {np.sum(blank & pitched)} row(s) with a pitch but a blank {table.name(column)!r}, "
            f"from line {table.lines[np.argmax(blank & pitched)]}: they count as voiced.",
            stacklevel=2,
        )
    return ~unvoiced


def _probabilities(table: Table, column: int) -> np.ndarray:
    """A column of flags or confidences, from 0 for unvoiced to 1 for voiced."""
    values, name = table.column(column), table.name(column)
    if re.search("%|percent|pct", name) and not any("%" in cell for cell in table.rows[0]):
        values = values / 100
    wrong = values > 1.01
    if wrong.any():
        raise table.error(
            wrong.argmax(), f"{name!r} is not from 0 to 1: scale it, put % in its name, or remove the column."
        )
    return 1 - values if re.search(AGAINST, name) else values
