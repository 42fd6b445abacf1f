"""The files of an identifier and of a background model: .npz archives of plain arrays and a JSON header."""

import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sfmodel.runtime.cache import DAMAGED, Arrays, read_arrays, write_arrays
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, open_input
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.singer.models import MIN_VARIANCE
from sfmodel.singer.settings import SingerSettings

FORMAT = 3
"""Format 3 may hold the background model that its singers were adapted from, and each singer's number of frames.
It names its `networks`, which are the first in a file that does not.
Format 2 names its `separator` and `tracker`, and may have GMMs of the accompaniments. Format 1 has neither,
and its separator is always `"guided"`."""
BACKGROUND_FORMAT = 1
_KIND = "sfmodel singers"
_BACKGROUND_KIND = "sfmodel background"
_PARAMETERS = ("weights", "means", "covariances")
_ACCOMPANIMENT = "band"
"""In a file, the name of the setting `accompaniment_weight`, and the prefix of the accompaniments' arrays."""
_BACKGROUND = "background "
SingerGMMs = dict[str, UncertainGMM]
"""A GMM for each singer's name."""
Content = TypeVar("Content")


class Adaptation(NamedTuple):
    """The background model that some singers' GMMs were adapted from, and how many frames each singer gave."""

    background: UncertainGMM
    frames: list[int]


def save_models(
    path: PathLike,
    settings: SingerSettings,
    models: SingerGMMs,
    overwrite: bool,
    accompaniment_models: SingerGMMs | None = None,
    adaptation: Adaptation | None = None,
) -> None:
    """Write the settings, the GMM of each singer's voice, and whichever of the other models there are."""
    header = {"kind": _KIND, "format": FORMAT, "singers": list(models), "adapted": adaptation is not None}
    arrays = _to_arrays(models, "")
    if accompaniment_models:
        arrays |= _to_arrays(accompaniment_models, f"{_ACCOMPANIMENT} ")
    if adaptation:
        arrays |= _to_arrays({"": adaptation.background}, _BACKGROUND)
        arrays["frames"] = np.array(adaptation.frames)
    _write(path, header, settings, arrays, overwrite)


def load_models(path: PathLike) -> tuple[SingerSettings, SingerGMMs]:
    """Read the settings and the GMMs of the voices."""
    return load_identifier(path)[:2]


def load_gmms(path: PathLike) -> tuple[SingerSettings, SingerGMMs, SingerGMMs]:
    """Read the settings, the GMMs of the voices, and the GMMs of the accompaniments, which may be empty."""
    return load_identifier(path)[:3]


def load_identifier(path: PathLike) -> tuple[SingerSettings, SingerGMMs, SingerGMMs, Adaptation | None]:
    """Read all that `save_models` wrote."""

    def content(
        header: dict[str, Any], settings: SingerSettings, arrays: Arrays
    ) -> tuple[SingerSettings, SingerGMMs, SingerGMMs, Adaptation | None]:
        models = _from_arrays(header["singers"], arrays, "", settings)
        accompaniment_models = {}
        if settings.accompaniment_weight:
            accompaniment_models = _from_arrays(header["singers"], arrays, f"{_ACCOMPANIMENT} ", settings)
        adaptation = None
        if header.get("adapted"):
            frames = arrays["frames"]
            if frames.shape != (len(models),) or frames.dtype.kind != "i" or frames.min() < 1:
                raise ValueError("frames")
            adaptation = Adaptation(_background(arrays, settings), frames.tolist())
        return settings, models, accompaniment_models, adaptation

    return _read(path, _KIND, FORMAT, content)


def save_background(path: PathLike, settings: SingerSettings, gmm: UncertainGMM, overwrite: bool) -> None:
    """Write a background model with the settings that it was fitted with."""
    header = {"kind": _BACKGROUND_KIND, "format": BACKGROUND_FORMAT}
    _write(path, header, settings, _to_arrays({"": gmm}, _BACKGROUND), overwrite)


def load_background(path: PathLike) -> tuple[SingerSettings, UncertainGMM]:
    """Read what `save_background` wrote."""

    def content(_: object, settings: SingerSettings, arrays: Arrays) -> tuple[SingerSettings, UncertainGMM]:
        return settings, _background(arrays, settings)

    return _read(path, _BACKGROUND_KIND, BACKGROUND_FORMAT, content)


def _background(arrays: Arrays, settings: SingerSettings) -> UncertainGMM:
    gmm = _from_arrays([""], arrays, _BACKGROUND, settings)[""]
    if gmm.weights_.min() <= 0:
        raise ValueError("weights")
    return gmm


def _write(
    path: PathLike, header: dict[str, Any], settings: SingerSettings, arrays: Arrays, overwrite: bool
) -> None:
    stored = asdict(settings)
    stored[_ACCOMPANIMENT] = stored.pop("accompaniment_weight")
    # A setting may be a NumPy scalar.
    text = json.dumps(header | {"settings": stored}, default=lambda number: number.item())
    write_arrays(path, {"header": np.array(text)} | arrays, overwrite=overwrite)


def _read(
    path: PathLike,
    kind: str,
    newest: int,
    content: Callable[[dict[str, Any], SingerSettings, Arrays], Content],
) -> Content:
    """Open a file of one kind, and call `content` with its header, its settings and its arrays."""
    names = {_KIND: "singer model", _BACKGROUND_KIND: "background model"}
    open_input(path).close()  # a missing file has its own message
    try:
        arrays = read_arrays(path)
        header = json.loads(str(arrays["header"]))
        found = names[header["kind"]]
        if header["kind"] == kind and header["format"] <= newest:
            stored = {"separator": "guided", "adapt": False, "networks": 1} | header["settings"]
            stored["accompaniment_weight"] = stored.pop(_ACCOMPANIMENT, 0.0)
            return content(header, SingerSettings(**stored), arrays)
    except (*DAMAGED, KeyError, TypeError) as error:  # type: ignore[misc]
        raise InputError(f"{path} is no {names[kind]}, or is damaged: train and save it again.") from error
    if header["kind"] != kind:
        raise InputError(f"{path} is a {found}: give a {names[kind]} here.")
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
    models = {str(singer): UncertainGMM(settings.gaussians, min_variance=MIN_VARIANCE) for singer in singers}
    for name in _PARAMETERS:
        stacked = arrays[prefix + name]
        if stacked.shape != shapes[name] or not np.isfinite(stacked).all():
            raise ValueError(name)
        for model, values in zip(models.values(), stacked, strict=True):
            setattr(model, f"{name}_", values)
    np.linalg.cholesky(arrays[prefix + "covariances"])  # this fails unless each is positive definite
    return models
