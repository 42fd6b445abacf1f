import os
import subprocess
import sys

import numpy as np
import pytest

from sfmodel import Audio
from sfmodel.audio.fingerprint import fingerprint
from sfmodel.cli import main
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.memory import Memory

ENTRY = {"a": np.arange(5.0), "b": np.ones((2, 2), bool)}


def test_no_damage_gives_a_wrong_entry(tmp_path):
    cache = Cache.at(tmp_path)
    cache.put("key", ENTRY)
    (path,) = tmp_path.iterdir()
    whole, misses = path.read_bytes(), 0
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            misses += (found := cache.get("key")) is None
            np.testing.assert_equal(found or ENTRY, ENTRY)
    assert misses > 1.5 * len(whole)
    cache.put("key", ENTRY)
    np.testing.assert_equal(cache.get("key"), ENTRY)


def test_two_processes_share_a_cache(tmp_path):
    code = """
import sys, numpy as np
from sfmodel.cli import main
from sfmodel.runtime.cache import Cache
cache = Cache.at(sys.argv[1])
for _ in range(150):
    cache.put("key", {"x": np.full(50_000, int(sys.argv[2]))})
    found = cache.get("key")
    assert (found is None and sys.platform == "win32") or len(set(found["x"][::999])) == 1
"""
    processes = [subprocess.Popen([sys.executable, "-c", code, tmp_path, value]) for value in "12"]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(list(tmp_path.iterdir())) == 1


def test_a_cache_that_cannot_be_written_is_no_error(song_file):
    cache = Cache.at(song_file / "below a file")
    cache.put("key", ENTRY)
    assert cache.get("key") is None


def test_the_fingerprint_goes_by_content(song, song_file):
    before = fingerprint(song_file)
    moved = song_file.rename(song_file.with_name("other.wav"))
    assert fingerprint(moved) == before
    Audio(song.mix.samples / 2, 44100).save(moved, overwrite=True)
    assert fingerprint(moved) != before
    assert fingerprint(song.mix) != fingerprint(Audio(song.mix.samples, 48000))


def test_memory_keeps_the_latest():
    memory = Memory(2)
    assert [memory(key, lambda value=value: value) for value, key in enumerate("abacab")] == [
        0,
        1,
        0,
        3,
        0,
        5,
    ]
    with pytest.raises(ZeroDivisionError):
        memory("bad", lambda: 1 / 0)
    assert len(memory) == 2


def test_the_cache_keeps_to_its_limit_and_clears_only_its_own(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SFMODEL_CACHE", str(tmp_path))
    monkeypatch.setenv("SFMODEL_CACHE_MB", "0.3")
    (tmp_path / "singers.npz").write_text("the user's")
    cache = Cache.at(True)
    for key in range(6):
        cache.put(key, {"x": np.zeros(10_000)})
        for path, _ in cache.entries():  # a second passes
            os.utime(path, (0, path.stat().st_mtime - 1))
        assert cache.get(0)
    assert [key for key in range(6) if cache.get(key)] == [0, 4, 5]
    assert main(["cache", "--clear"]) == 0 and "0 entries" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["singers.npz"]
