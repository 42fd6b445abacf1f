"""Gradient descent on batches of examples."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from sfmodel.neural.melody_features import PITCH_FEATURES, SPECTRA
from sfmodel.runtime.compute import Progress, spread
from sfmodel.training.autograd import Descent, TorchLayers
from sfmodel.training.examples import Example
from sfmodel.training.losses import mask_loss, melody_loss

BATCH = 8


def learn(
    examples: Sequence[Any],
    steps: int,
    start: Mapping[str, np.ndarray] | None = None,
    *,
    rate: float = 0.02,
    seed: int = 0,
    without: Collection[str] = (),
    progress: Progress | None = None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The weights after `steps` batches, from `start` or from random ones, and the loss of each batch.

    The kind of the examples decides which network it is. The melody's views that `without` names are
    hidden from it, and their weights end as zeros.
    """
    net, rng, losses = TorchLayers(start or {}, seed), np.random.default_rng(seed), np.zeros(steps)
    measure, frames = (
        (melody_loss, 96) if isinstance(examples[0], Example) else (mask_loss, 48)
    )  # 2.2 s, 1.4 s
    inputs = {"spectra": SPECTRA, "pitch_features": PITCH_FEATURES} if without else {}
    shown = {group: np.array([name not in without for name in names]) for group, names in inputs.items()}
    epochs = steps * BATCH // len(examples) + 1
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(epochs)])

    def loss_of(crop: dict[str, torch.Tensor]) -> torch.Tensor:
        return (
            measure(net, crop | {name: crop[name] * torch.from_numpy(flags) for name, flags in shown.items()})
            / BATCH
        )

    def gradient(crop: dict[str, torch.Tensor]) -> tuple[float, tuple[torch.Tensor, ...]]:
        loss = loss_of(crop)
        return loss.item(), torch.autograd.grad(loss, list(net.weights.values()))

    # One example at a time fits a core's cache. Their gradients add up in a fixed order, on any threads.
    with _single_thread():
        loss_of(_crop(examples[0], frames, rng))  # makes the weights that `start` lacks
        descent = Descent(net.weights.values())
        for step in range(steps):
            crops = [_crop(examples[index], frames, rng) for index in order[step * BATCH :][:BATCH]]
            values, gradients = zip(*spread(gradient, crops), strict=True)
            schedule = min((step + 1) / 30, 1, 0.02 + 1.4 * (1 - step / steps))
            descent.step(
                [torch.stack(parts).sum(dim=0) for parts in zip(*gradients, strict=True)], rate * schedule
            )
            losses[step] = sum(values)
            if progress:
                progress((step + 1) / steps)
    weights = net.arrays()
    if without:
        weights["partials.w"] *= np.tile(shown["spectra"], 9)[:, None]
        weights["clues.w"][-len(PITCH_FEATURES) :] *= shown["pitch_features"][:, None]
    return weights, losses


@contextmanager
def _single_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _crop(example: Any, frames: int, rng: np.random.Generator) -> dict[str, torch.Tensor]:
    parts = vars(example)
    first = rng.integers(len(next(iter(parts.values()))) - frames + 1)
    return {
        name: torch.from_numpy(part[None, first : first + frames]).float() for name, part in parts.items()
    }
