"""Scoring methods on a data set. Notebooks 5 and 6 use this, and so does `sfmodel evaluate`."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from sfmodel.datasets.loaders import Dataset, as_clips
from sfmodel.evaluation.runs import Method, Variant, as_variant, takes
from sfmodel.evaluation.scoring import TASKS, Measures, attempt, tidy
from sfmodel.melody.settings import DEFAULT
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.parallel import each


def evaluate(
    dataset: Dataset,
    methods: Method | Variant | Iterable[Method | Variant] = DEFAULT,
    *,
    task: str = "melody",
    seeds: Iterable[int] = (0,),
    voice_db: float = 0.0,
    jobs: int | None = None,
    progress: bool = False,
    measures: Measures | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """Score our methods, or your own, on each clip of a data set.

    Parameters
    ----------
    dataset : str, Path, list of Clip, or dict of Recording
        A name or a folder, as for `load_dataset`, or your own clips.
    methods : str, function, Variant, or a list of them
        A function takes the mix, an `Audio`, and any settings that it names. For melody it returns a `Melody`,
        or times in seconds and Hz that are 0 or less where unvoiced. For separation it returns the voice.
    task : "melody" or "separation"
    seeds : list of int
    voice_db : float
        Turns the voice up or down, in a named set or a folder that has stems.
    jobs : int, optional
        Processes. By default, one for each core.
    progress : bool
        Whether to show a bar.
    measures : dict of functions, optional
        More columns, each from `measure(estimate, recording)`. The estimate is a `Melody`, or the voice's `Audio`.
    **changes
        Settings for all the methods.

    Returns
    -------
    DataFrame
        One row for each clip, method and seed: mir_eval's measures in percent, or BSS Eval's in dB. A run that
        fails has NaN there, and the reason under `error`.

    Examples
    --------
    >>> def always_220(mix):
    ...     return [0, mix.duration], [220, 220]
    >>> evaluate("synthetic", always_220, jobs=1).VR.round().tolist()
    [100.0, 100.0, 100.0, 100.0, 100.0, 100.0]
    """
    check_choice("task", task, TASKS)
    variants = list(
        map(
            as_variant,
            methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods],
        )
    )
    given, seeds = {name: value for name, value in changes.items() if value is not None}, list(seeds)
    runs = [variant.seeded(seed, given) for variant in variants for seed in seeds]
    if not runs:
        raise InputError("There is nothing to evaluate: give at least one method and one seed.")
    check_runs(runs, task)
    columns, clips = TASKS[task].columns(measures), as_clips(dataset, voice_db)
    score = partial(TASKS[task].score, measures=measures)
    results = each(partial(attempt, score, runs), clips, jobs=jobs, progress=progress)
    rows = [
        {"clip": clip.name, "method": run.name, "seed": dict(run.changes)["seed"], **scores}
        for found, clip in zip(results, clips, strict=True)
        for run, scores in zip(runs, found, strict=True)
    ]
    return tidy(rows, ["clip", "method", "seed", "seconds"], columns)


def check_runs(runs: list[Variant], task: str) -> None:
    """A wrong setting stops everything at once, not each clip in turn. So does one that no method takes."""
    taken = {"seed"}
    for run in runs:
        if not callable(run.method):
            TASKS[task].settings(run)
        taken |= {name for name, _ in run.changes if not callable(run.method) or takes(run.method, name)}
    for run in runs:
        for name in dict(run.changes).keys() - taken:
            raise InputError(f"{run.name} has no keyword {name!r}: add it to the function, or leave it out.")
