"""Measuring side by side in one run, and storing the figures that docs/results.md quotes."""

import sys
import time
from collections.abc import Callable

import numpy as np

from sfmodel import Audio
from sfmodel.formats.score_table import csv_text
from sfmodel.papers.stored import FOLDER, stored
from sfmodel.runtime.files import write_text
from sfmodel.synthesis import SINGERS, make_song


def best_times(
    contenders: dict[str, Callable[[], object]],
    rounds: int = 3,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, float]:
    """Each contender's best time in seconds. They take turns, after a round that warms them up."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, run in contenders.items():
            start = clock()
            run()
            times[name].append(clock() - start)
    return {name: min(values[1:]) for name, values in times.items()}


def compare(times: dict[str, float], slow: str, fast: str) -> None:
    """Print two times and their ratio."""
    print(f"{slow} / {fast} = {times[slow]:.3f} s / {times[fast]:.3f} s = {times[slow] / times[fast]:.2f}")


def store(figures: dict[str, float]) -> None:
    """Write some figures into the stored run `timings`, if the script was started with `--store`."""
    if "--store" not in sys.argv:
        return
    table = stored("timings").set_index("figure")
    for name, value in figures.items():
        table.loc[name] = [value, "measured"]
    write_text(FOLDER / "timings.csv", csv_text(table, decimals=6), overwrite=True)


def four_minutes() -> Audio:
    """Six synthetic songs in a row, in stereo at 44.1 kHz."""
    songs = [
        make_song(seed, duration=40, rate=44100, singer=name, stereo=True)
        for seed, name in enumerate(SINGERS)
    ]
    return Audio(np.hstack([song.mix.samples for song in songs]), 44100)
