"""A grid of melody settings on a data set. The notebook on parameter sweeps shows it."""

import zlib
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio.fingerprint import fingerprint
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation.metrics import MELODY_MEASURES, interval
from sfmodel.evaluation.runner import Scores, Variant, attempt, score_melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.parallel import each

AXES = ["method", "K", "R", "beta"]
_MOST = 10_000  # settings in one grid


def sweep(
    dataset: PathLike | Sequence[Clip],
    *,
    method: Iterable[str] | str = "enhanced",
    K: Iterable[int] | int | None = None,
    R: Iterable[int] | int | None = None,
    beta: Iterable[float] | float | None = None,
    seed: Iterable[int] | int = 0,
    cache: PathLike | bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """One row for each clip and combination. Each axis is a value or a list; `None` is the method's own.

    All values of `beta` share one fit. Scores go into the `cache` as each fit ends, so a sweep that is
    interrupted or widened computes only what is missing. A clip that fails has its reason under `error`.
    `scheduler` is the address of a Dask scheduler, whose workers must see the same files.
    """
    axes: list[list[Any]] = [
        list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [v]
        for v in (method, K, R, seed, beta)
    ]
    if not 0 < (size := np.prod([float(len(axis)) for axis in axes])) <= _MOST:
        raise InputError(f"The grid has {size:.0f} combinations: give 1 to {_MOST}, with no empty list.")
    grid: dict[tuple[Any, ...], Variant] = {}
    for name, k, r, s, b in product(*axes):
        settings = MelodySettings.of(name, K=k, R=r, seed=s, beta=b)
        values = {"K": int(settings.K), "R": int(settings.R), "seed": int(s), "beta": float(settings.beta)}
        grid[name, *values.values()] = Variant.of(name, name, **values)
    fits = [[grid[key] for key in keys] for _, keys in groupby(grid, key=lambda key: key[:-1])]

    clips = dataset if isinstance(dataset, list | tuple) else load_dataset(dataset)  # type: ignore[arg-type]
    work = partial(attempt, partial(_resumed, Cache.at(cache), fits), list(grid.values()))
    results = each(work, clips, jobs=jobs, scheduler=scheduler, progress=progress)
    rows = [
        {"clip": clip.name, "method": run.name, **dict(run.changes), **scores}
        for found, clip in zip(results, clips, strict=True)
        for run, scores in zip(grid.values(), found, strict=True)
    ]
    return pd.DataFrame(rows, columns=["clip", *AXES, "seed", *MELODY_MEASURES, "error"])


def _resumed(cache: Cache, fits: list[list[Variant]], recording: Recording, _: list[Variant]) -> list[Scores]:
    truth = recording.melody and zlib.crc32(
        np.append(recording.melody.times, recording.melody.signed_f0).data
    )
    content, scores = ("sweep", fingerprint(recording.mix), truth), []
    for runs in fits:
        found = {run: cache.get((content, run)) for run in runs}
        if missing := [run for run in runs if found[run] is None]:
            for run, fresh in zip(missing, score_melody(recording, missing), strict=True):
                found[run] = arrays = {name: np.array(value) for name, value in fresh.items()}
                cache.put((content, run), arrays)
        scores += [{name: float(value) for name, value in (found[run] or {}).items()} for run in runs]
    return scores


def held_out(table: pd.DataFrame, measure: str = "OA") -> pd.DataFrame:
    """Choose the best setting on every other clip and score it on the rest, then the other way round."""
    table = table.dropna(subset=measure)
    clips = sorted(table["clip"].unique())
    if len(clips) < 2:
        raise InputError("Choosing on some clips and scoring on others takes two good clips: add more.")
    rows = []
    for half in (clips[::2], clips[1::2]):
        chosen_on = table["clip"].isin(half)
        means = table[chosen_on].groupby(AXES)[measure].mean()
        best = dict(zip(AXES, means.idxmax(), strict=True))
        others = table[~chosen_on & (table[AXES] == pd.Series(best)).all(axis=1)]
        scores = {"chosen on": means.max(), "scored on others": others[measure].mean()}
        rows.append({**best, **scores, "± 95%": interval(others, measure)})
    return pd.DataFrame(rows, index=pd.Index(["odd clips", "even clips"], name=f"best {measure} of the"))
