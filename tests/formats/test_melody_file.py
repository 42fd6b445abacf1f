"""The formats that are no tables. Each file here says: 220 Hz from 1 s to 2 s."""

import bz2
import io
import json
import struct

import numpy as np
import pretty_midi
import pytest

from sfmodel import InputError, load_melody

TIMES = np.arange(100, 200) / 100
PRAAT = 'File type = "ooTextFile"\nObject class = "PitchTier"\n\n'


def svl(kind, points, units="Hz"):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE sonic-visualiser>\n<sv><data>'
        f'<model id="1" sampleRate="48000" type="sparse" {kind} dataset="0" units="{units}"/>'
        f'<dataset id="0">{points}</dataset></data></sv>'
    )


def jams(*annotations):
    return json.dumps({"annotations": [{"namespace": space, "data": data} for space, data in annotations]})


PITCHES = svl(
    'dimensions="2"', "".join(f'<point frame="{t * 48000:.0f}" value="220" label=""/>' for t in TIMES)
)
NOTE = ("note_midi", [{"time": 1, "duration": 1, "value": 57, "confidence": None}])
FRAMES = [{"frequency": 220, "voiced": 100 <= i < 200, "index": 0} for i in range(300)]
FILES = {
    "Praat, long": PRAAT
    + "xmin = 0\nxmax = 3\npoints: size = 100\n"
    + "".join(f"points [{i}]:\n number = {t}\n value = 220\n" for i, t in enumerate(TIMES, 1)),
    "Praat, short, UTF-16": (PRAAT + "0\n3\n100\n" + "".join(f"{t}\n220\n" for t in TIMES)).encode("utf-16"),
    "Praat, binary": b"ooBinaryFile\tPitchTier"
    + struct.pack(">ddi", 0, 3, 100)
    + b"".join(struct.pack(">dd", t, 220) for t in TIMES),
    "layer of pitches": PITCHES,
    "session": bz2.compress(PITCHES.encode()),
    "layer of notes": svl(
        'dimensions="3" subtype="note"', '<point frame="48000" value="57" duration="48000"/>', "MIDI Pitch"
    ),
    "JAMS, notes": jams(("beat", []), NOTE),
    "JAMS, dense": jams(
        ("pitch_contour", {"time": [i / 100 for i in range(300)], "duration": [0] * 300, "value": FRAMES})
    ),
}


def opened(content, **options):
    return load_melody(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def assert_is_the_note(melody):
    heard = melody.at(np.array([0.5, 0.97, 1.02, 1.97, 2.03]))
    np.testing.assert_allclose(heard.f0 * heard.voiced, [0, 0, 220, 220, 0])


@pytest.mark.parametrize("kind", FILES)
def test_each_format_opens_and_half_of_it_does_not(kind):
    assert_is_the_note(opened(FILES[kind]))
    with pytest.raises(InputError, match="damaged"):
        opened(FILES[kind][: len(FILES[kind]) // 4 * 2])


def midi(*parts):
    song = pretty_midi.PrettyMIDI(initial_tempo=77, resolution=960)
    for name, pitch in parts:
        song.instruments.append(pretty_midi.Instrument(0, name == "drums", name))
        song.instruments[-1].notes.append(pretty_midi.Note(90, pitch, 1, 2))
    file = io.BytesIO()
    song.write(file)
    return file.getvalue()


def test_of_several_parts_the_melody_is_found_or_asked_for():
    assert_is_the_note(opened(midi(("drums", 38), ("flute", 57))))
    with pytest.warns(UserWarning, match="using 2"):
        assert_is_the_note(opened(midi(("bass", 30), ("Lead vocal", 57))))
    for content in (midi(("bass", 30), ("flute", 57)), jams(("note_hz", []), NOTE)):
        with pytest.raises(InputError, match="track=N"):
            opened(content)
        assert_is_the_note(opened(content, track=2))


def tier(times, f0):
    points = "".join(f"{time}\n{hz}\n" for time, hz in zip(times, f0, strict=True))
    return f"{PRAAT}0\n4\n{len(times)}\n{points}"


@pytest.mark.parametrize(
    ("times", "f0"),
    [
        ([1, 3], [200, 400]),
        ([0.5, 0.62, 0.7, 2.5, 2.51, 3], [200, 260, 240, 180, 300, 310]),  # stylised
        ([1, 1.5, 1.51, 2, 2.01, 2.5, 2.51, 3], [220, 220, 247, 247, 262, 262, 294, 294]),  # drawn as steps
        ([0.5, 1, 1.5, 2, 3.5], [220, 247, 262, 294, 220]),  # drawn on the beats
    ],
)
def test_the_points_of_a_sparse_pitch_tier_are_joined_by_lines(times, f0):
    with pytest.warns(UserWarning, match="joined by lines"):
        melody = opened(tier(times, f0))
    inside = np.arange(times[0], times[-1], 0.01)
    assert melody.at(inside).voiced.all()
    np.testing.assert_allclose(melody.at(inside).f0, np.interp(inside, times, f0), rtol=1e-6)
    assert not melody.at(np.array([0.2, 3.8])).voiced.any()


def test_a_single_point_holds_for_the_whole_pitch_tier():
    with pytest.warns(UserWarning, match="from 0 s to 4 s"):
        assert opened(tier([1], [220])).at(np.array([0.1, 3.9])).signed_f0 == pytest.approx(220)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [(0.01, 0.01), (0.0029, 0.0029), (0.05, 0.05), (1 / 220, 1 / 110)])
def test_a_pitch_tier_from_an_analysis_keeps_its_rests(steps):
    first, second = np.arange(0.5, 1.5, steps[0]), np.arange(2.5, 3, steps[1])
    melody = opened(tier(np.append(first, second), [220] * len(first) + [110] * len(second)))
    assert not melody.at(np.arange(1.6, 2.4, 0.01)).voiced.any()
    np.testing.assert_allclose(melody.at(np.arange(0.55, 1.4, 0.01)).signed_f0, 220)
    np.testing.assert_allclose(melody.at(np.arange(2.55, 2.9, 0.01)).signed_f0, 110)


def test_a_channel_that_only_releases_notes_is_no_part():
    events = b"\0\x81\x3c\0" + b"\x87\x40\x90\x39\x50" + b"\x87\x40\x80\x39\0" + b"\0\xff\x2f\0"
    assert_is_the_note(
        opened(struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, 480, b"MTrk", len(events)) + events)
    )
