"""Pipes and file objects, which can be read only once, as files that can be read again."""

import os
import sys
import tempfile
import weakref
from contextlib import suppress
from typing import IO, Any

from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import as_path, naming_the_cause


class Spooled(os.PathLike[str]):
    """The rest of a file object, or `size` bytes of it, in a temporary file that lasts as long as this does."""

    def __init__(self, handle: IO[Any], name: str, size: int = sys.maxsize) -> None:
        descriptor, self._path = tempfile.mkstemp(prefix="sfmodel-")
        self._name = name
        weakref.finalize(self, _remove, self._path)
        with naming_the_cause(f"a copy of {name} in {tempfile.gettempdir()}"), open(descriptor, "wb") as copy:
            while size > 0:
                data = handle.read(min(size, 2**20))
                if not data:
                    break
                size -= len(data)
                copy.write(data.encode() if isinstance(data, str) else data)
            if not copy.tell():
                raise InputError(
                    f"{name} is empty (0 bytes): check what feeds it, or rewind it with seek(0)."
                )

    def __fspath__(self) -> str:
        return self._path

    def __str__(self) -> str:
        return self._name


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


def rereadable(file: Any) -> Any:
    """A copy of a file object, of a pipe, or of standard input for `"-"`. Anything else is returned as it is."""
    if hasattr(file, "read"):
        name = getattr(file, "name", None)
        try:
            return Spooled(
                getattr(file, "buffer", file), name if isinstance(name, str) else "The file object"
            )
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"The file object cannot be read ({error}): open it with mode 'rb'.") from error
    if isinstance(file, str | os.PathLike) and not isinstance(file, Spooled):
        if os.fspath(file) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("'-' is standard input, but nothing is piped in: pipe a file, or name one.")
            return Spooled(sys.stdin.buffer, "Standard input")
        path = as_path(file)
        with suppress(OSError):
            if path.is_fifo() or (path.is_socket() and str(path) == "/dev/stdin"):
                with open(os.dup(0) if path.is_socket() else path, "rb") as handle:
                    return Spooled(handle, str(path))
    return file
