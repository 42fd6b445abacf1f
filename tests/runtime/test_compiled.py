"""Whatever goes wrong with a cache of compiled code costs a recompile and nothing else."""

import importlib.util
import os
import subprocess
import sys

import numba
import pytest

from sfmodel.runtime.compiled import safe_caches

KERNEL = "from sfmodel.runtime.compute import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
# This stands in for librosa, which takes half a minute to compile: it has both kinds of cached function.
LIBRARY = """
import numba
@numba.njit(cache=True)
def half(x):
    return x / 2
@numba.guvectorize(["void(float64[:], float64[:])"], "(n)->(n)", cache=True)
def negate(x, out):
    out[0] = -x[0]
"""
PROGRAM = """
import numpy, small
from sfmodel.runtime.compiled import safe_caches
with safe_caches():
    import library
    assert (library.half(3), library.negate(numpy.ones(1))[0], small.double(4)) == (1.5, -1, 8)
print(len(library.half.stats.cache_hits), len(small.double.stats.cache_hits))
"""


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)


def replace_by_a_folder(path):
    path.unlink()
    path.mkdir()


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints whether the library's kernel, and ours, came from a cache."""
    (tmp_path / "small.py").write_text(KERNEL)
    (tmp_path / "library.py").write_text(LIBRARY)

    def start(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-c", PROGRAM]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    return start


def cache_hits(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return output.split()


@pytest.mark.parametrize("damage", [flip_a_byte, lambda path: path.write_bytes(b""), replace_by_a_folder])
def test_a_damaged_cache_of_our_kernel_costs_a_recompile(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "small.py").write_text(KERNEL)

    def hits():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        assert module.double(4) == 8
        return len(module.double.stats.cache_hits)

    assert [hits(), hits()] == [0, 1]
    for path in list(tmp_path.glob("cache/*/*")):
        damage(path)
    assert hits() == 0


def test_processes_compile_at_once_share_the_result_and_survive_its_damage(start, tmp_path):
    for process in [start(), start()]:
        cache_hits(process)
    assert cache_hits(start()) == ["1", "1"]
    for path in filter(os.path.isfile, (tmp_path / "cache").rglob("*")):
        flip_a_byte(path)
    assert cache_hits(start()) == ["0", "0"]


def test_kernels_run_where_neither_the_install_nor_the_home_folder_is_writable(start, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in the place of a folder stops root too, which permissions do not
    process = start(NUMBA_CACHE_DIR="", HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert cache_hits(process) == ["0", "0"]


def test_the_kernels_of_other_packages_keep_the_cache_of_numba():
    before = numba.config.CACHE_DIR, dict(vars(numba.core.caching.Cache))
    with safe_caches():
        assert dict(vars(numba.core.caching.Cache)) == before[1]
    assert numba.config.CACHE_DIR == before[0]
