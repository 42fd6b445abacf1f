import numpy as np
import pytest

from sfmodel import Audio
from sfmodel.runtime.compiled import safe_caches
from sfmodel.synthesis import make_song
from sfmodel.transcription import beats
from sfmodel.transcription.beats import track_beats


def clicks(tempo):
    """Two seconds of silence, twenty clicks, and three seconds of silence."""
    times = 2 + np.arange(20) * 60 / tempo
    samples = np.zeros(round((times[-1] + 3) * 8000))
    samples[np.rint(times * 8000).astype(int)] = 1
    return Audio(samples, 8000), times


@pytest.mark.parametrize("tempo", [90, 120, 140])
def test_each_click_is_a_beat(tempo):
    audio, times = clicks(tempo)
    found = track_beats(audio)
    errors = np.abs(found - times[3:, None]).min(axis=1)  # the first bar may begin on any of four beats
    assert errors.max() < 0.025
    assert times[0] - 0.7 < found[0] and found[-1] < times[-1] + 0.7


@pytest.mark.parametrize("samples", [np.zeros(40_000), np.ones(3), np.arange(500) % 7 / 7])
def test_a_sound_without_beats_gives_a_tempo(samples):
    assert track_beats(Audio(samples, 8000)) == 120.0


def test_at_a_fixed_tempo_the_beats_are_those_of_librosa():
    for audio in [clicks(100)[0], *(make_song(seed, duration=8, rate=11025).mix for seed in range(3))]:
        strength = beats._features(audio).onsets.mean(axis=0)
        with safe_caches():
            from librosa.beat import beat_track

            tempo, expected = beat_track(onset_envelope=strength, sr=11025, hop_length=128, trim=False)
        periods = np.full(len(strength), round(60 * 11025 / 128 / np.ravel(tempo)[0]))
        np.testing.assert_array_equal(beats._beats_at(strength, periods), expected)
