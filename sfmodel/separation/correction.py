"""The default method's last step, in which a network corrects the fit's two variances. It is not in the papers."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_closing, maximum_filter1d
from scipy.special import expit

from sfmodel.audio.channels import polarities
from sfmodel.melody.contour import Melody
from sfmodel.neural.layers import Layers
from sfmodel.neural.mask_features import mask_features
from sfmodel.neural.mask_network import LIMIT, TILE, forward, logits
from sfmodel.separation.bands import Bands

REACH = 0.2  # seconds: consonants, breath and reverberation may lie this far from a sung frame
BRIDGE = 0.6  # seconds: a shorter gap in the melody may be singing that the tracker missed


@dataclass(frozen=True, eq=False)
class MaskInput:
    """What the correction works from.

    Attributes
    ----------
    features, wiener, imbalance : array, (frame, band, ...)
        As `mask_features` returns them.
    gate : array, (frame, 1, 1)
        1 near the melody, and 0 in a passage that the melody calls unsung.
    """

    features: np.ndarray
    wiener: np.ndarray
    imbalance: np.ndarray
    gate: np.ndarray


def mask_input(
    X: np.ndarray,
    power: np.ndarray,
    variances: tuple[np.ndarray, np.ndarray],
    times: np.ndarray,
    melody: Melody,
    bands: Bands,
) -> MaskInput:
    """The network's input, from the mix's STFT (J, bins, N), its `power` in bands and the fit's variances."""
    frames = melody.at(times)
    mid_power = _mid_power(X, bands) if len(X) > 1 else None
    frame_rate = bands.stft.rate / bands.stft.hop
    features = mask_features(
        power, mid_power, variances, frames.f0, frames.voiced, bands.frequencies, frame_rate
    )
    return MaskInput(*features, _gate(melody, times)[:, None, None])


def _mid_power(X: np.ndarray, bands: Bands) -> np.ndarray:
    """(bands, N): the power of the channels' mean."""
    signs = polarities(X.real[:, : bands.resolved, ::4].reshape(len(X), -1))
    mean = (X * signs[:, None, None]).mean(axis=0)
    return bands.pool(mean.real**2 + mean.imag**2)


def _gate(melody: Melody, times: np.ndarray) -> np.ndarray:
    """(N,): 1 near the melody. Its grid goes past both ends of the block, so that neighbouring blocks agree."""
    step = 0.01
    grid = np.arange(max(0, int(times[0] / step) - 100), int(times[-1] / step) + 100) * step
    sung = grey_closing(np.pad(melody.at(grid).voiced, 100), round(BRIDGE / step) | 1)
    near = maximum_filter1d(sung, round(1.5 * REACH / step) | 1).astype(int)
    fade = round(REACH / 2 / step) | 1
    gate = np.convolve(near, np.ones(fade), "same")[100:-100] / fade
    return np.interp(times, grid, gate).astype(np.float32)


def corrected(
    net: Layers, inputs: MaskInput, power: np.ndarray, *, stereo: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Variances (J, bands, N) whose Wiener filter is the corrected mask, and whose posterior variance is its error."""
    N, B = inputs.features.shape[:2]
    padded = np.pad(inputs.features, ((0, -N % TILE[0]), (0, -B % TILE[1]), (0, 0)), "edge")
    outputs = forward(net, padded)[:N, :B]
    mask = expit(logits(outputs, inputs.wiener, inputs.imbalance))
    if not stereo:
        mask = np.broadcast_to(mask.mean(axis=-1, keepdims=True), mask.shape)
    mask = mask * inputs.gate
    total = np.exp(outputs[..., 3:].clip(-LIMIT, LIMIT)) * power.mean(axis=0).T[..., None]
    return (mask * total).T, ((1 - mask) * total).T
