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
"""Format 2 names its `separator` and `tracker`, and may have mixtures of the bands. Format 1 had only `"guided"`."""
_KIND = "sfmodel singers"
_PARAMETERS = ("weights", "means", "covariances")
SingerGMMs = dict[str, UncertainGMM]


def save_models(
    path: PathLike,
    settings: SingerSettings,
    models: SingerGMMs,
    overwrite: bool,
    accompaniment_models: SingerGMMs | None = None,
) -> None:
    """Write the settings and each singer's mixture."""
    stored = asdict(settings)
    stored["band"] = stored.pop("accompaniment_weight")
    header = {"kind": _KIND, "format": FORMAT, "settings": stored, "singers": list(models)}
    arrays = {
        prefix + name: np.array([getattr(model, f"{name}_") for model in gmms.values()])
        for prefix, gmms in (("", models), ("band ", accompaniment_models))
        if gmms
        for name in _PARAMETERS
    }
    text = json.dumps(header, default=lambda number: number.item())
    write_arrays(path, {"header": np.array(text), **arrays}, overwrite=overwrite)


def load_models(path: PathLike) -> tuple[SingerSettings, SingerGMMs]:
    """The settings and the voices' mixtures."""
    return load_gmms(path)[:2]


def load_gmms(path: PathLike) -> tuple[SingerSettings, SingerGMMs, SingerGMMs]:
    """All that `save_models` wrote."""
    open_input(path).close()  # a missing file has its own message
    try:
        arrays = read_arrays(path)
        header = json.loads(str(arrays["header"]))
        if header["kind"] != _KIND:
            raise ValueError(header["kind"])
        if header["format"] <= FORMAT:
            stored = {"separator": "guided"} | header["settings"]
            stored["accompaniment_weight"] = stored.pop("band", 0.0)
            settings = SingerSettings(**stored)
            voices, accompaniment_models = _models(header["singers"], arrays, settings), {}
            if settings.accompaniment_weight:
                accompaniment_models = _models(
                    header["singers"], {n: arrays[f"band {n}"] for n in _PARAMETERS}, settings
                )
            return settings, voices, accompaniment_models
    except (*DAMAGED, KeyError, TypeError) as error:  # type: ignore[misc]
        raise InputError(f"{path} is no singer model, or is damaged: train and save it again.") from error
    raise InputError(
        f"{path} has format {header['format']}, which is newer than this sfmodel: upgrade sfmodel."
    )


def _models(
    singers: list[str], arrays: dict[str, np.ndarray], settings: SingerSettings
) -> dict[str, UncertainGMM]:
    shape = (len(singers), settings.gaussians, settings.coefficients, settings.coefficients)
    models = {str(singer): UncertainGMM(settings.gaussians) for singer in singers}
    for axes, name in enumerate(_PARAMETERS, 2):
        if arrays[name].shape != shape[:axes] or not np.isfinite(arrays[name]).all():
            raise ValueError(name)
        for model, values in zip(models.values(), arrays[name], strict=True):
            setattr(model, f"{name}_", values)
    np.linalg.cholesky(arrays["covariances"])
    return models
