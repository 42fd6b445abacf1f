"""Notes as a table. `pitch_table` reads it."""

from pathlib import Path

import numpy as np


def write_note_table(path: Path, *columns: np.ndarray) -> None:
    """Onsets and offsets in seconds, MIDI numbers, Hz as sung, and velocities. With no notes, one row of zeros."""
    rows = [f"{a:.3f},{b:.3f},{n},{hz:.3f},{v}" for a, b, n, hz, v in zip(*columns, strict=True)] or [
        "0,0,0,0,0"
    ]
    path.write_text(
        "\n".join(["onset_s,offset_s,midi,f0_hz,velocity", *rows, ""]), encoding="utf-8", newline=""
    )
