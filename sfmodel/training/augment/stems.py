"""The recordings that remixes are made of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.audio import Audio, as_stream
from sfmodel.audio.channels import downmix
from sfmodel.audio.stream import joined
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.settings import RATE
from sfmodel.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class SourceStems:
    """One recording's band and, unless it is an instrumental, its voice with the melody."""

    artist: str
    accompaniment: np.ndarray
    voice: np.ndarray | None = None
    melody: Melody | None = None
    recorded_at: int = RATE
    """The rate that the voice had before it was resampled."""


def load_stems(clip: Clip, rate: int = RATE) -> SourceStems:
    """A clip's stems at `rate` Hz."""
    recording, artist = clip.load(), clip.artist or clip.name
    if recording.accompaniment is None:
        raise InputError(f"{clip.name} has no stems: give folders that hold vocals.wav and the other stems.")
    accompaniment = _resampled(recording.accompaniment, rate)
    if recording.voice is not None and (melody := labelled(recording)).voiced.any():
        return SourceStems(
            artist, accompaniment, _resampled(recording.voice, rate), melody, recording.voice.rate
        )
    return SourceStems(artist, accompaniment)


def labelled(recording: Recording) -> Melody:
    """A recording's melody. If it came with none it is model-labelled: by `enhanced`, from the voice alone."""
    voice = recording.voice or Audio(0 * recording.mix.samples, recording.mix.rate)
    return recording.melody or extract_melody(voice, "enhanced", harmonic_gain=1.0)


def _resampled(audio: Audio, rate: int) -> np.ndarray:
    samples = joined(list(as_stream(audio).resampled(rate).chunks()))
    return samples if len(samples) == 2 else downmix(samples)[None]


def excerpts(clips: Sequence[Clip], hours: float) -> list[Clip]:
    """The clips, each cut to an equal share of `hours`, or to 20 s if that is more."""
    seconds = max(20, int(3600 * hours / max(len(clips), 1)))
    return [replace(clip, load=partial(_excerpt, clip, seconds)) for clip in clips]


def _excerpt(clip: Clip, seconds: int) -> Recording:
    whole = clip.load()
    if (length := int(whole.mix.duration)) <= seconds:
        return whole
    rate, heard = whole.mix.rate, whole.voice or whole.mix
    loudness = heard.samples[0, : length * rate].reshape(length, rate).std(axis=1)
    start = int(uniform_filter1d(loudness, seconds)[seconds // 2 :][: length - seconds].argmax())

    def cut(audio: Audio | None) -> Audio | None:
        return audio and Audio(audio.samples[:, start * rate : (start + seconds) * rate], rate)

    times = np.arange(0, seconds, 0.005)
    near = whole.melody and whole.melody.at(start + times)
    return Recording(
        cut(whole.mix) or whole.mix,
        near and Melody(times, near.f0, near.voiced),
        cut(whole.voice),
        cut(whole.accompaniment),
    )
