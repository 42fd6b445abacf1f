"""The assignments of lessons 6, 6b, 6c and 7."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from sfmodel.notebook.exercises.cases import Exercise, Random, positive, sizes
from sfmodel.reference import GMM, gmm_e_step, gmm_m_step, istft, stft, wiener

Arrays = tuple[np.ndarray, ...]


def _wiener_filter(X: np.ndarray, S_V: np.ndarray, S_M: np.ndarray, hop: int, length: int) -> Arrays:
    mean, variance = wiener(X, S_V, np.where(S_V + S_M == 0, 1, S_M))
    return istft(mean, 2 * (len(X) - 1), hop, length), variance


def _unguarded_filter(X: np.ndarray, S_V: np.ndarray, S_M: np.ndarray, hop: int, length: int) -> Arrays:
    mean, variance = wiener(X, S_V, S_M)
    return istft(mean, 2 * (len(X) - 1), hop, length), variance


def _filter_without_phase(X: np.ndarray, *others: Any) -> Arrays:
    return _wiener_filter(np.abs(X), *others)


def _filter_with_prior_variance(X: np.ndarray, S_V: np.ndarray, *others: Any) -> Arrays:
    return _wiener_filter(X, S_V, *others)[0], S_V


def _masking_problem(rng: Random) -> tuple[Any, ...]:
    """The STFT of some noise, and two variances that are both 0 in a few bins."""
    window = 2 * int(rng.integers(4, 9))
    hop, length = int(rng.integers(2, window // 2 + 1)), int(rng.integers(80, 120))
    X = stft(rng.normal(size=length), window, hop)
    S_V, S_M = positive(rng, 2, *X.shape) * (rng.random((2, *X.shape)) > 0.2)
    return X, S_V, S_M, hop, length


def _fit_gains(
    S: np.ndarray, S_V: np.ndarray, W_M: np.ndarray, H_M: np.ndarray, iterations: int, *, refresh: bool = True
) -> Arrays:
    """The voice and the accompaniment's components are stacked as 1 + R sources, with one rule for them all."""
    sources = np.concatenate([S_V[None], np.einsum("fr,rn->rfn", W_M, H_M)])
    gains = np.ones((len(S), len(sources)))
    groups = [slice(0, 1), slice(1, None)] if refresh else [slice(None)]
    for group in groups * iterations:
        D = np.tensordot(gains, sources, 1)
        negative, positive_part = np.einsum("xjfn,rfn->xjr", [S / D**2, 1 / D], sources[group])
        gains[:, group] *= negative / positive_part
    a, b = gains[:, 0], gains[:, 1:]
    masks, _ = wiener(np.ones_like(S), np.multiply.outer(a, S_V), np.tensordot(b, sources[1:], 1))
    return a, b, masks


def _gains_with_mono_masks(
    S: np.ndarray, S_V: np.ndarray, W_M: np.ndarray, H_M: np.ndarray, iterations: int
) -> Arrays:
    a, b, _ = _fit_gains(S, S_V, W_M, H_M, iterations)
    return a, b, _fit_gains(S, S_V, W_M, H_M, 0)[2]


def _stereo_problem(rng: Random) -> tuple[Any, ...]:
    J, F, N, R = sizes(rng, 4)
    iterations = int(rng.integers(1, 5))
    return positive(rng, J, F, N), positive(rng, F, N), positive(rng, F, R), positive(rng, R, N), iterations


def _uncertain_em(
    y: np.ndarray, Sigma_y: np.ndarray, pi: np.ndarray, mu: np.ndarray, Sigma: np.ndarray
) -> Arrays:
    gamma, y_hat, R_hat = gmm_e_step(y, Sigma_y, GMM(pi, mu, Sigma))
    return gamma, *gmm_m_step(gamma, y_hat, R_hat)


def _ordinary_em(y: np.ndarray, Sigma_y: np.ndarray, *model: np.ndarray) -> Arrays:
    return _uncertain_em(y, np.zeros_like(Sigma_y), *model)


def _em_without_posterior_covariance(y: np.ndarray, Sigma_y: np.ndarray, *model: np.ndarray) -> Arrays:
    gamma, y_hat, _ = gmm_e_step(y, Sigma_y, GMM(*model))
    return gamma, *gmm_m_step(gamma, y_hat, np.einsum("ina,inb->inab", y_hat, y_hat))


def _em_about_old_means(
    y: np.ndarray, Sigma_y: np.ndarray, pi: np.ndarray, mu: np.ndarray, Sigma: np.ndarray
) -> Arrays:
    gamma, new_pi, new_mu, new_Sigma = _uncertain_em(y, Sigma_y, pi, mu, Sigma)
    return gamma, new_pi, new_mu, new_Sigma + np.einsum("ia,ib->iab", new_mu - mu, new_mu - mu)


def _covariances(rng: Random, count: int, size: int) -> np.ndarray:
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(size)


def _gmm_problem(rng: Random) -> Arrays:
    gaussians, L, N = sizes(rng, 3)
    N += 10
    pi, mu = rng.dirichlet(np.full(gaussians, 3)), rng.normal(size=(gaussians, L))
    return rng.normal(0, 2, (N, L)), _covariances(rng, N, L), pi, mu, _covariances(rng, gaussians, L)


def _classify_song(
    scores: np.ndarray, times: np.ndarray, sung: np.ndarray, seconds: float, *, break_ties: bool = True
) -> tuple[np.ndarray, int]:
    totals = np.zeros((int(times[-1] // seconds) + 1, len(scores)))
    segments = (times[sung] // seconds).astype(int)
    np.add.at(totals, segments, scores.T[sung])
    answers = np.where(np.isin(np.arange(len(totals)), segments), totals.argmax(axis=1), -1)
    votes = Counter(answers.tolist())
    tie_breaks = totals.sum(axis=0) * break_ties
    return answers, max(range(len(scores)), key=lambda singer: (votes[singer], tie_breaks[singer]))


def _classify_all_frames(scores: np.ndarray, times: np.ndarray, sung: np.ndarray, seconds: float) -> Any:
    return _classify_song(scores, times, np.ones_like(sung), seconds)


def _classify_by_total(scores: np.ndarray, times: np.ndarray, sung: np.ndarray, seconds: float) -> Any:
    return _classify_song(scores, times, sung, seconds)[0], scores[:, sung].sum(axis=1).argmax()


def _song_problem(rng: Random) -> tuple[Any, ...]:
    """Frames of a song with one long rest, and so few segments that votes are often tied."""
    singers, N = int(rng.integers(3, 6)), int(rng.integers(40, 70))
    times = 0.25 * np.arange(N)
    rest = rng.uniform(1, 6)
    sung = (rng.random(N) < 0.8) & ((times < rest) | (times > rest + 4))
    return rng.normal(-20, 3, (singers, N)), times, sung, float(rng.choice([1.25, 1.5, 2.0]))


EXERCISES: dict[str, Exercise] = {
    "wiener_filter": Exercise(
        _wiener_filter,
        _masking_problem,
        (([[8.0, 8.0], [0, 0], [0, 0]], [[3.0, 3.0]] * 3, [[1.0, 1.0]] * 3, 2, 2),),
        {
            "Where both variances are 0, the gain must be 0, and not 0 / 0.": _unguarded_filter,
            "Multiply the complex X by the gain, so that the phase is kept.": _filter_without_phase,
            "That is the variance before X is seen. Return that of eq. (6).": _filter_with_prior_variance,
        },
        ("voice", "variance"),
    ),
    "fit_gains": Exercise(
        _fit_gains,
        _stereo_problem,
        (([[[6.0]], [[2.0]]], [[3.0]], [[1.0]], [[1.0]], 1),),
        {
            "Compute D again with the new a, before you update b.": partial(_fit_gains, refresh=False),
            "Each channel's mask must use that channel's final gains.": _gains_with_mono_masks,
        },
        ("a", "b", "G"),
    ),
    "uncertain_em": Exercise(
        _uncertain_em,
        _gmm_problem,
        (([[4.0], [-4.0]], [[[3.0]], [[3.0]]], [1.0], [[0.0]], [[[1.0]]]),),
        {
            "That is ordinary EM. Add each frame's Sigma_y to each component's Sigma.": _ordinary_em,
            "Add the clean feature's posterior covariance in the M step.": _em_without_posterior_covariance,
            "Measure the spread about the new means, and not the old ones.": _em_about_old_means,
        },
        ("gamma", "pi", "mu", "Sigma"),
    ),
    "classify_song": Exercise(
        _classify_song,
        _song_problem,
        (
            (
                [[-1.0, -1.0, -5.0, -9.0, -1.0], [-2.0, -2.0, -1.0, -1.0, -2.0]],
                [0.0, 0.5, 1.0, 2.0, 3.0],
                [True, True, False, True, True],
                1.0,
            ),
        ),
        {
            "Only the sung frames count, and a segment with none has the answer -1.": _classify_all_frames,
            "The song goes to the singer with the most segments. Totals only break a tie.": _classify_by_total,
            "Break a tie by the totals over all sung frames.": partial(_classify_song, break_ties=False),
        },
        ("answers", "winner"),
    ),
}
