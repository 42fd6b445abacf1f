"""The last stage: in which frames the path is a melody. Both papers leave this open.

The classifier asks two questions, each by logistic regression. Does the lead sound in this frame? And is the
lead of this passage a voice at all? One frame cannot tell a held note from an instrument's; ten seconds can.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.melody.evidence import FEATURES, OF_A_PASSAGE, features, harmonics, lead_level, passage_features
from sfmodel.melody.fit import Fit
from sfmodel.melody.spectrogram import Spectrogram
from sfmodel.melody.viterbi import viterbi

WEIGHTS = Path(__file__).with_name("voicing.json")
"""The classifier. `python -m sfmodel.training.voicing` writes it."""
DOUBT = 2.0  # log odds in favour of singing: a lost verse is worse than a kept solo
SWITCH = 1.5  # the log odds that starting or stopping must earn
QUIET = 2.0  # the energy rule's threshold, as a natural log: 8.7 dB under the lead's mean nearby


@cache
def _classifier() -> dict[str, Any]:
    return json.loads(WEIGHTS.read_text(encoding="utf-8"))


def regress(weights: dict[str, float], names: tuple[str, ...], X: np.ndarray) -> np.ndarray:
    """(N,): a stored regression's log odds for the features `X`, whose rows have these names."""
    return np.einsum("i,in->n", [weights[name] for name in names], X) + weights["bias"]


def log_odds(spectrogram: Spectrogram, fit: Fit, path: np.ndarray, f0: np.ndarray, rule: str) -> np.ndarray:
    """(N,): the evidence that each frame is voiced, by one of the rules of `MelodySettings.voicing`."""
    if rule == "classifier":
        X = features(spectrogram, fit, path, f0)
        odds = np.where(spectrogram.silent, -100, regress(_classifier()["frame"], FEATURES, X))
        sung = regress(_classifier()["passage"], OF_A_PASSAGE, passage_features(X, odds))
        odds = np.minimum(odds, sung + DOUBT)
    elif rule == "energy":
        orders = np.arange(1, 13)
        peaks = harmonics(spectrogram.magnitude, spectrogram.frequencies[1], f0, orders)
        emphasised = peaks * orders[:, None] * f0  # by 6 dB an octave: in a rest, the path falls to the bass
        odds = lead_level(spectrogram, np.sum(emphasised**2, axis=0)) + QUIET
    else:
        odds = np.full(len(path), 2 * SWITCH)
    return np.where(spectrogram.silent, -100, odds)


def decide(odds: np.ndarray) -> np.ndarray:
    """(N,) of bool: the voicing that best agrees with the evidence, at a price for each switch."""
    return viterbi(np.array([np.zeros(len(odds)), odds]), 1, SWITCH, rounded=False, leap=1) == 1
