"""From a contour to notes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.transcription.key import Key, key_sections
from sfmodel.transcription.segmentation import HOP, runs, steps, with_syllables, without_vibrato

SHORTEST = 0.06  # seconds; anything briefer is a glide or a slip


@dataclass(frozen=True, eq=False)
class Notes:
    """Notes in order of time. None overlaps the next.

    Parameters
    ----------
    onsets, offsets : array, (count,)
        Seconds.
    pitches : array, (count,)
        As sung, in fractional MIDI numbers.
    tuning : float
        The semitones, from -0.5 to 0.5, by which the singer's scale lies above that of A = 440 Hz.
    levels : array, (count,), optional
        The voice's level in dB, if it is known.

    Examples
    --------
    >>> Notes(np.array([0.0]), np.array([1.0]), np.array([60.6]), tuning=0.4).midi.tolist()
    [60]
    """

    onsets: np.ndarray
    offsets: np.ndarray
    pitches: np.ndarray
    tuning: float
    levels: np.ndarray | None = None

    @property
    def midi(self) -> np.ndarray:
        """The note numbers, in the singer's own tuning."""
        return np.rint(self.pitches - self.tuning).astype(int).clip(0, 127)

    @property
    def key(self) -> Key | None:
        """The one key of the piece, which prints as `A minor`. `None` if there are no notes.

        If the key changes, this is the one of `keys` in which the most time is sung.
        """
        keys = self.keys
        sections = np.searchsorted([onset for onset, _ in keys], self.onsets, side="right") - 1
        seconds: dict[Key, float] = {}
        for index, (_, key) in enumerate(keys):
            seconds[key] = seconds.get(key, 0.0) + np.sum((self.offsets - self.onsets)[sections == index])
        return max(seconds, key=seconds.__getitem__, default=None)

    @property
    def keys(self) -> list[tuple[float, Key]]:
        """The key of each section, as pairs of its first note's onset in seconds and its `Key`, in order of time.

        Most songs have one pair, whose key is `key`. The list is empty where `key` is `None`. A writer of scores
        opens with the first pair's key, and changes the signature for each later pair at the bar line nearest
        to its time. A writer that has room for one key alone takes `key`.
        """
        sections = key_sections(self.midi, self.offsets - self.onsets)
        return [(float(self.onsets[first]), key) for first, key in sections]

    @property
    def velocities(self) -> np.ndarray:
        """From 1 to 127, by General MIDI's 40 log10, with the song's middling note at 90. All 90 without levels."""
        if self.levels is None or not len(self.levels):
            return np.full(len(self.onsets), 90)
        return np.rint(90 * 10 ** ((self.levels - np.median(self.levels)) / 40)).clip(1, 127).astype(int)


def segment_notes(
    f0: np.ndarray,
    voiced: np.ndarray,
    hop: float,
    level: np.ndarray | None = None,
    change: np.ndarray | None = None,
) -> Notes:
    """Cut a contour with a frame every `hop` seconds where its pitch settles on a new level.

    With the voice's `level` and the `change` of its filter, a pitch that is sung again is a new note too.
    """
    frames = np.minimum(np.rint(np.arange(round(len(f0) * hop / HOP)) * HOP / hop), len(f0) - 1).astype(int)
    pitch, found = hz_to_midi(np.maximum(f0[frames], 1)), []
    for run in runs(voiced[frames]):
        centre = without_vibrato(pitch[run])
        edges = steps(centre)
        if level is not None and change is not None:
            edges = with_syllables(edges, centre, level[frames[run]], change[frames[run]])
        for start, stop in pairwise(edges):
            if (stop - start) * HOP >= SHORTEST:
                found.append((run.start + start, run.start + stop, _settled(centre[start:stop])))
    starts, stops, pitches = np.array(found).reshape(-1, 3).T
    levels = None if level is None else np.array([np.quantile(level[frames[a:b]], 0.8) for a, b, _ in found])
    return tuned(starts * HOP, stops * HOP, pitches, levels)


def _settled(centre: np.ndarray) -> float:
    """A note's pitch: the median, with the frames in which it is on the move counting less."""
    weights = 1 / (1 + (np.gradient(centre) / 0.05) ** 2)
    return float(np.quantile(centre, 0.5, weights=weights, method="inverted_cdf"))


def tuned(
    onsets: np.ndarray, offsets: np.ndarray, pitches: np.ndarray, levels: np.ndarray | None = None
) -> Notes:
    """Notes, with the tuning that fits them best."""
    tuning = np.angle(np.sum((offsets - onsets) * np.exp(2j * np.pi * pitches))) / (2 * np.pi)
    return Notes(onsets, offsets, pitches, float(tuning), levels)
