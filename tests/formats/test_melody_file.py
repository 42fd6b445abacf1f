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
    song.write(file := io.BytesIO())
    return file.getvalue()


def test_of_several_parts_the_melody_is_found_or_asked_for():
    assert_is_the_note(opened(midi(("drums", 38), ("flute", 57))))
    with pytest.warns(UserWarning, match="using 2"):
        assert_is_the_note(opened(midi(("bass", 30), ("Lead vocal", 57))))
    for content in (midi(("bass", 30), ("flute", 57)), jams(("note_hz", []), NOTE)):
        with pytest.raises(InputError, match="track=N"):
            opened(content)
        assert_is_the_note(opened(content, track=2))
