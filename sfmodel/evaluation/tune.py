"""A search for the best settings of a melody method, scored on singers who did not choose them. See notebook 9."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from sfmodel.datasets.clips import Clip
from sfmodel.datasets.loaders import Dataset, as_clips
from sfmodel.evaluation.calls import call_text
from sfmodel.evaluation.paired import clip_gain
from sfmodel.evaluation.runner import Measures, Method, name_of, takes
from sfmodel.evaluation.sweep import AXES, axis_values, run_at, score_runs
from sfmodel.melody.settings import LIMITS, MelodySettings
from sfmodel.runtime.errors import InputError, check_choice, check_number, check_seed, describe
from sfmodel.runtime.files import PathLike

MEASURES = ("OA", "RPA", "RCA")
DEFAULT_BETA = (0.1, 300.0)
"""The range that is searched if no range is given. It holds the own β of every method."""
BETAS_PER_FIT = 12
BATCH = 4
"""Trials that are proposed together, so that a clip is read once for all. It is fixed so that the result does
not depend on the number of workers."""
MIN_SINGERS = 3
"""One to choose the settings, and two for an interval."""

Settings = dict[str, Any]
Score = Callable[[Sequence[Clip], list[Settings]], list[pd.DataFrame]]


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune`.

    Parameters
    ----------
    best : dict
        The settings of the best trial and any that were fixed, for `extract_melody(audio, method, **best)`.
    trials : DataFrame
        A row for each `trial`: its settings, its score on the singers who chose, and the `error` if it failed.
        The highest of these scores is partly luck, so report `held_out` instead.
    held_out : DataFrame
        One row, named after the measure: the `untuned` and `tuned` scores of the held-out singers, the `gain` with
        its 95% interval from `low` to `high`, the `p` of a paired t-test over singers, the `verdict` in words, and
        the numbers of `singers` and `clips`.
    split : DataFrame
        A row for each `clip`: its `singer`, whether it was `held_out`, and the `error` if it had to be left out.
    method, measure : str
        The names of the method that was tuned and of the score.
    call : str
        The code that makes this result again.

    Examples
    --------
    >>> from sfmodel.datasets.loaders import load_dataset
    >>> tune(load_dataset("synthetic")[:3], iterations=2, trials=2, jobs=1).split.held_out.tolist().count(True)
    2
    """

    best: Settings
    trials: pd.DataFrame
    held_out: pd.DataFrame
    split: pd.DataFrame
    method: str
    measure: str
    call: str = ""

    def __repr__(self) -> str:
        row = self.held_out.iloc[0]
        settings = ", ".join(f"{name}={name_of(value)!r}" for name, value in self.best.items())
        return (
            f"The best of {len(self.trials)} trials for {self.method} is {settings}.\n"
            f"On {row['clips']} clips of {row['singers']} held-out singers, {self.measure} goes from "
            f"{row['untuned']:.1f} to {row['tuned']:.1f}: {row['gain']:+.1f} "
            f"(95% interval {row['low']:+.1f} to {row['high']:+.1f}), {row['verdict']}."
        )


@dataclass(frozen=True)
class _Range:
    """Every number from `low` to `high`, or every whole number if the ends are of type int."""

    low: float
    high: float

    def __contains__(self, value: Any) -> bool:
        return isinstance(value, Real) and self.low <= float(value) <= self.high


Space = dict[str, _Range | list[Any]]


def tune(
    dataset: Dataset,
    method: Method = "imm",
    *,
    K: tuple[int, int] | list[int] | int | None = None,
    R: tuple[int, int] | list[int] | int | None = None,
    beta: tuple[float, float] | list[float] | float | None = None,
    trials: int = 40,
    seed: int = 0,
    measure: str = "OA",
    measures: Measures | None = None,
    cache: PathLike | bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Tuning:
    """Search for a melody method's best settings on half of the singers, and score them on the other half.

    Optuna's tree-structured Parzen estimator proposes the settings of each trial. A trial fits the model once to
    each clip, and keeps the best of many values of β on that fit. If β alone is searched, one fit serves all the
    trials, and each trial is one value. A score is the mean over singers of each singer's mean over clips.

    Parameters
    ----------
    dataset : str, Path, list of Clip, or dict of Recording
        As for `sweep`, with three singers or more. A clip's singer is its `artist`. In a folder that comes from
        a `credits.csv`, from a name such as "Artist - Title", or from the subfolder. A clip with none of these
        counts as a singer of its own.
    method : str or function
        As for `extract_melody`, or your own function as for `evaluate`.
    K, R, beta : tuple, list or number, optional
        A tuple `(low, high)` is a range with both ends included, on a log scale unless it reaches 0. A list gives
        the values to choose from. A single value is fixed, for the untuned method too. `None` keeps the method's
        own value. If nothing is given to search, β is searched from 0.1 to 300.
    trials : int
        How many settings to try. The first has the method's own values, where the ranges hold them.
    seed : int
        Decides the split and the search. Every fit starts from seed 0, as `extract_melody` does.
    measure : str
        What to maximise: `"OA"`, `"RPA"`, `"RCA"`, or a name in `measures`.
    measures : dict of functions, optional
        Your own measures, as for `evaluate`.
    cache : str, Path or bool
        As for `sweep`. The same call resumes an interrupted search, and a larger `trials` extends a finished one.
    jobs, scheduler : optional
        The number of processes, or the address of a Dask scheduler, as for `sweep`. Neither changes the result.
    progress : bool
        Whether to show a progress bar.
    **settings : tuple, list or value
        Any other field of `MelodySettings`, given as K is.

    Returns
    -------
    Tuning
        With the `best` settings, the `trials`, and the `held_out` scores, in percent for our measures.

    Examples
    --------
    >>> from sfmodel.datasets.loaders import load_dataset
    >>> found = tune(load_dataset("synthetic")[:3], R=(2, 8), beta=(0.1, 30.0), iterations=2, trials=2, jobs=1)
    >>> sorted(found.best), len(found.trials)
    (['R', 'beta', 'iterations'], 2)
    """
    check_number("trials", trials, 1, 10_000, whole=True)
    check_seed(seed)
    check_choice("measure", measure, [*MEASURES, *(measures or {})])
    space, fixed = _search_space(method, {"K": K, "R": R, "beta": beta, **settings})
    optuna = _import_optuna()
    clips = as_clips(dataset)
    singers = singers_of(clips)
    _check_singers(set(singers.values()), "")

    options = {
        "measures": measures,
        "cache": cache,
        "jobs": jobs,
        "scheduler": scheduler,
        "progress": progress,
    }
    score = partial(_score, method, fixed, list(space), measure, singers, options)
    [untuned] = score(clips, [{}])
    split = _split(untuned, seed)
    usable = split[split.error == ""]
    choosing_names, held_out_names = (set(usable["clip"][usable.held_out == side]) for side in (False, True))
    choosing = [clip for clip in clips if clip.name in choosing_names]
    held_out = [clip for clip in clips if clip.name in held_out_names]

    own = _own_values(method, space)
    if list(space) == ["beta"]:
        betas = _betas(space["beta"], own.get("beta"), trials)[:trials]
        points = [{"beta": value} for value in betas]
        results = [_result(*pair) for pair in zip(points, score(choosing, points), strict=True)]
    else:
        with _quiet(optuna):
            study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
            search = _search(study, space, own, trials, partial(_best_betas, score, choosing, space, own))
            results = list(tqdm(search, total=trials, unit="trial", leave=False, disable=not progress))

    best = _best(results)
    if best.error:
        raise InputError(f"Every trial failed. The first one says: {best.error}")
    [tuned] = score(held_out, [best.settings])
    given = {"method": method, "K": K, "R": R, "beta": beta, **settings}
    given |= {"trials": trials, "seed": seed, "measure": measure, "measures": measures}
    return Tuning(
        best=best.settings | fixed,
        trials=_trial_table(results, list(space), measure),
        held_out=_comparison(untuned, tuned, measure),
        split=split,
        method=name_of(method),
        measure=measure,
        call=call_text("tune", dataset, given),
    )


def _import_optuna() -> Any:
    try:
        import optuna
    except ImportError as error:
        raise InputError('A search needs Optuna: run pip install ".[tune]" in the checkout.') from error
    return optuna


@contextmanager
def _quiet(optuna: Any) -> Iterator[None]:
    """Keep Optuna from logging each trial, and restore the user's level afterwards."""
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)


# What is searched


def _search_space(method: Method, given: Settings) -> tuple[Space, Settings]:
    """The settings to search and those that are fixed, after every check that needs no recording."""
    given = {name: value for name, value in given.items() if value is not None}
    searched = {name: value for name, value in given.items() if _is_searched(value)}
    fixed = {name: axis_values(value)[0] for name, value in given.items() if name not in searched}
    if not searched:
        if "beta" in fixed or callable(method):
            raise InputError("There is nothing to search: give a range, such as beta=(0.1, 30.0).")
        searched = {"beta": DEFAULT_BETA}
    space = {name: _dimension(method, name, value) for name, value in searched.items()}

    if callable(method):
        for name in [*space, *fixed]:
            if not takes(method, name):
                raise InputError(
                    f"{name_of(method)} has no keyword {name!r}: add it to the function, or leave it out."
                )
        return space, fixed
    settings = MelodySettings.of(method, **fixed)
    for name, dimension in space.items():
        if isinstance(dimension, list):
            for value in dimension:
                MelodySettings.of(method, **fixed | {name: value})
        reason = _why_ignored(name, settings)
        if reason:
            raise InputError(f"Searching {name} cannot help {method!r}, because {reason}.")
    return space, fixed


def _is_searched(value: Any) -> bool:
    return isinstance(value, tuple | list | range) or getattr(value, "ndim", 0) == 1


def _dimension(method: Method, name: str, given: Any) -> _Range | list[Any]:
    """A tuple as a checked range, and any other sequence as a list of choices."""
    values = axis_values(given)
    if not isinstance(given, tuple):
        if not values or any(value is None for value in values):
            raise InputError(f"{name}={given!r} cannot be searched: list one value or more, and no None.")
        return values
    are_numbers = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    if len(values) != 2 or not are_numbers or not -np.inf < values[0] < values[1] < np.inf:
        raise InputError(
            f"{name}={given!r} is no range: give (low, high) with low < high, a list of values, or one value."
        )
    if callable(method):
        whole = name != "beta" and all(isinstance(value, int) for value in values)
    else:
        check_choice("setting with a range", name, LIMITS)
        whole = isinstance(getattr(MelodySettings, name), int)
        for value in values:
            check_number(name, value, *LIMITS[name], whole=whole)
    low, high = values if whole else map(float, values)
    return _Range(low, high)


def _why_ignored(name: str, settings: MelodySettings) -> str:
    """The reason why a setting does nothing under the others, with the remedy. Empty if it has an effect."""
    if name in ("K", "R") and settings.network:
        return (
            "its network makes the melody almost independent of K and R: "
            "search beta alone, or use a paper's method such as 'imm'"
        )
    if name in ("beta", "leap", "rounded") and settings.tracker:
        return "your tracker replaces the Viterbi search: leave one of the two out"
    if name == "whitening" and (settings.model == "gsmm" or settings.salience == "amplitude"):
        return "only a salience made of energies is whitened: leave it out, or use 'imm' or 'simm'"
    if name == "atoms" and (settings.poles or settings.basis):
        return "poles or your own basis replace the atoms: leave it out"
    if name == "open_quotient" and (settings.source or settings.instrument != "voice"):
        return "its source is not the glottal one: leave it out"
    return ""


def _own_values(method: Method, space: Space) -> Settings:
    """The untuned method's value of each searched setting, if the search may take that value."""
    if callable(method):
        parameters = inspect.signature(method).parameters
        own = {name: parameters[name].default for name in space if name in parameters}
    else:
        own = {name: getattr(MelodySettings.of(method), name) for name in space}
    return {name: value for name, value in own.items() if value in space[name]}


def _betas(dimension: _Range | list[Any], own: float | None, count: int) -> list[float]:
    """The values of β to try on one fit. The method's own is first, so that it wins a tie."""
    first = [] if own is None else [float(own)]
    if isinstance(dimension, list):
        return list(dict.fromkeys([*first, *map(float, dimension)]))
    low, high = dimension.low, dimension.high
    count = max(count - len(first), 1)
    if low > 0:
        spaced = np.geomspace(low, high, count)
    else:  # a log scale cannot start from 0
        above_low = np.geomspace(high / 1000, high, count - 1)
        spaced = np.append(low, above_low)
    rounded = [min(max(float(f"{value:.3g}"), low), high) for value in spaced]
    return first + rounded


# Who chooses, and who is held out


def singers_of(clips: Sequence[Clip]) -> dict[str, str]:
    """The singer of each clip, by the clip's name: its artist, or else its subfolder, or else its own name."""
    names = [clip.name for clip in clips]
    if len(set(names)) < len(names):
        raise InputError("Two clips have the same name: give each clip a name of its own.")
    folders = {name: name.rpartition("/")[0] for name in names}
    if len(set(folders.values())) == 1:  # a folder that holds every clip says nothing of who sings
        folders = dict.fromkeys(names, "")
    singers = {}
    spellings: dict[str, str] = {}
    for clip in clips:
        has_artist = clip.artist not in ("", clip.name)
        singer = clip.artist if has_artist else folders[clip.name] or clip.name
        singers[clip.name] = spellings.setdefault(singer.strip().casefold(), singer)
    return singers


def _check_singers(singers: set[str], failure: str) -> None:
    if len(singers) < MIN_SINGERS:
        found = f"{len(singers)} ({', '.join(sorted(singers))})" if singers else "none"
        raise InputError(
            f"A search needs {MIN_SINGERS} singers or more, one to choose and two to be held out, and this data "
            f"set has {found}: add clips of other singers, or name each clip's artist in a credits.csv.{failure}"
        )


def _split(untuned: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Hold out half of the singers at random. A clip that the untuned method cannot score is on neither side."""
    failed = untuned[untuned.error != ""]
    singers = sorted(set(untuned.singer[untuned.error == ""]))
    failure = ""
    if len(failed):
        first = failed.iloc[0]
        failure = f" {len(failed)} of {len(untuned)} clips failed, such as {first['clip']}: {first['error']}"
    _check_singers(set(singers), failure)
    if failure:
        warnings.warn(f"Some clips are left out of the search.{failure}", stacklevel=3)
    order = np.random.default_rng(seed).permutation(len(singers))
    held_out = [singers[index] for index in order[: max(2, len(singers) // 2)]]
    is_held_out = untuned.singer.isin(held_out) & (untuned.error == "")
    return untuned.assign(held_out=is_held_out)[["clip", "singer", "held_out", "error"]]


# Scoring


@dataclass(frozen=True)
class _Result:
    """Settings with their score on the singers who choose, or with the reason why they have none."""

    settings: Settings
    score: float = np.nan
    error: str = ""


def _score(
    method: Method,
    fixed: Settings,
    searched: list[str],
    measure: str,
    singers: Mapping[str, str],
    options: Mapping[str, Any],
    clips: Sequence[Clip],
    points: list[Settings],
) -> list[pd.DataFrame]:
    """For each point, a table with the `clip`, `singer`, `score` and `error` of each clip."""
    if not points:
        return []
    other_axes = [name for name in (*searched, *fixed) if name not in AXES]
    # The keys are in the order of `sweep`, so that a search and a sweep share their cached scores.
    blank = {"method": method, "K": None, "R": None, **dict.fromkeys(other_axes), "seed": 0, "beta": None}
    runs = [run_at(blank | fixed | point, "melody") for point in points]
    table = score_runs(clips, runs, other_axes, task="melody", errors=False, **options)
    table = table.assign(singer=table["clip"].map(singers), score=table[measure].astype(float))
    table.loc[~np.isfinite(table.score) & (table.error == ""), "error"] = f"This clip gives no {measure}."
    table = table[["clip", "singer", "score", "error"]]
    return [table.iloc[index :: len(runs)].reset_index(drop=True) for index in range(len(runs))]


def _result(settings: Settings, scores: pd.DataFrame) -> _Result:
    """Settings that fail on one clip have no score, or failing on the hardest clips would pay."""
    errors = scores.error[scores.error != ""]
    if len(errors):
        return _Result(settings, error=errors.iloc[0])
    return _Result(settings, float(scores.groupby("singer").score.mean().mean()))


def _best(results: list[_Result]) -> _Result:
    """The first of the highest scores, or the first result if all have failed."""
    return max(results, key=lambda result: -np.inf if result.error else result.score)


def _best_betas(
    score: Score, clips: Sequence[Clip], space: Space, own: Settings, fits: list[Settings]
) -> list[_Result]:
    """For the settings of each fit, the result with the best β."""
    betas: list[Settings] = [{}]
    if "beta" in space:
        values = dict.fromkeys(_betas(space["beta"], own.get("beta"), BETAS_PER_FIT))
        betas = [{"beta": value} for value in values]
    points = [fit | beta for fit in fits for beta in betas]
    try:
        tables = score(clips, points)
    except InputError as error:
        # Values that are valid alone can be invalid together, as fmin and fmax can. Only that trial fails.
        if len(fits) == 1:
            return [_Result(fits[0], error=describe(error))]
        return [_best_betas(score, clips, space, own, [fit])[0] for fit in fits]
    results = [_result(point, table) for point, table in zip(points, tables, strict=True)]
    return [_best(results[start : start + len(betas)]) for start in range(0, len(results), len(betas))]


# The search


def _search(
    study: Any, space: Space, own: Settings, trials: int, score: Callable[[list[Settings]], list[_Result]]
) -> Iterator[_Result]:
    """Yield the result of each trial. Settings that are proposed twice are scored once."""
    from optuna.trial import TrialState

    proposed = {name: dimension for name, dimension in space.items() if name != "beta"}
    first = {}
    for name, dimension in proposed.items():
        if name in own:
            first[name] = dimension.index(own[name]) if isinstance(dimension, list) else own[name]
    study.enqueue_trial(first)

    known: dict[tuple[Any, ...], _Result] = {}
    for start in range(0, trials, BATCH):
        batch, new = [], {}
        for _ in range(min(BATCH, trials - start)):
            trial = study.ask()
            settings = {name: _suggest(trial, name, dimension) for name, dimension in proposed.items()}
            key = tuple(trial.params.values())
            batch.append((trial, key))
            if key not in known:
                new[key] = settings
        known.update(zip(new, score(list(new.values())), strict=True))
        for trial, key in batch:
            result = known[key]
            if result.error:
                study.tell(trial, state=TrialState.FAIL)
            else:
                study.tell(trial, result.score)
            yield result


def _suggest(trial: Any, name: str, dimension: _Range | list[Any]) -> Any:
    if isinstance(dimension, list):  # by index, because Optuna stores only numbers and strings
        return dimension[trial.suggest_categorical(name, list(range(len(dimension))))]
    suggest = trial.suggest_int if isinstance(dimension.low, int) else trial.suggest_float
    return suggest(name, dimension.low, dimension.high, log=dimension.low > 0)


# The report


def _trial_table(results: list[_Result], names: list[str], measure: str) -> pd.DataFrame:
    rows = []
    for number, result in enumerate(results, 1):
        settings = {name: name_of(value) for name, value in result.settings.items()}
        rows.append({"trial": number, **settings, measure: result.score, "error": result.error})
    return pd.DataFrame(rows, columns=["trial", *names, measure, "error"])


def _comparison(untuned: pd.DataFrame, tuned: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Tuned beside untuned on the held-out clips. A singer's clips are correlated, so the test pairs singers."""
    failed = tuned[tuned.error != ""]
    if len(failed):
        raise InputError(
            f"The best settings fail on the held-out clip {failed['clip'].iloc[0]}, so they have no fair score: "
            f"narrow the ranges, or leave that clip out. The error was: {failed.error.iloc[0]}"
        )
    untuned = untuned[untuned["clip"].isin(tuned["clip"])]
    both = pd.concat([untuned.assign(method="untuned"), tuned.assign(method="tuned")], ignore_index=True)
    by_singer = both.groupby(["method", "singer"], as_index=False).score.mean()
    means = by_singer.groupby("method").score.mean()
    gain = clip_gain(by_singer.rename(columns={"singer": "clip"}), "score", "tuned", "untuned")
    row = {
        "untuned": means["untuned"],
        "tuned": means["tuned"],
        "gain": gain.mean,
        "low": gain.low,
        "high": gain.high,
        "p": gain.p,
        "verdict": gain.verdict,
        "singers": tuned.singer.nunique(),
        "clips": len(tuned),
    }
    return pd.DataFrame([row], index=pd.Index([measure], name="measure"))
