import pickle
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from sfmodel import InputError


def test_every_released_import_path_works():
    for line in Path(__file__).with_name("released-names.txt").read_text().splitlines():
        path, *names = line.split()
        if path.startswith("sfmodel.notebook") and not find_spec("IPython"):
            continue  # needs the extra `notebooks`
        assert [name for name in names if not hasattr(import_module(path), name)] == [], path
    assert import_module("sfmodel.stft") is import_module("sfmodel.audio.stft")
    assert pickle.loads(b"csfmodel.errors\nInputError\n.") is InputError
    command = [sys.executable, "-m", "sfmodel.experiments.stored", "nothing"]
    assert "Unknown stored run" in subprocess.run(command, capture_output=True, text=True).stderr
