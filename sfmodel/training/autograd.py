"""`Layers` in PyTorch, for batches (example, frame, pitch, channel), and the optimiser that trains them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sfmodel.neural.layers import HERE, Layers, Taps, square
from sfmodel.runtime.compute import kernel


class _Gather(torch.autograd.Function):
    """Stacks the inputs at a convolution's taps (im2col). PyTorch's dilated convolutions are several times slower."""

    @staticmethod
    def forward(context: Any, x: torch.Tensor, taps: Taps, width: int) -> torch.Tensor:
        context.shape, context.taps = x.shape, np.array(taps)
        out = torch.empty(*x.shape[:2], width, len(taps) * x.shape[3])
        for source, target in zip(x.detach().contiguous().numpy(), out.numpy(), strict=True):
            gather(source, context.taps, 0, target)
        return out

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        out = torch.zeros(context.shape)
        for source, target in zip(gradients[0].contiguous().numpy(), out.numpy(), strict=True):
            _scatter(source, context.taps, target)
        return out, None, None


@kernel
def gather(x: np.ndarray, taps: np.ndarray, first: int, out: np.ndarray) -> None:
    """Fill `out` (frame, pitch, taps x channels) with what the taps read, from the frame `first` on."""
    N, U, C = x.shape
    for n in range(out.shape[0]):
        for u in range(out.shape[1]):
            row = out[n, u]
            for k in range(len(taps)):
                frame, pitch, at = first + n + taps[k, 0], u + taps[k, 1], np.uint64(k * C)
                if 0 <= frame < N and 0 <= pitch < U:
                    for c in range(np.uint64(C)):  # unsigned: no test for negative indices
                        row[at + c] = x[np.uint64(frame), np.uint64(pitch), c]
                else:
                    for c in range(np.uint64(C)):
                        row[at + c] = 0


@kernel
def _scatter(read: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """The transpose of `gather`: add each gradient in `read` to the input that its tap read."""
    N, U, C = out.shape
    for n in range(N):
        for u in range(read.shape[1]):
            for k in range(len(taps)):
                frame, pitch, at = n + taps[k, 0], u + taps[k, 1], np.uint64(k * C)
                if 0 <= frame < N and 0 <= pitch < U:
                    for c in range(np.uint64(C)):
                        out[np.uint64(frame), np.uint64(pitch), c] += read[n, u, at + c]


class TorchLayers(Layers):
    """The networks' layers with trainable weights.

    Parameters
    ----------
    weights : dict of arrays
        The initial weights. A layer that has none gets random ones when it is first run.
    seed : int
        Decides those random weights.
    """

    weights: dict[str, torch.Tensor]

    def __init__(self, weights: Mapping[str, np.ndarray], seed: int = 0) -> None:
        super().__init__({name: torch.tensor(value, requires_grad=True) for name, value in weights.items()})
        self.random = torch.Generator().manual_seed(seed)

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights, as `Layers` takes them."""
        return {name: value.detach().numpy().copy() for name, value in self.weights.items()}

    def conv(
        self, name: str, x: Any, channels: int, taps: Taps = HERE, *, relu: bool = True, width: int = 0
    ) -> Any:
        if f"{name}.w" not in self.weights:
            inputs = len(taps) * x.shape[-1]
            gain = 0.8 if relu else 0.3
            start = torch.randn(inputs, channels, generator=self.random) * gain / inputs**0.5
            self.weights[f"{name}.w"] = start.requires_grad_()
            self.weights[f"{name}.b"] = torch.zeros(channels, requires_grad=True)
        w, b = self.weights[f"{name}.w"], self.weights[f"{name}.b"]
        if taps == square(1, 1):
            bank = w.reshape(3, 3, -1, channels).permute(3, 2, 0, 1)
            out = functional.conv2d(x.permute(0, 3, 1, 2), bank, b, padding=1).permute(0, 2, 3, 1)
        else:
            stacked = x if taps is HERE else _Gather.apply(x, taps, width or x.shape[2])
            out = functional.linear(stacked, w.T, b)
        return out.relu() if relu else out

    def join(self, *parts: Any) -> Any:
        return torch.cat(parts, dim=-1)

    def conv_joined(self, name: str, parts: Sequence[Any], channels: int) -> Any:
        return self.conv(name, self.join(*parts), channels)

    def max_pool(self, x: Any, frames: int, pitches: int) -> Any:
        return functional.max_pool2d(x.permute(0, 3, 1, 2), (frames, pitches)).permute(0, 2, 3, 1)

    def upsample(self, x: Any, frames: int, pitches: int) -> Any:
        upsampled = functional.interpolate(x.permute(0, 3, 1, 2), scale_factor=(frames, pitches))
        return upsampled.permute(0, 2, 3, 1)

    def add_upsampled(self, fine: Any, coarse: Any, frames: int, pitches: int) -> Any:
        return fine + self.upsample(coarse, frames, pitches)

    def log_softmax(self, x: Any) -> Any:
        return x[..., 0].log_softmax(dim=-1)[..., None]

    def attend(self, x: Any, log_weights: Any) -> Any:
        return log_weights.exp().transpose(2, 3) @ x


class Muon:
    """The optimiser: Muon (Jordan et al. 2024) for the weight matrices, and Adam for the other weights.

    Muon sets the singular values of each update to 1, and so needs far fewer steps. PyTorch's own Muon works in
    bfloat16, which is slow on most processors.
    """

    def __init__(self, weights: Iterable[torch.Tensor]) -> None:
        self.all = list(weights)
        self.momenta = {w: torch.zeros_like(w) for w in self.all if w.ndim == 2 and min(w.shape) > 1}
        self.adam = torch.optim.Adam([w for w in self.all if w not in self.momenta], betas=(0.9, 0.98))

    def step(self, gradients: Iterable[torch.Tensor], rate: float) -> None:
        """Update all weights, given their gradients in the same order and the learning `rate`."""
        for w, gradient in zip(self.all, gradients, strict=True):
            w.grad = gradient
        torch.nn.utils.clip_grad_norm_(self.all, 2.0)
        self.adam.param_groups[0]["lr"] = rate / 4
        self.adam.step()
        with torch.no_grad():
            for w, momentum in self.momenta.items():
                assert w.grad is not None
                momentum.lerp_(w.grad, 0.08)
                update = _orthogonal(w.grad.lerp(momentum, 0.92))  # Nesterov momentum
                w.mul_(1 - 0.03 * rate)  # weight decay
                w.sub_(update, alpha=rate)


def _orthogonal(step: torch.Tensor) -> torch.Tensor:
    left, _, right = torch.linalg.svd(step, full_matrices=False)
    return left @ right
