"""From a remix to what the mask's network sees, and the error that it is trained to lower."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sfmodel.audio import Audio, as_audio, as_stream
from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.melody.stages import analyse
from sfmodel.melody.voicing import decide
from sfmodel.neural.mask_network import TILE
from sfmodel.runtime.files import PathLike
from sfmodel.separation.bands import Bands
from sfmodel.separation.correction import mask_input
from sfmodel.separation.refit import refit
from sfmodel.separation.settings import SeparationSettings
from sfmodel.training.remix import Studio

FULL_BAND = 33075  # Hz: enough for all that is heard of a voice


@dataclass(frozen=True, eq=False)
class MaskExample:
    """`MaskInput`, and the truth, all in half precision and (frame, band, ...)."""

    features: np.ndarray
    wiener: np.ndarray
    imbalance: np.ndarray
    gate: np.ndarray
    log_energy: np.ndarray
    """Of the mix in each band and channel."""
    best_mask: np.ndarray
    """The gain that brings the mix nearest to the voice."""
    least_error: np.ndarray
    """The squared error that it leaves, as a share of the mix's energy."""


def mask_example(tracker: PathLike, studio: Studio, seed: tuple[int, ...]) -> MaskExample:
    """One remix, fitted with random settings. Its melody is tracked with the weights `tracker`, mistakes and all."""
    rng = np.random.default_rng(seed)
    while True:
        remix = studio.remix(rng)
        voice, band = (
            as_audio(as_stream(Audio(stem, remix.rate)).resampled(remix.recorded_at)).samples
            for stem in (remix.voice, remix.band)
        )
        gain = 1 / max(np.abs(voice + band).max(), 1e-9)
        mix = Audio((voice + band) * gain, remix.recorded_at)
        melody = remix.melody if rng.random() < 0.3 else _tracked(mix, tracker)
        if melody.voiced.mean() > 0.1:  # anything else is silenced before the network is asked
            break
    settings = SeparationSettings(
        window=float(rng.choice([0.112, 0.064, 0.16], p=[0.75, 0.2, 0.05])),
        K=int(rng.choice([2, 4, 4, 8])),
        R=int(rng.choice([4, 10, 10, 20, 40])),
        unvoiced=bool(rng.random() < 0.15),
    )
    bands = Bands(STFT.lasting(settings.window, mix.rate))
    X, V = bands.stft.forward(mix.samples), bands.stft.forward(voice * gain)
    times, power = bands.stft.times(X.shape[-1]), bands.pool(np.abs(X) ** 2) + np.float32(1e-12)
    inputs = mask_input(X, power, refit(power, times, melody, bands, settings), times, melody, bands)
    best = bands.pool((V * X.conj()).real) / power
    least = bands.pool(np.abs(V) ** 2) / power - best**2
    log_energy = np.log(power * bands.widths[:, None] / power.mean())
    kept: Any = np.s_[:, : len(bands.widths) // TILE[1] * TILE[1]]
    parts = (
        inputs.features,
        inputs.wiener,
        inputs.imbalance,
        inputs.gate,
        log_energy.T,
        best.T.clip(-30, 30),
        least.T.clip(0, 900),
    )
    return MaskExample(*(part[kept].astype(np.float16) for part in parts))


def _tracked(mix: Audio, weights: PathLike) -> Melody:
    """With the network's own voicing, before any rule has tidied it."""
    found = analyse(mix, weights=weights, beta=1.0, iterations=8)
    assert found.network_output is not None
    return Melody(found.melody.times, found.melody.f0, decide(found.network_output.log_odds))
