"""The loss of each network, and the training loop that minimises it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sfmodel.neural import format1, mask_network, melody_network
from sfmodel.neural.layers import Layers
from sfmodel.neural.mask_network import LIMIT, lead_logits, logits
from sfmodel.neural.melody_features import PITCH_FEATURES, SPECTRA
from sfmodel.runtime.compute import Progress, spread
from sfmodel.runtime.files import whole_file
from sfmodel.training.autograd import Muon, TorchLayers
from sfmodel.training.examples import MelodyExample

BATCH = 6
"""The number of examples in a batch."""
BLUR = 0.6
"""The standard deviation of the Gaussian pitch target, in points of the pitch axis. It is 20 cents."""
UNCERTAIN = 0.7
"""The voicing target of an uncertain frame. About this share of them are voiced in human annotations."""
CHECKPOINT = 100
"""The number of steps from one checkpoint to the next."""
Crop = Mapping[str, torch.Tensor]
"""The fields of one example, cut to a random run of frames, each with a leading batch axis of length 1."""


def melody_loss(net: Layers, crop: Crop) -> torch.Tensor:
    """Three cross-entropies: of the pitch, where it lies on the axis, of the voicing, and of the voice's share."""
    inputs = net, crop["spectra"], crop["pitch_features"], 0.0
    share_loss: torch.Tensor | float = 0.0
    if format1.is_format_1(net):
        log_pitch, log_odds = melody_network.forward(*inputs)
    else:
        log_pitch, log_odds, share = melody_network.forward_with_share(*inputs)
        share = net.upsample(share, melody_network.TIMBRE_TILE[0], 1)[..., 0]
        true_share = crop.get("voice_share", share.detach().sigmoid())
        share_loss = functional.binary_cross_entropy_with_logits(share, true_share)
    truth = crop["pitch"]
    sung = ~truth.isnan()
    points = torch.arange(log_pitch.shape[2])
    on_axis = (truth >= 0) & (truth <= points[-1])
    target = (-0.5 * ((points - truth[on_axis][:, None]) / BLUR) ** 2).clamp(min=-30).softmax(dim=1)
    pitch_loss = -(target * log_pitch[..., 0][on_axis]).sum() / truth.numel()
    voicing = sung.float() + UNCERTAIN * crop.get("uncertain", 0.0)
    voicing_loss = functional.binary_cross_entropy_with_logits(log_odds[..., 0, 0], voicing)
    return pitch_loss + 1.5 * voicing_loss + 1.5 * share_loss


def mask_loss(net: Layers, crop: Crop) -> torch.Tensor:
    """The loss of the mask of all the singing, plus a smaller weight times that of the lead's, if it is known."""
    outputs = mask_network.forward(net, crop["features"])
    mask = logits(outputs, crop["wiener"], crop["imbalance"]).sigmoid()
    if format1.is_format_1(net):
        mask = (mask * crop["gate"]).clamp(min=1e-4)
    loss = _stem_loss(mask, outputs[..., 3:4], crop["best_mask"], crop["least_error"], crop)
    if "lead_mask" not in crop or format1.is_format_1(net):
        return loss
    lead = (mask * lead_logits(outputs).sigmoid() * crop["gate"]).clamp(min=1e-5)
    return loss + 0.35 * _stem_loss(lead, outputs[..., 5:6], crop["lead_mask"], crop["lead_error"], crop)


def _stem_loss(
    mask: torch.Tensor,
    log_scale: torch.Tensor,
    best_mask: torch.Tensor,
    least_error: torch.Tensor,
    crop: Crop,
) -> torch.Tensor:
    """The weighted sum of three terms.

    The first is the log of the stem's squared error. The second is the same after the spectrum is partly
    whitened, so that the weak high frequencies count. The third is the negative log-likelihood of the error under
    the predicted variance, which is the Wiener variance times `exp(log_scale)`.
    """
    energy = crop["log_energy"].exp()
    relative_error = (mask - best_mask) ** 2 + least_error
    errors = (energy * relative_error).sum(dim=(0, 1, 3))  # these three are by band
    spectrum = energy.sum(dim=(0, 1, 3))
    voice = (energy * (best_mask**2 + least_error)).sum(dim=(0, 1, 3))

    def log_error(weights: torch.Tensor) -> torch.Tensor:
        # Without this floor, an example with almost no error would dominate the gradient.
        floor = 0.015 * spectrum @ weights + 0.01 * voice @ weights
        return (errors @ weights / floor + 1).log()

    whitening = (spectrum + 1e-5 * spectrum.mean()) ** -0.7
    log_scale = log_scale.clamp(-LIMIT, LIMIT)
    with torch.no_grad():  # the variance scales with the channels' mean energy
        excess = (relative_error * crop["imbalance"].exp() / (mask * (1 - mask))).clamp(max=1e4)
    ratio = excess * (-log_scale).exp()
    # Above 50 the ratio counts only logarithmically, which limits the influence of outliers.
    robust_ratio = ratio.clamp(max=50) + 50 * (ratio.clamp(min=50) / 50).log()
    variance_loss = ((log_scale + robust_ratio) * crop["gate"]).mean()
    return log_error(torch.ones_like(spectrum)) + 0.35 * log_error(whitening) + 0.01 * variance_loss


def learn(
    examples: Sequence[Any],
    steps: int,
    start: Mapping[str, np.ndarray] | None = None,
    *,
    rate: float = 0.016,
    seed: int = 0,
    without: Collection[str] = (),
    progress: Progress | None = None,
    last_rate: float = 0.0,
    checkpoint: Path | None = None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Train one network by stochastic gradient descent.

    Parameters
    ----------
    examples : list of MelodyExample, or list of MaskExample
        Their type decides which network is trained.
    steps : int
        The number of batches.
    start : dict of arrays, optional
        The initial weights. By default they are random.
    rate : float
        The highest learning rate. The rate rises to it over 30 steps, and later falls linearly to `last_rate`.
    seed : int
        Decides the random weights, the order of the examples and their crops.
    without : list of str
        For an ablation of the melody network: the names of input features, from `SPECTRA` and `PITCH_FEATURES`,
        that are set to zero. Their weights are zero in the result.
    progress : function, optional
        Called after each step with the share that is done, from 0 to 1.
    last_rate : float
        The learning rate at the end.
    checkpoint : Path, optional
        A file in which the state is kept every `CHECKPOINT` steps. If it exists, training goes on from there, and
        gives the same weights as if it had not been interrupted.

    Returns
    -------
    weights : dict of arrays
        As `Layers` takes them.
    losses : array, (steps,)
        The mean loss of each batch.
    """
    net = TorchLayers(start or {}, seed)
    rng = np.random.default_rng(seed)
    if isinstance(examples[0], MelodyExample):
        loss_function, frames = melody_loss, 128  # 3 s
    else:
        loss_function, frames = mask_loss, 96  # 2.7 s
    kept_features = {}
    if without:
        kept_features["spectra"] = np.array([name not in without for name in SPECTRA])
        kept_features["pitch_features"] = np.array([name not in without for name in PITCH_FEATURES])
    epochs = steps * BATCH // len(examples) + 1
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(epochs)])

    def loss_of(crop: dict[str, torch.Tensor]) -> torch.Tensor:
        ablated = {name: crop[name] * torch.from_numpy(kept) for name, kept in kept_features.items()}
        return loss_function(net, crop | ablated) / BATCH

    def loss_and_gradients(crop: dict[str, torch.Tensor]) -> tuple[float, tuple[torch.Tensor, ...]]:
        loss = loss_of(crop)
        return loss.item(), torch.autograd.grad(loss, list(net.weights.values()), materialize_grads=True)

    # Each thread works on one example, which fits in a core's cache. The gradients are added in a fixed order,
    # so the result does not depend on the number of threads.
    losses = np.zeros(steps)
    with _single_thread():
        loss_of(_crop(examples[0], frames, rng))  # this creates the weights that `start` lacks
        optimiser = Muon(net.weights.values())
        done = 0
        if checkpoint and checkpoint.exists():
            stored = torch.load(checkpoint, weights_only=True)
            optimiser.restore(stored)
            done, losses = stored["steps"], stored["losses"].numpy()
        for step in range(done, steps):
            batch = order[step * BATCH : (step + 1) * BATCH]
            rng = np.random.default_rng([seed, step])
            crops = [_crop(examples[index], frames, rng) for index in batch]
            values, gradients = zip(*spread(loss_and_gradients, crops), strict=True)
            summed = [torch.stack(parts).sum(dim=0) for parts in zip(*gradients, strict=True)]
            warm_up = rate * (step + 1) / 30
            decay = last_rate + 1.4 * (rate - last_rate) * (1 - step / steps)
            optimiser.step(summed, min(warm_up, rate, decay))
            losses[step] = sum(values)
            if checkpoint and (step + 1) % CHECKPOINT == 0:
                state = optimiser.state() | {"steps": step + 1, "losses": torch.from_numpy(losses)}
                with whole_file(checkpoint, overwrite=True) as partial:
                    torch.save(state, partial)
            if progress:
                progress((step + 1) / steps)

    weights = net.arrays()
    if without:
        weights["partials.w"] *= np.tile(kept_features["spectra"], 9)[:, None]
        reads_the_fit = weights["clues.w" if format1.is_format_1(net) else "features.w"]
        reads_the_fit[-len(PITCH_FEATURES) :] *= kept_features["pitch_features"][:, None]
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
    """The same random run of `frames` from each field of an example."""
    parts = {name: part for name, part in vars(example).items() if part is not None}
    length = min(len(part) for part in parts.values())
    first = rng.integers(length - frames + 1)
    return {
        name: torch.from_numpy(part[None, first : first + frames]).float() for name, part in parts.items()
    }
