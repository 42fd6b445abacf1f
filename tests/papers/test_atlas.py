import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp

from sfmodel import Audio, Melody
from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.error_kinds import ERROR_KINDS
from sfmodel.evaluation.sweep import sweep
from sfmodel.papers import atlas
from sfmodel.papers.stored import stored


def test_an_excerpt_has_rests_and_keeps_sound_and_annotation_in_step():
    times = np.arange(2000) / 100
    sung = (times >= 11) & (times < 14)
    clock = Audio(np.arange(160_000) / 8000 / 20, 8000)
    cut = atlas.excerpt(Recording(clock, Melody(times, 100 + times, sung), voice=clock))
    assert cut.mix.duration == atlas.SECONDS and cut.melody.voiced.mean() == atlas.SUNG_SHARE
    assert cut.melody.times[0] == 0 and cut.accompaniment is None
    assert 20 * cut.mix.samples[0, 0] == 20 * cut.voice.samples[0, 0] == pytest.approx(cut.melody.f0[0] - 100)


def test_the_interval_is_students_over_singers_however_often_their_clips_repeat():
    values = pd.Series(np.random.default_rng(0).normal(size=7))
    low, high = ttest_1samp(values, 0).confidence_interval()
    for copies in (1, 5):
        repeated = values.repeat(copies)
        singers = pd.Series(repeated.index)
        assert atlas.singer_interval(repeated.reset_index(drop=True), singers) == pytest.approx(
            (high - low) / 2
        )


def test_an_effect_pairs_clips_holds_the_other_settings_and_compares_the_same_seeds():
    rows = [
        (clip, clip, "imm", K, R, 3.0, seed, level + K + R + 100 * seed)
        for clip, level in (("a", 0), ("b", 50))
        for K, R, seed in ((1, 64, 0), (4, 64, 0), (4, 64, 1), (1, 8, 0), (4, 8, 0))
    ]
    scores = pd.DataFrame(rows, columns=["singer", "clip", "method", "K", "R", "beta", "seed", "OA"])
    assert atlas.effects(scores, "K").loc["imm", 1].tolist() == [90, -3, 0]
    assert atlas.spans(scores).loc["imm", ["K", "R", "beta", "seed"]].tolist() == [3, 56, 0, 100]


def test_the_stored_atlas_is_complete_and_its_errors_add_up():
    scores = stored("atlas")
    np.testing.assert_allclose(scores[["OA", *ERROR_KINDS]].sum(axis=1), 100, atol=0.03)
    assert not scores.duplicated(["clip", "method", "K", "R", "beta", "seed"]).any()
    for method in atlas.MODELS:
        rows, own = atlas.rows_at(scores, {"method": method}), atlas.own_settings(method)
        planned = {(K, R, 0) for grid in atlas.GRIDS[method] for K in grid["K"] for R in grid["R"]}
        planned |= {(own["K"], own["R"], seed) for seed in atlas.SEEDS}
        counts = rows.groupby(["K", "R", "seed"]).size()
        assert set(counts.index) == planned and own["beta"] in atlas.BETAS
        assert set(counts) == {len(atlas.BETAS) * rows["clip"].nunique()}
        assert set(rows.dataset) == set(atlas.DATASETS) and set(rows.singer) == set(scores.singer)


@pytest.mark.parametrize(
    ("run", "dataset", "name", "options", "measure", "tolerance"),
    [
        ("atlas", "adc2004-vocal", "pop1", {"method": ["imm", "simm"], "K": 1, "beta": [1, 40]}, "OA", 1.0),
        ("atlas", "mir-40", "amy_1_02", {"method": ["gsmm", "sgsmm"], "K": 1, "beta": [1, 40]}, "OA", 1.0),
        (
            "atlas-separation",
            "mir-40",
            "amy_1_02",
            {"task": "separation", "method": "true-melody"},
            "SDR",
            0.1,
        ),
    ],
)
def test_a_recomputed_sample_agrees(run, dataset, name, options, measure, tolerance, recordings):
    recordings(dataset)
    fresh = sweep([clip for clip in atlas.excerpts(dataset) if clip.name == name], **options, jobs=1)
    kept = stored(run)
    both = fresh.merge(kept, on=[key for key in ("clip", "method", "K", "R", "beta", "seed") if key in kept])
    assert len(both) == len(fresh)
    np.testing.assert_allclose(both[f"{measure}_x"], both[f"{measure}_y"], atol=tolerance)
