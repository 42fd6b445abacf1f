"""The figures of lessons 1, 1b, 2 and 11. Times are in seconds, and frequencies and pitches in Hz."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sfmodel.melody.contour import Melody
from sfmodel.model.factors import Factors
from sfmodel.notebook.plots.recordings import decibels, image, octaves, pitch_image
from sfmodel.notebook.style import BLUE, GREEN, GREY, RED, SKY, figure, legend, plain


def glottal_source(flow: np.ndarray, pulse: np.ndarray, harmonics: np.ndarray, power: np.ndarray) -> Figure:
    """Draw three periods of the glottal source, beside its harmonics.

    Parameters
    ----------
    flow, pulse : array, (samples,)
        One period of the air flow, and of its derivative.
    harmonics, power : array, (harmonic,)
        The frequency and the power of each harmonic.

    Returns
    -------
    Figure
    """
    fig, (left, right) = figure(1, 2)
    milliseconds = np.linspace(0, 3000 / harmonics[0], 3 * len(flow))
    left.plot(milliseconds, np.tile(flow / flow.max(), 3), color=GREY, label="air flow")
    left.plot(milliseconds, np.tile(pulse, 3), color=BLUE, label="its derivative, the source")
    left.set(title="Three periods", xlabel="Time (ms)", ylabel="Amplitude (peak = 1)")
    right.vlines(harmonics, -40, decibels(power), color=BLUE)
    right.set(
        title="The harmonics of the source", xlabel="Frequency (Hz)", ylabel="Power (dB)", ylim=(-40, 2)
    )
    return legend(fig)


def source_times_filter(
    harmonics: np.ndarray, source: np.ndarray, axis: np.ndarray, envelope: np.ndarray, voice: np.ndarray
) -> Figure:
    """Draw the spectrum of a vowel as a source times a filter.

    Parameters
    ----------
    harmonics, source, voice : array, (harmonic,)
        The harmonics' frequencies, and their powers before and after the filter.
    axis, envelope : array, (points,)
        Frequencies, and the filter's power gain at each.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, 3, sharey=True, sharex=True, height=2.6)
    axes[0].vlines(harmonics, -50, decibels(source), color=BLUE)
    axes[1].plot(axis, decibels(envelope), color=RED)
    axes[2].vlines(harmonics, -50, decibels(voice), color=GREEN)
    for ax, title in zip(axes, ("Source", "× filter", "= voice"), strict=True):
        ax.set(title=title, xlabel="Frequency (Hz)", ylim=(-50, 35))
    axes[0].set_ylabel("Power or gain (dB)")
    return fig


def source_dictionary(W_F0: np.ndarray, frequencies: np.ndarray, pitches: np.ndarray) -> Figure:
    """Draw the dictionary of combs below 3 kHz, beside two of its columns.

    Parameters
    ----------
    W_F0 : array, (F, U)
    frequencies : array, (F,)
    pitches : array, (U,)

    Returns
    -------
    Figure
    """
    fig, (left, *others) = figure(1, 3, height=3.6, width_ratios=[4, 1, 1], sharey=True)
    levels = decibels(W_F0 / W_F0.max(axis=0))
    drawn = image(left, levels, np.arange(len(pitches)), frequencies, vmin=-40)
    left.set(title="The dictionary $W^{F_0}$", xlabel="Column u", ylabel="Frequency (Hz)", ylim=(0, 3000))
    fig.colorbar(drawn, ax=left, label="Power (dB)", pad=0.01)
    for ax, u, colour in zip(others, (len(pitches) // 3, 2 * len(pitches) // 3), (BLUE, RED), strict=True):
        left.plot(u, 0, "^", color=colour, ms=9, clip_on=False)
        ax.plot(levels[:, u], frequencies, color=colour, lw=1)
        ax.set(title=f"u = {u}: {pitches[u]:.0f} Hz", xlabel="Power (dB)", xlim=(-40, 2))
    return fig


def error_measures() -> Figure:
    """Draw the squared error and the Itakura-Saito divergence, for a loud and for a quiet bin."""
    error = np.linspace(-10, 10, 200)
    fig, (left, right) = figure(1, 2)
    for S, name, line in ((1.0, "loud bin, S = 1", "-"), (0.01, "quiet bin, S = 0.01", "--")):
        D = S * 10 ** (error / 10)
        left.plot(error, (S - D) ** 2, line, lw=2.5, label=name)
        right.plot(error, S / D - np.log(S / D) - 1, line, lw=2.5)
    for ax, title in ((left, "Squared error"), (right, "Itakura-Saito divergence")):
        ax.set(title=title, xlabel="Model over data, D / S (dB)", ylabel="Cost", ylim=(-0.3, 7))
    return legend(fig)


def cost_curves(curves: Mapping[str, Sequence[float]], xlabel: str, ylabel: str) -> Figure:
    """Draw the course of several costs on a logarithmic axis.

    Parameters
    ----------
    curves : dict
        For each name, the cost at the start and after each step.
    xlabel, ylabel : str

    Returns
    -------
    Figure
    """
    fig, ax = figure(height=2.8)
    for name, costs in curves.items():
        ax.semilogy(costs, ".-", label=plain(name))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return legend(fig)


def components(W: np.ndarray, H: np.ndarray, frequencies: np.ndarray, times: np.ndarray) -> Figure:
    """Draw each NMF component in a row: its spectrum, and its activations.

    Parameters
    ----------
    W, H : arrays, (F, R) and (R, N)
    frequencies, times : arrays, (F,) and (N,)

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(H), 2, height=0.9 + 0.8 * len(H), sharex="col", sharey="col", squeeze=False)
    for r, (left, right) in enumerate(axes):
        left.plot(frequencies, decibels(W[:, r] / W[:, r].max()), lw=1)
        left.set(ylim=(-60, 3), xlim=(0, 4000), yticks=[-40, 0])
        left.set_ylabel(f"r = {r + 1}", rotation=0, ha="right", va="center")
        right.fill_between(times, np.sqrt(H[r] / H[r].max()), color=RED, lw=0)
    axes[0, 0].set_title("Spectrum: a column of W (dB)")
    axes[0, 1].set_title("Activations: the square root of a row of H (peak = 1)")
    axes[-1, 0].set_xlabel("Frequency (Hz)")
    axes[-1, 1].set_xlabel("Time (s)")
    return fig


def chirp_fits(
    paper: Sequence[Factors], full: Sequence[Factors], times: np.ndarray, pitches: np.ndarray
) -> Figure:
    """Draw the costs under both schedules, beside the activations of the first fit on the paper's.

    Parameters
    ----------
    paper, full : sequences of Factors
        Fits that update one matrix in an iteration, and fits that update all five.
    times, pitches : arrays, (N,) and (U,)

    Returns
    -------
    Figure
    """
    fig, (left, right) = figure(1, 2, height=3.5)
    for fits, name, colour in ((paper, "the paper's schedule", RED), (full, "full iterations", BLUE)):
        for fit in fits:
            left.semilogy(fit.cost, color=colour, lw=0.8, label=name)
    left.set(title=f"The cost from {len(paper)} starts", xlabel="Iteration", ylabel="Mean divergence")
    drawn = _activations(right, paper[0].H_F0, times, pitches)
    right.set_title("$H^{F_0}$ found on the paper's schedule")
    fig.colorbar(drawn, label="Level in its frame (dB)", pad=0.01)
    return legend(fig)


def two_starts(
    fits: Sequence[Factors],
    times: np.ndarray,
    pitches: np.ndarray,
    frequencies: np.ndarray,
    melody: Melody | None,
) -> Figure:
    """Draw the strongest pitch of each frame and the most used filter, for two fits of one recording.

    Parameters
    ----------
    fits : two Factors
    times, pitches, frequencies : arrays, (N,), (U,) and (F,)
    melody : Melody or None
        The reference.

    Returns
    -------
    Figure
    """
    fig, (top, bottom) = figure(2, height=5)
    pitch_image(top, np.zeros((len(pitches), len(times))), times, pitches, vmin=0, vmax=1)
    _reference(top, melody)
    first, second = (decibels(fit.W_Phi) - np.median(decibels(fit.W_Phi), axis=0) for fit in fits)
    most_used = first[:, np.argmax(fits[0].H_Phi @ fits[0].voice().sum(axis=0))]
    nearest = second[:, np.abs(second - most_used[:, None]).mean(axis=0).argmin()]
    styles = (("first start", RED, "x"), ("second start", "black", "."))
    for fit, levels, (name, colour, marker) in zip(fits, (most_used, nearest), styles, strict=True):
        top.plot(times, np.log2(pitches[fit.H_F0.argmax(axis=0)]), marker, color=colour, ms=3.5)
        bottom.plot(frequencies, levels, color=colour, lw=1, label=name)
    top.set_title("The strongest activation of each frame")
    bottom.set_title(
        "The most used filter of the first fit, and the filter of the second that is nearest to it"
    )
    bottom.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)")
    return legend(fig)


def melody_rows(melodies: Mapping[str, Melody], reference: Melody | None) -> Figure:
    """Draw the voiced frames of several melodies, each in a row of its own.

    Parameters
    ----------
    melodies : dict
        A title for each melody.
    reference : Melody or None

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(melodies), height=0.8 + 1.6 * len(melodies), sharex=True, squeeze=False)
    sung = np.concatenate([one.f0[one.voiced] for one in (*melodies.values(), reference) if one is not None])
    limits = np.array([sung.min(initial=150) / 1.1, sung.max(initial=300) * 1.1])
    for ax, (title, melody) in zip(axes[:, 0], melodies.items(), strict=True):
        pitch_image(ax, np.zeros((2, len(melody.times))), melody.times, limits, vmin=0, vmax=1)
        _reference(ax, reference)
        ax.plot(melody.times, octaves(melody), color=RED, lw=2, label="melody found")
        ax.set(title=plain(title), ylim=np.log2(limits))
        ax.label_outer()
    return legend(fig)


def input_features(spectra: np.ndarray, times: np.ndarray, frequencies: np.ndarray, melody: Melody) -> Figure:
    """Draw the melody network's four spectral features, over at most 1.6 s of the longest sung phrase.

    Parameters
    ----------
    spectra : array, (frame, frequency, 4)
    times, frequencies : arrays, (frame,) and (frequency,)
    melody : Melody
        It chooses the phrase, and the harmonics that are marked.

    Returns
    -------
    Figure
    """
    melody = melody.at(times)
    runs = np.flatnonzero(np.diff(melody.voiced, prepend=False, append=False)).reshape(-1, 2)
    first, stop = runs[np.diff(runs).argmax()] if len(runs) else (0, len(times))
    frames = np.flatnonzero((times >= times[first]) & (times <= min(times[stop - 1], times[first] + 1.6)))
    f0 = np.median(melody.f0[frames[:5]]), np.median(melody.f0[frames[-5:]])
    shown = (frequencies > 0.75 * min(f0)) & (frequencies < 6.5 * max(f0))
    titles = ("1. Mixture", "2. Percussive part", "3. Side share", "4. Accompaniment share")
    fig, axes = figure(2, 2, height=6.4, sharex=True, sharey=True)
    for index, (ax, title) in enumerate(zip(axes.flat, titles, strict=True)):
        values = spectra[frames][:, shown, index].T
        low, high = np.quantile(values, [0.4, 0.995] if index < 2 else [0, 0.9])
        drawn = pitch_image(
            ax, values, times[frames], frequencies[shown], vmin=low, vmax=max(high, low + 0.1)
        )
        for time, pitch, marker in zip(ax.get_xlim(), f0, "><", strict=True):
            heights = np.log2(pitch * np.arange(1, 7))
            ax.plot([time] * 6, heights, marker, color=BLUE, ms=8, clip_on=False, zorder=3)
        fig.colorbar(drawn, ax=ax, label="Feature value", pad=0.03)
        ax.set(title=title, ylabel="Frequency (Hz)")
        ax.label_outer()
    axes[0, 0].plot([], [], ">", color=BLUE, label="the singer's harmonics 1 to 6")
    return legend(fig)


def pitch_probabilities(
    panels: Mapping[str, np.ndarray], times: np.ndarray, pitches: np.ndarray, reference: Melody | None
) -> Figure:
    """Draw the most probable pitch of each frame over the probabilities of all pitches.

    Parameters
    ----------
    panels : dict
        A title for each array of probabilities, (U, N).
    times, pitches : arrays, (N,) and (U,)
    reference : Melody or None

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(panels), height=0.8 + 2.2 * len(panels), sharex=True, squeeze=False)
    for ax, (title, p) in zip(axes[:, 0], panels.items(), strict=True):
        fig.colorbar(pitch_image(ax, p, times, pitches, vmin=0, vmax=0.3), label="Probability", pad=0.01)
        _reference(ax, reference)
        ax.plot(times, np.log2(pitches[p.argmax(axis=0)]), ".", color=RED, ms=3, label="most probable pitch")
        ax.set_title(plain(title))
        ax.label_outer()
    return legend(fig)


def network_outputs(pitch: np.ndarray, singing: np.ndarray, pitches: np.ndarray, melody: Melody) -> Figure:
    """Draw the melody network's two outputs, and the confidence that follows from them.

    Parameters
    ----------
    pitch, singing : arrays, (U, N) and (N,)
        The probability of each pitch, and of singing.
    pitches : array, (U,)
    melody : Melody
        On the same N frames.

    Returns
    -------
    Figure
    """
    fig, (top, bottom) = figure(2, height=4.4, sharex=True, height_ratios=[2, 1])
    fig.colorbar(
        pitch_image(top, pitch, melody.times, pitches, vmin=0, vmax=0.3), label="Probability", pad=0.01
    )
    top.set(title="The probability of each pitch, if the frame is sung", xlabel="")
    bottom.plot(melody.times, singing, color="0.6", label="probability of singing")
    bottom.plot(melody.times, melody.confidence, color=BLUE, label="confidence")
    bottom.set(xlabel="Time (s)", ylabel="Probability", ylim=(0, 1.02))
    return legend(fig)


def learnt_weights(losses: np.ndarray, multiples: Sequence[float], weights: np.ndarray) -> Figure:
    """Draw the course of the tiny network's training, beside its final weights.

    Parameters
    ----------
    losses : array, (step, 2)
        On the training set and on the validation set.
    multiples, weights : (multiple,)
        The multiples of the pitch that the network reads, and its weight for each.

    Returns
    -------
    Figure
    """
    fig, (left, right) = figure(1, 2, width_ratios=[2, 3], height=3.2)
    left.plot(losses[:, 0], color="black", label="training set")
    left.plot(losses[:, 1], "--", color=GREY, label="validation set")
    left.set(title="The loss", xlabel="Step", ylabel="Cross-entropy")
    whole = np.array(multiples) % 1 == 0
    for chosen, name, colour in ((whole, "harmonics", BLUE), (~whole, "between harmonics", RED)):
        right.bar(np.flatnonzero(chosen), weights[chosen], color=colour, label=name)
    right.axhline(0, color="black", lw=0.8)
    right.set_xticks(range(len(multiples)), [f"{multiple:g}" for multiple in multiples])
    right.set(title="The learnt weights", xlabel="Multiple of the pitch, h", ylabel="Weight")
    return legend(fig)


def _activations(ax: Axes, H_F0: np.ndarray, times: np.ndarray, pitches: np.ndarray) -> Any:
    return pitch_image(ax, decibels(H_F0 / H_F0.max(axis=0)), times, pitches, vmin=-25)


def _reference(ax: Axes, melody: Melody | None) -> None:
    if melody is not None:
        ax.plot(melody.times, octaves(melody), color=SKY, lw=7, alpha=0.7, label="reference")
