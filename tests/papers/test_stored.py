"""The stored runs are what today's code gives. Most of these tests need the recordings."""

import numpy as np
import pytest

from sfmodel.datasets.singers import singer_songs
from sfmodel.evaluation.baselines import melodia
from sfmodel.evaluation.runner import Variant, evaluate
from sfmodel.evaluation.singers import cross_validate
from sfmodel.melody.settings import METHODS
from sfmodel.papers import variants
from sfmodel.papers.beyond import accompaniment_table
from sfmodel.papers.stored import RUNS, stored
from sfmodel.papers.tables import subset

pytestmark = pytest.mark.filterwarnings("ignore::sfmodel.evaluation.overlap.TrainingDataWarning")
# librosa's nearest neighbours differ between its versions.
STABLE = [run for run in variants.SEPARATIONS if run.name != "nearest neighbours"]


@pytest.mark.parametrize(
    ("run", "dataset", "names", "methods", "task"),
    [
        ("methods", "adc2004", ["daisy2", "opera_male5"], list(METHODS), "melody"),
        ("mir-1k", "mir-1k", ["amy_2_03", "khair_3_01", "stool_4_05"], ["enhanced"], "melody"),
        ("ablation", "mir-40", ["annar_1_02"], variants.ABLATION, "melody"),
        ("learnt", "mir-40", ["heycat_2_02"], variants.LEARNT, "melody"),
        ("separation", "mir-40", ["ariel_3_02"], STABLE, "separation"),
    ],
)
def test_a_recomputed_sample_agrees(run, dataset, names, methods, task, recordings):
    fresh = evaluate([clip for clip in recordings(dataset) if clip.name in names], methods, task=task, jobs=1)
    both = fresh.merge(stored(run).query("dataset == @dataset"), on=["clip", "method", "seed"])
    assert len(both) == len(names) * len(methods)
    measure, tolerance = ("OA", 1.0) if task == "melody" else ("SDR", 0.1)  # processors round differently
    np.testing.assert_allclose(both[f"{measure}_x"], both[f"{measure}_y"], atol=tolerance)


def test_the_notes_agree(recordings):
    recordings("vocadito")
    both = RUNS["notes"]().merge(stored("notes"), on=["clip", "transcription"])
    assert len(both) == 2
    np.testing.assert_allclose(both.F_x, both.F_y, atol=2)


def test_singers_that_the_stored_run_tells_apart_are_told_apart(recordings):
    """A singer who wins a segment among ten also wins it among three."""
    recordings("mir-1k")
    songs = [song for song in singer_songs("mir-1k") if song.singer in ("amy", "annar", "ariel")]
    fresh = cross_validate(songs, ["v-sep-uncrt"])
    kept = stored("singers").query("run == 'default' and method == 'v-sep-uncrt' and answer == singer")
    both = fresh.merge(kept, on=["song", "start"])
    assert len(both) > 40 and (both.answer_x != both.answer_y).sum() <= 1


def test_melodia_agrees(recordings):
    pytest.importorskip("essentia", reason="needs the extra `benchmarks`")
    clips = [clip for clip in recordings("adc2004-vocal") if clip.name == "daisy2"]
    both = evaluate(clips, Variant.of("Melodia", melodia)).merge(stored("peers"), on=["clip", "method"])
    assert both.OA_x.item() == pytest.approx(both.OA_y.item(), abs=1)


def test_the_names_and_labels_of_an_earlier_release_still_work():
    former, today = (accompaniment_table(stored(name)) for name in ("bands", "accompaniment"))
    assert (
        former.loc["own band", "voice and band"] == today.loc["own accompaniment", "voice and accompaniment"]
    )
    assert callable(RUNS["bands"]) and "bands" not in list(RUNS)
    for run in ("beyond", "mir-1k"):
        rows = subset(stored(run), "mir-1k-unheard")
        assert rows["clip"].nunique() == 89 and rows.equals(subset(stored(run), "mir-1k-held-out"))
