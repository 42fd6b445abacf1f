"""Writing tables so that names in them stay text."""

import re

import pandas as pd

from sfmodel.runtime.files import PathLike, write_text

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
    "\n": " ",
}


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index() if any(table.index.names) else table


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


def latex_text(table: pd.DataFrame, decimals: int = 1) -> str:
    """A `tabular` for the booktabs package."""

    def cell(value: object) -> str:
        if pd.isna(value):
            return "--"
        text = f"{value:.{decimals}f}" if isinstance(value, float) else str(value)
        return "".join(_LATEX.get(character, character) for character in text)

    flat = _flat(table)
    header, *rows = (
        " & ".join(map(cell, row)) + r" \\" for row in [flat.columns, *flat.itertuples(index=False)]
    )
    alignment = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in flat.dtypes)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}", ""])
