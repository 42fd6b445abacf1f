"""The trained stage."""

from dataclasses import fields

import numpy as np
import pytest
import soxr

from sfmodel import Audio, Melody, extract_melody
from sfmodel.evaluation.metrics import calibration_error, melody_scores
from sfmodel.melody import extract, stages
from sfmodel.melody.settings import METHODS, MelodySettings
from sfmodel.synthesis import make_song


@pytest.mark.parametrize(
    ("singer", "speed", "band", "limit"),
    [("soprano", 3.0, 1, {"fmax": 2500}), ("bass", 0.36, 0, {"fmin": 40})],
)
def test_the_range_that_is_asked_for_is_heard(singer, speed, band, limit):
    song = make_song(2, duration=5 * max(speed, 0.5), singer=singer)
    voice = soxr.resample(song.voice.samples[0], 22050 * speed, 22050)
    mix = voice + band * np.resize(song.accompaniment.samples[0], len(voice))
    truth = Melody(song.times / speed, song.f0 * speed, song.f0 > 0)
    assert not 70 < np.median(truth.f0[truth.voiced]) < 920
    scores = melody_scores(extract_melody(Audio(mix, 22050), **limit), truth)
    assert scores["RPA"] > 85 and scores["VR"] > 80


@pytest.mark.parametrize("method", ["enhanced", "sgsmm", "imm"])
def test_the_keywords_of_any_method_work_with_the_network(method, song):
    changes = {
        f.name: getattr(METHODS[method], f.name) for f in fields(MelodySettings) if f.name != "network"
    }
    assert melody_scores(extract_melody(song.mix, **changes), song.melody)["RPA"] > 85


def test_k_r_and_beta_change_the_result_and_beta_redoes_only_the_path(song, melody, monkeypatch):
    calls, listen = [], stages.listen
    monkeypatch.setattr(stages, "listen", lambda *arguments: calls.append(1) or listen(*arguments))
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
