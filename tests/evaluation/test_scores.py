from dataclasses import asdict

import mir_eval
import numpy as np
import pandas as pd
import pytest
import scipy.stats

from sfmodel import Audio, InputError, Melody
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation.metrics import interval, melody_scores, separation_scores, summarise
from sfmodel.evaluation.runner import evaluate
from sfmodel.formats.score_table import csv_text, latex_text
from sfmodel.melody.settings import METHODS, MelodySettings
from sfmodel.papers import recovery, variants


def test_melody_scores_of_a_known_case():
    times = np.arange(10) / 100
    truth = Melody(times, [220] * 8 + [0, 0], [1] * 8 + [0, 0])
    found = Melody(times, [220] * 5 + [440, 440, 300, 220, 220], [0] + [1] * 8 + [0])
    assert melody_scores(found, truth) == pytest.approx(
        {"RPA": 62.5, "RCA": 87.5, "VR": 87.5, "VFA": 50, "OA": 50}
    )


def test_a_left_out_opening_rest_is_scored_as_a_rest():
    truth = Melody(np.arange(50, 100) / 100, np.full(50, 220), np.ones(50))
    assert melody_scores(Melody(np.arange(100) / 100, np.full(100, 220), np.ones(100)), truth)["OA"] == 50


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_separation_scores_are_bss_evals():
    voice, accompaniment, noise = np.random.default_rng(0).standard_normal((3, 20_000)).astype(np.float32)
    guess = np.convolve(voice, [0.8, 0.3])[:-1] + 0.2 * accompaniment + 0.1 * noise
    ours = separation_scores(*(Audio(x, 8000) for x in (guess, voice, accompaniment)))
    if not hasattr(mir_eval, "separation"):
        pytest.skip("this mir_eval no longer has BSS Eval")
    both = np.array([voice, accompaniment])
    sdr, sir, sar, _ = mir_eval.separation.bss_eval_sources(
        both, np.array([guess, voice + accompaniment - guess]), False
    )
    plain = mir_eval.separation.bss_eval_sources(both, np.array([voice + accompaniment] * 2), False)[0]
    np.testing.assert_allclose(
        list(ours.values()), [sdr[0], sir[0], sar[0], sdr[0] - plain[0], sdr[1]], atol=0.01
    )


def test_gnsdr_weights_by_length_and_the_interval_is_students():
    table = pd.DataFrame({"clip": list("abc"), "method": "m", "seconds": [1, 1, 2], "NSDR": [2.0, 4, 9]})
    assert summarise(table).GNSDR.item() == 6
    assert interval(table, "NSDR") == pytest.approx(
        scipy.stats.ttest_1samp([2, 4, 9], 0).confidence_interval().high - 5
    )


def test_processes_give_the_same_table_as_one():
    clips = load_dataset("synthetic")[:2]
    alone, shared = (evaluate(clips, seeds=[0, 1], jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone, shared)
    assert list(alone["clip"]) == ["bass", "bass", "baritone", "baritone"] and alone.RPA.min() > 90


def test_ours_lies_between_the_baselines_and_the_oracle():
    scores = summarise(
        evaluate(load_dataset("synthetic")[3:4], variants.SEPARATIONS, task="separation")
    ).GNSDR
    assert max(scores["HPSS"], scores["nearest neighbours"]) < scores["ours"] < scores["oracle Wiener"]


def test_a_wrong_setting_stops_an_evaluation_at_once():
    with pytest.raises(InputError, match="R=-1"):
        evaluate("synthetic", R=-1)


def test_the_ablation_passes_through_imm_and_ends_at_enhanced():
    for index, method in ((5, "imm"), (-1, "enhanced")):
        step = variants.ABLATION[index]
        assert asdict(MelodySettings.of(step.method, **dict(step.changes))) == asdict(METHODS[method])


def test_pairing_undoes_order_and_gain():
    from dataclasses import replace

    truth = recovery.chirp()
    order, gains = [2, 0, 3, 1], np.array([9, 0.1, 1, 4])
    shuffled = replace(truth, H_Gamma=truth.H_Gamma[:, order] * gains, H_Phi=truth.H_Phi[order])
    pairing = recovery.pair_envelopes(truth, shuffled)
    np.testing.assert_allclose([pairing.estimated, pairing.blended], [pairing.true] * 2, atol=1e-6)


def test_names_stay_text_in_csv_and_latex():
    table = pd.DataFrame({"singer": ["=1+1", "@x", "a_b & $5% <b>\\"], "score": [-1.0, 2, np.nan]})
    assert csv_text(table).splitlines()[1:3] == ["'=1+1,-1.0", "'@x,2.0"]
    assert r"a\_b \& \$5\% \textless{}b\textgreater{}\textbackslash{} & -- \\" in latex_text(table)
