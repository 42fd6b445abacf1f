"""The stored run of `sfmodel.reference`: its melody, its separation and its naming of singers, clip by clip."""

from functools import partial

import numpy as np
import pandas as pd

from sfmodel import reference
from sfmodel.audio import Audio
from sfmodel.datasets.singers import SungSong, singer_songs
from sfmodel.evaluation.runner import Variant, evaluate
from sfmodel.reference.lagrange2012 import SEGMENT, Features


def _melody(mix: Audio, model: str) -> tuple[np.ndarray, np.ndarray]:
    return reference.extract_melody(mix.samples.mean(axis=0), mix.rate, model)


def _voice(mix: Audio) -> np.ndarray:
    voice, _ = reference.separate(mix.samples.mean(axis=0), mix.rate)
    return voice


def _segment_features(song: SungSong) -> list[Features]:
    mix = song.load()
    assert isinstance(mix, Audio)
    segments = mix.samples.mean(axis=0).reshape(-1, SEGMENT * mix.rate)
    return [reference.singer_features(segment, mix.rate) for segment in segments]


def melody_scores() -> pd.DataFrame:
    """Score the IMM and the SIMM on the vocal clips of ADC2004, with K = 4, R = 32 and β = 3."""
    models = [Variant(model, partial(_melody, model=model)) for model in ("imm", "simm")]
    return evaluate("adc2004-vocal", models).assign(task="melody", dataset="adc2004-vocal")


def separation_scores() -> pd.DataFrame:
    """Score the separated voice on MIR-40."""
    table = evaluate("mir-40", Variant("separate", _voice), task="separation")
    return table.assign(task="separation", dataset="mir-40")


def singer_answers() -> pd.DataFrame:
    """Name each 10 s segment of MIR-1K, with models that learnt from the songs of the other three folds.

    These are the two steps of `reference.identify`, taken apart so that each segment is separated only once.
    """
    rows, features = [], []
    for song in singer_songs("mir-1k"):
        for index, found in enumerate(_segment_features(song)):
            rows.append(
                {"clip": song.name, "singer": song.singer, "fold": song.fold, "start": SEGMENT * index}
            )
            features.append(found)
    table = pd.DataFrame(rows).assign(answer="", task="singer", dataset="mir-1k", method="identify")
    for fold in table.fold.unique():
        training, tests = table[table.fold != fold], table[table.fold == fold]
        table.loc[tests.index, "answer"] = reference.classify(
            [features[row] for row in training.index],
            list(training.singer),
            [features[row] for row in tests.index],
        )
    return table.assign(seconds=SEGMENT, error="")


def reference_run() -> pd.DataFrame:
    """Return all three tables as one, in which the column `task` says which measures a row has."""
    table = pd.concat([melody_scores(), separation_scores(), singer_answers()], ignore_index=True)
    labels = ["task", "dataset", "clip", "method"]
    return table[labels + [name for name in table if name not in (*labels, "seed")]]
