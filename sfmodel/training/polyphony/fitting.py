"""Training a multilayer perceptron with PyTorch, into the arrays that `polyphony.perceptrons` runs."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch

from sfmodel.runtime.cache import Arrays

Perceptron = Callable[[torch.Tensor], torch.Tensor]
"""From features (rows, D) to outputs (rows, O)."""


def fit_perceptron(
    features: np.ndarray,
    sizes: Sequence[int],
    loss: Callable[[Perceptron], torch.Tensor],
    steps: int,
    *,
    rate: float = 4e-3,
    decay: float = 0.05,
) -> Arrays:
    """Minimise a loss with AdamW, from a perceptron whose outputs are near zero.

    Parameters
    ----------
    features : array, (rows, D)
        A sample of the inputs. They are standardised by it, which is afterwards folded into the first layer.
    sizes : sequence of int
        The units of each layer, ending with the outputs.
    loss : function
        Draws a batch, and gives the perceptron's loss on it.
    steps : int
    rate, decay : float
        The largest learning rate, and the weight decay.

    Returns
    -------
    dict
        Each layer's weights and biases.
    """
    torch.manual_seed(0)
    centre = torch.tensor(features.mean(axis=0, dtype=float), dtype=torch.float32)
    scale = torch.tensor(features.std(axis=0, dtype=float) + 0.02, dtype=torch.float32)
    layers = [torch.nn.Linear(*shape) for shape in pairwise([features.shape[1], *sizes])]
    for values in layers[-1].parameters():
        values.data *= 0.1

    def folded() -> list[tuple[torch.Tensor, torch.Tensor]]:
        first = layers[0].weight / scale
        return [
            (first, layers[0].bias - first @ centre),
            *((layer.weight, layer.bias) for layer in layers[1:]),
        ]

    def perceptron(x: torch.Tensor) -> torch.Tensor:
        for index, (w, b) in enumerate(folded()):
            x = torch.nn.functional.linear(x.relu() if index else x.float(), w, b)
        return x

    parameters = [values for layer in layers for values in layer.parameters()]
    optimiser = torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(perceptron).backward()
        optimiser.step()
        schedule.step()
    return {
        f"{index}.{name}": values.detach().numpy()
        for index, layer in enumerate(folded())
        for name, values in zip("wb", layer, strict=True)
    }
