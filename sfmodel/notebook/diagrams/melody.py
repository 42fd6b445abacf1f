"""The diagrams of lessons 3, 3b, 4 and 5: pipelines, graphical models, masking and evaluation."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from sfmodel.notebook.diagrams.drawing import arrow, box, canvas, label, node, parameter, pipeline, plate
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE, RED, figure, legend


def pipeline_2008() -> Figure:
    """Draw the stages of the 2008 paper, and the voicing stage that we add.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.0)
    steps = ["STFT", "Fit the IMM\n(section 3.2)", "Salience\n(section 3.3)", "Viterbi path\n(section 3.3)"]
    notes = [
        "the power spectrogram\n$S$, of shape $F × N$",
        "filters, accompaniment\nand activations $H^{F_0}$",
        "a score $E_{un}$ for each\npitch in each frame",
        "one pitch $u_n$\nfor each frame",
        "sung or rest,\nfor each frame",
    ]
    boxes = pipeline(ax, 1.0, [*steps, "Voicing\n(our addition)"], notes)
    boxes[-1].set(facecolor=(GREEN, 0.12), edgecolor=GREEN, linestyle="--")
    label(ax, (0.9, 1.85), "the mixture")
    arrow(ax, (0.9, 1.73), boxes[0])
    label(ax, (8.1, 1.85), "the melody")
    arrow(ax, boxes[-1], (8.1, 1.73))
    return fig


def hidden_markov_model() -> Figure:
    """Draw a chain of hidden pitches, each with its observed spectrum.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.3)
    states = []
    for index, frame in enumerate(("n-2", "n-1", "n", "n+1")):
        x = 2.9 + 1.6 * index
        states.append(node(ax, (x, 1.8), f"$u_{{{frame}}}$", radius=0.33))
        arrow(ax, states[-1], node(ax, (x, 0.5), f"$X_{{{frame}}}$", observed=True, radius=0.33))
    for index, (before, after) in enumerate(pairwise(states)):
        arrow(ax, before, after, "$q(u_{n-1}, u_n)$" if index == 1 else "")
    arrow(ax, (2.1, 1.8), states[0])
    arrow(ax, states[-1], (8.5, 1.8))
    label(ax, (1.05, 1.8), "hidden states:\nthe pitches")
    label(ax, (1.05, 0.5), "observations:\nthe spectra")
    label(ax, (6.65, 1.15), "salience $E_{u_n n}$", size=9, colour=GREY)
    return fig


def masking() -> Figure:
    """Draw how a part of the model becomes a sound, by masking the mixture's STFT.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.4)
    size = (1.4, 0.7)
    mixture = box(ax, (0.8, 1.85), "The mixture", size=size, colour=GREY)
    stft = box(ax, (2.65, 1.85), "Its STFT $X$,\nwith phases", size=size)
    fit = box(ax, (2.65, 0.5), "Fit the model\nto $S = |X|^2$", size=size)
    mask = box(ax, (4.95, 0.5), "The mask $G$: one part's\nshare of the variance $D$", size=(2.2, 0.7))
    product = box(ax, (4.95, 1.85), "$G ⊙ X$", size=(1.0, 0.7))
    inverse = box(ax, (6.6, 1.85), "Inverse STFT", size=(1.3, 0.7))
    sound = box(ax, (8.25, 1.85), "That part,\nas a sound", size=(1.2, 0.7), colour=GREEN)
    for route in ((mixture, stft, product, inverse, sound), (stft, fit, mask, product)):
        for before, after in pairwise(route):
            arrow(ax, before, after)
    return fig


def median_filters() -> Figure:
    """Draw a tiny spectrogram with a held note and a drum hit, and its medians along time and along frequency.

    Returns
    -------
    Figure
    """
    from scipy.ndimage import median_filter

    magnitude = np.ones((7, 9), int)
    magnitude[2] += 7
    magnitude[:, 6] += 5
    panels = {
        "A held note and a drum hit": magnitude,
        "Median along time: harmonic": median_filter(magnitude, (1, 3)),
        "Median along frequency: percussive": median_filter(magnitude, (3, 1)),
    }
    fig, axes = figure(1, 3, height=2.9, sharey=True)
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.imshow(values, origin="lower", aspect="auto", vmin=1, vmax=30, cmap="gray_r")
        for (row, column), value in np.ndenumerate(values):
            ax.text(column, row, str(value), ha="center", va="center")
        ax.set(title=title, xlabel="Frame n", xticks=range(9))
    axes[0].set_ylabel("Frequency bin f")
    windows = [
        ("3 frames around bin 2, frame 2", (0.5, 1.5), (3, 1), BLUE, axes[1]),
        ("3 bins around the same place", (1.5, 0.5), (1, 3), RED, axes[2]),
    ]
    for name, corner, size, colour, result in windows:
        axes[0].add_patch(Rectangle(corner, *size, fill=False, ec=colour, lw=2, label=name))
        result.add_patch(Rectangle((1.5, 1.5), 1, 1, fill=False, ec=colour, lw=2))
    return legend(fig)


def graphical_models() -> Figure:
    """Draw the graphical models of the GSMM and of the IMM, side by side.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(4.3)
    label(ax, (2.25, 4.1), "GSMM: one of $K × U$ states is drawn in each frame")
    voice = _shared_variables(ax, 0)
    state = node(ax, (1.75, 3.3), "$Z_n$")
    arrow(ax, state, voice)
    arrow(ax, parameter(ax, (0.5, 3.3), r"$\pi$"), state)
    arrow(ax, parameter(ax, (2.55, 3.1), "$B_{kun}$"), voice)

    label(ax, (6.75, 4.1), "IMM: no state is drawn, and all may sound at once")
    voice = _shared_variables(ax, 4.5)
    arrow(ax, parameter(ax, (6.0, 3.1), r"$H^\Phi_n$"), voice)
    arrow(ax, parameter(ax, (6.8, 3.1), "$H^{F_0}_n$"), voice)
    return fig


def _shared_variables(ax: Axes, left: float) -> Patch:
    """Draw what both models have, from `left` inches, and return the voice's node."""
    plate(ax, (left + 1.1, 0.15), (2.55, 3.65), "$N$ frames")
    voice = node(ax, (left + 1.75, 2.0), "$V_n$")
    accompaniment = node(ax, (left + 3.1, 2.0), "$M_n$")
    mixture = node(ax, (left + 2.42, 0.85), "$X_n$", observed=True)
    arrow(ax, voice, mixture)
    arrow(ax, accompaniment, mixture)
    arrow(ax, parameter(ax, (left + 0.5, 2.35), r"$W^\Phi$"), voice)
    arrow(ax, parameter(ax, (left + 0.5, 1.6), "$W^{F_0}$"), voice)
    arrow(ax, parameter(ax, (left + 3.25, 3.1), "$H^M_n$"), accompaniment)
    arrow(ax, parameter(ax, (left + 4.05, 2.0), "$W^M$"), accompaniment)
    return voice


def pipeline_2009() -> Figure:
    """Draw the two systems of the 2009 paper, which share their first and last stages.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.9)
    spectrogram = box(ax, (0.75, 1.45), "Power\nspectrogram $S$", size=(1.35, 0.7), colour=GREY)
    tracker = box(ax, (8.2, 1.45), "Viterbi path,\nrounded moves", size=(1.4, 0.7), colour=GREY)
    rows = [
        (2.4, "SIMM: multiplicative updates\n(Algorithm 1)", "Activations\n$H^{F_0}$", BLUE),
        (0.5, "SGSMM: EM\n(Algorithm 2)", "Responsibilities\n$γ$", ORANGE),
    ]
    dictionaries = box(
        ax, (3.45, 1.45), r"Fixed combs $W^{F_0}$ and atoms $W^\Gamma$", size=(2.7, 0.45), colour=GREY
    )
    for y, algorithm, result, colour in rows:
        fit = box(ax, (3.45, y), algorithm, size=(2.4, 0.7), colour=colour)
        salience = box(ax, (6.1, y), result, size=(1.5, 0.7), colour=colour)
        arrow(ax, spectrogram, (2.25, y))
        arrow(ax, dictionaries, fit)
        arrow(ax, fit, salience)
        arrow(ax, (6.85, y), tracker)
    return fig


def evaluation() -> Figure:
    """Draw how two methods are scored on the same clips and compared.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.9)
    clip = box(ax, (0.65, 1.5), "Clip $c$ of\na data set", size=(1.1, 0.7), colour=GREY)
    truth = box(ax, (4.0, 1.5), "Its reference melody", size=(1.7, 0.45), colour=GREY)
    difference = box(ax, (6.0, 1.5), "Difference\n$Δ_c$", size=(1.1, 0.7), colour=GREEN)
    summary = box(ax, (8.05, 1.5), "Mean over clips,\nwith its interval", size=(1.6, 0.7), colour=GREEN)
    for y, name, colour in ((2.35, "First", BLUE), (0.65, "Second", ORANGE)):
        method = box(ax, (2.15, y), f"{name}\nmethod", size=(1.1, 0.6), colour=colour)
        score = box(ax, (4.0, y), "Score, such as RPA", size=(1.7, 0.6), colour=colour)
        arrow(ax, clip, method)
        arrow(ax, method, score)
        arrow(ax, truth, score)
        arrow(ax, (4.85, y), difference)
    arrow(ax, clip, truth)
    arrow(ax, difference, summary)
    plate(ax, (0.04, 0.1), (6.7, 2.72), "for each clip")
    return fig
