"""Hard negative mining."""

import numpy as np
import pytest

from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.training.augment import hard_negatives as mining
from sfmodel.training.augment.remix import Augmenter
from sfmodel.training.augment.stems import SourceStems


@pytest.fixture
def mined(monkeypatch):
    """Mines recordings whose samples are the confidence that the tracker gives them."""

    def extract_melody(audio, weights):
        confidence = audio.samples[0, ::100]
        times = np.arange(len(confidence)) * 100 / RATE
        return Melody(times, 0 * times + 200, confidence > 0.5, confidence)

    def run(**recordings):
        stems = [
            SourceStems(artist, np.repeat(np.float32(passages), mining.PASSAGE * RATE)[None])
            for artist, passages in recordings.items()
        ]
        found = mining.hard_negatives([*stems, SourceStems("too short", np.ones((1, 9), np.float32))], None)
        assert all(stem.voice is None and stem.length == mining.PASSAGE * RATE for stem in found)
        return [(stem.artist, round(float(stem.accompaniment.mean()), 3)) for stem in found]

    monkeypatch.setattr(mining, "extract_melody", extract_melody)
    monkeypatch.setattr(mining, "each", lambda function, items, progress: map(function, items))
    return run


def test_the_hardest_tenth_of_the_passages_is_kept(mined):
    assert mined(piano=[0.01] * 9 + [0.2], horn=[0.1, 0.3] + [0] * 8) == [("horn", 0.3), ("piano", 0.2)]


def test_a_recording_that_probably_has_a_voice_is_left_out(mined):
    assert mined(piano=[0.01] * 9 + [0.2], rap=[0.9, 0.3]) == [("piano", 0.2)]


def test_a_solo_that_sounds_sung_is_kept_if_the_rest_of_its_recording_does_not(mined):
    assert mined(guitar=[0.05] * 9 + [0.9]) == [("guitar", 0.9)]


def test_some_remixes_have_a_hard_negative_as_their_accompaniment():
    whistle = np.sin(2 * np.pi * 4000 / RATE * np.arange(8 * RATE, dtype=np.float32))[None]
    augmenter = Augmenter([], hard_negatives=[SourceStems("whistle", whistle)])
    is_the_whistle = []
    for seed in range(16):
        sound = augmenter.remix(np.random.default_rng(seed)).accompaniment[0]
        power = np.abs(np.fft.rfft(sound)) ** 2
        is_the_whistle.append(power[np.fft.rfftfreq(len(sound), 1 / RATE) > 3000].sum() > 0.9 * power.sum())
    assert 1 <= sum(is_the_whistle) <= 10
