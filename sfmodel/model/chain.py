"""Forward-backward over the GSMM's states, for the melody's HMM inside the fit (2009, section 5)."""

import numpy as np

STEEPEST = 300.0
"""No move costs more than this, which keeps every product within float64."""
_NEGLIGIBLE = 1e-170  # no later evidence can make up for so little, and it would make denormal products


def transition_matrix(costs: np.ndarray) -> np.ndarray:
    """(U, U), with rows that sum to 1, from the cost of a move of 0 to U - 1 pitches."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(costs))] * 2))
    q = np.exp(-np.minimum(costs, STEEPEST))[apart]
    return q / q.sum(axis=1, keepdims=True)


def forward_backward(log_likelihoods: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, float]:
    """What the other frames say of each frame's pitch, and the log-likelihood of all the frames.

    Parameters
    ----------
    log_likelihoods : array, (N, U)
        Of each frame, given each pitch.
    q : array, (U, U)
        From `transition_matrix`. The first frame's pitches are equally likely.

    Returns
    -------
    array, (N, U)
        Logs. Added to `log_likelihoods`, they are the log posteriors up to a constant in each frame.
    float

    Examples
    --------
    >>> forward_backward(np.log([[0.5, 0.5]]), np.eye(2))[1] == float(np.log(0.5))
    True
    """
    best = log_likelihoods.max(axis=1, keepdims=True)
    likelihoods = np.exp(log_likelihoods - best)
    before, totals = _sweep(likelihoods, q)
    after, _ = _sweep(likelihoods[::-1], q.T.copy())
    return np.log(before) + np.log(after[::-1]), float(np.log(totals).sum() + best.sum())


def _sweep(likelihoods: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's pitch as the earlier frames predict it, and how likely the frame then is."""
    predicted, totals = np.empty_like(likelihoods), np.empty(len(likelihoods))
    probabilities = np.full(len(q), 1 / len(q))
    for n, frame in enumerate(likelihoods):
        predicted[n] = probabilities
        probabilities = probabilities * frame
        totals[n] = probabilities.sum()
        probabilities /= totals[n]
        probabilities[probabilities < _NEGLIGIBLE] = 0
        probabilities = probabilities @ q
    return predicted, totals
