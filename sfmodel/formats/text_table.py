"""Text tables of numbers, in whichever encoding, delimiter and decimal mark a program chose."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, as_path, open_input

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;"']*[-+.,]?\d""")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-", "--undefined--"}
_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Table:
    """The rows of a file from its first row of numbers on, with the header above them, if any."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    @property
    def width(self) -> int:
        """The most cells in a row."""
        return max(map(len, self.rows))

    def column(self, index: int) -> np.ndarray:
        """A column as floats, NaN where it is blank."""
        values = np.empty(len(self.rows))
        for i, row in enumerate(self.rows):
            cell = row[index] if index < len(row) else ""
            if (value := _value(cell)) is None:
                raise self.error(i, f"{cell[:40]!r} is not a number: correct or remove that line.")
            values[i] = value
        return values

    def error(self, row: int | np.integer, message: str) -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_table(path: PathLike) -> Table:
    """Split a file into cells. Titles, comments and empty rows are passed over."""
    path = as_path(path)
    text = unicodedata.normalize("NFKC", _decode(path)).translate(
        {0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""}
    )
    numbered = [
        (number, line)
        for number, line in enumerate(re.split("\r\n|\r|\n", text.lower()), 1)
        if line.strip(' \t,;"')
    ]
    data = [line for _, line in numbered if _STARTS_WITH_NUMBER.match(line)]
    if not data:  # perhaps each row begins with a label
        numbered = [(number, re.sub(r'^("[^"]*"|[^\t;,]*)[\t;,]', "", line)) for number, line in numbered]
        data = [line for _, line in numbered if _STARTS_WITH_NUMBER.match(line)]
    if not data:
        raise InputError(
            f"{path} has no rows of numbers: give a table of times in seconds and pitches in Hz."
        )
    delimiter = _delimiter(data[:: max(1, len(data) // 500)])
    rows = [(number, _split(line, delimiter)) for number, line in numbered]
    first = next((i for i, (_, row) in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of plain numbers, such as {data[0][:40]!r}: write times as seconds."
        )
    if first > 1 and _is_damaged(rows[first - 1][1], rows[first - 2][1]):
        first -= 1
    header = rows[first - 1][1] if first else []
    body = [(number, row) for number, row in rows[first:] if not row[0].startswith("#") and row != header]
    margin = min(next((i for i, cell in enumerate(row) if cell), 0) for _, row in body)  # empty first columns
    return Table(path, header[margin:], [row[margin:] for _, row in body], [number for number, _ in body])


def _decode(path: Path) -> str:
    with open_input(path) as handle:
        head = handle.read(4096)
        encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"\0" in head:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if re.search("[\0-\x08]", head.decode(encoding, "ignore")) or head.startswith(
            (b"PK\3\4", b"MThd", b"RIFF")
        ):
            raise InputError(
                f"{path} is not a text table: export the melody as CSV, with time and Hz columns."
            )
        raw = head + handle.read()
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:  # a legacy code page: all of them agree on digits and delimiters
        return raw.decode("cp1252" if encoding == "utf-8" else encoding, "replace")


def _delimiter(lines: list[str]) -> str:
    """The delimiter under which most lines begin with two numbers. A decimal comma loses to all others."""
    votes: Counter[str] = Counter()
    for delimiter in "\t;| ,":
        for line in lines:
            cells = _split(line, delimiter)
            spaced_commas = delimiter == " " and cells[0].endswith(",")
            votes[delimiter] += len(cells) > 1 and _is_data(cells) and not spaced_commas
    best = max("\t;| ,", key=lambda delimiter: votes[delimiter] - 0.5 * (delimiter == ","))
    spaced = votes[" "] and any(re.match(r"\s*-?\d+,\d+ +-?\d", line) for line in lines)
    return " " if best == "," and spaced else best


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    quoted = '"' in line and len(line) < csv.field_size_limit()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if quoted
        else line.split(delimiter)
    )
    return [cell.strip().strip("'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether the first filled cell is a number, and the next one is a number or blank."""
    start = next((i for i, cell in enumerate(cells) if cell), 0)
    following = cells[start + 1] if start + 1 < len(cells) else ""
    return bool(_NUMBER.fullmatch(cells[start])) and _value(following) is not None


def _is_damaged(cells: list[str], above: list[str]) -> bool:
    """Whether what stands just above the numbers is a first row with a bad time, under the real header."""
    numbers, numbers_above = (any(map(_NUMBER.fullmatch, row[1:])) for row in (cells, above))
    return len(cells) == len(above) and numbers and not numbers_above


def _value(cell: str) -> float | None:
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return np.nan if cell in _MISSING else _TRUTH.get(cell)
