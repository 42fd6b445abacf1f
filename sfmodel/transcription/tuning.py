"""Which note each sung pitch stands for, given the key and a tuning that may drift.

A hidden Markov model has one step for each note. Its state is a kind of scale and the pitch of that scale's tonic, to a
tenth of a semitone. The tonic creeps when the singer drifts, and jumps by whole semitones when the key changes.
"""

from itertools import pairwise

import numpy as np

from sfmodel.transcription.key import MODULATION, Key, pitch_class_prior

DIVISIONS = 10  # tunings to a semitone
DRIFT = 2.0  # nats for each tenth of a semitone: a change of key costs less than a semitone's drift
SPREADS = (0.1, 0.3)  # semitones: the standard deviation of a long note, for an exact singer and a loose one
SHORT = 0.15  # seconds: a note of this length has twice the variance of a long one
STRAY = 0.05  # the share of notes that aim at no semitone
PRIOR_NOTES = 20  # the key's prior weighs as much as this many of the song's own notes
OPENING = 16  # notes, whose tuning is taken to be within half a semitone of A = 440 Hz

SCALES = np.array(
    [pitch_class_prior(Key(0, "major")), pitch_class_prior(Key(0, "minor")), *np.full((2, 12), 1 / 12)]
)
"""(4, 12): the probability of each semitone above the tonic in major, minor, a chromatic passage and speech."""
_SPEECH = 3
_TONICS = 12 * DIVISIONS


def note_numbers(pitches: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, float]:
    """The likeliest number of each note, and the tuning of the opening, from fractional MIDI pitches and durations.

    The key decides only what the singing leaves open: the more exact the singer, the less it counts.
    """
    fits = []
    for spread in SPREADS:
        deviations = spread * np.sqrt(1 + SHORT / seconds)
        fits.append((*cheapest_states(state_costs(pitches, deviations)), deviations))
    _, scales, tonics, deviations = min(fits, key=lambda fit: fit[0])

    tunings = np.unwrap(tonics % DIVISIONS, period=DIVISIONS) / DIVISIONS
    keynotes = np.rint(tonics / DIVISIONS - tunings).astype(int)
    candidates, densities = _nearest_semitones(pitches - tunings, deviations)
    degrees = 12 * scales[:, None] + (candidates - keynotes[:, None]) % 12
    numbers = candidates[np.arange(len(pitches)), np.argmax(_posteriors(degrees, densities), axis=1)]

    # The states give the tuning only up to whole semitones.
    opening = float(np.mean(tunings[:OPENING]) + np.median(pitches - tunings - numbers))
    return numbers + round(opening), opening - round(opening)


def _posteriors(degrees: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """(note, 2): the probability of each candidate, whose `degrees` index the flattened `SCALES`.

    The key's prior is mixed with how often the other notes take each degree, so that a song keeps its blue notes.
    """
    pseudocounts = PRIOR_NOTES * SCALES.ravel()[degrees]
    posteriors = np.zeros(degrees.shape)
    for _ in range(4):
        others = np.bincount(degrees.ravel(), posteriors.ravel())[degrees] - posteriors
        posteriors = (pseudocounts + others) * densities
        posteriors /= posteriors.sum(axis=1, keepdims=True)
    return posteriors


def _nearest_semitones(pitches: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(note, 2): the semitones under and over each pitch, and the Gaussian density of the pitch around each."""
    candidates = np.floor(pitches).astype(int)[:, None] + np.arange(2)
    errors = (pitches[:, None] - candidates) / deviations[:, None]
    return candidates, np.exp(-(errors**2) / 2) / (np.sqrt(2 * np.pi) * deviations[:, None])


def state_costs(pitches: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """(note, scale, tonic): the negative log density of each pitch. Tonics count tenths of a semitone above C."""
    density = np.empty((len(pitches), len(SCALES), _TONICS), np.float32)
    for tuning in range(DIVISIONS):
        candidates, densities = _nearest_semitones(pitches - tuning / DIVISIONS, deviations)
        degrees = (candidates[:, :, None] - np.arange(12)) % 12
        density[:, :, tuning::DIVISIONS] = np.einsum("snck,nc->nsk", SCALES[:, degrees], densities)
    density = (1 - STRAY) * density + STRAY / 12
    density[:, _SPEECH] = 1 / 12  # speech has no tuning, and so cannot lead the singer's astray
    return -np.log(density)


def cheapest_states(costs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The Viterbi path through `costs` (note, scale, tonic): its cost, and each note's scale and tonic.

    From one note to the next, the tonic may move by one division for `DRIFT`. For `MODULATION`, the scale may change
    and the tonic may move by any whole semitones.
    """
    tonics = np.arange(_TONICS)
    below, above = np.roll(tonics, 1), np.roll(tonics, -1)
    totals = costs.astype(float)
    for before, total in pairwise(totals):
        drifted = np.minimum(before, np.minimum(before[:, below], before[:, above]) + DRIFT)
        by_tuning = drifted.reshape(-1, DIVISIONS)
        total += np.minimum(by_tuning, by_tuning.min(axis=0) + MODULATION).reshape(total.shape)

    path = np.empty((len(costs), 2), int)
    onward = np.zeros(costs.shape[1:])
    for note in reversed(range(len(costs))):
        path[note] = scale, tonic = divmod(int(np.argmin(totals[note] + onward)), _TONICS)
        onward[:] = np.inf
        for move in (-1, 0, 1):
            onward[:, (tonic + move) % DIVISIONS :: DIVISIONS] = abs(move) * DRIFT + MODULATION
            onward[scale, (tonic + move) % _TONICS] = abs(move) * DRIFT
    return float(totals[-1].min()), path[:, 0], path[:, 1]
