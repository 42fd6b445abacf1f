"""Metre and downbeats, from how strongly each beat is accented."""

from typing import Any

import numpy as np

from sfmodel.formats.arrays import TimeSignature

_WINDOW = 24  # beats: whole bars of 2, 3, 4 or 6, and too few for a slip of the tracker to matter
_ODD_BAR = 12.0  # the cost of a bar of another length, in standard deviations of accent


class Beats(np.ndarray):
    """The seconds of a song's beats: an array that also knows its bars.

    A slice or a multiple of it keeps the metre, and begins a bar with its own first beat.

    Attributes
    ----------
    metre : str
        Such as `"3/4"`. In `"6/8"`, a beat is a dotted quarter.
    in_two : bool
        Whether the accents would also fit bars of two beats.

    Examples
    --------
    >>> beats = Beats.of(np.arange(7) / 2, "3/4")
    >>> beats.tempo, beats.downbeats.tolist()
    (120.0, [0.0, 1.5, 3.0])
    """

    metre = "4/4"
    in_two = False
    _bar_lines: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, seconds: np.ndarray, metre: str, bar_lines: tuple[int, ...] = (), in_two: bool = False
    ) -> "Beats":
        """Give beats their bars.

        Parameters
        ----------
        seconds : array, (count,)
        metre, in_two
            As the attributes.
        bar_lines : tuple of int
            The index of each downbeat. By default, regular bars begin with the first beat.

        Returns
        -------
        Beats
        """
        beats = np.array(seconds, float).view(cls)
        beats.metre, beats._bar_lines, beats.in_two = metre, bar_lines, in_two
        return beats

    def __array_finalize__(self, source: Any) -> None:
        self.metre = getattr(source, "metre", self.metre)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.ndim == 0:  # a mean or a maximum is a plain number
            return array[()]
        return super().__array_wrap__(array, context, return_scalar)

    def __reduce__(self) -> Any:
        return Beats.of, (np.asarray(self), self.metre, self._bar_lines, self.in_two)

    @property
    def tempo(self) -> float:
        """The usual number of beats a minute."""
        return 60 / float(np.median(np.diff(np.asarray(self))))

    @property
    def downbeats(self) -> np.ndarray:
        """The seconds at which each bar begins."""
        seconds = np.asarray(self)
        if self._bar_lines:
            return seconds[list(self._bar_lines)]
        return seconds[:: TimeSignature.of(self.metre).beats]


def standardised(accents: np.ndarray) -> np.ndarray:
    """Each row with a mean of 0 and a standard deviation of 1, or all 0 if it hardly varies."""
    centred = accents - accents.mean(axis=-1, keepdims=True)
    return centred / np.maximum(centred.std(axis=-1, keepdims=True), 1e-6)


def periodicity(accents: np.ndarray, count: int) -> float:
    """The share of the accents' variance that the place in a bar of `count` beats explains, beyond chance.

    `accents` is (features, beats). This is the adjusted R² of an analysis of variance, within short windows.
    """
    width = min(_WINDOW, accents.shape[1] // count * count)
    if width < 2 * count:
        return 0.0
    within = total = 0.0
    for start in range(0, accents.shape[1] - width + 1, _WINDOW // 2):
        window = accents[:, start : start + width]
        bars = window.reshape(len(accents), -1, count)
        within += bars.var(axis=1, ddof=1).mean(axis=1).sum()
        total += window.var(axis=1, ddof=1).sum()
    return 1 - within / total if total > 1e-9 else 0.0


def is_in_three(accents: np.ndarray) -> bool:
    """Whether accents, (features, beats), repeat clearly better in threes or sixes than in fours."""
    chance = 2 / np.sqrt(accents.size)
    in_two = max(periodicity(accents, 2), 0.0)
    in_three = max(periodicity(accents, 3), periodicity(accents, 6) - in_two)
    return bool(in_three > max(periodicity(accents, 4) - in_two, 0.0) + chance)


def find_bar_lines(accent: np.ndarray, count: int) -> tuple[int, ...]:
    """The beats that begin bars of `count`, by a Viterbi search for the strongest accents.

    A bar may have another length where the accents keep to the new place for long. That follows an added half
    bar, and recovers from a beat that the tracker gained or lost.

    Parameters
    ----------
    accent : array, (beats,)
        Standardised.
    count : int

    Returns
    -------
    tuple of int
    """
    lengths = np.arange(min(2, count), count + 2)
    penalties = np.where(lengths == count, 0.0, _ODD_BAR)
    score = np.array(accent, float)
    previous = np.full(len(accent), -1)
    for beat in range(count, len(accent)):
        candidates = np.where(lengths <= beat, score[beat - np.minimum(lengths, beat)] - penalties, -np.inf)
        score[beat] += candidates.max()
        previous[beat] = beat - lengths[candidates.argmax()]
    last_bar = max(len(accent) - count, 0)
    lines = [last_bar + int(score[last_bar:].argmax())]
    while previous[lines[-1]] >= 0:
        lines.append(int(previous[lines[-1]]))
    return tuple(lines[::-1])


def note_accents(positions: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """How strongly a tune accents each beat from 0 on: by the length of the note that begins on it.

    `positions` and `lengths` are in beats, (count,).
    """
    nearest = np.rint(positions).astype(int)
    on_beat = np.abs(positions - nearest) < 0.2
    accents = np.zeros(nearest.max() + 1)
    # Lengths are rounded to half beats, so that equal notes have equal accents.
    np.maximum.at(accents, nearest[on_beat], np.log2(1 + np.rint(2 * lengths[on_beat]).clip(1, 8)))
    return accents
