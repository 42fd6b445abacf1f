"""The public data sets: where they come from, and where they lie on this machine."""

import os
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path


@dataclass(frozen=True)
class Archive:
    """A download, and the folder that it becomes. `marker` is a pattern that matches inside that folder."""

    folder: str
    marker: str
    url: str
    md5: str


_LABROSA = "http://labrosa.ee.columbia.edu/projects/melody"
ARCHIVES = {
    "adc2004": Archive(
        "adc2004_full_set", "*REF.txt", f"{_LABROSA}/adc2004_full_set.zip", "d707611df52c53b1762e7ebf093003f6"
    ),
    "mirex05": Archive(
        "mirex05TrainFiles",
        "*REF.txt",
        f"{_LABROSA}/mirex05TrainFiles.zip",
        "0a25871c801b91bd775dff9dc5b8f60c",
    ),
    "mir-1k": Archive(
        "MIR-1K",
        "PitchLabel",
        "http://mirlab.org/dataset/public/MIR-1K.zip",
        "3a4e5acd740110ae481a836460dabb6a",
    ),
    "vocadito": Archive(
        "vocadito",
        "Annotations",
        "https://zenodo.org/record/5578807/files/vocadito.zip",
        "dea40fd18f14d899643c4ba221b33a46",
    ),
}


class MissingData(InputError):
    """A public data set is not on this machine. The message gives the command that gets it."""


def data_folder(root: PathLike | None = None) -> Path:
    """`root`, else `SFMODEL_DATA`, else the checkout's `data/`, else the user's own data folder."""
    root = root or os.environ.get("SFMODEL_DATA")
    if root:
        return as_path(root).absolute()
    checkout = Path(__file__).parents[2]
    if (checkout / "data" / "README.md").is_file() and (checkout / "pyproject.toml").is_file():
        return checkout / "data"
    return platformdirs.user_data_path("sfmodel")


def locate(name: str, root: PathLike | None = None) -> Path:
    """The folder of a public set."""
    folder = data_folder(root) / ARCHIVES[name].folder
    if not any(folder.glob(ARCHIVES[name].marker)):
        raise MissingData(
            f"The data set {name} is not in the data folder: get it with `sfmodel fetch {name}`, "
            f"or point SFMODEL_DATA at the folder that holds {folder.name}."
        )
    return folder
