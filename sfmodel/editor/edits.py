"""The edits of a melody. Each names times and pitches, and never frames, so that it still applies after a new fit."""

from dataclasses import dataclass, replace

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.audio.stream import MAX_SECONDS
from sfmodel.editor.song import Tracked
from sfmodel.melody.contour import Melody, with_notes
from sfmodel.melody.salience import refined_pitch
from sfmodel.melody.viterbi import viterbi
from sfmodel.runtime.errors import InputError, check_choice, check_number
from sfmodel.transcription.notes import Notes

KINDS = ("sung", "unsung", "octave", "draw", "split", "join", "move")
LEEWAY = 2.0  # semitones: how far from a drawn stroke the path may lie
_BRIEFEST = 0.02  # seconds: no edit leaves a shorter note


@dataclass(frozen=True)
class Edit:
    """One correction of a passage.

    Parameters
    ----------
    kind : str
        - `"sung"` and `"unsung"` mark the passage.
        - `"octave"` moves it by whole octaves, until its median is nearest to the one pitch in `values`.
        - `"draw"` finds its path again, near a stroke whose pitches, evenly spaced in time, are the `values`.
        - `"split"` cuts the note at `start`, and `"join"` makes one note of those in the passage.
        - `"move"` replaces the note in it. The `values` are the new onset, offset and pitch.
    start, stop : float
        The passage, in seconds.
    values : tuple of float
        Times are in seconds, and pitches are MIDI numbers.

    Examples
    --------
    >>> Edit("draw", 12.0, 13.5, (60, 62, 64)).values
    (60, 62, 64)
    """

    kind: str
    start: float
    stop: float
    values: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_choice("kind of edit", self.kind, KINDS)
        check_number("start", self.start, 0, MAX_SECONDS)
        check_number("stop", self.stop, self.start, MAX_SECONDS)
        values = tuple(self.values)
        object.__setattr__(self, "values", values)
        count = {"octave": 1, "draw": max(len(values), 1), "move": 3}.get(self.kind, 0)
        if len(values) != count:
            raise InputError(f"An edit of the kind {self.kind!r} has {len(values)} values: give {count}.")
        pitches = values[2:] if self.kind == "move" else values
        for pitch in pitches:
            check_number("pitch", pitch, 12, 127)
        if self.kind == "move":
            check_number("onset", values[0], 0, MAX_SECONDS)
            check_number("offset", values[1], values[0] + _BRIEFEST / 2, MAX_SECONDS)


def edited(melody: Melody, edit: Edit, tracked: Tracked) -> Melody:
    """The melody, on the frames of `tracked`, after one edit. Its notes outside that passage stay as they are."""
    notes = melody.notes()
    if edit.kind in ("split", "join"):
        return with_notes(melody, (_split if edit.kind == "split" else _joined)(notes, edit))
    frames = {name: values.copy() for name, values in melody.frames().items()}
    span = _span(melody, edit.start, edit.stop)
    if edit.kind == "move":
        return _moved(melody, frames, notes, edit)
    if span.start == span.stop:
        return melody
    if edit.kind == "octave":
        sung = frames["f0"][span][frames["voiced"][span]]
        middle = np.median(hz_to_midi(sung if len(sung) else frames["f0"][span]))
        frames["f0"][span] *= 2.0 ** np.rint((edit.values[0] - middle) / 12)
    else:
        frames["voiced"][span] = frames["confidence"][span] = edit.kind != "unsung"
    if edit.kind == "draw":
        frames["f0"][span] = _snapped(tracked, span, edit)
    changed = Melody(melody.times, **frames)
    return with_notes(changed, _cut_again(changed, notes, edit))


def _span(melody: Melody, start: float, stop: float) -> slice:
    return slice(*np.searchsorted(melody.times, [start, stop]))


def _snapped(tracked: Tracked, span: slice, edit: Edit) -> np.ndarray:
    """The best path through the salience that keeps near the stroke, in Hz."""
    s, grid = tracked.settings, hz_to_midi(tracked.pitches)
    stroke = np.interp(
        tracked.melody.times[span], np.linspace(edit.start, edit.stop, len(edit.values)), edit.values
    )
    off = np.abs(grid[:, None] - stroke.clip(grid[0], grid[-1]))
    # Where the salience is flat, the best path is the stroke itself.
    score = tracked.log_salience[:, span] - 0.2 * off**2 - 1e4 * (off > LEEWAY)
    return refined_pitch(
        score, viterbi(score, s.steps, s.beta, rounded=s.rounded, leap=s.leap), tracked.pitches
    )


def _table(notes: Notes) -> np.ndarray:
    """(count, 4): onset, offset, pitch and level."""
    return np.column_stack(
        [
            notes.onsets,
            notes.offsets,
            notes.pitches,
            0 * notes.onsets if notes.levels is None else notes.levels,
        ]
    )


def _with_rows(notes: Notes, *tables: np.ndarray) -> Notes:
    rows = np.vstack(tables)
    onsets, offsets, pitches, levels = rows[np.argsort(rows[:, 0])].T
    return replace(notes, onsets=onsets, offsets=offsets, pitches=pitches, levels=levels)


def _outside(notes: Notes, start: float, stop: float) -> np.ndarray:
    """The rows of the notes, with that time cut out of them."""
    before, after = _table(notes), _table(notes)
    before[:, 1], after[:, 0] = np.minimum(before[:, 1], start), np.maximum(after[:, 0], stop)
    rows = np.vstack([before, after])
    return rows[rows[:, 1] - rows[:, 0] >= _BRIEFEST]


def _cut_again(melody: Melody, notes: Notes, edit: Edit) -> Notes:
    """New notes for the passage, and for those that reach into it."""
    touched = (notes.offsets > edit.start) & (notes.onsets < edit.stop)
    start, stop = notes.onsets[touched].min(initial=edit.start), notes.offsets[touched].max(initial=edit.stop)
    span = _span(melody, start, stop)
    rows = _table(Melody(np.maximum(melody.times[span] - start, 0), **melody.frames(span)).notes())
    rows[:, :2] = np.minimum(rows[:, :2] + start, stop)
    return _with_rows(notes, _table(notes)[~touched], rows)


def _split(notes: Notes, edit: Edit) -> Notes:
    inside = (notes.onsets + _BRIEFEST <= edit.start) & (edit.start <= notes.offsets - _BRIEFEST)
    return _with_rows(notes, _outside(notes, edit.start, edit.start)) if inside.any() else notes


def _chosen(notes: Notes, edit: Edit) -> np.ndarray:
    """The notes of which a tenth of a second, or half, lies in the passage."""
    shared = np.minimum(notes.offsets, edit.stop) - np.maximum(notes.onsets, edit.start)
    return shared >= np.minimum(0.1, (notes.offsets - notes.onsets) / 2)


def _joined(notes: Notes, edit: Edit) -> Notes:
    """The new note has the pitch of the longest."""
    rows, chosen = _table(notes), _chosen(notes, edit)
    if not chosen.any():
        return notes
    longest = max(rows[chosen], key=lambda row: row[1] - row[0])
    return _with_rows(
        notes, rows[~chosen], np.array([rows[chosen, 0].min(), rows[chosen, 1].max(), *longest[2:]])
    )


def _moved(melody: Melody, frames: dict[str, np.ndarray], notes: Notes, edit: Edit) -> Melody:
    """The note's contour goes with it, vibrato and all, so that the stems follow."""
    onset, offset, number = edit.values
    old, new, pitch = (
        _span(melody, edit.start, edit.stop),
        _span(melody, onset, offset),
        number + notes.tuning,
    )
    was = np.flatnonzero(melody.voiced[old]) + old.start
    wobble, level = np.zeros(1), np.median(_table(notes)[:, 3]) if len(notes.onsets) else 0.0
    if len(was):
        sung = hz_to_midi(melody.f0[was])
        wobble = (sung - np.median(sung)).clip(-LEEWAY, LEEWAY)
        level = level if melody.level is None else np.quantile(melody.level[was], 0.8)
    sources = (melody.times[was] if len(was) else np.zeros(1)) + (onset - edit.start) * (
        abs(offset - edit.stop) > 1e-3
    )
    frames["voiced"][old] = frames["confidence"][old] = False
    frames["f0"][new] = midi_to_hz(pitch + np.interp(melody.times[new], sources, wobble, 0, 0))
    frames["voiced"][new] = frames["confidence"][new] = True
    rest = _with_rows(notes, _outside(notes, edit.start - 1e-3, edit.stop + 1e-3))
    rows = _outside(rest, onset, offset), np.array([onset, offset, pitch, level])
    return with_notes(Melody(melody.times, **frames), _with_rows(notes, *rows))
