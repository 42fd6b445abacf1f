"""From a contour to notes, and from notes to MIDI."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.formats.midi import write_notes
from sfmodel.melody.viterbi import viterbi

SHORTEST = 0.06  # seconds; anything briefer is a glide or a slip
CHANGE = 0.07  # semitones x seconds: how much nearer to the contour a new note must come
VIBRATO = 0.17  # seconds: one cycle, over which vibrato averages out


@dataclass(frozen=True, eq=False)
class Notes:
    """Notes in order of time. None overlaps the next.

    >>> Notes(np.array([0.0]), np.array([1.0]), np.array([60.6]), tuning=0.4).midi.tolist()
    [60]
    """

    onsets: np.ndarray
    """Seconds."""
    offsets: np.ndarray
    """Seconds."""
    pitches: np.ndarray
    """As sung, in fractional MIDI numbers."""
    tuning: float
    """The semitones, from -0.5 to 0.5, by which the singer's scale lies above that of A = 440 Hz."""

    @property
    def midi(self) -> np.ndarray:
        """The note numbers, in the singer's own tuning."""
        return np.rint(self.pitches - self.tuning).astype(int).clip(0, 127)


def runs(flags: np.ndarray) -> list[slice]:
    """The stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def segment_notes(f0: np.ndarray, voiced: np.ndarray, hop: float) -> Notes:
    """Cut each voiced stretch of an evenly spaced contour where its pitch settles on a new level.

    A note that is repeated with no break in the voicing stays one note.
    """
    found = []
    for run in runs(voiced):
        pitch = hz_to_midi(f0[run])
        for start, stop in pairwise(_boundaries(pitch, hop)):
            if (stop - start) * hop >= SHORTEST:
                found.append((run.start + start, run.start + stop, np.median(pitch[start:stop])))
    starts, stops, pitches = np.array(found).reshape(-1, 3).T
    return tuned(starts * hop, stops * hop, pitches)


def tuned(onsets: np.ndarray, offsets: np.ndarray, pitches: np.ndarray) -> Notes:
    """Notes, with the tuning that fits them best."""
    tuning = np.angle(np.sum((offsets - onsets) * np.exp(2j * np.pi * pitches))) / (2 * np.pi)
    return Notes(onsets, offsets, pitches, float(tuning))


def _boundaries(pitch: np.ndarray, hop: float) -> list[int]:
    """The staircase nearest to the contour, at a fixed price for each step: Viterbi with a flat cost."""
    centre = uniform_filter1d(pitch, round(VIBRATO / hop) | 1, mode="nearest")
    levels = np.arange(centre.min(), centre.max() + 0.25, 0.25)
    distance = np.minimum(np.abs(centre - levels[:, None]), 1.0)
    stairs = levels[viterbi(-distance, 1, CHANGE / hop, rounded=False, leap=1)]
    steps = np.flatnonzero(np.abs(np.diff(stairs)) > 0.6) + 1  # a smaller one is drift within a note
    edges = [0]
    for step in steps:  # a brief level belongs to the note that it leads to
        if min(step - edges[-1], len(pitch) - step) * hop >= 1.5 * SHORTEST:
            edges.append(int(step))
    return [*edges, len(pitch)]


def write_midi(notes: Notes, path: Path) -> None:
    """One track of the notes, rounded in the singer's own tuning."""
    write_notes(path, zip(notes.onsets, notes.offsets, notes.midi.tolist(), strict=True))
