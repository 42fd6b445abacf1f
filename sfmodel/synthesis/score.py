"""The score of a synthetic song: a tempo, chords and a tune."""

from dataclasses import dataclass

import numpy as np

_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10))
_PROGRESSIONS = ((0, 4, 5, 3), (0, 5, 3, 4), (0, 3, 0, 4), (5, 3, 0, 4))


@dataclass(frozen=True)
class Score:
    """Pitches are MIDI numbers and times are seconds. A bar has four beats and one chord."""

    beat: float
    chords: list[list[int]]
    phrases: list[list[tuple[float, float, int]]]
    """The onset, offset and pitch of each note, in phrases with rests between them."""


def compose(duration: float, centre: float, rng: np.random.Generator) -> Score:
    """A tune that wanders around the pitch `centre`, mostly by steps, and meets the chord on strong beats."""
    beat = 60 / rng.uniform(88, 120)
    key, scale = int(rng.integers(12)), _SCALES[rng.integers(2)]
    progression = _PROGRESSIONS[rng.integers(len(_PROGRESSIONS))]
    degrees = [progression[bar % 4] for bar in range(int(duration / beat / 4) + 1)]
    chords = [[(key + scale[(degree + step) % 7]) % 12 for step in (0, 2, 4)] for degree in degrees]
    pitches = np.array([p for p in range(round(centre) - 7, round(centre) + 8) if (p - key) % 12 in scale])

    phrases, position, index = [], 1.0, len(pitches) // 2
    end = (duration - 0.15) / beat
    while position + 1 < end:
        phrase, stop = [], min(position + rng.choice([5, 6, 7]), end)
        while position + 0.5 <= stop:
            length = min(float(rng.choice([0.5, 1, 1.5, 2], p=[0.35, 0.35, 0.1, 0.2])), stop - position)
            weights = np.exp(-np.abs(np.arange(len(pitches)) - index) / 1.3)
            weights[index] *= 0.3
            if position % 2 == 0:
                weights *= np.where(np.isin(pitches % 12, chords[int(position // 4)]), 5, 1)
            index = int(rng.choice(len(pitches), p=weights / weights.sum()))
            phrase.append((position * beat, (position + length) * beat, int(pitches[index])))
            position += length
        phrases.append(phrase)
        position = np.ceil(position) + rng.choice([1, 2])
    return Score(beat, chords, phrases)
