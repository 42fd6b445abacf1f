"""Figures of experiments: recovered envelopes, scores, sweeps and singers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from sfmodel.evaluation.metrics import interval
from sfmodel.notebook.style import BLUE, GREEN, GREY, RED, WIDTH, figure, legend, plain
from sfmodel.papers.names import column_name
from sfmodel.papers.recovery import FREQUENCIES, Pairing

_MARKERS = "os^vD"
_PANEL_WIDTH = 2.0  # inches: the least in which a panel's ticks stay apart
_MOST_TICKS = 8


def envelopes(
    pairing: Pairing, *, blended: bool = False, pinned: Pairing | None = None, width: float = WIDTH
) -> Figure:
    """Draw Figure 1 of 2008: each true spectral envelope, and the estimate that matches it.

    Parameters
    ----------
    pairing : Pairing
        From `pair_envelopes`.
    blended : bool
        Whether to draw the blend of estimates that the fit uses, in place of the one closest estimate.
    pinned : Pairing, optional
        Another result, whose estimates are drawn too if it has as many filters.
    width : float
        In inches.

    Returns
    -------
    Figure
        A panel for each filter, titled with its mean absolute error in dB where a harmonic excited it.
    """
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
        not_excited = ~pairing.excited[:, k]
        ax.fill_between(
            FREQUENCIES, -55, 8, not_excited, color=GREY, alpha=0.2, lw=0, step="mid", label="not excited"
        )
        ax.set(title=f"Filter {k + 1}: error {pairing.errors(estimates)[k]:.1f} dB", ylim=(-55, 8))
        ax.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)")
        ax.label_outer()
    return legend(fig)


def bars(tables: Mapping[str, pd.DataFrame], measures: Sequence[str], *, width: float = WIDTH) -> Figure:
    """Draw each method's mean score, with its 95% interval over clips.

    Parameters
    ----------
    tables : dict of DataFrame
        A panel for each title and its table, as from `evaluate`.
    measures : list of str
        Up to three columns, which are all in percent or all in dB.
    width : float
        In inches.

    Returns
    -------
    Figure
    """
    methods = list(dict.fromkeys(name for table in tables.values() for name in table.method))
    height = 1.2 + len(methods) * (0.14 + 0.018 * width)
    fig, axes = figure(1, len(tables), height=height, width=width, sharey=True, squeeze=False)
    in_percent = column_name(measures[0]).endswith("(%)")
    if len(measures) == 1:
        axis_label = plain(column_name(measures[0]))
    elif column_name(measures[0]).endswith("(dB)"):
        axis_label = "Level (dB)"
    else:
        axis_label = "Accuracy (%)" if in_percent else "Score"
    for ax, (title, table) in zip(axes[0], tables.items(), strict=True):
        groups = [table[table.method == method] for method in methods]
        for index, (measure, marker) in enumerate(zip(measures, "os^", strict=False)):
            rows = np.arange(len(methods)) + 0.25 * (index - (len(measures) - 1) / 2)
            means = [group[measure].mean() for group in groups]
            errors = [interval(group, measure) for group in groups]
            label = column_name(measure).removesuffix(" (%)").removesuffix(" (dB)")
            ax.errorbar(means, rows, xerr=errors, fmt=marker, ms=4, lw=1, label=_legend_label(label))
        ax.set(title=plain(title), xlabel=axis_label)
        ax.set_xlim(right=min(ax.get_xlim()[1], 101) if in_percent else None)
        ax.grid(axis="x", alpha=0.3)
    axes[0, 0].set_yticks(range(len(methods)), map(plain, methods))
    axes[0, 0].set_ylim(len(methods) - 0.5, -0.5)
    return legend(fig)


def heat_map(ax: Axes, grid: pd.DataFrame, low: float, high: float, decimals: int = 0) -> None:
    """Draw a table as coloured cells with their values written in.

    Parameters
    ----------
    ax : Axes
        Where to draw.
    grid : DataFrame
        The names of its index and of its columns label the axes. A missing value is left blank.
    low, high : float
        The values that get the lightest and the darkest colour.
    decimals : int
        Of the written values.
    """
    colours = colormaps["Blues"].with_extremes(bad="white")  # transparent cells get grey edges in a PDF
    ax.imshow(grid, cmap=colours, vmin=low, vmax=high, aspect="auto")
    for (row, column), value in np.ndenumerate(grid.to_numpy(float)):
        colour = "white" if value > low + 0.6 * (high - low) else "black"
        if np.isfinite(value):
            ax.text(
                column, row, f"{value:.{decimals}f}", ha="center", va="center", color=colour, size="small"
            )
    for axis, labels in ((ax.xaxis, grid.columns), (ax.yaxis, grid.index)):
        axis.set_ticks(range(len(labels)), [_tick_label(label) for label in labels])
        axis.set_label_text(plain(labels.name).replace("beta", "β"))


def sweep_maps(table: pd.DataFrame, measure: str = "OA", *, width: float = WIDTH) -> Figure:
    """Draw a heat map of the mean score over R and β, for each method and K.

    Parameters
    ----------
    table : DataFrame
        From `sweep`.
    measure : str
        The column to draw.
    width : float
        In inches.

    Returns
    -------
    Figure
        All panels share one colour scale.
    """
    means = table.groupby(["method", "K", "R", "beta"], sort=False)[measure].mean()
    panels = list(means.groupby(["method", "K"], sort=False))
    columns = min(len(panels), 3 if len(panels) % 3 == 0 else 2, max(int(width / _PANEL_WIDTH), 1))
    rows = -(-len(panels) // columns)
    height = rows * (1.1 + 0.35 * table.R.nunique())
    fig, axes = figure(rows, columns, height=height, width=width, squeeze=False)
    for ax, ((method, K), scores) in zip(axes.flat, panels, strict=False):
        heat_map(ax, scores.droplevel(["method", "K"]).unstack("beta"), means.min(), means.max(), 1)
        ax.set_title(plain(f"{column_name(measure)}: {method}, K = {K}"))
    for ax in axes.flat[len(panels) :]:
        ax.set_visible(False)
    return fig


def sweep_curves(
    table: pd.DataFrame,
    measure: str = "OA",
    *,
    settings: Sequence[str] = ("K", "R", "beta"),
    width: float = WIDTH,
) -> Figure:
    """Draw the score along each setting, as a mean over the other settings, with 95% intervals over clips.

    Parameters
    ----------
    table : DataFrame
        From `sweep`.
    measure : str
        The column to draw.
    settings : list of str
        A panel for each of these columns. A setting's values are evenly spaced, whatever their sizes.
    width : float
        In inches. In a narrow figure the panels stand one above another.

    Returns
    -------
    Figure
    """
    columns = min(len(settings), max(int(width / _PANEL_WIDTH), 1))
    rows = -(-len(settings) // columns)
    height = min(1.3 + 0.2 * width, 3.0) + 1.3 * (rows - 1)
    fig, axes = figure(rows, columns, height=height, width=width, sharey=True, squeeze=False)
    for ax, name in zip(axes.flat, settings, strict=False):
        labels = table[name].map(_tick_label)
        values = list(labels.iloc[_order(table[name])].unique())
        for index, method in enumerate(table.method.unique()):
            groups = [table[(table.method == method) & (labels == value)] for value in values]
            means = [group[measure].mean() for group in groups]
            errors = [interval(group, measure) for group in groups]
            positions = np.arange(len(values)) + 0.05 * index
            marker = _MARKERS[index % len(_MARKERS)]
            ax.errorbar(positions, means, errors, marker=marker, capsize=2, label=_legend_label(method))
        step = -(-len(values) // _MOST_TICKS)
        ax.set_xticks(range(0, len(values), step), values[::step])
        ax.set_xlabel(plain(column_name(name)))
    for ax in axes.flat[len(settings) :]:
        ax.set_visible(False)
    if rows == 1:
        axes[0, 0].set_ylabel(plain(column_name(measure)))
    else:
        fig.supylabel(plain(column_name(measure)), size="medium")
    return legend(fig)


def search_scores(trials: pd.DataFrame, held_out: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Draw a search: each trial's score on the singers who chose, beside the gain on the held-out singers.

    Parameters
    ----------
    trials, held_out : DataFrame
        The fields of the result of `sfmodel.tune`.
    width : float
        In inches.

    Returns
    -------
    Figure
    """
    measure = held_out.index[0]
    name = plain(column_name(measure))
    fig, (left, right) = figure(1, 2, height=1.7 + 0.13 * width, width=width, width_ratios=[3, 1])
    left.plot(trials.trial, trials[measure], "o", color=BLUE, label="trial")
    left.step(trials.trial, trials[measure].cummax().ffill(), where="post", color=RED, label="best so far")
    left.set(title="Singers who chose", xlabel="Trial", ylabel=name)
    left.locator_params("x", integer=True)
    gain, low, high = held_out.iloc[0][["gain", "low", "high"]]
    errors = [[gain - low], [high - gain]]
    right.axhline(0, color=GREY, lw=0.6)
    right.errorbar(0, gain, errors, fmt="D", color=GREEN, capsize=2, label="gain, with 95% interval")
    right.set(title="Held out", ylabel="Gain (points)" if name.endswith("(%)") else "Gain", xticks=[])
    return legend(fig)


def _order(values: pd.Series) -> np.ndarray:
    """The positions that sort numbers. Other values keep their order."""
    if pd.api.types.is_numeric_dtype(values):
        return np.argsort(values.to_numpy())
    return np.arange(len(values))


def _tick_label(value: object) -> str:
    if pd.isna(value):
        return "none"
    return f"{value:g}" if isinstance(value, float) else plain(value)


def _legend_label(name: object) -> str:
    """matplotlib leaves out of a legend any label that starts with an underscore."""
    return f" {plain(name)}" if str(name).startswith("_") else plain(name)


def confusions(segments: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Draw a confusion matrix for each method: how many segments of each singer were given each name.

    Parameters
    ----------
    segments : DataFrame
        From `cross_validate`.
    width : float
        In inches.

    Returns
    -------
    Figure
    """
    singers = list(dict.fromkeys(segments.singer))
    methods = list(segments.groupby("method", sort=False))
    height = 1 + min(width / len(methods), 3.2) * 0.85
    fig, axes = figure(1, len(methods), height=height, width=width, squeeze=False)
    for ax, (method, table) in zip(axes[0], methods, strict=True):
        counts = pd.crosstab(table.singer, table.answer).reindex(index=singers, columns=singers, fill_value=0)
        heat_map(ax, counts.where(counts > 0), 0, table.groupby("singer").size().max())
        ax.set(title=plain(f"{method} (segments)"), xlabel="Answer", ylabel="True singer")
        ax.tick_params("x", rotation=90)
        ax.label_outer()
    return fig


def timelines(turns: Mapping[str, pd.DataFrame], *, width: float = WIDTH) -> Figure:
    """Draw who sings when, according to each of up to three tables.

    Parameters
    ----------
    turns : dict of DataFrame
        Each label, and a table with a `singer` and the `start` and `stop` in seconds.
    width : float
        In inches.

    Returns
    -------
    Figure
    """
    singers = list(dict.fromkeys(singer for table in turns.values() for singer in table.singer))
    fig, ax = figure(height=1.3 + 0.5 * len(singers), width=width)
    for index, ((name, table), colour) in enumerate(zip(turns.items(), (GREY, BLUE, GREEN), strict=False)):
        offset = 0.3 * (index - (len(turns) - 1) / 2)
        rows = np.array([singers.index(singer) for singer in table.singer]) + offset
        ax.barh(rows, table.stop - table.start, 0.27, table.start, color=colour, label=_legend_label(name))
    ax.set_yticks(range(len(singers)), map(plain, singers))
    ax.set(xlabel="Time (s)", ylabel="Singer")
    return legend(fig)


def open_set_curves(rates: pd.DataFrame, threshold: float, *, width: float = WIDTH) -> Figure:
    """Draw how often known singers are named, and how often strangers are refused, against the threshold.

    Parameters
    ----------
    rates : DataFrame
        From `open_set_rates`.
    threshold : float
        The threshold to mark, in nats a frame.
    width : float
        In inches.

    Returns
    -------
    Figure
    """
    fig, ax = figure(height=2.8, width=width)
    ax.plot(rates.index, rates.named, color=BLUE, label="known singers, named rightly")
    ax.plot(rates.index, rates.refused, color=RED, linestyle="--", label="strangers, refused")
    ax.axvline(threshold, color=GREY, linestyle=":", label="the default threshold")
    ax.set(xlabel="Threshold (nats a frame)", ylabel="Segments (%)", ylim=(0, 101))
    return legend(fig)


def ellipses(ax: Axes, means: np.ndarray, covariances: np.ndarray, label: str, **style: object) -> None:
    """Draw the outline of each two-dimensional Gaussian, at two standard deviations.

    Parameters
    ----------
    ax : Axes
        Where to draw.
    means : ndarray, shape (count, 2)
    covariances : ndarray, shape (count, 2, 2)
    label : str
        One entry in the legend for all the outlines.
    **style
        Properties of matplotlib's `Ellipse`, such as `color`.
    """
    for index, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        values, vectors = np.linalg.eigh(covariance)
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        outline = Ellipse(mean, *4 * np.sqrt(values), angle=angle, fill=False, label=None if index else label)
        outline.set(**style)  # type: ignore[arg-type]
        ax.add_patch(outline)
