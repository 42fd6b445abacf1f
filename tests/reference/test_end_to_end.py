"""The reference's three methods, on synthetic songs whose truth is known, and on odd input."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sfmodel import reference
from sfmodel.synthesis import make_song

MODELS = ["imm", "simm", "gsmm", "sgsmm"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def glide(rate, seconds=0.3):
    """Harmonics whose pitch rises from 200 Hz by 100 Hz a second, in faint noise."""
    t = np.arange(round(seconds * rate)) / rate
    tone = sum(np.sin(2 * np.pi * h * (200 * t + 50 * t**2)) / h for h in range(1, 13))
    return tone + 0.01 * np.random.default_rng(0).standard_normal(len(t))


@pytest.fixture(scope="module")
def short_song():
    return make_song(3, duration=4)


@pytest.mark.parametrize(("model", "rate"), list(zip(MODELS, [8000, 44100, 48000, 11025], strict=True)))
def test_each_model_follows_a_glide(model, rate):
    times, f0 = reference.extract_melody(glide(rate), rate, model, K=1, R=1)
    assert np.mean(np.abs(12 * np.log2(f0 / (200 + 100 * times))) < 0.5) > 0.85


def test_the_melody_of_a_song_is_found(short_song):
    times, f0 = reference.extract_melody(short_song.mix.samples[0], short_song.mix.rate)
    sung = short_song.f0 > 0
    errors = 12 * np.log2(np.interp(short_song.times, times, f0)[sung] / short_song.f0[sung])
    assert np.mean(np.abs(errors) < 0.5) > 0.75


def test_the_voice_of_a_song_is_separated(short_song, snr):
    mix, truth = short_song.mix.samples[0], short_song.voice.samples[0]
    voice, accompaniment = reference.separate(mix, short_song.mix.rate)
    np.testing.assert_allclose(voice + accompaniment, mix, atol=1e-9)
    assert snr(voice, truth) > snr(mix, truth) + 4


def test_singers_are_named_over_an_accompaniment_that_they_share():
    def take(seed, singer):
        return make_song(seed, duration=4, rate=16000, singer=singer, accompaniment_seed=seed).mix.samples[0]

    training, tests = [take(1, "bass"), take(1, "alto")], [1e-6 * take(2, "alto"), 1e6 * take(2, "bass")]
    assert reference.identify(training, ["bass", "alto"], tests, 16000, gaussians=1) == ["alto", "bass"]


@pytest.mark.parametrize("gain", [1e-200, 1e200])
def test_the_gain_changes_nothing(gain):
    x = glide(8000)
    np.testing.assert_array_equal(reference.extract_melody(gain * x, 8000), reference.extract_melody(x, 8000))
    np.testing.assert_allclose(
        reference.separate(gain * x, 8000)[0] / gain, reference.separate(x, 8000)[0], atol=1e-8
    )


@pytest.mark.parametrize("model", MODELS)
def test_silence_has_no_pitch_and_one_sample_has_one_frame(model):
    assert not reference.extract_melody(np.zeros(200), 8000, model, K=1, iterations=2)[1].any()
    times, f0 = reference.extract_melody([-32768], 44100.0, model, K=1, iterations=2)
    assert times.tolist() == [0] and 100 <= f0.item() <= 800


@pytest.mark.parametrize("samples", [np.zeros(900), np.ones(1), np.ones(900, np.int16), np.eye(9000)[0]])
def test_odd_signals_are_separated_into_finite_parts(samples):
    voice, accompaniment = reference.separate(samples, 22050)
    np.testing.assert_allclose(voice + accompaniment, samples, atol=1e-9)
    assert np.abs(voice).max() <= 2 * np.abs(samples).max()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": []}, "non-empty"),
        ({"samples": np.ones((2, 99))}, "one channel"),
        ({"samples": [0.0, np.nan]}, "not finite"),
        ({"samples": ["a"]}, "real numbers"),
        ({"rate": 0}, "rate is 0"),
        ({"rate": 8000.5}, "whole number"),
        ({"model": "nmf"}, "choose 'imm'"),
        ({"K": 0}, "K is 0"),
        ({"R": "many"}, "R is 'many'"),
        ({"beta": np.nan}, "beta is nan"),
        ({"iterations": 0}, "iterations is 0"),
    ],
)
def test_a_bad_argument_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        reference.extract_melody(**{"samples": np.ones(99), "rate": 8000} | change)


@pytest.mark.parametrize(
    ("training", "singers", "tests", "message"),
    [
        ([], [], [], "at least one"),
        ([np.ones(99)], ["a", "b"], [], "one singer for each"),
        ([np.zeros(99)], ["a"], [], "'a' has 0 frames"),
        ([np.ones(99)], ["a"], [np.zeros(99)], "recording 0 is silent"),
    ],
)
def test_what_cannot_be_identified_is_refused(training, singers, tests, message):
    with pytest.raises(ValueError, match=message):
        reference.identify(training, singers, tests, 8000)


def test_it_imports_only_numpy_scipy_and_itself():
    allowed = {"numpy", "scipy", *sys.stdlib_module_names}
    for path in Path(reference.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in [node.module] if isinstance(node, ast.ImportFrom) else names:
                assert name.split(".")[0] in allowed or name.startswith("sfmodel.reference"), (path, name)


def test_it_is_an_attribute_of_the_package():
    subprocess.run([sys.executable, "-c", "import sfmodel; sfmodel.reference.separate"], check=True)
