"""Scores that outlive an interrupted sweep."""

import hashlib
from collections.abc import Callable
from itertools import groupby

import numpy as np

from sfmodel.audio.fingerprint import fingerprint
from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.runs import Variant
from sfmodel.evaluation.scoring import Scores
from sfmodel.melody.settings import READS
from sfmodel.runtime.cache import Cache

Scorer = Callable[[Recording, list[Variant]], list[Scores]]
_AFTER_THE_FIT = {name for stage in list(READS)[list(READS).index("fit") + 1 :] for name in READS[stage]}


def resumed(
    cache: Cache, task: str, score: Scorer, recording: Recording, runs: list[Variant]
) -> list[Scores]:
    """`score(recording, runs)`, of which only what the cache lacks is computed, and stored fit by fit."""
    content = task, _content(recording)
    scores = {index: _stored(cache, content, run) for index, run in enumerate(runs)}
    missing = sorted((index for index in scores if not scores[index]), key=lambda index: _fit(runs[index]))
    for _, group in groupby(missing, key=lambda index: _fit(runs[index])):
        indices = list(group)
        for index, fresh in zip(indices, score(recording, [runs[index] for index in indices]), strict=True):
            scores[index] = fresh
            if _is_plain(runs[index]) and "error" not in fresh:
                cache.put((content, runs[index]), {name: np.array(value) for name, value in fresh.items()})
    return list(scores.values())


def _content(recording: Recording) -> list[str]:
    """The mix and all its truth."""
    sounds = [
        fingerprint(sound) for sound in (recording.mix, recording.voice, recording.accompaniment) if sound
    ]
    if melody := recording.melody:
        sounds.append(hashlib.sha256(np.append(melody.times, melody.signed_f0).data).hexdigest())
    return (
        sounds
        if recording.spans is None
        else [*sounds, hashlib.sha256(recording.spans.tobytes()).hexdigest()]
    )


def _fit(run: Variant) -> str:
    """What runs that can share a fit have in common."""
    return repr((run.name, [change for change in run.changes if change[0] not in _AFTER_THE_FIT]))


def _is_plain(run: Variant) -> bool:
    """A researcher's function or file can change under its name, so its scores are never kept."""
    changes = {name: value for name, value in run.changes if value is not None}
    return "weights" not in changes and all(
        isinstance(v, str | int | float) for v in (run.method, *changes.values())
    )


def _stored(cache: Cache, content: object, run: Variant) -> Scores:
    arrays = cache.get((content, run)) if _is_plain(run) else None
    return {name: float(value) for name, value in (arrays or {}).items()}
