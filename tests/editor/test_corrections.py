import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfmodel import Audio, InputError, extract_melody, load_melody
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.cli import main
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.edits import KINDS, Edit, edited
from sfmodel.editor.song import WholeSong
from sfmodel.melody.settings import MelodySettings
from sfmodel.synthesis.voice import held_vowel


@pytest.fixture(scope="module")
def tracked(song):
    return WholeSong(song.mix).track(MelodySettings.of())


def test_a_whole_song_has_the_melody_that_is_extracted(song):
    long = Audio(np.tile(song.mix.samples[:, ::4], 7), 11025)
    found = WholeSong(long).track(MelodySettings.of())
    np.testing.assert_array_equal(found.melody.signed_f0, extract_melody(long).signed_f0)
    peaks = found.pitches[found.log_salience.argmax(axis=0)]
    assert np.mean(np.abs(np.log2(peaks / found.melody.f0))[found.melody.voiced] < 1 / 12) > 0.95


def test_a_rough_stroke_snaps_to_the_quieter_of_two_voices():
    duet = Audio(held_vowel(220, "e", 0.5).samples + 0.5 * held_vowel(311, "a", 0.5).samples, 16000)
    found = (
        Corrections((Edit("draw", 0.4, 1.1, (61.7, 64.4)),)).apply(duet).at(np.array([0.2, 0.5, 1.0, 1.3]))
    )
    np.testing.assert_allclose(hz_to_midi(found.f0), [57, 63, 63, 57], atol=0.4)


def test_an_octave_is_not_moved_twice_when_a_refit_gets_it_right(tracked):
    notes = tracked.melody.notes()
    up = Edit("octave", notes.onsets[1], notes.offsets[1], (notes.pitches[1] + 12,))
    once = edited(tracked.melody, up, tracked)
    assert (once.notes().midi - notes.midi).tolist() == [0, 12] + [0] * (len(notes.midi) - 2)
    np.testing.assert_array_equal(edited(once, up, tracked).f0, once.f0)


def test_notes_are_split_joined_and_moved_with_their_contour(tracked):
    notes = tracked.melody.notes()
    onset, offset, middle = notes.onsets[0], notes.offsets[0], (notes.onsets[0] + notes.offsets[0]) / 2
    halves = edited(tracked.melody, Edit("split", middle, middle), tracked)
    assert halves.notes().onsets.tolist() == [onset, middle, *notes.onsets[1:]]
    assert (
        edited(halves, Edit("join", onset, offset), tracked).notes().offsets.tolist()
        == notes.offsets.tolist()
    )
    moved = edited(halves, Edit("move", onset, middle, (onset, middle, 70)), tracked)
    assert moved.notes().midi[:2].tolist() == [70, notes.midi[0]]
    assert hz_to_midi(moved.at(np.array([middle - 0.05])).f0) == pytest.approx(70, abs=0.8)


@given(
    st.lists(
        st.tuples(st.sampled_from(KINDS), st.floats(0, 7), st.floats(0, 2), st.floats(20, 110)), max_size=6
    ),
    st.booleans(),
)
def test_after_any_edits_no_note_overlaps_the_next(tracked, steps, recut):
    melody, earlier = tracked.melody, []
    for kind, start, length, pitch in steps:
        note = (length, length + 0.3, round(pitch))
        values = {"octave": (pitch,), "draw": (pitch, 60), "move": note, "write": note}.get(kind, ())
        edit = Edit(kind, start, start + length, values, recut=recut)
        melody = edited(melody, edit, tracked, earlier)
        earlier.append(edit)
    notes = melody.notes()
    assert (notes.onsets < notes.offsets).all() and (notes.offsets[:-1] <= notes.onsets[1:] + 1e-9).all()


def test_a_file_of_format_1_applies_on_the_command_line(song_file, tmp_path):
    stored = {"kind": "sfmodel corrections", "format": 1, "settings": {"method": "simm", "R": 4}}
    stored["edits"] = [{"kind": "unsung", "start": 0, "stop": 3, "values": []}]
    path = tmp_path / "c.json"
    path.write_text(json.dumps(stored))
    assert main(["melody", str(song_file), "-o", str(tmp_path), "--corrections", str(path)]) == 0
    found, plain = load_melody(tmp_path / "song.csv"), extract_melody(song_file, "simm", R=4)
    np.testing.assert_array_equal(found.voiced, plain.voiced & (plain.times >= 3))
    for change, cause in (
        ({"format": 3}, "upgrade"),
        ({"edits": [{"kind": "write", "start": 1, "stop": 2}]}, "write"),
        ({"format": 2, "score": {"key": "H minor"}}, "H minor"),
        ({"edits": [{"kind": "sung", "start": 2, "stop": 1}]}, "stop=1"),
    ):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(InputError, match=cause):
            Corrections.load(path)
