"""Pictures for the lessons: examples small enough to check by hand, and the stages of melody extraction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter1d

from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.evaluation.paired import Gain
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.stages import Analysis
from sfmodel.notebook.plots.recordings import decibels, octaves, pitch_image
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, figure, legend, plain
from sfmodel.runtime.errors import InputError


def matrices(values: Mapping[str, np.ndarray]) -> Figure:
    """Draw small matrices side by side, as they are written, with their numbers.

    Parameters
    ----------
    values : dict of arrays
        Each matrix, under its title.

    Returns
    -------
    Figure
    """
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
    """Draw the trellis of the Viterbi algorithm.

    Parameters
    ----------
    salience, scores, pointers : array, (U, N)
        Each node's log salience, its best score δ, and its back pointer ψ.
    path : array of int, (N,)
        The best path.

    Returns
    -------
    Figure
    """
    fig, ax = figure(height=3.8)
    for (u, n), score in np.ndenumerate(scores):
        on_path = path[n] == u
        box = {"boxstyle": "round,pad=0.4", "fc": "white", "ec": RED if on_path else BLUE, "lw": 1 + on_path}
        ax.text(n, u, f"{round(score, 6) + 0:g}", ha="center", va="center", bbox=box)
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


def voicing(analysis: Analysis, reference: Melody | None) -> Figure:
    """Draw the evidence that each frame is voiced, and the decision.

    Parameters
    ----------
    analysis : Analysis
    reference : Melody or None
        Its sung frames are marked too.

    Returns
    -------
    Figure
    """
    times = analysis.melody.times
    fig, ax = figure(height=2.6)
    ax.plot(times, analysis.log_odds.clip(-3.5, 4), color=GREY, label="evidence")
    ax.axhline(0, color="black", lw=0.8)
    ax.fill_between(times, -4.4, -3.9, analysis.melody.voiced, color=RED, lw=0, label="called voiced")
    if reference is not None:
        ax.fill_between(
            reference.times, -5.2, -4.7, reference.voiced, color=SKY, lw=0, label="sung in the reference"
        )
    ax.set(xlabel="Time (s)", ylabel="Evidence (natural log)", ylim=(-5.4, 4.2))
    return legend(fig)


def tracks(analysis: Analysis, melodies: Mapping[str, Melody], reference: Melody | None) -> Figure:
    """Draw several melodies against the reference, each in a row of its own.

    Parameters
    ----------
    analysis : Analysis
        Its times and pitches give the axes.
    melodies : dict of Melody
        Each under its title. Only voiced frames are drawn.
    reference : Melody or None

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(melodies), height=0.9 + 1.6 * len(melodies), sharex=True, squeeze=False)
    for ax, (title, melody) in zip(axes[:, 0], melodies.items(), strict=True):
        pitch_image(ax, np.zeros((1, 1)), analysis.spectrogram.times, analysis.fit.pitches, alpha=0)
        if reference is not None:
            ax.plot(reference.times, octaves(reference), color=SKY, lw=5, label="reference")
        voiced = melody.voiced
        ax.plot(melody.times[voiced], np.log2(melody.f0[voiced]), ".", color=RED, ms=2.5, label="melody")
        ax.set_title(plain(title))
        ax.label_outer()
    return legend(fig)


def accuracy_by_beta(
    song: Recording,
    method: str,
    settings: Mapping[str, Any],
    changes: Sequence[Mapping[str, Any]],
    betas: Sequence[float],
) -> pd.DataFrame:
    """Tabulate a song's raw pitch accuracy under several changes of a method's settings.

    Parameters
    ----------
    song : Recording
        With its reference melody.
    method : str
    settings : dict
        Keywords of `extract_melody` that all rows start from.
    changes : list of dict
        The keywords that each row changes.
    betas : list of float
        The smoothness β of each column.

    Returns
    -------
    DataFrame
        In percent.
    """
    if song.melody is None:
        raise InputError("This song has no reference melody to score against: give one as reference.")
    rows = {}
    for change in changes:
        variants = [MelodySettings.of(method, **{**settings, **change, "beta": beta}) for beta in betas]
        name = ", ".join(f"{key} = {value}" for key, value in change.items())
        unchanged = f"K = {variants[0].K}, R = {variants[0].R}, seed = {variants[0].seed}"
        rows[name or unchanged] = [
            melody_scores(one, song.melody)["RPA"] for one in track(song.mix, variants)
        ]
    columns = pd.Index([f"β = {beta:g}" for beta in betas], name="RPA (%)")
    return pd.DataFrame(list(rows.values()), list(rows), columns)


def source_and_filter(analysis: Analysis) -> Figure:
    """Draw the mean spectra of a fit's source, of its filter and of their product.

    Parameters
    ----------
    analysis : Analysis

    Returns
    -------
    Figure
    """
    model, frequencies = analysis.fit.factors, analysis.spectrogram.frequencies
    parts = {"source": model.source(), "filter": model.filter(), "their product": model.voice()}
    fig, ax = figure()
    for (name, power), line in zip(parts.items(), ("--", "-", ":"), strict=True):
        mean = power.mean(axis=1)
        ax.semilogx(frequencies[1:], decibels(mean / np.median(mean))[1:], line, label=name)
    ax.axvline(analysis.settings.fmin, color="0.6", lw=1, label="lowest pitch")
    ticks = [20, 50, 100, 200, 500, 1000, 2000, 4000]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set(xlabel="Frequency (Hz)", ylabel="Level against the median (dB)", xlim=(20, 4000), ylim=(-50, None))
    return legend(fig)


def curves(tables: Mapping[str, pd.DataFrame], unit: str) -> Figure:
    """Draw the columns of each table against its index, whose values are evenly spaced on the axis.

    Parameters
    ----------
    tables : dict of DataFrame
        Each under the label of its horizontal axis.
    unit : str
        The label of the vertical axis.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(tables), sharey=True, squeeze=False)
    for ax, (name, table) in zip(axes[0], tables.items(), strict=True):
        for column, marker in zip(table, "os^vD", strict=False):
            ax.plot(table[column].to_numpy(), marker=marker, label=column)
        ax.set_xticks(range(len(table)), map(str, table.index))
        ax.set_xlabel(name)
    axes[0, 0].set(ylabel=unit, ylim=(0, None))
    return legend(fig)


def free_and_smooth_filters(free: Analysis, smooth: Analysis) -> Figure:
    """Draw the smooth atoms, the first two filters of a fit without them, and those of a fit with them.

    Parameters
    ----------
    free, smooth : Analysis

    Returns
    -------
    Figure
    """
    frequencies, atoms = smooth.spectrogram.frequencies, smooth.fit.factors.W_Gamma
    if atoms is None:
        raise InputError("The second fit has no smooth atoms: make it with method='simm' or 'sgsmm'.")
    fig, (top, *axes) = figure(3, height=5, sharex=True, height_ratios=(1, 2, 2))
    top.plot(frequencies, atoms, color="0.7", lw=1)
    top.plot(frequencies, atoms[:, atoms.shape[1] // 3], color=GREEN, lw=2.5, label="one atom")
    top.set(title=f"The {atoms.shape[1]} atoms", ylabel="Weight")
    for ax, title, analysis in zip(axes, ("Free filters", "Smooth filters"), (free, smooth), strict=True):
        for k, shape in enumerate(analysis.fit.factors.W_Phi.T[:2], 1):
            ax.plot(frequencies, decibels(shape / np.quantile(shape, 0.9)), lw=1.2, label=f"filter {k}")
        ax.set(title=title, ylabel="Gain (dB)", ylim=(-45, 35))
    axes[-1].set_xlabel("Frequency (Hz)")
    return legend(fig)


def pitch_shares(shares: Mapping[str, tuple[Analysis, np.ndarray]]) -> Figure:
    """Draw how each frame is shared among the pitches, with each pitch a semitone thick.

    Parameters
    ----------
    shares : dict
        Under each title, an analysis and an array (U, N) on its pitches and frames, whose columns sum to 1.

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(shares), height=0.6 + 2 * len(shares), sharex=True, squeeze=False)
    for ax, (title, (analysis, values)) in zip(axes[:, 0], shares.items(), strict=True):
        times, pitches = analysis.spectrogram.times, analysis.fit.pitches
        thick = maximum_filter1d(values, analysis.settings.steps, axis=0)  # one row is thinner than a pixel
        drawn = pitch_image(ax, decibels(thick), times, pitches, vmin=-25, vmax=0)
        fig.colorbar(drawn, ax=ax, label="Share (dB)", pad=0.01)
        ax.set_title(title)
        ax.label_outer()
    return fig


def errors(estimate: Melody, reference: Melody, kinds: Mapping[str, np.ndarray]) -> Figure:
    """Draw a melody over its reference, with a row of marks for each kind of error.

    Parameters
    ----------
    estimate, reference : Melody
        On the same N frames.
    kinds : dict of arrays of bool, (N,)
        The frames of each of up to four kinds of error, under its name.

    Returns
    -------
    Figure
    """
    times = estimate.times
    fig, (top, bottom) = figure(2, height=4, sharex=True, height_ratios=(2.5, 1))
    top.semilogy(times, np.where(reference.voiced, reference.f0, np.nan), color=SKY, lw=5, label="reference")
    for voiced, colour, name in ((True, RED, "estimate"), (False, GREY, "its guess where it says rest")):
        shown = (estimate.voiced == voiced) & (estimate.f0 > 0)
        top.plot(times[shown], estimate.f0[shown], ".", color=colour, ms=2.5, label=name)
    top.minorticks_off()
    ticks = [100, 140, 200, 280, 400, 560, 800]
    top.set_yticks(ticks, map(str, ticks))
    top.set_ylabel("Pitch (Hz)")
    for row, (frames, colour) in enumerate(zip(kinds.values(), (PURPLE, ORANGE, BLUE, GREEN), strict=False)):
        bottom.fill_between(times, row - 0.35, row + 0.35, frames, color=colour, lw=0.5)
    bottom.set_yticks(range(len(kinds)), list(kinds))
    bottom.set(xlabel="Time (s)", ylim=(len(kinds) - 0.5, -0.5))
    return legend(fig)


def paired_scores(first: pd.Series, second: pd.Series, means: np.ndarray) -> Figure:
    """Draw two methods' scores clip by clip, and the bootstrap distribution of their mean difference.

    Parameters
    ----------
    first, second : Series
        The RPA of each clip in percent, named after the method.
    means : array
        The mean of `second - first` in each bootstrap sample.

    Returns
    -------
    Figure
    """
    fig, (left, right) = figure(1, 2, height=3.6, width_ratios=(2, 3))
    lowest = min(first.min(), second.min()) - 5
    left.plot([lowest, 101], [lowest, 101], color=GREY, lw=1, label="no difference")
    left.plot(first, second, "o", color=BLUE, ms=5, label="one clip")
    left.set(xlabel=f"RPA of {first.name} (%)", ylabel=f"RPA of {second.name} (%)")
    right.hist(means, 50, color=SKY)
    right.axvspan(
        *np.percentile(means, [2.5, 97.5]), color=ORANGE, alpha=0.2, lw=0, label="middle 95%", zorder=0
    )
    right.axvline(0, color=GREY, lw=1)
    right.set(xlabel="Mean difference in RPA (points)", ylabel="Bootstrap samples")
    return legend(fig)


def gains(panels: Mapping[str, Mapping[str, Gain]], measure: str) -> Figure:
    """Draw paired differences with their 95% intervals, one panel for each data set.

    Parameters
    ----------
    panels : dict
        Under each title, the `Gain` of each comparison. All panels hold the same comparisons.
    measure : str
        The name of the measure, for the axis.

    Returns
    -------
    Figure
    """
    names = list(next(iter(panels.values())))
    fig, axes = figure(1, len(panels), height=1.2 + 0.3 * len(names), sharex=True, sharey=True, squeeze=False)
    for ax, (title, found) in zip(axes[0], panels.items(), strict=True):
        ax.axvline(0, color="black", lw=0.8)
        for row, gain in enumerate(found[name] for name in names):
            clear = gain.low > 0 or gain.high < 0
            colour, meaning = (
                (BLUE, "the interval excludes 0") if clear else ("0.6", "the interval includes 0")
            )
            ax.plot([gain.low, gain.high], [row, row], color=colour)
            ax.plot(gain.mean, row, "o", color=colour, mfc=colour if clear else "white", ms=5, label=meaning)
        ax.set(title=plain(title), xlabel=f"Change in {measure} (points)")
    axes[0, 0].set_yticks(range(len(names)), map(plain, names))
    axes[0, 0].set_ylim(len(names) - 0.5, -0.5)
    return legend(fig)
