"""Pictures of experiments: recovered envelopes, scores, sweeps and singers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from sfmodel.evaluation.metrics import interval
from sfmodel.notebook.style import BLUE, GREEN, GREY, RED, WIDTH, figure, legend, plain
from sfmodel.papers.recovery import FREQUENCIES, Pairing


def envelopes(
    pairing: Pairing, *, blended: bool = False, pinned: Pairing | None = None, width: float = WIDTH
) -> Figure:
    """Figure 1 of 2008: each true envelope, and the estimate that matches it."""
    count = pairing.true.shape[1]
    rows = -(-count // 2)
    fig, axes = figure(rows, 2, height=0.8 + rows * (0.6 + width / 8), width=width, sharex=True, sharey=True)
    estimates = pairing.blended if blended else pairing.estimated
    for k, ax in enumerate(axes.flat):
        if k >= count:
            ax.set_visible(False)
            continue
        top = pairing.true[:, k].max()
        ax.plot(FREQUENCIES, pairing.true[:, k] - top, color=BLUE, label="true")
        ax.plot(FREQUENCIES, estimates[:, k] - top, "--", color=RED, label="blend" if blended else "estimate")
        if pinned and pinned.true.shape == pairing.true.shape:
            ax.plot(FREQUENCIES, pinned.estimated[:, k] - top, ":", color=GREEN, label="pinned")
        unheard = ~pairing.excited[:, k]
        ax.fill_between(
            FREQUENCIES, -55, 8, unheard, color=GREY, alpha=0.2, lw=0, step="mid", label="not excited"
        )
        ax.set(title=f"Filter {k + 1}: {pairing.errors(estimates)[k]:.1f} dB off", ylim=(-55, 8))
        ax.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)")
        ax.label_outer()
    return legend(fig)


def bars(tables: Mapping[str, pd.DataFrame], measures: Sequence[str], *, width: float = WIDTH) -> Figure:
    """A panel for each table of scores: each method's mean, with its 95% interval over clips."""
    methods = list(dict.fromkeys(name for table in tables.values() for name in table.method))
    height = 1.2 + len(methods) * (0.14 + 0.018 * width)
    fig, axes = figure(1, len(tables), height=height, width=width, sharey=True, squeeze=False)
    in_db = "DR" in measures[0]
    for ax, (title, table) in zip(axes[0], tables.items(), strict=True):
        groups = [table[table.method == method] for method in methods]
        for index, (measure, marker) in enumerate(zip(measures, "os^", strict=False)):
            rows = np.arange(len(methods)) + 0.25 * (index - (len(measures) - 1) / 2)
            means, errors = [g[measure].mean() for g in groups], [interval(g, measure) for g in groups]
            ax.errorbar(means, rows, xerr=errors, fmt=marker, ms=4, lw=1, label=measure)
        ax.set(title=plain(title), xlabel="Level (dB)" if in_db else "Accuracy (%)")
        ax.set_xlim(right=None if in_db else min(ax.get_xlim()[1], 101))
        ax.grid(axis="x", alpha=0.3)
    axes[0, 0].set_yticks(range(len(methods)), map(plain, methods))
    axes[0, 0].set_ylim(len(methods) - 0.5, -0.5)
    return legend(fig)


def heat_map(ax: Axes, grid: pd.DataFrame, low: float, high: float, decimals: int = 0) -> None:
    """A table as coloured cells with their values written in."""
    ax.imshow(grid, cmap="Blues", vmin=low, vmax=high, aspect="auto")
    for (row, column), value in np.ndenumerate(grid.to_numpy(float)):
        colour = "white" if value > low + 0.6 * (high - low) else "black"
        if np.isfinite(value):
            ax.text(
                column, row, f"{value:.{decimals}f}", ha="center", va="center", color=colour, size="small"
            )
    for axis, labels in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        axis.set_ticks(range(len(labels)), [f"{x:g}" if isinstance(x, float) else plain(x) for x in labels])
        axis.set_label_text(str(labels.name).replace("beta", "β"))


def sweep_maps(table: pd.DataFrame, measure: str = "OA") -> Figure:
    """For each method and K, the mean score over R and β."""
    means = table.groupby(["method", "K", "R", "beta"], sort=False)[measure].mean()
    panels = list(means.groupby(["method", "K"], sort=False))
    columns = min(len(panels), 3 if len(panels) % 3 == 0 else 2)
    rows = -(-len(panels) // columns)
    fig, axes = figure(rows, columns, height=rows * (1.1 + 0.35 * table.R.nunique()), squeeze=False)
    for ax, ((method, K), scores) in zip(axes.flat, panels, strict=False):
        heat_map(ax, scores.droplevel(["method", "K"]).unstack("beta"), means.min(), means.max(), 1)
        ax.set_title(f"{measure} (%): {method}, K = {K}")
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    return fig


def sweep_curves(table: pd.DataFrame, measure: str = "OA") -> Figure:
    """The score along K, R and β, as a mean over the other axes, with 95% intervals over clips."""
    fig, axes = figure(1, 3, sharey=True)
    for ax, name in zip(axes, ("K", "R", "beta"), strict=True):
        values = sorted(table[name].unique())
        for index, (method, rows) in enumerate(table.groupby("method", sort=False)):
            groups = [rows[rows[name] == value] for value in values]
            means, errors = [g[measure].mean() for g in groups], [interval(g, measure) for g in groups]
            ax.errorbar(
                np.arange(len(values)) + 0.05 * index,
                means,
                errors,
                marker="os^vD"[index],
                capsize=3,
                label=method,
            )
        ax.set_xticks(range(len(values)), [f"{value:g}" for value in values])
        ax.set_xlabel(name.replace("beta", "β"))
    axes[0].set_ylabel(f"{measure} (%)")
    return legend(fig)


def confusions(segments: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """For each method, how many segments of each singer went to whom."""
    singers = list(dict.fromkeys(segments.singer))
    methods = list(segments.groupby("method", sort=False))
    height = 1 + min(width / len(methods), 3.2) * 0.85
    fig, axes = figure(1, len(methods), height=height, width=width, squeeze=False)
    for ax, (method, table) in zip(axes[0], methods, strict=True):
        counts = pd.crosstab(table.singer, table.answer).reindex(index=singers, columns=singers, fill_value=0)
        heat_map(ax, counts.where(counts > 0), 0, table.groupby("singer").size().max())
        ax.set(title=f"{method} (segments)", xlabel="Answer", ylabel="True singer")
        ax.tick_params("x", rotation=90)
        ax.label_outer()
    return fig


def timelines(turns: Mapping[str, pd.DataFrame]) -> Figure:
    """Who sings when, by each of up to three tables of `start`, `stop` and `singer`."""
    singers = list(dict.fromkeys(singer for table in turns.values() for singer in table.singer))
    fig, ax = figure(height=1.3 + 0.5 * len(singers))
    for index, ((name, table), colour) in enumerate(zip(turns.items(), (GREY, BLUE, GREEN), strict=False)):
        rows = np.array([singers.index(singer) for singer in table.singer]) + 0.3 * (
            index - (len(turns) - 1) / 2
        )
        ax.barh(rows, table.stop - table.start, 0.27, table.start, color=colour, label=name)
    ax.set_yticks(range(len(singers)), map(plain, singers))
    ax.set(xlabel="Time (s)", ylabel="Singer")
    return legend(fig)


def ellipses(ax: Axes, means: np.ndarray, covariances: np.ndarray, label: str, **style: object) -> None:
    """The outline of each two-dimensional Gaussian, at two standard deviations."""
    for index, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        values, vectors = np.linalg.eigh(covariance)
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        outline = Ellipse(mean, *4 * np.sqrt(values), angle=angle, fill=False, label=None if index else label)
        outline.set(**style)  # type: ignore[arg-type]
        ax.add_patch(outline)
