"""A correction against the first analysis of four minutes, in the kernel: `python benchmarks/editor.py`."""

import tempfile
from itertools import count

from timing import best_times, compare, four_minutes, store

from sfmodel.editor import SongEditor


def main(folder: str) -> None:
    """Each correction is a new stroke. It is saved, and all that the page redraws is packed for it."""
    song, starts = four_minutes(), count(10, 7)
    editor = SongEditor(song, folder=folder)

    def correct() -> None:
        start = next(starts)
        editor._do_edit(kind="draw", start=start, stop=start + 3, values=[55, 60])

    contenders = {
        "first analysis": lambda: SongEditor(song, editable=False)._do_state(),
        "correction": correct,
    }
    times = best_times(contenders, 2)
    compare(times, *contenders)
    store({f"{name} seconds": seconds for name, seconds in times.items()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
