"""What a decoder knows of a file, and the helpers that all decoders share."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Source:
    """A file's header, and `read(first)`, which yields its samples (channels, n) from sample `first` on."""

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
    """Say that some of a file is lost."""
    warnings.warn(f"{name} is truncated or damaged: using the sound that is there.", stacklevel=2)
