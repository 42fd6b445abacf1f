"""The figures of lessons 6, 6b, 6c and 7: masks, posteriors, uncertain features and singers."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sfmodel.notebook.plots.charts import ellipses
from sfmodel.notebook.plots.recordings import decibels, image, pitch_image
from sfmodel.notebook.style import BLUE, GREEN, GREY, RED, figure, legend, plain
from sfmodel.reference import GMM

DB_PER_NEPER = 20 / np.log(10)
"""The change in dB when the natural logarithm of a magnitude changes by 1."""


def activations(matrices: Mapping[str, np.ndarray], times: np.ndarray, pitches: np.ndarray) -> Figure:
    """Draw the source's activations in several fits, side by side.

    Parameters
    ----------
    matrices : dict of np.ndarray, shape=(U, N)
        `H_F0` under each title.
    times, pitches : np.ndarray, shapes=(N,) and (U,)
        In seconds and in Hz.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(matrices), sharey=True, squeeze=False)
    for ax, (title, H_F0) in zip(axes[0], matrices.items(), strict=True):
        level = decibels(H_F0) - decibels(np.quantile(H_F0.max(axis=0), 0.9))
        drawn = pitch_image(ax, level, times, pitches, vmin=-35, vmax=0)
        ax.set_title(title)
        ax.label_outer()
    fig.colorbar(drawn, ax=axes[0], label="Activation (dB)", pad=0.01)
    return fig


def masks(
    gains: Mapping[str, np.ndarray], times: np.ndarray, frequencies: np.ndarray, top: float = 4000
) -> Figure:
    """Draw masks side by side.

    Parameters
    ----------
    gains : dict of np.ndarray, shape=(F, N)
        Gains from 0 to 1, under each title.
    times, frequencies : np.ndarray, shapes=(N,) and (F,)
        In seconds and in Hz.
    top : float
        The highest frequency that is shown, in Hz.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(gains), sharey=True, squeeze=False)
    shown = frequencies <= top
    for ax, (title, G) in zip(axes[0], gains.items(), strict=True):
        drawn = image(ax, G[shown], times, frequencies[shown], vmin=0, vmax=1)
        ax.set(title=title, xlabel="Time (s)")
    axes[0, 0].set_ylabel("Frequency (Hz)")
    fig.colorbar(drawn, ax=axes[0], label="Gain", pad=0.01)
    return fig


def bin_posterior(values: np.ndarray, densities: Mapping[str, np.ndarray], X: complex) -> Figure:
    """Draw densities of the voice's value in one bin, over the complex plane.

    Parameters
    ----------
    values : np.ndarray, complex, shape=(rows, columns)
        A grid of values, whose real part grows along each row.
    densities : dict of np.ndarray, shape=(rows, columns)
        Each is drawn on its own scale.
    X : complex
        The mixture's value.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(densities), height=3.7, sharey=True)
    for ax, (title, density) in zip(axes, densities.items(), strict=True):
        image(ax, density, values[0].real, values[:, 0].imag, cmap="Blues", vmax=1.3 * density.max())
        ax.plot(0, 0, "+", color="black", ms=9, label="0")
        ax.plot(X.real, X.imag, "o", color=RED, label="the mixture's value, $X$")
        ax.set(title=title, xlabel="Real part of $V$", xlim=(-4, 7), ylim=(-4, 6), aspect="equal")
    axes[0].set_ylabel("Imaginary part of $V$")
    return legend(fig)


def calibration(variance: np.ndarray, squared_errors: Mapping[str, np.ndarray]) -> Figure:
    """Compare the posterior variance with the mean squared error, in groups of bins that are 5 dB wide.

    Parameters
    ----------
    variance : np.ndarray, shape=(F, N)
        The posterior variance. Its top 50 dB are shown.
    squared_errors : dict of np.ndarray, shape=(F, N)
        The actual errors, under each label.

    Returns
    -------
    Figure
    """
    shown = variance > 1e-5 * variance.max()
    columns = {name: values[shown] for name, values in {"predicted": variance, **squared_errors}.items()}
    relative = pd.DataFrame(columns) / variance.max()
    means = 10 * relative.groupby(
        np.ceil(decibels(columns["predicted"] / variance.max()) / 5).clip(max=-1)
    ).mean().apply(np.log10)
    fig, ax = figure(height=3.4, width=6.5)
    ax.plot(means.predicted, means.predicted, color=GREY, label="equal")
    for name, marker in zip(squared_errors, "os", strict=False):
        ax.plot(means.predicted, means[name], marker, label=name)
    ax.set(xlabel="Posterior variance (dB below the largest)", ylabel="Mean squared error (dB)")
    return legend(fig)


def channel_shares(a: np.ndarray, b: np.ndarray) -> Figure:
    """Draw where the voice and each component of the accompaniment lie between two channels.

    Parameters
    ----------
    a, b : np.ndarray, shapes=(2,) and (2, R)
        The channel gains, with the left channel first.

    Returns
    -------
    Figure
    """
    fig, ax = figure(height=2.6)
    ax.bar(0, a[0] / a.sum(), color=BLUE, label="voice")
    ax.bar(np.arange(1, b.shape[1] + 1), b[0] / b.sum(axis=0), color=GREEN, label="accompaniment")
    ax.axhline(0.5, color=GREY, ls="--", label="centre")
    ax.locator_params("x", integer=True)
    ax.set(xlabel="Component $r$, with the voice at 0", ylabel="Share in the left channel", ylim=(0, 1))
    return legend(fig)


def mfcc_steps(frequencies: np.ndarray, magnitude: np.ndarray, A: np.ndarray, T: np.ndarray) -> Figure:
    """Draw one frame at each step on the way to its MFCCs.

    Parameters
    ----------
    frequencies, magnitude : np.ndarray, shape=(F,)
        The bins in Hz, and the frame's magnitude spectrum.
    A, T : np.ndarray, shapes=(bands, F) and (L, bands)
        The mel filterbank, and the rows of the cosine transform that are kept.

    Returns
    -------
    Figure
    """
    fig, ((spectrum, bands), (filters, coefficients)) = figure(2, 2, height=4.8)
    spectrum.plot(frequencies, decibels(magnitude**2), lw=0.8)
    spectrum.set(title="1. The spectrum", xlabel="Frequency (Hz)", ylabel="Level (dB)")
    filters.plot(frequencies, A[::2].T, color=BLUE, lw=0.8)
    filters.plot(frequencies, A[1::2].T, color=GREY, lw=0.8)
    filters.set(title="2. The mel filters: the rows of $A$", xlabel="Frequency (Hz)", ylabel="Weight")
    logs, numbers = np.log(A @ magnitude), np.arange(1, len(A) + 1)
    bands.plot(numbers, logs, "o-", ms=3, lw=0.8, label="log level")
    bands.plot(numbers, T.T @ T @ logs + logs.mean(), color=RED, label=f"the shape that {len(T)} MFCCs keep")
    bands.set(title="3. The logarithm of each band", xlabel="Mel band $m$", ylabel="Natural log of the level")
    bands.legend(loc="lower right")
    coefficients.bar(np.arange(1, len(T) + 1), T @ logs, color=RED)
    coefficients.set(title="4. The MFCCs", xlabel="Coefficient", ylabel="Value")
    return fig


def band_uncertainty(levels: np.ndarray, variances: np.ndarray, times: np.ndarray) -> Figure:
    """Draw the mel bands' levels, and the standard deviation that the tangent gives to their logarithms.

    Parameters
    ----------
    levels, variances : np.ndarray, shape=(bands, N)
        Each band's summed magnitude, and the variance of that sum. A level of 0 is left blank.
    times : np.ndarray, shape=(N,)
        In seconds.

    Returns
    -------
    Figure
    """
    levels = np.where(levels > 0, levels, np.nan)
    panels = [
        ("Level of the separated voice", DB_PER_NEPER * np.log(levels / np.nanmax(levels)), -70, 0),
        ("Its standard deviation", DB_PER_NEPER * np.sqrt(variances) / levels, 0, 12),
    ]
    fig, axes = figure(1, 2, sharey=True)
    for ax, (title, values, low, high) in zip(axes, panels, strict=True):
        drawn = image(ax, values, times, np.arange(1, len(levels) + 1), vmin=low, vmax=high)
        fig.colorbar(drawn, ax=ax, label="dB", pad=0.01)
        ax.set(title=title, xlabel="Time (s)")
    axes[0].set_ylabel("Mel band $m$")
    return fig


def learnt_gaussians(y: np.ndarray, Sigma_y: np.ndarray, truth: GMM, models: Mapping[str, GMM]) -> Figure:
    """Draw noisy points in two dimensions, and the GMMs that were learnt from them beside the true one.

    Parameters
    ----------
    y, Sigma_y : np.ndarray, shapes=(N, 2) and (N, 2, 2)
        The points, and the covariances of their errors.
    truth : GMM
        The model of the clean points.
    models : dict of GMM
        One for each further panel.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, 1 + len(models), height=3.3, sharex=True, sharey=True)
    for ax, title in zip(axes, ["The noisy points", *models], strict=True):
        ax.plot(*y.T, ".", color="0.7", ms=2, zorder=0)
        ellipses(ax, truth.mu, truth.Sigma, "true Gaussians", color="black", ls="--")
        ax.set(title=title, xlabel="Feature 1", xlim=(-6, 6), ylim=(-5, 5))
    ellipses(axes[0], y[::140], Sigma_y[::140], "some points' uncertainty", color=BLUE)
    for ax, model in zip(axes[1:], models.values(), strict=True):
        ellipses(ax, model.mu, model.Sigma, "learnt Gaussians", color=RED, lw=2)
    axes[0].set_ylabel("Feature 2")
    return legend(fig)


def paired_gains(
    gains: Mapping[str, np.ndarray], intervals: Mapping[str, Sequence[float]], unit: str
) -> Figure:
    """Draw each song's paired difference, with the mean and its interval, in one panel for each experiment.

    Parameters
    ----------
    gains : dict of np.ndarray, shape=(songs,)
        The differences, under each title.
    intervals : dict of (low, high)
        The 95% interval of each mean.
    unit : str
        The label of the vertical axis.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(gains), height=3.2)
    for ax, (title, values) in zip(axes, gains.items(), strict=True):
        ax.axhline(0, color="black", lw=1)
        ax.axhspan(*intervals[title], color=RED, alpha=0.15, lw=0, label="its 95% interval")
        ax.axhline(values.mean(), color=RED, label="mean")
        ax.plot(np.arange(1, len(values) + 1), values, "o", color=BLUE, label="one song")
        ax.set(title=title, xlabel="Song", ylabel=unit)
    return legend(fig)


def responsibilities(gamma: np.ndarray, times: np.ndarray, shapes: np.ndarray) -> Figure:
    """Draw which Gaussian claims each frame, and the spectral shape of each Gaussian's mean.

    Parameters
    ----------
    gamma : np.ndarray, shape=(I, N)
        The responsibilities.
    times : np.ndarray, shape=(N,)
        Each frame's time, in seconds.
    shapes : np.ndarray, shape=(I, bands)
        The means, turned back into natural logs of mel levels.

    Returns
    -------
    Figure
    """
    fig, (frames, spectra) = figure(1, 2, width_ratios=(3, 2))
    for i, (row, shape) in enumerate(zip(gamma, shapes, strict=True)):
        frames.vlines(times, i + 1 - 0.45 * row, i + 1 + 0.45 * row, color=f"C{i}")
        spectra.plot(np.arange(1, len(shape) + 1), DB_PER_NEPER * shape, label=f"Gaussian {i + 1}")
    frames.set(title="Responsibility, as thickness", xlabel="Time (s)", ylabel="Gaussian $i$")
    frames.set_yticks(range(1, len(gamma) + 1))
    spectra.set(title="The means as spectral shapes", xlabel="Mel band $m$", ylabel="Relative level (dB)")
    return legend(fig)


def evidence(times: np.ndarray, differences: Mapping[str, np.ndarray], turns: pd.DataFrame) -> Figure:
    """Draw how strongly the frames of a duet favour the first singer over the second.

    Parameters
    ----------
    times : np.ndarray, shape=(N,)
        In seconds.
    differences : dict of np.ndarray, shape=(N,)
        The first singer's log-likelihood less the second's, and 0 in frames that do not count.
    turns : DataFrame
        The true `start`, `stop` and `singer` of each turn. The second singer's are shaded.

    Returns
    -------
    Figure
    """
    first, second = turns.singer.unique()
    fig, ax = figure(height=3.0)
    for turn in turns[turns.singer == second].itertuples():
        ax.axvspan(turn.start, turn.stop, color="0.9", label=f"the {plain(second)} sings")
    for name, difference in differences.items():
        ax.plot(times, np.cumsum(difference), label=name)
    ax.set(xlabel="Time (s)", ylabel=f"Summed log-likelihood (nats):\n{plain(first)} less {plain(second)}")
    return legend(fig)
