"""The default method's last step, in which a network corrects the fit's two variances. It is not in the papers."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_closing, maximum_filter1d
from scipy.special import expit

from sfmodel.audio.channels import polarities
from sfmodel.audio.phase import stft_with_voice_in_phase
from sfmodel.melody.contour import Melody
from sfmodel.neural.format1 import is_format_1
from sfmodel.neural.layers import Layers
from sfmodel.neural.mask_features import mask_features, phase_features
from sfmodel.neural.mask_network import LIMIT, OUTPUTS, TILE, forward, lead_logits, logits
from sfmodel.runtime.compute import spread, strips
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
    X = stft_with_voice_in_phase(X, *variances, bands.stft)
    frames = melody.at(times)
    mid = _mid(X, bands)
    mid_power = bands.power(mid) if len(X) > 1 else None
    frame_rate = bands.stft.rate / bands.stft.hop
    phase = phase_features(mid[: bands.resolved])
    features = mask_features(
        power, mid_power, variances, frames.f0, frames.voiced, bands.frequencies, frame_rate, phase
    )
    return MaskInput(*features, _gate(melody, times)[:, None, None])


def _mid(X: np.ndarray, bands: Bands) -> np.ndarray:
    """(bins, N): the channels' mean."""
    if len(X) == 1:
        return X[0]
    signs = polarities(X.real[:, : bands.resolved, ::4].reshape(len(X), -1))
    total = X[0] * signs[0]
    for channel, sign in zip(X[1:], signs[1:], strict=True):
        (np.add if sign > 0 else np.subtract)(total, channel, out=total)
    total *= np.float32(1 / len(X))
    return total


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
    net: Layers,
    inputs: MaskInput,
    power: np.ndarray,
    *,
    stereo: bool,
    backing: bool = True,
    gate: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Variances (J, bands, N) whose Wiener filter is the corrected mask, and whose posterior variance is its error.

    With `backing`, the voice is all the singing, and otherwise the lead alone. With `gate`, it is silent away from
    the melody.
    """
    N, B = inputs.features.shape[:2]
    padded = np.pad(inputs.features, ((0, -N % TILE[0]), (0, -B % TILE[1]), (0, 0)), "edge")
    outputs = forward(net, padded)[:N, :B]
    lead_only = not backing and not is_format_1(net)
    log_scale = outputs[..., OUTPUTS.index("lead's spread" if lead_only else "spread")]
    voice, accompaniment = np.empty((2, len(power), N, B), np.float32)

    def fill(frames: slice) -> None:
        total = np.exp(log_scale[frames].clip(-LIMIT, LIMIT)) * power[..., frames].mean(axis=0).T
        masks = [
            expit(
                logits(
                    outputs[frames], inputs.wiener[frames, :, j, None], inputs.imbalance[frames, :, j, None]
                )
            )
            for j in range(len(power))
        ]
        mask = (np.array(masks) if stereo else np.mean(masks, axis=0))[..., 0]
        if lead_only:
            mask = mask * expit(lead_logits(outputs[frames]))[..., 0]
        if gate:
            mask = mask * inputs.gate[frames, 0]
        voice[:, frames], accompaniment[:, frames] = mask * total, (1 - mask) * total

    spread(fill, strips(N, 32))
    return voice.swapaxes(1, 2), accompaniment.swapaxes(1, 2)
