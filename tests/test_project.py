"""The package as a whole: its layers, its start-up and its installation."""

import ast
import os
import subprocess
import sys
import tomllib
import zipfile

import yaml

LAYERS = [
    "__main__",
    "__init__",
    "_aliases",
    "cli",
    "notebook",
    "papers",
    "training",
    "evaluation",
    "datasets",
    "singer",
    "separation",
    "melody",
    "formats",
    "model",
    "reference",
    "synthesis",
    "audio",
    "runtime",
]


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True, **options
    ).stdout


def test_imports_point_down_the_layers(checkout):
    for path in (checkout / "sfmodel").rglob("*.py"):
        own = LAYERS.index(path.relative_to(checkout / "sfmodel").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sfmodel."):
                assert LAYERS.index(node.module.split(".")[1]) >= own, f"{path} imports {node.module}"


def test_importing_loads_no_heavy_library():
    assert (
        python("-c", "import sys, sfmodel; print({'numpy', 'numba', 'librosa'} & set(sys.modules))")
        == "set()\n"
    )


def test_a_second_run_finds_the_kernels_compiled(melody):
    code = """
import numpy, sfmodel
from sfmodel.model import kernels
sfmodel.extract_melody(sfmodel.Audio(numpy.ones(9000), 8000))
print(len(kernels.voice_terms.stats.cache_hits), len(kernels.voice_terms.stats.cache_misses))
"""
    assert python("-c", code) == "1 0\n"


def test_the_conda_environment_is_in_step(checkout):
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version, pip, installs = yaml.safe_load((checkout / "environment.yml").read_text())["dependencies"]
    assert version.split(",")[0] == f"python{project['requires-python']}" and pip == "pip"
    assert (
        installs == {"pip": ["--editable .[notebooks]"]} and "notebooks" in project["optional-dependencies"]
    )


def test_a_wheel_works_outside_the_checkout_where_nothing_can_be_cached(checkout, song_file, tmp_path):
    python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=checkout)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    # Permissions do not stop root. A file where a folder is needed stops everyone.
    for package in site.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(song_file))
    options = {"cwd": tmp_path, "env": os.environ | homes | {"PYTHONPATH": str(site)}}
    code = "from sfmodel.papers import stored; stored.stored('methods'); print(stored.__file__)"
    assert python("-c", code, **options).startswith(str(site))
    python("-m", "sfmodel", "melody", song_file, "-o", "out", **options)
    assert (tmp_path / "out" / "song.csv").read_text().count(",1\n") > 300
    python("-m", "sfmodel", "notebooks", "course", **options)
    copies, originals = (
        sorted(folder.glob("*.ipynb")) for folder in (tmp_path / "course", checkout / "notebooks")
    )
    assert [path.read_bytes() for path in copies] == [path.read_bytes() for path in originals] != []
