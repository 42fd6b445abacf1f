"""What each network is trained to lower, on one excerpt of one example."""

from collections.abc import Mapping

import torch
from torch.nn import functional

from sfmodel.neural import mask_network, melody_network
from sfmodel.neural.layers import Layers
from sfmodel.neural.mask_network import LIMIT, logits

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
