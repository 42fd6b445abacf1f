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
from sfmodel.notebook.style import ORANGE, RED, SKY, WIDTH, figure, legend, plain

_PALE = LinearSegmentedColormap.from_list("pale", ["white", "0.35"])  # so that lines stand out on it


def decibels(power: np.ndarray) -> np.ndarray:
    """10 log10, with a floor far below anything that is drawn."""
    return 10 * np.log10(np.maximum(power, 1e-30))


def image(ax: Axes, values: np.ndarray, x: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """Draw `values` (y, x) on evenly spaced axes, each cell centred on its coordinates."""
    dx, dy = (np.ptp(axis) / max(len(axis) - 1, 1) / 2 or 0.005 for axis in (x, y))
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    return ax.imshow(
        values, origin="lower", aspect="auto", extent=extent, interpolation_stage="data", **options
    )


def spectrograms(
    powers: Mapping[str, np.ndarray],
    times: np.ndarray,
    frequencies: np.ndarray,
    *,
    top: float = 4000,
    depth: float = 60,
    height: float = 2.8,
) -> Figure:
    """Powers (F, N) side by side on one scale, up to `top` Hz and `depth` dB under the loudest."""
    fig, axes = figure(1, len(powers), height=height, sharey=True, squeeze=False)
    shown = frequencies <= top
    levels = {title: decibels(power[shown]) for title, power in powers.items()}
    peak = max(np.quantile(level, 0.9995) for level in levels.values())
    for ax, (title, level) in zip(axes[0], levels.items(), strict=True):
        drawn = image(ax, level - peak, times, frequencies[shown], vmin=-depth, vmax=0)
        ax.set(title=plain(title), xlabel="Time (s)")
    axes[0, 0].set_ylabel("Frequency (Hz)")
    fig.colorbar(drawn, ax=axes[0], label="Power (dB)", pad=0.01)
    return fig


def sounds(audios: Mapping[str, Audio], **options: Any) -> Figure:
    """The spectrograms of sounds of one rate and length."""
    stft = STFT.lasting(0.064, next(iter(audios.values())).rate)
    powers = {title: np.abs(stft.forward(downmix(audio.samples))) ** 2 for title, audio in audios.items()}
    return spectrograms(powers, stft.times(next(iter(powers.values())).shape[1]), stft.frequencies, **options)


def pitch_image(ax: Axes, values: np.ndarray, times: np.ndarray, pitches: np.ndarray, **options: Any) -> Any:
    """Draw `values` (U, N) over a pitch axis that is even in octaves and labelled in Hz."""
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
    """The voiced (or the unvoiced) frames on the axis of `pitch_image`, with gaps at leaps and elsewhere."""
    height = np.log2(np.maximum(melody.f0, 1))
    joined = np.abs(np.diff(height, prepend=height[0])) < 0.2
    return np.where((melody.voiced == voiced) & joined, height, np.nan)


def draw_salience(ax: Axes, analysis: Analysis, reference: Melody | None) -> Any:
    """An analysis's salience, under the true melody if there is one."""
    depth = 9 if analysis.fit.log_posterior is None else 150
    times, pitches = analysis.spectrogram.times, analysis.fit.pitches
    score = np.where(analysis.spectrogram.silent, -depth, analysis.log_salience)
    drawn = pitch_image(ax, score, times, pitches, vmin=-depth, vmax=0, cmap=_PALE)
    if reference is not None:
        thickness = 2 * mpl.rcParams["lines.linewidth"]  # it shows on both sides of the melody, at any size
        ax.plot(reference.times, octaves(reference), color=SKY, lw=thickness, label="reference")
    return drawn


def draw_melody(ax: Axes, melody: Melody) -> list[Line2D]:
    """A melody's voiced frames, and its guesses in the others."""
    return [
        *ax.plot(melody.times, octaves(melody), color=RED, label="melody"),
        *ax.plot(melody.times, octaves(melody, False), color=ORANGE, lw=1, ls=":", label="path, unvoiced"),
    ]


def melodies(
    analyses: Mapping[str, Analysis],
    reference: Melody | None = None,
    *,
    show: str = "melody",
    width: float = WIDTH,
) -> Figure:
    """One row for each analysis: its salience, with the `"melody"`, the `"path"` or the `"maximum"`."""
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
        if show == "melody":
            draw_melody(ax, a.melody)
        else:
            grid_points = a.path if show == "path" else a.log_salience.argmax(axis=0)
            label = "Viterbi path" if show == "path" else "maximum of each frame"
            ax.plot(a.melody.times, np.log2(a.fit.pitches[grid_points]), ".", color=RED, ms=2.5, label=label)
        ax.set_title(plain(title))
        ax.label_outer()
    return legend(fig)


def factors(analysis: Analysis) -> Figure:
    """All six matrices: each dictionary at the left, and how it is used over time at the right."""
    m, times, frequencies = analysis.fit.factors, analysis.spectrogram.times, analysis.spectrogram.frequencies
    fig, ((combs, tune), (filters, weights), (spectra, amplitudes)) = figure(3, 2, height=7.4)
    pitch_image(combs, decibels(m.W_F0 / m.W_F0.max(axis=0)).T, frequencies, analysis.fit.pitches, vmin=-30)
    drawn = pitch_image(
        tune, decibels(m.H_F0 / m.H_F0.max(axis=0).clip(1e-30)), times, analysis.fit.pitches, vmin=-20
    )
    fig.colorbar(drawn, ax=tune, label="Level in its frame (dB)", pad=0.01)
    combs.set(title="Combs $W^{F_0}$, which are fixed", xlabel="Frequency (Hz)")
    tune.set_title("Their amplitudes $H^{F_0}$")
    for k, (shape, weight) in enumerate(zip(m.W_Phi.T, m.H_Phi, strict=True), 1):
        filters.plot(
            frequencies,
            decibels(shape / np.quantile(shape, 0.9)),
            lw=0.8,
            label=f"filter {k}" if k < 8 else None,
        )
        weights.plot(times, weight, lw=0.8)
    filters.set(title="Filters $W^Φ$", xlabel="Frequency (Hz)", ylabel="Gain (dB)", ylim=(-50, 45))
    weights.set(title="Their weights $H^Φ$", xlabel="Time (s)", ylabel="Share")
    if count := m.W_M.shape[1]:
        numbers, scale = np.arange(1, count + 1), {"vmin": -50, "vmax": 0}
        image(spectra, decibels(m.W_M / m.W_M.max(axis=0)).T, frequencies, numbers, **scale)
        drawn = image(amplitudes, decibels(m.H_M / m.H_M.max()), times, numbers, **scale)
        for ax in (spectra, amplitudes):
            ax.locator_params("y", integer=True)
        fig.colorbar(drawn, ax=amplitudes, label="Level (dB)", pad=0.01)
    spectra.set(title="Accompaniment spectra $W^M$", xlabel="Frequency (Hz)", ylabel="Component r")
    amplitudes.set(title="Their amplitudes $H^M$", xlabel="Time (s)", ylabel="Component r")
    return legend(fig, 7)
