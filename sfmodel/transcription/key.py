"""The key of a tune (2009, section 5), from how long it dwells on each pitch class."""

from typing import NamedTuple

import numpy as np

TONICS = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")
PROFILES = {
    "major": (6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88),
    "minor": (6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17),
}
"""How well listeners find each semitone above the tonic to fit: Krumhansl and Kessler (1982)."""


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


def find_key(midi: np.ndarray, seconds: np.ndarray) -> Key | None:
    """The key whose profile correlates best with the notes' durations. `None` if no pitch class stands out."""
    time = np.bincount(np.asarray(midi, int) % 12, seconds, 12)
    if np.ptp(time) <= 1e-9:
        return None
    keys = [Key(tonic, mode) for mode in PROFILES for tonic in range(12)]
    return max(keys, key=lambda key: np.corrcoef(key.profile, time)[0, 1])
