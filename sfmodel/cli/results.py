"""Which results of a batch are still missing. The cache remembers what each was made from."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tqdm import tqdm

from sfmodel.cli.batch import guard
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import refuse_existing


@dataclass(frozen=True)
class Results:
    """The output files of one command.

    Parameters
    ----------
    inputs : list of Path
        All the input files, none of which may be overwritten.
    settings : object
        Everything but the input that an output depends on. It is compared by its `repr`.
    overwrite : bool
        Whether existing outputs are made again.
    opens : function
        Reads an output, and raises an `InputError` if it is not a valid one.
    """

    inputs: Sequence[Path]
    settings: object
    overwrite: bool
    opens: Callable[[Path], object]

    def missing(self, file: Path, outputs: Sequence[Path]) -> list[Path | None]:
        """The outputs to write for `file`, with `None` for those that an earlier run finished."""
        guard(outputs, self.inputs, overwrite=True)
        return [None if self._is_done(file, output) else output for output in outputs]

    def made(self, file: Path, outputs: Sequence[Path | None]) -> None:
        """Record in the cache what the `outputs` were made from, and print their paths."""
        for output in filter(None, outputs):
            Cache.at(True).put(("result", str(output.resolve())), {"origin": np.array(self._origin(file))})
            tqdm.write(str(output))

    def _origin(self, file: Path) -> str:
        return ascii((os.path.abspath(file), self.settings))

    def _is_done(self, file: Path, output: Path) -> bool:
        if self.overwrite or not output.exists():
            return False
        record = Cache.at(True).get(("result", str(output.resolve())))
        if not file.is_file():  # a pipe may have held another sound last time
            refuse_existing(output)
        if record and str(record["origin"]) != self._origin(file):
            raise InputError(
                f"{output} already exists, from another file or other settings: "
                "choose another folder, or replace it with --overwrite."
            )
        if not record:
            try:
                self.opens(output)
            except InputError:
                refuse_existing(output)
        tqdm.write(f"{output} is there already, and is kept. --overwrite would replace it.")
        return True
