"""The figures of lesson 14: two voices."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.notebook.style import BLUE, ORANGE, figure, legend


def voice_lines(
    panels: Mapping[str, Sequence[Melody]],
    truth: Sequence[Melody],
    names: Sequence[str] = ("voice 1", "voice 2"),
) -> Figure:
    """Draw pairs of melodies side by side, each over the true pitches.

    Parameters
    ----------
    panels : dict
        A title for each pair of melodies.
    truth : list of Melody
        Drawn in grey. It may be empty.
    names : pair of str
        For the legend.

    Returns
    -------
    Figure
    """
    fig, axes = figure(1, len(panels), height=3.2, sharey=True, squeeze=False)
    for ax, (title, melodies) in zip(axes[0], panels.items(), strict=True):
        for melody in truth:
            pitch = np.where(melody.voiced, hz_to_midi(melody.f0.clip(1)), np.nan)
            ax.plot(melody.times, pitch, color="0.82", lw=6, label="true pitches")
        for melody, name, colour, marker in zip(melodies, names, (BLUE, ORANGE), "ox", strict=True):
            pitch = hz_to_midi(melody.f0[melody.voiced])
            ax.plot(melody.times[melody.voiced], pitch, marker, ms=2, color=colour, label=name)
        ax.set(title=title, xlabel="Time (s)")
    axes[0, 0].set_ylabel("Pitch (MIDI number)")
    return legend(fig)


def harmonic_combs(lower: float, semitones: Mapping[str, int], width: float) -> Figure:
    """Draw the harmonics of two voices up to 2 kHz, for several intervals, and mark those that they share.

    Parameters
    ----------
    lower : float
        The lower voice's pitch in Hz.
    semitones : dict
        A name for each interval, and its size.
    width : float
        Harmonics that are nearer than this, in Hz, are shared.

    Returns
    -------
    Figure
    """
    fig, axes = figure(len(semitones), height=0.9 + 0.75 * len(semitones), sharex=True, squeeze=False)
    low = lower * np.arange(1, 2000 // lower + 1)
    for ax, (name, size) in zip(axes[:, 0], semitones.items(), strict=True):
        high = low * 2 ** (size / 12)
        high = high[high < 2000]
        shared = high[np.abs(high[:, None] - low).min(axis=1) < width]
        ax.vlines(high, 0, 1, color=BLUE, lw=2, label="upper voice")
        ax.vlines(low, -1, 0, color=ORANGE, lw=2, label="lower voice")
        ax.plot(shared, 0 * shared, "ko", label="shared")
        ax.set(yticks=[], xlim=(0, 2000))
        ax.set_ylabel(name, rotation=0, ha="right", va="center")
    axes[-1, 0].set_xlabel("Frequency (Hz)")
    return legend(fig)
