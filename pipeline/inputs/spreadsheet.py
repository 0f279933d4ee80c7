"""Read named columns with units from a CSV file, whichever spreadsheet or locale saved it.

`read_sheet` finds the encoding, the separator and the header row. The `Sheet` that it returns
converts columns to SI units, and refuses numbers that could be read in two ways.
"""

import csv
import hashlib
import io
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipeline.errors import UserError
from pipeline.inputs.decoding import decode

MOST_BYTES = 2**24

_SEPARATORS = ",;\t| "
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# This replaces typographic minus signs and the Greek mu, and deletes invisible characters.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u03bc", "--u", "\ufeff\u200b\x1a")
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?([a-z%°]*)")
# A comment starts with "# ". Neither "#DIV/0!" nor a row number such as "# 3" is a comment.
_COMMENT = re.compile(r"#$|# (?!\d+$)")
# In a number such as 1,500 the mark could separate either decimals or thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median):?", re.IGNORECASE)
"""The label of a row that a spreadsheet computes from the rows above it."""

_Row = tuple[int, list[str]]  # A row is its line number and its cells.


@dataclass(frozen=True)
class Heading:
    """Describes a column that a reader looks for.

    `names` are the names that it may have, in lower case and in order of preference. `units` maps
    each allowed unit to a function that converts a value to SI. If "" is among them, the file may
    omit the unit. A column without any units holds text.
    """

    names: tuple[str, ...]
    units: Mapping[str, Callable[[float], float]] = field(default_factory=dict)

    def unit_in(self, cell: str, name: str) -> str | None:
        """Return the unit that a header cell states, or None if the cell is not called `name`.

        For the name "x", the cells "x (m)" and "x_m" give "m", and the cell "x" gives an empty
        string.
        """
        match = re.fullmatch(name.replace(" ", "[ _-]?") + r"(?![a-z])[ _,/]*(?:in )?(.*)", cell)
        if not match:
            return None
        if bracketed := re.fullmatch(r"[(\[] ?(?:in )?(.*?) ?[)\]]", match[1]):
            return bracketed[1].replace(" ", "")
        return match[1] if match[1] in ("", *map(str.lower, self.units)) else None

    def places(self, cells: list[str]) -> list[tuple[int, str]]:
        """Return the index and unit of each header cell that has the most preferred name found."""
        for name in self.names:
            units = [self.unit_in(cell, name) for cell in cells]
            if found := [(place, unit) for place, unit in enumerate(units) if unit is not None]:
                return found
        return []


@dataclass(frozen=True)
class Sheet:
    """The header and the rows of a table. Cells are trimmed and in lower case."""

    label: str  # This is "key=path", with which every error message starts.
    sha256: str
    separator: str
    header: _Row
    rows: list[_Row]
    headings: Mapping[str, Heading]

    def error(self, reason: str, line: int | None = None) -> UserError:
        """Return an error that names the file, and the line if one is given."""
        return UserError(f"{self.label}: {f'line {line}: ' if line else ''}{reason}")

    @property
    def lines(self) -> list[int]:
        """The line number of each row in the file."""
        return [line for line, _ in self.rows]

    def names(self, name: str) -> bool:
        """Return whether the header has this column."""
        return bool(self.headings[name].places(self.header[1]))

    def has(self, name: str) -> bool:
        """Return whether the column exists and has at least one value."""
        return self.names(name) and any(self.texts(name))

    def _find_column(self, name: str) -> tuple[int, str]:
        """Return the column's index and unit, or raise `UserError` if it appears twice."""
        line, cells = self.header
        first, *others = self.headings[name].places(cells)
        if others:
            both = f"'{cells[first[0]]}' and '{cells[others[0][0]]}'"
            raise self.error(f"the columns {both} both give {name}. Keep one.", line)
        return first

    def unit(self, name: str) -> str:
        """Return the unit in the column's header, which is empty if there is none."""
        return self._find_column(name)[1]

    def texts(self, name: str) -> list[str]:
        """Return the column's cells as text."""
        place = self._find_column(name)[0]
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def numbers(self, *names: str) -> list[list[float]]:
        """Return these columns as numbers in SI units.

        They are read together because all must use the same decimal mark, and one number such as
        0,5 can show what the comma means in another such as 1,500.
        """
        columns = [list(self._parse_column(name)) for name in names]
        with_mark = sorted((n, text) for c in columns for n, text, _ in c if {*text} & {*".,"})
        first = {"," if "," in text else ".": (line, text) for line, text in reversed(with_mark)}
        if len(first) > 1:
            (line, comma), (other, point) = first[","], first["."]
            raise self.error(
                f"{comma} has a comma, but {point} in line {other} a point. Use one decimal mark, "
                "and no separator of thousands.",
                line,
            )
        usual = "," if self.separator == ";" else "."
        if (
            with_mark
            and usual not in first
            and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in with_mark)
        ):
            line, text = with_mark[0]
            raise self.error(
                f"the mark in {text} may set off decimals or thousands. Write "
                f"{re.sub('[.,]', usual, text)} or {re.sub('[.,]', '', text)}.",
                line,
            )
        return [[value for _, _, value in column] for column in columns]

    def _parse_column(self, name: str) -> Iterator[tuple[int, str, float]]:
        """Yield the line number, the digits as written, and the SI value of each cell."""
        known, stated = [unit for unit in self.headings[name].units if unit], self.unit(name)
        units = {unit.lower(): to_si for unit, to_si in self.headings[name].units.items()}
        for line, text in zip(self.lines, self.texts(name), strict=True):
            if not (match := _NUMBER.fullmatch(text)):
                found = f"'{text}'" if text else "empty"
                raise self.error(
                    f"{name} is {found}. Give a plain number, or remove the row.", line
                )
            if stated and match[2] not in ("", stated):
                raise self.error(f"{name} is '{text}', but its header says {stated}.", line)
            if (unit := match[2] or stated) not in units:
                fault = f"the unknown unit '{unit}'" if unit else "no unit"
                raise self.error(
                    f"{name} has {fault}. Put one of {', '.join(known)} in its header, as in "
                    f"'{name} ({known[0]})'.",
                    line if match[2] else self.header[0],
                )
            try:
                value = units[unit](float(match[1].replace(",", ".")))
            except OverflowError:
                value = math.inf
            if not math.isfinite(value):
                raise self.error(f"{name} is {text}, which is too large. Check its unit.", line)
            yield line, match[1], value


def _read_text(label: str, path: str) -> tuple[bytes, str]:
    """Return the file's bytes, and its text in lower case with plain characters."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise UserError(f"{label}: the limit is {MOST_BYTES >> 20} MB. Keep fewer rows.")
        if content.startswith(_WORKBOOK_SIGNATURES):
            raise UserError(f"{label}: this is a workbook or a zip file. Save the sheet as CSV.")
        text = unicodedata.normalize("NFKC", decode(content))
    except OSError as error:
        raise UserError(f"{label}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise UserError(f"{label}: this is not text. Save it as CSV in UTF-8.") from None
    return content, text.translate(_TYPOGRAPHY).lower()


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """Yield the rows that are not empty."""
    if separator == " ":
        text = re.sub(r" +(?=[(\[])", "", text)  # Attach a unit in brackets to its name.
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [" ".join(cell.split()).strip("'") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _check_widths(sheet: Sheet) -> None:
    """Refuse a row with extra cells, because a separator inside a value shifts the columns."""
    width = len(sheet.header[1])
    shortest = min(len(cells) for _, cells in sheet.rows)
    for line, cells in sheet.rows:
        if any(cells[width:]) or (sheet.separator == "," and len(cells) > max(width, shortest)):
            raise sheet.error(
                f"it has {len(cells)} cells, but the header {width}. Name every column, and with "
                "decimal commas separate the cells by semicolons.",
                line,
            )


def _with_units_row(sheet: Sheet) -> Sheet:
    """Move the units into the header, if they have a row to themselves below it."""
    (line, names), (_, cells) = sheet.header, sheet.rows[0]
    units = {
        place: cells[place].strip("()[]")
        for heading in sheet.headings.values()
        for place, stated in heading.places(names)
        if heading.units and not stated and place < len(cells)
    }
    known = {unit.lower() for heading in sheet.headings.values() for unit in heading.units}
    if (
        len(sheet.rows) < 2
        or not {*units.values()} & known - {"", "1", "-"}
        or any(map(_NUMBER.fullmatch, cells))
    ):
        return sheet
    names = [f"{name} ({units[n]})" if units.get(n) else name for n, name in enumerate(names)]
    return replace(sheet, header=(line, names), rows=sheet.rows[1:])


def read_sheet(
    key: str, path: str, headings: Mapping[str, Heading], needed: Collection[Collection[str]]
) -> Sheet:
    """Read the table in the CSV file at `path`. `key` is the setting that named the file.

    `headings` describes the columns. Each entry of `needed` lists alternative columns, of which the
    file must have one. The header is the first row that has them all, so a title may precede it.

    >>> with open("site.csv", "w") as file:
    ...     print("The hall", "x (m),y (m)", "4,5", sep="\\n", file=file)
    >>> read_sheet("layout.path", "site.csv", {"x": Heading(("x",), {"m": float})}, [["x"]]).rows
    [(3, ['4', '5'])]
    """
    label = f"{key}={path}"
    content, text = _read_text(label, path)
    lacking, nearest = list(needed), ""
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        try:
            for line, cells in rows:
                if _COMMENT.match(cells[0]):  # NumPy writes its header as a comment.
                    cells[:1] = [] if separator == " " else [cells[0][2:]]
                absent = [g for g in needed if not any(headings[n].places(cells) for n in g)]
                if len(absent) < len(lacking):
                    lacking, nearest = absent, f" (the nearest is line {line})"
                if not absent:
                    body = [r for r in rows if r[1] != cells and not _COMMENT.match(r[1][0])]
                    digest = hashlib.sha256(content).hexdigest()
                    sheet = Sheet(label, digest, separator, (line, cells), body, headings)
                    if not body:
                        raise sheet.error("no rows follow this header. Add some.", line)
                    _check_widths(sheet)
                    return _with_units_row(sheet)
        except csv.Error as error:
            raise UserError(f"{label}: {error}. Check its quotes, and save it as CSV.") from None
    wanted = ", ".join(" or ".join(group) for group in needed)
    raise UserError(
        f"{label}: no header has a column for {' or '.join(lacking[0])}{nearest}. One row must "
        f"name the columns {wanted}, with units in brackets."
    )
