"""Loading the recordings that remixes are made from, and shortening those of a large collection."""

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
    """The stems of one recording, at the sample rate of the remixes.

    Attributes
    ----------
    artist : str
        Decides the recording's fold, and how often it is chosen.
    accompaniment : array, (channels, samples)
        Mono or stereo.
    voice : array, (channels, samples), or None
        `None` for an instrumental.
    melody : Melody or None
        The voice's melody.
    recorded_at : int
        The sample rate in Hz that the voice had before it was resampled.
    """

    artist: str
    accompaniment: np.ndarray
    voice: np.ndarray | None = None
    melody: Melody | None = None
    recorded_at: int = RATE


def load_stems(clip: Clip, rate: int = RATE) -> SourceStems:
    """Load a clip's stems, and label its melody if it has none.

    Parameters
    ----------
    clip : Clip
        Its recording must have an accompaniment stem.
    rate : int
        The sample rate of the result in Hz.

    Returns
    -------
    SourceStems
        It has no voice if nothing is sung.
    """
    recording = clip.load()
    artist = clip.artist or clip.name
    if recording.accompaniment is None:
        raise InputError(f"{clip.name} has no stems: give folders that hold vocals.wav and the other stems.")
    accompaniment = _resampled(recording.accompaniment, rate)
    if recording.voice is None:
        return SourceStems(artist, accompaniment)
    melody = melody_labels(recording)
    if not melody.voiced.any():
        return SourceStems(artist, accompaniment)
    return SourceStems(artist, accompaniment, _resampled(recording.voice, rate), melody, recording.voice.rate)


def melody_labels(recording: Recording) -> Melody:
    """A recording's annotated melody. If it has none, the method `enhanced` labels it from the voice stem."""
    if recording.melody is not None:
        return recording.melody
    voice = recording.voice
    if voice is None:
        voice = Audio(np.zeros_like(recording.mix.samples), recording.mix.rate)
    return extract_melody(voice, "enhanced", harmonic_gain=1.0)


def _resampled(audio: Audio, rate: int) -> np.ndarray:
    """The samples at `rate` Hz. Anything but stereo is mixed down to mono."""
    samples = joined(list(as_stream(audio).resampled(rate).chunks()))
    return samples if len(samples) == 2 else downmix(samples)[None]


def excerpts(clips: Sequence[Clip], hours: float) -> list[Clip]:
    """Limit the memory and time that a collection needs, by keeping the part of each clip with the most voice.

    Each clip gets an equal share of `hours`, but at least 20 s.
    """
    seconds = max(20, int(3600 * hours / max(len(clips), 1)))
    return [replace(clip, load=partial(_load_excerpt, clip, seconds)) for clip in clips]


def _load_excerpt(clip: Clip, seconds: int) -> Recording:
    """The `seconds` of a clip in which the voice is loudest, or the mix if there is no voice."""
    whole = clip.load()
    duration = int(whole.mix.duration)
    if duration <= seconds:
        return whole
    rate = whole.mix.rate
    measured = whole.mix if whole.voice is None else whole.voice
    level_by_second = measured.samples[0, : duration * rate].reshape(duration, rate).std(axis=1)
    level_by_start = uniform_filter1d(level_by_second, seconds)[seconds // 2 :]
    start = int(level_by_start[: duration - seconds].argmax())

    def cut(audio: Audio) -> Audio:
        return Audio(audio.samples[:, start * rate : (start + seconds) * rate], rate)

    melody = None
    if whole.melody is not None:
        times = np.arange(0, seconds, 0.005)
        labels = whole.melody.at(start + times)
        melody = Melody(times, labels.f0, labels.voiced)
    voice = None if whole.voice is None else cut(whole.voice)
    accompaniment = None if whole.accompaniment is None else cut(whole.accompaniment)
    return Recording(cut(whole.mix), melody, voice, accompaniment)
