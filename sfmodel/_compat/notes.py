"""Names of earlier releases for notes and scores."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sfmodel.formats.arrays import Metre, Part
from sfmodel.formats.midi import write_notes
from sfmodel.transcription.notes import Notes
from sfmodel.transcription.score import score_on

VIBRATO = 0.17  # seconds: one cycle


def write_midi(notes: Notes, path: Path) -> None:
    """Write one track of the notes, rounded in the singer's own tuning."""
    write_notes(path, notes.onsets, notes.offsets, notes.midi, notes.velocities)


def write_musicxml(
    path: Path, onsets: np.ndarray, offsets: np.ndarray, numbers: np.ndarray, metre: Metre
) -> None:
    """Write the notes on one staff."""
    write_score(path, [Part(onsets, offsets, numbers, np.full(len(numbers), 90))], metre)


def write_score(path: Path, parts: Sequence[Part], metre: Metre) -> None:
    """Write each part on a staff of its own."""
    voices = [Notes(part.onsets, part.offsets, part.numbers, 0.0) for part in parts]
    path.write_bytes(score_on(metre, voices, title=path.stem, key=None).musicxml.encode())
