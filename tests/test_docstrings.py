"""The examples in the docstrings run, and the names that users meet document their parameters."""

import ast
import doctest
import inspect
import json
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
    if name.startswith(("sfmodel.notebook", "sfmodel.editor.widget")):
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
    listed = [
        name for name in listed if not re.search(r"\.notebook\.|SongEditor", name) or find_spec("anywidget")
    ]
    assert len(listed) > 20
    assert [name for name in listed if ">>> " not in pkgutil.resolve_name(name).__doc__] == []


def taught_names(checkout):
    """What the reference lists, what a notebook imports, and what it calls from a module that it imports."""
    names = set(
        re.findall(r"auto(?:function|class):: (\S+)", (checkout / "docs" / "reference.rst").read_text())
    )
    for path in (checkout / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sfmodel"):
                for alias in node.names:
                    name = f"{node.module}.{alias.name}"
                    names.add(name)
                    if inspect.ismodule(pkgutil.resolve_name(name)):
                        called = re.findall(rf"(?<![\w.]){alias.asname or alias.name}\.(\w+)\(", code)
                        names.update(f"{name}.{function}" for function in called)
    return names


def undocumented_parameters(function):
    """Those that no entry of its numpydoc docstring names."""
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?$", inspect.getdoc(function) or "", re.M)
    documented = {name.strip(" *") for entry in entries if entry[0] != " " for name in entry.split(",")}
    parameters = inspect.signature(function).parameters
    return [name for name in parameters if name not in {*documented, "self", "cls"} and name[0] != "_"]


def test_all_that_the_reference_lists_or_a_notebook_imports_documents_its_parameters(checkout):
    pytest.importorskip("anywidget", reason="needs the extra `notebooks`")
    missing = {}
    for name in taught_names(checkout):
        value = pkgutil.resolve_name(name)
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            continue
        missing[name] = undocumented_parameters(value) if value.__doc__ else ["a docstring"]
        for method, function in vars(value).items() if inspect.isclass(value) else ():
            is_ours = inspect.isfunction(getattr(function, "__func__", function))
            if is_ours and method[0] != "_":  # an override may leave its parameters to the base class
                versions = [getattr(owner, method) for owner in value.__mro__ if method in vars(owner)]
                missing[f"{name}.{method}"] = min(map(undocumented_parameters, versions), key=len)
    assert len(missing) > 100 and {name: names for name, names in missing.items() if names} == {}
