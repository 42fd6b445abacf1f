"""Figures and tables as a paper needs them, with a manifest of how each was made."""

import json
import platform
from collections.abc import Callable
from importlib import metadata
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from sfmodel.formats.score_table import latex_text, write_csv
from sfmodel.notebook.style import RC
from sfmodel.runtime.files import PathLike, as_path, whole_file, write_text

COLUMN = 3.39  # inches: one column of an IEEE paper
_SMALL: dict[Any, Any] = {
    "font.size": 7,
    "lines.linewidth": 0.9,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
}
_LIBRARIES = (
    "sfmodel",
    "numpy",
    "scipy",
    "numba",
    "librosa",
    "mir_eval",
    "fast_bss_eval",
    "scikit-learn",
    "matplotlib",
)


class Press:
    """Writes into `folder`, and keeps `manifest.json` there up to date."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = as_path(folder)
        versions = {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _LIBRARIES},
        }
        self.manifest: dict[str, Any] = {"format": 1, "versions": versions, "made": {}, "skipped": {}}

    def figure(self, name: str, draw: Callable[[float], Figure], **facts: Any) -> Figure:
        """Save `draw(width)` at column width, as a vector PDF with embedded fonts and as a PNG."""
        with mpl.rc_context(RC | _SMALL):
            fig = draw(COLUMN)
            for kind in ("pdf", "png"):
                with whole_file(self.folder / f"{name}.{kind}") as partial:
                    undated = {"CreationDate": None} if kind == "pdf" else None
                    fig.savefig(partial, format=kind, dpi=300, metadata=undated)
        self._record("made", name, {"files": [f"{name}.pdf", f"{name}.png"], **facts})
        fig.set_dpi(150)
        return fig

    def table(self, name: str, data: pd.DataFrame, **facts: Any) -> pd.DataFrame:
        """Save a table as CSV and as LaTeX."""
        write_csv(data, self.folder / f"{name}.csv")
        write_text(self.folder / f"{name}.tex", latex_text(data))
        self._record("made", name, {"files": [f"{name}.csv", f"{name}.tex"], **facts})
        return data

    def skip(self, what: str, reason: str) -> None:
        """Note something that could not be computed here, and how to get it."""
        self._record("skipped", what, reason)

    def _record(self, section: str, name: str, entry: object) -> None:
        self.manifest[section][name] = entry
        write_text(self.folder / "manifest.json", json.dumps(self.manifest, indent=2) + "\n")
