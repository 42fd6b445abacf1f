"""The trained stage: the network's opinion of each pitch and each frame, on the fit's own grid."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sfmodel.melody.fit import Fit
from sfmodel.melody.network import TILE, forward
from sfmodel.melody.spectrogram import Spectrogram
from sfmodel.melody.views import OCTAVE, STRIDE, Views, covering_axis, views
from sfmodel.model.layers import Layers

TRUST = 0.3
"""The share of the fit's log salience that stays in the corrected one. It has every frame, and the finer pitch."""


@dataclass(frozen=True, eq=False)
class Hearing:
    """What the network makes of a recording."""

    log_pitch: np.ndarray
    """(U, N): the log probability of each of the fit's pitches, if the frame is sung."""
    log_odds: np.ndarray
    """(N,): of the frame being sung."""
    pitches: np.ndarray
    """(U,): Hz."""
    calibration: tuple[float, float] = (1.0, 0.0)
    """The slope and the offset that make `confidence` true to artists that the network never heard."""

    def corrected(self, log_salience: np.ndarray) -> np.ndarray:
        """(U, N): the score that Viterbi adds up, from the fit's."""
        score = self.log_pitch + np.float32(TRUST) * np.maximum(log_salience, -15)
        return score - score.max(axis=0)

    def confidence(self, f0: np.ndarray) -> np.ndarray:
        """(N,): the probability that a voice sings within half a semitone of `f0`, (N,) in Hz."""
        semitones = 12 * np.log2(self.pitches).astype(np.float32)
        apart = np.abs(semitones[:, None] - 12 * np.log2(f0).astype(np.float32))
        near = (0.5 + (0.5 - apart) / (semitones[1] - semitones[0])).clip(
            0, 1
        )  # each point's share within reach
        raw = expit(self.log_odds) * np.einsum("un,un->n", near, np.exp(self.log_pitch))
        return expit(self.calibration[0] * logit(raw.clip(1e-9, 1 - 1e-6)) + self.calibration[1])


def listen(samples: np.ndarray, spectrogram: Spectrogram, fit: Fit, net: Layers) -> Hearing:
    """Run the network on samples (channels, n) at 11025 Hz, with their spectrogram and fit."""
    seen = views(samples, spectrogram, fit, covering_axis(fit.pitches))
    log_pitch, odds = run(net, seen, fit.pitches[0], fit.pitches[-1])
    frames = np.arange(len(spectrogram.silent)) / STRIDE
    points = np.log2(fit.pitches / seen.pitches[0]) * OCTAVE
    on_grid = _between(_between(log_pitch.T, points).T, frames).T
    on_grid -= np.log(np.exp(on_grid).sum(axis=0) + np.float32(1e-30))
    slope, offset = net.weights.get("calibration", (1.0, 0.0))
    return Hearing(
        on_grid, np.where(spectrogram.silent, -100, _between(odds, frames)), fit.pitches, (slope, offset)
    )


def run(net: Layers, seen: Views, fmin: float = 0.0, fmax: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """The log probabilities (frame, pitch) and the log odds (frame,), for a voice between `fmin` and `fmax`."""
    count = len(seen.spectra)
    spectra, clues = (
        np.pad(x, ((0, -count % TILE[0]), (0, 0), (0, 0)), "edge") for x in (seen.spectra, seen.clues)
    )
    outside = (seen.pitches < fmin / 1.02) | (seen.pitches > fmax * 1.02)
    log_pitch, odds = forward(net, spectra, clues, np.float32(-30) * outside[:, None])
    return log_pitch[:count, :, 0], odds[:count, 0, 0]


def _between(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The rows at fractional positions."""
    positions = positions.clip(0, len(values) - 1)
    below = positions.astype(int)
    share = (positions - below).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1))
    return values[below] * (1 - share) + values[np.minimum(below + 1, len(values) - 1)] * share
