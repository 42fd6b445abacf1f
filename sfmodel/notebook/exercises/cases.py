"""For each exercise: cases worked by hand, as (arguments, answer), and the usual mistakes with what to say of them."""

from collections.abc import Callable
from math import comb
from typing import Any

import numpy as np

Exercise = tuple[list[tuple[tuple[Any, ...], Any]], dict[str, Callable[..., Any]]]
_UPSIDE_DOWN = "The ratio is upside down: P, which holds S, goes on top."

EXERCISES: dict[str, Exercise] = {
    "first_over_second": (
        [(([10.0, 1.0, 5.0],), 20), (([1.0, -2.0],), -6.021)],
        {"These are amplitudes: square them, or take 20 log10.": lambda a: 10 * np.log10(abs(a[0] / a[1]))},
    ),
    "best_variance": (
        [(([1.0, 2.0, 30.0],), 11), (([4.0, 8.0],), 6)],
        {
            "That is best for the squared error in dB. Itakura-Saito fears a low model more.": lambda S: (
                np.exp(np.log(S).mean())
            ),
            "The median ignores the loud bin, which costs most.": np.median,
        },
    ),
    "update_W": (
        [
            (([[1.0, 6.0]], [[1.0]], [[1.0, 2.0]]), [[2]]),
            (([[2.0], [8.0]], [[1.0, 1.0]] * 2, [[1.0]] * 2), [[1, 1], [4, 4]]),
        ],
        {
            _UPSIDE_DOWN: lambda S, W, H: W * (1 / (W @ H) @ H.T) / (S / (W @ H) ** 2 @ H.T),
            "P has S over the square of D, and Q has 1 over D.": lambda S, W, H: (
                W * (S / (W @ H) @ H.T) / H.sum(axis=1)
            ),
        },
    ),
    "mean_divergence": (
        [(([2.0, 1.0], [1.0, 1.0]), 0.1534), (([1.0], [4.0]), 0.6363)],
        {
            "The data go on top: S / D.": lambda S, D: np.mean(D / S - np.log(D / S) - 1),
            "Take the mean, not the sum.": lambda S, D: np.sum(S / D - np.log(S / D) - 1),
        },
    ),
    "update_pitches": (
        [
            (([[2.0], [12.0]], [[1.0], [1.0]], [[1.0]], [[1.0], [2.0]]), [[4]]),
            (([[6.0]], [[1.0]], [[2.0]], [[3.0]]), [[2]]),
        ],
        {
            "The filter belongs in P and Q too, by the chain rule.": lambda S, W, H, Phi: (
                H * (W.T @ (S / (Phi * (W @ H)) ** 2)) / (W.T @ (1 / (Phi * (W @ H))))
            ),
            "The filter is missing from D.": lambda S, W, H, Phi: (
                H * (W.T @ (S / (W @ H) ** 2)) / (W.T @ (1 / (W @ H)))
            ),
        },
    ),
    "pitch_accuracy": (
        [(([10, 11, 5, 20], [10, 10, 10, 10], 4), 50), (([3], [0], 8), 100)],
        {
            "A pitch that is too low is wrong too.": lambda path, truth, steps: (
                100 * np.mean(path - truth < steps / 2)
            )
        },
    ),
    "count_leaps": (
        [(([200.0, 400.0, 410.0, 200.0],), 2), (([100.0, 105.0],), 0)],
        {
            "Leaps down count too.": lambda f0: np.sum(np.diff(12 * np.log2(f0)) > 2),
            "Measure in semitones, 12 log2, not in Hz.": lambda f0: np.sum(abs(np.diff(f0)) > 2),
        },
    ),
    "path_score": (
        [(([[0.0, -5.0, -1.0], [-2.0, -1.0, -4.0]], [0, 1, 0], 2.0), -6), (([[-1.0], [-3.0]], [1], 9.0), -3)],
        {
            "A move down costs as much as a move up.": lambda E, u, beta: (
                E[u, np.arange(len(u))].sum() - beta * np.diff(u).sum()
            ),
            "A move lowers the score.": lambda E, u, beta: (
                E[u, np.arange(len(u))].sum() + beta * abs(np.diff(u)).sum()
            ),
        },
    ),
    "make_up_for": (
        [(([[2.0, 4.0], [6.0, 9.0]], [2.0, 3.0]), [[1, 2], [2, 3]]), (([[1.0]], [0.5]), [[2]])],
        {
            "Each gain belongs to a row of H, not to a column.": lambda H, gains: H / gains,
            "A louder spectrum needs a smaller amplitude.": lambda H, gains: H * gains[:, None],
        },
    ),
    "steady_mask": (
        [(([3.0, 0.0, 1.0], [1.0, 2.0, 0.0], 0.2), [0.4, 1, 0.2]), (([1.0], [1.0], 1.0), [1])],
        {
            "That removes the steady part. Keep `gain` times it.": lambda steady, moving, gain: (
                moving / (moving + steady)
            )
        },
    ),
    "posterior": (
        [(([0.0, 0.0], [0.25, 0.75]), [0.25, 0.75]), (([-2000.0, -2001.0], [0.5, 0.5]), [0.7311, 0.2689])],
        {
            "The prior is missing.": lambda ll, prior: np.exp(ll - ll.max()) / np.exp(ll - ll.max()).sum(),
            "exp gave 0 for every state. Take the largest log away first.": lambda ll, prior: (
                prior * np.exp(ll) / np.sum(prior * np.exp(ll))
            ),
        },
    ),
    "learn_prior": (
        [(([[1.0, 0.6, 0.8], [0.0, 0.4, 0.2]],), [0.8, 0.2]), (([[0.5], [0.5]],), [0.5, 0.5])],
        {
            "Those are counts. Priors add up to 1.": lambda gamma: gamma.sum(axis=1),
            "Average over the frames, which are the columns.": lambda gamma: gamma.mean(axis=0),
        },
    ),
    "paired_error": (
        [(([50.0, 70.0, 90.0], [51.0, 72.0, 93.0]), 0.5774), (([1.0, 9.0], [3.0, 11.0]), 0)],
        {
            "That treats the clips as different ones. Subtract first.": lambda a, b: np.sqrt(
                (a.var(ddof=1) + b.var(ddof=1)) / len(a)
            ),
            "The deviation of a sample divides by n - 1: ddof=1.": lambda a, b: (
                np.std(b - a) / np.sqrt(len(a))
            ),
        },
    ),
    "overall_accuracy": (
        [
            (([True, False, True, False], [True, False, True, True], [True, False, False, True]), 50),
            (([True],) * 3, 100),
        ],
        {
            "A rest that is called a rest is right, whatever its pitch.": lambda right, sung, called: (
                100 * np.mean(right & (sung == called))
            ),
            "A sung frame needs the right pitch too.": lambda right, sung, called: (
                100 * np.mean(sung == called)
            ),
        },
    ),
    "mask_error": (
        [((0.75, 3.0, 1.0), 0.75), ((1.0, 3.0, 2.0), 2)],
        {
            "Powers take the squares of the gains.": lambda g, V, M: (1 - g) * V + g * M,
            "The error is the voice that is lost, and the band that is kept.": lambda g, V, M: (
                g**2 * V + (1 - g) ** 2 * M
            ),
        },
    ),
    "binary_mask": (
        [(([3.0, 0.2, 2.0], [1.0, 0.1, 5.0]), [1, 1, 0]), (([0.1], [0.3]), [0])],
        {"That is the Wiener mask. This one is 0 or 1.": lambda V, M: V / (V + M)},
    ),
    "mistune": (
        [(([100.0, 220.0], 12.0), [200, 440]), (([440.0], -1.0), [415.3])],
        {
            "Pitch multiplies: an octave doubles the Hz.": lambda f0, semitones: f0 + semitones,
            "Each semitone is the same ratio, so use a power of 2.": lambda f0, semitones: (
                f0 * (1 + semitones / 12)
            ),
        },
    ),
    "simple_sdr": (
        [(([6.0, 8.0], [6.0, 7.0]), 20), (([1.0, 2.0], [0.0, 0.0]), 0)],
        {
            "The true voice goes on top, not the estimate.": lambda v, e: (
                10 * np.log10(e @ e / np.sum((v - e) ** 2))
            ),
            "These are energies: take 10 log10.": lambda v, e: 20 * np.log10(v @ v / np.sum((v - e) ** 2)),
        },
    ),
    "log_variance": (
        [((4.0, 2.0), 0.125), ((0.5, 1.0), 4)],
        {"A variance takes the square of the slope.": lambda level, variance: variance / level},
    ),
    "clean_point": (
        [((5.0, 1.0, 3.0, 1.0), 4), ((5.0, 1.0, 2.0, 0.0), 5)],
        {
            "A small error should leave the point where it is.": lambda y, mean, own, error: (
                mean + error / (own + error) * (y - mean)
            ),
            "Shrink towards the mean, not towards 0.": lambda y, mean, own, error: own / (own + error) * y,
        },
    ),
    "song_answer": (
        [(([[-1.0, -1.0, -90.0], [-2.0, -2.0, -3.0]],), 0), (([[-5.0], [-4.0]],), 1)],
        {
            "Adding up lets one segment outvote the rest. Give each one vote.": lambda ll: ll.sum(
                axis=1
            ).argmax()
        },
    ),
    "sign_test": (
        [((5, 0), 0.0625), ((13, 8), 0.3833), ((1, 3), 0.625)],
        {
            "Either method might have won, so count both tails.": lambda wins, losses: (
                sum(comb(wins + losses, k) for k in range(min(wins, losses) + 1)) / 2 ** (wins + losses)
            )
        },
    ),
    "gain_of_own_best": (
        [(([[84.0, 60.0, 10.0], [50.0, 90.0, 20.0]],), 12), (([[1.0, 2.0], [3.0, 4.0]],), 0)],
        {"Clips are rows, and settings are columns.": lambda s: s.max(axis=0).mean() - s.mean(axis=1).max()},
    ),
    "honest_score": (
        [(([80.0, 90.0, 70.0], [85.0, 75.0, 60.0]), 75), (([2.0, 1.0], [5.0, 6.0]), 5)],
        {
            "That is the score of the clips that chose it.": lambda chosen_on, others: chosen_on.max(),
            "The other clips must not choose.": lambda chosen_on, others: others.max(),
        },
    ),
    "loss_gradient": (
        [(([[1.0, 0.0], [3.0, 2.0]], [0.0, 0.0], 0), [1, 1]), (([[0.0], [1.0]], [1.0986], 1), [-0.25])],
        {
            "That points downhill. The gradient points up.": lambda x, w, t: (
                x[t] - np.exp(x @ w) @ x / np.exp(x @ w).sum()
            )
        },
    ),
    "to_mono": (
        [(([[1.0, 2.0, 3.0], [3.0, 2.0, -3.0]],), [2, 2, 0]), (([[4.0, 5.0]],), [4, 5])],
        {"Channels are rows.": lambda samples: samples.mean(axis=1)},
    ),
    "odd_harmonics": (
        [(([100.0, 190.0, 290.0], [100.0, 300.0]), [[1, 0], [0, 1], [1, 1]]), (([400.0], [200.0]), [[0]])],
        {"Round to the nearest harmonic, not down.": lambda hz, pitches: hz[:, None] // pitches % 2},
    ),
    "cents_off": (
        [(([200.0, 100.0, 50.0], [100.0, 100.0, 100.0]), 1200), (([440.0], [415.305]), 100)],
        {"Flat is as wrong as sharp.": lambda found, true: np.median(1200 * np.log2(found / true))},
    ),
    "resonance_hz": (
        [((0.9j, 4000.0), 2000), ((0.5 + 0.5j, 4000.0), 1000)],
        {"Half a turn, π, is the top frequency.": lambda pole, top: np.angle(pole) / (2 * np.pi) * top},
    ),
    "forward_step": (
        [
            (([1.0, 0.0], [[0.8, 0.2], [0.5, 0.5]], [0.1, 0.4]), [0.5, 0.5]),
            (([0.5, 0.5], [[1.0, 0.0], [0.0, 1.0]], [3.0, 1.0]), [0.75, 0.25]),
        ],
        {
            "Divide by the sum, so that it is a probability.": lambda belief, q, seen: belief @ q * seen,
            "A row of q is where a move starts: belief @ q.": lambda belief, q, seen: (
                q @ belief * seen / np.sum(q @ belief * seen)
            ),
        },
    ),
}
