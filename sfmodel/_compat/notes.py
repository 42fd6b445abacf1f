"""Two names of the first release's note segmentation."""

from pathlib import Path

from sfmodel.formats.midi import write_notes
from sfmodel.transcription.notes import Notes

VIBRATO = 0.17  # seconds: one cycle


def write_midi(notes: Notes, path: Path) -> None:
    """Write one track of the notes, rounded in the singer's own tuning."""
    write_notes(path, notes.onsets, notes.offsets, notes.midi, notes.velocities)
