"""Sound in pieces, so that memory does not grow with a recording's length."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import soxr

from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, check_number

MAX_SECONDS = 3 * 3600
MAX_CHANNELS = 64
CHUNK = 2**16


def check_rate(rate: object) -> int:
    """The sample rate as an integer."""
    whole = int(rate) if isinstance(rate, float | np.floating) and rate.is_integer() else rate
    check_number("The sample rate", whole, 1000, 768_000, whole=True)
    return int(whole)  # type: ignore[call-overload]


def check_duration(seconds: float, name: str) -> None:
    """Refuse what is over the length limit."""
    if seconds > MAX_SECONDS:
        raise InputError(
            f"{name} lasts longer than the limit of {MAX_SECONDS / 3600:g} hours: cut it into parts, "
            "or read an excerpt with load_audio(path, start, duration)."
        )


def check_finite(samples: np.ndarray, name: str) -> None:
    """Refuse NaN and infinity, which would spread through every result."""
    if not np.isfinite(samples).all():
        raise InputError(
            f"{name} has NaN or infinite samples: export it again, or zero them with numpy.nan_to_num."
        )


@dataclass(frozen=True)
class Source:
    """What a decoder found in a file's header. `read(first)` yields samples (channels, n) from sample `first` on."""

    rate: int
    channels: int
    seconds: float
    read: Callable[[int], Iterator[np.ndarray]]
    speakers: tuple[str, ...] = ()
    tags: Mapping[str, str] = field(default_factory=dict)


def skip(chunks: Iterator[np.ndarray], count: int) -> Iterator[np.ndarray]:
    """The chunks without their first `count` samples."""
    for chunk in chunks:
        if count < chunk.shape[1]:
            yield chunk[:, max(count, 0) :]
        count -= chunk.shape[1]


def warn_truncated(name: object) -> None:
    """Warn that some of a file's sound is lost."""
    warnings.warn(f"{name} is truncated or damaged: using the sound that is there.", stacklevel=2)


def joined(chunks: list[np.ndarray]) -> np.ndarray:
    """The chunks end to end, in C order, so that rounding does not depend on how a file lays out its channels."""
    return np.ascontiguousarray(np.concatenate(chunks, axis=1))


@dataclass(frozen=True)
class Block:
    """Samples (channels, n) that begin at sample `start`, and the callback for the work on them."""

    start: int
    samples: np.ndarray
    last: bool
    progress: Progress | None


@dataclass(frozen=True)
class Stream:
    """A recording that `chunks()` reads from its start, as float32 arrays (channels, n).

    `duration` is what the header says, in seconds, or 0. It may be wrong, and serves only to show progress.
    """

    rate: int
    channels: int
    duration: float
    chunks: Callable[[], Iterator[np.ndarray]]
    speakers: tuple[str, ...] = ()
    tags: Mapping[str, str] = field(default_factory=dict)

    def resampled(self, rate: int) -> "Stream":
        """The same sound at another rate, with no delay."""

        def chunks() -> Iterator[np.ndarray]:
            resampler = soxr.ResampleStream(self.rate, rate, self.channels)
            length = 0
            for chunk in self.chunks():
                converted = resampler.resample_chunk(np.ascontiguousarray(chunk.T)).T
                length += converted.shape[1]
                yield converted
            rest = resampler.resample_chunk(np.zeros((0, self.channels), np.float32), last=True).T
            if length == 0 and rest.size == 0:  # however short a sound is, it keeps one sample
                rest = np.zeros((self.channels, 1), np.float32)
            yield rest

        return self if rate == self.rate else replace(self, rate=rate, chunks=chunks)

    def blocks(self, step: int, overlap: int, progress: Progress | None = None) -> Iterator[Block]:
        """Blocks of `step + overlap` samples, `step` apart.

        The last one takes up to half a step more, so that no block is too short to learn a model from.
        """
        held: list[np.ndarray] = []
        start = length = 0

        def reporter(stop: int) -> Progress | None:
            total = max(self.duration * self.rate, stop)
            return part_of(progress, start / total, stop / total)

        for chunk in self.chunks():
            held.append(chunk)
            length += chunk.shape[1]
            while length > step + step // 2 + overlap:
                samples = joined(held)
                yield Block(start, samples[:, : step + overlap], False, reporter(start + step))
                held = [samples[:, step:]]
                start += step
                length -= step
        yield Block(start, joined(held), True, reporter(start + length))
