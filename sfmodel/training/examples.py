"""From a remix to what the network sees, and what it should answer."""

from dataclasses import dataclass

import numpy as np

from sfmodel.melody.fit import fit
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.spectrogram import spectrogram
from sfmodel.melody.stages import network_input
from sfmodel.neural.melody_features import OCTAVE, STRIDE, pitch_axis
from sfmodel.training.remix import Studio

KS = (1, 2, 2, 2, 4, 8)
RS = (1, 2, 3, 4, 4, 6, 10, 10, 20, 50)  # a block of a song is longer than a remix, so needs more spectra
ITERATIONS = (5, 5, 8, 8, 15)


@dataclass(frozen=True, eq=False)
class Example:
    """`MelodyFeatures`, in half precision, with the truth for each of their frames."""

    spectra: np.ndarray
    pitch_features: np.ndarray
    pitch: np.ndarray
    """As a fractional index of the pitch axis; NaN where nobody sings."""


def example(studio: Studio, seed: tuple[int, ...]) -> Example:
    """One remix, fitted with random settings. A few lie in the range of a deep bass or a high soprano."""
    rng = np.random.default_rng(seed)
    ranges = [(0, None), (-OCTAVE, rng.uniform(30, 42)), (OCTAVE + 12, rng.uniform(76, 92))]
    first, register = ranges[rng.choice(3, p=[0.9, 0.04, 0.06])]
    remix, pitches = studio.remix(rng, register), pitch_axis(first)
    samples = remix.mastered(rng)
    settings = MelodySettings(
        K=int(rng.choice(KS)),
        R=int(rng.choice(RS)),
        iterations=int(rng.choice(ITERATIONS)),
        fmin=pitches[0],
        fmax=pitches[-1],
        seed=int(rng.integers(2**31)),
    )
    spec = spectrogram(samples, settings)
    features = network_input(samples, spec, fit(spec, settings), pitches)
    truth = remix.melody.at(spec.times[::STRIDE])
    pitch = np.log2(np.where(truth.voiced, truth.f0, np.nan) / pitches[0]) * OCTAVE
    return Example(
        features.spectra.astype(np.float16),
        features.pitch_features.astype(np.float16),
        pitch.astype(np.float32),
    )
