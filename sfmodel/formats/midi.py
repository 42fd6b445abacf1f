"""Standard MIDI files."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.formats.arrays import Metre, NoteList, Part, choose, note_list
from sfmodel.runtime.errors import InputError

_TICKS = 480  # in a beat
_DRUMS = 9
_Event = tuple[int, int, Any]  # a tick, a rank among the events of that tick, and a message
_SUNG = r"melod|vocal|voice|vox|voix|gesang|sing|canto"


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


def write_parts(path: Path, parts: Sequence[Part], metre: Metre) -> None:
    """Write a MIDI file with a track and a channel for each part. The first track also holds the tempo."""
    import mido

    tracks = []
    for channel, part in enumerate(parts):
        events = _note_events(part, channel, metre)
        if channel == 0:
            events = _metre_events(metre) + events
        if len(parts) > 1:
            events.insert(0, (0, 0, mido.MetaMessage("track_name", name=f"Voice {channel + 1}")))
        track, now = mido.MidiTrack(), 0
        for tick, _, message in sorted(events, key=lambda event: event[:2]):
            message.time = tick - now
            now = tick
            track.append(message)
        tracks.append(track)
    mido.MidiFile(type=0 if len(parts) == 1 else 1, ticks_per_beat=_TICKS, tracks=tracks).save(path)


def _metre_events(metre: Metre) -> list[_Event]:
    import mido

    tempos = np.diff(np.rint(metre.times * 1e6)).astype(int)
    changes = np.flatnonzero(np.abs(np.diff(tempos, prepend=-9)) > 1)
    events = [
        (int(beat) * _TICKS, 0, mido.MetaMessage("set_tempo", tempo=int(tempos[beat]))) for beat in changes
    ]
    signatures = [(0, metre.pickup), (metre.pickup, 4)] if metre.pickup else [(0, 4)]
    for beat, count in signatures:
        events.append((beat * _TICKS, 0, mido.MetaMessage("time_signature", numerator=count, denominator=4)))
    return events


def _note_events(part: Part, channel: int, metre: Metre) -> list[_Event]:
    import mido

    def ticks(seconds: np.ndarray) -> list[int]:
        # Rounding each time, and not each delay, keeps the errors from adding up.
        return np.rint(metre.beats(seconds) * _TICKS).astype(int).tolist()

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
    import mido

    try:
        file = mido.MidiFile(file=io.BytesIO(data[data.index(b"MThd") :]), clip=True)
    except Exception as error:  # mido has no error of its own
        raise InputError(f"{name} is a damaged MIDI file: export it again.") from error
    parts: dict[int, tuple[str, np.ndarray]] = {}
    tempos = _tempo_changes(file)
    for messages in file.tracks:
        seconds = _seconds(messages, tempos, file.ticks_per_beat or 1)
        for channel, notes in _channels(messages, seconds).items():
            parts[len(parts) + 1] = (messages.name or f"channel {channel + 1}", np.array(notes))
    likely = [number for number, (title, _) in parts.items() if re.search(_SUNG, title.lower())]
    rows = choose(name, parts, track, likely) if parts else np.zeros((0, 3))
    onsets, offsets, pitches = rows.T
    return note_list(name, onsets, offsets, pitches)


def _tempo_changes(file: Any) -> np.ndarray:
    """The tick of each change of tempo in any track, and the microseconds of a beat from there on, (2, count)."""
    tempos = {0: 500_000}
    for messages in file.tracks:
        tick = 0
        for message in messages:
            tick += message.time
            if message.type == "set_tempo":
                tempos[tick] = message.tempo
    return np.array(sorted(tempos.items()), float).T


def _seconds(messages: Any, tempos: np.ndarray, division: int) -> np.ndarray:
    """The time of each message of a track. `division` is the file's ticks in a beat."""
    ticks = np.cumsum([message.time for message in messages], dtype=float)
    if division < 0:  # it then holds the frames of film in a second, and the ticks in a frame
        return ticks / (-(division >> 8) * max(division & 255, 1))
    starts, lengths = tempos
    edges = np.append(starts, max(starts[-1], ticks.max(initial=0)) + 1)
    return np.interp(ticks, edges, np.append(0, np.cumsum(np.diff(edges) * lengths)) / division / 1e6)


def _channels(messages: Any, seconds: np.ndarray) -> dict[int, list[tuple[float, float, int]]]:
    notes, sounding = defaultdict(list), defaultdict[tuple[int, int], list[float]](list)
    for message, now in zip(messages, seconds, strict=True):
        if message.type in ("note_on", "note_off") and message.channel != _DRUMS:
            onsets = sounding[message.channel, message.note]
            if message.type == "note_on" and message.velocity:
                onsets.append(now)
            elif onsets:
                notes[message.channel].append((onsets.pop(0), now, message.note))
    for (channel, number), onsets in sounding.items():  # never released
        for onset in onsets:
            notes[channel].append((onset, seconds[-1], number))
    return dict(sorted(notes.items()))
