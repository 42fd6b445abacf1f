"""Keeping compiled kernels on disk, so that whatever goes wrong there costs a recompile and nothing else."""

import hashlib
import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from sfmodel.runtime.files import whole_file


class _CheckedFiles:
    """In place of numba's index and numbered files, which it trusts, and which two processes can mix up.

    Each signature has one file, which holds its own key and a checksum.
    """

    def __init__(self, cache_path: str, filename_base: str, source_stamp: object) -> None:
        self._folder, self._base, self._stamp = (
            Path(cache_path),
            filename_base,
            (numba.__version__, source_stamp),
        )

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._base}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def load(self, key: object) -> Any:
        with suppress(Exception):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                stamp, stored_key, data = pickle.loads(content[32:])
                return data if (stamp, stored_key) == (self._stamp, key) else None
        return None

    def save(self, key: object, data: object) -> None:
        content = serialize.dumps((self._stamp, key, data))
        with whole_file(self._path(key)) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._base}.*.nbc"):
            path.unlink(missing_ok=True)


def _start(cache: Any, py_func: Any, start: Any = caching.Cache.__init__) -> None:
    try:
        start(cache, py_func)
    except RuntimeError:  # neither the install nor the home folder can be written
        cache._enabled, cache._cache_path, cache._name = False, tempfile.gettempdir(), repr(py_func)
        cache.load_overload = lambda *_: None
        cache.save_overload = cache.flush = cache.enable = lambda *_: None
        return
    # librosa keeps numba's files. Each of its ufuncs is a kernel and a wrapper, which may be compiled later and
    # without us: a wrapper that is loaded beside another copy of its kernel crashes Python.
    if not py_func.__module__.startswith("librosa"):
        cache._cache_file = _CheckedFiles(
            cache._cache_path, cache._impl.filename_base, cache._impl.locator.get_source_stamp()
        )
    save = cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError, ValueError):
            save(*arguments)

    cache.save_overload = save_if_possible


@contextmanager
def safe_caches() -> Iterator[None]:
    """Give such a cache to the kernels that are defined meanwhile. librosa's only cope with having no room for one."""
    before = caching.Cache.__init__
    caching.Cache.__init__ = _start  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        caching.Cache.__init__ = before  # type: ignore[method-assign]
