"""Pictures of one recording: spectrograms, factors, saliences and melodies."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sfmodel.audio import Audio
from sfmodel.audio.channels import downmix
from sfmodel.audio.stft import STFT
from sfmodel.melody.contour import Melody
from sfmodel.melody.stages import Analysis
from sfmodel.notebook.style import BLUE, GREEN, ORANGE, RED, WIDTH, figure, legend, plain

_PALE = LinearSegmentedColormap.from_list("pale", ["white", "0.35"])  # so that lines stand out on it
TOP = 4000
"""The highest frequency of a spectrogram that is drawn, in Hz."""
DEPTH = 60
"""A spectrogram is white from this many dB under its peak."""
SALIENCE_DEPTHS = {"imm": 9, "gsmm": 150}
"""For each model, the log salience is white from this far under its maximum."""


def decibels(power: np.ndarray) -> np.ndarray:
    """Convert power to decibels.

    Parameters
    ----------
    power : array

    Returns
    -------
    array
        10 log10 of the power, and at least -300 dB.
    """
    return 10 * np.log10(np.maximum(power, 1e-30))


def image(ax: Axes, values: np.ndarray, x: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """Draw a matrix as an image, with each cell centred on its coordinates.

    Parameters
    ----------
    ax : Axes
    values : array, (rows, columns)
        The first row is drawn at the bottom.
    x, y : array, (columns,) and (rows,)
        Evenly spaced coordinates.
    **options
        For `Axes.imshow`, such as `vmin`.

    Returns
    -------
    AxesImage
        For a colour bar.
    """
    dx, dy = (np.ptp(axis) / max(len(axis) - 1, 1) / 2 or 0.005 for axis in (x, y))
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    return ax.imshow(
        values, origin="lower", aspect="auto", extent=extent, interpolation_stage="data", **options
    )


def power_spectrograms(audios: Mapping[str, Audio]) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The powers (F, N) of sounds of one rate and length, with their times (N,) and frequencies (F,)."""
    stft = STFT.lasting(0.064, next(iter(audios.values())).rate)
    powers = {title: np.abs(stft.forward(downmix(audio.samples))) ** 2 for title, audio in audios.items()}
    frames = next(iter(powers.values())).shape[1]
    return powers, stft.times(frames), stft.frequencies


def relative_levels(
    powers: Mapping[str, np.ndarray], frequencies: np.ndarray, top: float = TOP
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Powers up to `top` Hz, in dB relative to the peak of them all, and the frequencies that are left."""
    shown = frequencies <= top
    levels = {title: decibels(power[shown]) for title, power in powers.items()}
    peak = max(np.quantile(level, 0.9995) for level in levels.values())
    return {title: level - peak for title, level in levels.items()}, frequencies[shown]


def spectrograms(
    powers: Mapping[str, np.ndarray],
    times: np.ndarray,
    frequencies: np.ndarray,
    *,
    top: float = TOP,
    depth: float = DEPTH,
    height: float | None = None,
    width: float = WIDTH,
    reference: Melody | None = None,
) -> Figure:
    """Draw power spectrograms side by side, on one scale.

    Parameters
    ----------
    powers : dict of array, (F, N)
        Under their titles.
    times : array, (N,)
        Seconds.
    frequencies : array, (F,)
        Hz.
    top : float
        The highest frequency that is drawn, in Hz.
    depth : float
        The range of the scale, in dB under the loudest.
    height, width : float
        Inches. By default the height follows from the width.
    reference : Melody, optional
        A true melody, which is drawn over the first spectrogram as a thin line.

    Returns
    -------
    Figure
    """
    fig, axes = figure(
        1, len(powers), height=height or 1 + 0.2 * width, width=width, sharey=True, squeeze=False
    )
    levels, shown = relative_levels(powers, frequencies, top)
    for ax, (title, level) in zip(axes[0], levels.items(), strict=True):
        drawn = image(ax, level, times, shown, vmin=-depth, vmax=0)
        ax.set(title=plain(title), xlabel="Time (s)")
    axes[0, 0].set_ylabel("Frequency (Hz)")
    fig.colorbar(drawn, ax=axes[0], label="Power (dB)", pad=0.01)
    if reference is None:
        return fig
    axes[0, 0].set_autoscale_on(False)
    axes[0, 0].plot(reference.times, 2 ** octaves(reference), color=BLUE, lw=0.8, label="reference")
    return legend(fig)


def sounds(audios: Mapping[str, Audio], **options: Any) -> Figure:
    """Draw the spectrograms of sounds side by side, on one scale.

    Parameters
    ----------
    audios : dict of Audio
        Under their titles. They have one rate and one length.
    **options
        As for `spectrograms`.

    Returns
    -------
    Figure
    """
    return spectrograms(*power_spectrograms(audios), **options)


def pitch_image(ax: Axes, values: np.ndarray, times: np.ndarray, pitches: np.ndarray, **options: Any) -> Any:
    """Draw a matrix over a pitch axis that is labelled in Hz. The axis's own coordinate is log2 of the pitch.

    Parameters
    ----------
    ax : Axes
    values : array, (U, N)
    times : array, (N,)
        Seconds.
    pitches : array, (U,)
        Hz, evenly spaced in octaves.
    **options
        For `Axes.imshow`, such as `vmin`.

    Returns
    -------
    AxesImage
        For a colour bar.
    """
    drawn = image(ax, values, times, np.log2(pitches), **options)
    ticks = [
        hz
        for hz in (50, 70, 100, 140, 200, 280, 400, 560, 800, 1100, 1600)
        if pitches[0] <= hz <= pitches[-1]
    ]
    ax.set_yticks(np.log2(ticks), list(map(str, ticks)))
    ax.set(xlabel="Time (s)", ylabel="Pitch (Hz)")
    ax.set_autoscale_on(False)
    return drawn


def octaves(melody: Melody, voiced: bool = True) -> np.ndarray:
    """Convert a melody to the coordinate of `pitch_image`, to draw it as a line.

    Parameters
    ----------
    melody : Melody
    voiced : bool
        Whether to keep the voiced frames or the unvoiced ones.

    Returns
    -------
    array, (N,)
        log2 of the pitch in Hz. It is NaN in the other frames and at leaps, so that the line has a gap there.
    """
    height = np.log2(np.maximum(melody.f0, 1))
    joined = np.abs(np.diff(height, prepend=height[0])) < 0.2
    return np.where((melody.voiced == voiced) & joined, height, np.nan)


def draw_salience(ax: Axes, analysis: Analysis, reference: Melody | None) -> Any:
    """Draw an analysis's log salience in shades of grey.

    Parameters
    ----------
    ax : Axes
    analysis : Analysis
    reference : Melody or None
        The true melody. It is drawn as a thin line, above any line that is added later.

    Returns
    -------
    AxesImage
        For a colour bar.
    """
    depth = SALIENCE_DEPTHS[analysis.settings.model]
    times, pitches = analysis.spectrogram.times, analysis.fit.pitches
    score = np.where(analysis.spectrogram.silent, -depth, analysis.log_salience)
    drawn = pitch_image(ax, score, times, pitches, vmin=-depth, vmax=0, cmap=_PALE)
    if reference is not None:
        thickness = 0.5 * mpl.rcParams["lines.linewidth"]
        ax.plot(reference.times, octaves(reference), color=BLUE, lw=thickness, zorder=3, label="reference")
    return drawn


def draw_melody(ax: Axes, melody: Melody) -> list[Line2D]:
    """Draw a melody over a `pitch_image`.

    Parameters
    ----------
    ax : Axes
    melody : Melody

    Returns
    -------
    list of Line2D
        The line of the voiced frames, and the dotted line of the path in the others.
    """
    return [
        *ax.plot(
            melody.times, octaves(melody), color=RED, lw=1.4 * mpl.rcParams["lines.linewidth"], label="melody"
        ),
        *ax.plot(melody.times, octaves(melody, False), color=ORANGE, lw=1, ls=":", label="path, unvoiced"),
    ]


def melodies(
    analyses: Mapping[str, Analysis],
    reference: Melody | None = None,
    *,
    show: str = "melody",
    pinned: Melody | None = None,
    width: float = WIDTH,
) -> Figure:
    """Draw each analysis's salience and melody, one under another.

    Parameters
    ----------
    analyses : dict of Analysis
        Under their titles.
    reference : Melody, optional
        The true melody, which is drawn as a thin line.
    show : str
        What is drawn over the salience: the `"melody"`, the Viterbi `"path"`, or each frame's `"maximum"`.
    pinned : Melody, optional
        Another melody to compare with.
    width : float
        Inches.

    Returns
    -------
    Figure
    """
    rows = len(analyses)
    fig, axes = figure(
        rows,
        height=0.9 + (0.5 + 0.2 * width if rows == 1 else 1.8) * rows,
        width=width,
        squeeze=False,
        sharex=True,
    )
    for ax, (title, a) in zip(axes[:, 0], analyses.items(), strict=True):
        fig.colorbar(draw_salience(ax, a, reference), ax=ax, label="Log salience", pad=0.01)
        if pinned is not None:
            ax.plot(
                pinned.times,
                octaves(pinned),
                color=GREEN,
                lw=2.2 * mpl.rcParams["lines.linewidth"],
                label="pinned",
            )
        if show == "melody":
            draw_melody(ax, a.melody)
        else:
            grid_points = a.path if show == "path" else a.log_salience.argmax(axis=0)
            label = "Viterbi path" if show == "path" else "maximum of each frame"
            ax.plot(a.melody.times, np.log2(a.fit.pitches[grid_points]), ".", color=RED, ms=2.5, label=label)
        ax.set_title(plain(title))
        ax.label_outer()
    return legend(fig, 2 if pinned is not None and width < 5 else 5)


def factors(analysis: Analysis) -> Figure:
    """Draw all six matrices of a fit: each dictionary at the left, and its amplitudes over time at the right.

    Parameters
    ----------
    analysis : Analysis

    Returns
    -------
    Figure
    """
    m, times, frequencies = analysis.fit.factors, analysis.spectrogram.times, analysis.spectrogram.frequencies
    fig, ((combs, tune), (filters, weights), (spectra, amplitudes)) = figure(3, 2, height=7.4)
    pitch_image(combs, decibels(m.W_F0 / m.W_F0.max(axis=0)).T, frequencies, analysis.fit.pitches, vmin=-30)
    drawn = pitch_image(
        tune, decibels(m.H_F0 / m.H_F0.max(axis=0).clip(1e-30)), times, analysis.fit.pitches, vmin=-20
    )
    fig.colorbar(drawn, ax=tune, label="Level in its frame (dB)", pad=0.01)
    combs.set(title="Combs $W^{F_0}$, which are fixed", xlabel="Frequency (Hz)")
    tune.set_title("Their activations $H^{F_0}$")
    for k, (shape, weight) in enumerate(zip(m.W_Phi.T, m.H_Phi, strict=True), 1):
        filters.plot(
            frequencies,
            decibels(shape / np.quantile(shape, 0.9)),
            lw=0.8,
            label=f"filter {k}" if k < 8 else None,
        )
        weights.plot(times, weight, lw=0.8)
    filters.set(title="Filters $W^Φ$", xlabel="Frequency (Hz)", ylabel="Gain (dB)", ylim=(-50, 45))
    weights.set(title="Their activations $H^Φ$", xlabel="Time (s)", ylabel="Share")
    count = m.W_M.shape[1]
    if count:
        numbers, scale = np.arange(1, count + 1), {"vmin": -50, "vmax": 0}
        image(spectra, decibels(m.W_M / m.W_M.max(axis=0)).T, frequencies, numbers, **scale)
        drawn = image(amplitudes, decibels(m.H_M / m.H_M.max()), times, numbers, **scale)
        for ax in (spectra, amplitudes):
            ax.locator_params("y", integer=True)
        fig.colorbar(drawn, ax=amplitudes, label="Level (dB)", pad=0.01)
    spectra.set(title="Accompaniment spectra $W^M$", xlabel="Frequency (Hz)", ylabel="Component r")
    amplitudes.set(title="Their activations $H^M$", xlabel="Time (s)", ylabel="Component r")
    return legend(fig, 7)
