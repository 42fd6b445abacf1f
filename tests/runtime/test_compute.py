import importlib.util
import os

import numba
import pytest

from sfmodel.runtime.parallel import each

SOURCE = "from sfmodel.runtime.compute import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage", [flip_a_byte, lambda path: path.write_bytes(b""), lambda path: path.unlink() or path.mkdir()]
)
def test_a_damaged_numba_cache_costs_a_recompile(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "small.py").write_text(SOURCE)

    def hits():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        assert module.double(4) == 8
        return len(module.double.stats.cache_hits)

    assert [hits(), hits()] == [0, 1]
    for path in list(tmp_path.glob("cache/*/*")):
        damage(path)
    assert hits() == 0


def test_workers_share_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert list(each(os.getenv, ["OMP_NUM_THREADS"] * 4)) == ["2", "1", "1", "1"]
