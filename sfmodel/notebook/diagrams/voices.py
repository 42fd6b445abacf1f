"""The diagrams of lesson 14: two voices."""

from matplotlib.figure import Figure

from sfmodel.notebook.diagrams.drawing import arrow, box, canvas, node, pipeline
from sfmodel.notebook.style import BLUE, GREEN, GREY, ORANGE


def two_voice_model() -> Figure:
    """Draw the model with two singers, each with a source and filters of their own.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(3.2)
    total = node(ax, (6.7, 1.6), "+")
    for s, y, colour in ((1, 2.7, BLUE), (2, 1.6, ORANGE)):
        steps = [f"Combs near\nmelody {s}", f"The $K$ filters\nof singer {s}", f"Variance $S^V_{s}$"]
        source, filters, voice = (
            box(ax, (1 + 2 * place, y), text, size=(1.5, 0.7), colour=colour)
            for place, text in enumerate(steps)
        )
        for start, end in ((source, filters), (filters, voice), (voice, total)):
            arrow(ax, start, end)
    spectra = box(ax, (3, 0.5), "$R$ spectra of the\naccompaniment", size=(1.5, 0.7), colour=GREEN)
    accompaniment = box(ax, (5, 0.5), "Variance $S^M$", size=(1.5, 0.7), colour=GREEN)
    arrow(ax, spectra, accompaniment)
    arrow(ax, accompaniment, total)
    arrow(ax, total, box(ax, (8.1, 1.6), "The mixture's\nvariance $D$", colour=GREY))
    return fig


def subtraction() -> Figure:
    """Draw the way from a duet to a melody for each singer.

    Returns
    -------
    Figure
    """
    fig, ax = canvas(1.5)
    steps = [
        "Track the\nmixture",
        "Fit along\nthat melody",
        "Remove\nthat voice",
        "Track what\nis left",
        "Assign pitches\nto singers",
    ]
    notes = ["first candidates", "its mask", "the residual", "second candidates", "two melodies"]
    pipeline(ax, 0.95, steps, notes)
    return fig
