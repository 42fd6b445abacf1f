"""Working through many files: naming the results, showing progress, and going on past a failure."""

import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from sfmodel.cli import interrupts
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, describe
from sfmodel.runtime.files import refuse_existing


def result_names(files: Sequence[Path]) -> list[str]:
    """A different name for each file, even where case does not count: its own, or with its folder and ending."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    def fitting(name: str) -> str:  # file systems allow 255 bytes, and an ending follows
        while len(name.encode(errors="replace")) > 220:
            name = name[:-1]
        return name

    stems, names, taken = Counter(folded(file.stem) for file in files), [], set()
    for file in files:
        fuller = "-".join(filter(None, (file.absolute().parent.name, file.stem, file.suffix[1:])))
        name = base = fitting(file.stem if stems[folded(file.stem)] == 1 else fuller)
        number = 1
        while folded(name) in taken:
            name = f"{base}-{(number := number + 1)}"
        taken.add(folded(name))
        names.append(name)
    return names


def guard(outputs: Iterable[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Before any work: refuse to write over an input, or unasked over an earlier result."""
    for output in filter(Path.exists, outputs):
        if any(file.exists() and output.samefile(file) for file in inputs):
            raise InputError(f"{output} is one of the inputs, so it is not replaced: choose another output.")
        if not overwrite:
            refuse_existing(output)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on the terminal, and none in a log."""
    with tqdm(
        total=1000, bar_format="{percentage:3.0f}%|{bar}| {elapsed}<{remaining}", leave=False, disable=None
    ) as bar:

        def advance(share: float) -> None:
            interrupts.check()
            bar.update(max(0, int(1000 * share) - bar.n))

        yield advance


def for_each(files: Sequence[Path], work: Callable[[int, Progress | None], None]) -> int:
    """Call `work(index, progress)` for each file, list the failures at the end, and give the exit code."""
    failures = []
    with progress_bar() as progress:
        for index, file in enumerate(files):
            try:
                work(index, part_of(progress, index / len(files), (index + 1) / len(files)))
            except Exception as error:  # whatever is wrong with one file, the others go on
                failures.append((str(file), describe(error)))
            interrupts.check()
    return report(failures, len(files))


def report(failures: Sequence[tuple[str, str]], total: int) -> int:
    """One line for each (name, reason), and the exit code."""
    if failures and total > 1:
        print(f"sfmodel: {len(failures)} of {total} failed:", file=sys.stderr)
    for name, reason in failures:
        print(f"sfmodel: {reason if name in reason else f'{name}: {reason}'}", file=sys.stderr)
    return int(bool(failures))
