"""Print the lowest versions that pyproject.toml allows, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["train"]:
    found = re.fullmatch(r"([\w-]+)>=([\d.]+)", requirement)
    if found:
        print(f"{found[1]}=={found[2]}")
