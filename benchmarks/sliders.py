"""From a slider's move to its new picture, in the kernel, on a 20 s clip: `python benchmarks/sliders.py`."""

from itertools import count

from timing import best_times, compare, store

from sfmodel.datasets.clips import from_song
from sfmodel.notebook.widgets.explorer import Explorer
from sfmodel.notebook.widgets.song_scenes import MelodyScene
from sfmodel.synthesis import make_song


def main(method: str) -> None:
    """Every move goes to a new value, so that no cache answers."""
    explorer = Explorer(MelodyScene(from_song(make_song(duration=20)), method))
    ranks, betas = count(explorer.values["R"] + 1), count(explorer.values["beta"] + 1)
    moves = {
        f"{method}, refit": lambda: explorer.set(R=next(ranks)),
        "β": lambda: explorer.set(beta=next(betas)),
    }
    times = best_times(moves, 5)
    compare(times, *moves)
    store({f"{method} refit seconds": times[f"{method}, refit"], f"{method} beta seconds": times["β"]})


if __name__ == "__main__":
    main("imm")
    main("trained")
