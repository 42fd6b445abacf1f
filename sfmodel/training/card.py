"""The card of a set of weights, as a page to read."""

import re
from typing import Any

import pandas as pd

_MEASURES = {
    "RPA": "raw pitch accuracy (%)",
    "OA": "overall accuracy (%)",
    "plain SDR": "the voice's energy over its error's (dB)",
}


def _text(value: object) -> str:
    """A name, which Markdown must take for no more than that."""
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", " ".join(str(value).split()))


def _table(header: str, rows: list[list[object]]) -> list[str]:
    return [
        f"| {header} |",
        "|" + " --- |" * (header.count("|") + 1),
        *(f"| {' | '.join(map(_text, row))} |" for row in rows),
        "",
    ]


def card_text(card: dict[str, Any]) -> str:
    """Markdown: how the weights were made, from what, on which terms, and how they score."""
    sizes = " and ".join(f"{count:,} for the {name}" for name, count in card["weights"].items())
    lines = ["# Model card", "", f"Weights for sfmodel {card['sfmodel']}: {sizes}. They were made by:", ""]
    lines += [f"    {' '.join(card['command'].split())}", "", "## Data and terms", ""]
    lines += ["Whoever uses these weights should heed the terms of what they learnt from.", ""]
    data = pd.DataFrame(card["data"]).groupby(["part", "terms"], sort=False).artist
    rows = [
        [part, len(found), ", ".join(dict.fromkeys(found)), terms or "not stated"]
        for (part, terms), found in data
    ]
    lines += _table("part | recordings | artists | terms", rows)
    rendered = (
        f" and random arrangements played with the sound font {_text(card['soundfont'])}"
        if card["soundfont"]
        else ""
    )
    lines += [
        f"The remixes also hold sfmodel's synthetic voices and bands{rendered}. A recording that came without",
        "a melody was model-labelled from its voice.",
        "",
        "## Split and scores",
        "",
        "The weights learnt from every part but the one that is held out, on which they are scored. Each fold is",
        "scored by weights that were trained in the same way without it. Figures are means over recordings.",
        "",
    ]
    return "\n".join(lines + (_scores(card) if card["scores"] else ["Nothing was left to score.", ""]))


def _scores(card: dict[str, Any]) -> list[str]:
    scores = pd.DataFrame(card["scores"]).reindex(columns=["part", "voiced", *_MEASURES])
    sung, others = scores.dropna(subset="OA"), scores[scores.OA.isna()]
    groups = [*sung.groupby("part", sort=False), ("all folds", sung[sung.part != "held out"])]
    rows = [
        [part, len(found), *(f"{found[name].mean():.1f}" for name in _MEASURES)]
        for part, found in groups
        if len(found)
    ]
    lines = _table(" | ".join(["part", "songs", *_MEASURES.values()]), rows)
    if len(others):
        lines += [f"Of the {len(others)} instrumentals, {others.voiced.mean():.1f}% is called sung.", ""]
    if errors := card["calibration error"]:
        lines += [
            f"On these recordings the confidence is off by {errors['before']:.1f} points on average, and by",
            f"{errors['after']:.1f} after the two numbers that calibrate it were fitted to them.",
            "",
        ]
    return lines
