"""Sound held in memory."""

from dataclasses import dataclass

import numpy as np

from sfmodel.audio.decode import open_stream
from sfmodel.audio.stream import CHUNK, Stream, check_duration, check_finite, check_rate
from sfmodel.audio.write import audio_writer
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike

MAX_CHANNELS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Audio:
    """Samples and their rate in Hz.

    `samples` is float32, (channels, n), with full scale at 1. A 1-D array is taken as mono, and
    8, 16 and 32-bit integers as PCM.
    """

    samples: np.ndarray
    rate: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", check_rate(self.rate))
        object.__setattr__(self, "samples", _as_samples(self.samples))
        check_duration(self.duration, "The audio")

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.samples.shape[1] / self.rate

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a .wav, .flac, .aiff, .ogg or .mp3 file.

        WAV is written as floats and holds any level. The others refuse samples beyond full scale.
        """
        with audio_writer(path, self.rate, *self.samples.shape, overwrite=overwrite) as write:
            write(self.samples)

    def __repr__(self) -> str:
        return f"Audio({self.duration:.2f} s, {self.rate} Hz, {len(self.samples)} channel(s))"


AudioLike = Audio | PathLike


def _as_samples(values: object) -> np.ndarray:
    try:
        samples = np.asarray(values)
    except ValueError as error:
        raise InputError("The channels differ in length: give an array of shape (channels, n).") from error
    if samples.dtype.kind not in "fiu":
        raise InputError(f"Samples of type {samples.dtype} are no sound: give an array of real numbers.")
    if samples.ndim not in (1, 2) or samples.size == 0:
        raise InputError(f"Samples of shape {samples.shape} are no sound: give (n,) or (channels, n), n > 0.")
    samples = np.atleast_2d(samples)
    channels, length = samples.shape
    if channels > MAX_CHANNELS or channels > max(8, length):
        raise InputError(
            f"Samples of shape {samples.shape} would be {channels} channels, so the array seems the wrong "
            "way round: give (channels, n), for instance samples.T."
        )
    if samples.dtype.kind in "iu" and samples.itemsize <= 4:
        full_scale = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / full_scale - (samples.dtype.kind == "u")
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(samples, np.float32)
    check_finite(samples, "The audio")
    return samples


def load_audio(path: PathLike, start: float = 0.0, duration: float | None = None) -> Audio:
    """Read a sound or video file, or `duration` seconds of it from `start`, at its own rate and channels.

    The format is found from the content. A file that is cut short gives what is there, with a warning.
    """
    stream = open_stream(path, start, duration)
    return Audio(np.concatenate(list(stream.chunks()), axis=1), stream.rate)


def as_audio(audio: AudioLike) -> Audio:
    """The `Audio` itself, or the whole of the file that a path names."""
    return audio if isinstance(audio, Audio) else load_audio(_path(audio))


def as_stream(audio: AudioLike) -> Stream:
    """An `Audio` or a file, piece by piece."""
    if not isinstance(audio, Audio):
        return open_stream(_path(audio))
    samples = audio.samples
    starts = range(0, samples.shape[1], CHUNK)
    return Stream(
        audio.rate, len(samples), audio.duration, lambda: (samples[:, i : i + CHUNK] for i in starts)
    )


def _path(audio: PathLike) -> PathLike:
    if isinstance(audio, np.ndarray | list | tuple):
        raise InputError("Bare samples have no rate: pass sfmodel.Audio(samples, rate), or a file name.")
    return audio
