"""Scoring weights on recordings that they did not learn from, and calibrating their confidence there."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sfmodel.datasets.clips import Clip
from sfmodel.evaluation.metrics import calibration_error, melody_scores, plain_sdr, voice_share
from sfmodel.melody.extract import extract_melody
from sfmodel.runtime.parallel import each
from sfmodel.separation.stems import separate
from sfmodel.training.augment.stems import labelled

ClipResult = tuple[dict[str, Any], np.ndarray]
"""A clip's scores, and (2, frames): the uncalibrated confidence of 500 frames, and whether each was right."""


def validate(weights: Path, clips: Sequence[Clip], progress: bool) -> list[ClipResult]:
    """The paper of each clip."""
    return list(each(partial(_validate_clip, weights), clips, progress=progress))


def _validate_clip(weights: Path, clip: Clip) -> ClipResult:
    recording = clip.load()
    truth, found = labelled(recording), extract_melody(recording.mix, weights=weights)
    voice, scores = separate(recording.mix, found, weights=weights).voice, melody_scores(found, truth)
    row: dict[str, Any] = {"clip": clip.name, "artist": clip.artist or clip.name}
    if recording.voice and truth.voiced.any():
        row |= {"RPA": scores["RPA"], "OA": scores["OA"], "plain SDR": plain_sdr(voice, recording)}
    else:
        row |= {"voice share": voice_share(voice, recording)}
    row["voiced"] = 100 * found.voiced.mean()
    true = truth.at(found.times)
    right = true.voiced & (np.abs(np.log2(np.maximum(true.f0, 1) / found.f0)) < 1 / 24)
    frames = np.linspace(0, len(right) - 1, 500).astype(int)  # so that each clip counts the same
    rounded = {
        name: value if isinstance(value, str) else round(float(value), 2) for name, value in row.items()
    }
    return rounded, np.array([found.confidence[frames], right[frames]])


def calibration(results: Sequence[ClipResult]) -> tuple[np.ndarray, dict[str, float]]:
    """The slope and offset of Platt's scaling, and the calibration error in points before and after it."""
    from sklearn.linear_model import LogisticRegression

    confidence, right = np.hstack([np.zeros((2, 0)), *(frames for _, frames in results)])
    if len(set(right)) < 2:
        return np.array([1, 0], np.float32), {}
    odds = logit(confidence.clip(1e-9, 1 - 1e-6))
    model = LogisticRegression().fit(odds[:, None], right)
    slope, offset = model.coef_[0, 0], model.intercept_[0]
    errors = {"before": confidence, "after": expit(slope * odds + offset)}
    return np.array([slope, offset], np.float32), {
        k: round(calibration_error(v, right), 2) for k, v in errors.items()
    }
