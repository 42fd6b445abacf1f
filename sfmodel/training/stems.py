"""The recordings that remixes are made of, at 11025 Hz."""

from dataclasses import dataclass

import numpy as np

from sfmodel.audio import Audio, as_stream
from sfmodel.audio.channels import downmix
from sfmodel.audio.stream import joined
from sfmodel.datasets.clips import Clip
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


def material(clip: Clip) -> Material:
    """A clip's stems. One that has no melody is model-labelled: by `enhanced`, from the voice alone."""
    recording, artist = clip.load(), clip.artist or clip.name
    if recording.accompaniment is None:
        raise InputError(f"{clip.name} has no stems: give folders that hold vocals.wav and the other stems.")
    band = _resampled(recording.accompaniment)
    if recording.voice is None:
        return Material(artist, band)
    melody = recording.melody or extract_melody(recording.voice, "enhanced", steady_gain=1.0)
    return (
        Material(artist, band, _resampled(recording.voice), melody)
        if melody.voiced.any()
        else Material(artist, band)
    )


def _resampled(audio: Audio) -> np.ndarray:
    samples = joined(list(as_stream(audio).resampled(RATE).chunks()))
    return samples if len(samples) == 2 else downmix(samples)[None]
