"""Training the perceptron of `polyphony.voicing`."""

from collections.abc import Sequence

import numpy as np
import torch

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.settings import MelodySettings
from sfmodel.polyphony.candidates import Passes
from sfmodel.runtime.cache import Arrays
from sfmodel.training.polyphony.fitting import Perceptron, fit_perceptron
from sfmodel.training.polyphony.mixtures import Solo, mixed, random_singers

FRAMES = 512  # of one mixture: 6 s
HIDDEN, BATCH = (64, 32), 512
REACH = 1.2  # semitones: a candidate this near to a singer's pitch learns to move towards it


def pitch_errors(f0: np.ndarray, true: np.ndarray) -> np.ndarray:
    """(C, N): the semitones from each candidate `f0` to a pitch of `true` (V, N), which is 0 in a rest.

    A true pitch counts for one candidate alone, and the earlier passes choose first. Without one the error is infinite.
    """
    free, frames = np.where(true > 0, hz_to_midi(true.clip(1)), np.inf), np.arange(f0.shape[1])
    errors = []
    for pitch in hz_to_midi(f0):
        nearest = np.abs(free - pitch).argmin(axis=0)
        errors.append(free[nearest, frames] - pitch)
        taken = np.abs(errors[-1]) < 0.7
        free[nearest[taken], frames[taken]] = np.inf
    return np.array(errors)


def voicing_example(
    solos: Sequence[Solo], instrumentals: Sequence[np.ndarray], rng: np.random.Generator
) -> Arrays:
    """The features (rows, D) and pitch errors (rows,) of the candidates in a random mixture, mostly of two."""
    singers = random_singers(solos, int(rng.choice([2, 3, 4], p=[0.88, 0.06, 0.06])), FRAMES, rng)
    passes = Passes.of(mixed(singers, instrumentals, rng)[None], len(singers), MelodySettings.of())
    features = passes.voicing_features()
    errors = pitch_errors(passes.track("f0"), np.array([singer.f0 for singer in singers]))
    return {
        "features": features.reshape(len(features), -1).T.astype(np.float16),
        "errors": errors.ravel().clip(-9, 9).astype(np.float32),
    }


def train_voicing(examples: Sequence[Arrays], epochs: int) -> Arrays:
    """The perceptron's weights."""
    inputs, targets = (
        torch.from_numpy(np.concatenate([example[name] for example in examples]))
        for name in ("features", "errors")
    )

    def loss(perceptron: Perceptron) -> torch.Tensor:
        batch = torch.randint(len(inputs), (BATCH,))
        odds, semitones = perceptron(inputs.index_select(0, batch)).T
        error = targets[batch]
        left = (error - semitones).abs()
        is_right = ((0.7 - left.detach()) / 0.4).clip(0, 1)  # a half at 50 cents
        tuning = (left.square() + 0.01).sqrt() * (error.abs() < REACH)
        return torch.nn.functional.binary_cross_entropy_with_logits(odds, is_right) + 2 * tuning.mean()

    return fit_perceptron(inputs[::16].numpy(), (*HIDDEN, 2), loss, max(20, epochs * len(inputs) // BATCH))
