"""The diagrams of lessons 1, 1b, 2 and 11: the voice, the STFT, the model's matrices and the melody network."""

from itertools import pairwise

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Patch
from scipy.interpolate import PchipInterpolator

from sfmodel.notebook.diagrams.drawing import Point, arrow, box, canvas, label, matrix, node, parameter, plate
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE, RED, figure

_NECK_AND_HEAD = (
    *((0.35, 1.05), (1.0, 1.3), (1.15, 1.9), (0.95, 2.5), (0.65, 3.1), (0.8, 3.75), (1.5, 4.1), (2.3, 3.95)),
    *((2.68, 3.5), (2.68, 3.3), (2.95, 2.92), (2.72, 2.82), (2.8, 2.66), (2.78, 2.42), (2.68, 2.3)),
    *((2.68, 2.05), (2.4, 1.95), (2.05, 1.85), (2.05, 1.3), (2.85, 1.05)),
)
_VOCAL_TRACT = (
    *((1.52, 1.62), (1.44, 2.0), (1.42, 2.5), (1.62, 2.8), (2.1, 2.88), (2.55, 2.72), (2.8, 2.64)),
    *((2.79, 2.46), (2.5, 2.42), (2.15, 2.58), (1.85, 2.5), (1.74, 2.15), (1.78, 1.62)),
)


def voice_production() -> Figure:
    """A singer in profile, with the glottis and the vocal tract, beside the source and the filter that model them."""
    fig, ax = canvas(4.3)
    ax.fill(*_curve(_NECK_AND_HEAD), fc="0.95", ec="none")
    ax.plot(*_curve(_NECK_AND_HEAD), color=GREY, lw=1.2)
    ax.plot(2.42, 3.35, "o", color=GREY, ms=4)
    ax.fill(*_curve(_VOCAL_TRACT), fc=to_rgba(RED, 0.3), ec=RED)
    ax.fill([1.52, 1.52, 1.78, 1.78], [1.62, 0.7, 0.7, 1.62], fc="white", ec=GREY)
    for x, angle in ((1.22, -15), (2.08, 15)):
        ax.add_patch(Ellipse((x, 0.55), 0.75, 0.9, angle=angle, fc="white", ec=GREY))
        label(ax, (x, 0.5), "lung", colour=GREY)
    for wall, tip in ((1.52, 1.63), (1.78, 1.67)):
        ax.fill([wall, tip, wall], [1.48, 1.62, 1.72], color=BLUE)
    arrow(ax, (1.65, 0.8), (1.65, 1.4))
    label(ax, (1.3, 1.17), "air", colour=GREY)
    label(ax, (2.18, 2.3), "tongue", size=9, colour=GREY)
    angles = np.linspace(-0.6, 0.6, 20)
    for radius in (0.15, 0.27, 0.39):
        ax.plot(2.8 + radius * np.cos(angles), 2.55 + radius * np.sin(angles), color=GREEN, lw=1.2)
    for text, place, target, colour in (
        ("vocal folds, with the\nglottis between them", (3.3, 1.6), (1.82, 1.6), BLUE),
        ("vocal tract", (3.5, 3.45), (2.1, 2.75), RED),
    ):
        line = {"arrowstyle": "-", "color": colour}
        ax.annotate(text, target, place, color=colour, ha="center", va="center", arrowprops=line)

    steps = (
        ("Source: pulses of air\nset the pitch", BLUE),
        ("Filter: resonances\nset the vowel", RED),
        ("The voice", GREEN),
    )
    boxes = [
        box(ax, (5.45, 0.75 + 1.4 * row), text, size=(1.9, 0.7), colour=colour)
        for row, (text, colour) in enumerate(steps)
    ]
    arrow(ax, boxes[0], boxes[1])
    arrow(ax, boxes[1], boxes[2])
    axis, harmonics = np.linspace(0, 1, 200), np.arange(1, 16) / 16
    source = 0.7 - 0.4 * harmonics
    envelope = 0.25 + sum(0.45 / (1 + ((axis - formant) / 0.07) ** 2) for formant in (0.19, 0.5, 0.81))
    ax.vlines(6.75 + 2 * harmonics, 0.4, 0.4 + source, color=BLUE)
    ax.plot(6.75 + 2 * axis, 1.8 + envelope, color=RED)
    ax.vlines(
        6.75 + 2 * harmonics, 3.2, 3.2 + 1.7 * source * np.interp(harmonics, axis, envelope), color=GREEN
    )
    for bottom in (0.4, 1.8, 3.2):
        ax.plot([6.75, 6.75, 8.8], [bottom + 0.8, bottom, bottom], color=GREY, lw=0.8)
        label(ax, (7.8, bottom - 0.13), "frequency", size=9, colour=GREY)
        ax.text(6.65, bottom + 0.4, "level", rotation=90, ha="center", va="center", fontsize=9, color=GREY)
    return fig


def short_time_transform() -> Figure:
    """A signal under overlapping windows, one windowed frame, and the column of the spectrogram that it gives."""
    fig, ax = canvas(2.7)
    time = np.linspace(0, 1, 1200)
    signal = np.sin(2 * np.pi * (14 * time + 14 * time**2))
    ax.plot(0.3 + 3.4 * time, 1.3 + 0.35 * signal, color=GREY, lw=0.8)
    phase = np.linspace(0, 1, 100)
    for index in range(7):
        colour, width = (BLUE, 2) if index == 3 else ("0.75", 1)
        ax.plot(
            0.3 + 3.4 * (index + 4 * phase) / 10, 1.3 + 0.8 * np.sin(np.pi * phase) ** 2, c=colour, lw=width
        )
    for left, right, height, text in (
        (1.32, 2.68, 0.75, "window, $N_\\mathrm{win}$ samples"),
        (2.0, 2.34, 2.2, ""),
    ):
        ax.annotate(
            "", (left, height), (right, height), arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
        )
        label(ax, ((left + right) / 2, height - 0.17), text)
    label(ax, (2.17, 2.38), "hop, $N_\\mathrm{hop}$ samples")
    label(ax, (2.0, 0.2), "The signal", size=11)

    inside = np.abs(time - 0.5) < 0.2
    frame = signal[inside] * np.hanning(inside.sum())
    ax.plot(4.3 + 3.4 * (time[inside] - 0.3), 1.3 + 0.35 * frame, color=BLUE, lw=1)
    label(ax, (5.0, 0.2), "Frame $n$, windowed", size=11)
    arrow(ax, (3.8, 1.3), (4.25, 1.3))
    arrow(ax, (5.75, 1.3), (6.7, 1.3))
    label(ax, (6.2, 1.65), "Fourier\ntransform", size=9, colour=GREY)
    power = np.exp(-((np.arange(14)[:, None] - np.linspace(3, 9, 7)) ** 2) / 1.5)
    matrix(ax, (7.9, 1.45), (1.75, 1.55), "$S = |X|^2$", ("F", "N"), values=power, colour=GREY)
    ax.fill([7.775, 7.775, 8.025, 8.025], [0.675, 2.225, 2.225, 0.675], fc="none", ec=BLUE, lw=2)
    label(ax, (7.9, 0.2), "Column $n$ of $S$", size=11)
    return fig


def model_matrices() -> Figure:
    """The six matrices of the IMM with their shapes, and the three products that make up the variance D."""
    fig, ax = canvas(5.1)
    rows = (
        ("Filter", r"\Phi", "K", 0.3, RED, 4.15),
        ("Source", "F_0", "U", 0.8, BLUE, 2.45),
        ("Accompaniment", "M", "R", 0.5, GREEN, 0.75),
    )
    products = []
    for title, name, count, size, colour, y in rows:
        label(ax, (0.68, y), title, colour=colour)
        fixed = " (fixed)" if count == "U" else ""
        matrix(ax, (1.9, y), (size, 0.95), f"$W^{{{name}}}${fixed}", ("F", count), colour=colour)
        label(ax, (2.5, y), "×", size=14)
        matrix(ax, (3.5, y), (1.3, size), f"$H^{{{name}}}$", (count, "N"), colour=colour)
        label(ax, (4.35, y), "=", size=14)
        products.append(matrix(ax, (5.35, y), (1.3, 0.95), f"$S^{{{name}}}$", ("F", "N"), colour=colour))
    times, plus = node(ax, (6.75, 3.3), r"$\odot$", radius=0.2), node(ax, (6.75, 1.6), "+", radius=0.2)
    for product, operation in zip(products, (times, times, plus), strict=True):
        arrow(ax, product, operation)
    arrow(ax, times, plus)
    label(ax, (7.25, 2.5), "voice $S^V$")
    matrix(ax, (8.2, 1.6), (1.3, 0.95), "$D$", ("F", "N"), colour=GREY)
    arrow(ax, plus, (7.35, 1.6))
    key = "F frequency bins\nN frames\nK filters\nU pitches\nR spectra"
    ax.text(7.6, 4.6, key, va="top", color=GREY, linespacing=1.5)
    return fig


def nmf_matrices() -> Figure:
    """A spectrogram of two notes and a drum, as the product of three spectra and their activations."""
    fig, ax = canvas(2.7)
    W, H = np.zeros((30, 3)), np.zeros((3, 48))
    W[4::5, 0], W[6::7, 1], W[:, 2] = 1, 1, np.linspace(0.8, 0.2, 30)
    H[0, 2:12], H[0, 26:36], H[1, 14:24], H[1, 38:47], H[2, 1::6] = 1, 1, 1, 1, 1
    matrix(ax, (1.6, 1.3), (2.5, 1.7), "Spectrogram $S$", ("F", "N"), values=W @ H, colour=GREY)
    label(ax, (3.2, 1.3), "≈", size=16)
    matrix(ax, (4.2, 1.3), (0.75, 1.7), "Dictionary $W$", ("F", "R"), values=W)
    label(ax, (4.95, 1.3), "×", size=16)
    matrix(ax, (6.7, 1.3), (2.5, 0.75), "Activations $H$", ("R", "N"), values=H)
    for row, name in enumerate(("low note", "high note", "drum")):
        ax.text(8.05, 1.05 + 0.25 * row, name, va="center")
    return fig


def imm_graph() -> Figure:
    """The graphical model of the IMM, with a plate over the frames."""
    fig, ax = canvas(3.5)
    plate(ax, (2.5, 0.15), (4.0, 3.2), "frames $n = 1, …, N$")
    voice, accompaniment = node(ax, (3.5, 1.85), "$V_n$"), node(ax, (5.5, 1.85), "$M_n$")
    mixture = node(ax, (4.5, 0.8), "$X_n$", observed=True)
    arrow(ax, voice, mixture)
    arrow(ax, accompaniment, mixture)
    for place, name, child in (
        ((3.05, 2.8), "$H^{F_0}_n$", voice),
        ((3.95, 2.8), r"$H^\Phi_n$", voice),
        ((5.5, 2.8), "$H^M_n$", accompaniment),
        ((1.9, 2.25), "$W^{F_0}$", voice),
        ((1.9, 1.45), r"$W^\Phi$", voice),
        ((7.1, 1.85), "$W^M$", accompaniment),
    ):
        arrow(ax, parameter(ax, place, name), child)
    for place, text in (
        ((1.0, 2.25), "combs (fixed)"),
        ((1.25, 1.45), "filters"),
        ((8.0, 1.85), "accompaniment\nspectra"),
        ((4.12, 1.85), "voice"),
        ((3.45, 0.8), "mixture\n$X_n = V_n + M_n$"),
    ):
        label(ax, place, text, colour=GREY)
    return fig


def update_schedules() -> Figure:
    """Ten updates in a row, counted as the 2008 paper counts them and as full iterations."""
    fig, ax = canvas(1.7)
    names = ("H^{F_0}", r"H^\Phi", "H^M", r"W^\Phi", "W^M")
    colours = (BLUE, RED, GREEN, RED, GREEN)
    for index in range(10):
        x = 2.25 + 0.7 * index
        box(ax, (x, 0.85), f"${names[index % 5]}$", size=(0.6, 0.45), colour=colours[index % 5])
        label(ax, (x, 1.35), str(index + 1))
    for index in range(2):
        left = 1.95 + 3.5 * index
        ax.plot([left, left, left + 3.4, left + 3.4], [0.55, 0.45, 0.45, 0.55], color=GREY, lw=1)
        label(ax, (left + 1.7, 0.28), str(index + 1))
    for y, text in ((1.35, "The paper's iterations"), (0.85, "Matrix updated"), (0.28, "Full iterations")):
        ax.text(0.15, y, text, va="center")
    return fig


def shifted_harmonics() -> Figure:
    """The first six harmonics of two pitches, on a linear and on a logarithmic frequency axis."""
    fig, (linear, logarithmic) = figure(1, 2, height=2.1, sharey=True)
    for ax in (linear, logarithmic):
        for row, (f0, colour) in enumerate(((200, BLUE), (300, RED))):
            ax.vlines(f0 * np.arange(1, 7), row - 0.35, row + 0.35, color=colour, lw=2)
        ax.set(xlabel="Frequency (Hz)", yticks=[0, 1], yticklabels=["$f_0$ = 200 Hz", "$f_0$ = 300 Hz"])
    linear.set(title="Linear axis: the pattern is stretched", xlim=(0, 1900))
    logarithmic.set(title="Logarithmic axis: the pattern is shifted", xscale="log", xlim=(150, 2000))
    logarithmic.set_xticks([200, 400, 800, 1600], ["200", "400", "800", "1600"])
    logarithmic.minorticks_off()
    return fig


def melody_network() -> Figure:
    """The layers of `sfmodel.neural.melody_network.forward` in groups, with the main connections between them."""
    fig, ax = canvas(4.9)

    def group(column: int, y: float, text: str, colour: str = BLUE) -> Patch:
        return box(ax, (0.8 + 1.48 * column, y), text, size=(1.28, 0.72), colour=colour)

    upper = [
        group(0, 3.05, "4 features of\neach frequency", GREY),
        group(1, 3.05, "3 × 3\nconvolution\n8 channels"),
        group(2, 3.05, "Harmonic layer\n14 multiples\n32 channels", ORANGE),
        group(3, 3.05, "2 local layers\n24, then 16\nchannels"),
        group(4, 3.05, "Add context,\n2 more layers,\nsoftmax"),
        group(5, 3.05, "Probability of\neach pitch", GREEN),
    ]
    for before, after in pairwise(upper):
        arrow(ax, before, after)
    arrow(ax, group(3, 4.35, "3 features of\neach pitch", GREY), upper[3])
    pooling, context = (
        group(2, 1.7, "Max pooling\n4 frames by\n1 semitone"),
        group(3, 1.7, "5 context layers\n48 channels"),
    )
    voicing = group(4, 1.7, "6 voicing layers\nalong time\n64 channels")
    timbre = box(
        ax, (4.5, 0.5), "3 timbre layers on the whole spectrum\n32 channels", size=(3.2, 0.55), colour=BLUE
    )
    for start, end in (
        (upper[2], pooling),
        (upper[3], pooling),
        (pooling, context),
        (context, upper[4]),
        (context, voicing),
        (upper[4], voicing),
        (timbre, voicing),
        (voicing, group(5, 1.7, "Probability\nof singing", GREEN)),
    ):
        arrow(ax, start, end)
    ax.plot([2.28, 2.28], [2.66, 0.5], color=GREY, lw=1)
    arrow(ax, (2.28, 0.5), timbre)
    key = (("input", GREY), ("layers", BLUE), ("the tiny network, 32 times", ORANGE), ("output", GREEN))
    for row, (text, colour) in enumerate(key):
        box(ax, (0.35, 4.65 - 0.25 * row), "", size=(0.3, 0.17), colour=colour)
        ax.text(0.6, 4.65 - 0.25 * row, text, va="center")
    return fig


def _curve(points: tuple[Point, ...]) -> np.ndarray:
    """The x and y of a smooth line through the points."""
    return PchipInterpolator(np.arange(len(points)), points)(np.linspace(0, len(points) - 1, 300)).T
