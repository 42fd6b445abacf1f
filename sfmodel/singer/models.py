"""Training a GMM on one singer's features, and scoring features with each singer's GMM."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sfmodel.runtime.compute import strips
from sfmodel.runtime.errors import InputError
from sfmodel.singer.features import Features, mfcc, mfcc_covariance
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.settings import SingerSettings

MOST_FRAMES = 40_000
"""The most training frames for one singer, 11 minutes of singing. If there are more, they are subsampled evenly."""
MIN_VARIANCE = 1e-3
RELEVANCE = 16.0
"""In MAP adaptation, each of the background model's means counts as this many frames."""
COVARIANCE_RELEVANCE = 200.0
"""The same for each covariance, which has ten times as many parameters."""
FEW_FRAMES = 400
"""A GMM that was adapted to this many frames, 6.4 s of singing, scores its own singer about one nat too low."""


def counted(features: Features, settings: SingerSettings) -> np.ndarray:
    """(N,) of bool: the frames that the method trains on and scores."""
    return features.mix_sounds if settings.method == "mix" else features.voice_sounds & features.sung


def _frames(
    features: Features, chosen: np.ndarray, settings: SingerSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The log mel levels that the method uses, and their covariance, in the `chosen` frames."""
    levels = features.mix if settings.method == "mix" else features.voice
    return levels[chosen], features.covariance[chosen]


def _samples(
    levels: np.ndarray, covariance: np.ndarray, settings: SingerSettings
) -> tuple[np.ndarray, np.ndarray | None]:
    """The MFCCs, and their covariance if the method uses it."""
    X = mfcc(levels, settings.coefficients)
    if settings.method != "v-sep-uncrt":
        return X, None
    return X, mfcc_covariance(settings.uncertainty * covariance, settings.coefficients)


def accompaniment_as_voice(features: Features, settings: SingerSettings) -> tuple[Features, SingerSettings]:
    """Features and settings with which the functions here model the accompaniment, without any uncertainty."""
    if features.accompaniment is None:
        raise InputError("These features have no accompaniment: make them again with identifier.features.")
    return replace(features, voice=features.accompaniment), replace(settings, method="v-sep")


def allowance(frames: int) -> float:
    """The nats that are added to each frame's score under a GMM that was adapted to so many frames.

    The error in a model's parameters lowers its likelihood on new songs, in inverse proportion to its training
    frames. Without this, a singer who gave little loses to similar singers who gave much. The limit keeps a model
    that has learnt almost nothing from winning by its allowance alone.
    """
    return FEW_FRAMES / max(frames, FEW_FRAMES)


def train_model(
    name: str,
    recordings: Sequence[Features],
    settings: SingerSettings,
    background: UncertainGMM | None = None,
) -> UncertainGMM:
    """Fit a GMM to the counted frames of one singer's recordings, or adapt the `background` to them.

    `name` is for the error message.
    """
    chosen = [np.flatnonzero(counted(features, settings)) for features in recordings]
    total = sum(map(len, chosen))
    if total < max(4 * settings.gaussians, 2 * settings.coefficients):
        raise InputError(
            f"The recordings of {name!r} have too little singing ({total} frames) for {settings.gaussians} "
            "Gaussians: add recordings in which that singer sings, or use fewer Gaussians."
        )
    every = math.ceil(total / MOST_FRAMES)
    parts = [_frames(f, frames[::every], settings) for f, frames in zip(recordings, chosen, strict=True)]
    levels, covariance = (np.concatenate(part) for part in zip(*parts, strict=True))
    X, uncertainty = _samples(levels, covariance, settings)
    if background is not None:
        return background.adapted(
            X, uncertainty=uncertainty, relevance=RELEVANCE, covariance_relevance=COVARIANCE_RELEVANCE
        )
    model = UncertainGMM(
        settings.gaussians, n_iter=settings.iterations, min_variance=MIN_VARIANCE, random_state=settings.seed
    )
    return model.fit(X, uncertainty=uncertainty)


def log_likelihoods(
    features: Features, models: Sequence[UncertainGMM], settings: SingerSettings
) -> np.ndarray:
    """(singers, N): each frame's log-likelihood, and 0 in frames that do not count."""
    frames = np.flatnonzero(counted(features, settings))
    scores = np.zeros((len(models), len(features.times)))
    if len(frames) == 0:
        return scores
    for strip in strips(len(frames), 8192):
        levels, covariance = _frames(features, frames[strip], settings)
        X, uncertainty = _samples(levels, covariance, settings)
        scores[:, frames[strip]] = [model.score_samples(X, uncertainty=uncertainty) for model in models]
    return scores
