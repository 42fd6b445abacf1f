"""The model card of a set of weights, as a Markdown page."""

import re
from typing import Any

import pandas as pd

_MEASURES = {
    "RPA": "raw pitch accuracy (%)",
    "OA": "overall accuracy (%)",
    "plain SDR": "plain SDR of the voice (dB)",
}


def card_text(card: dict[str, Any]) -> str:
    """Write the model card: how the weights were made, from which data, on which terms, and how they score.

    Parameters
    ----------
    card : dict
        The facts that are stored with the weights, as `Weights.card` holds them.

    Returns
    -------
    str
        A Markdown page.
    """
    sizes = " and ".join(f"{count:,} for the {name} network" for name, count in card["weights"].items())
    command = " ".join(card["command"].split())
    lines = [
        "# Model card",
        "",
        f"These weights are for sfmodel {card['sfmodel']}. There are {sizes}. They were made by:",
        "",
        f"    {command}",
        "",
        *_data_section(card),
        *_scores_section(card),
    ]
    return "\n".join(lines)


def _data_section(card: dict[str, Any]) -> list[str]:
    rows: list[list[object]] = []
    for (part, terms), artists in pd.DataFrame(card["data"]).groupby(["part", "terms"], sort=False).artist:
        rows.append([part, len(artists), ", ".join(artists.unique()), terms or "not stated"])
    synthetic = "The remixes also contain sfmodel's synthetic voices and accompaniments"
    if card["soundfont"]:
        synthetic += f", and random arrangements played with {_escaped(card['soundfont'])}"
    return [
        "## Data and terms",
        "",
        "Whoever uses these weights should respect the terms of their training data.",
        "",
        *_table(["part", "recordings", "artists", "terms"], rows),
        f"{synthetic}.",
        "A recording that came without a melody was model-labelled from its voice stem.",
        "",
    ]


def _scores_section(card: dict[str, Any]) -> list[str]:
    lines = [
        "## Split and scores",
        "",
        "The weights were trained on every part except the held-out one, on which they are scored. Each fold is",
        "scored by weights that were trained in the same way without it. Figures are means over recordings.",
        "Plain SDR is the ratio of the true voice's energy to the energy of the estimate's error.",
        "",
    ]
    if not card["scores"]:
        return [*lines, "No recording was held out, so there are no scores.", ""]

    scores = pd.DataFrame(card["scores"]).reindex(columns=["part", "voiced", *_MEASURES])
    songs = scores.dropna(subset="OA")
    instrumentals = scores[scores.OA.isna()]
    groups = [*songs.groupby("part", sort=False), ("all folds", songs[songs.part != "held out"])]
    rows: list[list[object]] = []
    for part, group in groups:
        if len(group):
            means = [f"{group[name].mean():.1f}" for name in _MEASURES]
            rows.append([part, len(group), *means])
    lines += _table(["part", "recordings", *_MEASURES.values()], rows)
    if len(instrumentals):
        share = instrumentals.voiced.mean()
        lines += [
            f"In the {len(instrumentals)} instrumentals, {share:.1f}% of frames are wrongly called sung.",
            "",
        ]
    errors = card["calibration error"]
    if errors:
        lines += [
            f"On these recordings, the confidence has a calibration error of {errors['before']:.1f} points.",
            f"It is {errors['after']:.1f} after Platt scaling, which was fitted to the same recordings.",
            "",
        ]
    return lines


def _table(header: list[str], rows: list[list[object]]) -> list[str]:
    """The lines of a Markdown table, and a blank line."""
    lines = [header, ["---"] * len(header)]
    for row in rows:
        lines.append([_escaped(value) for value in row])
    return [*(f"| {' | '.join(cells)} |" for cells in lines), ""]


def _escaped(value: object) -> str:
    """A value as one line of text, with Markdown's special characters escaped."""
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", " ".join(str(value).split()))
