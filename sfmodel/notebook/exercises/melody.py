"""The assignments of lessons 3, 3b, 4 and 5."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from sfmodel import reference
from sfmodel.notebook.exercises.cases import Exercise, Random, positive, sizes

Arrays = tuple[np.ndarray, ...]
_LOUD = 1e9  # a gain at which the noise that the reference adds to every variance does not matter


def _best_path(log_salience: np.ndarray, log_q: np.ndarray) -> Arrays:
    """Each node's score and pointer come from the reference's best path among those that end on that node."""
    U, N = log_salience.shape
    scores, pointers = np.zeros((U, N)), np.zeros((U, N), int)
    for u, n in np.ndindex(U, N):
        forced = log_salience[:, : n + 1].astype(float)
        forced[np.arange(U) != u, n] = -np.inf
        path = reference.viterbi(forced, log_q)
        scores[u, n] = log_salience[path, np.arange(n + 1)].sum() + log_q[path[:-1], path[1:]].sum()
        pointers[u, n] = path[-2] if n else 0
    return scores, pointers, reference.viterbi(log_salience, log_q)


def _without_tracing_back(log_salience: np.ndarray, log_q: np.ndarray) -> Arrays:
    scores, pointers, _ = _best_path(log_salience, log_q)
    return scores, pointers, scores.argmax(axis=0)


def _salience_and_transitions(rng: Random) -> Arrays:
    U, N = sizes(rng, 2)
    return -positive(rng, U, N), -positive(rng, U, U)


def _hpss(X: np.ndarray, frames: int, bins: int, *, exponent: int = 2, mode: Any = "nearest") -> Arrays:
    from scipy.ndimage import median_filter

    harmonic = median_filter(np.abs(X), (1, frames), mode=mode) ** exponent
    percussive = median_filter(np.abs(X), (bins, 1), mode=mode) ** exponent
    return X * harmonic / (harmonic + percussive), X * percussive / (harmonic + percussive)


def _stft_and_lengths(rng: Random) -> tuple[np.ndarray, int, int]:
    F, N = (size + 6 for size in sizes(rng, 2))
    frames, bins = rng.choice([3, 5, 7], 2, replace=False).tolist()
    return positive(rng, F, N) * np.exp(2j * np.pi * rng.random((F, N))), frames, bins


def _gsmm_em(
    S: np.ndarray,
    W_F0: np.ndarray,
    W_Phi: np.ndarray,
    prior: np.ndarray,
    iterations: int,
    *,
    learn_prior: bool = True,
    extra_count: bool = True,
) -> Arrays:
    """With no accompaniment, each multiplicative update of the reference lands on the lesson's closed form."""
    (F, N), (K, U) = S.shape, prior.shape
    model = reference.random_model(W_F0, np.eye(F), N, K, R=0)._replace(H_Gamma=W_Phi)
    B, gamma = np.full((2, K, U, N), _LOUD)
    for _ in range(iterations):
        B = reference.gsmm_amplitudes(_LOUD * S, model, B)
        gamma = np.exp(reference.gsmm_e_step(_LOUD * S, model, B, prior)[0])
        model, new_prior = reference.gsmm_m_step(_LOUD * S, model, B, gamma)
        if learn_prior:
            prior = new_prior if extra_count else gamma.mean(axis=2)
    return model.W_Phi, prior, B / _LOUD, gamma


def _gsmm_start(rng: Random) -> tuple[Any, ...]:
    """The spectra are near one another, so that several states share each frame."""
    K, U, F, N = sizes(rng, 4)
    prior = positive(rng, K, U)
    S, W_F0, W_Phi = (positive(rng, F, columns) ** 0.5 for columns in (N, U, K))
    return S, W_F0, W_Phi, prior / prior.sum(), int(rng.integers(1, 4))


def _melody_measures(
    f0: np.ndarray, voiced: np.ndarray, reference_f0: np.ndarray, *, cents: float = 50
) -> Arrays:
    import mir_eval

    times = 0.01 * np.arange(len(f0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mir_eval")
        scores = mir_eval.melody.evaluate(
            times, reference_f0, times, np.where(voiced, f0, -f0), cent_tolerance=cents
        )
    names = (
        "Raw Pitch Accuracy",
        "Raw Chroma Accuracy",
        "Voicing Recall",
        "Voicing False Alarm",
        "Overall Accuracy",
    )
    ratio = 2 ** (cents / 1200)
    in_tune = (reference_f0 / ratio < f0) & (f0 < reference_f0 * ratio)
    right = np.where(reference_f0 > 0, voiced & in_tune, ~voiced)
    return 100 * np.array([scores[name] for name in names]), right


def _as_fractions(*arguments: np.ndarray) -> Arrays:
    scores, right = _melody_measures(*arguments)
    return scores / 100, right


def _estimate_and_reference(rng: Random) -> Arrays:
    """Errors of all kinds, most of them near the right pitch or near one of its octaves."""
    N = int(rng.integers(60, 90))
    true_f0 = rng.uniform(150, 500, N)
    semitones = rng.normal(0, 0.6, N) + rng.choice([0, 0, 0, 12, -12, 24, 7, -6], N)
    return true_f0 * 2 ** (semitones / 12), rng.random(N) < 0.7, true_f0 * (rng.random(N) < 0.65)


EXERCISES: dict[str, Exercise] = {
    "best_path": Exercise(
        _best_path,
        _salience_and_transitions,
        (([[0.0, -3.0, 0.0], [-4.0, 0.0, -5.0]], [[0.0, -2.0], [-3.0, 0.0]]),),
        {
            "The rows of log_q are the previous pitch, and its columns the new one.": lambda E, log_q: (
                _best_path(E, log_q.T)
            ),
            "log_q is already negative, so add it.": lambda E, log_q: _best_path(E, -log_q),
            "A frame's best score need not lie on the best path. Follow the pointers.": _without_tracing_back,
        },
        ("scores", "pointers", "path"),
    ),
    "hpss": Exercise(
        _hpss,
        _stft_and_lengths,
        (([[1.0, 6.0, 1.0, 1.0], [8.0, 13.0, 8.0, 8.0], [1.0, 6.0, 1.0, 1.0]], 3, 3),),
        {
            "The harmonic median runs along time, which is axis 1.": lambda X, frames, bins: tuple(
                part.T for part in _hpss(X.T, frames, bins)
            ),
            "Square both medians before you form the masks.": partial(_hpss, exponent=1),
            "Pad by repeating the values at the edge, and not with zeros.": partial(_hpss, mode="constant"),
            "Multiply the complex X by each mask, so that the phases are kept.": lambda X, frames, bins: (
                _hpss(np.abs(X), frames, bins)
            ),
        },
        ("the harmonic part", "the percussive part"),
    ),
    "gsmm_em": Exercise(
        _gsmm_em,
        _gsmm_start,
        (([[4.0, 1.0, 6.0], [1.0, 4.0, 6.0]], [[4.0, 1.0], [1.0, 4.0]], [[1.0], [1.0]], [[0.75, 0.25]], 1),),
        {
            "The M step updates the prior too.": partial(_gsmm_em, learn_prior=False),
            "Add 1 to each state's count before you scale the prior.": partial(_gsmm_em, extra_count=False),
            "The responsibilities need the log of the prior.": lambda S, W_F0, W_Phi, prior, iterations: (
                _gsmm_em(S, W_F0, W_Phi, np.ones_like(prior), iterations)
            ),
        },
        ("W_Phi", "prior", "B", "gamma"),
    ),
    "melody_measures": Exercise(
        _melody_measures,
        _estimate_and_reference,
        (
            (
                [220.0, 440.0, 220.0, 300.0, 300.0],
                [True, True, False, True, False],
                [220.0, 220.0, 220.0, 0, 0],
            ),
        ),
        {
            "The tolerance is half a semitone.": partial(_melody_measures, cents=100),
            "RPA and RCA ignore your voicing: a right pitch counts even if it was called a rest.": (
                lambda f0, voiced, true_f0: _melody_measures(f0 * voiced, voiced, true_f0)
            ),
            "Give percentages, from 0 to 100.": _as_fractions,
        },
        ("scores", "right"),
    ),
}
