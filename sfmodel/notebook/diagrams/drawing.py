"""Boxes, arrows, matrices and the nodes of graphical models. Positions and sizes are in inches."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch, Patch, Rectangle

from sfmodel.notebook.style import BLUE, GREY, WIDTH, figure

Point = tuple[float, float]


def canvas(height: float, width: float = WIDTH) -> tuple[Figure, Axes]:
    """An empty figure whose coordinates are inches from its lower left corner."""
    fig, ax = figure(height=height, width=width)
    fig.set_layout_engine("none")
    ax.set(position=(0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    ax.set_axis_off()
    return fig, ax


def label(ax: Axes, centre: Point, text: str, *, size: float = 10, colour: str = "black") -> None:
    """Centred text."""
    ax.text(*centre, text, ha="center", va="center", fontsize=size, color=colour)


def box(ax: Axes, centre: Point, text: str, *, size: Point = (1.4, 0.7), colour: str = BLUE) -> Patch:
    """A rounded box of `size` (width, height) with text in it. Arrows can be attached to the result."""
    corner = (centre[0] - size[0] / 2, centre[1] - size[1] / 2)
    shape = FancyBboxPatch(
        corner, *size, boxstyle="round,pad=0,rounding_size=0.08", fc=to_rgba(colour, 0.12), ec=colour, lw=1.2
    )
    label(ax, centre, text)
    return ax.add_patch(shape)


def node(ax: Axes, centre: Point, text: str, *, observed: bool = False, radius: float = 0.28) -> Patch:
    """A random variable of a graphical model. By convention an observed one is shaded."""
    label(ax, centre, text, size=12)
    return ax.add_patch(Circle(centre, radius, fc="0.82" if observed else "white", ec="black", lw=1.2))


def parameter(ax: Axes, centre: Point, text: str, *, offset: Point = (0, 0.22)) -> Patch:
    """A parameter of a graphical model: a dot, with its name at `offset` from it."""
    label(ax, (centre[0] + offset[0], centre[1] + offset[1]), text, size=12)
    return ax.add_patch(Circle(centre, 0.05, color="black"))


def plate(ax: Axes, corner: Point, size: Point, text: str) -> None:
    """A plate of a graphical model, from its lower left `corner`. What it encloses is repeated as `text` says."""
    ax.add_patch(Rectangle(corner, *size, fill=False, ec=GREY, lw=1, zorder=0))
    ax.text(corner[0] + size[0] - 0.06, corner[1] + 0.05, text, ha="right", va="bottom", color=GREY)


def arrow(
    ax: Axes, start: Patch | Point, end: Patch | Point, text: str = "", *, bend: float = 0, colour: str = GREY
) -> None:
    """An arrow between two points, or between the edges of two shapes, with `text` above its middle."""
    tail, head = _centre(ax, start), _centre(ax, end)
    ax.add_patch(
        FancyArrowPatch(
            tail,
            head,
            patchA=start if isinstance(start, Patch) else None,
            patchB=end if isinstance(end, Patch) else None,
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=13,
            color=colour,
            lw=1.2,
        )
    )
    if text:
        label(ax, ((tail[0] + head[0]) / 2, (tail[1] + head[1]) / 2 + 0.15), text, size=9, colour=colour)


def matrix(
    ax: Axes,
    centre: Point,
    size: Point,
    name: str,
    shape: tuple[str, str],
    *,
    values: np.ndarray | None = None,
    colour: str = BLUE,
) -> Patch:
    """A matrix of `size` (width, height), with its `name` above it and its `shape` (rows, columns) on two sides.

    `values` are drawn inside it, with the first row at the bottom as in a spectrogram.
    """
    left, bottom = centre[0] - size[0] / 2, centre[1] - size[1] / 2
    if values is not None:
        extent = (left, left + size[0], bottom, bottom + size[1])
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        ax.imshow(values, extent=extent, origin="lower", aspect="auto", cmap="gray_r")
        ax.set(**limits)
    label(ax, (centre[0], bottom + size[1] + 0.2), name, size=12)
    label(ax, (left - 0.11, centre[1]), shape[0], colour=GREY)
    label(ax, (centre[0], bottom - 0.13), shape[1], colour=GREY)
    fill = "none" if values is not None else to_rgba(colour, 0.12)
    return ax.add_patch(Rectangle((left, bottom), *size, fc=fill, ec=colour, lw=1.4))


def pipeline(
    ax: Axes, y: float, steps: Sequence[str], notes: Sequence[str] = (), *, colour: str = BLUE
) -> list[Patch]:
    """A row of boxes across the canvas at height `y`, joined by arrows, with one of `notes` under each box."""
    spacing = ax.get_xlim()[1] / len(steps)
    centres = [(spacing * (index + 0.5), y) for index in range(len(steps))]
    size = (spacing - 0.35, 0.7)
    boxes = [
        box(ax, centre, step, size=size, colour=colour) for centre, step in zip(centres, steps, strict=True)
    ]
    for before, after in pairwise(boxes):
        arrow(ax, before, after)
    for (x, _), note in zip(centres, notes, strict=False):
        ax.text(x, y - 0.45, note, ha="center", va="top", fontsize=9, color=GREY)
    return boxes


def _centre(ax: Axes, thing: Patch | Point) -> Point:
    if not isinstance(thing, Patch):
        return thing
    x, y = thing.get_extents().transformed(ax.transData.inverted()).get_points().mean(axis=0)
    return x, y
