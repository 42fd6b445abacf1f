"""The solvers as the papers write them, in float64 NumPy: slow, and meant to be read.

The tests hold the tuned solvers to these, and these to a numerical gradient.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from sfmodel.model.factors import NOISE, Factors
from sfmodel.model.gsmm import StateFit, start_amplitudes, updated_prior
from sfmodel.model.imm import UPDATES


def in_float64(m: Factors) -> Factors:
    """The same factors in double precision."""
    names = ("W_F0", "H_F0", "H_Gamma", "H_Phi", "W_M", "H_M", "a", "b")
    return replace(m, **{name: getattr(m, name).astype(float) for name in names})


def variance(m: Factors) -> np.ndarray:
    """`D`, (J, F, N): eq. (6) of 2008 in each channel."""
    S_V = m.voice()
    return np.stack([m.a[j] * S_V + m.accompaniment(j) + NOISE for j in range(len(m.a))])


def divergence(S: np.ndarray, D: np.ndarray) -> float:
    """The mean Itakura-Saito divergence: eq. (7) of 2008, less its value at `D = S`, for each bin."""
    return float(np.mean(S / D - np.log(S / D) - 1))


def gradient_parts(name: str, S: np.ndarray, m: Factors) -> tuple[np.ndarray, np.ndarray]:
    """P and Q, both positive, such that the gradient of the cost in the matrix `name` is Q - P."""
    D = variance(m)

    def part(X: np.ndarray) -> np.ndarray:  # X is S / D² for P, and 1 / D for Q
        channels = list(zip(m.a, m.b, X, strict=True))
        if name == "H_M":
            return np.sum([(m.W_M * b).T @ x for _, b, x in channels], axis=0)
        if name == "W_M":
            return np.sum([x @ m.H_M.T * b for _, b, x in channels], axis=0)
        if name == "gains":  # a, then b, in each channel's row
            return np.array([[np.sum(x * m.voice()), *np.sum(m.W_M.T @ x * m.H_M, axis=1)] for x in X])
        X_V = np.tensordot(m.a, X, 1)
        if name == "H_F0":
            full = m.W_F0.T @ (X_V * m.filter())
            return full if m.support is None else np.take_along_axis(full, m.support, axis=0)
        if name == "H_Phi":
            return m.W_Phi.T @ (X_V * m.source())
        for_filters = (X_V * m.source()) @ m.H_Phi.T
        return for_filters if m.W_Gamma is None else m.W_Gamma.T @ for_filters

    return part(S / D**2), part(1 / D)


def fit_imm(S: np.ndarray, start: Factors, iterations: int, *, fixed: Collection[str] = ()) -> Factors:
    """Section 3.2 of 2008 and Algorithm 1 of 2009: each matrix in turn is multiplied by P / Q, eq. (9)."""
    S, m = S.astype(float) + NOISE, in_float64(start)
    names = [name for name in UPDATES if name not in fixed and (name != "gains" or len(m.a) > 1)]
    cost = [divergence(S, variance(m))]
    for _ in range(iterations):
        for name in names:
            P, Q = gradient_parts(name, S, m)
            ratio = np.divide(P, Q, out=np.ones_like(P), where=Q > 0)
            if name == "gains":
                m = replace(m, a=m.a * ratio[:, 0], b=m.b * ratio[:, 1:])
            else:
                m = replace(m, **{name: getattr(m, name) * ratio})
        cost.append(divergence(S, variance(m)))
    return replace(m, cost=np.array(cost)).normalised()


def fit_gsmm(S: np.ndarray, start: Factors, iterations: int) -> StateFit:
    """Algorithm 2 of 2009, on arrays (K, U, F, N). The factors' `H_F0` and `H_Phi` keep their start."""
    m = in_float64(start)
    B, S = start_amplitudes(S, m), S.astype(float) + NOISE
    prior = updated_prior(np.zeros(B.shape[:2]))

    def state_variance() -> np.ndarray:  # eq. (11)
        return np.einsum("kun,fk,fu->kufn", B, m.W_Phi, m.W_F0) + m.W_M @ m.H_M + NOISE

    def ratio(subscripts: str, *operands: np.ndarray) -> np.ndarray:
        D = state_variance()
        P, Q = (np.einsum(subscripts, X, *operands, optimize=True) for X in (S / D**2, 1 / D))
        return P / Q

    cost = []
    for iteration in range(iterations + 1):
        B = B * ratio("kufn,fk,fu->kun", m.W_Phi, m.W_F0)
        D = state_variance()
        joint = np.log(prior)[:, :, None] - np.sum(np.log(D) + S / D, axis=2)
        evidence = logsumexp(joint, axis=(0, 1))
        cost.append(-evidence.sum() / S.size - np.log(S).mean() - 1)
        if iteration == iterations:
            break
        gamma = np.exp(joint - evidence)  # the E step; the M step follows
        atoms = np.eye(len(S)) if m.W_Gamma is None else m.W_Gamma
        m = replace(m, H_Gamma=m.H_Gamma * ratio("kufn,kun,fu,fp->pk", gamma * B, m.W_F0, atoms))
        m = replace(m, H_M=m.H_M * ratio("kufn,kun,fr->rn", gamma, m.W_M))
        m = replace(m, W_M=m.W_M * ratio("kufn,kun,rn->fr", gamma, m.H_M))
        prior = updated_prior(gamma.sum(axis=2))
    return StateFit(replace(m, cost=np.array(cost)).normalised(), B, joint - evidence, prior)
