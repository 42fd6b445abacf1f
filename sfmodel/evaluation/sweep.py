"""A grid of settings on a data set. The notebook on parameter sweeps shows it."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import pandas as pd

from sfmodel.datasets.loaders import Dataset, as_clips
from sfmodel.evaluation.grid import combinations
from sfmodel.evaluation.metrics import interval
from sfmodel.evaluation.runner import (
    TASKS,
    Measures,
    Method,
    Variant,
    attempt,
    check_runs,
    name_of,
    resumed,
    tidy,
)
from sfmodel.melody.settings import DEFAULT, PRESETS, MelodySettings
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.parallel import each

AXES = ["method", "K", "R", "beta"]


def sweep(
    dataset: Dataset,
    *,
    method: Iterable[Method] | Method | None = None,
    K: Iterable[int] | int | None = None,
    R: Iterable[int] | int | None = None,
    beta: Iterable[float] | float | None = None,
    seed: Iterable[int] | int = 0,
    cache: PathLike | bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    task: str = "melody",
    measures: Measures | None = None,
    **axes: Any,
) -> pd.DataFrame:
    """Score every combination of some settings on every clip.

    Parameters
    ----------
    dataset : str, Path, list of Clip, or dict of Recording
        As for `evaluate`; for singers, as for `singer_songs`, or a list of its songs.
    method, K, R, beta, seed, **axes : a value or a list
        Any setting of the task. `None` is the method's own. Those that come after the fit share one.
    cache : str, Path or bool
        Where scores go as each fit ends, so that a sweep that is interrupted or widened computes only what is
        missing. Whatever depends on your own functions is computed each time.
    jobs : int, optional
        Processes. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers must see the same files.
    progress : bool
        Whether to show a bar.
    task : "melody", "separation" or "singer"
    measures : dict of functions, optional
        As for `evaluate`.

    Returns
    -------
    DataFrame
        One row for each clip and combination, with the measures of `evaluate`. For singers a clip is a song,
        with the percentage of its `segments` that are named right, and 0 or 100 for the `song`.

    Examples
    --------
    >>> from sfmodel.datasets.loaders import load_dataset
    >>> sweep(load_dataset("synthetic")[:1], iterations=[5, 20]).iterations.tolist()
    [5, 20]
    """
    check_choice("task", task, [*TASKS, "singer"])
    spread: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    if task == "singer":
        from sfmodel.evaluation.singers import sweep_singers

        extra = {
            name: value
            for name, value in {"K": K, "R": R, "beta": beta, "measures": measures}.items()
            if value is not None
        }
        return sweep_singers(
            dataset, combinations({"method": method, **axes, **extra, "seed": seed}), cache, spread
        )
    methods = DEFAULT if method is None else method
    grid = combinations({"method": methods, "K": K, "R": R, **axes, "seed": seed, "beta": beta})
    runs = list({_identity(run): run for run in (_run(point, task) for point in grid)}.values())
    check_runs(runs, task)
    columns, clips = TASKS[task].columns(measures, (*AXES, *axes)), as_clips(dataset)
    score = partial(
        resumed, Cache.at(False if measures else cache), task, partial(TASKS[task].score, measures=measures)
    )
    rows = [
        {
            "clip": clip.name,
            "method": run.name,
            **{name: name_of(value) for name, value in run.changes},
            **scores,
        }
        for found, clip in zip(each(partial(attempt, score, runs), clips, **spread), clips, strict=True)
        for run, scores in zip(runs, found, strict=True)
    ]
    return tidy(rows, ["clip", *AXES, *axes, "seed"], columns)


def _identity(run: Variant) -> tuple[Any, ...]:
    """What two runs share if they are the same, as when a list has both `None` and the method's own value."""
    return run.method, *(
        (name, value if isinstance(value, Hashable) else id(value)) for name, value in run.changes
    )


def _run(point: dict[str, Any], task: str) -> Variant:
    """The run at a point of the grid, with the method's own values written out, for the table to show."""
    method, changes = point["method"], {k: v for k, v in point.items() if k != "method" and v is not None}
    if not callable(method):
        settings = TASKS[task].settings(Variant.of(method, method, **changes))
        own = {name: getattr(settings, name, None) for name in point if name not in ("method", "weights")}
        changes = own | changes
        changes["beta"] = float(
            changes["beta"]
            if changes["beta"] is not None
            else MelodySettings.of(method if method in PRESETS else DEFAULT).beta
        )
    return Variant.of(name_of(method), method, **changes)


def held_out(table: pd.DataFrame, measure: str = "OA") -> pd.DataFrame:
    """Choose the best setting on every other clip and score it on the rest, then the other way round.

    Parameters
    ----------
    table : DataFrame
        From `sweep`.
    measure : str
        The column to choose by; higher is better.

    Returns
    -------
    DataFrame
        For each half, the best setting, its mean there, and its mean on the others with a 95% interval.

    Examples
    --------
    >>> scores = {"clip": list("aabb"), "method": "m", "K": 2, "R": [1, 8, 1, 8], "beta": 3, "OA": [90, 80, 60, 70]}
    >>> held_out(pd.DataFrame(scores))["scored on others"].tolist()
    [60.0, 80.0]
    """
    more = list(table.loc[:, "method":"seed"].columns[:-1]) if "seed" in table and "error" in table else []  # type: ignore[misc]
    axes = [name for name in dict.fromkeys(AXES + more) if name in table]
    table = table.assign(
        **{name: table[name].astype(object).fillna("none") for name in axes if table[name].isna().any()}
    )
    table = table.dropna(subset=measure)
    clips = sorted(table["clip"].unique())
    if len(clips) < 2:
        raise InputError("Choosing on some clips and scoring on others takes two good clips: add more.")
    rows = []
    for half in (clips[::2], clips[1::2]):
        chosen_on = table["clip"].isin(half)
        means = table[chosen_on].groupby(axes)[measure].mean()
        best = means.index.to_frame().iloc[means.argmax()].to_dict()
        others = table[~chosen_on & (table[axes] == pd.Series(best)).all(axis=1)]
        scores = {"chosen on": means.max(), "scored on others": others[measure].mean()}
        rows.append({**best, **scores, "± 95%": interval(others, measure)})
    return pd.DataFrame(rows, index=pd.Index(["odd clips", "even clips"], name=f"best {measure} of the"))
