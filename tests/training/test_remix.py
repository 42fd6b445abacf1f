"""Whatever is done to a voice, its label follows."""

import numpy as np
import pytest

from sfmodel import Audio, extract_melody
from sfmodel.datasets.clips import Clip
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.training.augment.effects import Effects
from sfmodel.training.augment.remix import Augmenter
from sfmodel.training.augment.stems import load_stems
from sfmodel.training.trainer import split_by_artist


@pytest.mark.parametrize("rate", [11025, 33075])
def test_the_label_of_a_remix_is_its_voices_pitch(rate, song):
    augmenter = Augmenter([load_stems(Clip("song", lambda: song), rate)], rate=rate)
    remixes = [augmenter.remix(np.random.default_rng(seed)) for seed in range(12)]
    found = [
        melody_scores(extract_melody(Audio(r.voice, rate), "enhanced", harmonic_gain=1.0), r.melody)["RPA"]
        for r in remixes
        if r.melody.voiced.any()
    ]
    assert len(found) >= 8 and min(found) > 70 and np.median(found) > 90
    assert {len(r.voice) for r in remixes} == {1, 2}
    np.testing.assert_array_equal(
        augmenter.remix(np.random.default_rng(0)).accompaniment, remixes[0].accompaniment
    )


def test_a_harmony_keeps_the_tempo():
    tone = np.sin(2 * np.pi * 220 * np.arange(22050) / 11025) * (np.arange(22050) < 11025)
    (fifth,) = Effects(11025, np.random.default_rng(0)).pitch_shift(tone[None].astype(np.float32), 7)
    assert np.abs(np.fft.rfft(fifth)).argmax() / 2 == pytest.approx(329.6, abs=1)
    assert fifth[10000:10500].std() > 30 * fifth[11600:].std()


def test_an_artist_is_in_one_fold():
    assert split_by_artist(list("aaaabcd"), 2) == [["a", "d"], ["b", "c"]]
