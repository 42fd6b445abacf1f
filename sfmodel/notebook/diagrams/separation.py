"""The diagrams of lessons 6, 6b, 6c and 7: separation, uncertain features and singer identification."""

from itertools import pairwise

from matplotlib.figure import Figure

from sfmodel.notebook.diagrams.drawing import arrow, box, canvas, label, node, parameter, pipeline, plate
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE, RED


def separation_pipeline() -> Figure:
    """Draw the way from a mixture to its stems: two fits and a Wiener filter (2012, section 3.1).

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.9)
    steps = ["STFT of\nthe mixture", "First fit,\nand Viterbi", "Second fit", "Wiener filter", "Inverse STFT"]
    notes = ["$X$", "the melody\n(lesson 3)", "the variances\n$S^V$ and $S^M$", r"the estimate $\hat V$"]
    boxes = pipeline(ax, 1.15, steps, [*notes, "the voice stem"])
    arrow(ax, boxes[0], boxes[2], bend=-0.42)
    arrow(ax, boxes[0], boxes[3], bend=-0.5)
    label(ax, (2.9, 2.04), "$S = |X|^2$", colour=GREY)
    label(ax, (3.6, 2.65), "$X$, with its phase", colour=GREY)
    variance = box(
        ax, (7.7, 2.35), "Its variance $\\sigma^2$\n(lessons 6c and 7)", size=(1.7, 0.7), colour=RED
    )
    arrow(ax, boxes[3], variance)
    return fig


def stereo_model() -> Figure:
    """Draw the stereo model, with the places where the melody and the unvoiced source enter it.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(3.9)
    melody = box(ax, (0.75, 3.35), "Melody,\ncorrected", size=(1.2, 0.6), colour=ORANGE)
    combs = box(ax, (2.5, 3.35), "Combs near\nthe melody", size=(1.4, 0.6))
    noise = box(ax, (2.5, 2.45), "Unvoiced source:\na flat spectrum", size=(1.4, 0.6), colour=ORANGE)
    voice = box(ax, (4.6, 2.9), "Through the filter:\nthe voice, $S^V$", size=(1.6, 0.7))
    others = box(
        ax, (4.6, 0.8), "Accompaniment,\ncomponent $r$:\n$W^M_{fr} H^M_{rn}$", size=(1.6, 0.9), colour=GREEN
    )
    left = box(ax, (8.0, 2.9), "Left channel:\nvariance $D_{1fn}$", size=(1.5, 0.7), colour=GREY)
    right = box(ax, (8.0, 0.8), "Right channel:\nvariance $D_{2fn}$", size=(1.5, 0.7), colour=GREY)
    for start, end in ((melody, combs), (combs, voice), (noise, voice)):
        arrow(ax, start, end)
    for channel in (left, right):
        arrow(ax, voice, channel, colour=BLUE)
        arrow(ax, others, channel, colour=GREEN)
    gains = {"$a_1$": (6.3, 3.08), "$a_2$": (5.9, 2.35), "$b_{2r}$": (6.3, 0.6), "$b_{1r}$": (5.95, 1.35)}
    for name, place in gains.items():
        label(ax, place, name, size=13, colour=RED)
    label(ax, (1.7, 1.0), "New in this lesson:", colour=GREY)
    label(ax, (1.7, 0.65), "the orange boxes,\nand the channel gains $a_j$ and $b_{jr}$", colour=GREY)
    return fig


def mfcc_pipeline() -> Figure:
    """Draw the four steps from a frame of the STFT to its MFCCs (2012, eq. (9)).

    Returns
    -------
    Figure
    """
    fig, ax = canvas(1.5)
    steps = ["Magnitude\n$|V_n|$", "Mel filterbank\n$A |V_n|$", "Logarithm\n$\\log(A |V_n|)$"]
    notes = [
        "$F$ numbers:\nthe phase is gone",
        "40 numbers:\nharmonics are blurred",
        "40 numbers:\nproducts become sums",
    ]
    pipeline(
        ax,
        1.05,
        [*steps, "Cosine transform\n$y_n = T \\log(A |V_n|)$"],
        [*notes, "$L$ numbers:\nthe broad shape"],
    )
    return fig


def uncertain_gmm() -> Figure:
    """Draw the graphical models of the ordinary GMM and of the GMM with uncertainty (2012, eqs. (14) and (16)).

    Returns
    -------
    Figure
    """
    fig, ax = canvas(3.0)
    for left, uncertain in ((0.4, False), (4.3, True)):
        title, width = ("GMM with uncertainty", 4.3) if uncertain else ("Ordinary GMM", 2.9)
        label(ax, (left + width / 2, 2.8), title, size=11)
        plate(ax, (left, 0.1), (width, 1.55), "frames $n = 1, ..., N$")
        component = node(ax, (left + 0.7, 1.1), "$i_n$")
        clean = node(ax, (left + 2.1, 1.1), "$y_n$", observed=not uncertain)
        arrow(ax, parameter(ax, (left + 0.7, 2.1), r"$\pi_i$"), component)
        arrow(ax, parameter(ax, (left + 2.1, 2.1), r"$\mu_i, \Sigma_i$"), clean)
        arrow(ax, component, clean)
        label(ax, (left + 0.7, 0.62), "component", size=9)
        label(ax, (left + 2.1, 0.62), "clean feature", size=9)
        if uncertain:
            seen = node(ax, (left + 3.3, 1.1), r"$\bar y_n$", observed=True)
            arrow(ax, clean, seen)
            arrow(ax, parameter(ax, (left + 4.05, 1.1), r"$\bar\Sigma_n$"), seen)
            label(ax, (left + 3.3, 0.62), "its estimate", size=9)
    return fig


def singer_pipelines() -> Figure:
    """Draw the three methods of singer identification: 2012, Figures 1 to 3.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(3.6)
    rows = [
        ("mix", 3.1, GREY, ["$X$", "", "$\\bar y$"]),
        ("v-sep", 1.95, BLUE, ["$X$", "$\\hat V$", "$\\bar y$"]),
        ("v-sep-uncrt", 0.8, RED, ["$X$", "$\\hat V, \\sigma^2$", "$\\bar y, \\bar\\Sigma$"]),
    ]
    for name, height, colour, (first, second, third) in rows:
        label(ax, (0.55, height), name, size=11, colour=colour)
        steps = {
            1.6: "STFT",
            3.15: "Separate\nthe voice",
            4.9: "MFCCs",
            6.7: "Likelihood\nunder each\nsinger's GMM",
        }
        if name == "mix":
            del steps[3.15]
        steps[8.3] = "The most\nlikely singer"
        boxes = [
            box(ax, (x, height), text, size=(0.8 if x in (1.6, 4.9) else 1.15, 0.75), colour=colour)
            for x, text in steps.items()
        ]
        passed = [text for text in (first, second, third) if text] + [""]
        for (start, end), text in zip(pairwise(boxes), passed, strict=True):
            edges = start.get_extents().x1, end.get_extents().x0
            arrow(ax, start, end)
            label(ax, (sum(edges) / 2 / fig.dpi, height + 0.2), text, size=11)
    label(
        ax,
        (4.5, 0.15),
        "Each method learns its GMMs from features that were made in the same way.",
        colour=GREY,
    )
    return fig


def folds() -> Figure:
    """Draw four-fold cross-validation by song (2012, section 4.3).

    Returns
    -------
    Figure
    """
    fig, ax = canvas(2.3)
    for song in range(4):
        label(ax, (2.3 + 1.75 * song, 2.08), f"Song {song + 1} of each singer")
    for fold in range(4):
        height = 1.65 - 0.45 * fold
        label(ax, (0.9, height), f"Fold {fold + 1}")
        for song in range(4):
            text, colour = ("test", RED) if song == fold else ("train", BLUE)
            box(ax, (2.3 + 1.75 * song, height), text, size=(1.6, 0.35), colour=colour)
    return fig
