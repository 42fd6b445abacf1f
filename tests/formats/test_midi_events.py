"""MIDI files with the faults that players put up with."""

import io

import mido
import numpy as np
import pytest

from sfmodel import InputError, load_melody
from sfmodel.formats.midi_events import read_tracks

END = "00 ff2f00"
TUNE = "00 903c40 60 803c00 00 903e40 60 803e00"  # two quarter notes


def chunk(events, length=None, kind=b"MTrk"):
    body = bytes.fromhex(events)
    return kind + (len(body) if length is None else length).to_bytes(4) + body


def file(*chunks, count=1):
    return chunk(f"0001 {count:04x} 0060", kind=b"MThd") + b"".join(chunks)


GOOD = chunk(TUNE + END)
PLAYABLE = {
    "nothing wrong": file(GOOD),
    "an unknown chunk": file(chunk("0102", kind=b"XFIH"), GOOD, chunk("00903040 60", kind=b"XFKM")),
    "too many tracks in the header": file(GOOD, count=3),
    "too few tracks in the header": file(chunk(END), GOOD),
    "a key of nine sharps": file(chunk("00 ff5902 09ff" + TUNE + END)),
    "a short time signature": file(chunk("00 ff5802 0402" + TUNE + END)),
    "a tempo of 0": file(chunk("00 ff5103 000000" + TUNE + END)),
    "high bytes in a system exclusive": file(chunk("00 f003 fffef7" + TUNE + END)),
    "running status across other events": file(
        chunk("00 903c40 00 f001f7 60 3c00 00 ff0100 00 3e40 60 3e00" + END)
    ),
    "a clock and an undefined status": file(chunk("00 f8 00 f4" + TUNE + END)),
    "no end of track, and padding": file(chunk(TUNE)) + b"\x1a" * 30,
    "a length of 0": file(chunk(TUNE + END, 0)),
    "a length that is too long": file(chunk(END, 9), chunk(TUNE + END, 99), count=2),
    "a length that is too short": file(chunk(TUNE + END, 6), chunk(END), count=2),
    "bytes after the end of track": file(chunk(TUNE + END + "00 904040 60")),
    "a MacBinary header": bytes(128) + file(GOOD),
}


@pytest.mark.parametrize("fault", PLAYABLE)
def test_a_playable_file_is_read_whole(fault, recwarn):
    notes = load_melody(io.BytesIO(PLAYABLE[fault])).notes()
    np.testing.assert_allclose([notes.onsets, notes.offsets, notes.midi], [[0, 0.5], [0.5, 1], [60, 62]])
    assert not recwarn


def test_a_file_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="cut short"):
        assert load_melody(io.BytesIO(file(GOOD)[:-10])).notes().midi.tolist() == [60]
    for length in (8, 14, 24):
        with pytest.raises(InputError, match="damaged MIDI"):
            load_melody(io.BytesIO(file(GOOD)[:length]))


def test_a_sound_file_is_read_as_mido_reads_it():
    rng, track = np.random.default_rng(0), mido.MidiTrack()
    kinds = [
        "note_on",
        "note_off",
        "program_change",
        "aftertouch",
        "pitchwheel",
        "control_change",
        "polytouch",
    ]
    for kind in rng.choice(kinds, 300).tolist():
        fields = {"note": int(rng.integers(128))} if kind.startswith("note") else {}
        track.append(
            mido.Message(kind, channel=int(rng.integers(2)), time=int(rng.integers(40_000)), **fields)
        )
    buffer = io.BytesIO()
    mido.MidiFile(tracks=[track], ticks_per_beat=384).save(file=buffer)
    division, (found,) = read_tracks(buffer.getvalue())
    ticks = np.cumsum([message.time for message in track])
    assert division == 384
    assert found.keys == [
        (tick, message.channel, message.note, message.type == "note_on")
        for tick, message in zip(ticks, track, strict=True)
        if message.type.startswith("note")
    ]
