"""The key of a tune (2009, section 5) and its changes, from how long the tune dwells on each pitch class."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sfmodel.transcription.segmentation import cheapest_path

TONICS = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")
PROFILES = {
    "major": (6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88),
    "minor": (6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17),
}
"""How well listeners find each semitone above the tonic to fit: Krumhansl and Kessler (1982)."""
STEPS = {"major": (0, 2, 4, 5, 7, 9, 11), "minor": (0, 2, 3, 5, 7, 8, 10)}
"""The semitones above the tonic that the key signature gives."""
OUTSIDE = 0.08
"""How often a pitch class outside the scale is sung, relative to one inside it."""
LEADING_NOTE = 0.3
"""The same for the raised seventh of a minor key."""
MODULATION = 12.0
"""The cost in nats of a change of key: about five notes that only the new key explains."""


class Key(NamedTuple):
    """A major or minor key.

    Parameters
    ----------
    tonic : int
        Semitones above C.
    mode : str
        `"major"` or `"minor"`.

    Examples
    --------
    >>> str(Key(9, "minor"))
    'A minor'
    """

    tonic: int
    mode: str

    def __str__(self) -> str:
        return f"{TONICS[self.tonic]} {self.mode}"

    @property
    def profile(self) -> np.ndarray:
        """(12,): the weight of each pitch class, from C up."""
        return np.roll(PROFILES[self.mode], self.tonic)

    def log_prior(self, midi: np.ndarray) -> np.ndarray:
        """The log of the key's profile at some pitches. It is 0 at the tonic, and flat within each semitone.

        Parameters
        ----------
        midi : array
            Fractional MIDI numbers.

        Returns
        -------
        array of the same shape
        """
        return np.log(self.profile / self.profile.max())[np.rint(midi).astype(int) % 12]


KEYS = tuple(Key(tonic, mode) for mode in PROFILES for tonic in range(12))


def find_key(midi: np.ndarray, seconds: np.ndarray) -> Key | None:
    """The key whose profile correlates best with the notes' durations. `None` if no pitch class stands out."""
    time = np.bincount(np.asarray(midi, int) % 12, seconds, 12)
    if np.ptp(time) <= 1e-9:
        return None
    return max(KEYS, key=lambda key: np.corrcoef(key.profile, time)[0, 1])


def scale_weights(key: Key) -> np.ndarray:
    """(12,): 1 for each pitch class of the key's scale, from C up, and less for the others."""
    weights = np.full(12, OUTSIDE)
    weights[list(STEPS[key.mode])] = 1
    if key.mode == "minor":
        weights[11] = LEADING_NOTE
    return np.roll(weights, key.tonic)


def pitch_class_prior(key: Key) -> np.ndarray:
    """(12,): the probability of each pitch class in a key, from C up: its profile, weighted by its scale."""
    weights = key.profile * scale_weights(key)
    return weights / weights.sum()


def scale_priors() -> np.ndarray:
    """(25, 12): the probability of each pitch class in the scale of each of `KEYS`, and then in a chromatic passage."""
    weights = np.array([*(scale_weights(key) for key in KEYS), np.ones(12)])
    return weights / weights.sum(axis=1, keepdims=True)


def likeliest_key(midi: np.ndarray, seconds: np.ndarray) -> Key | None:
    """The key under which the notes are likeliest. `None` if no pitch class stands out.

    Unlike `find_key`, it weighs the profile by the scale, so that it avoids a key whose signature the notes contradict.
    """
    time = np.bincount(np.asarray(midi, int) % 12, seconds, 12)
    if np.ptp(time) <= 1e-9:
        return None
    log_likelihoods = np.log([pitch_class_prior(key) for key in KEYS]) @ time
    return KEYS[int(np.argmax(log_likelihoods))]


def key_sections(midi: np.ndarray, seconds: np.ndarray) -> list[tuple[int, Key]]:
    """The index of the first note of each section that has its own key signature, with that section's key.

    A chromatic passage stays in the key before it. The list is empty if no pitch class stands out.
    """
    whole = likeliest_key(midi, seconds)
    if whole is None:
        return []
    priors = scale_priors()
    path = cheapest_path(-np.log(priors[:, np.asarray(midi, int) % 12].T), MODULATION)
    diatonic = np.flatnonzero(path < len(KEYS))
    changes = diatonic[1:][np.diff(path[diatonic]) != 0]
    starts: list[int] = []
    signature = None
    for start, stop in pairwise([0, *changes, len(midi)]):
        key = likeliest_key(midi[start:stop], seconds[start:stop]) or whole
        if _relative_major(key) != signature:
            starts.append(int(start))
        signature = _relative_major(key)
    return [
        (start, likeliest_key(midi[start:stop], seconds[start:stop]) or whole)
        for start, stop in pairwise([*starts, len(midi)])
    ]


def _relative_major(key: Key) -> int:
    """The tonic of the major key that has the same signature."""
    return (key.tonic + 3) % 12 if key.mode == "minor" else key.tonic
