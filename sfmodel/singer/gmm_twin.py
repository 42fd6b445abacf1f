"""Algorithm 1 of the 2012 paper as it is written, on arrays (I, N, D, D): slow, and meant to be read."""

import numpy as np
from scipy.special import logsumexp


def em_iteration(
    y: np.ndarray, noise: np.ndarray, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """New weights, means and covariances, and the mean log-likelihood (16) of the old ones."""
    total = covariances[:, None] + noise
    inverse, residual = np.linalg.inv(total), y - means[:, None]
    distance = np.einsum("ind,inde,ine->in", residual, inverse, residual)
    joint = np.log(weights)[:, None] - (np.linalg.slogdet(2 * np.pi * total)[1] + distance) / 2  # (15)
    evidence = logsumexp(joint, axis=0)
    gamma = np.exp(joint - evidence)  # (17)
    W = covariances[:, None] @ inverse  # (20)
    clean = np.einsum("inde,ine->ind", W, residual) + means[:, None]  # (18)
    R = clean[..., None] * clean[..., None, :] + (np.eye(y.shape[1]) - W) @ covariances[:, None]  # (19)

    counts = gamma.sum(axis=1)
    means = np.einsum("in,ind->id", gamma, clean) / counts[:, None]  # (22)
    second = np.einsum("in,inde->ide", gamma, R) / counts[:, None, None]
    return counts / len(y), means, second - means[:, :, None] * means[:, None], evidence.mean()  # (21), (23)
