import numpy as np
import pytest

from sfmodel.transcription.key import Key
from sfmodel.transcription.notes import Notes

MAJOR = np.array([60, 62, 64, 65, 67, 69, 71, 72, 67, 65, 64, 62, 60, 64, 67, 60])
MINOR = np.array([57, 59, 60, 62, 64, 65, 68, 69, 64, 62, 60, 59, 57, 56, 57, 57])


def written(*parts):
    numbers = np.concatenate(parts).astype(float)
    onsets = 0.5 * np.arange(len(numbers))
    return Notes(onsets, onsets + 0.5, numbers, 0.0)


@pytest.mark.parametrize("shift", range(12))
def test_a_tune_in_one_key_has_one_section(shift):
    for tune, key in ((MAJOR, Key(shift, "major")), (MINOR, Key((9 + shift) % 12, "minor"))):
        notes = written(*[tune + shift] * 8)
        assert notes.keys == [(0.0, key)] and notes.key == key


@pytest.mark.parametrize("shift", [1, 2, 3, -4])
def test_a_change_of_key_is_found_and_the_longer_key_is_that_of_the_piece(shift):
    notes = written(*[MAJOR] * 3, *[MAJOR + shift] * 4)
    (_, first), (time, second) = notes.keys
    assert (first, second) == (Key(0, "major"), Key(shift % 12, "major"))
    assert time == pytest.approx(24, abs=2) and notes.key == second


def test_accidentals_a_chromatic_passage_and_the_relative_minor_change_no_signature():
    for middle in ([66, 67, 70, 69], np.tile(np.arange(60, 72), 5), np.tile(MINOR, 4)):
        assert len(written(MAJOR, MAJOR, middle, MAJOR, MAJOR).keys) == 1


def test_a_tune_that_dwells_on_its_fifth_keeps_the_signature_of_its_notes():
    """By the profile's correlation alone it is in G major, and each F would need a natural."""
    assert written([67, 67, 67, 62, 67, 71, 62, 65, 67, 64, 65, 60, 67, 65, 60]).key == Key(0, "major")


def test_no_notes_have_no_key():
    assert written([]).keys == [] and written([]).key is None
