"""The notes and tempos in the bytes of a MIDI file, read as leniently as players read them.

mido refuses a whole file for a fault in an event that does not matter here. Real files have unknown chunks, wrong
lengths and counts of tracks, impossible key signatures, and running status across other events.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

_META, _SYSTEM_EXCLUSIVE, _ESCAPE = 0xFF, 0xF0, 0xF7
_TRACK_NAME, _END_OF_TRACK, _SET_TEMPO = 0x03, 0x2F, 0x51
_NOTE_OFF, _NOTE_ON, _PROGRAM, _PRESSURE = 0x80, 0x90, 0xC0, 0xD0
_SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}


@dataclass
class Track:
    """The events of one track that bear on its notes. Times are ticks from its start."""

    name: str = ""
    keys: list[tuple[int, int, int, bool]] = field(default_factory=list)
    """The tick, the channel, the note's number, and whether it is struck and not released."""
    tempos: list[tuple[int, int]] = field(default_factory=list)
    """The tick, and the microseconds of a quarter note from there on."""
    end: int = 0
    is_cut_short: bool = False


def read_tracks(data: bytes) -> tuple[int, list[Track]]:
    """A file's division (its ticks in a quarter note, if positive) and its tracks."""
    header = data.index(b"MThd")
    division = int.from_bytes(data[header + 12 : header + 14], signed=True)
    tracks = []
    start = data.find(b"MTrk", header + 14)
    while start >= 0:
        length = int.from_bytes(data[start + 4 : start + 8])
        stop = start + 8 + length
        is_followed_by_chunk = re.fullmatch(rb"[A-Za-z]{4}", data[stop : stop + 4])
        if not is_followed_by_chunk:  # it is the last track, or its length is wrong
            following = data.find(b"MTrk", start + 8)
            stop = following if following >= 0 else len(data)
        body = data[start + 8 : stop]
        track, has_end = _track(body)
        if not has_end and 0 < length < len(body):  # what follows it is padding
            track, _ = _track(body[:length])
        track.is_cut_short = not has_end and length > len(body)
        tracks.append(track)
        start = data.find(b"MTrk", stop)
    return division, tracks


def _track(body: bytes) -> tuple[Track, bool]:
    """The events as far as they go, and whether they close with an end of track."""
    track, stream = Track(), iter(body)
    running_status = 0
    try:
        while True:
            tick = track.end + _variable_length(stream)
            first = next(stream)
            if first == _META:
                kind = next(stream)
                if kind == _END_OF_TRACK:
                    track.end = tick
                    return track, True
                _add_meta(track, tick, kind, bytes(islice(stream, _variable_length(stream))))
            elif first in (_SYSTEM_EXCLUSIVE, _ESCAPE):
                bytes(islice(stream, _variable_length(stream)))
            elif first > _SYSTEM_EXCLUSIVE:
                bytes(islice(stream, _SYSTEM_DATA_BYTES.get(first, 0)))
            else:
                if first & 0x80:
                    running_status, first = first, next(stream)
                kind, channel = running_status & 0xF0, running_status & 0x0F
                second = 0 if kind in (_PROGRAM, _PRESSURE) else next(stream)
                if kind in (_NOTE_ON, _NOTE_OFF):
                    track.keys.append((tick, channel, min(first, 127), kind == _NOTE_ON and second > 0))
            track.end = tick
    except StopIteration:
        return track, False


def _add_meta(track: Track, tick: int, kind: int, content: bytes) -> None:
    if kind == _SET_TEMPO and len(content) >= 3 and any(content[:3]):
        track.tempos.append((tick, int.from_bytes(content[:3])))
    elif kind == _TRACK_NAME and not track.name:
        try:
            track.name = content.decode()
        except UnicodeDecodeError:
            track.name = content.decode("latin-1")


def _variable_length(stream: Iterator[int]) -> int:
    """A number of up to four bytes, with seven bits in each."""
    value = 0
    for _ in range(4):
        byte = next(stream)
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            break
    return value
