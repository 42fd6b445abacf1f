"""Source/filter models of the singing voice: melody, separation and singer identification."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sfmodel._compat.importer import install as _install_former_names
from sfmodel._compat.names import MOVED as _MOVED

if TYPE_CHECKING:
    from sfmodel.audio import Audio, load_audio
    from sfmodel.evaluation.tune import tune
    from sfmodel.melody.contour import Melody, load_melody
    from sfmodel.melody.extract import extract_melody
    from sfmodel.polyphony.melodies import extract_melodies, load_melodies, save_melodies
    from sfmodel.polyphony.parts import separate_voices
    from sfmodel.runtime.errors import InputError
    from sfmodel.separation.stems import Stems, separate
    from sfmodel.singer.identifier import SingerIdentifier

__version__ = "0.2.0"
__all__ = [
    "Audio",
    "InputError",
    "Melody",
    "SingerIdentifier",
    "Stems",
    "extract_melodies",
    "extract_melody",
    "load_audio",
    "load_melodies",
    "load_melody",
    "save_melodies",
    "separate",
    "separate_voices",
    "tune",
]

# Each name is imported on first use, so that `import sfmodel` and `sfmodel --help` do not wait for numba.
_HOMES = {
    "Audio": "audio",
    "InputError": "runtime.errors",
    "Melody": "melody.contour",
    "SingerIdentifier": "singer.identifier",
    "Stems": "separation.stems",
    "extract_melody": "melody.extract",
    "load_audio": "audio",
    "load_melody": "melody.contour",
    "extract_melodies": "polyphony.melodies",
    "load_melodies": "polyphony.melodies",
    "save_melodies": "polyphony.melodies",
    "separate_voices": "polyphony.parts",
    "separate": "separation.stems",
    "tune": "evaluation.tune",
}


_install_former_names()


def __getattr__(name: str) -> Any:
    if name in _MOVED or name == "reference":
        return import_module(f"sfmodel.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'sfmodel' has no attribute {name!r}")
    return getattr(import_module(f"sfmodel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
