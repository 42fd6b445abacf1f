"""The file of a trained identifier: an .npz archive of plain arrays and a JSON header. It holds no pickle."""

import json
from dataclasses import asdict

import numpy as np

from sfmodel.runtime.cache import DAMAGED, read_arrays, write_arrays
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, open_input
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.settings import SingerSettings

FORMAT = 2
"""Format 2 names its `separator` and `tracker`, and may have GMMs of the accompaniments. Format 1 has neither,
and its separator is always `"guided"`."""
_KIND = "sfmodel singers"
_PARAMETERS = ("weights", "means", "covariances")
_ACCOMPANIMENT = "band"
"""In a file, the name of the setting `accompaniment_weight`, and the prefix of the accompaniments' arrays."""
SingerGMMs = dict[str, UncertainGMM]
"""A GMM for each singer's name."""


def save_models(
    path: PathLike,
    settings: SingerSettings,
    models: SingerGMMs,
    overwrite: bool,
    accompaniment_models: SingerGMMs | None = None,
) -> None:
    """Write the settings, the GMM of each singer's voice, and those of their accompaniments if there are any."""
    stored = asdict(settings)
    stored[_ACCOMPANIMENT] = stored.pop("accompaniment_weight")
    header = {"kind": _KIND, "format": FORMAT, "settings": stored, "singers": list(models)}
    text = json.dumps(header, default=lambda number: number.item())  # a setting may be a NumPy scalar
    arrays = {"header": np.array(text)} | _to_arrays(models, "")
    if accompaniment_models:
        arrays |= _to_arrays(accompaniment_models, f"{_ACCOMPANIMENT} ")
    write_arrays(path, arrays, overwrite=overwrite)


def load_models(path: PathLike) -> tuple[SingerSettings, SingerGMMs]:
    """Read the settings and the GMMs of the voices."""
    settings, models, _ = load_gmms(path)
    return settings, models


def load_gmms(path: PathLike) -> tuple[SingerSettings, SingerGMMs, SingerGMMs]:
    """Read the settings, the GMMs of the voices, and the GMMs of the accompaniments, which may be empty."""
    open_input(path).close()  # a missing file has its own message
    try:
        arrays = read_arrays(path)
        header = json.loads(str(arrays["header"]))
        if header["kind"] != _KIND:
            raise ValueError(header["kind"])
        if header["format"] <= FORMAT:
            stored = {"separator": "guided"} | header["settings"]
            stored["accompaniment_weight"] = stored.pop(_ACCOMPANIMENT, 0.0)
            settings = SingerSettings(**stored)
            models = _from_arrays(header["singers"], arrays, "", settings)
            accompaniment_models = {}
            if settings.accompaniment_weight:
                accompaniment_models = _from_arrays(header["singers"], arrays, f"{_ACCOMPANIMENT} ", settings)
            return settings, models, accompaniment_models
    except (*DAMAGED, KeyError, TypeError) as error:  # type: ignore[misc]
        raise InputError(f"{path} is no singer model, or is damaged: train and save it again.") from error
    raise InputError(
        f"{path} has format {header['format']}, which is newer than this sfmodel: upgrade sfmodel."
    )


def _to_arrays(models: SingerGMMs, prefix: str) -> dict[str, np.ndarray]:
    """Each parameter of the GMMs, stacked over the singers."""
    return {
        prefix + name: np.array([getattr(model, f"{name}_") for model in models.values()])
        for name in _PARAMETERS
    }


def _from_arrays(
    singers: list[str], arrays: dict[str, np.ndarray], prefix: str, settings: SingerSettings
) -> SingerGMMs:
    """The inverse of `_to_arrays`. It raises a `ValueError` if the arrays are not valid GMMs."""
    size, dimensions = (len(singers), settings.gaussians), settings.coefficients
    shapes = {"weights": size, "means": (*size, dimensions), "covariances": (*size, dimensions, dimensions)}
    models = {str(singer): UncertainGMM(settings.gaussians) for singer in singers}
    for name in _PARAMETERS:
        stacked = arrays[prefix + name]
        if stacked.shape != shapes[name] or not np.isfinite(stacked).all():
            raise ValueError(name)
        for model, values in zip(models.values(), stacked, strict=True):
            setattr(model, f"{name}_", values)
    np.linalg.cholesky(arrays[prefix + "covariances"])  # this fails unless each is positive definite
    return models
