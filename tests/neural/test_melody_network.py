"""The trained stage."""

from dataclasses import fields, replace

import numpy as np
import pytest

from sfmodel import Audio, Melody, extract_melody
from sfmodel.evaluation.metrics import calibration_error, melody_scores
from sfmodel.melody import extract, stages
from sfmodel.melody.settings import METHODS, MelodySettings
from sfmodel.synthesis import SINGERS, make_song


@pytest.mark.parametrize("seed", range(4))
def test_a_soprano_above_the_usual_range_is_found_over_an_accompaniment(seed, monkeypatch):
    monkeypatch.setitem(SINGERS, "high", replace(SINGERS["soprano"], centre=86))
    song = make_song(seed, duration=6, singer="high")
    truth = Melody(song.times, song.f0, song.f0 > 0)
    assert np.median(truth.f0[truth.voiced]) > 920
    scores = melody_scores(extract_melody(song.mix, fmax=2500), truth)
    assert scores["RPA"] > 85 and scores["VR"] > 80


@pytest.mark.parametrize("name", ["opera_fem2", "opera_fem4"])
def test_a_recorded_soprano_and_her_orchestra_are_voiced_an_octave_higher(name, recordings):
    (recording,) = (clip.load() for clip in recordings("adc2004-vocal") if clip.name == name)
    mix, melody = recording.mix, recording.melody
    found = extract_melody(Audio(mix.samples, 2 * mix.rate), fmax=2500)
    assert melody_scores(found, Melody(melody.times / 2, melody.f0 * 2, melody.voiced))["VR"] > 80


def test_a_bass_under_the_usual_range_is_mostly_found(monkeypatch):
    monkeypatch.setitem(SINGERS, "deep", replace(SINGERS["bass"], centre=33))  # around 55 Hz
    songs = [make_song(seed, duration=6, singer="deep") for seed in range(6)]
    rows = [melody_scores(extract_melody(s.voice, fmin=40), Melody(s.times, s.f0, s.f0 > 0)) for s in songs]
    assert np.mean([row["RPA"] for row in rows]) > 90 and np.mean([row["VR"] for row in rows]) > 70


@pytest.mark.parametrize("method", ["enhanced", "sgsmm", "imm"])
def test_the_keywords_of_any_method_work_with_the_network(method, song):
    changes = {
        f.name: getattr(METHODS[method], f.name) for f in fields(MelodySettings) if f.name != "network"
    }
    assert melody_scores(extract_melody(song.mix, **changes), song.melody)["RPA"] > 85


def test_k_r_and_beta_change_the_result_and_beta_redoes_only_the_path(song, melody, monkeypatch):
    calls, run = [], stages.network_output
    monkeypatch.setattr(stages, "network_output", lambda *arguments: calls.append(1) or run(*arguments))
    found = extract.track(
        song.mix, [MelodySettings.of(**change) for change in ({"beta": 30}, {"beta": 0}, {"K": 6}, {"R": 2})]
    )
    assert len(calls) == 3 and not any(np.array_equal(other.f0, melody.f0) for other in found)


def test_the_confidence_comes_true_on_singers_that_were_not_learnt(recordings):
    pairs = []
    for clip in recordings("adc2004-vocal"):
        recording = clip.load()
        found = extract_melody(recording.mix)
        truth = recording.melody.at(found.times)
        pairs.append(
            [found.confidence, truth.voiced & (np.abs(np.log2(truth.f0.clip(1) / found.f0)) < 1 / 24)]
        )
    confidence, right = np.hstack(pairs)
    assert calibration_error(confidence, right) < 12 and right[confidence > 0.9].mean() > 0.9
