"""Gradient descent on batches of examples."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch.nn import functional

from sfmodel.melody.network import forward
from sfmodel.melody.views import CLUES, SPECTRA
from sfmodel.runtime.compute import Progress, spread
from sfmodel.training.autograd import Descent, TorchLayers
from sfmodel.training.examples import Example

BATCH, FRAMES = 8, 96  # 2.2 s of each example
BLUR = 0.6  # the target's width, in points of the pitch axis: 20 cents


def learn(
    examples: Sequence[Example],
    steps: int,
    start: Mapping[str, np.ndarray] | None = None,
    *,
    rate: float = 0.02,
    seed: int = 0,
    without: Collection[str] = (),
    progress: Progress | None = None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The weights after `steps` batches, from `start` or from random ones, and the loss of each batch.

    The views named in `without` are hidden from the network, and their weights end as zeros.
    """
    net, rng, losses = TorchLayers(start or {}, seed), np.random.default_rng(seed), np.zeros(steps)
    shown = [torch.tensor([name not in without for name in names]) for names in (SPECTRA, CLUES)]
    epochs = steps * BATCH // len(examples) + 1
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(epochs)])

    def loss_of(crop: list[torch.Tensor]) -> torch.Tensor:
        return _loss(*forward(net, crop[0] * shown[0], crop[1] * shown[1], 0.0), crop[2]) / BATCH

    def gradient(crop: list[torch.Tensor]) -> tuple[float, tuple[torch.Tensor, ...]]:
        loss = loss_of(crop)
        return loss.item(), torch.autograd.grad(loss, list(net.weights.values()))

    # One example at a time fits a core's cache. Their gradients add up in a fixed order, on any threads.
    with _single_thread():
        loss_of(_crop(examples[0], rng))  # makes the weights that `start` lacks
        descent = Descent(net.weights.values())
        for step in range(steps):
            crops = [_crop(examples[index], rng) for index in order[step * BATCH :][:BATCH]]
            values, gradients = zip(*spread(gradient, crops), strict=True)
            schedule = min((step + 1) / 30, 1, 0.02 + 1.4 * (1 - step / steps))
            descent.step(
                [torch.stack(parts).sum(dim=0) for parts in zip(*gradients, strict=True)], rate * schedule
            )
            losses[step] = sum(values)
            if progress:
                progress((step + 1) / steps)
    weights = net.arrays()
    weights["partials.w"] *= np.tile(shown[0].numpy(), 9)[:, None]
    weights["clues.w"][-len(CLUES) :] *= shown[1].numpy()[:, None]
    return weights, losses


@contextmanager
def _single_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _crop(example: Example, rng: np.random.Generator) -> list[torch.Tensor]:
    first = rng.integers(len(example.pitch) - FRAMES + 1)
    parts = example.spectra, example.clues, example.pitch
    return [torch.from_numpy(part[None, first : first + FRAMES]).float() for part in parts]


def _loss(log_pitch: torch.Tensor, odds: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    """Cross-entropy of the pitch, in the frames that are sung within the axis, plus that of the voicing."""
    sung, points = ~truth.isnan(), torch.arange(log_pitch.shape[2])
    inside = (truth >= 0) & (truth <= points[-1])
    target = (-0.5 * ((points - truth[inside][:, None]) / BLUR) ** 2).clamp(min=-30).softmax(dim=1)
    pitch = -(target * log_pitch[..., 0][inside]).sum() / truth.numel()
    return pitch + 1.5 * functional.binary_cross_entropy_with_logits(odds[..., 0, 0], sung.float())
