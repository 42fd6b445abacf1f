"""Import paths of earlier releases. They keep working, and so do pickles and `python -m` that name them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

ALIASES = {
    "cache": "runtime.cache audio.fingerprint",
    "compute": "runtime.compute",
    "errors": "runtime.errors",
    "experiments": "",
    "experiments.baselines": "evaluation.baselines",
    "experiments.catalogue": "datasets.catalogue",
    "experiments.clips": "datasets.clips",
    "experiments.comparisons": "papers.scores papers.table_2008 papers.table_2009 papers.table_2012",
    "experiments.datasets": "datasets.loaders",
    "experiments.fetch": "datasets.fetch",
    "experiments.metrics": "evaluation.metrics",
    "experiments.parallel": "runtime.parallel",
    "experiments.published": "papers.table_2008 papers.table_2009 papers.table_2012",
    "experiments.recovery": "papers.recovery",
    "experiments.runner": "evaluation.runner evaluation.runs evaluation.scoring",
    "experiments.singers": "evaluation.singers datasets.singers",
    "experiments.stored": "papers.stored",
    "experiments.sweep": "evaluation.sweep",
    "experiments.tables": "formats.score_table",
    "experiments.train_voicing": "training.voicing",
    "experiments.variants": "papers.variants",
    "files": "runtime.files",
    "glottis": "synthesis.glottis",
    "melody.annotations": "formats.pitch_table formats.arrays",
    "melody.tables": "formats.text_table",
    "memory": "runtime.memory",
    "notebook.charts": "notebook.plots.charts",
    "notebook.explorer": "notebook.widgets.explorer",
    "notebook.own_song": "notebook.widgets.own_song",
    "notebook.paper": "notebook.plots.press",
    "notebook.scenes": "notebook.widgets.scenes",
    "notebook.song_scenes": "notebook.widgets.song_scenes",
    "pitch": "audio.pitch",
    "settings": "runtime.settings",
    "stft": "audio.stft",
}
"""Each former module of `sfmodel`, and the modules that now hold its names."""


def _homes(name: str) -> list[str]:
    return [f"sfmodel.{home}" for home in ALIASES[name.removeprefix("sfmodel.")].split()]


class _Importer:
    """A module that only moved is that very module. One that was split looks its names up in the parts."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name.startswith("sfmodel.") and name.removeprefix("sfmodel.") in ALIASES:
            return ModuleSpec(name, self, is_package=not _homes(name))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(home) for home in _homes(module.__name__)]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in reversed(homes):
            vars(module).update({name: value for name, value in vars(home).items() if name[:2] != "__"})

    def get_code(self, name: str) -> CodeType:
        run = f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__')"
        return compile(run, name, "exec")


sys.meta_path.insert(0, _Importer())
