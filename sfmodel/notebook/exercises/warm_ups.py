"""The short exercises of all the notebooks. Each answer is computed in another way than its model solution."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special, stats

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.notebook.exercises.cases import Exercise, Random, positive, sizes
from sfmodel.reference.durrieu2008 import is_divergence, update
from sfmodel.reference.lagrange2012 import wiener

Arguments = tuple[Any, ...]


def _positive_pair(rng: Random) -> Arguments:
    shape = sizes(rng, 2)
    return positive(rng, *shape), positive(rng, *shape)


def _nmf(rng: Random) -> Arguments:
    F, N, R = sizes(rng, 3)
    return positive(rng, F, N), positive(rng, F, R), positive(rng, R, N)


def _nmf_with_filter(rng: Random) -> Arguments:
    S, W, H = _nmf(rng)
    return S, W, H, positive(rng, *S.shape)


def _update_W(S: np.ndarray, W: np.ndarray, H: np.ndarray) -> np.ndarray:
    D = W @ H
    return update(W, np.einsum("fn,rn->fr", S / D**2, H), np.einsum("fn,rn->fr", 1 / D, H))


def _update_pitches(S: np.ndarray, W: np.ndarray, H: np.ndarray, Phi: np.ndarray) -> np.ndarray:
    D = Phi * (W @ H)
    return update(H, np.einsum("fu,fn->un", W, Phi * S / D**2), np.einsum("fu,fn->un", W, Phi / D))


def _path_and_truth(rng: Random) -> Arguments:
    """An odd number of steps, so that no error is exactly half a semitone."""
    truth = rng.integers(20, 100, 40)
    return truth + rng.integers(-6, 7, 40), truth, int(rng.choice([3, 5, 7]))


def _salience_and_path(rng: Random) -> Arguments:
    U, N = sizes(rng, 2)
    return -positive(rng, U, N), rng.integers(U, size=N), rng.uniform(0.5, 3)


def _path_score(salience: np.ndarray, path: np.ndarray, beta: float) -> float:
    gained = sum(salience[u, n] for n, u in enumerate(path))
    return gained - beta * sum(abs(u - v) for v, u in pairwise(path))


def _rows_and_gains(rng: Random) -> Arguments:
    R, N = sizes(rng, 2)
    return positive(rng, R, N), positive(rng, R)


def _log_likelihoods_and_prior(rng: Random) -> Arguments:
    """One state is so unlikely that subtracting any log but the largest, overflows."""
    count = int(rng.integers(3, 8))
    log_likelihoods = rng.normal(-2000, 2, count)
    log_likelihoods[rng.integers(count)] -= 10_000
    return log_likelihoods, rng.dirichlet(np.ones(count))


def _responsibilities(rng: Random) -> Arguments:
    states, frames = sizes(rng, 2)
    return (rng.dirichlet(np.ones(states), frames).T,)


def _signal_and_estimate(rng: Random) -> Arguments:
    voice = rng.normal(size=50)
    return voice, 0.7 * voice + 0.3 * rng.normal(size=50)


def _segment_scores(rng: Random) -> Arguments:
    """(singer, segment): log-likelihoods whose vote is never a tie."""
    singers, segments = sizes(rng, 2)
    scores = -positive(rng, singers, 2 * segments + 1)
    scores[rng.integers(singers), rng.permutation(2 * segments + 1)[: segments + 1]] = 0
    return (scores,)


def _features_weights_and_target(rng: Random) -> Arguments:
    pitches, features = sizes(rng, 2)
    return rng.normal(size=(pitches, features)), rng.normal(size=features), int(rng.integers(pitches))


def _numerical_gradient(x: np.ndarray, w: np.ndarray, target: int) -> np.ndarray:
    def loss(weights: np.ndarray) -> float:
        return -special.log_softmax(x @ weights)[target]

    return np.array([(loss(w + step) - loss(w - step)) / 2e-5 for step in 1e-5 * np.eye(len(w))])


def _odd_harmonics(frequencies: np.ndarray, pitches: np.ndarray) -> np.ndarray:
    return np.array([[round(hz / pitch) % 2 for pitch in pitches] for hz in frequencies])


def _markov_step(rng: Random) -> Arguments:
    count = int(rng.integers(3, 7))
    return rng.dirichlet(np.ones(count)), rng.dirichlet(np.ones(count), count), positive(rng, count)


def _forward_step(belief: np.ndarray, q: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    joint = np.einsum("v,vu,u->u", belief, q, likelihoods)
    return joint / joint.sum()


_ATTENUATION = Exercise(
    lambda harmonic, percussive, gain: 1 - (1 - gain) * harmonic / (harmonic + percussive),
    lambda rng: (*_positive_pair(rng), rng.uniform(0.1, 0.4)),
    (([3.0, 0.0, 1.0], [1.0, 2.0, 0.0], 0.2),),
    {"That removes the harmonic part. Keep `gain` times it.": lambda h, p, gain: p / (h + p)},
)

EXERCISES: dict[str, Exercise] = {
    "first_over_second": Exercise(
        lambda a: 10 * (np.log10(abs(a[0]) ** 2) - np.log10(abs(a[1]) ** 2)),
        lambda rng: (rng.normal(size=5),),
        (([10.0, 1.0, 5.0],), ([1.0, -2.0],)),
        {"These are amplitudes: square them, or take 20 log10.": lambda a: 10 * np.log10(abs(a[0] / a[1]))},
    ),
    "best_variance": Exercise(
        lambda powers: sum(powers) / len(powers),
        lambda rng: (positive(rng, *sizes(rng, 1)),),
        (([1.0, 2.0, 30.0],), ([4.0, 8.0],)),
        {
            "That minimises the squared error in dB. Itakura-Saito penalises a low model more.": stats.gmean,
            "The median ignores the loud bin, which costs most.": np.median,
        },
    ),
    "update_W": Exercise(
        _update_W,
        _nmf,
        (([[1.0, 6.0]], [[1.0]], [[1.0, 2.0]]),),
        {
            "The ratio is upside down: the part of the gradient that holds S goes on top.": lambda S, W, H: (
                W**2 / _update_W(S, W, H)
            ),
            "The numerator has S over the square of D, and the denominator has 1 over D.": lambda S, W, H: (
                W * (S / (W @ H) @ H.T) / H.sum(axis=1)
            ),
        },
    ),
    "mean_divergence": Exercise(
        lambda S, D: is_divergence(S, D) / S.size,
        _positive_pair,
        (([2.0, 1.0], [1.0, 1.0]),),
        {
            "The data go on top: S / D.": lambda S, D: is_divergence(D, S) / S.size,
            "Take the mean, not the sum.": is_divergence,
        },
    ),
    "update_pitches": Exercise(
        _update_pitches,
        _nmf_with_filter,
        (([[2.0], [12.0]], [[1.0], [1.0]], [[1.0]], [[1.0], [2.0]]),),
        {
            "By the chain rule, the filter multiplies both parts of the gradient too.": lambda S, W, H, Phi: (
                H * (W.T @ (S / (Phi * (W @ H)) ** 2)) / (W.T @ (1 / (Phi * (W @ H))))
            ),
            "The filter is missing from D.": lambda S, W, H, Phi: _update_pitches(S, W, H, np.ones_like(Phi)),
        },
    ),
    "pitch_accuracy": Exercise(
        lambda path, truth, steps: 100 * np.count_nonzero(np.rint((path - truth) / steps) == 0) / len(path),
        _path_and_truth,
        (([10, 11, 5, 20], [10, 10, 10, 10], 4),),
        {
            "A pitch that is too low is wrong too.": lambda path, truth, steps: (
                100 * np.mean(path - truth < steps / 2)
            )
        },
    ),
    "count_leaps": Exercise(
        lambda f0: sum(abs(after - before) > 2 for before, after in pairwise(hz_to_midi(f0))),
        lambda rng: (midi_to_hz(60 + np.cumsum(rng.normal(0, 2.5, 60))),),
        (([200.0, 400.0, 410.0, 200.0],), ([100.0, 105.0],)),
        {
            "Leaps down count too.": lambda f0: np.sum(np.diff(12 * np.log2(f0)) > 2),
            "Measure in semitones, 12 log2, and not in Hz.": lambda f0: np.sum(abs(np.diff(f0)) > 2),
        },
    ),
    "path_score": Exercise(
        _path_score,
        _salience_and_path,
        (([[0.0, -5.0, -1.0], [-2.0, -1.0, -4.0]], [0, 1, 0], 2.0),),
        {
            "A move down costs as much as a move up.": lambda E, path, beta: (
                _path_score(E, path, 0) - beta * np.diff(path).sum()
            ),
            "A move lowers the score.": lambda E, path, beta: _path_score(E, path, -beta),
        },
    ),
    "make_up_for": Exercise(
        lambda H, gains: np.linalg.solve(np.diag(gains), H),
        _rows_and_gains,
        (([[2.0, 4.0], [6.0, 9.0]], [2.0, 3.0]),),
        {
            "Each gain belongs to a row of H, and not to a column.": lambda H, gains: H / gains,
            "A louder spectrum needs a smaller activation.": lambda H, gains: H * gains[:, None],
        },
    ),
    "hpss_mask": _ATTENUATION,
    "steady_mask": _ATTENUATION,  # its name in the notebooks of release 0.1
    "posterior": Exercise(
        lambda log_likelihoods, prior: special.softmax(log_likelihoods + np.log(prior)),
        _log_likelihoods_and_prior,
        (([0.0, 0.0], [0.25, 0.75]), ([-2000.0, -2001.0], [0.5, 0.5])),
        {
            "The prior is missing.": lambda logs, prior: special.softmax(logs),
            "exp gave 0 for every state. Subtract the largest log first.": lambda logs, prior: (
                prior * np.exp(logs) / np.sum(prior * np.exp(logs))
            ),
        },
    ),
    "learn_prior": Exercise(
        lambda gamma: gamma.sum(axis=1) / gamma.sum(),
        _responsibilities,
        (([[1.0, 0.6, 0.8], [0.0, 0.4, 0.2]],),),
        {
            "Those are counts. Priors add up to 1.": lambda gamma: gamma.sum(axis=1),
            "Average over the frames, which are the columns.": lambda gamma: gamma.mean(axis=0),
        },
    ),
    "paired_error": Exercise(
        lambda first, second: stats.sem(second - first),
        lambda rng: tuple(rng.uniform(40, 95, (2, *sizes(rng, 1)))),
        (([50.0, 70.0, 90.0], [51.0, 72.0, 93.0]),),
        {
            "That treats the two lists as different clips. Subtract first.": lambda first, second: np.hypot(
                stats.sem(first), stats.sem(second)
            ),
            "The standard deviation of a sample divides by n - 1: ddof=1.": lambda first, second: stats.sem(
                second - first, ddof=0
            ),
        },
    ),
    "overall_accuracy": Exercise(
        lambda right, sung, called: 100 * np.mean(np.where(sung, called & right, ~called)),
        lambda rng: tuple(rng.random((3, 41)) < 0.6),
        (([True, False, True, False], [True, False, True, True], [True, False, False, True]),),
        {
            "A rest that is called a rest is right, whatever its pitch.": lambda right, sung, called: (
                100 * np.mean(right & (sung == called))
            ),
            "A sung frame needs the right pitch too.": lambda right, sung, called: (
                100 * np.mean(sung == called)
            ),
        },
    ),
    "mask_error": Exercise(
        lambda G, S_V, S_M: S_V - 2 * G * S_V + G**2 * (S_V + S_M),
        lambda rng: (rng.random(), *positive(rng, 2)),
        ((0.75, 3.0, 1.0),),
        {
            "A power is multiplied by the square of the gain.": lambda G, S_V, S_M: (1 - G) * S_V + G * S_M,
            "The error is the voice that is lost, plus the accompaniment that is kept.": lambda G, S_V, S_M: (
                G**2 * S_V + (1 - G) ** 2 * S_M
            ),
        },
    ),
    "binary_mask": Exercise(
        lambda S_V, S_M: np.rint(wiener(np.ones_like(S_V), S_V, S_M)[0]),
        _positive_pair,
        (([3.0, 0.2, 2.0], [1.0, 0.1, 5.0]),),
        {"That is the Wiener mask. This one is 0 or 1.": lambda S_V, S_M: S_V / (S_V + S_M)},
    ),
    "mistune": Exercise(
        lambda f0, semitones: midi_to_hz(hz_to_midi(f0) + semitones),
        lambda rng: (rng.uniform(100, 800, 5), rng.uniform(-3, 3)),
        (([100.0, 220.0], 12.0), ([440.0], -1.0)),
        {
            "An interval multiplies the frequency: an octave doubles it.": lambda f0, semitones: (
                f0 + semitones
            ),
            "Each semitone is the same ratio, so use a power of 2.": lambda f0, semitones: (
                f0 * (1 + semitones / 12)
            ),
        },
    ),
    "simple_sdr": Exercise(
        lambda voice, estimate: 20 * np.log10(np.linalg.norm(voice) / np.linalg.norm(voice - estimate)),
        _signal_and_estimate,
        (([6.0, 8.0], [6.0, 7.0]),),
        {
            "The true voice goes on top, and not the estimate.": lambda v, e: (
                10 * np.log10(e @ e / np.sum((v - e) ** 2))
            ),
            "These are energies: take 10 log10.": lambda v, e: 20 * np.log10(v @ v / np.sum((v - e) ** 2)),
        },
    ),
    "log_variance": Exercise(
        lambda level, variance: (np.sqrt(variance) / level) ** 2,
        lambda rng: tuple(positive(rng, 2)),
        ((4.0, 2.0),),
        {"A variance is multiplied by the square of the slope.": lambda level, variance: variance / level},
    ),
    "clean_point": Exercise(
        lambda y, mean, variance, error: (error * mean + variance * y) / (variance + error),
        lambda rng: (*rng.normal(0, 3, 2), *positive(rng, 2)),
        ((5.0, 1.0, 3.0, 1.0), (5.0, 1.0, 2.0, 0.0)),
        {
            "A small error should leave the point where it is.": lambda y, mean, variance, error: (
                (variance * mean + error * y) / (variance + error)
            ),
            "Move the point towards the mean, and not towards 0.": lambda y, mean, variance, error: (
                variance / (variance + error) * y
            ),
        },
    ),
    "song_answer": Exercise(
        lambda scores: Counter(scores.argmax(axis=0)).most_common(1)[0][0],
        _segment_scores,
        (([[-1.0, -1.0, -90.0], [-2.0, -2.0, -3.0]],),),
        {
            "In a sum, one segment can outweigh the rest. Give each segment one vote.": lambda scores: (
                scores.sum(axis=1).argmax()
            )
        },
    ),
    "sign_test": Exercise(
        lambda wins, losses: stats.binomtest(wins, wins + losses).pvalue,
        lambda rng: tuple(rng.integers(1, 15, 2).tolist()),
        ((5, 0), (1, 3), (2, 2)),
        {
            "Either method might have won, so count both tails.": lambda wins, losses: stats.binom.cdf(
                min(wins, losses), wins + losses, 0.5
            )
        },
    ),
    "gain_of_own_best": Exercise(
        lambda scores: np.mean([max(clip) for clip in scores]) - max(map(np.mean, scores.T)),
        lambda rng: (rng.uniform(40, 95, sizes(rng, 2)),),
        (([[84.0, 60.0, 10.0], [50.0, 90.0, 20.0]],),),
        {"Clips are rows, and settings are columns.": lambda s: s.max(axis=0).mean() - s.mean(axis=1).max()},
    ),
    "honest_score": Exercise(
        lambda choosing, others: max(zip(choosing, others, strict=True))[1],
        lambda rng: tuple(rng.uniform(40, 95, (2, 6))),
        (([80.0, 90.0, 70.0], [85.0, 75.0, 60.0]),),
        {
            "That is the score of the clips that chose the setting.": lambda choosing, others: choosing.max(),
            "The other clips must not choose the setting.": lambda choosing, others: others.max(),
        },
    ),
    "loss_gradient": Exercise(
        _numerical_gradient,
        _features_weights_and_target,
        (([[1.0, 0.0], [3.0, 2.0]], [0.0, 0.0], 0),),
        {
            "That points downhill. The gradient points uphill.": lambda x, w, target: (
                -_numerical_gradient(x, w, target)
            )
        },
    ),
    "to_mono": Exercise(
        lambda samples: sum(samples) / len(samples),
        lambda rng: (rng.normal(size=sizes(rng, 2)),),
        (([[1.0, 2.0, 3.0], [3.0, 2.0, -3.0]],),),
        {"Channels are rows.": lambda samples: samples.mean(axis=1)},
    ),
    "odd_harmonics": Exercise(
        _odd_harmonics,
        lambda rng: (rng.uniform(50, 4000, 7), rng.uniform(100, 800, 4)),
        (([100.0, 190.0, 290.0], [100.0, 300.0]),),
        {"Round to the nearest harmonic, and not down.": lambda hz, pitches: hz[:, None] // pitches % 2},
    ),
    "cents_off": Exercise(
        lambda found, true: 100 * np.quantile(abs(hz_to_midi(found) - hz_to_midi(true)), 0.5),
        lambda rng: tuple(rng.uniform(100, 800, (2, 9))),
        (([200.0, 100.0, 50.0], [100.0, 100.0, 100.0]),),
        {"Flat is as wrong as sharp.": lambda found, true: np.median(1200 * np.log2(found / true))},
    ),
    "resonance_hz": Exercise(
        lambda pole, top: top * np.arccos(pole.real / abs(pole)) / np.pi,
        lambda rng: (complex(rng.uniform(-0.7, 0.7), rng.uniform(0.1, 0.7)), rng.uniform(3000, 6000)),
        ((0.9j, 4000.0),),
        {"Half a turn, π, is the top frequency.": lambda pole, top: np.angle(pole) / (2 * np.pi) * top},
    ),
    "forward_step": Exercise(
        _forward_step,
        _markov_step,
        (([1.0, 0.0], [[0.8, 0.2], [0.5, 0.5]], [0.1, 0.4]),),
        {
            "Divide by the sum, so that it is a probability.": lambda belief, q, likelihoods: (
                belief @ q * likelihoods
            ),
            "A row of q is where a move starts: use belief @ q.": lambda belief, q, likelihoods: (
                _forward_step(belief, q.T, likelihoods)
            ),
        },
    ),
}
