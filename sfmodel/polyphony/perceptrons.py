"""The two small multilayer perceptrons for several voices. `python -m sfmodel.training.polyphony` trains them."""

from pathlib import Path

import numpy as np

from sfmodel.neural.weights import load_weights
from sfmodel.runtime.compute import single_blas, spread, strips

PERCEPTRONS = Path(__file__).with_name("perceptrons.npz")
"""Their weights. `perceptrons.md` describes them."""


def predict(name: str, features: np.ndarray) -> np.ndarray:
    """The outputs (O, rows) of the perceptron `name`, for `features` (D, rows). Its hidden units are ReLUs."""
    weights = load_weights(PERCEPTRONS).networks[name]
    layers = [(weights[f"{index}.w"], weights[f"{index}.b"][:, None]) for index in range(len(weights) // 2)]
    outputs = np.empty((len(layers[-1][0]), features.shape[1]), np.float32)

    def run(rows: slice) -> None:
        x = features[:, rows].astype(np.float32, copy=False)
        for index, (w, b) in enumerate(layers):
            x = w @ (np.maximum(x, 0, out=x) if index else x)
            x += b
        outputs[:, rows] = x

    with single_blas():
        spread(run, strips(features.shape[1], 1024))
    return outputs
