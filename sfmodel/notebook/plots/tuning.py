"""Figures of notebook 9: what each setting does, which errors it causes, and what a search gains."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sfmodel.evaluation.error_kinds import ERROR_KINDS, frame_errors
from sfmodel.melody.contour import Melody
from sfmodel.melody.stages import Analysis
from sfmodel.notebook.plots.charts import heat_map
from sfmodel.notebook.plots.recordings import draw_salience, octaves, pitch_image
from sfmodel.notebook.style import BLUE, GREEN, GREY, PURPLE, RED, WIDTH, figure, legend, plain
from sfmodel.papers.atlas import effects, own_settings, rows_at, shared_seeds

ERROR_COLOURS = dict(zip(ERROR_KINDS, (PURPLE, RED, BLUE, GREEN), strict=True))
AXIS_LABELS = {
    "K": "K, filters",
    "R": "R, accompaniment spectra",
    "beta": "β, Viterbi smoothness",
    "gaussians": "Gaussians for each singer",
}
_MARKERS = "os^vD"


def _unit(measure: str) -> str:
    return "dB" if measure in ("SDR", "SIR", "SAR") else "points"


def _log_axis(ax: Axes, setting: str, values: Sequence[float]) -> None:
    """A log scale that has room for 0, with a tick at each value unless they would crowd."""
    values = sorted(set(values))
    if values[0] > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=values[1], linscale=0.5)
    if len(values) > 6:
        values = [value for value in values if value == 0 or np.log10(value) % 1 == 0]
    ax.set_xticks(values, [f"{value:g}" for value in values])
    ax.minorticks_off()
    ax.set_xlabel(AXIS_LABELS[setting])


def effect_curves(
    scores: pd.DataFrame, settings: Sequence[str], measure: str = "OA", *, width: float = WIDTH
) -> Figure:
    """Draw how far each setting moves each method's score from that at its own settings.

    Parameters
    ----------
    scores : DataFrame
        A stored run of the atlas, or some of its rows.
    settings : list of str
        A panel for each, on one scale: `"K"`, `"R"`, `"beta"` or `"gaussians"`.
    measure : str
        The column to draw.
    width : float
        In inches.

    Returns
    -------
    Figure
        With 95% intervals over singers. A method's own value is at 0, with no interval.
    """
    fig, axes = figure(1, len(settings), height=3.3, width=width, sharey=True, squeeze=False)
    for ax, setting in zip(axes[0], settings, strict=True):
        table = effects(scores, setting, measure).reset_index()
        ax.axhline(0, color=GREY, lw=0.8)
        for index, (method, rows) in enumerate(table.groupby("method", sort=False)):
            style = {"marker": _MARKERS[index % len(_MARKERS)], "ms": 4, "capsize": 2, "elinewidth": 0.8}
            ax.errorbar(rows[setting], rows.change, rows.interval, label=plain(method), **style)
        _log_axis(ax, setting, table[setting].tolist())
    axes[0, 0].set_ylabel(f"Change in {measure} ({_unit(measure)})")
    return legend(fig)


def error_stacks(scores: pd.DataFrame, *, width: float = WIDTH) -> Figure:
    """Draw how each kind of error moves with β, for each method at its own K and R.

    Parameters
    ----------
    scores : DataFrame
        The stored run `atlas`, or some of its rows.
    width : float
        In inches.

    Returns
    -------
    Figure
        Stacked bars, in percent of all frames. A bar's height is 100 less the overall accuracy.
    """
    methods = list(scores.method.unique())
    columns = min(2, len(methods))
    rows = -(-len(methods) // columns)
    fig, axes = figure(rows, columns, height=0.6 + 2.2 * rows, width=width, sharey=True, squeeze=False)
    for ax, method in zip(axes.flat, methods, strict=False):
        own = own_settings(method)
        chosen = rows_at(scores, {"method": method, "K": own["K"], "R": own["R"]})
        means = chosen.groupby("beta")[list(ERROR_KINDS)].mean()
        labels = [f"{beta:g}" for beta in means.index]
        bottom = np.zeros(len(means))
        for kind, colour in ERROR_COLOURS.items():
            ax.bar(labels, means[kind], bottom=bottom, color=colour, edgecolor="white", lw=0.5, label=kind)
            bottom += means[kind].to_numpy()
        ax.set(title=f"{method}, whose own β is {own['beta']:g}", xlabel=AXIS_LABELS["beta"])
    for ax in axes[:, 0]:
        ax.set_ylabel("Wrong frames (%)")
    for ax in axes.flat[len(methods) :]:
        ax.set_visible(False)
    return legend(fig)


def size_maps(scores: pd.DataFrame, measure: str = "OA", *, width: float = WIDTH) -> Figure:
    """Draw how each method's mean score differs over K and R from that at its own values, at its own β.

    Parameters
    ----------
    scores : DataFrame
        The stored run `atlas`, or some of its rows.
    measure : str
        The column to draw, in percent.
    width : float
        In inches.

    Returns
    -------
    Figure
        Heat maps on one colour scale. A cell that was not computed is grey.
    """
    grids = {}
    for method in scores.method.unique():
        own = own_settings(method)
        chosen = shared_seeds(rows_at(scores, {"method": method, "beta": own["beta"]}), ["K", "R"])
        means = chosen.pivot_table(measure, "K", "R")
        grids[f"{method}, β = {own['beta']:g}"] = means - means.loc[own["K"], own["R"]]
    low = min(grid.min(axis=None) for grid in grids.values())
    high = max(grid.max(axis=None) for grid in grids.values())
    fig, axes = figure(1, len(grids), height=2.3, width=width, squeeze=False)
    for ax, (title, grid) in zip(axes[0], grids.items(), strict=True):
        heat_map(ax, grid, low, high, 1)
        ax.images[0].set_cmap(ax.images[0].get_cmap().with_extremes(bad="0.7"))
        ax.set_title(title)
    fig.colorbar(axes[0, 0].images[0], ax=axes[0], label=f"Change in {measure} (points)", pad=0.02)
    return fig


def clip_errors(
    estimate: Melody | Analysis,
    reference: Melody,
    *,
    span: tuple[float, float] | None = None,
    width: float = WIDTH,
) -> Figure:
    """Draw a melody against its reference, with each wrong frame in the colour of its kind of error.

    Parameters
    ----------
    estimate : Melody or Analysis
        An analysis also brings its salience, which is drawn underneath.
    reference : Melody
    span : (float, float), optional
        The first and last second to show. By default, all of the reference.
    width : float
        In inches.

    Returns
    -------
    Figure
        The pitches above, and a strip for each kind of error below. The legend gives each kind's percentage of
        the whole clip's frames.
    """
    melody = estimate.melody if isinstance(estimate, Analysis) else estimate
    times, errors = frame_errors(melody, reference)
    fig, (ax, strips) = figure(2, 1, height=4.4, width=width, sharex=True, height_ratios=[3.2, 1])
    pitches = np.concatenate([melody.f0[melody.voiced], reference.f0[reference.voiced], [100, 400]])
    limits = np.array([pitches.min() / 1.15, pitches.max() * 1.15])
    pitch_image(ax, np.zeros((2, 2)), times[[0, -1]], limits, visible=False)  # for its axes
    if isinstance(estimate, Analysis):
        draw_salience(ax, estimate, None)
    ax.set_ylim(np.log2(limits))
    ax.plot(reference.times, octaves(reference), color="#9AD0F0", lw=3, label="reference")
    ax.plot(melody.times, octaves(melody), color="black", lw=1, label="melody")

    guessed, true = melody.at(times).f0, reference.at(times).f0
    for row, (kind, colour) in enumerate(ERROR_COLOURS.items()):
        wrong = errors[row]
        hz = true if kind == "missed voice" else guessed
        label = f"{kind} {100 * wrong.mean():.0f}%"
        ax.plot(times[wrong], np.log2(np.maximum(hz[wrong], 1)), "o", ms=3, color=colour, label=label)
        strips.fill_between(times, row - 0.4, row + 0.4, wrong, color=colour, lw=0.8, step="mid")
    ax.set_xlabel("")
    strips.set_yticks(range(len(ERROR_KINDS)), ERROR_KINDS)
    strips.set(xlabel="Time (s)", xlim=span or (0, max(times[-1], 0.01)), ylim=(len(ERROR_KINDS) - 0.5, -0.5))
    return legend(fig, columns=3)
