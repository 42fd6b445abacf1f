"""The edits of a melody. Each names times and pitches, and never frames, so that it still applies after a new fit.

What was sung is the pitch track, which guides the stems. What is written is the notes, which make the score.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.audio.stream import MAX_SECONDS
from sfmodel.editor.song import Tracked
from sfmodel.melody.contour import Melody, with_notes
from sfmodel.melody.salience import refined_pitch
from sfmodel.melody.viterbi import viterbi
from sfmodel.runtime.errors import InputError, check_choice, check_flag, check_number
from sfmodel.transcription.notes import Notes, numbered

KINDS = ("sung", "unsung", "octave", "draw", "split", "join", "move", "write", "swap")
LEEWAY = 2.0  # semitones: how far from a drawn stroke the path may lie
_BRIEFEST = 0.02  # seconds: no edit leaves a shorter note
_SLIVER = 0.06  # seconds: a shorter remainder of a note is dropped, and a shorter gap gets no new note
_SAME_TIME = 1e-4  # seconds: times that differ by less are one time
_TUNING_CONTEXT = 10.0  # seconds to either side of a passage whose notes give its tuning
_FEWEST_FOR_TUNING = 8  # notes
_CONTEXT = 3.0  # seconds to either side of a passage that are seen when its notes are found


@dataclass(frozen=True)
class Edit:
    """One correction of a passage.

    Parameters
    ----------
    kind : str
        These change what was sung, and so the stems. The notes in the passage follow, unless `keep_notes` is set.

        - `"sung"` and `"unsung"` mark the passage.
        - `"octave"` moves it by whole octaves, until its median is nearest to the one pitch in `values`.
        - `"draw"` finds its path again, near a stroke whose pitches, evenly spaced in time, are the `values`.
        - `"swap"` exchanges the two voices of a duet in it.

        These change what is written, and leave the pitch track alone.

        - `"write"` clears the passage of notes, and then writes those in `values`: an onset, an offset and a pitch
          for each. Each takes the place of whatever is written at its time.
        - `"split"` cuts the note at `start`, and `"join"` makes one note of those in the passage.

        `"move"` changes both: it replaces the note in the passage, and the pitch track goes with it. The `values`
        are the new onset, offset and pitch.
    start, stop : float
        The passage, in seconds.
    values : tuple of float
        Times are in seconds, and pitches are MIDI numbers.
    voice : int
        0 is the melody of a song that is tracked as one voice. 1 and 2 are the voices of a duet.
    keep_notes : bool
        Whether a change to what was sung leaves the notes as they are.
    recut : bool
        Whether every note that the passage touches is found again, as the edits in a file of format 1 ask.

    Examples
    --------
    >>> Edit("draw", 12.0, 13.5, (60, 62, 64)).values
    (60, 62, 64)
    """

    kind: str
    start: float
    stop: float
    values: tuple[float, ...] = ()
    _: KW_ONLY
    voice: int = 0
    keep_notes: bool = False
    recut: bool = field(
        default=False, compare=False
    )  # an edit that is read back equals the one that was saved

    def __post_init__(self) -> None:
        check_choice("kind of edit", self.kind, KINDS)
        check_number("start", self.start, 0, MAX_SECONDS)
        check_number("stop", self.stop, self.start, MAX_SECONDS)
        check_number("voice", self.voice, 0, 2, whole=True)
        check_flag("keep_notes", self.keep_notes)
        check_flag("recut", self.recut)
        values = tuple(self.values)
        object.__setattr__(self, "values", values)
        counts = {
            "octave": 1,
            "draw": max(len(values), 1),
            "move": 3,
            "write": len(values) + -len(values) % 3,
        }
        count = counts.get(self.kind, 0)
        if len(values) != count:
            raise InputError(f"An edit of the kind {self.kind!r} has {len(values)} values: give {count}.")
        if self.kind in ("move", "write"):
            for onset, offset, pitch in zip(values[::3], values[1::3], values[2::3], strict=True):
                check_number("onset", onset, 0, MAX_SECONDS)
                check_number("offset", offset, onset + _BRIEFEST / 2, MAX_SECONDS)
                check_number("pitch", pitch, 12, 127)
        else:
            for pitch in values:
                check_number("pitch", pitch, 12, 127)


def edited_voices(
    melodies: Sequence[Melody], edit: Edit, tracked: Tracked, earlier: Sequence[Edit] = ()
) -> list[Melody]:
    """The one melody of a song, or the two of a duet, after one edit. An edit of the other case changes nothing."""
    result = list(melodies)
    is_duet = len(melodies) == 2
    if is_duet != (edit.voice > 0):
        return result
    if edit.kind == "swap" and is_duet:
        first, second = melodies
        return [_with_passage_of(first, second, edit), _with_passage_of(second, first, edit)]
    index = max(edit.voice - 1, 0)
    own = [other for other in earlier if other.voice == edit.voice]
    result[index] = edited(melodies[index], edit, tracked, own)
    return result


def edited(melody: Melody, edit: Edit, tracked: Tracked, earlier: Sequence[Edit] = ()) -> Melody:
    """The melody, on the frames of `tracked`, after one edit. Its notes outside that passage stay as they are.

    Notes that the `earlier` edits wrote, split or joined are not found again when the pitch track changes.
    """
    notes = melody.notes()
    if edit.kind == "swap":
        return melody  # a single melody has no other voice
    if edit.kind == "write":
        return with_notes(melody, _written(notes, edit))
    if edit.kind == "split":
        return with_notes(melody, _split(notes, edit))
    if edit.kind == "join":
        return with_notes(melody, _joined(notes, edit))
    if edit.kind == "move":
        return _moved(melody, notes, edit)
    changed = _with_new_pitch_track(melody, edit, tracked)
    if changed is melody:
        return melody
    if edit.keep_notes:
        return with_notes(changed, notes)
    if edit.recut:
        return with_notes(changed, _cut_again(changed, notes, edit))
    return with_notes(changed, _following(melody, changed, edit, earlier))


def marked_unsung(melodies: Sequence[Melody], edits: Sequence[Edit]) -> np.ndarray:
    """(voice, N): the frames that the edits call not sung, and that no later edit has given back to the voice."""
    marked = np.zeros((len(melodies), len(melodies[0].times)), bool)
    for edit in edits:
        if (len(melodies) == 2) != (edit.voice > 0):
            continue
        span = _span(melodies[0], edit.start, edit.stop)
        if edit.kind == "unsung":
            marked[max(edit.voice - 1, 0), span] = True
        elif edit.kind == "swap":
            marked[:, span] = marked[::-1, span].copy()
    return marked & ~np.array([melody.voiced for melody in melodies])


# The pitch track


def _span(melody: Melody, start: float, stop: float) -> slice:
    return slice(*np.searchsorted(melody.times, [start, stop]))


def _copied_frames(melody: Melody) -> dict[str, np.ndarray]:
    return {name: values.copy() for name, values in melody.frames().items()}


def _with_new_pitch_track(melody: Melody, edit: Edit, tracked: Tracked) -> Melody:
    """The melody after an edit of the kind sung, unsung, octave or draw; itself, if the passage holds no frame."""
    frames, span = _copied_frames(melody), _span(melody, edit.start, edit.stop)
    if span.start == span.stop:
        return melody
    if edit.kind == "octave":
        f0 = frames["f0"][span]
        sung = f0[frames["voiced"][span]]
        guessed = sung if len(sung) else f0[f0 > 0]
        if len(guessed):
            f0 *= 2.0 ** np.rint((edit.values[0] - np.median(hz_to_midi(guessed))) / 12)
    else:
        frames["voiced"][span] = frames["confidence"][span] = edit.kind != "unsung"
    if edit.kind == "draw":
        frames["f0"][span] = _snapped(tracked, span, edit)
    return Melody(melody.times, **frames)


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


def _with_passage_of(melody: Melody, other: Melody, edit: Edit) -> Melody:
    """The melody with the other's pitch track in the passage, and with the notes that lie mostly in it."""
    frames, span = _copied_frames(melody), _span(melody, edit.start, edit.stop)
    for name, values in other.frames(span).items():
        if name in frames:
            frames[name][span] = values
    changed, notes = Melody(melody.times, **frames), melody.notes()
    if edit.keep_notes:
        return with_notes(changed, notes)
    own, arriving = _table(notes), _table(other.notes())
    arriving = arriving[_mostly_inside(arriving, edit)]
    staying = own[~_mostly_inside(own, edit)]
    for onset, offset in arriving[:, :2]:
        staying = _cleared(staying, onset, offset)
    return with_notes(changed, _with_rows(notes, staying, arriving))


# The notes, as a table with a row for each: onset, offset, pitch as sung, level and note number


def _table(notes: Notes) -> np.ndarray:
    levels = np.zeros(len(notes.onsets)) if notes.levels is None else notes.levels
    return np.column_stack([notes.onsets, notes.offsets, notes.pitches, levels, notes.midi])


def _with_rows(notes: Notes, *tables: np.ndarray) -> Notes:
    rows = np.vstack(tables)
    onsets, offsets, pitches, levels, numbers = rows[np.argsort(rows[:, 0])].T
    return numbered(Notes(onsets, offsets, pitches, notes.tuning, levels), numbers)


def _tuning_near(notes: Notes, start: float, stop: float) -> float:
    """The semitones by which the notes round a passage are sung above their numbers. A singer may drift."""
    near = (notes.offsets > start - _TUNING_CONTEXT) & (notes.onsets < stop + _TUNING_CONTEXT)
    if near.sum() < _FEWEST_FOR_TUNING:
        return notes.tuning
    return float(np.median((notes.pitches - notes.midi)[near]))


def _shared(rows: np.ndarray, start: float, stop: float) -> np.ndarray:
    """The seconds that each note shares with a passage. They are negative for a note that lies apart from it."""
    return np.minimum(rows[:, 1], stop) - np.maximum(rows[:, 0], start)


def _mostly_inside(rows: np.ndarray, edit: Edit) -> np.ndarray:
    return _shared(rows, edit.start, edit.stop) >= (rows[:, 1] - rows[:, 0]) / 2


def _chosen(rows: np.ndarray, edit: Edit) -> np.ndarray:
    """The notes of which a tenth of a second, or half, lies in the passage."""
    return _mostly_inside(rows, edit) | (_shared(rows, edit.start, edit.stop) >= 0.1)


def _outside(rows: np.ndarray, start: float, stop: float, shortest: float = _BRIEFEST) -> np.ndarray:
    """The parts of the notes that lie before `start` or after `stop`."""
    before, after = rows.copy(), rows.copy()
    before[:, 1], after[:, 0] = np.minimum(before[:, 1], start), np.maximum(after[:, 0], stop)
    parts = np.vstack([before, after])
    return parts[parts[:, 1] - parts[:, 0] >= shortest]


def _cleared(rows: np.ndarray, start: float, stop: float) -> np.ndarray:
    """The notes, with that time cut out of those that reach into it."""
    reaching = _shared(rows, start, stop) > 1e-9
    return np.vstack([rows[~reaching], _outside(rows[reaching], start, stop, _SLIVER)])


def _usual_level(rows: np.ndarray) -> float:
    return float(np.median(rows[:, 3])) if len(rows) else 0.0


def _written(notes: Notes, edit: Edit) -> Notes:
    """A new note has the level of the one that it replaces, and its exact pitch too if their names are the same."""
    old = _table(notes)
    rows = _cleared(old, edit.start, edit.stop)
    for onset, offset, number in np.reshape(edit.values, (-1, 3)):
        pitch, level = number + _tuning_near(notes, onset, offset), _usual_level(old)
        shared = _shared(old, onset, offset)
        if (shared > _SAME_TIME).any():
            replaced = np.argmax(shared)
            level = old[replaced, 3]
            if notes.midi[replaced] == number:
                pitch = old[replaced, 2]
        rows = np.vstack([_cleared(rows, onset, offset), [onset, offset, pitch, level, round(number)]])
    return _with_rows(notes, rows)


def _split(notes: Notes, edit: Edit) -> Notes:
    rows = _table(notes)
    inside = (notes.onsets + _BRIEFEST <= edit.start) & (edit.start <= notes.offsets - _BRIEFEST)
    return _with_rows(notes, rows[~inside], _outside(rows[inside], edit.start, edit.start, 0))


def _joined(notes: Notes, edit: Edit) -> Notes:
    """The new note has the pitch of the longest."""
    rows = _table(notes)
    chosen = _chosen(rows, edit)
    if not chosen.any():
        return notes
    longest = max(rows[chosen], key=lambda row: row[1] - row[0])
    return _with_rows(
        notes, rows[~chosen], np.array([rows[chosen, 0].min(), rows[chosen, 1].max(), *longest[2:]])
    )


# Notes that follow a change of the pitch track


def _following(before: Melody, after: Melody, edit: Edit, earlier: Sequence[Edit]) -> Notes:
    """The notes after a change of the pitch track. A note under which the pitch track is the same stays as it is."""
    notes = before.notes()
    rows = _table(notes)
    if edit.kind == "unsung":
        return _with_rows(notes, _cleared(rows, edit.start, edit.stop))
    named, placed = _set_by_hand(rows, earlier)
    kept, vacated = [rows[~_chosen(rows, edit)]], np.zeros(len(after.times), bool)
    for index in np.flatnonzero(_chosen(rows, edit)):
        row = rows[index : index + 1].copy()
        onset, offset = row[0, :2]
        span = _span(after, max(onset, edit.start), min(offset, edit.stop))
        shift = _shift(before, after, span)
        if named[index] or abs(shift) < 0.5:
            kept.append(row)
        elif edit.kind == "octave" or placed[index]:
            if _mostly_inside(row, edit)[0]:
                row[0, 2] += shift
                row[0, 4] += round(shift)
            kept.append(row)
        else:
            kept.append(_cleared(row, edit.start, edit.stop))
            vacated[span] = True
    staying = np.vstack(kept)
    if edit.kind == "octave":
        return _with_rows(notes, staying)
    new = vacated | (after.voiced & ~before.voiced) | (np.abs(after.f0 - before.f0) > 0.03 * before.f0)
    return _with_rows(notes, staying, _found_in_gaps(after, notes, staying, new, edit))


def _shift(before: Melody, after: Melody, span: slice) -> float:
    """The semitones by which the median pitch of some frames has moved."""
    pitched = (before.f0[span] > 0) & (after.f0[span] > 0)
    if not pitched.any():
        return 0.0
    return float(np.median(hz_to_midi(after.f0[span][pitched]) - hz_to_midi(before.f0[span][pitched])))


def _set_by_hand(rows: np.ndarray, edits: Sequence[Edit]) -> tuple[np.ndarray, np.ndarray]:
    """Which notes the edits gave their pitch, and which they gave only an onset or an offset."""
    named, placed = np.zeros((2, len(rows)), bool)
    for edit in edits:
        if edit.kind in ("write", "move"):
            for onset, offset, _ in np.reshape(edit.values, (-1, 3)):
                named |= _shared(rows, onset, offset) > _SAME_TIME
        elif edit.kind == "split":
            placed |= (np.abs(rows[:, :2] - edit.start) < _SAME_TIME).any(axis=1)
        elif edit.kind == "join":
            placed |= _chosen(rows, edit)
    return named, placed


def _found_in_gaps(
    melody: Melody, notes: Notes, staying: np.ndarray, new: np.ndarray, edit: Edit
) -> np.ndarray:
    """The notes of the passage that lie between those that stay, and mostly on frames that are `new` (N,)."""
    start = max(edit.start - _CONTEXT, 0)
    rows = _found(melody, start, edit.stop + _CONTEXT, _tuning_near(notes, edit.start, edit.stop))
    rows[:, :2] = rows[:, :2].clip(edit.start, edit.stop)
    rows = rows[rows[:, 1] - rows[:, 0] >= _SLIVER]
    for onset, offset in staying[_shared(staying, edit.start, edit.stop) > 0, :2]:
        rows = _cleared(rows, onset, offset)
    on_new_frames = [new[_span(melody, onset, offset)].mean() >= 0.5 for onset, offset in rows[:, :2]]
    return rows[np.array(on_new_frames, bool)]


def _found(melody: Melody, start: float, stop: float, tuning: float) -> np.ndarray:
    """The notes that `Melody.notes` finds in a passage that it sees alone, numbered in the song's `tuning`."""
    span = _span(melody, start, stop)
    rows = _table(Melody(np.maximum(melody.times[span] - start, 0), **melody.frames(span)).notes())
    rows[:, :2] = np.minimum(rows[:, :2] + start, stop)
    rows[:, 4] = np.rint(rows[:, 2] - tuning)
    return rows


def _cut_again(melody: Melody, notes: Notes, edit: Edit) -> Notes:
    """New notes for the passage, and for those that reach into it."""
    touched = (notes.offsets > edit.start) & (notes.onsets < edit.stop)
    start, stop = notes.onsets[touched].min(initial=edit.start), notes.offsets[touched].max(initial=edit.stop)
    return _with_rows(notes, _table(notes)[~touched], _found(melody, start, stop, notes.tuning))


def _moved(melody: Melody, notes: Notes, edit: Edit) -> Melody:
    """The note's pitch track goes with it, vibrato and all, so that the stems follow."""
    onset, offset, number = edit.values
    old, new = _span(melody, edit.start, edit.stop), _span(melody, onset, offset)
    frames, rows, pitch = _copied_frames(melody), _table(notes), number + notes.tuning
    was = np.flatnonzero(melody.voiced[old]) + old.start
    times, deviation, level = np.zeros(1), np.zeros(1), _usual_level(rows)
    if len(was):
        sung = hz_to_midi(melody.f0[was])
        times, deviation = melody.times[was], (sung - np.median(sung)).clip(-LEEWAY, LEEWAY)
        level = level if melody.level is None else float(np.quantile(melody.level[was], 0.8))
    if abs(offset - edit.stop) > 1e-3:  # if only the onset moves, the pitch track stays at its time
        times = times + onset - edit.start
    frames["voiced"][old] = frames["confidence"][old] = False
    frames["f0"][new] = midi_to_hz(pitch + np.interp(melody.times[new], times, deviation, 0, 0))
    frames["voiced"][new] = frames["confidence"][new] = True
    others = _outside(_outside(rows, edit.start, edit.stop), onset, offset)
    return with_notes(
        Melody(melody.times, **frames),
        _with_rows(notes, others, np.array([onset, offset, pitch, level, round(number)])),
    )
