"""Scoring a method on a data set. Notebooks 5 and 6 use this, and so does `sfmodel evaluate`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.datasets.loaders import load_dataset
from sfmodel.evaluation import baselines
from sfmodel.evaluation.metrics import MELODY_MEASURES, SEPARATION_MEASURES, melody_scores, separation_scores
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody, track
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.stages import EXCERPT
from sfmodel.runtime.errors import InputError, check_choice, describe
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.parallel import each
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import separate

Scores = dict[str, Any]
SEPARATORS = ("enhanced", "true-melody", *baselines.SEPARATORS)
"""Ours, with the tracked or the annotated melody, and the baselines."""


@dataclass(frozen=True)
class Variant:
    """A method with some settings changed, and the name under which its scores appear."""

    name: str
    method: str = "enhanced"
    changes: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, name: str, method: str = "enhanced", **changes: Any) -> "Variant":
        """For melody, `learnt=True` is a change too: the accompaniment is learnt from the annotated rests."""
        return cls(name, method, tuple(changes.items()))


def evaluate(
    dataset: PathLike | Sequence[Clip],
    methods: str | Variant | Iterable[str | Variant] = "enhanced",
    *,
    task: str = "melody",
    seeds: Iterable[int] = (0,),
    voice_db: float = 0.0,
    jobs: int | None = None,
    progress: bool = False,
    **changes: Any,
) -> pd.DataFrame:
    """One row for each clip, method and seed, with the measures of the `task`: "melody" or "separation".

    `dataset` is a name, a folder or a list of clips. `changes` are settings, for all the methods. A clip that
    fails has NaN for its measures, and the reason under `error`.

    >>> summarise(evaluate("adc2004-vocal", ["simm", "enhanced"], seeds=range(3)))
    """
    check_choice("task", task, ("melody", "separation"))
    listed = [methods] if isinstance(methods, str | Variant) else methods
    variants = [Variant(method, method) if isinstance(method, str) else method for method in listed]
    given, seeds = {k: v for k, v in changes.items() if v is not None}, list(seeds)
    runs = [
        replace(variant, changes=tuple((given | dict(variant.changes) | {"seed": seed}).items()))
        for variant in variants
        for seed in seeds
    ]
    if not runs:
        raise InputError("There is nothing to evaluate: give at least one method and one seed.")
    for run in runs:  # a wrong setting stops everything at once, not each clip in turn
        (_melody_settings if task == "melody" else _separation_settings)(run)
    clips = dataset if isinstance(dataset, list | tuple) else load_dataset(dataset, voice_db=voice_db)  # type: ignore[arg-type]
    score, measures = (
        (score_melody, MELODY_MEASURES) if task == "melody" else (_score_stems, SEPARATION_MEASURES)
    )
    results = each(partial(attempt, score, runs), clips, jobs=jobs, progress=progress)
    rows = [
        {"clip": clip.name, "method": run.name, "seed": dict(run.changes)["seed"], **scores}
        for found, clip in zip(results, clips, strict=True)
        for run, scores in zip(runs, found, strict=True)
    ]
    return pd.DataFrame(rows, columns=["clip", "method", "seed", "seconds", *measures, "error"])


def attempt(
    score: Callable[[Recording, list[Variant]], list[Scores]], runs: list[Variant], clip: Clip
) -> list[Scores]:
    """The scores of each run on one clip, or the reason why there are none."""
    try:
        recording = clip.load()
        return [
            {"seconds": recording.mix.duration, "error": "", **scores} for scores in score(recording, runs)
        ]
    except Exception as error:  # whatever is wrong with one clip, the others go on
        return [{"error": describe(error)}] * len(runs)


def _melody_settings(run: Variant) -> MelodySettings:
    return MelodySettings.of(run.method, **{name: value for name, value in run.changes if name != "learnt"})


def _separation_settings(run: Variant) -> None:
    check_choice("separation method", run.method, SEPARATORS)
    changes = dict(run.changes)
    MelodySettings.of(beta=changes.pop("beta", None))
    SeparationSettings.of(**changes)


def _reference(recording: Recording) -> Melody:
    if recording.melody is None:
        raise InputError("This clip has no annotated melody: add one, or choose a set that has them.")
    return recording.melody


def score_melody(recording: Recording, runs: list[Variant]) -> list[Scores]:
    """mir_eval's measures for each run. Runs that differ only after the fit share it."""
    reference = _reference(recording)
    melodies: dict[Variant, Melody] = {}
    for learnt in (False, True):
        if chosen := [run for run in runs if dict(run.changes).get("learnt", False) == learnt]:
            band = rests(recording.mix, reference) if learnt else None
            found = track(recording.mix, [_melody_settings(run) for run in chosen], accompaniment=band)
            melodies.update(zip(chosen, found, strict=True))
    return [melody_scores(melodies[run], reference) for run in runs]


def rests(mix: Audio, melody: Melody) -> Audio | None:
    """The parts of a mix in which the melody is unvoiced, joined; `None` if they last under half a second."""
    hop = mix.rate // 100
    quiet = ~melody.at(np.arange(0.5, mix.samples.shape[1] / hop + 1) * hop / mix.rate).voiced
    kept = np.repeat(quiet, hop)[: mix.samples.shape[1]]
    return (
        Audio(mix.samples[:, kept][:, : EXCERPT * mix.rate], mix.rate) if kept.sum() > mix.rate / 2 else None
    )


def _score_stems(recording: Recording, runs: list[Variant]) -> list[Scores]:
    if recording.voice is None or recording.accompaniment is None:
        raise InputError("This clip has no stems: choose a set that has them, such as mir-40 or synthetic.")
    stems, scores = (recording.voice, recording.accompaniment), []
    tracked: dict[tuple[Any, Any], Melody] = {}
    for run in runs:
        changes = dict(run.changes)
        beta, seed = key = changes.pop("beta", None), changes["seed"]
        if run.method in baselines.SEPARATORS:
            voice = baselines.SEPARATORS[run.method](recording)
        else:
            if run.method == "enhanced" and key not in tracked:
                tracked[key] = extract_melody(recording.mix, beta=beta, seed=seed)
            melody = tracked[key] if run.method == "enhanced" else _reference(recording)
            voice = separate(recording.mix, melody, **changes).voice
        scores.append(separation_scores(voice, *stems))
    return scores
