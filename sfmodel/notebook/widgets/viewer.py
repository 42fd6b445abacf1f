"""The kernel's side of an explorer's plots and player, which viewer.js draws and plays in the browser."""

from pathlib import Path
from typing import Any

import anywidget
import numpy as np
import traitlets

from sfmodel.audio import Audio
from sfmodel.notebook.players import mp3, shared_gain
from sfmodel.notebook.widgets.scene import Curve, TimePlot


class Viewer(anywidget.AnyWidget):
    """Plots over time with a zoom and a cursor, and one player that keeps its position when its sounds change.

    The images and the curves are separate traits, so that a move of β sends only the curves.
    """

    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    _css = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")

    images: Any = traitlets.List().tag(sync=True)
    curves: Any = traitlets.List().tag(sync=True)
    sounds: Any = traitlets.List().tag(sync=True)

    def draw(self, plots: list[TimePlot]) -> None:
        """Show these plots, one under another."""
        with self.hold_sync():
            self.images = [_packed_image(plot) for plot in plots]
            self.curves = [[_packed_curve(curve) for curve in plot.curves] for plot in plots]

    def play(self, now: dict[str, Audio], pinned: dict[str, Audio]) -> None:
        """Offer the sounds of the current result and of the pinned one, at one gain."""
        sounds = [
            (name, is_pinned, audio)
            for is_pinned, group in ((False, now), (True, pinned))
            for name, audio in group.items()
        ]
        if not sounds:
            self.sounds = []
            return
        gain = shared_gain({str(number): audio for number, (_, _, audio) in enumerate(sounds)})
        self.sounds = [
            {"name": name, "pinned": is_pinned, "mp3": mp3(audio, gain)} for name, is_pinned, audio in sounds
        ]


def _packed_image(plot: TimePlot) -> dict[str, Any]:
    """The shades are bytes from 0 to 255, row by row from the lowest frequency."""
    return {
        "title": plot.title,
        "rows": len(plot.shades),
        "shades": (255 * plot.shades.clip(0, 1)).astype(np.uint8).tobytes(),
        "times": [float(plot.times[0]), float(plot.times[-1])],
        "hertz": [float(plot.hertz[0]), float(plot.hertz[-1])],
        "isPitch": plot.is_pitch,
    }


def _packed_curve(curve: Curve) -> dict[str, Any]:
    return {
        "label": curve.label,
        "times": np.asarray(curve.times, "<f4").tobytes(),
        "hertz": np.asarray(curve.hertz, "<f4").tobytes(),
        "colour": curve.colour,
        "width": curve.width,
        "dotted": curve.dotted,
    }
