import numpy as np
import pretty_midi
import pytest

from sfmodel import Melody
from sfmodel.audio.pitch import midi_to_hz
from sfmodel.evaluation.metrics import note_scores
from sfmodel.synthesis import make_song

TUNE = [60, 62, 63, 0, 67, 65, 0, 65]


def sung(tuning=0.0, start=0.0):
    """`TUNE`, 0.6 s a note, with a vibrato that is wider than its smallest step."""
    times, notes = np.arange(60 * len(TUNE)) / 100, np.repeat(TUNE, 60)
    return Melody(
        start + times, midi_to_hz(notes + tuning + 0.7 * np.sin(2 * np.pi * 5.8 * times)), notes > 0
    )


@pytest.mark.parametrize("tuning", [0, 0.42, -0.42])
def test_notes_allow_for_vibrato_and_tuning(tuning):
    notes = sung(tuning).notes()
    assert notes.midi.tolist() == [note for note in TUNE if note]
    assert notes.tuning == pytest.approx(tuning, abs=0.08)
    np.testing.assert_allclose(notes.onsets, 0.6 * np.flatnonzero(TUNE), atol=0.04)


def test_another_program_reads_the_midi_at_the_right_times(tmp_path):
    sung(start=3000).save(tmp_path / "tune.mid")
    notes = pretty_midi.PrettyMIDI(str(tmp_path / "tune.mid")).instruments[0].notes
    assert [note.pitch for note in notes] == [note for note in TUNE if note]
    expected = 3000 + 0.6 * np.flatnonzero(TUNE)[:, None] + [0, 0.6]
    np.testing.assert_allclose([(note.start, note.end) for note in notes], expected, atol=0.04)


def test_silence_gives_a_midi_file_without_notes(tmp_path):
    Melody([0.0], [0], [False]).save(tmp_path / "rest.mid")
    assert not pretty_midi.PrettyMIDI(str(tmp_path / "rest.mid")).instruments


def test_the_notes_of_a_synthetic_song():
    song = make_song(0, duration=20, rate=8000)
    onsets, offsets, numbers = song.notes.T
    reference = np.column_stack([onsets, midi_to_hz(numbers), offsets - onsets])
    assert note_scores(Melody(song.times, song.f0, song.f0 > 0).notes(), reference)["F"] > 85
