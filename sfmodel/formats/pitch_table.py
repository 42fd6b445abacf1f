"""What the columns of a pitch annotation mean. Whatever could be read two ways is refused."""

import re

import numpy as np

from sfmodel.audio.pitch import midi_to_hz
from sfmodel.audio.stream import MAX_SECONDS
from sfmodel.formats.text_table import Table, read_table
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike

GAP = 1.75
"""Rows more than this many usual steps apart have unvoiced frames left out between them."""

_TIME = r"time|zeit|temps|tiempo|sec|^t$|(?<![a-z])m?s(?![a-z])"
_PITCH = r"hz|f0|freq|fréq|frec|pitch|midi|^f$"


def frame_step(times: np.ndarray) -> float:
    """The usual time from one frame to the next; 10 ms if there is only one."""
    return float(np.quantile(np.diff(times), 0.5, method="lower")) if len(times) > 1 else 0.01


def read_contour(path: PathLike, unit: str | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times in seconds, pitches in Hz and voicing, with left-out frames put back as unvoiced."""
    if unit is not None:
        check_choice("unit", unit, ("hz", "midi"))
    table = read_table(path)
    if table.width < 2:
        raise InputError(
            f"{table.path} has only one column: give a time in seconds and a pitch in Hz on each row."
        )
    time_at, pitch_at = _find(table, _TIME, unless=_PITCH), _find(table, "hz") or _find(table, _PITCH)
    named = time_at is not None and pitch_at is not None
    time_column, pitch_column = (time_at or 0, pitch_at or 0) if named else (0, 1)
    names = [*table.header, "", ""]
    times = _seconds(table, time_column, names[time_column])
    f0 = _hertz(table, pitch_column, unit or names[pitch_column])
    _refuse_notes(table, times)

    voiced = f0 > 0
    if named and (flags := _find(table, "^(is.?)?voic(ed|ing)(.?flag)?$")) is not None:
        voiced &= table.column(flags) >= 0.5
    elif named and voiced.all() and (confidence := _find(table, "^confidence$")) is not None:
        voiced &= ~(table.column(confidence) < 0.5)  # CREPE gives a pitch in every frame, sung or not
    return _fill_gaps(times, np.abs(f0), voiced)


def _find(table: Table, pattern: str, unless: str = "(?!)") -> int | None:
    names = table.header[: table.width]
    return next(
        (i for i, name in enumerate(names) if re.search(pattern, name) and not re.search(unless, name)), None
    )


def _seconds(table: Table, column: int, name: str) -> np.ndarray:
    times = table.column(column)
    if re.search(r"(?<![a-z])(ms|msec)(?![a-z])|milli", name):
        times = times / 1000
    if (wrong := ~(times >= 0)).any():
        raise table.error(wrong.argmax(), "the time is blank or negative: correct or remove that line.")
    if (wrong := np.diff(times) <= 0).any():
        raise table.error(
            wrong.argmax() + 1,
            "the times do not rise. Put time first, sort the rows and drop repeats; "
            "with decimal commas, separate the columns by semicolons.",
        )
    in_seconds = re.search(r"(?<![a-z])(s|secs?|seconds)(?![a-z])", name)
    if (frame_step(times) >= 0.99 and not in_seconds) or times[-1] > MAX_SECONDS:
        raise InputError(
            f"{table.path} has times {frame_step(times):g} apart, up to {times[-1]:g}, which look like "
            "milliseconds, samples or frame numbers: give seconds, or name the column time_ms or time_s."
        )
    return times


def _hertz(table: Table, column: int, name: str) -> np.ndarray:
    f0 = np.nan_to_num(table.column(column))
    pitched = np.abs(f0[f0 != 0])
    if "midi" in name:
        if pitched.max(initial=0) > 127:
            raise InputError(
                f"{table.path} has MIDI numbers above 127: if they are Hz, name the column f0_hz."
            )
        return np.sign(f0) * midi_to_hz(np.abs(f0))
    sung = f0[f0 > 0] if (f0 > 0).any() else np.array([200.0])
    if "khz" in name or "cent" in name or not 20 <= np.median(sung) <= 4200:
        raise InputError(
            f"{table.path} has pitches around {np.median(sung):g} in column {column + 1}, which are not Hz: "
            "convert cents or kHz to Hz, and put the pitch in the second column or name its column f0_hz."
        )
    if "hz" not in name and sung.max() < 100 and np.median(sung) < 85:
        raise InputError(
            f"{table.path} has pitches from {sung.min():g} to {sung.max():g}, which look like MIDI numbers, "
            "not Hz: add the header time,midi or time,hz, or pass unit='midi' or unit='hz'."
        )
    return np.where(f0 > -20, np.maximum(f0, 0), f0)  # -1 marks a rest; it is no guess at a pitch


def _refuse_notes(table: Table, times: np.ndarray) -> None:
    """Tony's and vocadito's note lists (onset, Hz, duration) would read as a few stray frames."""
    if _find(table, "duration|offset") is None:
        if table.header or table.width < 3 or frame_step(times) < 0.1:
            return
        try:
            ends = times + table.column(2)
        except InputError:
            return
        if not ((ends > times).all() and (ends[:-1] <= times[1:] + 0.02).all()):
            return
    raise InputError(f"{table.path} seems to list notes with durations: export the pitch track instead.")


def _fill_gaps(
    times: np.ndarray, f0: np.ndarray, voiced: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step = max(frame_step(times), 1e-3)
    spans = np.diff(times) / step
    rows = np.concatenate([[0], np.cumsum(np.where(spans > GAP, np.rint(spans), 1))]).astype(int)
    all_f0, all_voiced = np.zeros(rows[-1] + 1), np.zeros(rows[-1] + 1, bool)
    all_f0[rows], all_voiced[rows] = f0, voiced
    return np.interp(np.arange(rows[-1] + 1), rows, times), all_f0, all_voiced
