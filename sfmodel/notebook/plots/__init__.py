"""Still pictures. Those of one recording are named here; `charts` has those of experiments."""

from sfmodel.notebook.plots.recordings import (
    decibels,
    draw_melody,
    draw_salience,
    factors,
    image,
    melodies,
    octaves,
    pitch_image,
    sounds,
    spectrograms,
)

__all__ = [
    "decibels",
    "draw_melody",
    "draw_salience",
    "factors",
    "image",
    "melodies",
    "octaves",
    "pitch_image",
    "sounds",
    "spectrograms",
]
