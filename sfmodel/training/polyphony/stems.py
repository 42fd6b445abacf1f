"""Training the perceptron of `polyphony.refinement`, to lower the squared error of each stem."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.polyphony.parts import masks, voices_settings
from sfmodel.polyphony.refinement import Rows, rows_of
from sfmodel.runtime.cache import Arrays
from sfmodel.separation.bands import Bands
from sfmodel.training.polyphony.fitting import Perceptron, fit_perceptron
from sfmodel.training.polyphony.mixtures import Solo, mixed, random_singers

FRAMES = 344  # of the melody in one mixture: 4 s
KEPT = 1200  # bins of each stem are drawn for training
HIDDEN, BATCH = (64, 48), 1024


def stem_examples(
    solos: Sequence[Solo], instrumentals: Sequence[np.ndarray], rng: np.random.Generator
) -> list[Arrays]:
    """Bins of each stem of one random mixture. Most mixtures have two singers, and some are in stereo."""
    singers = random_singers(solos, int(rng.choice([1, 2, 3, 4], p=[0.04, 0.84, 0.06, 0.06])), FRAMES, rng)
    voices = np.array([singer.samples for singer in singers])
    rest = mixed(singers, instrumentals, rng) - voices.sum(axis=0)
    panning = np.ones((len(voices), 1), np.float32)
    if rng.random() < 0.15:
        panning = 1 + np.outer(rng.uniform(-0.8, 0.8, len(voices)), [-1, 1]).astype(np.float32)
    images = panning[..., None] * voices[:, None]
    settings = voices_settings()
    bands = Bands(STFT.lasting(settings.window, RATE))
    X = bands.stft.forward(images.sum(axis=0) + rest)
    melodies = [
        _as_if_tracked(singer.melody, rng) if rng.random() < 0.4 else singer.melody for singer in singers
    ]
    found = masks(X, bands.stft.times(X.shape[-1]), melodies, bands, settings)
    all_rows = rows_of(X, *found, melodies, bands.stft, 0.0)
    return [
        _drawn(channels[0], bands.stft.forward(image[0]), rng)
        for channels, image in zip(all_rows, images, strict=True)
        if channels and len(channels[0].mix)
    ]


def _as_if_tracked(melody: Melody, rng: np.random.Generator) -> Melody:
    """A melody with a tracker's faults: its pitch wanders by a few cents, and its notes are cut short."""
    wander = gaussian_filter1d(rng.standard_normal(len(melody.f0)), 2) * rng.uniform(0.05, 0.35)
    voiced = minimum_filter1d(melody.voiced, rng.choice([1, 3, 5]))
    return Melody(melody.times, melody.f0 * 2 ** (wander / 12), voiced)


def _drawn(rows: Rows, truth: np.ndarray, rng: np.random.Generator) -> Arrays:
    """A sample of the `rows`, by importance. They are scaled so that the stem's error before refinement is about 1."""
    target = truth[rows.bins, rows.frames]
    error = np.abs(rows.estimate(np.zeros((1 + len(rows.steps), 1))) - target) ** 2
    importance = error + 0.02 * np.abs(rows.mix) ** 2 + 0.2 * error.mean()
    chance = importance / importance.sum()
    kept = rng.choice(len(chance), KEPT, p=chance)
    whole = error.sum() + 0.01 * np.sum(np.abs(truth) ** 2)
    values = np.vstack([target, rows.mix, rows.steps])[:, kept] / np.sqrt(chance[kept] * whole)
    return {
        "features": rows.features[:, kept].T.astype(np.float16),
        "logit": rows.logit[kept].astype(np.float32),
        "values": np.stack([values.real.T, values.imag.T], axis=1).astype(np.float32),
    }


def train_stems(examples: Sequence[Arrays], epochs: int) -> Arrays:
    """The perceptron's weights."""
    features, logit, values = (
        torch.from_numpy(np.concatenate([example[name] for example in examples]))
        for name in ("features", "logit", "values")
    )

    def loss(perceptron: Perceptron) -> torch.Tensor:
        batch = torch.randint(len(features), (BATCH,))
        outputs, drawn = perceptron(features.index_select(0, batch)), values.index_select(0, batch)
        weights = torch.cat([torch.sigmoid(logit[batch, None] + outputs[:, :1]), outputs[:, 1:]], dim=1)
        estimate = (drawn[..., 1:] * weights[:, None]).sum(dim=2)  # as in `Rows.estimate`
        return (estimate - drawn[..., 0]).square().mean()

    sizes = (*HIDDEN, values.shape[2] - 1)
    return fit_perceptron(features[::16].numpy(), sizes, loss, max(20, epochs * len(features) // BATCH))
