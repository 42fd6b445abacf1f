"""Standard MIDI files."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.formats.arrays import KeySignature, Metre, NoteList, Part, choose, is_sung, note_list
from sfmodel.formats.midi_events import Track, read_tracks
from sfmodel.runtime.errors import InputError

_TICKS = 480  # in a quarter note
_KEY_NAMES = ("Cb", "Gb", "Db", "Ab", "Eb", "Bb", *"FCGDAEB", "F#", "C#", "G#", "D#", "A#")
_DRUMS = 9
_Event = tuple[int, int, Any]  # a tick, a rank among the events of that tick, and a message


def write_notes(
    path: Path,
    onsets: np.ndarray,
    offsets: np.ndarray,
    numbers: np.ndarray,
    velocities: np.ndarray,
    metre: Metre | None = None,
    contour: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """Write notes as a MIDI file of one track.

    Parameters
    ----------
    path : Path
    onsets, offsets : array, (count,)
        Seconds.
    numbers, velocities : array of int, (count,)
        MIDI note numbers and velocities.
    metre : Metre, optional
        The beats. The default is MIDI's own 120 a minute, so that times hold in programs that ignore tempo.
    contour : pair of arrays, optional
        Seconds and fractional MIDI numbers, which are written as pitch bends.
    """
    part = Part(onsets, offsets, numbers, velocities, contour)
    write_parts(path, [part], metre or Metre.of(120, offsets.max(initial=0)))


def write_parts(
    path: Path,
    parts: Sequence[Part],
    metre: Metre,
    keys: Sequence[tuple[float, KeySignature]] = (),
    title: str | None = None,
) -> None:
    """Write a MIDI file with a track and a channel for each part.

    `keys` has each key with the seconds near which it begins. The title, the tempo and the signatures share the
    track of a single part, and come before several parts in a track of their own.
    """
    import mido

    metre = replace(metre, times=np.append(0.0, metre.times[1:]))  # MIDI has no time before 0 s
    shared = _metre_events(metre) + _key_events(keys, metre)
    if title:
        shared.insert(0, (0, 0, mido.MetaMessage("track_name", name=title)))
    if len(parts) == 1:
        event_lists = [shared + _note_events(parts[0], 0, metre)]
    else:
        event_lists = [shared]
        for channel, part in enumerate(parts):
            name = mido.MetaMessage("track_name", name=f"Voice {channel + 1}")
            event_lists.append([(0, 0, name), *_note_events(part, channel, metre)])
    file = mido.MidiFile(type=0 if len(parts) == 1 else 1, ticks_per_beat=_TICKS, charset="utf-8")
    for events in event_lists:
        track, now = file.add_track(), 0
        for tick, _, message in sorted(events, key=lambda event: event[:2]):
            message.time = tick - now
            now = tick
            track.append(message)
    file.save(path)


def _beat_ticks(metre: Metre) -> int:
    return round(_TICKS * metre.signature.beat_quarters)


def _metre_events(metre: Metre) -> list[_Event]:
    """The tempo of each beat that differs from the one before, and likewise the signature of each bar."""
    import mido

    quarters = metre.signature.beat_quarters
    tempos = np.diff(np.rint(metre.times * 1e6 / quarters)).astype(int)
    if tempos.max() >= 2**24:
        raise InputError("The beats are too far apart for MIDI: give a faster tempo.")
    events, tempo = [], 0
    for beat, microseconds in enumerate(tempos.tolist()):
        if abs(microseconds - tempo) > 1:
            tempo = microseconds
            events.append((beat * _beat_ticks(metre), 0, mido.MetaMessage("set_tempo", tempo=tempo)))
    count = 0
    for first, last in pairwise([0, *metre.bar_lines(len(tempos))[1:]]):
        if last - first != count:
            count = last - first
            upper, lower = metre.signature.with_beats(count)
            message = mido.MetaMessage(
                "time_signature", numerator=upper, denominator=lower, clocks_per_click=round(24 * quarters)
            )
            events.append((first * _beat_ticks(metre), 0, message))
    return events


def _key_events(keys: Sequence[tuple[float, KeySignature]], metre: Metre) -> list[_Event]:
    import mido

    lines = np.array(metre.bar_lines(len(metre.times))).clip(0)
    events: list[_Event] = []
    for seconds, key in keys:
        name = _KEY_NAMES[key.fifths + 10] + "m" if key.mode == "minor" else _KEY_NAMES[key.fifths + 7]
        nearest_line = int(lines[np.abs(metre.seconds(lines) - seconds).argmin()])
        tick = nearest_line * _beat_ticks(metre) if events else 0
        events.append((tick, 0, mido.MetaMessage("key_signature", key=name)))
    return events


def _note_events(part: Part, channel: int, metre: Metre) -> list[_Event]:
    import mido

    def ticks(seconds: np.ndarray) -> list[int]:
        # Rounding each time, and not each delay, keeps the errors from adding up.
        return np.rint(metre.beats(seconds) * _beat_ticks(metre)).astype(int).tolist()

    message = partial(mido.Message, channel=channel)
    events = [(0, 0, message("program_change", program=53))]
    for on, off, number, velocity in zip(
        ticks(part.onsets), ticks(part.offsets), part.numbers.tolist(), part.velocities.tolist(), strict=True
    ):
        events.append((on, 3, message("note_on", note=number, velocity=velocity)))
        events.append((max(off, on + 1), 1, message("note_off", note=number, velocity=0)))
    if part.contour is not None and len(part.numbers):
        times, values, bend_range = _bends(part.onsets, part.offsets, part.numbers, *part.contour)
        # Registered parameter 0 declares the range of the pitch wheel.
        declared = ((101, 0), (100, 0), (6, bend_range), (38, 0), (101, 127), (100, 127))
        events += [(0, 0, message("control_change", control=c, value=v)) for c, v in declared]
        events += [
            (t, 2, message("pitchwheel", pitch=v)) for t, v in zip(ticks(times), values.tolist(), strict=True)
        ]
    return events


def _bends(
    onsets: np.ndarray, offsets: np.ndarray, numbers: np.ndarray, seconds: np.ndarray, pitches: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """The times and values of the wheel, every 20 ms of each note, and its range in semitones."""
    moments = [np.arange(onset, offset - 0.005, 0.02) for onset, offset in zip(onsets, offsets, strict=True)]
    times = np.concatenate(moments)
    nearest = np.rint(np.interp(times, seconds, np.arange(len(seconds)))).astype(int)
    off = pitches[nearest] - np.repeat(numbers, list(map(len, moments)))
    bend_range = 2 if np.abs(off).max(initial=0) <= 2 else 12
    return times, np.rint(8192 * off / bend_range).clip(-8192, 8191).astype(int), bend_range


def read_midi(name: object, data: bytes, track: int | None) -> NoteList:
    """The notes of one part, which is a track, or a channel if one track has many. Drums do not count."""
    division, tracks = read_tracks(data) if b"MThd" in data else (0, [])
    tempos = {0: 500_000} | {tick: tempo for one in tracks for tick, tempo in one.tempos}
    parts: dict[int, tuple[str, np.ndarray]] = {}
    for one in tracks:
        for channel, notes in _channels(one).items():
            rows = np.array(notes, float)
            rows[:, :2] = _seconds(rows[:, :2], tempos, division or 1)
            parts[len(parts) + 1] = (one.name or f"channel {channel + 1}", rows)
    is_cut_short = any(one.is_cut_short for one in tracks)
    if not tracks or not division or (is_cut_short and not parts):
        raise InputError(f"{name} is a damaged MIDI file: export it again.")
    if is_cut_short:
        warnings.warn(f"{name} is cut short: reading the notes that it still has.", stacklevel=2)
    likely = [number for number, (title, _) in parts.items() if is_sung(title)]
    rows = choose(name, parts, track, likely) if parts else np.zeros((0, 3))
    onsets, offsets, pitches = rows.T
    return note_list(name, onsets, offsets, pitches)


def _seconds(ticks: np.ndarray, tempos: dict[int, int], division: int) -> np.ndarray:
    """The times of some ticks. `tempos` has the microseconds of a beat from each tick on, and `division` its ticks."""
    if division < 0:  # it then holds the frames of film in a second, and the ticks in a frame
        return ticks / (-(division >> 8) * max(division & 255, 1))
    starts, lengths = np.array(sorted(tempos.items()), float).T
    edges = np.append(starts, max(starts[-1], ticks.max(initial=0)) + 1)
    return np.interp(ticks, edges, np.append(0, np.cumsum(np.diff(edges) * lengths)) / division / 1e6)


def _channels(track: Track) -> dict[int, list[tuple[int, int, int]]]:
    """The first tick, the last tick and the number of each note, by channel."""
    notes, sounding = defaultdict(list), defaultdict[tuple[int, int], list[int]](list)
    for tick, channel, number, is_struck in track.keys:
        onsets = sounding[channel, number]
        if is_struck and channel != _DRUMS:
            onsets.append(tick)
        elif onsets:
            notes[channel].append((onsets.pop(0), tick, number))
    for (channel, number), onsets in sounding.items():  # never released
        for onset in onsets:
            notes[channel].append((onset, track.end, number))
    return dict(sorted(notes.items()))
