"""The network that gives the probability of each pitch, and of singing. Notebook 11 explains it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sfmodel.neural import format1
from sfmodel.neural.layers import Layers, square
from sfmodel.neural.melody_features import MARGIN, OCTAVE, PITCHES, STRIDE, MelodyFeatures

MULTIPLES = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12)
"""Each pitch reads the spectra at these multiples of itself: its harmonics, and the gaps between the first."""
TILE = (4, 3)
"""The frames (93 ms) and pitches (a semitone) that max pooling joins into one cell of the coarse layers."""
FIT_WEIGHT = 0.3
"""The weight of the fit's log salience beside the network's. The fit has every frame, and a finer pitch grid."""
TIMBRE_TILE = (2, 12)
"""The frames (46 ms) and points of the frequency axis (a third of an octave) in one cell of the timbre branch."""

_HARMONICS = [(0, round(OCTAVE * math.log2(2 * multiple))) for multiple in MULTIPLES]
_COARSE_DILATIONS = ((1, 1), (2, 2), (1, 12), (5, 4))  # 12 semitones compares a pitch with its octaves
_VOICING_DILATIONS = (1, 3, 9, 27)


@dataclass(frozen=True, eq=False)
class NetworkOutput:
    """The melody network's output, on the fit's own U pitches and N frames.

    Attributes
    ----------
    log_pitch : array, (U, N)
        The log probability of each pitch, given that the frame is sung.
    log_odds : array, (N,)
        The log odds that the frame is sung.
    pitches : array, (U,)
        Hz.
    calibration : tuple of two floats
        The slope and offset (Platt scaling) of `confidence`, fitted on artists that were held out of training.
    """

    log_pitch: np.ndarray
    log_odds: np.ndarray
    pitches: np.ndarray
    calibration: tuple[float, float] = (1.0, 0.0)

    def corrected(self, log_salience: np.ndarray) -> np.ndarray:
        """Combine the fit's log salience (U, N) with the network's, into the score (U, N) that Viterbi adds up."""
        score = self.log_pitch + np.float32(FIT_WEIGHT) * np.maximum(log_salience, -15)
        return score - score.max(axis=0)

    def pitch_probability(self, f0: np.ndarray) -> np.ndarray:
        """The probability (N,) that the pitch is within half a semitone of `f0`, given that the frame is sung."""
        semitones = 12 * np.log2(self.pitches).astype(np.float32)
        distance = np.abs(semitones[:, None] - 12 * np.log2(f0).astype(np.float32))
        spacing = semitones[1] - semitones[0]
        share_within_reach = (0.5 + (0.5 - distance) / spacing).clip(0, 1)
        return np.einsum("un,un->n", share_within_reach, np.exp(self.log_pitch))

    def confidence(self, f0: np.ndarray) -> np.ndarray:
        """The probability (N,) that a voice sings within half a semitone of `f0`, which is (N,) in Hz."""
        return self.confidence_from(self.pitch_probability(f0))

    def confidence_from(self, pitch_probability: np.ndarray) -> np.ndarray:
        """The confidence (N,) of the pitches that have this `pitch_probability`."""
        probability = expit(self.log_odds) * pitch_probability
        slope, offset = self.calibration
        return expit(slope * logit(probability.clip(1e-9, 1 - 1e-6)) + offset)


def forward(net: Layers, spectra: Any, pitch_features: Any, allowed: Any) -> tuple[Any, Any]:
    """The architecture. The layers' names are the keys of stored weights, so they cannot change.

    Parameters
    ----------
    net : Layers
        The weights, with NumPy's operations or PyTorch's.
    spectra, pitch_features : array
        As in `MelodyFeatures`. The frames and pitches are multiples of `TILE`.
    allowed : array, (pitch, 1)
        Added to the pitches' scores, to rule some out.

    Returns
    -------
    log_pitch : array, (frame, pitch, 1)
        The log probability of each pitch, given that the frame is sung.
    log_odds : array, (frame, 1, 1)
        The log odds that it is.
    """
    if format1.is_format_1(net):
        return format1.melody(net, spectra, pitch_features, allowed, _HARMONICS)
    return forward_with_share(net, spectra, pitch_features, allowed)[:2]


def forward_with_share(net: Layers, spectra: Any, pitch_features: Any, allowed: Any) -> tuple[Any, Any, Any]:
    """`forward`, with a third output for training: the logit of the voice's share in each `TIMBRE_TILE`."""
    partials = net.conv("partials", spectra, 8, square(1, 1))
    combs = net.conv("harmonics", partials, 32, _HARMONICS, width=pitch_features.shape[-2])
    fine = net.conv_joined("features", [combs, pitch_features], 24)
    fine = net.conv("movement", fine, 16, square(1, 1))

    coarse = net.conv("down", net.join(net.max_pool(combs, *TILE), net.max_pool(fine, *TILE)), 48)
    for index, dilations in enumerate(_COARSE_DILATIONS):
        coarse = coarse + net.conv(f"context{index}", coarse, 48, square(*dilations))
    fine = net.add_upsampled(fine, net.conv("up", coarse, 16, relu=False), *TILE)
    fine = net.conv("contour", fine, 16, square(1, 1))
    pitch = net.log_softmax(net.conv("pitch", fine, 1, relu=False) + allowed)

    timbre, share = _timbre(net, partials)
    coarse_pitch = net.log_softmax(net.max_pool(pitch, *TILE))
    at_the_pitch = [
        net.attend(fine, pitch),
        net.upsample(net.attend(coarse, coarse_pitch), TILE[0], 1),
        net.attend(combs, pitch),
        net.attend(pitch, pitch),
    ]
    lead = net.conv("lead", net.join(*at_the_pitch, timbre), 64)
    for index, dilation in enumerate(_VOICING_DILATIONS):
        lead = lead + net.conv(f"phrase{index}", lead, 64, square(dilation, 0))
    return pitch, net.conv("voicing", lead, 1, relu=False), share


def _timbre(net: Layers, partials: Any) -> tuple[Any, Any]:
    """Features (frame, 1, 64) of the whole spectrum, which need no pitch, and the logit of the voice's share.

    The twelfth harmonic of a low voice lies under most of its formants, and rap and screams have few harmonics.
    """
    semitones = net.max_pool(partials[..., : PITCHES + MARGIN, :], 1, 3)
    cells = net.conv("envelope", net.space_to_depth(semitones, TIMBRE_TILE[0], TIMBRE_TILE[1] // 3), 32)
    for index, dilations in enumerate(((1, 1), (2, 3))):
        cells = cells + net.conv(f"formants{index}", cells, 32, square(*dilations))
    share = net.conv("share", cells, 1, relu=False)
    attention = net.conv("attention", cells, 1, relu=False)
    pooled = net.join(*(net.attend(cells, net.log_softmax(scores)) for scores in (share, attention)))
    return net.upsample(pooled, TIMBRE_TILE[0], 1), share


def run(
    net: Layers, features: MelodyFeatures, fmin: float = 0.0, fmax: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The log probabilities (frame, pitch) and log odds (frame,) on the features' own axes, for a range in Hz."""
    count = len(features.spectra)
    padding = ((0, -count % TILE[0]), (0, 0), (0, 0))
    spectra = np.pad(features.spectra, padding, "edge")
    pitch_features = np.pad(features.pitch_features, padding, "edge")
    outside = (features.pitches < fmin / 1.02) | (features.pitches > fmax * 1.02)
    log_pitch, log_odds = forward(net, spectra, pitch_features, np.float32(-30) * outside[:, None])
    return log_pitch[:count, :, 0], log_odds[:count, 0, 0]


def predict(net: Layers, features: MelodyFeatures, pitches: np.ndarray, silent: np.ndarray) -> NetworkOutput:
    """Run the network, and interpolate its output onto the fit's grid.

    Parameters
    ----------
    net : Layers
    features : MelodyFeatures
    pitches : array, (U,)
        The fit's pitches, in Hz.
    silent : array of bool, (N,)
        The frames that hold no sound. They are never sung.

    Returns
    -------
    NetworkOutput
    """
    log_pitch, log_odds = run(net, features, pitches[0], pitches[-1])
    frames = np.arange(len(silent)) / STRIDE
    points = np.log2(pitches / features.pitches[0]) * OCTAVE
    log_pitch = _interpolate(_interpolate(log_pitch.T, points).T, frames).T
    log_pitch -= np.log(np.exp(log_pitch).sum(axis=0) + np.float32(1e-30))
    log_odds = np.where(silent, -100, _interpolate(log_odds, frames))
    slope, offset = net.weights.get("calibration", (1.0, 0.0))
    return NetworkOutput(log_pitch, log_odds, pitches, (slope, offset))


def _interpolate(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The rows of `values` at fractional positions, by linear interpolation."""
    positions = positions.clip(0, len(values) - 1)
    below = positions.astype(int)
    share = (positions - below).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1))
    return values[below] * (1 - share) + values[np.minimum(below + 1, len(values) - 1)] * share
