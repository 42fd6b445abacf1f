"""The three block diagrams of Lagrange et al. (2012), drawn for one column of a paper."""

from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sfmodel.notebook.diagrams.drawing import arrow, box, canvas, label
from sfmodel.notebook.style import BLUE, GREY, RED
from sfmodel.runtime.errors import check_choice

_MIXTURE, _VOICE, _FEATURES = r"$\mathbf{x}$", r"$\bar{\mathbf{v}}$", r"$\bar{\mathbf{y}}$"
_STEPS = {  # each step before the classifier, and the symbol of what it passes on
    "mix": [("MFCC computation", _FEATURES)],
    "v-sep": [("Melody enhancement", _VOICE), ("MFCC computation", _FEATURES)],
    "v-sep-uncrt": [
        ("Melody enhancement\nwith uncertainty", _VOICE + r", $\bar{\Sigma}_{\mathbf{v}}$"),
        ("MFCC computation,\nuncertainty propagation", _FEATURES + r", $\bar{\Sigma}_{\mathbf{y}}$"),
    ],
}
_ROW = 0.62  # inches from one box to the next
_BOX_HEIGHT = 0.34
_TEXT_SIZE = 7.5


def classification_scheme(method: str, width: float = 3.39) -> Figure:
    """Draw how a method of 2012 learns the singers' GMMs, and how it names the singer of a new mixture.

    Parameters
    ----------
    method : "mix", "v-sep" or "v-sep-uncrt"
        These give the paper's Figures 1, 2 and 3.
    width : float
        In inches, from 3.2.

    Returns
    -------
    Figure
        Learning is at the left, and decoding at the right.
    """
    check_choice("method", method, _STEPS)
    steps = _STEPS[method]
    colour = RED if method == "v-sep-uncrt" else BLUE
    height = _ROW * len(steps) + 1.22
    fig, ax = canvas(height, width)
    box_width = 0.42 * width
    last_boxes = []
    for x, mixtures, last_step in (
        (0.22 * width, "Training mixtures", "Model learning"),
        (0.78 * width, "Test mixture", "Likelihood computation"),
    ):
        top = height - 0.1
        label(ax, (x, top), f"{mixtures} {_MIXTURE}", size=_TEXT_SIZE)
        names = [*(name for name, _ in steps), last_step]
        levels = [top - 0.5 - _ROW * row for row in range(len(names))]
        boxes = [_step(ax, x, y, name, box_width, colour) for y, name in zip(levels, names, strict=True)]
        arrow(ax, (x, top - 0.08), boxes[0])
        for (before, after), y, (_, symbol) in zip(pairwise(boxes), levels, steps, strict=False):
            arrow(ax, before, after)
            ax.text(x + 0.08, y - _ROW / 2, symbol, va="center", fontsize=_TEXT_SIZE + 1)
        last_boxes.append(boxes[-1])

    learning, likelihood = last_boxes
    arrow(ax, learning, likelihood)
    label(ax, (width / 2, levels[-1] + 0.12), r"$\theta$", size=_TEXT_SIZE + 1)
    label(
        ax, (0.22 * width, levels[-1] - 0.3), r"A GMM $\theta$ for each singer", size=_TEXT_SIZE, colour=GREY
    )
    arrow(ax, likelihood, (0.78 * width, levels[-1] - 0.42))
    label(ax, (0.78 * width, levels[-1] - 0.5), "The most likely singer", size=_TEXT_SIZE)
    return fig


def _step(ax: Axes, x: float, y: float, name: str, width: float, colour: str) -> Patch:
    shape = box(ax, (x, y), "", size=(width, _BOX_HEIGHT), colour=colour)
    label(ax, (x, y), name, size=_TEXT_SIZE)
    return shape
