"""Working through many files: naming the results, showing progress, and continuing after a failure."""

import glob
import hashlib
import os
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from sfmodel.cli import interrupts
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError, describe
from sfmodel.runtime.files import as_path, refuse_existing

if TYPE_CHECKING:
    from sfmodel.datasets.clips import Clip


def input_files(words: Sequence[str]) -> list[Path]:
    """The files, each once, with patterns expanded where the shell did not, as on Windows."""
    files: list[Path] = []
    for path in map(as_path, words):
        matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path), recursive=True))
        matching_files = [Path(match) for match in matches if os.path.isfile(match)]
        if matching_files:
            files += matching_files
        else:
            files.append(path)
    by_absolute_path: dict[str, Path] = {}
    for file in files:
        by_absolute_path.setdefault(os.path.abspath(file), file)
    return list(by_absolute_path.values())


def result_names(files: Sequence[Path]) -> list[str]:
    """Give each file a distinct name for its results, whatever the files' order, and even if case is ignored.

    The name is the file's own. Files with the same name add their folder and extension and, if those are the same
    too, a hash of their path.
    """

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    def shortened(name: str) -> str:  # file systems allow 255 bytes, and an extension will follow
        while len(os.fsencode(name)) > 220:
            name = name[:-1]
        return name

    def choices(file: Path) -> list[str]:
        path = Path(os.path.abspath(file))
        stem = "stdin" if str(file) == "-" else file.stem
        longer = shortened("-".join(filter(None, (path.parent.name, stem, file.suffix[1:]))))
        return [shortened(stem), longer, f"{longer}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"]

    candidates = [choices(file) for file in files]
    while True:
        counts = Counter(folded(names[0]) for names in candidates)
        clashing = [names for names in candidates if counts[folded(names[0])] > 1 and len(names) > 1]
        if not clashing:
            return [names[0] for names in candidates]
        for names in clashing:
            del names[0]


def guard(outputs: Iterable[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise an `InputError` if an output is one of the inputs, or if it exists and `overwrite` is false."""
    for output in filter(Path.exists, outputs):
        if any(file.exists() and output.samefile(file) for file in inputs):
            raise InputError(f"{output} is one of the inputs, so it is not replaced: choose another output.")
        if not overwrite:
            refuse_existing(output)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Give a progress callback that draws a bar if the output is a terminal, and stops after an interrupt."""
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
    """Print a line for each failure, given as (name, reason), and return the exit code."""
    if failures and total > 1:
        print(f"sfmodel: {len(failures)} of {total} failed:", file=sys.stderr)
    for name, reason in failures:
        message = reason if name in reason else f"{name}: {reason}"
        print(f"sfmodel: {message}", file=sys.stderr)
    return 1 if failures else 0


def print_stems(clips: "list[Clip]") -> None:
    """Say what each file in a folder of stems was taken as, before any work is done on it."""
    from sfmodel.datasets.loaders import describe_stems

    description = describe_stems(clips)
    if description:
        print(description, file=sys.stderr)
