"""The file of trained weights: an .npz archive of plain arrays and a JSON header. It holds no pickle."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.neural.layers import Layers
from sfmodel.runtime.cache import DAMAGED, Arrays, read_arrays, write_arrays
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, open_input

FORMAT = 2
"""Format 2 has wider networks. The module `format1` runs those of earlier files."""
SHIPPED = Path(__file__).with_name("weights.npz")
"""The package's own. `weights.md` beside it is its card."""
SHIPPED_FIRST = SHIPPED.with_name("weights-1.npz")
"""Those of sfmodel 0.1. The singer models that were trained on their features still use them."""
_KIND = "sfmodel weights"


@dataclass(frozen=True, eq=False)
class Weights:
    """Each network's arrays under its name, and the facts of their card."""

    networks: dict[str, Arrays]
    card: dict[str, Any]

    def layers(self, network: str) -> Layers:
        """What runs one of the networks."""
        if network not in self.networks:
            raise InputError(f"These weights have no {network} network: train one, or leave out weights.")
        return Layers(self.networks[network])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the file, whole or not at all."""
        header = json.dumps({"kind": _KIND, "format": FORMAT, "card": self.card}).encode()
        arrays = {
            f"{net}:{name}": value for net, named in self.networks.items() for name, value in named.items()
        }
        write_arrays(path, {"header": np.array(header), **arrays}, overwrite=overwrite, compress=True)


def load_weights(path: PathLike | None = None) -> Weights:
    """Read the networks' weights.

    Parameters
    ----------
    path : str or Path, optional
        A file from `sfmodel train`. By default, the package's own weights.

    Returns
    -------
    Weights
    """
    file = as_path(path or SHIPPED)
    open_input(file).close()  # a missing file has its own message
    status = file.stat()
    return _load(file.absolute(), (status.st_mtime_ns, status.st_size, status.st_ino))


@lru_cache(maxsize=8)
def _load(path: Path, version: object) -> Weights:
    try:
        arrays = read_arrays(path)
        header = json.loads(arrays.pop("header").item())
        if header["kind"] != _KIND:
            raise ValueError(header["kind"])
        if header["format"] <= FORMAT:
            networks: dict[str, Arrays] = {}
            for key, value in arrays.items():
                network, name = key.split(":")
                networks.setdefault(network, {})[name] = np.asarray_chkfinite(value, np.float32)
            return Weights(networks, header["card"])
    except (*DAMAGED, KeyError, TypeError) as error:  # type: ignore[misc]
        raise InputError(
            f"{path} holds no weights, or is damaged: give a file from `sfmodel train`."
        ) from error
    raise InputError(
        f"{path} has format {header['format']}, which is newer than this sfmodel: upgrade sfmodel."
    )
