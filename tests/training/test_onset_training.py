import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="needs PyTorch")

from sfmodel.training import onsets  # noqa: E402
from sfmodel.transcription.notes import notes_from_cues  # noqa: E402
from sfmodel.transcription.onsets import FEATURES, REACH, Cues, OnsetNetwork  # noqa: E402


def example(seed, dataset="solo-notes"):
    """One pitch, on which each note is marked only by a change of filter too small for the rules."""
    starts = np.cumsum(np.random.default_rng(seed).integers(25, 50, 20))
    pitch, change = np.full(starts[-1] + 30, 60.0), np.zeros(starts[-1] + 30)
    change[starts[:, None] + np.arange(-4, 1)] = 0.3
    cues = Cues.of(pitch, np.arange(len(pitch)) >= starts[0] - 4, 0 * pitch, change)
    notes = np.column_stack([starts / 100, starts / 100 + 0.2, pitch[:20]])
    return onsets.Example(dataset, str(seed), cues, notes)


def test_numpy_predicts_as_pytorch_does():
    torch.manual_seed(0)
    member, features = onsets.untrained(), np.random.default_rng(0).normal(0, 9, (len(FEATURES), 99))
    features = features.astype(np.float32)
    expected = torch.sigmoid(member(torch.from_numpy(features)))[0].detach().numpy()
    found = OnsetNetwork([onsets.as_arrays(member)]).predict(features)
    assert np.ptp(expected) > 0.02
    np.testing.assert_allclose(found[REACH:-REACH], expected, atol=1e-3)


def test_training_learns_a_cue_that_the_rules_miss():
    network, held_out = onsets.train([example(0), example(1)], members=1, steps=200), example(2)
    assert held_out.cues.edges.sum() == 1
    np.testing.assert_allclose(
        notes_from_cues(held_out.cues, network).onsets, held_out.notes[:, 0], atol=0.041
    )


def test_no_clip_is_scored_by_a_network_that_learnt_from_it(monkeypatch):
    examples = [example(seed, dataset) for seed, dataset in enumerate(np.repeat(list(onsets.DATA), 2))]
    scored = []

    def record(cues, training):
        scored.append(any(cues is one.cues for one in training))
        return notes_from_cues(cues, OnsetNetwork([onsets.as_arrays(onsets.untrained())]))

    monkeypatch.setattr(onsets, "train", lambda training: training)
    monkeypatch.setattr(onsets, "notes_from_cues", record)
    assert len(onsets.held_out_scores(examples)) == 8 and scored == [False] * 8
