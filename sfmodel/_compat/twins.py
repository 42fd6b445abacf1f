"""The former `sfmodel.model.twins`: the solvers of `sfmodel.reference`, taking and returning `Factors`."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sfmodel import reference
from sfmodel.model.factors import NOISE, Factors
from sfmodel.model.gsmm import StateFit, start_amplitudes
from sfmodel.reference import stereo


def in_float64(m: Factors) -> Factors:
    """Return the same factors in double precision."""
    names = ("W_F0", "H_F0", "H_Gamma", "H_Phi", "W_M", "H_M", "a", "b")
    return replace(m, **{name: getattr(m, name).astype(float) for name in names})


def _as_model(m: Factors) -> reference.Model:
    """The reference has no `support`: it has zeros in `H_F0` for the combs that a frame may not use."""
    H_F0 = m.H_F0
    if m.support is not None:
        H_F0 = np.zeros((m.W_F0.shape[1], m.H_F0.shape[1]))
        np.add.at(H_F0, (m.support, np.arange(H_F0.shape[1])), m.H_F0)
    W_Gamma = np.eye(len(m.W_F0)) if m.W_Gamma is None else m.W_Gamma
    return reference.Model(m.W_F0, H_F0, W_Gamma, m.H_Gamma, m.H_Phi, m.W_M, m.H_M)


def _on_support(matrix: np.ndarray, m: Factors) -> np.ndarray:
    return matrix if m.support is None else np.take_along_axis(matrix, m.support, axis=0)


def variance(m: Factors) -> np.ndarray:
    """Return `D`, (J, F, N): eq. (6) of 2008 in each channel."""
    return stereo.channel_variances(_as_model(m), m.a, m.b)


def divergence(S: np.ndarray, D: np.ndarray) -> float:
    """Return the mean Itakura-Saito divergence of a bin."""
    return reference.is_divergence(S, D) / np.broadcast(S, D).size


def gradient_parts(name: str, S: np.ndarray, m: Factors) -> tuple[np.ndarray, np.ndarray]:
    """Return P and Q, both positive, such that the gradient of the cost in the matrix `name` is Q - P."""
    D = variance(m)
    P, Q = (stereo.gradient_part(name, X, _as_model(m), m.a, m.b) for X in (S / D**2, 1 / D))
    return (_on_support(P, m), _on_support(Q, m)) if name == "H_F0" else (P, Q)


def fit_imm(S: np.ndarray, start: Factors, iterations: int, *, fixed: Collection[str] = ()) -> Factors:
    """Fit the IMM or the SIMM, in one channel or several. The matrices named in `fixed` keep their start."""
    S, m = S.astype(float) + NOISE, in_float64(start)
    names = [name for name in stereo.ORDER if name not in fixed and (name != "gains" or len(m.a) > 1)]
    cost = [divergence(S, variance(m))]
    for _ in range(iterations):
        old = _as_model(m)
        new, a, b = reference.stereo_iteration(S, old, m.a, m.b, names)
        H_F0 = reference.durrieu2008.update(m.H_F0, _on_support(new.H_F0, m), _on_support(old.H_F0, m))
        m = replace(m, H_F0=H_F0, H_Gamma=new.H_Gamma, H_Phi=new.H_Phi, W_M=new.W_M, H_M=new.H_M, a=a, b=b)
        cost.append(divergence(S, variance(m)))
    return replace(m, cost=np.array(cost)).normalised()


def fit_gsmm(S: np.ndarray, start: Factors, iterations: int) -> StateFit:
    """Fit the GSMM or the SGSMM. The factors' `H_F0` and `H_Phi` keep their start."""
    m = in_float64(start)
    model, B, S = _as_model(m), start_amplitudes(S, m), S.astype(float) + NOISE
    prior = np.full(B.shape[:2], 1 / B[:, :, 0].size)
    cost = []
    for iteration in range(iterations + 1):
        B = reference.gsmm_amplitudes(S, model, B)
        log_gamma, log_likelihood = reference.gsmm_e_step(S, model, B, prior)
        cost.append(-log_likelihood / S.size - np.log(S).mean() - 1)
        if iteration < iterations:
            model, prior = reference.gsmm_m_step(S, model, B, np.exp(log_gamma))
    fitted = replace(m, H_Gamma=model.H_Gamma, W_M=model.W_M, H_M=model.H_M, cost=np.array(cost))
    return StateFit(fitted.normalised(), B, log_gamma, prior)
