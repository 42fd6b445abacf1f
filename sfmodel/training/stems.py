"""The recordings that remixes are made of."""

from dataclasses import dataclass

import numpy as np

from sfmodel.audio import Audio, as_stream
from sfmodel.audio.channels import downmix
from sfmodel.audio.stream import joined
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.settings import RATE
from sfmodel.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Material:
    """One recording's band and, unless it is an instrumental, its voice with the melody."""

    artist: str
    band: np.ndarray
    voice: np.ndarray | None = None
    melody: Melody | None = None
    recorded_at: int = RATE
    """The rate that the voice had before it was resampled."""


def material(clip: Clip, rate: int = RATE) -> Material:
    """A clip's stems at `rate` Hz."""
    recording, artist = clip.load(), clip.artist or clip.name
    if recording.accompaniment is None:
        raise InputError(f"{clip.name} has no stems: give folders that hold vocals.wav and the other stems.")
    band = _resampled(recording.accompaniment, rate)
    if recording.voice is not None and (melody := labelled(recording)).voiced.any():
        return Material(artist, band, _resampled(recording.voice, rate), melody, recording.voice.rate)
    return Material(artist, band)


def labelled(recording: Recording) -> Melody:
    """A recording's melody. If it came with none it is model-labelled: by `enhanced`, from the voice alone."""
    voice = recording.voice or Audio(0 * recording.mix.samples, recording.mix.rate)
    return recording.melody or extract_melody(voice, "enhanced", harmonic_gain=1.0)


def _resampled(audio: Audio, rate: int) -> np.ndarray:
    samples = joined(list(as_stream(audio).resampled(rate).chunks()))
    return samples if len(samples) == 2 else downmix(samples)[None]
