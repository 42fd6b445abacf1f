"""Pools of examples on disk, so that workers can fill them and an interrupted run need not."""

import hashlib
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from sfmodel.runtime.cache import read_arrays, write_arrays
from sfmodel.runtime.compute import strips
from sfmodel.runtime.parallel import each
from sfmodel.training.remix import Studio

PART = 50  # examples in a file
T = TypeVar("T")
Maker = Callable[[Studio, tuple[int, ...]], object]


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


def pool(
    make: Maker, kind: type[T], studio: Studio, count: int, seed: tuple[int, ...], file: Path, progress: bool
) -> list[T]:
    """`count` examples, in files whose names begin as `file`. Each has its own seed, so none depends on the workers."""
    parts = [range(first, min(first + PART, count)) for first in range(0, count, PART)]
    files = [file.with_name(f"{file.name}-{part.start}-{part.stop}.npz") for part in parts]
    if missing := [job for job in zip(parts, files, strict=True) if not job[1].exists()]:
        shares = [missing[share] for share in strips(len(missing), 2)]  # the studio travels with each share
        list(each(partial(_fill, make, studio, seed), [[], *shares], progress=progress))
    examples = []
    for part, arrays in zip(parts, map(read_arrays, files), strict=True):
        names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        examples += [kind(*(arrays[f"{name} {number}"] for name in names)) for number in part]
    return examples


def _fill(make: Maker, studio: Studio, seed: tuple[int, ...], jobs: list[tuple[range, Path]]) -> None:
    if not jobs:  # the first share runs before any worker starts, and compiles the kernels
        make(studio, seed)
    for numbers, file in jobs:
        made = {number: vars(make(studio, (*seed, number))) for number in numbers}
        write_arrays(
            file, {f"{name} {number}": made[number][name] for number in made for name in made[number]}
        )
