import os

from sfmodel.runtime.parallel import each


def test_workers_share_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert list(each(os.getenv, ["OMP_NUM_THREADS"] * 4)) == ["2", "1", "1", "1"]
