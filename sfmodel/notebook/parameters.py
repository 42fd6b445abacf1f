"""Checking a notebook's parameters, since papermill only warns of a misspelt one."""

import ast
from collections.abc import Mapping
from typing import Any

from sfmodel.runtime.errors import check_choice


def check_parameters(namespace: Mapping[str, Any], names: str) -> None:
    """Stop the notebook if papermill has set a parameter that it does not have.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    names : str
        Its parameters, separated by spaces.
    """
    for cell in namespace.get("In", ()):
        if cell.startswith("# Parameters\n"):  # how papermill begins the cell that it adds
            for node in ast.walk(ast.parse(cell)):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    check_choice("parameter", node.id, names.split())
