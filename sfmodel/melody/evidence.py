"""What a fit and its path say about whether anyone sings. No measure depends on the recording's gain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import expit

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.fit import Fit
from sfmodel.melody.salience import pitch_energy
from sfmodel.melody.settings import HOP, RATE
from sfmodel.melody.spectrogram import Spectrogram, local_level, local_mean, smoothed
from sfmodel.model.factors import NOISE
from sfmodel.runtime.compute import single_blas

LEAP = 1.2  # semitones from one frame to the next. A contour runs from one leap to the next.
_ORDERS = np.arange(1, 13)
MEASURES = (
    *("level", "fall", "rise", "share", "likelihood gain"),
    *("focus", "harmonicity", "unsteadiness", "vibrato", "stray"),
)
OF_A_FRAME = (*MEASURES, "contour length", "contour edge", "drift", "pitch", "low pitch")
FEATURES = (*OF_A_FRAME, *(f"{name} over a second" for name in MEASURES))
OF_A_PASSAGE = (*OF_A_FRAME, "coverage")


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
        """Of the path's harmonics, against the seconds around."""
        return self._level.clip(-6, 1.5)

    def fall(self) -> np.ndarray:
        """From the loudest frame of the last quarter second: a reverberant tail has one."""
        return (self._level - maximum_filter1d(self._level, 21, origin=10)).clip(-5)

    def rise(self) -> np.ndarray:
        """To the loudest frame of the next."""
        return (self._level - maximum_filter1d(self._level, 21, origin=-10)).clip(-5)

    def share(self) -> np.ndarray:
        """The path's harmonics, of all the energy above the bass drum."""
        own, everything = _energy(self._plain_peaks), np.sum(self.spectrogram.plain[10:] ** 2, axis=0)
        return np.log(own / (everything + own) + 1e-3)

    def likelihood_gain(self) -> np.ndarray:
        """From having a voice on the path, over the accompaniment alone."""
        m, S = self.fit.factors, self.spectrogram.S
        with single_blas():
            voice = m.filter() * m.W_F0.T[self.path].T * self._on_path(m.H_F0)
            band = m.accompaniment() + (0.1 * S.mean(axis=0) + NOISE)
        gain = np.mean(S * voice / (band * (band + voice)) - np.log1p(voice / band), axis=0)
        return np.log(np.maximum(gain, 0) + 0.01)

    def focus(self) -> np.ndarray:
        """The path's part of all that the combs explain."""
        explained = pitch_energy(self.fit.factors)
        return np.log(self._on_path(explained) / (explained.sum(axis=0) + 1e-18) + 0.01)

    def harmonicity(self) -> np.ndarray:
        """The first four harmonics over the valleys between them."""
        peaks, floor = self._peaks[:4], 0.003 * self._peaks.max(axis=0) + 1e-9
        valleys = self._at(self.spectrogram.magnitude, _ORDERS[:4] - 0.5) * (peaks > 0)
        return np.log((peaks + floor) / (valleys + floor)).clip(-2, 2.5).mean(axis=0)

    def unsteadiness(self) -> np.ndarray:
        """How much of the harmonics outlasts the turning down of steady partials."""
        return np.log((self._peaks.sum(axis=0) + 1e-9) / (self._plain_peaks.sum(axis=0) + 1e-9)).clip(-2, 0)

    def vibrato(self) -> np.ndarray:
        """The speed at which the pitch moves, leaps aside."""
        moves = _moves(hz_to_midi(self.f0))
        speed = np.abs(smoothed(np.where(np.abs(moves) > LEAP, 0, moves), 0.05))
        return np.log(smoothed(speed, 0.15).clip(0.005, 0.2))

    def stray(self) -> np.ndarray:
        """The octaves from the pitches sung nearby, of which the loud ones count most."""
        pitch, trust, sounds = (
            hz_to_midi(self.f0),
            np.exp(np.minimum(self._level, 0) * 2),
            ~self.spectrogram.silent,
        )
        usual = local_mean(pitch * trust, sounds) / local_mean(trust, sounds)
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
    heard = (lead.level() > -6) + 1e-3  # next to silence, any sound would stand out
    over_a_second = smoothed(measures * heard, 1.0) / smoothed(heard, 1.0)
    octaves = np.log2(f0 / 220)
    register = [octaves.clip(-1, 1), np.minimum(octaves, 0) ** 2]
    return np.vstack([smoothed(measures, 0.03), *_contour_features(hz_to_midi(f0)), *register, over_a_second])


def passage_features(X: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """(len(OF_A_PASSAGE), N): what the lead of the surrounding 10 s is like, given each frame's log odds."""
    lead = expit(odds) + 1e-3
    rows = np.vstack([X[: len(OF_A_FRAME)] * lead, lead, np.ones(len(lead))])
    sums = uniform_filter1d(rows, round(10 * RATE / HOP), mode="constant")
    return np.vstack([sums[:-2] / sums[-2], sums[-2] / sums[-1]])
