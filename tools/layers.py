"""Draw the picture of the package's layers in docs/development.md: `python tools/layers.py`."""

from pathlib import Path

from sfmodel.notebook.diagrams.drawing import box, canvas, label, pipeline
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, png

LAYERS = {
    "front ends": (PURPLE, ["cli", "editor", "notebook"]),
    "experiments": (GREEN, ["papers", "training", "evaluation", "datasets"]),
    "the papers": (BLUE, ["polyphony", "singer", "separation", "melody", "model", "reference"]),
    "additions": (ORANGE, ["neural", "transcription"]),
    "ground": (GREY, ["synthesis", "formats", "audio", "runtime"]),
}
STEPS = {
    "1. decode": "audio",
    "2. fit": "melody, model",
    "3. network": "neural",
    "4. path": "melody",
    "5. notes": "transcription",
    "6. stems": "separation",
    "7. singer": "singer",
}


def main() -> None:
    """Write docs/layers.png."""
    fig, ax = canvas(5.4)
    label(ax, (4.5, 5.2), "Imports point to the right and downwards", size=11)
    for row, (layer, (colour, folders)) in enumerate(LAYERS.items()):
        y = 4.65 - 0.62 * row
        ax.text(0.15, y, layer, va="center", weight="bold" if layer == "the papers" else "normal")
        for column, folder in enumerate(folders):
            if folder == "polyphony":  # it is our extension, but imports the rest of its row
                box(ax, (1.9, y), "polyphony/\n(our addition)", size=(1.18, 0.45), colour=ORANGE)
                continue
            box(ax, (1.9 + 1.28 * column, y), f"{folder}/", size=(1.18, 0.45), colour=colour)
    label(ax, (4.5, 1.45), "The way of one song", size=11)
    pipeline(ax, 0.8, list(STEPS), list(STEPS.values()), colour=RED)
    (Path(__file__).parents[1] / "docs" / "layers.png").write_bytes(png(fig))


if __name__ == "__main__":
    main()
