"""Gradient descent on batches of examples."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sfmodel.neural import mask_network, melody_network
from sfmodel.neural.layers import Layers
from sfmodel.neural.mask_network import LIMIT, logits
from sfmodel.neural.melody_features import PITCH_FEATURES, SPECTRA
from sfmodel.runtime.compute import Progress, spread
from sfmodel.training.autograd import Muon, TorchLayers
from sfmodel.training.examples import MelodyExample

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
        (melody_loss, 96) if isinstance(examples[0], MelodyExample) else (mask_loss, 48)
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
        optimiser = Muon(net.weights.values())
        for step in range(steps):
            crops = [_crop(examples[index], frames, rng) for index in order[step * BATCH :][:BATCH]]
            values, gradients = zip(*spread(gradient, crops), strict=True)
            schedule = min((step + 1) / 30, 1, 0.02 + 1.4 * (1 - step / steps))
            optimiser.step(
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


BLUR = 0.6  # the width of the pitch's target, in points of the axis: 20 cents
Crop = Mapping[str, torch.Tensor]


def melody_loss(net: Layers, crop: Crop) -> torch.Tensor:
    """Cross-entropy of the pitch, in the frames that are sung within the axis, plus that of the voicing."""
    log_pitch, odds = melody_network.forward(net, crop["spectra"], crop["pitch_features"], 0.0)
    truth = crop["pitch"]
    sung, points = ~truth.isnan(), torch.arange(log_pitch.shape[2])
    inside = (truth >= 0) & (truth <= points[-1])
    target = (-0.5 * ((points - truth[inside][:, None]) / BLUR) ** 2).clamp(min=-30).softmax(dim=1)
    pitch = -(target * log_pitch[..., 0][inside]).sum() / truth.numel()
    return pitch + 1.5 * functional.binary_cross_entropy_with_logits(odds[..., 0, 0], sung.float())


def mask_loss(net: Layers, crop: Crop) -> torch.Tensor:
    """The log of the voice's squared error; the same with the spectrum evened out, so that the faint top counts;
    and how unlikely that error is under the posterior variance."""
    outputs, energy = mask_network.forward(net, crop["features"]), crop["log_energy"].exp()
    mask = logits(outputs, crop["wiener"], crop["imbalance"]).sigmoid()
    error = energy * ((mask * crop["gate"] - crop["best_mask"]) ** 2 + crop["least_error"])
    voice = energy * (crop["best_mask"] ** 2 + crop["least_error"])

    def log_error(weights: torch.Tensor | float) -> torch.Tensor:
        floor = (
            0.01 * (energy * weights).sum() + 0.02 * (voice * weights).sum()
        )  # a clean excerpt must not rule
        return ((error * weights).sum() / floor + 1).log()

    spectrum = energy.mean(dim=(1, 3), keepdim=True)
    evened = (spectrum + 1e-5 * spectrum.mean()) ** -0.7
    spread = outputs[..., 3:].clamp(-LIMIT, LIMIT)
    ratio = (error / (mask * (1 - mask) * energy.mean(dim=3, keepdim=True))).detach().clamp(max=1e4) * (
        -spread
    ).exp()
    unlikely = spread + torch.where(
        ratio < 50, ratio, 50 + 50 * (ratio.clamp(min=50) / 50).log()
    )  # outliers are tamed
    return log_error(1.0) + 0.5 * log_error(evened) + 0.02 * (unlikely * crop["gate"]).mean()
