"""Opening what users name, and writing so that a file is whole or absent."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path

from sfmodel.runtime.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """A `Path` with `~` expanded, or an `InputError` for what is no path at all."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file name, not {type(path).__name__}: give a string or a Path.")
    return Path(os.path.expanduser(path))


def open_input(path: PathLike) -> BufferedReader:
    """Open a file to read. The handle has no name, so decoders must go by content, not by ending."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file inside it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is no regular file: check the name and the folder.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty (0 bytes): copy or export it again.")
    try:
        return open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check its permissions.") from error


class WriteError(InputError, OSError):
    """A file could not be written. It is an `OSError` too, with the `errno` of its cause."""

    def __str__(self) -> str:
        return str(self.args[0])


_REMEDIES = {
    errno.ENOSPC: "free some room, or choose another disk",
    getattr(errno, "EDQUOT", errno.ENOSPC): "free some room, or choose another disk",
    errno.EFBIG: "raise the limit on a file's size, or choose another disk or a smaller format",
    errno.ENAMETOOLONG: "choose a shorter name",
}


@contextmanager
def naming_the_cause(what: object) -> Iterator[None]:
    """Turn the system's refusal to write into an error that says what, why, and what to do."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "check the disk and its permissions")
        failure = WriteError(f"Cannot write {what} ({error.strerror or error}): {remedy}.")
        failure.errno = error.errno
        raise failure from error


@contextmanager
def whole_file(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block ends well, and vanishes if it does not."""
    path = as_path(path)
    with naming_the_cause(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder: give the name of the file to write.")
        if not overwrite:
            refuse_existing(path)
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            _create(partial)
            yield partial
            os.replace(partial, path)
        finally:
            with suppress(OSError):  # it has been renamed, or was never made
                partial.unlink()


def _create(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise InputError(
            f"Cannot write in {path.parent} ({error.strerror}): choose another folder."
        ) from error


def refuse_existing(path: Path) -> None:
    """Stop before an earlier result is lost."""
    if path.exists():
        raise InputError(
            f"{path} already exists: choose another name, or replace it with overwrite=True (--overwrite)."
        )


def write_text(path: PathLike, text: str, *, overwrite: bool = True) -> None:
    """Write UTF-8 text, whole or not at all."""
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
