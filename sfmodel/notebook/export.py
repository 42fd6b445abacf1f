"""Export figures, tables and results as a paper needs them, with a manifest of how each was made.

Notebook 10 shows it, and `docs/figures.md` describes the files.
"""

import json
import platform
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from sfmodel.evaluation.metrics import interval
from sfmodel.evaluation.sweep import setting_columns
from sfmodel.evaluation.tune import Tuning
from sfmodel.formats.score_table import HIGH, LOW, PLUS_MINUS, csv_text, latex_text
from sfmodel.notebook.plots import charts
from sfmodel.notebook.style import RC
from sfmodel.notebook.widgets.scene import Scene
from sfmodel.papers.names import column_name, method_name
from sfmodel.runtime.errors import InputError, check_choice, check_number
from sfmodel.runtime.files import PathLike, as_path, whole_file, write_text

COLUMN = 3.39
WIDTHS = {"ieee": COLUMN, "ieee-page": 7.0, "ismir": 3.23, "ismir-page": 6.77}
"""In inches: a column (86 mm) and the page of an IEEE conference paper, and those of ISMIR (82 and 172 mm)."""
MANIFEST_FORMAT = 1

_PRINT_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "lines.linewidth": 0.8,
    "lines.markersize": 3.5,
    "axes.linewidth": 0.6,
    "savefig.bbox": "standard",  # a user's "tight" would change the width
}
_CSV_DECIMALS = 6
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


def export(result: Any, path: PathLike, **options: Any) -> Figure:
    """Export an explorer's view, a sweep or a search for a paper.

    Parameters
    ----------
    result : Explorer, Scene, DataFrame or Tuning
        An explorer as its controls now stand, or the result of `sweep` or of `sfmodel.tune`.
    path : str or Path
        The folder and the name of the files, as in `"figures/beta"`. An ending `.pdf` is dropped. The folder's
        `manifest.json` keeps its other entries.
    **options
        As for `FigureExporter.result`, such as `width="ismir"`.

    Returns
    -------
    Figure
        The figure as it was saved.

    Examples
    --------
    >>> from pathlib import Path
    >>> from sfmodel.datasets.loaders import load_dataset
    >>> from sfmodel.evaluation.sweep import sweep
    >>> scores = sweep(load_dataset("synthetic")[:2], method="imm", iterations=2, beta=[1, 10], jobs=1)
    >>> figure = export(scores, "figures/beta", width="ismir")
    >>> sorted(path.suffix for path in Path("figures").glob("beta.*"))
    ['.csv', '.pdf', '.png', '.py']
    """
    path = as_path(path)
    exporter = FigureExporter(path.parent, append=True)
    return exporter.result(path.name.removesuffix(".pdf"), result, **options)


class FigureExporter:
    """Write figures and tables into a folder, and keep its `manifest.json` up to date.

    Each method takes `**facts`, which go into the manifest and so must be valid JSON. `compile_document` prints
    the facts `title`, `caption` and `source` under a figure or a table.

    Parameters
    ----------
    folder : str or Path
        It is made when the first file is written. Files of the same names are replaced.
    append : bool
        Whether to keep the entries of a manifest that is already there.

    Attributes
    ----------
    folder : Path
    manifest : dict
        The `format`, the libraries' `versions`, the files and facts of all that was `made`, and the reason for
        all that was `skipped`.

    Examples
    --------
    >>> exporter = FigureExporter("figures")
    >>> scores = exporter.table("scores", pd.DataFrame({"Accuracy (%)": [82.6]}, index=["IMM"]), seeds=[0])
    >>> exporter.manifest["made"]["scores"]["files"]
    ['scores.csv', 'scores.tex']
    """

    def __init__(self, folder: PathLike, *, append: bool = False) -> None:
        self.folder = as_path(folder)
        versions = {"python": platform.python_version()}
        versions |= {name: metadata.version(name) for name in _LIBRARIES}
        self.manifest: dict[str, Any] = {
            "format": MANIFEST_FORMAT,
            "versions": versions,
            "made": {},
            "skipped": {},
        }
        if append and (self.folder / "manifest.json").exists():
            earlier = read_manifest(self.folder)
            own_versions = {} if earlier["versions"] == versions else {"versions": earlier["versions"]}
            self.manifest["made"] = {name: own_versions | entry for name, entry in earlier["made"].items()}
            self.manifest["skipped"] = earlier["skipped"]

    def figure(
        self, name: str, draw: Callable[[float], Figure], *, width: str | float = "ieee", **facts: Any
    ) -> Figure:
        """Save a figure as a vector PDF with embedded fonts, and as a PNG.

        Parameters
        ----------
        name : str
            The name of the files, without an ending.
        draw : function
            Takes a width in inches and returns a matplotlib figure of that width. It is called under the style
            for print, with text of 7 and 8 points.
        width : str or float
            `"ieee"` or `"ismir"` for a column, `"ieee-page"` or `"ismir-page"` for both columns, or inches.
        **facts
            For the manifest.

        Returns
        -------
        Figure
        """
        inches = _inches(width)
        _check_facts(facts)
        with mpl.rc_context(RC | _PRINT_STYLE):
            fig = draw(inches)
            _wrap_titles(fig)
            for kind, tags in (
                ("pdf", {"CreationDate": None}),
                ("png", None),
            ):  # undated, so that runs compare
                with whole_file(self.folder / f"{name}.{kind}") as file:
                    fig.savefig(file, format=kind, dpi=300, metadata=tags)
        files = [f"{name}.pdf", f"{name}.png"]
        self._record("made", name, {"files": files, "width": float(fig.get_figwidth()), **facts})
        fig.set_dpi(150)
        return fig

    def table(
        self,
        name: str,
        data: pd.DataFrame,
        *,
        decimals: int = 1,
        width: str | float = "ieee-page",
        **facts: Any,
    ) -> pd.DataFrame:
        """Save a table as CSV, and as LaTeX for the booktabs package.

        Parameters
        ----------
        name : str
            The name of the files, without an ending.
        data : DataFrame
            Its index gives the row labels. A column named like the one before it with the ending `", ± 95%"` is
            set as that column's interval. All names are escaped.
        decimals : int
            Of the numbers in the LaTeX. The CSV keeps six.
        width : str or float
            As for `figure`: the room that `compile_document` gives the table.
        **facts
            For the manifest.

        Returns
        -------
        DataFrame
            `data`, so that the call can end a cell.
        """
        check_number("decimals", decimals, 0, _CSV_DECIMALS, whole=True)
        inches = _inches(width)
        _check_facts(facts)
        self._write_csv(name, data)
        write_text(self.folder / f"{name}.tex", latex_text(data, decimals))
        self._record("made", name, {"files": [f"{name}.csv", f"{name}.tex"], "width": inches, **facts})
        return data

    def result(
        self,
        name: str,
        result: Any,
        *,
        width: str | float = "ieee",
        measure: str | None = None,
        call: str | None = None,
        **facts: Any,
    ) -> Figure:
        """Save an explorer's view, a sweep or a search: its figure, its data, and the call that made it.

        The files are `name.pdf`, `name.png`, `name.csv` and `name.py`. A sweep and a search also get a table of
        their means and intervals, as `name-table.tex` and `name-table.csv`.

        Parameters
        ----------
        name : str
            The name of the files, without an ending.
        result : Explorer, Scene, DataFrame or Tuning
            An explorer as its controls now stand, with its pinned result; a scene at its first values; or the
            result of `sweep` or of `sfmodel.tune`.
        width : str or float
            As for `figure`.
        measure : str, optional
            For a sweep, the column to draw. By default `"OA"`, `"SDR"` or `"segments"`, according to its task.
        call : str, optional
            The code that made the result, if it does not remember it, as a sweep that was read from a file.
        **facts
            For the manifest.

        Returns
        -------
        Figure
        """
        parts = _parts_of(result, measure)
        call = call or parts.call
        if not call:
            raise InputError(
                "This table does not remember the call that made it: export the result of sweep itself, "
                "or give the code as call='...'."
            )
        fig = self.figure(name, parts.draw, width=width, **({"caption": parts.caption} | facts), call=call)
        self._write_csv(name, parts.data)
        write_text(self.folder / f"{name}.py", call + "\n")
        entry = self.manifest["made"][name]
        self._record("made", name, entry | {"files": [*entry["files"], f"{name}.csv", f"{name}.py"]})
        if parts.summary is not None:
            table_facts: dict[str, Any] = facts | {"caption": parts.summary_caption, "call": call}
            self.table(f"{name}-table", parts.summary, **table_facts)
        return fig

    def skip(self, what: str, reason: str) -> None:
        """Note in the manifest something that could not be computed here.

        Parameters
        ----------
        what : str
            What was left out.
        reason : str
            Why, and how to get it.
        """
        self._record("skipped", what, reason)

    def _write_csv(self, name: str, data: pd.DataFrame) -> None:
        if isinstance(data.columns, pd.MultiIndex):
            data = data.set_axis([": ".join(map(str, levels)) for levels in data.columns], axis=1)
        write_text(self.folder / f"{name}.csv", csv_text(data, _CSV_DECIMALS))

    def _record(self, section: str, name: str, entry: object) -> None:
        self.manifest[section][name] = entry
        write_text(self.folder / "manifest.json", json.dumps(self.manifest, indent=2) + "\n")


def read_manifest(folder: PathLike) -> dict[str, Any]:
    """The contents of a folder's `manifest.json`, or an `InputError` if no exporter wrote it."""
    path = as_path(folder) / "manifest.json"
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({error}): choose another folder, or export again."
        ) from error
    is_ours = isinstance(manifest, dict) and all(
        isinstance(manifest.get(section), dict) for section in ("versions", "made", "skipped")
    )
    if not is_ours or manifest.get("format") != MANIFEST_FORMAT:
        raise InputError(f"{path} is from another program or a later sfmodel: choose another folder.")
    return manifest


def _inches(width: str | float) -> float:
    if isinstance(width, str):
        check_choice("width", width, WIDTHS)
        return WIDTHS[width]
    check_number("width", width, 1, 50)
    return float(width)


def _check_facts(facts: dict[str, Any]) -> None:
    try:
        json.dumps(facts)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The manifest cannot hold these facts ({error}): give text, numbers or lists."
        ) from error


def _wrap_titles(fig: Figure) -> None:
    """Break each title that is wider than its axes into lines. One that holds a formula is left alone."""
    titled = [ax for ax in fig.axes if ax.get_title("left") and "$" not in ax.get_title("left")]
    if titled:
        fig.draw_without_rendering()
    for ax in titled:
        text = ax.get_title("left")
        *_, title = [one for one in ax.get_children() if isinstance(one, Text) and one.get_text() == text]
        share = ax.get_window_extent().width / title.get_window_extent().width
        if share < 1:
            longest = max(len(line) for line in text.splitlines())
            title.set_text(textwrap.fill(text, max(int(0.95 * share * longest), 8), break_long_words=False))


# What is exported of each kind of result


@dataclass(frozen=True)
class _Parts:
    draw: Callable[[float], Figure]
    data: pd.DataFrame
    call: str
    caption: str
    summary: pd.DataFrame | None = None
    summary_caption: str = ""


def _parts_of(result: Any, measure: str | None) -> _Parts:
    if isinstance(result, pd.DataFrame):
        return _sweep_parts(result, measure)
    if measure is not None:
        raise InputError("Only a sweep has several measures to choose from: leave measure out.")
    if isinstance(result, Tuning):
        return _search_parts(result)
    if isinstance(result, Scene):
        return _view_parts(result, {control.name: control.value for control in result.controls()}, None)
    if isinstance(getattr(result, "scene", None), Scene):
        return _view_parts(result.scene, result.values, result.pinned)
    raise InputError(
        f"A {type(result).__name__} cannot be exported: give an explorer, or the result of sweep or tune. "
        "For a figure or a table of your own, use FigureExporter."
    )


def _view_parts(scene: Scene, values: dict[str, Any], pinned: Any) -> _Parts:
    """The view is computed from the controls' values, because the one on screen may still be that of the last."""
    view = scene.view(values, lambda _: None)
    call = view.call
    if pinned:
        call += "\n\n" + textwrap.indent(f"The pinned result came from:\n{pinned.call}", "# ")
    return _Parts(partial(scene.figure, values, view, pinned), scene.data(values, view), call, view.score)


def _sweep_parts(table: pd.DataFrame, measure: str | None) -> _Parts:
    if not {"clip", "method"} <= set(table.columns):
        raise InputError(
            "This table has no columns clip and method, so it is no sweep: save it with FigureExporter.table."
        )
    settings = [name for name in setting_columns(table) if name != "method"]
    measures = [name for name in table.select_dtypes("number") if name not in (*settings, "seed")]
    if measure is None:
        usual = [name for name in ("OA", "SDR", "segments", *measures) if name in measures]
        measure = next((name for name in usual if table[name].notna().any()), None)
    if measure is not None:
        check_choice("measure", measure, measures)
    if measure is None or table[measure].isna().all():
        raise InputError("This sweep has no scores to draw: its column error says why its runs failed.")

    named = table.assign(method=table.method.map(method_name))
    scored = named.dropna(subset=measure)
    varied = [name for name in settings if (scored.groupby("method")[name].nunique(dropna=False) > 1).any()]
    heading = column_name(measure)
    groups = scored.groupby(["method", *varied], sort=False, dropna=False)
    summary = pd.DataFrame(
        {
            heading: groups[measure].mean(),
            heading + PLUS_MINUS: [interval(rows, measure) for _, rows in groups],
            "Clips": groups["clip"].nunique(),
        }
    )
    summary = summary.rename_axis([column_name(name) for name in summary.index.names])

    def draw(width: float) -> Figure:
        if varied:
            return charts.sweep_curves(scored, measure, settings=varied, width=width)
        return charts.bars({"": scored}, [measure], width=width)

    caption = f"{heading}: the mean over {scored['clip'].nunique()} clips, with its 95% interval."
    averaged = " Each panel averages over the other settings." if len(varied) > 1 else ""
    data = named.reset_index(drop=True).rename(columns=column_name)
    return _Parts(draw, data, table.attrs.get("call", ""), caption + averaged, summary, caption)


def _search_parts(found: Tuning) -> _Parts:
    row = found.held_out.iloc[0]
    heading = column_name(found.measure)
    gain = "Gain (points)" if heading.endswith("(%)") else "Gain"
    cells = {
        f"{heading}, untuned": row["untuned"],
        f"{heading}, tuned": row["tuned"],
        gain: row["gain"],
        gain + LOW: row["low"],
        gain + HIGH: row["high"],
        "Singers": row["singers"],
        "Clips": row["clips"],
    }
    method = method_name(found.method)
    summary = pd.DataFrame(cells, index=pd.Index([method], name="Method"))
    caption = (
        f"A search of {len(found.trials)} trials for {method}: the score of each trial on the singers who chose "
        "the settings, and the gain of the best trial on the held-out singers, with its 95% interval."
    )
    summary_caption = (
        "The best trial on the held-out singers, with the 95% interval of its gain. "
        f"Verdict: {row['verdict']}."
    )

    def draw(width: float) -> Figure:
        return charts.search_scores(found.trials, found.held_out, width=width)

    return _Parts(
        draw, found.trials.rename(columns=column_name), found.call, caption, summary, summary_caption
    )
