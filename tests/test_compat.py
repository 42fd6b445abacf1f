"""Programs that were written against a release keep working.

`released-names.txt` has a line for each module of a release. It lists the module's names, and in brackets the
arguments of each function, class and method. Arguments after a `*` were keyword-only.
"""

import dataclasses
import inspect
import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import sfmodel
from sfmodel.melody.settings import MelodySettings

RELEASED = {
    line.split()[0]: line.split()[1:]
    for line in Path(__file__).with_name("released-names.txt").read_text(encoding="utf-8").splitlines()
}
EXTRAS = {"IPython", "PIL", "anywidget", "ipywidgets", "matplotlib", "torch"}


def unaccepted_arguments(function, released):
    """The released arguments that the function no longer takes by name, or no longer takes in their place."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    names = [p.name for p in parameters]
    positional = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters)
    renamed = getattr(function.__init__ if inspect.isclass(function) else function, "renamed_arguments", {})
    before_star, _, after_star = released.partition("*")
    lost = []
    for place, name in enumerate(filter(None, before_star.split(","))):
        if positional[place : place + 1] != [renamed.get(name, name)]:
            lost.append(name)
    for name in filter(None, after_star.split(",")):
        if renamed.get(name, name) not in names and not takes_any:
            lost.append(name)
    return lost


@pytest.mark.parametrize("path", RELEASED)
def test_every_released_name_and_argument_works(path):
    try:
        module = import_module(path)
        for entry in RELEASED[path]:
            name, bracket, arguments = entry.removesuffix(")").partition("(")
            value = reduce(getattr, name.split("."), module)
            if bracket:
                assert unaccepted_arguments(value, arguments) == [], entry
    except ModuleNotFoundError as error:
        if error.name not in EXTRAS:
            raise
        pytest.skip(f"needs {error.name}")


def test_a_moved_module_is_the_same_module_under_both_paths():
    assert import_module("sfmodel.stft") is import_module("sfmodel.audio.stft")
    assert sfmodel.melody.key is import_module("sfmodel.transcription.key")


def test_pickles_and_commands_that_name_a_former_module_work():
    assert pickle.loads(b"csfmodel.errors\nInputError\n.") is sfmodel.InputError
    command = [sys.executable, "-m", "sfmodel.experiments.stored", "nothing"]
    assert "Unknown stored run" in subprocess.run(command, capture_output=True, text=True).stderr


def test_a_renamed_setting_is_taken_read_and_unpickled_under_its_former_name():
    expected = MelodySettings(harmonic_gain=0.5)
    assert MelodySettings(steady_gain=0.5) == MelodySettings.of("enhanced", steady_gain=0.5) == expected
    assert dataclasses.replace(MelodySettings(), steady_gain=0.5) == expected
    assert (expected.steady_gain, MelodySettings.steady_gain) == (0.5, 0.15)
    assert pickle.loads(pickle.dumps(expected, 0).replace(b"harmonic_gain", b"steady_gain")) == expected
