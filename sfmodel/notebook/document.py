"""A two-column PDF of all that a `FigureExporter` wrote into a folder, to check each item at print size."""

import re
import shutil
import subprocess
from itertools import groupby
from pathlib import Path
from typing import Any

from sfmodel.formats.score_table import latex_escaped
from sfmodel.notebook.export import COLUMN, read_manifest
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, write_text

_NAME = "paper"
_INSTALL = (
    "On Debian or Ubuntu, run: sudo apt-get install texlive-latex-recommended texlive-fonts-recommended. "
    "Elsewhere, install TeX Live, MacTeX or MiKTeX."
)
# The page is that of an IEEE conference paper. Nothing floats: the items keep the manifest's order, and those
# of a column's width stand two to a row.
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[letterpaper, textwidth=7in, textheight=9.4in, centering]{geometry}
\usepackage[T1]{fontenc}
\usepackage{mathptmx, booktabs, graphicx}
\setlength{\parindent}{0pt}
\setlength{\tabcolsep}{5pt}
\raggedbottom
\makeatletter % a letter that pdfLaTeX's fonts lack becomes a boxed question mark
\def\UTFviii@undefined@err#1{\fbox{?}}
\makeatother
\newcommand{\captioned}[3]{\begin{minipage}[t]{#1}\vspace{0pt}\sloppy
  {\centering\footnotesize #2\par}\vspace{6pt}\small #3\end{minipage}}
\begin{document}
"""
_END_OF_ROW = r"\par\vspace{18pt}"


class MissingTeX(InputError):
    """pdflatex is not installed. The message says how to get it."""


def compile_document(folder: PathLike, title: str = "Figures and tables") -> Path:
    """Write `paper.tex` with each figure and table of a folder's manifest, and compile it with pdflatex.

    Figures are included at their own size. Each item's caption is made of its facts `title`, `caption` and
    `source`, and the name of its file.

    Parameters
    ----------
    folder : str or Path
        Where a `FigureExporter` or `export` has written.
    title : str
        The heading of the first page.

    Returns
    -------
    Path
        Of `paper.pdf`.

    Raises
    ------
    InputError
        If pdflatex is missing or fails. `paper.tex` and all the other files are kept.
    """
    folder = as_path(folder)
    source = folder / f"{_NAME}.tex"
    write_text(source, _document(read_manifest(folder), title))
    (folder / f"{_NAME}.pdf").unlink(missing_ok=True)  # or an earlier one would pass for this one
    program = shutil.which("pdflatex")
    if program is None:
        raise MissingTeX(f"pdflatex was not found, so {source} is written but not compiled. {_INSTALL}")
    command = [program, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", source.name]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if run.returncode:
        causes = [line[2:] for line in run.stdout.splitlines() if line.startswith("! ")] or [run.stderr]
        raise InputError(
            f"pdflatex failed on {source}: {causes[0]} See {_NAME}.log beside it. "
            f"A package or a font may be missing. {_INSTALL}"
        )
    (folder / f"{_NAME}.aux").unlink(missing_ok=True)
    return folder / f"{_NAME}.pdf"


def _document(manifest: dict[str, Any], title: str) -> str:
    version = latex_escaped(manifest["versions"].get("sfmodel", ""))
    lines = [
        _PREAMBLE,
        rf"\begin{{center}}{{\Large\bfseries {latex_escaped(title)}}}\\[4pt]",
        rf"Made with sfmodel {version}. The file manifest.json has the settings of each item.\end{{center}}",
    ]
    for in_column, entries in groupby(manifest["made"].items(), key=lambda item: _fits_a_column(item[1])):
        width, per_row = (f"{COLUMN}in", 2) if in_column else (r"\textwidth", 1)
        items = [_item(name, entry, width) for name, entry in entries]
        for first in range(0, len(items), per_row):
            lines.append("\\hfill\n".join(items[first : first + per_row]) + _END_OF_ROW)
    if manifest["skipped"]:
        lines.append(r"\subsection*{What was left out}\small\raggedright")
        for what, reason in manifest["skipped"].items():
            lines.append(latex_escaped(f"Skipped {what}. {reason}") + r"\par\smallskip")
    return "\n".join([*lines, r"\end{document}", ""])


def _fits_a_column(entry: dict[str, Any]) -> bool:
    """An earlier release recorded no widths. Its figures had a column's, and its tables may need the page."""
    if "width" in entry:
        return entry["width"] <= COLUMN
    return entry["files"][0].endswith(".pdf")


def _item(name: str, entry: dict[str, Any], width: str) -> str:
    """One figure or table with its caption, in a box of this LaTeX width."""
    if name == _NAME or re.search(r'[\\{}%#"~^$&\n]', name):
        raise InputError(
            f"LaTeX cannot include a file named {name!r}: export it under a name of letters, digits and hyphens, "
            f"other than {_NAME!r}."
        )
    is_figure = f"{name}.pdf" in entry["files"]
    file = f"{name}.pdf" if is_figure else f"{name}.tex"
    body = rf"\includegraphics{{./{file}}}" if is_figure else rf"\input{{./{file}}}"
    title = latex_escaped(entry.get("title", name))
    source = f"Source: {entry['source']}. " if "source" in entry else ""
    origin = latex_escaped(f"{source}File: {file}")
    caption = rf"\textbf{{{title}.}} {latex_escaped(entry.get('caption', ''))} \emph{{{origin}}}"
    return rf"\captioned{{{width}}}{{{body}}}{{{caption}}}"
