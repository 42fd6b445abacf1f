"""Loading the recordings that remixes are made from, and shortening those of a large collection."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.audio import Audio, as_stream
from sfmodel.audio.channels import downmix
from sfmodel.audio.stft import STFT
from sfmodel.audio.stream import joined
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.runtime.cache import read_arrays, write_arrays
from sfmodel.runtime.errors import InputError
from sfmodel.training.labels import melody_labels


@dataclass(frozen=True, eq=False)
class SourceStems:
    """The stems of one recording, at the sample rate of the remixes.

    Attributes
    ----------
    artist : str
        Decides the recording's fold, and how often it is chosen.
    accompaniment : array, (channels, samples)
        Mono or stereo. That of an unaccompanied voice has no samples.
    voice : array, (channels, samples), or None
        `None` for an instrumental.
    melody : Melody or None
        The voice's labels, as `training.labels` describes them.
    recorded_at : int
        The sample rate in Hz that the voice had before it was resampled.
    is_one_singer : bool
        Whether `voice` is known to hold no backing vocals.
    """

    artist: str
    accompaniment: np.ndarray
    voice: np.ndarray | None = None
    melody: Melody | None = None
    recorded_at: int = RATE
    is_one_singer: bool = False

    @property
    def length(self) -> int:
        """The number of samples."""
        return (self.accompaniment if self.voice is None else self.voice).shape[1]


def load_stems(clip: Clip, rate: int = RATE, work: Path | None = None) -> SourceStems:
    """Load a clip's stems, and label its melody if it has none.

    Parameters
    ----------
    clip : Clip
        Its recording must have a voice stem, an accompaniment stem, or both.
    rate : int
        The sample rate of the result in Hz.
    work : Path, optional
        A folder in which model-made labels are kept.

    Returns
    -------
    SourceStems
        It has no voice if nothing is sung.
    """
    recording = clip.load()
    artist = clip.artist or clip.name
    if recording.accompaniment is None and recording.voice is None:
        raise InputError(f"{clip.name} has no stems: give folders that hold vocals.wav and the other stems.")
    accompaniment = np.zeros((1, 0), np.float32)
    if recording.accompaniment is not None:
        accompaniment = _resampled(recording.accompaniment, rate)
    if recording.voice is None:
        return SourceStems(artist, accompaniment)
    melody = _stored_labels(recording, work)
    if not melody.voiced.any():
        return SourceStems(artist, accompaniment)
    voice = recording.voice
    is_one_singer = recording.accompaniment is None
    return SourceStems(
        artist, accompaniment, _resampled(voice, rate), melody, _bandwidth(voice), is_one_singer
    )


def _stored_labels(recording: Recording, work: Path | None) -> Melody:
    """`melody_labels`. Those that take time to make are kept in the folder `work`, under a hash of the voice."""
    if work is None or recording.melody is not None or recording.voice is None:
        return melody_labels(recording)
    file = work / f"labels-{hashlib.sha256(recording.voice.samples.tobytes()).hexdigest()[:12]}.npz"
    if not file.exists():
        labels = melody_labels(recording)
        write_arrays(file, {"times": labels.times, "f0": labels.f0, "voiced": labels.voiced})
    return Melody(**read_arrays(file))


def _bandwidth(voice: Audio) -> int:
    """The sample rate that a voice needs: 16000 Hz if it was recorded at that rate and later resampled."""
    if voice.rate <= 20000:
        return voice.rate
    stft = STFT(voice.rate, 512, 256, 512)
    hz, power = stft.frequencies, np.mean(np.abs(stft.forward(voice.samples[0])) ** 2, axis=-1)
    above, below = power[(hz > 8800) & (hz < 10000)].sum(), power[(hz > 5800) & (hz < 7000)].sum()
    return 16000 if above < 1e-3 * below else voice.rate


def compact(stems: SourceStems) -> SourceStems:
    """The same in float16, which halves the memory. The rounding errors are 70 dB under the sound."""
    sounds = {"accompaniment": stems.accompaniment, "voice": stems.voice}
    peak = max(float(np.abs(x).max(initial=1e-20)) for x in sounds.values() if x is not None)
    changes: dict[str, Any] = {
        name: (x / peak).astype(np.float16) for name, x in sounds.items() if x is not None
    }
    return replace(stems, **changes)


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
