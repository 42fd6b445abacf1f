import ast
import json
import math
from pathlib import Path

import numpy as np
import pytest

from sfmodel import InputError
from sfmodel.cli import main
from sfmodel.notebook.exercises import check
from sfmodel.notebook.exercises.cases import EXERCISES
from sfmodel.notebook.exercises.marking import fault

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def functions(tag, paths=NOTEBOOKS):
    """The first function of each cell with that tag."""
    found = {}
    for path in paths:
        for cell in json.loads(path.read_bytes())["cells"]:
            if tag in cell["metadata"].get("tags", ()):
                source = "".join(cell["source"])
                first = next(node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
                exec(ast.unparse(first), names := {"np": np, "comb": math.comb})
                assert f"check({first.name})" in source and first.name not in found
                found[first.name] = names[first.name]
    return found


def test_every_exercise_has_a_stub_and_a_solution():
    assert set(functions("exercise")) == set(functions("solution")) == set(EXERCISES)


@pytest.mark.parametrize("name", EXERCISES)
def test_the_solution_passes_and_the_stub_and_each_usual_mistake_fail(name):
    assert fault(functions("solution")[name]) == ""
    assert "returns nothing" in fault(functions("exercise")[name])
    for hint, mistake in EXERCISES[name][1].items():

        def answer(*arguments, mistake=mistake):
            return mistake(*arguments)

        answer.__name__ = name
        assert fault(answer).endswith(hint)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (lambda S: S[7], "IndexError"),
        (lambda S: "eleven", "'eleven'"),
        (lambda S: [11], "[11.0]"),
        (lambda S: 11, "6.0"),
    ],
)
def test_any_wrong_answer_gets_a_sentence(body, said, capsys):
    body.__name__ = "best_variance"
    check(body)
    assert said in capsys.readouterr().out


def test_a_renamed_function_is_told_its_name():
    def best_varianse(powers): ...

    with pytest.raises(InputError, match="best_variance"):
        check(best_varianse)


def test_a_students_copy_has_the_stubs_and_no_solution(tmp_path):
    assert main(["notebooks", str(tmp_path), "--student"]) == 0
    copies = sorted(tmp_path.glob("*.ipynb"))
    assert not functions("solution", copies) and set(functions("exercise", copies)) == set(EXERCISES)
