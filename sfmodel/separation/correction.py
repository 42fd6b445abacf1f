"""The trained stage of separation: from the fit's two variances to better ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import grey_closing, maximum_filter1d, uniform_filter1d
from scipy.special import expit

from sfmodel.audio.channels import polarities
from sfmodel.melody.contour import Melody
from sfmodel.model.layers import Layers
from sfmodel.separation.bands import Bands
from sfmodel.separation.network import TILE, forward

VIEWS = ("mix", "contrast", "Wiener logit", "surprise", "comb", "voiced", "frequency", "side share")
REACH = 0.2  # seconds: consonants, breath and reverberation may lie this far from a sung frame
BRIDGE = 0.6  # seconds: a shorter gap in the melody may be a lead that it missed
LIMIT = 9.0  # no logit goes further, so that no variance is 0


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the correction works from. Arrays are (frame, band, ...)."""

    views: np.ndarray
    """`VIEWS`: the network's input, which is the same for all channels."""
    wiener: np.ndarray
    """Each channel's logit of the fit's mask."""
    imbalance: np.ndarray
    """The log of each channel's share of the power, where 0 is an even share."""
    gate: np.ndarray
    """(frame, 1, 1): 1 near the melody, and 0 in a passage that it says is not sung."""


def evidence(
    X: np.ndarray,
    power: np.ndarray,
    variances: tuple[np.ndarray, np.ndarray],
    times: np.ndarray,
    melody: Melody,
    bands: Bands,
) -> Evidence:
    """From the mix's STFT (J, bins, N), its `power` in bands and the fit's variances. Gain drops out."""
    hz, frames = bands.frequencies.astype(np.float32), bands.stft.rate / bands.stft.hop
    tilt = (hz + 200) / 700  # music falls by about 3 dB an octave
    loudness = (np.sqrt(power[:, hz < 4000]).mean(axis=(0, 1))).astype(float)
    level = np.maximum(uniform_filter1d(loudness, round(4 * frames) | 1), 1e-3 * loudness.max() + 1e-12) ** 2
    scale = (tilt[:, None] / level).astype(np.float32)
    power, voice, band = ((values * scale + np.float32(1e-6)).T for values in (power, *variances))
    mix, now = power.mean(axis=-1), melody.at(times)
    log_mix = np.log(mix)
    wiener = np.log(voice / band + np.float32(1e-3)).clip(max=7)
    harmonic = hz / np.maximum(now.f0, 30).astype(np.float32)[:, None]
    views = [
        log_mix / 5,
        (log_mix - uniform_filter1d(log_mix, 15, axis=1)) / 2,
        wiener.mean(axis=-1) / 4,
        np.log(mix / band.mean(axis=-1)).clip(-6, 8) / 3,
        np.cos(np.float32(2 * np.pi) * harmonic) / (1 + (harmonic / 15) ** 2) * now.voiced[:, None]
        - (harmonic < 0.6) * now.voiced[:, None],
        np.broadcast_to(now.voiced[:, None], mix.shape),
        np.broadcast_to(np.log2(hz.clip(40, 16000) / 1000) / 3, mix.shape),
        2 * np.sqrt((1 - (_middle(X, bands) * scale + np.float32(1e-6)).T / mix).clip(0, 1))
        if len(X) > 1
        else 0 * mix,
    ]
    imbalance = np.log(power / mix[..., None] + np.float32(0.02)) - np.float32(np.log(1.02))
    return Evidence(
        np.stack(views, axis=-1, dtype=np.float32), wiener, imbalance, _gate(melody, times)[:, None, None]
    )


def _middle(X: np.ndarray, bands: Bands) -> np.ndarray:
    """(bands, N): the power of the channels' mean."""
    signs = polarities(X.real[:, : bands.resolved, ::4].reshape(len(X), -1))
    mean = (X * signs[:, None, None]).mean(axis=0)
    return bands.pool(mean.real**2 + mean.imag**2)


def _gate(melody: Melody, times: np.ndarray) -> np.ndarray:
    """On a grid of its own, which goes past both ends of the block, so that neighbouring blocks agree."""
    step = 0.01
    grid = np.arange(max(0, int(times[0] / step) - 100), int(times[-1] / step) + 100) * step
    sung = grey_closing(np.pad(melody.at(grid).voiced, 100), round(BRIDGE / step) | 1)
    near = maximum_filter1d(sung, round(1.5 * REACH / step) | 1).astype(int)
    fade = round(REACH / 2 / step) | 1
    return np.interp(times, grid, np.convolve(near, np.ones(fade), "same")[100:-100] / fade).astype(
        np.float32
    )


def logits(answers: Any, wiener: Any, imbalance: Any) -> Any:
    """Each channel's corrected logit: the fit's, trusted more or less, shifted, and steered by the channel's level."""
    shift, trust, steering = (answers[..., index : index + 1] for index in range(3))
    return (2 * shift + (0.8 + trust / 2) * wiener + steering * imbalance).clip(-LIMIT, LIMIT)


def corrected(
    net: Layers, seen: Evidence, power: np.ndarray, *, stereo: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Variances (J, bands, N) whose Wiener filter is the corrected mask, and whose posterior variance is its error."""
    N, B = seen.views.shape[:2]
    answers = forward(net, np.pad(seen.views, ((0, -N % TILE[0]), (0, -B % TILE[1]), (0, 0)), "edge"))[:N, :B]
    mask = expit(logits(answers, seen.wiener, seen.imbalance))
    mask = np.broadcast_to(mask if stereo else mask.mean(axis=-1, keepdims=True), mask.shape) * seen.gate
    total = np.exp(answers[..., 3:].clip(-LIMIT, LIMIT)) * power.mean(axis=0).T[..., None]
    return (mask * total).T, ((1 - mask) * total).T
