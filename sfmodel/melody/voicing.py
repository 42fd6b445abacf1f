"""The last stage: voicing detection, which decides in which frames the path is sung. Both papers leave this open.

The classifier has two logistic regressions. One says whether the lead sounds in a frame. The other says whether
the lead of the surrounding ten seconds is a voice at all, since a single frame cannot tell a held note from an
instrument's. None of their features depends on the recording's gain.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.fit import Fit
from sfmodel.melody.salience import pitch_energy
from sfmodel.melody.settings import HOP, RATE
from sfmodel.melody.spectrogram import Spectrogram, local_level, local_mean, smoothed
from sfmodel.melody.viterbi import viterbi
from sfmodel.model.factors import NOISE
from sfmodel.runtime.compute import single_blas

LEAP = 1.2  # semitones from one frame to the next. A contour runs from one leap to the next.
_ORDERS = np.arange(1, 13)
MEASURES = (
    *("level", "fall", "rise", "share", "likelihood gain"),
    *("salience share", "harmonicity", "percussive share", "vibrato", "pitch distance"),
)
FRAME_FEATURES = (*MEASURES, "contour length", "contour edge", "drift", "pitch", "low pitch")
FEATURES = (*FRAME_FEATURES, *(f"{name} over a second" for name in MEASURES))
PASSAGE_FEATURES = (*FRAME_FEATURES, "coverage")
WEIGHTS = Path(__file__).with_name("voicing.json")
"""The classifier. `python -m sfmodel.training.voicing` writes it."""
PASSAGE_BIAS = (
    2.0  # log odds in favour of singing: to lose a verse is worse than to keep an instrumental solo
)
SWITCH = 1.5  # the penalty, in log odds, for a change between voiced and unvoiced
QUIET = 2.0  # the energy rule's threshold, as a natural log: 8.7 dB under the lead's mean nearby


def harmonics(magnitude: np.ndarray, bin_hz: float, f0: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """(orders, N): the magnitude at each multiple of each frame's pitch; 0 above the spectrogram."""
    bins = np.rint(orders[:, None] * f0 / bin_hz).astype(int)
    return magnitude[np.minimum(bins, len(magnitude) - 1), np.arange(len(f0))] * (bins < len(magnitude))


def lead_level(spectrogram: Spectrogram, energy: np.ndarray) -> np.ndarray:
    """(N,): the natural log of an energy over its mean nearby."""
    return np.log(energy / local_level(energy, spectrogram.plain, spectrogram.silent) + 1e-4)


@dataclass(frozen=True, eq=False)
class _Lead:
    """The path through a fit, and each of `MEASURES` along it, (N,)."""

    spectrogram: Spectrogram
    fit: Fit
    path: np.ndarray
    f0: np.ndarray

    def _at(self, magnitude: np.ndarray, orders: np.ndarray = _ORDERS) -> np.ndarray:
        return harmonics(magnitude, self.spectrogram.frequencies[1], self.f0, orders)

    @cached_property
    def _peaks(self) -> np.ndarray:
        return self._at(self.spectrogram.magnitude)

    @cached_property
    def _plain_peaks(self) -> np.ndarray:
        return self._at(self.spectrogram.plain)

    @cached_property
    def _level(self) -> np.ndarray:
        return lead_level(self.spectrogram, _energy(self._peaks))

    def _on_path(self, values: np.ndarray) -> np.ndarray:
        """`values` (U, N), summed over the path and its two neighbours."""
        rows = np.clip(self.path + np.arange(-1, 2)[:, None], 0, len(self.fit.pitches) - 1)
        return np.take_along_axis(values, rows, axis=0).sum(axis=0)

    def level(self) -> np.ndarray:
        """The level of the path's harmonics, relative to the surrounding seconds."""
        return self._level.clip(-6, 1.5)

    def fall(self) -> np.ndarray:
        """The fall from the loudest frame of the last quarter second, which marks a reverberant tail."""
        return (self._level - maximum_filter1d(self._level, 21, origin=10)).clip(-5)

    def rise(self) -> np.ndarray:
        """The rise to the loudest frame of the next quarter second."""
        return (self._level - maximum_filter1d(self._level, 21, origin=-10)).clip(-5)

    def share(self) -> np.ndarray:
        """The share of the path's harmonics in all the energy above the bass drum."""
        own, everything = _energy(self._plain_peaks), np.sum(self.spectrogram.plain[10:] ** 2, axis=0)
        return np.log(own / (everything + own) + 1e-3)

    def likelihood_gain(self) -> np.ndarray:
        """The log-likelihood gained by a voice on the path, over the accompaniment alone."""
        m, S = self.fit.factors, self.spectrogram.S
        with single_blas():
            voice = m.filter() * m.W_F0.T[self.path].T * self._on_path(m.H_F0)
            accompaniment = m.accompaniment() + (0.1 * S.mean(axis=0) + NOISE)
        gain = np.mean(
            S * voice / (accompaniment * (accompaniment + voice)) - np.log1p(voice / accompaniment), axis=0
        )
        return np.log(np.maximum(gain, 0) + 0.01)

    def salience_share(self) -> np.ndarray:
        """The path's share of all the energy that the source explains."""
        explained = pitch_energy(self.fit.factors)
        return np.log(self._on_path(explained) / (explained.sum(axis=0) + 1e-18) + 0.01)

    def harmonicity(self) -> np.ndarray:
        """The first four harmonics over the valleys between them."""
        peaks, floor = self._peaks[:4], 0.003 * self._peaks.max(axis=0) + 1e-9
        valleys = self._at(self.spectrogram.magnitude, _ORDERS[:4] - 0.5) * (peaks > 0)
        return np.log((peaks + floor) / (valleys + floor)).clip(-2, 2.5).mean(axis=0)

    def percussive_share(self) -> np.ndarray:
        """The share of the harmonics that is left once the harmonic part of HPSS is attenuated."""
        return np.log((self._peaks.sum(axis=0) + 1e-9) / (self._plain_peaks.sum(axis=0) + 1e-9)).clip(-2, 0)

    def vibrato(self) -> np.ndarray:
        """The speed at which the pitch moves, leaps aside."""
        moves = _moves(hz_to_midi(self.f0))
        speed = np.abs(smoothed(np.where(np.abs(moves) > LEAP, 0, moves), 0.05))
        return np.log(smoothed(speed, 0.15).clip(0.005, 0.2))

    def pitch_distance(self) -> np.ndarray:
        """The distance in octaves from the pitches sung nearby, of which the loud ones count most."""
        pitch, weight, sounds = (
            hz_to_midi(self.f0),
            np.exp(np.minimum(self._level, 0) * 2),
            ~self.spectrogram.silent,
        )
        usual = local_mean(pitch * weight, sounds) / local_mean(weight, sounds)
        return np.minimum(np.abs(pitch - usual) / 12, 1.5)


def _energy(peaks: np.ndarray) -> np.ndarray:
    return np.sum(peaks**2, axis=0, dtype=float) + 1e-18


def _moves(pitch: np.ndarray) -> np.ndarray:
    return np.diff(pitch, prepend=pitch[0])


def _contour_features(pitch: np.ndarray) -> list[np.ndarray]:
    """The length of each frame's contour, the distance to its nearer edge, and its drift: all as logs."""
    contour = np.cumsum(np.abs(_moves(pitch)) > LEAP)
    lengths = np.bincount(contour)

    def over_contour(values: np.ndarray) -> np.ndarray:
        return (np.bincount(contour, values) / lengths)[contour]

    frames_before = np.arange(len(pitch)) - (np.cumsum(lengths) - lengths)[contour]
    frames_after = lengths[contour] - 1 - frames_before
    seconds = lengths[contour] * HOP / RATE
    drift = np.sqrt(over_contour((pitch - over_contour(pitch)) ** 2))
    edge = np.minimum(frames_before, frames_after)
    return [np.log(np.minimum(seconds, 2)), np.log1p(edge.clip(max=20)), np.log(drift.clip(0.05, 1.5))]


def features(spectrogram: Spectrogram, fit: Fit, path: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """(len(FEATURES), N), for the grid points `path` and their refined pitches `f0`."""
    lead = _Lead(spectrogram, fit, path, f0)
    measures = np.array([getattr(lead, name.replace(" ", "_"))() for name in MEASURES])
    audible = (lead.level() > -6) + 1e-3  # next to silence, any sound would stand out
    over_a_second = smoothed(measures * audible, 1.0) / smoothed(audible, 1.0)
    octaves = np.log2(f0 / 220)
    register = [octaves.clip(-1, 1), np.minimum(octaves, 0) ** 2]
    return np.vstack([smoothed(measures, 0.03), *_contour_features(hz_to_midi(f0)), *register, over_a_second])


def passage_features(X: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """(len(PASSAGE_FEATURES), N): what the lead of the surrounding 10 s is like, given each frame's log odds."""
    lead = expit(odds) + 1e-3
    rows = np.vstack([X[: len(FRAME_FEATURES)] * lead, lead, np.ones(len(lead))])
    sums = uniform_filter1d(rows, round(10 * RATE / HOP), mode="constant")
    return np.vstack([sums[:-2] / sums[-2], sums[-2] / sums[-1]])


@cache
def _classifier() -> dict[str, Any]:
    return json.loads(WEIGHTS.read_text(encoding="utf-8"))


def regress(weights: dict[str, float], names: tuple[str, ...], X: np.ndarray) -> np.ndarray:
    """(N,): a stored regression's log odds for the features `X`, whose rows have these names."""
    return np.einsum("i,in->n", [weights[name] for name in names], X) + weights["bias"]


def log_odds(spectrogram: Spectrogram, fit: Fit, path: np.ndarray, f0: np.ndarray, rule: str) -> np.ndarray:
    """(N,): the log odds that each frame is voiced, by one of the rules of `MelodySettings.voicing`."""
    if rule == "classifier":
        X = features(spectrogram, fit, path, f0)
        odds = np.where(spectrogram.silent, -100, regress(_classifier()["frame"], FEATURES, X))
        sung = regress(_classifier()["passage"], PASSAGE_FEATURES, passage_features(X, odds))
        odds = np.minimum(odds, sung + PASSAGE_BIAS)
    elif rule == "energy":
        orders = np.arange(1, 13)
        peaks = harmonics(spectrogram.magnitude, spectrogram.frequencies[1], f0, orders)
        emphasised = peaks * orders[:, None] * f0  # by 6 dB an octave: in a rest, the path falls to the bass
        odds = lead_level(spectrogram, np.sum(emphasised**2, axis=0)) + QUIET
    else:
        odds = np.full(len(path), 2 * SWITCH)
    return np.where(spectrogram.silent, -100, odds)


def decide(odds: np.ndarray) -> np.ndarray:
    """(N,) of bool: the voicing that best agrees with the log odds, with a penalty for each change."""
    return viterbi(np.array([np.zeros(len(odds)), odds]), 1, SWITCH, rounded=False, leap=1) == 1
