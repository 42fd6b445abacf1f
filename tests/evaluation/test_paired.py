import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, ttest_rel

from sfmodel import InputError
from sfmodel.evaluation.paired import clip_gain, segment_gain


def segments(right, per_song=1):
    right = np.repeat(right, per_song)
    songs, starts = np.divmod(np.arange(len(right)), per_song)
    return pd.DataFrame({"song": songs, "start": starts, "singer": "a", "answer": np.where(right, "a", "b")})


def test_clips_are_compared_by_the_paired_t():
    a, b = np.random.default_rng(0).normal([[0], [1]], 1, (2, 15))
    table = pd.DataFrame({"clip": [*range(15)] * 2, "method": np.repeat(["a", "b"], 15), "OA": [*a, *b]})
    gain, peer = clip_gain(table.sample(frac=1, random_state=0), "OA", "b", "a"), ttest_rel(b, a)
    np.testing.assert_allclose(gain[1:], [*peer.confidence_interval(), peer.pvalue])
    assert clip_gain(table, "OA", "a", "b").verdict == "a real loss"
    assert clip_gain(table, "OA", "a", "a").verdict == "not shown to differ"


def test_with_one_segment_a_song_the_test_is_the_sign_test():
    wins = np.arange(21) < 13
    gain = segment_gain(segments(wins), segments(~wins))
    assert gain.mean == pytest.approx(500 / 21) and gain.p == pytest.approx(
        binomtest(13, 21).pvalue, abs=0.01
    )
    assert gain.verdict == "not shown to differ"


def test_copies_of_a_segment_within_its_song_add_no_evidence():
    wins = np.arange(21) < 13
    assert segment_gain(segments(wins, 6), segments(~wins, 6)) == pytest.approx(
        segment_gain(segments(wins), segments(~wins))
    )


def test_other_segments_are_refused():
    with pytest.raises(InputError, match="same segments"):
        segment_gain(segments([True] * 3), segments([True] * 4))
