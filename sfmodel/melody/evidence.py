"""What a fit and its path say about whether anyone sings. No measure depends on the recording's gain."""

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

MEASURES = (
    "level",  # of the path's harmonics, against the seconds around
    "fall",  # from the loudest frame of the last quarter second: a reverberant tail has one
    "rise",  # to the loudest frame of the next
    "share",  # the path's harmonics, of all the energy
    "likelihood gain",  # from having a voice on the path, over the accompaniment alone
    "focus",  # the path's part of all that the combs explain
    "harmonicity",  # the first four harmonics over the valleys between them
    "unsteadiness",  # how much of them outlasts the turning down of steady partials
    "vibrato",  # the speed at which the pitch moves
    "stray",  # the distance from the pitches sung nearby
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


def features(spectrogram: Spectrogram, fit: Fit, path: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """(len(FEATURES), N), for the grid points `path` and their refined pitches `f0`."""
    pitch = hz_to_midi(f0)
    moves = np.diff(pitch, prepend=pitch[0])
    leaps = np.abs(moves) > 1.2
    contour = np.cumsum(leaps)  # a contour runs from one leap to the next
    lengths = np.bincount(contour)

    def over_contour(values: np.ndarray) -> np.ndarray:
        return (np.bincount(contour, values) / lengths)[contour]

    measures = _measures(spectrogram, fit, path, f0, np.where(leaps, 0, moves))
    position = np.arange(len(f0)) - (np.cumsum(lengths) - lengths)[contour]
    octaves = np.log2(f0 / 220)
    heard = (measures[0] > -6) + 1e-3  # next to silence, any sound would stand out
    return np.vstack(
        [
            smoothed(measures, 0.03),
            np.log(np.minimum(lengths[contour] * HOP / RATE, 2)),
            np.log1p(np.minimum(position, lengths[contour] - 1 - position).clip(max=20)),
            np.log(np.sqrt(over_contour((pitch - over_contour(pitch)) ** 2)).clip(0.05, 1.5)),
            octaves.clip(-1, 1),
            np.minimum(octaves, 0) ** 2,
            smoothed(measures * heard, 1.0) / smoothed(heard, 1.0),
        ]
    )


def passage_features(X: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """(len(OF_A_PASSAGE), N): what the lead of the surrounding 10 s is like, given each frame's log odds."""
    lead = expit(odds) + 1e-3
    rows = np.vstack([X[: len(OF_A_FRAME)] * lead, lead, np.ones(len(lead))])
    sums = uniform_filter1d(rows, round(10 * RATE / HOP), mode="constant")
    return np.vstack([sums[:-2] / sums[-2], sums[-2] / sums[-1]])


def _measures(
    spectrogram: Spectrogram, fit: Fit, path: np.ndarray, f0: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    orders, bin_hz = np.arange(1, 13), spectrogram.frequencies[1]
    peaks, plain = (harmonics(m, bin_hz, f0, orders) for m in (spectrogram.magnitude, spectrogram.plain))
    valleys = harmonics(spectrogram.magnitude, bin_hz, f0, orders[:4] - 0.5) * (peaks[:4] > 0)
    floor = 0.003 * peaks.max(axis=0) + 1e-9
    contrast = np.log((peaks[:4] + floor) / (valleys + floor)).clip(-2, 2.5)
    energy = np.sum(peaks**2, axis=0, dtype=float) + 1e-18
    plain_energy = np.sum(plain**2, axis=0, dtype=float) + 1e-18
    level = lead_level(spectrogram, energy)

    m, rows = fit.factors, np.clip(path + np.arange(-1, 2)[:, None], 0, len(fit.pitches) - 1)
    explained = pitch_energy(m)
    on_path = np.take_along_axis(explained, rows, axis=0).sum(axis=0)
    with single_blas():
        lead = m.filter() * m.W_F0.T[path].T * np.take_along_axis(m.H_F0, rows, axis=0).sum(axis=0)
        rest = m.accompaniment() + (0.1 * spectrogram.S.mean(axis=0) + NOISE)
    gain = np.mean(spectrogram.S * lead / (rest * (rest + lead)) - np.log1p(lead / rest), axis=0)

    pitch, trust = hz_to_midi(f0), np.exp(np.minimum(level, 0) * 2)
    usual = local_mean(pitch * trust, ~spectrogram.silent) / local_mean(trust, ~spectrogram.silent)
    return np.array(
        [
            level.clip(-6, 1.5),
            (level - maximum_filter1d(level, 21, origin=10)).clip(-5),
            (level - maximum_filter1d(level, 21, origin=-10)).clip(-5),
            np.log(plain_energy / (np.sum(spectrogram.plain[10:] ** 2, axis=0) + plain_energy) + 1e-3),
            np.log(np.maximum(gain, 0) + 0.01),
            np.log(on_path / (explained.sum(axis=0) + 1e-18) + 0.01),
            contrast.mean(axis=0),
            np.log((peaks.sum(axis=0) + 1e-9) / (plain.sum(axis=0) + 1e-9)).clip(-2, 0),
            np.log(smoothed(np.abs(smoothed(moves, 0.05)), 0.15).clip(0.005, 0.2)),
            np.minimum(np.abs(pitch - usual) / 12, 1.5),
        ]
    )
