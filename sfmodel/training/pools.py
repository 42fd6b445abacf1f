"""Pools of examples on disk, so that workers can fill them and an interrupted run need not."""

import hashlib
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np

from sfmodel.runtime.cache import read_arrays, write_arrays
from sfmodel.runtime.compute import strips
from sfmodel.runtime.parallel import each
from sfmodel.training.examples import Example, example
from sfmodel.training.remix import Studio

PART = 100  # examples in a file


def digest(*values: object) -> str:
    """A short name for whatever decides a result: arrays by their content, the rest by `repr`."""
    total = hashlib.sha256()
    for value in values:
        total.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return total.hexdigest()[:12]


def studio_digest(studio: Studio) -> str:
    """The name of a studio's recordings and labels."""
    stems = ((s.artist, s.band, s.voice, s.melody and s.melody.signed_f0) for s in studio.stems)
    return digest(*(part for stem in stems for part in stem), *studio.bands, *studio.leads)


def pool(studio: Studio, count: int, seed: Sequence[int], work: Path, progress: bool) -> list[Example]:
    """`count` examples. Each has its own seed, so none depends on the number of workers."""
    name = digest(studio_digest(studio), tuple(seed))
    parts = [range(first, min(first + PART, count)) for first in range(0, count, PART)]
    files = [work / f"examples-{name}-{part.start}-{part.stop}.npz" for part in parts]
    missing = [job for job in zip(parts, files, strict=True) if not job[1].exists()]
    shares = [missing[share] for share in strips(len(missing), 4)]  # the studio travels with each share
    list(each(partial(_fill, studio, tuple(seed)), [[], *shares] if missing else [], progress=progress))
    stored = map(read_arrays, files)
    return [Example(*row) for arrays in stored for row in zip(*arrays.values(), strict=True)]


def _fill(studio: Studio, seed: tuple[int, ...], jobs: list[tuple[range, Path]]) -> None:
    if not jobs:  # the first share runs before any worker starts, and compiles the kernels
        example(studio, seed)
    for numbers, file in jobs:
        made = [example(studio, (*seed, number)) for number in numbers]
        write_arrays(file, {f.name: np.array([getattr(e, f.name) for e in made]) for f in fields(Example)})
