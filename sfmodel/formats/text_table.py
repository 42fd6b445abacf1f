"""Text tables of numbers, in whichever encoding, delimiter and decimal mark a program chose."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike, open_input

_NUMBER = re.compile(r"[+-]?(\d+(?:[.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_STARTS_WITH_NUMBER = re.compile(r"""[\s,;"']*[-+.,]?\d""")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-", "--undefined--"}
_TRUTH = {
    **dict.fromkeys(
        ["true", "yes", "y", "t", "v", "voiced", "wahr", "vrai", "verdadero", "vero", "waar"], 1.0
    ),
    **dict.fromkeys(
        ["false", "no", "n", "f", "u", "uv", "unvoiced", "falsch", "faux", "falso", "onwaar"], 0.0
    ),
}
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?:([ '’])\d{3}(?:\1\d{3})*(?:[.,]\d*)?|(,)\d{3}\.\d+|(\.)\d{3},\d+)", re.ASCII
)
_UNIT = re.compile(r"[(\[]?(m?s|secs?|seconds|k?hz|midi|cents|%|db|bool|0.1|-+|)[)\]]?")
NOTE_NAME = re.compile(r"([a-g])([#♯b♭]?)(\d)")
_SEMITONES = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}
_COMMENT = re.compile(r"#(?!n/a$|[a-z/0]+[!?]$)")  # but not a spreadsheet's #REF!
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Table:
    """The rows of a file from its first row of numbers on, with the header above them, if any."""

    path: object
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    @property
    def width(self) -> int:
        """The most cells in a row."""
        return max(map(len, self.rows))

    def name(self, index: int) -> str:
        """A column's header, in lower case, or nothing."""
        return self.header[index] if index < len(self.header) else ""

    def column(self, index: int, *, notes: bool = False) -> np.ndarray:
        """A column as floats, NaN where it is blank. With `notes`, a name such as C#4 is its MIDI number."""
        values = np.empty(len(self.rows))
        for i, row in enumerate(self.rows):
            cell = row[index] if index < len(row) else ""
            note = NOTE_NAME.fullmatch(cell) if notes else None
            value = _midi_number(*note.groups()) if note else _value(cell)
            if value is None:
                raise self.error(i, f"{cell[:40]!r} is not a number: correct or remove that line.")
            values[i] = value
        self._refuse_thousands_or_decimals(index)
        return values

    def _refuse_thousands_or_decimals(self, index: int) -> None:
        """Refuse a cell like 1,046 among numbers with decimal points: it could be about a thousand, or about one."""
        cells = [row[index] if index < len(row) else "" for row in self.rows]
        ambiguous = [i for i, cell in enumerate(cells) if re.fullmatch(r"-?[1-9][.,]\d{3}", cell)]
        if ambiguous:
            mark, others = cells[ambiguous[0]][-4], [c for c in cells if _NUMBER.fullmatch(c)]
            if sum(mark in cell for cell in others) == len(ambiguous) and any(
                abs(_value(c) or 0) > 50 for c in others
            ):
                raise self.error(
                    ambiguous[0],
                    f"{cells[ambiguous[0]]!r} could be read two ways: save without thousands separators.",
                )

    def error(self, row: int | np.integer, message: str) -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_table(path: PathLike) -> Table:
    """Read a text file and split it into cells, as `parse_table` does."""
    with open_input(path) as handle:
        return parse_table(path, decoded(path, handle.read(2**28)))


def parse_table(path: object, text: str) -> Table:
    """Split a file's text into cells. Titles, comments and empty rows are passed over."""
    text = re.sub(r"(?<=\d)[\u202f\u2009](?=\d{3})", "", text)  # a narrow space parts thousands, never cells
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""})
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
    above = [row for _, row in rows[max(0, first - 5) : first]]
    body = [(number, row) for number, row in rows[first:] if not _COMMENT.match(row[0]) and row not in above]
    header = _header([line for _, line in numbered[max(0, first - 5) : first]], delimiter, len(body[0][1]))
    margin = min(next((i for i, cell in enumerate(row) if cell), 0) for _, row in body)  # empty first columns
    return Table(path, header[margin:], [row[margin:] for _, row in body], [number for number, _ in body])


def decoded(path: object, raw: bytes) -> str:
    """A file's text, by its byte-order mark or else by what decodes."""
    head = raw[:4096]
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in head:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    has_control_codes = re.search("[\0-\x08]", head.decode(encoding, "ignore"))
    if has_control_codes or head.startswith((b"PK\3\4", b"MThd", b"RIFF")):
        raise InputError(f"{path} is not a text table: export the melody as CSV, with time and Hz columns.")
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:  # a legacy code page: all of them agree on digits and delimiters
        return raw.decode("cp1252" if encoding == "utf-8" else encoding, "replace")


def _header(lines: list[str], delimiter: str, width: int) -> list[str]:
    """The columns' names, from the lines above the numbers: perhaps commented out, perhaps over a row of units."""
    rows = [_names(line, delimiter, width) for line in lines if not re.fullmatch(r"[\s#=_|+,;-]*", line)]
    if len(rows) > 1 and all(map(_UNIT.fullmatch, rows[-1])) and len(rows[-2]) >= len(rows[-1]) > 1:
        return [f"{name} {unit}".strip() for name, unit in zip_longest(*rows[-2:], fillvalue="")]
    fitting = [row for row in rows if 1 < len(row) <= width + 1 and not any(map(_NUMBER.fullmatch, row))]
    exact = [row for row in fitting if len(row) == width]
    candidates = exact or fitting
    return candidates[-1] if candidates else []


def _names(line: str, delimiter: str, width: int) -> list[str]:
    line = re.sub(r'^("?) *(?:#+|%+|//)[ \t]*(?:(?:columns?|format|fields) *: *)?', r"\1", line)
    marks = "\t;," if delimiter == " " else delimiter + "\t;,"  # a comment may have another delimiter
    for mark in marks:
        cells = _split(line, mark)
        if sum(map(bool, cells)) > 1:
            return cells
    widely_spaced = re.split(r" {2,}", line.strip())
    if len(widely_spaced) == width:
        return widely_spaced
    names: list[str] = []
    for word in _split(line.strip(delimiter), " "):  # a unit belongs to the word before it
        if names and (word.startswith(("(", "[")) or names[-1].count("(") > names[-1].count(")")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names if len(names) <= width else []  # more words than columns: a title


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
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():  # a quoted cell may hold the delimiter
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether the first filled cell is a number, and the next one is a number or blank."""
    start = next((i for i, cell in enumerate(cells) if cell), 0)
    following = cells[start + 1] if start + 1 < len(cells) else ""
    timed = _NUMBER.fullmatch(cells[start]) or _GROUPED.fullmatch(cells[start])
    return bool(timed) and (_value(following) is not None or bool(NOTE_NAME.fullmatch(following)))


def _is_damaged(cells: list[str], above: list[str]) -> bool:
    """Whether what stands just above the numbers is a first row with a bad time, under the real header."""
    numbers, numbers_above = (any(map(_NUMBER.fullmatch, row[1:])) for row in (cells, above))
    return len(cells) == len(above) and numbers and not numbers_above


def _midi_number(letter: str, accidental: str, octave: str) -> int:
    return 12 * (int(octave) + 1) + _SEMITONES[letter] + _ACCIDENTALS[accidental]


def _value(cell: str) -> float | None:
    """The number in a cell: NaN if it is blank, 1 or 0 for a word such as "true", and `None` for other text."""
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    grouped = _GROUPED.fullmatch(cell)
    if grouped:
        return _value(cell.replace(grouped[1] or grouped[2] or grouped[3], ""))
    percentage = cell.removesuffix("%").strip()
    if cell.endswith("%") and _NUMBER.fullmatch(percentage):
        return float(percentage.replace(",", ".")) / 100
    return np.nan if cell in _MISSING else _TRUTH.get(cell)
