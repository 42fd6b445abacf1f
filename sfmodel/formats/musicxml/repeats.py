"""The order in which a score's bars are played: repeats, first and second endings, da capo, dal segno and coda."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from xml.etree.ElementTree import Element

_MOST_TIMES = 50
_JUMPS_IN_WORDS = {
    "dacapo": r"(d\.? ?c\b|da capo).*",
    "dalsegno": r"(d\.? ?s\b|dal segno).*",
    "tocoda": r"(to|al|alla) coda.*",
    "fine": r"fine\.?",
    "coda": r"coda",
}


@dataclass
class _Signs:
    """What one bar says about the order, in any of the parts."""

    begins_repeat: bool = False
    times: int = 0
    """How often the passage that ends here is played, or 0 if there is no repeat sign."""
    endings: set[int] = field(default_factory=set)
    """The passes on which this bar is played. It is empty for a bar that is always played."""
    jumps: set[str] = field(default_factory=set)
    """Any of "segno" and the keys of `_JUMPS_IN_WORDS`."""


def playing_order(parts: Sequence[Sequence[Element]]) -> list[int]:
    """The index of each bar that is played, from the `measure` elements of each part.

    After a da capo or a dal segno, repeats are not taken again, and the last ending is played.
    """
    bars = [_Signs() for _ in range(max(map(len, parts), default=0))]
    for measures in parts:
        _read_signs(measures, bars)
    in_last_ending = _in_last_ending(bars)
    segno = next((index for index, bar in enumerate(bars) if "segno" in bar.jumps), None)
    # The first of two coda signs means "to coda".
    codas = [index for index, bar in enumerate(bars) if bar.jumps & {"coda", "tocoda"}]

    order: list[int] = []
    index = repeat_start = 0
    turn, has_jumped = 1, False
    while index < len(bars):
        bar = bars[index]
        follows_repeat = index > 0 and not bar.endings and (bars[index - 1].endings or bars[index - 1].times)
        if (bar.begins_repeat or follows_repeat) and index != repeat_start:
            repeat_start, turn = index, 1
        if bar.endings and not (in_last_ending[index] if has_jumped else turn in bar.endings):
            index += 1
            continue
        order.append(index)
        goes_back = "dacapo" in bar.jumps or ("dalsegno" in bar.jumps and segno is not None)
        if has_jumped and "fine" in bar.jumps:
            break
        if has_jumped and len(codas) > 1 and index == codas[0]:
            index, has_jumped = codas[-1], False
            repeat_start, turn = index, 1
        elif bar.times and not has_jumped and (bar.endings or turn < bar.times):
            index = repeat_start
            turn += 1
        elif goes_back and not has_jumped:
            index = 0 if "dacapo" in bar.jumps else segno or 0
            has_jumped = True
            bar.jumps -= {"dacapo", "dalsegno"}  # each is obeyed once
        else:
            index += 1
    return order


def _read_signs(measures: Sequence[Element], bars: Sequence[_Signs]) -> None:
    open_ending: set[int] = set()
    for measure, bar in zip(measures, bars, strict=False):
        endings = measure.findall("barline/ending")
        for ending in endings:
            if ending.get("type") == "start":
                numbers = map(int, re.findall(r"\d+", ending.get("number", "")))
                open_ending = {number for number in numbers if number <= _MOST_TIMES}
        bar.endings |= open_ending
        if any(ending.get("type") != "start" for ending in endings):
            open_ending = set()
        for repeat in measure.iterfind("barline/repeat"):
            if repeat.get("direction") == "forward":
                bar.begins_repeat = True
            else:
                bar.times = min(max(int(repeat.get("times", 2)), 1), _MOST_TIMES)
        bar.jumps |= _jumps(measure)


def _jumps(measure: Element) -> set[str]:
    """The jumps and their targets, whether they are given for playback, as signs or in words."""
    found = {sign for sign in ("segno", "coda") if measure.find(f".//{sign}") is not None}
    for sound in measure.iter("sound"):
        found |= {name for name in ("segno", *_JUMPS_IN_WORDS) if sound.get(name, "no") != "no"}
    for words in measure.iter("words"):
        text = " ".join((words.text or "").lower().split())
        found |= {name for name, pattern in _JUMPS_IN_WORDS.items() if re.fullmatch(pattern, text)}
    return found


def _in_last_ending(bars: Sequence[_Signs]) -> list[bool]:
    """For each bar, whether it is in an ending that leads on, and not back."""
    answers = []
    for _, group in groupby(bars, key=lambda bar: bar.endings):
        ending = list(group)
        answers += [not any(bar.times for bar in ending)] * len(ending)
    return answers
