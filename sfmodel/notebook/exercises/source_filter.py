"""The assignments of lessons 1, 1b, 2 and 11. Each answer is computed in another way than its model solution."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sfmodel.notebook.exercises.cases import Exercise, Random, positive, sizes
from sfmodel.reference.durrieu2008 import Model, imm_iteration, is_divergence, update

Arguments = tuple[Any, ...]
Arrays = tuple[np.ndarray, ...]

_PAPER_ORDER = ("H_F0", "H_Phi", "H_M", "W_Phi", "W_M")
_RETURNED = ("H_F0", "W_Phi", "H_Phi", "W_M", "H_M")
_GAIN = 1e9  # at this level, the small constant that the reference adds to its model has no effect


def _voice_and_sources(rng: Random) -> Arguments:
    F, N = sizes(rng, 2)
    F += 8
    return positive(rng, F, N), positive(rng, F, N), positive(rng, F, N), rng.uniform(1.5, 4, N)


def _swap_source(
    S: np.ndarray,
    source: np.ndarray,
    new_source: np.ndarray,
    spacing: np.ndarray,
    *,
    divide_first: bool = False,
    level_axis: int | tuple[int, ...] = 0,
) -> Arrays:
    """The weighted sums are convolutions with a triangle. The keywords make the usual mistakes."""
    F = len(S)

    def smoothed(values: np.ndarray) -> np.ndarray:
        triangles = [np.interp(np.arange(1 - F, F), [-width, 0, width], [0, 1, 0]) for width in spacing]
        pairs = zip(values.T, triangles, strict=True)
        return np.column_stack([np.convolve(frame, triangle, "valid") for frame, triangle in pairs])

    numerator, denominator = (S / source, np.ones_like(S)) if divide_first else (S, source)
    S_Phi = smoothed(numerator) / smoothed(denominator)
    S_V = S_Phi * new_source
    return S_Phi, S_V * S.mean(level_axis, keepdims=True) / S_V.mean(level_axis, keepdims=True)


def _swap_without_scaling(S: np.ndarray, source: np.ndarray, new: np.ndarray, spacing: np.ndarray) -> Arrays:
    S_Phi = _swap_source(S, source, new, spacing)[0]
    return S_Phi, S_Phi * new


def _nmf_start(rng: Random) -> Arguments:
    F, N, R = sizes(rng, 3)
    return positive(rng, F, N), positive(rng, F, R), positive(rng, R, N), int(rng.integers(2, 5))


def _is_nmf(
    S: np.ndarray, W: np.ndarray, H: np.ndarray, iterations: int, *, normalise: bool = True, mean: bool = True
) -> Arrays:
    """The reference's iteration with a silent voice. Normalising once at the end gives the same result."""
    F, N = S.shape
    flat = np.ones((F, 1))
    model = Model(flat, np.zeros((1, N)), flat, np.ones((1, 1)), np.ones((1, N)), W, H * _GAIN)
    costs = []
    for _ in range(iterations):
        model = imm_iteration(S * _GAIN, model)
        costs.append(is_divergence(S * _GAIN, model.D) / (S.size if mean else 1))
    sums = model.W_M.sum(axis=0) if normalise else np.ones(W.shape[1])
    return model.W_M / sums, np.diag(sums / _GAIN) @ model.H_M, np.array(costs)


def _nmf_with_old_model(S: np.ndarray, W: np.ndarray, H: np.ndarray, iterations: int) -> Arrays:
    costs = []
    for _ in range(iterations):
        D = W @ H
        H = update(H, W.T @ (S / D**2), W.T @ (1 / D))
        W = update(W, (S / D**2) @ H.T, (1 / D) @ H.T)
        costs.append(is_divergence(S, W @ H) / S.size)
    return W / W.sum(axis=0), H * W.sum(axis=0)[:, None], np.array(costs)


def _imm_start(rng: Random) -> Arguments:
    F, N, U, K, R = sizes(rng, 5)
    shapes = (F, N), (F, U), (U, N), (F, K), (K, N), (F, R), (R, N)
    return tuple(positive(rng, *shape) for shape in shapes)


def _imm_updates(S: np.ndarray, *matrices: np.ndarray) -> Arrays:
    W_F0, H_F0, W_Phi, H_Phi, W_M, H_M = matrices
    start = Model(W_F0, H_F0 * _GAIN, np.eye(len(S)), W_Phi, H_Phi, W_M, H_M * _GAIN)
    model = imm_iteration(S * _GAIN, start)
    return model.H_F0 / _GAIN, model.W_Phi, model.H_Phi, model.W_M, model.H_M / _GAIN


def _mistaken_imm(
    S: np.ndarray,
    *matrices: np.ndarray,
    order: tuple[str, ...] = _PAPER_ORDER,
    recompute: bool = True,
    extra_factor: bool = True,
) -> Arrays:
    """One iteration, with the usual mistakes that the keywords name."""
    m = dict(zip(("W_F0", *_RETURNED), matrices, strict=True))
    for name in order:
        if recompute or name == order[0]:
            source, envelope = m["W_F0"] @ m["H_F0"], m["W_Phi"] @ m["H_Phi"]
            D = envelope * source + m["W_M"] @ m["H_M"]
        kind, part = name.split("_")
        factor = {"F0": envelope, "Phi": source, "M": 1}[part] if extra_factor else 1
        P, Q = factor * S / D**2, factor / D
        W, H = m[f"W_{part}"], m[f"H_{part}"]
        m[name] = update(H, W.T @ P, W.T @ Q) if kind == "H" else update(W, P @ H.T, Q @ H.T)
    return tuple(m[name] for name in _RETURNED)


def _training_batch(rng: Random) -> Arguments:
    U, N, multiples = sizes(rng, 3)
    shifts = np.sort(rng.choice(12, multiples, replace=False))
    spectra = rng.normal(size=(U + shifts.max(), N))
    return spectra, shifts, rng.normal(size=multiples), rng.integers(U, size=N), rng.uniform(0.2, 0.8)


def _training_step(
    spectra: np.ndarray, shifts: np.ndarray, w: np.ndarray, targets: np.ndarray, step_size: float
) -> tuple[np.ndarray, float, np.ndarray]:
    """The gradient comes from central differences, so the check does not rest on the lesson's formula."""

    def log_probabilities(weights: np.ndarray) -> np.ndarray:
        z = np.array([weights @ spectra[u + shifts] for u in range(len(spectra) - max(shifts))])
        return z - logsumexp(z, axis=0)

    def loss(weights: np.ndarray) -> float:
        return -float(np.take_along_axis(log_probabilities(weights), targets[None], axis=0).mean())

    gradient = np.array([loss(w + nudge) - loss(w - nudge) for nudge in 1e-5 * np.eye(len(w))]) / 2e-5
    return np.exp(log_probabilities(w)), loss(w), w - step_size * gradient


EXERCISES: dict[str, Exercise] = {
    "swap_source": Exercise(
        _swap_source,
        _voice_and_sources,
        (([[4.0], [0.0], [2.0]], [[1.0], [0.0], [1.0]], [[0.0], [1.0], [0.0]], [2.0]),),
        {
            "Sum the voice and the source separately, and then divide.": partial(
                _swap_source, divide_first=True
            ),
            "Scale each frame of the new voice to the power of that frame of S.": _swap_without_scaling,
            "Each frame needs a scale of its own: sum over the bins only.": partial(
                _swap_source, level_axis=(0, 1)
            ),
        },
        ("S_Phi", "S_V"),
    ),
    "is_nmf": Exercise(
        _is_nmf,
        _nmf_start,
        (([[2.0], [6.0]], [[1.0], [1.0]], [[1.0]], 1),),
        {
            "Compute D again after updating H, before you update W.": _nmf_with_old_model,
            "Normalise, so that each column of W sums to 1.": partial(_is_nmf, normalise=False),
            "Record the mean divergence, not the sum.": partial(_is_nmf, mean=False),
        },
        ("W", "H", "costs"),
    ),
    "imm_updates": Exercise(
        _imm_updates,
        _imm_start,
        (([[6.0]], *[[[1.0]]] * 6),),
        {
            "Compute the source, the filter and D again after each update.": partial(
                _mistaken_imm, recompute=False
            ),
            "H_M is updated before W_Phi.": partial(
                _mistaken_imm, order=("H_F0", "H_Phi", "W_Phi", "H_M", "W_M")
            ),
            "The updates follow the paper's order, not that of the arguments.": partial(
                _mistaken_imm, order=_RETURNED
            ),
            "The voice's updates need the filter or the source as an extra factor.": partial(
                _mistaken_imm, extra_factor=False
            ),
        },
        _RETURNED,
    ),
    "training_step": Exercise(
        _training_step,
        _training_batch,
        (([[0.0], [1.0], [0.0], [1.0], [0.0]], [0, 2], [0.0, 0.0], [1], 1.5),),
        {
            "That step goes uphill. Subtract the gradient.": lambda spectra, shifts, w, targets, step_size: (
                _training_step(spectra, shifts, w, targets, -step_size)
            ),
            "The gradient is a mean over the frames, not a sum.": lambda spectra, shifts, w, targets, size: (
                _training_step(spectra, shifts, w, targets, size * len(targets))
            ),
        },
        ("p", "loss", "new_w"),
    ),
}
