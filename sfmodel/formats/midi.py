"""Standard MIDI files."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.formats.arrays import NoteList, choose, note_list
from sfmodel.runtime.errors import InputError

_DRUMS = 9
_SUNG = r"melod|vocal|voice|vox|voix|gesang|sing|canto"


def write_notes(path: Path, notes: Iterable[tuple[float, float, int]]) -> None:
    """Onsets, offsets and numbers, at MIDI's default of 120 beats a minute: times hold even where tempo is ignored."""
    import mido

    ticks = 960  # in a second
    track = mido.MidiTrack(
        [mido.MetaMessage("set_tempo", tempo=500_000), mido.Message("program_change", program=53)]
    )
    now = 0
    for onset, offset, number in notes:
        for kind, seconds, velocity in (("note_on", onset, 90), ("note_off", offset, 0)):
            tick = round(seconds * ticks)  # rounding the time, not the delay, keeps errors from adding up
            track.append(mido.Message(kind, note=number, velocity=velocity, time=tick - now))
            now = tick
    mido.MidiFile(type=0, ticks_per_beat=ticks // 2, tracks=[track]).save(path)


def read_midi(name: object, data: bytes, track: int | None) -> NoteList:
    """The notes of one part, which is a track, or a channel if one track has many. Drums do not count."""
    import mido

    try:
        file = mido.MidiFile(file=io.BytesIO(data[data.index(b"MThd") :]), clip=True)
    except Exception as error:  # mido has no error of its own
        raise InputError(f"{name} is a damaged MIDI file: export it again.") from error
    parts: dict[int, tuple[str, np.ndarray]] = {}
    for messages in file.tracks:
        for channel, notes in _channels(messages, _seconds(file, messages)).items():
            parts[len(parts) + 1] = (messages.name or f"channel {channel + 1}", np.array(notes))
    likely = [number for number, (title, _) in parts.items() if re.search(_SUNG, title.lower())]
    return note_list(name, *(choose(name, parts, track, likely) if parts else np.zeros((0, 3))).T)


def _seconds(file: Any, messages: Any) -> np.ndarray:
    """The time of each message of a track, through every change of tempo in the file."""
    ticks, division = np.cumsum([message.time for message in messages]), file.ticks_per_beat or 1
    if division < 0:  # frames of film a second, and ticks in each
        return ticks / (-(division >> 8) * max(division & 255, 1))
    tempos = {0: 500_000}
    for other in file.tracks:
        at = np.cumsum([message.time for message in other])
        tempos |= {int(tick): m.tempo for tick, m in zip(at, other, strict=True) if m.type == "set_tempo"}
    starts, lengths = np.array(sorted(tempos.items()), float).T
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
        notes[channel] += [(onset, seconds[-1], number) for onset in onsets]
    return dict(sorted(notes.items()))
