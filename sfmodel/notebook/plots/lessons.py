"""Pictures of examples that are small enough to check by hand."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from sfmodel.notebook.style import BLUE, GREY, RED, figure, legend


def matrices(values: Mapping[str, np.ndarray]) -> Figure:
    """Small matrices side by side, as they are written, with their numbers."""
    widths = [matrix.shape[1] for matrix in values.values()]
    fig, axes = figure(1, len(values), height=2.0, width_ratios=widths, squeeze=False)
    for ax, (title, matrix) in zip(axes[0], values.items(), strict=True):
        ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1.8 * matrix.max())
        for (row, column), value in np.ndenumerate(matrix):
            ax.text(column, row, f"{value:.1f}", ha="center", va="center")
        ax.set_title(title, loc="center")
        ax.set_axis_off()
    return fig


def trellis(salience: np.ndarray, scores: np.ndarray, pointers: np.ndarray, path: np.ndarray) -> Figure:
    """Each node's score and log salience, its pointer to the frame before, and the path. Arrays are (U, N)."""
    fig, ax = figure(height=3.8)
    for (u, n), score in np.ndenumerate(scores):
        on_path = path[n] == u
        box = {"boxstyle": "round,pad=0.4", "fc": "white", "ec": RED if on_path else BLUE, "lw": 1 + on_path}
        ax.text(n, u, f"{score:g}", ha="center", va="center", bbox=box)
        ax.text(n, u + 0.33, f"({salience[u, n]:g})", ha="center", va="center", color=GREY, size="small")
        if n:
            arrow = {"arrowstyle": "->", "shrinkA": 18, "shrinkB": 18, "lw": 1 + on_path}
            ax.annotate(
                "", (n - 1, pointers[u, n]), (n, u), arrowprops=arrow | {"color": RED if on_path else GREY}
            )
    ax.plot([], [], "s", mfc="white", color=BLUE, label="best score so far (log salience above it)")
    ax.plot([], [], color=GREY, label="back pointer")
    ax.plot([], [], color=RED, lw=2, label="best path")
    U, N = scores.shape
    ax.set(xticks=range(N), yticks=range(U), xlim=(-0.4, N - 0.6), ylim=(-0.4, U - 0.4))
    ax.set(xlabel="Frame n", ylabel="Pitch u (semitones)")
    return legend(fig)
