"""A cache on disk that processes can share. An entry is written whole, and a damaged one counts as absent."""

import hashlib
import io
import math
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
# We write archives uncompressed, and compression hardly shrinks weights. So an archive may unpack to this many
# bytes, plus this multiple of its own size.
_UNPACKED_BYTES = 2**25
_UNPACKED_RATIO = 20


def write_arrays(path: PathLike, arrays: Arrays, *, overwrite: bool = True, compress: bool = False) -> None:
    """Write a NumPy .npz archive, whole or not at all."""
    save = np.savez_compressed if compress else np.savez
    with whole_file(path, overwrite=overwrite) as partial, open(partial, "wb") as handle:
        save(handle, allow_pickle=False, **arrays)


def read_arrays(path: PathLike) -> Arrays:
    """Read an .npz archive, running no code from it. Raises one of `DAMAGED` if it is damaged.

    Every size that the archive states is checked against the file before memory is set aside for it.
    """
    with open_input(path) as handle, zipfile.ZipFile(handle) as archive:
        members = archive.infolist()
        allowed = _UNPACKED_BYTES + _UNPACKED_RATIO * os.fstat(handle.fileno()).st_size
        if sum(member.file_size for member in members) > allowed:
            raise zipfile.BadZipFile("it would unpack to far more than its own size")
        return {member.filename.removesuffix(".npy"): _read_member(archive, member) for member in members}


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile("NumPy does not write this kind of compression")
    with archive.open(member) as packed:
        content = packed.read(member.file_size)  # reading to the end verifies the checksum
    file = io.BytesIO(content)
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception as error:  # the header is parsed as Python, which raises many kinds
        raise ValueError("an array's header is damaged") from error
    if dtype.kind not in "biufcSU" or dtype.itemsize == 0:
        raise ValueError("an array holds neither numbers nor text")
    possible = all(type(side) is int and 0 <= side < 2**40 for side in shape)
    if not possible or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("an array's header does not match its data")
    if dtype.kind == "U":  # NumPy raises SystemError later for a character that is not in Unicode
        content[file.tell() :].decode("utf-32-be" if dtype.str[0] == ">" else "utf-32-le", "surrogatepass")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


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
        """The entry, or `None` if it is absent or damaged."""
        if self.folder is not None:
            with suppress(*DAMAGED, KeyError):
                arrays = read_arrays(self._path(key))
                names = arrays.pop("names").astype(str).ravel()
                if set(names) == set(arrays):  # no checksum covers a zip's directory
                    with suppress(OSError):
                        os.utime(self._path(key))  # those that were used last are kept longest
                    return arrays
        return None

    def put(self, key: object, arrays: Arrays) -> None:
        """Store an entry. A full or read-only disk costs only the time to compute it again."""
        if self.folder is not None:
            limit = size_limit()
            with suppress(OSError, InputError):
                path = self._path(key)
                write_arrays(path, {"names": np.array(list(arrays)), **arrays})
                _unchecked[self.folder] = _unchecked.get(self.folder, limit) + path.stat().st_size
                if _unchecked[self.folder] > limit / 100:  # a look at every file is too slow for each entry
                    _unchecked[self.folder] = 0
                    self.prune(0.99 * limit)

    def entries(self) -> list[tuple[Path, int]]:
        """Each entry's file and bytes, the longest unused first. No other file in the folder counts."""
        found = []
        for path in self.folder.glob("[0-9a-f]" * 40 + ".npz") if self.folder else ():
            with suppress(OSError):  # another process has just removed it
                status = path.stat()
                found.append((status.st_mtime, path, status.st_size))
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
