"""Keeping compiled code on disk, so that whatever goes wrong there costs a recompile and nothing else.

numba trusts its cache: a damaged file raises or crashes Python, two processes that compile at once can mix up
its numbered files, and a function cannot even be defined if no folder is writable. So our kernels get a cache
with checksums, and librosa's are compiled in a folder that belongs to one process. No class or function of
numba's is replaced, and the kernels of other packages keep numba's own cache.
"""

import atexit
import hashlib
import io
import os
import pickle
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import platformdirs

from sfmodel.runtime.files import whole_file

_CHECKSUM_BYTES = 32
_config: Any = numba.config  # its settings are made at run time, so mypy does not know them


def _write_checked(path: Path, content: bytes) -> None:
    """Write the content after its checksum, whole or not at all. A full or read-only disk is no error."""
    with suppress(OSError, ValueError), whole_file(path) as partial:
        partial.write_bytes(hashlib.sha256(content).digest() + content)


def _read_checked(path: Path) -> bytes | None:
    """What `_write_checked` wrote, or `None` if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


class _CheckedCache:
    """The disk cache of one kernel: a file for each signature, which holds its own key and a checksum.

    It has the methods that numba calls on a function's cache, and leaves it to numba to choose the folder and
    to turn machine code into bytes and back.
    """

    def __init__(self, function: Any) -> None:
        from numba.core.caching import FunctionCache

        self._numba_cache: Any = FunctionCache(function)
        self._converter = self._numba_cache._impl
        self._source_stamp = self._converter.locator.get_source_stamp()
        self.cache_path = self._numba_cache.cache_path

    def _locate(self, signature: Any, codegen: Any) -> tuple[Path, object]:
        """The file for a signature on this processor, and the key that the file must hold."""
        key = self._numba_cache._index_key(signature, codegen)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        path = Path(self.cache_path, f"{self._converter.filename_base}.{digest}.nbc")
        return path, (numba.__version__, self._source_stamp, key)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # the kernel is then compiled again
            context.refresh()
            path, key = self._locate(signature, context.codegen())
            content = _read_checked(path)
            if content is not None:
                stored_key, code = pickle.loads(content)
                if stored_key == key:
                    return self._converter.rebuild(context, code)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # the next process then compiles the kernel again
            from numba.core.serialize import dumps

            if self._converter.check_cachable(compiled):
                path, key = self._locate(signature, compiled.codegen)
                _write_checked(path, dumps((key, self._converter.reduce(compiled))))

    def flush(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._converter.filename_base}.*.nbc"):
            path.unlink(missing_ok=True)


def keep_on_disk(dispatcher: Any) -> None:
    """Give one function from `numba.njit` a cache with checksums.

    It stays without a cache if no folder is writable, or if a later numba builds its caches differently.
    """
    with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        dispatcher._cache = _CheckedCache(dispatcher.py_func)


def _librosa_archive() -> Path:
    """The file that keeps librosa's compiled kernels, for this installation, between processes."""
    installation = (sys.prefix, sys.version, numba.__version__, version("librosa"))
    digest = hashlib.sha256(ascii(installation).encode()).hexdigest()[:16]
    folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path("sfmodel")
    return Path(folder, f"librosa-{digest}.kernels")


def _remove_own_folder(folder: Path, process: int) -> None:
    if os.getpid() == process:  # a forked child inherits the handlers of its parent
        shutil.rmtree(folder, ignore_errors=True)


@cache
def _own_folder(process: int) -> Path:
    """A temporary folder for one process, which starts with the kernels that an earlier one archived."""
    folder = Path(tempfile.mkdtemp(prefix="sfmodel-kernels-"))
    atexit.register(_remove_own_folder, folder, process)
    content = _read_checked(_librosa_archive())
    if content is not None:
        try:
            zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
        except OSError:  # the disk is full, and part of the kernels is worse than none
            shutil.rmtree(folder, ignore_errors=True)
    return folder


def _files_in(folder: Path) -> dict[Path, int]:
    """Each of numba's files below a folder, with the time of its last change."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb[ic]")}


def _archive_kernels(folder: Path) -> None:
    """Archive all of the folder at once: a ufunc's wrapper crashes Python beside a kernel from another run."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in _files_in(folder):
            archive.write(path, path.relative_to(folder))
    _write_checked(_librosa_archive(), content.getvalue())


_setting_lock = threading.RLock()


@contextmanager
def safe_caches() -> Iterator[None]:
    """Import and call librosa in this block, so that a damaged, shared or unwritable cache does no harm.

    Within the block, numba's setting `CACHE_DIR` names a folder that no other process uses. Kernels that
    were defined before the block keep the cache that they have.
    """
    with _setting_lock:
        folder = _own_folder(os.getpid())
        files_before = _files_in(folder)
        setting_before = _config.CACHE_DIR
        _config.CACHE_DIR = str(folder)
        try:
            yield
        finally:
            _config.CACHE_DIR = setting_before
        if _files_in(folder) != files_before:
            _archive_kernels(folder)
