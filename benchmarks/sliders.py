"""From a slider's move to its new picture, in the kernel, on a 20 s clip: `python benchmarks/sliders.py`.

The whole fit is that of `Explorer.set`, which makes no previews. The first picture is timed from the message that
the browser sends to the moment when the plot is handed back to it. The browser's own drawing is not included.
"""

import time
from collections.abc import Iterator
from itertools import count

from timing import compare, store

from sfmodel.datasets.clips import from_song
from sfmodel.notebook.widgets.explorer import Explorer
from sfmodel.notebook.widgets.song_scenes import MelodyScene, SeparationScene
from sfmodel.synthesis import make_song

ROUNDS = 4


def time_set(explorer: Explorer, **values: float) -> float:
    """The seconds that a move from code takes."""
    start = time.perf_counter()
    explorer.set(**values)
    return time.perf_counter() - start


def time_browser_move(explorer: Explorer, name: str, value: int) -> tuple[float, float]:
    """The seconds from a move in the browser to its first picture, and to its result."""
    drawn: list[float] = []

    def note_time(change: object) -> None:
        drawn.append(time.perf_counter())

    slider = explorer.controls[name]
    explorer.viewer.observe(note_time, "images")
    start = time.perf_counter()
    slider.set_state({"index": slider.options.index(value)})
    explorer.wait()
    finished = time.perf_counter()
    explorer.viewer.unobserve(note_time, "images")
    return drawn[0] - start, finished - start


def measure(label: str, explorer: Explorer) -> dict[str, float]:
    """The best times of several rounds. Every move goes to a new value, so that no cache answers."""
    first_rank = explorer.values["R"]
    ranks: Iterator[int] = count(first_rank + 1)
    betas = count(explorer.values["beta"] + 1)
    explorer.controls["R"].options = range(first_rank, first_rank + 2 * ROUNDS + 1)
    rounds = []
    for _ in range(ROUNDS):
        whole = time_set(explorer, R=next(ranks))
        first, last = time_browser_move(explorer, "R", next(ranks))
        rounds.append((whole, first, last, time_set(explorer, beta=next(betas))))
    names = [f"{label} {name}" for name in ("refit", "first picture", "refit with previews", "beta")]
    times = {name: min(column) for name, column in zip(names, zip(*rounds, strict=True), strict=True)}
    for name in names[1:]:
        compare(times, name, names[0])
    return times


def main() -> None:
    """Measure three of the papers' models and guided separation. The default method has no sliders for K and R."""
    song = from_song(make_song(duration=20))
    scenes = {method: MelodyScene(song, method) for method in ("imm", "simm", "gsmm")}
    for label, scene in (scenes | {"guided": SeparationScene(song, method="guided")}).items():
        times = measure(label, Explorer(scene))
        store(
            {f"{label} first picture over refit": times[f"{label} first picture"] / times[f"{label} refit"]}
        )
        if label == "imm":
            store({"imm beta over refit": times["imm beta"] / times["imm refit"]})


if __name__ == "__main__":
    main()
