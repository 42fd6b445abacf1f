import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sfmodel
from sfmodel.datasets.catalogue import MissingData
from sfmodel.datasets.clips import from_song
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.synthesis import make_song

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`pytest -m recordings` runs just the tests that need a data set."""
    for item in items:
        if "recordings" in item.fixturenames:
            item.add_marker("recordings")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """No test reads or fills the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SFMODEL_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def song():
    return from_song(make_song(3, duration=6, rate=44100))


@pytest.fixture(scope="session")
def melody(song):
    return sfmodel.extract_melody(song.mix)


@pytest.fixture
def song_file(song, tmp_path):
    song.mix.save(tmp_path / "song.wav")
    return tmp_path / "song.wav"


@pytest.fixture(scope="session")
def assert_like_clean(song, melody):
    """Checks that a copy of the song, which begins `delay` seconds late, gives the clean file's scores."""
    clean = melody_scores(melody, song.melody)

    def check(audio, delay=0.0):
        found = sfmodel.extract_melody(audio).at(melody.times + delay)
        scores = melody_scores(sfmodel.Melody(melody.times, found.f0, found.voiced), song.melody)
        assert scores["RPA"] > clean["RPA"] - 3
        assert scores["OA"] > clean["OA"] - 3

    return check


@pytest.fixture(scope="session")
def recordings():
    """Loads a real data set, by its name or with a loader of its own, or skips the test."""

    def load(name, loader=None):
        try:
            return loader() if loader else load_dataset(name)
        except MissingData:
            where = "SFMODEL_DATA" if os.environ.get("SFMODEL_DATA") else "the data folder"
            pytest.skip(f"needs recordings: {name} is not in {where}")

    return load


@pytest.fixture(scope="session")
def snr():
    """The signal-to-error ratio in dB."""
    return lambda estimate, truth: (
        10 * np.log10(np.sum(truth**2) / max(np.sum((estimate - truth) ** 2), 1e-30))
    )


@pytest.fixture(scope="session")
def encode():
    """Writes sound with one of FFmpeg's encoders, through PyAV; in a video if `picture` is set."""
    import av
    import soxr

    def write(path, audio, container, codec, *, rate=44100, bit_rate=128_000, picture=False):
        samples = soxr.resample(audio.samples.T, audio.rate, rate).T
        layout = {1: "mono", 2: "stereo", 6: "5.1"}[len(samples)]
        with av.open(str(path), "w", format=container) as out:
            video = out.add_stream("mpeg4", rate=2, width=32, height=32) if picture else None
            track = out.add_stream(codec, rate=rate, layout=layout)
            track.codec_context.bit_rate = bit_rate
            if video:
                for index in range(2 * round(audio.duration)):
                    image = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8), format="rgb24")
                    image.pts = index
                    out.mux(video.encode(image))
                out.mux(video.encode(None))
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), format="fltp", layout=layout)
            frame.sample_rate, frame.pts = rate, 0
            out.mux(track.encode(frame))
            out.mux(track.encode(None))
        return path

    return write
