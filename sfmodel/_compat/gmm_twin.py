"""The former `sfmodel.singer.gmm_twin`: the E and M steps of `sfmodel.reference`, in one call."""

import numpy as np

from sfmodel import reference


def em_iteration(
    y: np.ndarray, noise: np.ndarray, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return new weights, means and covariances, and the mean log-likelihood of the old ones."""
    gmm = reference.GMM(weights, means, covariances)
    noise = np.broadcast_to(noise, (*y.shape, y.shape[1]))
    new = reference.gmm_m_step(*reference.gmm_e_step(y, noise, gmm))
    return new.omega, new.mu, new.Sigma, float(reference.gmm_log_likelihood(y, noise, gmm).mean())
