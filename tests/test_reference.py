"""The examples in the docstrings run, and all that the reference lists has one."""

import doctest
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
import soundfile

import sfmodel
from sfmodel.datasets.clips import from_song
from sfmodel.synthesis import make_song

PACKAGE = Path(sfmodel.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples(name, tmp_path, monkeypatch):
    if name.startswith("sfmodel.notebook"):
        pytest.importorskip("anywidget", reason="needs the extra `notebooks`")
    monkeypatch.chdir(tmp_path)
    song = from_song(make_song(3, duration=4))
    for file, mix in (("song.mp3", song.mix), ("bass.mp3", make_song(4, duration=4, singer="bass").mix)):
        soundfile.write(file, mix.samples.T, mix.rate)  # PyAV 19.1 would add 529 samples at this rate
    song.melody.save("melody.csv")
    result = doctest.testmod(pkgutil.resolve_name(name))
    assert result.attempted and not result.failed


def test_all_that_the_reference_lists_has_an_example(checkout):
    listed = re.findall(r"auto(?:function|class):: (\S+)", (checkout / "docs" / "reference.rst").read_text())
    listed = [name for name in listed if ".notebook." not in name or find_spec("anywidget")]
    assert len(listed) > 20
    assert [name for name in listed if ">>> " not in pkgutil.resolve_name(name).__doc__] == []
