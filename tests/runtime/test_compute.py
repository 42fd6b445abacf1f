import os

import pytest

from sfmodel.runtime.compute import prefetched
from sfmodel.runtime.parallel import each


def test_workers_share_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert list(each(os.getenv, ["OMP_NUM_THREADS"] * 4)) == ["2", "1", "1", "1"]


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_prefetching_keeps_each_item_with_its_result(threads, count, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    assert list(prefetched(lambda n: n**2, iter(range(count)))) == [(n, n**2) for n in range(count)]
