"""The input features of the mask network: the mix, the fit's variances and the melody, in the separation's bands."""

import numpy as np
from scipy.ndimage import uniform_filter1d

FEATURES = (
    "mix",
    "contrast",
    "Wiener logit",
    "mix over accompaniment",
    "comb",
    "voiced",
    "frequency",
    "side share",
)
"""What the network reads in each band of each frame. It runs once for all channels."""


def mask_features(
    power: np.ndarray,
    mid_power: np.ndarray | None,
    variances: tuple[np.ndarray, np.ndarray],
    f0: np.ndarray,
    voiced: np.ndarray,
    frequencies: np.ndarray,
    frame_rate: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features of J channels, B bands and N frames. They do not depend on the recording's gain.

    Parameters
    ----------
    power : array, (J, B, N)
        Of the mix.
    mid_power : array, (B, N), or None for mono
        The power of the channels' mean.
    variances : two arrays, (J, B, N)
        The fit's variances of voice and accompaniment.
    f0, voiced : array, (N,)
        The melody in Hz, and whether each frame is sung.
    frequencies : array, (B,)
        The bands' centres, in Hz.
    frame_rate : float
        Frames a second.

    Returns
    -------
    features : array, (N, B, 8)
        Those in `FEATURES`.
    wiener : array, (N, B, J)
        The logit of the fit's Wiener mask in each channel.
    imbalance : array, (N, B, J)
        The log of each channel's share of the power, where 0 is an even share.
    """
    hz = frequencies.astype(np.float32)
    scale = _normalisation(power, hz, frame_rate)

    def normalised(values: np.ndarray) -> np.ndarray:
        return (values * scale + np.float32(1e-6)).T

    power, voice, accompaniment = map(normalised, (power, *variances))
    mix = power.mean(axis=-1)
    log_mix = np.log(mix)
    wiener = np.log(voice / accompaniment + np.float32(1e-3)).clip(max=7)
    side_share = np.zeros_like(mix)
    if mid_power is not None:
        side_share = 2 * np.sqrt((1 - normalised(mid_power) / mix).clip(0, 1))
    features = [
        log_mix / 5,
        (log_mix - uniform_filter1d(log_mix, 15, axis=1)) / 2,
        wiener.mean(axis=-1) / 4,
        np.log(mix / accompaniment.mean(axis=-1)).clip(-6, 8) / 3,
        _comb(hz, f0) * voiced[:, None],
        np.broadcast_to(voiced[:, None], mix.shape),
        np.broadcast_to(np.log2(hz.clip(40, 16000) / 1000) / 3, mix.shape),
        side_share,
    ]
    imbalance = np.log(power / mix[..., None] + np.float32(0.02)) - np.float32(np.log(1.02))
    return np.stack(features, axis=-1, dtype=np.float32), wiener, imbalance


def _normalisation(power: np.ndarray, hz: np.ndarray, frame_rate: float) -> np.ndarray:
    """(B, N): a gain that removes the level of the surrounding 4 s, and music's usual fall of 3 dB an octave."""
    tilt = (hz + 200) / 700
    loudness = np.sqrt(power[:, hz < 4000]).mean(axis=(0, 1)).astype(float)
    smoothed = uniform_filter1d(loudness, round(4 * frame_rate) | 1)
    level = np.maximum(smoothed, 1e-3 * loudness.max() + 1e-12) ** 2
    return (tilt[:, None] / level).astype(np.float32)


def _comb(hz: np.ndarray, f0: np.ndarray) -> np.ndarray:
    """(N, B): positive on the melody's harmonics, and negative between them and under the first."""
    harmonic = hz / np.maximum(f0, 30).astype(np.float32)[:, None]
    return np.cos(np.float32(2 * np.pi) * harmonic) / (1 + (harmonic / 15) ** 2) - (harmonic < 0.6)
