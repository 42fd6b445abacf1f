"""What each column of a melody table holds: by its name, or else by its numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sfmodel.formats.arrays import frame_step
from sfmodel.formats.text_table import Table
from sfmodel.runtime.errors import InputError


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
"""Names of flags and confidences that count the other way."""


@dataclass(frozen=True)
class Columns:
    """Indices. A list of notes has an `offset` or a `duration`, and `time` is then the onset."""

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
        if role := next((role for role, pattern in _ROLES.items() if re.search(pattern, names[index])), None):
            found.setdefault(role, index)
    if "hz" in (
        names[found["flag"]] if "flag" in found and "pitch" not in found else ""
    ):  # as in "voice (Hz)"
        found["pitch"] = found.pop("flag")
    time, pitch = found.get("onset", found.get("time")), found.get("pitch", found.get("note"))
    if "duration" in found and "offset" in found and time is None:  # music21's word for an onset
        time = found.pop("offset")
    extras = {role: found.get(role) for role in ("offset", "duration", "flag", "confidence")}
    if time is not None and pitch is not None:
        return Columns(time, pitch, **extras)
    if named := {role: index for role, index in extras.items() if index}:
        free = [index for index in range(table.width) if index not in named.values()]
        return Columns(
            time or 0, pitch or next((index for index in free if index != (time or 0)), 1), **named
        )
    return _by_numbers(table)


def _numbers(table: Table, index: int) -> np.ndarray | None:
    try:
        values = table.column(index, notes=index == 2)
    except InputError:
        return None
    return None if np.isnan(values).mean() > 0.9 else values


def _by_numbers(table: Table) -> Columns:
    times, second, third = table.column(0), np.nan_to_num(table.column(1)), _numbers(table, 2)
    frames, step = Columns(0, 1), frame_step(np.sort(times))
    if (times % 1 == 0).all() and (np.diff(times) == 0).any():  # numbers cut in two at their decimal commas
        return frames
    room = np.append(np.diff(times), np.inf) + 0.05  # a note ends by about the time that the next begins
    if third is not None and np.nanmedian(np.abs(third)) >= 20 and np.median(second - times) < 20:
        if (second >= times).all():
            if (second <= room).all() and (times > 0).any() and len(times) > 1:
                raise _two_ways(
                    table, "second", "offsets or durations", "onset,offset,hz or onset,duration,hz"
                )
            return Columns(0, 2, offset=1)
        if ((second > 0) & (second <= 1.5 * room)).mean() > 0.9 and step >= 0.04:
            return Columns(0, 2, duration=1)
    further = {i: values for i in range(2, min(table.width, 5)) if (values := _numbers(table, i)) is not None}
    flags = [index for index, values in further.items() if np.isin(np.nan_to_num(values), (0, 1)).all()]
    if third is not None and step >= 0.04 and (third > 0).all():
        if (third <= room).all():
            return replace(frames, duration=2)
        if ((third > times) & (third <= times + room)).all():
            return replace(frames, offset=2)
        if step > 0.101 and (2 not in flags or np.ptp(np.diff(times)) > 0.01):
            raise _two_ways(
                table, "third", "durations of notes or confidences", "onset,hz,duration or time,hz,confidence"
            )
    if flags and (flags[0] == 2 or (further[flags[0]] > 0).any()):
        return replace(frames, flag=flags[0])
    return (
        replace(frames, confidence=2)
        if third is not None and 0 <= np.nanmin(third) <= np.nanmax(third) <= 1
        else frames
    )


def _two_ways(table: Table, which: str, meanings: str, headers: str) -> InputError:
    return InputError(f"The {which} column of {table.path} could be {meanings}: add the header {headers}.")
