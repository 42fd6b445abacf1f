"""One look for every figure and table, and the ways in which they reach the page."""

import io
from html import escape
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from IPython import get_ipython
from IPython.display import DisplayObject, display
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
WIDTH = 9.0  # inches
RC: dict[Any, Any] = {
    "figure.dpi": 100,
    "figure.facecolor": "white",
    "font.size": 10,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY]),
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "image.cmap": "gray_r",
    "pdf.fonttype": 42,
}


def setup() -> None:
    """Use the shared style, and show a figure that ends a cell."""
    mpl.rcParams.update(RC)
    shell = get_ipython()
    if shell:
        shell.display_formatter.formatters["image/png"].for_type(Figure, png)


def figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.0, width: float = WIDTH, **options: Any
) -> Any:
    """Make a figure and its axes, as `pyplot.subplots` does. It need not be closed.

    Parameters
    ----------
    rows, columns : int
        Of axes.
    height, width : float
        Inches.
    **options
        For `Figure.subplots`, such as `sharex`.

    Returns
    -------
    fig : Figure
    axes : Axes, or an array of them
    """
    fig = Figure((width, height), layout="constrained")
    FigureCanvasAgg(fig)
    return fig, fig.subplots(rows, columns, **options)


def legend(fig: Figure, columns: int = 5) -> Figure:
    """Put one legend above all the axes, where it covers no data.

    Parameters
    ----------
    fig : Figure
    columns : int
        The most entries side by side. A narrow figure gets as many as fit.

    Returns
    -------
    Figure
        The same figure, so that the call can end a cell.
    """
    entries: dict[str, Any] = {}
    for ax in fig.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    for count in range(max(min(columns, len(entries)), 1), 0, -1):
        drawn = fig.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=count)
        if count == 1 or fig.get_figwidth() >= WIDTH or drawn.get_window_extent().width <= fig.bbox.width:
            break
        drawn.remove()
    return fig


def png(fig: Figure) -> bytes:
    """The figure in 256 colours, of which 18 are greys. A spectrogram then takes a quarter of the bytes."""
    full, small = io.BytesIO(), io.BytesIO()
    fig.savefig(full, format="png", pil_kwargs={"compress_level": 0})
    pixels = np.array(Image.open(full).convert("RGB"))
    grey = (pixels[..., 0] == pixels[..., 1]) & (pixels[..., 1] == pixels[..., 2])
    pixels[grey] = np.rint(pixels[grey] / 15) * 15
    Image.fromarray(pixels).quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        small, "png"
    )
    return small.getvalue()


def plain(text: object) -> str:
    """A name for a plot, in which `$` starts no formula."""
    return str(text).replace("$", r"\$")


class Page(DisplayObject):
    """HTML in which `$` starts no formula, with text for where HTML is not shown."""

    def __init__(self, html: str, text: str) -> None:
        self.html, self.text = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>', text

    def _repr_html_(self) -> str:
        return self.html.replace("$", "<span>$</span>")

    def __repr__(self) -> str:
        return self.text


def say(sentence: str) -> None:
    """Show a computed sentence as prose.

    Parameters
    ----------
    sentence : str
        Plain text.
    """
    display(Page(f"<p>{escape(sentence)}</p>", sentence))


def table(data: pd.DataFrame, decimals: int = 1) -> Page:
    """Show a table with its numbers rounded, and a dash for what is missing.

    Parameters
    ----------
    data : DataFrame
    decimals : int

    Returns
    -------
    Page
        It shows the table when it ends a cell.
    """
    options: dict[str, Any] = {"float_format": f"{{:.{decimals}f}}".format, "na_rep": "–"}
    options["index"] = not isinstance(data.index, pd.RangeIndex)
    return Page(data.to_html(border=0, **options), data.to_string(**options))
