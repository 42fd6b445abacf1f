"""Tables of scores as CSV and as LaTeX, written so that the names in them stay text."""

import re
from collections.abc import Sequence
from itertools import groupby

import pandas as pd

from sfmodel.runtime.files import PathLike, write_text

PLUS_MINUS = ", ± 95%"
"""The ending of a column that holds half the width of the 95% interval of the column before it."""
LOW, HIGH = ", 95% low", ", 95% high"
"""The endings of two columns that hold the ends of the 95% interval of the column before them."""

_FORMULA = r"\s*[=+@-]|[\t\r]"
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "β": r"$\beta$",
    "Σ": r"$\Sigma$",
    "Φ": r"$\Phi$",
    "Γ": r"$\Gamma$",
    "−": "$-$",
    "\n": " ",
    "\r": " ",
}


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its row labels as its first columns. Row numbers that have no name are no labels."""
    is_numbered = pd.api.types.is_integer_dtype(table.index) or table.index.empty
    if is_numbered and not any(table.index.names):
        return table
    names = ["" if name is None else name for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)


def csv_text(table: pd.DataFrame, decimals: int = 2) -> str:
    """CSV, with a quote mark before any text that a spreadsheet would take for a formula."""

    def escaped(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell

    flat = _flat(table).round(decimals).map(escaped).rename(columns=escaped)
    return flat.to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: PathLike, *, overwrite: bool = True) -> None:
    """Write `csv_text`, whole or not at all."""
    write_text(path, csv_text(table), overwrite=overwrite)


def read_csv(path: PathLike) -> pd.DataFrame:
    """The table that `write_csv` wrote, with its text as it was."""
    return pd.read_csv(path).replace(f"^'(?={_FORMULA})", "", regex=True)


def latex_escaped(text: object) -> str:
    """Text that LaTeX prints as it stands."""
    escaped = "".join(_LATEX.get(character, character) for character in str(text))
    return re.sub("-(?=-)", "-{}", escaped)  # or LaTeX would join two hyphens into a dash


def latex_text(table: pd.DataFrame, decimals: int = 1) -> str:
    """Set a table as a `tabular` for the booktabs package.

    Parameters
    ----------
    table : DataFrame
        Its index gives the row labels. Columns of two levels get a heading over each group. A column whose name
        is that of the one before it with the ending `PLUS_MINUS`, or a pair with `LOW` and `HIGH`, is set as that
        column's interval.
    decimals : int
        Of each number that is not an integer.

    Returns
    -------
    str
        A missing value is a dash.
    """
    flat = _flat(table)
    headings = [name if isinstance(name, tuple) else (name,) for name in flat.columns]
    label_count = flat.shape[1] - table.shape[1]
    columns: list[list[str]] = []
    alignment = ""
    owners: list[
        int
    ] = []  # for each column of the tabular, the column of `flat` whose heading it stands under
    for index, heading in enumerate(headings):
        values = flat.iloc[:, index]
        ending = _interval_ending(heading, headings[owners[-1]]) if owners else ""
        if ending:
            columns.append([_interval_cell(value, ending, decimals) for value in values])
            alignment += "@{}l"
            owners.append(owners[-1])
        else:
            columns.append([_cell(value, None if index < label_count else decimals) for value in values])
            alignment += "r" if pd.api.types.is_numeric_dtype(values) else "l"
            owners.append(index)

    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += _heading_lines(headings, owners, label_count)
    lines.append(r"\midrule")
    lines += _body_lines(list(zip(*columns, strict=True)), grouped=label_count > 1)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _cell(value: object, decimals: int | None) -> str:
    """A value as LaTeX. With no `decimals`, a number has as many as it needs, as a row label must."""
    if pd.isna(value):
        return "--"
    if pd.api.types.is_float(value):
        number = f"{value:g}" if decimals is None else f"{value:z.{decimals}f}"
        return number.replace("-", "$-$")
    return latex_escaped(value)


def _interval_ending(heading: tuple[object, ...], before: tuple[object, ...]) -> str:
    """The ending that marks a column as the interval of the column `before`, or nothing."""
    for ending in (PLUS_MINUS, LOW, HIGH):
        if heading == (*before[:-1], f"{before[-1]}{ending}"):
            return ending
    return ""


def _interval_cell(value: object, ending: str, decimals: int) -> str:
    if pd.isna(value):
        return ""
    number = _cell(value, decimals)
    return {PLUS_MINUS: rf"\,$\pm$\,{number}", LOW: f"~({number}", HIGH: f"~to {number})"}[ending]


def _heading_lines(headings: list[tuple[object, ...]], owners: list[int], label_count: int) -> list[str]:
    """A line for each level of the headings. The headings of the row labels stand on the last."""
    levels = max((len(heading) for heading in headings), default=0)
    headings = [
        (*[""] * (levels - 1), heading[0]) if index < label_count else heading
        for index, heading in enumerate(headings)
    ]
    lines = []
    for level in range(levels):
        is_last = level == levels - 1
        keys = [owner if is_last else headings[owner][: level + 1] for owner in owners]
        cells, rules, first = [], "", 0
        for _, group in groupby(keys):
            span = len(list(group))
            text = latex_escaped(headings[owners[first]][level])
            cells.append(text if span == 1 else rf"\multicolumn{{{span}}}{{c}}{{{text}}}")
            if text and not is_last:
                rules += rf"\cmidrule(lr){{{first + 1}-{first + span}}}"
            first += span
        lines.append(_line(cells))
        if rules:
            lines.append(rules)
    return lines


def _body_lines(rows: list[tuple[str, ...]], *, grouped: bool) -> list[str]:
    """A line for each row. If `grouped`, rows that share their first label show it once."""
    if not grouped:
        return [_line(row) for row in rows]
    lines: list[str] = []
    for _, group in groupby(rows, key=lambda row: row[0]):
        first, *others = group
        if lines:
            lines.append(r"\addlinespace")
        lines += [_line(first), *(_line(("", *row[1:])) for row in others)]
    return lines


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
