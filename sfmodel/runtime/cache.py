"""A cache on disk that processes can share. An entry is written whole, and a damaged one counts as absent."""

import hashlib
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import platformdirs

from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, open_input, whole_file

Arrays = dict[str, np.ndarray]
DAMAGED = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
"""What `read_arrays` raises for a file that is not a whole archive."""


def write_arrays(path: PathLike, arrays: Arrays, *, overwrite: bool = True) -> None:
    """Write a NumPy .npz archive, whole or not at all."""
    with whole_file(path, overwrite=overwrite) as partial, open(partial, "wb") as handle:
        np.savez(handle, allow_pickle=False, **arrays)


def read_arrays(path: PathLike) -> Arrays:
    """Read an .npz archive, verifying its checksums and running no code from it."""
    with open_input(path) as handle, zipfile.ZipFile(handle) as archive:
        if archive.testzip():
            raise zipfile.BadZipFile("a checksum differs")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }


def size_limit() -> float:
    """The most bytes that a cache keeps: `SFMODEL_CACHE_MB`, or 2000 MB."""
    text = os.environ.get("SFMODEL_CACHE_MB") or "2000"
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"SFMODEL_CACHE_MB={text!r} cannot be used: give a number of megabytes.")
    return float(text) * 1e6


_unchecked: dict[Path, float] = {}  # the bytes written to each folder since it was last pruned


@cache
def _code() -> str:
    """A hash of the package's code and weights, so that no result outlives an upgrade."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.json"), *package.rglob("*.npz")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class Cache:
    """Named arrays under a key, which is anything with a full and stable `repr`. No folder, no cache."""

    folder: Path | None

    @classmethod
    def at(cls, where: PathLike | bool) -> "Cache":
        """In a folder; for `True`, in `SFMODEL_CACHE` or else the user's cache folder; for `False`, nowhere."""
        if where is True:
            where = os.environ.get("SFMODEL_CACHE") or platformdirs.user_cache_path("sfmodel")
        return cls(None if where is False else as_path(where).absolute())

    def get(self, key: object) -> Arrays | None:
        """The entry, if there is a sound one."""
        if self.folder is not None:
            with suppress(*DAMAGED):
                arrays = read_arrays(self._path(key))
                if set(arrays.pop("names", [None])) == set(arrays):  # no checksum covers a zip's directory
                    with suppress(OSError):
                        os.utime(self._path(key))  # those that were used last are kept longest
                    return arrays
        return None

    def put(self, key: object, arrays: Arrays) -> None:
        """Store an entry. A full or read-only disk costs only the time to compute it again."""
        if self.folder is not None:
            limit = size_limit()
            with suppress(OSError, InputError):
                write_arrays(path := self._path(key), {"names": np.array(list(arrays)), **arrays})
                _unchecked[self.folder] = _unchecked.get(self.folder, limit) + path.stat().st_size
                if _unchecked[self.folder] > limit / 100:  # a look at every file is too slow for each entry
                    _unchecked[self.folder] = 0
                    self.prune(0.99 * limit)

    def entries(self) -> list[tuple[Path, int]]:
        """Each entry's file and bytes, the longest unused first. No other file in the folder counts."""
        found = []
        for path in self.folder.glob("[0-9a-f]" * 40 + ".npz") if self.folder else ():
            with suppress(OSError):  # another process has just removed it
                found.append(((status := path.stat()).st_mtime, path, status.st_size))
        return [(path, size) for _, path, size in sorted(found)]

    def prune(self, keep: float = 0) -> None:
        """Remove entries until at most `keep` bytes are left."""
        entries = self.entries()
        total = sum(size for _, size in entries)
        for path, size in entries:
            if total > keep:
                path.unlink(missing_ok=True)
                total -= size

    def _path(self, key: object) -> Path:
        assert self.folder is not None
        return self.folder / f"{hashlib.sha256(ascii((_code(), key)).encode()).hexdigest()[:40]}.npz"
