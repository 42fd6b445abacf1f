"""Running variants on one recording, and scoring what they give."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.evaluation import baselines
from sfmodel.evaluation.metrics import (
    MELODY_MEASURES,
    SEPARATION_MEASURES,
    SPAN_MEASURES,
    melody_scores,
    separation_scores,
    span_scores,
)
from sfmodel.evaluation.runs import Variant
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.stages import EXCERPT
from sfmodel.runtime.errors import InputError, check_choice, describe
from sfmodel.separation.settings import SeparationSettings
from sfmodel.separation.stems import Stems, separate, tracking

Scores = dict[str, Any]
Measures = Mapping[str, Callable[[Any, Recording], float]]
_OURS = {
    "trained": "trained",
    "enhanced": "guided",
    "guided": "guided",
    "true-melody": "guided",
    "true-melody-trained": "trained",
}
SEPARATORS = (*_OURS, *baselines.SEPARATORS)
"""Ours, and the baselines. `enhanced` is `guided`, under its melody's name. `true-melody` takes the annotated one."""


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


def _guarded(score: Callable[[Variant], Scores], runs: list[Variant]) -> list[Scores]:
    """A researcher's function that fails takes no other run's scores with it."""
    found = []
    for run in runs:
        try:
            found.append(score(run))
        except Exception as error:
            found.append({"error": describe(error)})
    return found


def _melody_settings(run: Variant) -> MelodySettings:
    assert isinstance(run.method, str)
    return MelodySettings.of(run.method, **{name: value for name, value in run.changes if name != "learnt"})


def _reference(recording: Recording) -> Melody:
    if recording.melody is None:
        raise InputError("This clip has no annotated melody: add one, or choose a set that has them.")
    return recording.melody


def _own_scores(measures: Measures | None, estimate: Any, recording: Recording) -> Scores:
    return {name: float(measure(estimate, recording)) for name, measure in (measures or {}).items()}


def score_melody(recording: Recording, runs: list[Variant], measures: Measures | None = None) -> list[Scores]:
    """mir_eval's measures for each run, and a researcher's own. Runs that differ only after the fit share it."""
    reference = recording.melody if measures or recording.spans is not None else _reference(recording)
    ours, melodies = [run for run in runs if not callable(run.method)], dict[int, Melody]()
    for learnt in (False, True):
        if chosen := [run for run in ours if dict(run.changes).get("learnt", False) == learnt]:
            band = rests(recording.mix, _reference(recording)) if learnt else None
            found = track(recording.mix, [_melody_settings(run) for run in chosen], accompaniment=band)
            melodies.update(zip(map(id, chosen), found, strict=True))

    def score(run: Variant) -> Scores:
        melody = melodies.get(id(run)) or _as_melody(run.call(recording.mix), run.name)
        scores = melody_scores(melody, reference) if reference else {}
        scores |= {} if recording.spans is None else span_scores(melody, recording.spans)
        return scores | _own_scores(measures, melody, recording)

    return _guarded(score, runs)


def _as_melody(result: Any, name: str) -> Melody:
    if isinstance(result, tuple | list) and len(result) in (2, 3):
        return Melody(result[0], result[1], np.asarray(result[-1]) > 0)
    if not isinstance(result, Melody):
        raise InputError(
            f"{name} gave a {type(result).__name__}: return a Melody, or a pair of times and Hz."
        )
    return result


def rests(mix: Audio, melody: Melody) -> Audio | None:
    """The parts of a mix in which the melody is unvoiced, joined; `None` if they last under half a second."""
    hop = mix.rate // 100
    quiet = ~melody.at(np.arange(0.5, mix.samples.shape[1] / hop + 1) * hop / mix.rate).voiced
    kept = np.repeat(quiet, hop)[: mix.samples.shape[1]]
    return (
        Audio(mix.samples[:, kept][:, : EXCERPT * mix.rate], mix.rate) if kept.sum() > mix.rate / 2 else None
    )


def _separation_settings(run: Variant) -> SeparationSettings:
    check_choice("separation method", run.method, SEPARATORS)
    changes = dict(run.changes)
    MelodySettings.of(beta=changes.pop("beta", None))
    return SeparationSettings.of(method=_OURS.get(str(run.method)), **changes)


def score_stems(recording: Recording, runs: list[Variant], measures: Measures | None = None) -> list[Scores]:
    """BSS Eval for each run, and a researcher's own measures. Runs share their melody where they can."""
    mix, voice, band = recording.mix, recording.voice, recording.accompaniment
    if not (measures or (voice and band)):
        raise InputError("This clip has no stems: choose a set that has them, such as mir-40 or synthetic.")
    tracked: dict[MelodySettings, Melody] = {}

    def estimate(run: Variant) -> Audio:
        if callable(run.method):
            return _as_voice(run.call(mix), mix, run.name)
        if run.method in baselines.SEPARATORS:
            return baselines.SEPARATORS[run.method](recording)
        settings = _separation_settings(run)
        if run.method.startswith("true-melody"):
            return separate(mix, _reference(recording), **asdict(settings)).voice
        if (key := tracking(settings, dict(run.changes).get("beta"))) not in tracked:
            tracked[key] = track(mix, [key])[0]
        return separate(mix, tracked[key], **asdict(settings)).voice

    def score(run: Variant) -> Scores:
        found = estimate(run)
        return (separation_scores(found, voice, band) if voice and band else {}) | _own_scores(
            measures, found, recording
        )

    return _guarded(score, runs)


def _as_voice(result: Any, mix: Audio, name: str) -> Audio:
    voice = result.voice if isinstance(result, Stems) else result
    voice = voice if isinstance(voice, Audio) else Audio(voice, mix.rate)
    if (voice.rate, voice.samples.shape) != (mix.rate, mix.samples.shape):
        raise InputError(
            f"{name} gave {voice} for {mix}: return the voice with the mix's rate, channels and length."
        )
    return voice


@dataclass(frozen=True)
class Task:
    """How one kind of result is scored. `settings` gives those of one of our runs, or refuses them."""

    score: Callable[..., list[Scores]]
    measures: tuple[str, ...]
    settings: Callable[[Variant], Any]

    def columns(self, own: Measures | None, taken: tuple[str, ...] = ()) -> list[str]:
        """The names of our measures, and then of a researcher's."""
        used = {"clip", "method", "seed", "seconds", "error", *taken, *self.measures}
        if (
            not isinstance(own or {}, Mapping)
            or used & set(own or {})
            or not all(map(callable, (own or {}).values()))
        ):
            raise InputError(
                "measures cannot be used: give a dict from new names to functions of (estimate, recording)."
            )
        return [*self.measures, *(own or {})]


def tidy(rows: list[Scores], labels: list[str], measures: list[str]) -> pd.DataFrame:
    """The rows as a table. The measures of charts and words have columns only if a clip has them."""
    spans = [name for name in SPAN_MEASURES if name not in measures and any(name in row for row in rows)]
    return pd.DataFrame(rows, columns=[*labels, *measures, *spans, "error"])


TASKS = {
    "melody": Task(score_melody, tuple(MELODY_MEASURES), _melody_settings),
    "separation": Task(score_stems, SEPARATION_MEASURES, _separation_settings),
}
