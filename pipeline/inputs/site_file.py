"""Read the positions of a site's APs and users from one CSV file, or from one for each."""

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import mul, neg

import numpy as np

from mec_core.arrays import Array
from mec_core.parameters import Rows, spell, tidy
from pipeline.errors import UserError
from pipeline.inputs.geographic import east_and_north
from pipeline.inputs.spreadsheet import SUMMARY_ROW, Heading, Sheet, read_sheet

_METRES = {
    **dict.fromkeys(("m", "", "metre", "metres", "meter", "meters"), 1.0),
    **{"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "km": 1e3},
    **{"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048, "yd": 0.9144},
}
_LENGTHS = {unit: partial(mul, scale) for unit, scale in _METRES.items()}


def _degrees(positive: str, negative: str) -> dict[str, Callable[[float], float]]:
    """Return the units of an angle, given the letters of its two directions."""
    units = ("deg", "", "degree", "degrees", "°", positive, f"°{positive}")
    return {**dict.fromkeys(units, float), negative: neg, f"°{negative}": neg}


_HEADINGS = {
    "kind": Heading(("kind", "type")),
    "x": Heading(("x",), _LENGTHS),
    "y": Heading(("y",), _LENGTHS),
    "z": Heading(("z", "height"), _LENGTHS),
    "longitude": Heading(("longitude", "lon", "lng", "long"), _degrees("E", "W")),
    "latitude": Heading(("latitude", "lat"), _degrees("N", "S")),
}
_MOST_DEGREES = {"longitude": 360, "latitude": 90}
_KINDS = {"ap": "ap", "access point": "ap", "user": "user", "ue": "user"}


@dataclass(frozen=True)
class SiteFile:
    """A site's positions, as rows (x, y) or (x, y, z) in m in the file's order."""

    aps: Rows
    users: Rows
    sha256: str  # of the file, or of the two files' hashes
    notes: tuple[str, ...] = ()  # remarks for the user


def _kinds_in_only_file(sheet: Sheet) -> list[str]:
    """Return "ap" or "user" for each row. Without a column that says which, all rows are APs."""
    if sheet.names("kind"):
        kinds = sheet.texts("kind")
    else:  # The column may have any other name, such as role.
        columns = zip(*(cells for _, cells in sheet.rows), strict=False)
        kinds = next((list(column) for column in columns if {*column} <= {*_KINDS}), [])
    if not kinds:
        for line, cells in sheet.rows:
            if name := next(filter(re.compile(r"(user|ue)(?![a-z])").match, cells), None):
                raise sheet.error(
                    f"'{name}' seems to be a user, but without a column kind all rows are APs. "
                    "Add that column, with ap or user in each row.",
                    line,
                )
        return ["ap"] * len(sheet.rows)
    for line, kind in zip(sheet.lines, kinds, strict=True):
        if kind not in _KINDS:
            raise sheet.error(f"kind is '{kind}'. Write ap or user, or remove the row.", line)
    return [_KINDS[kind] for kind in kinds]


def _kinds_in_one_of_two(sheet: Sheet, expected: str) -> list[str]:
    """Return `expected` for each row. Kinds such as macro or phone do not contradict it."""
    if sheet.names("kind"):
        for line, kind in zip(sheet.lines, sheet.texts("kind"), strict=True):
            if _KINDS.get(kind, expected) != expected:
                raise sheet.error(
                    f"kind is '{kind}', but the first file must hold the APs and the second the "
                    "users. Swap the files, or move the row.",
                    line,
                )
    return [expected] * len(sheet.rows)


def _shared_axes(sheets: list[Sheet]) -> list[str]:
    """Return the columns that give the positions in all the files. Lengths are preferred."""
    pairs = (["x", "y"], ["longitude", "latitude"])
    named = [pair for pair in pairs if all(s.names(axis) for s in sheets for axis in pair)]
    if not named:
        where = ", the same in both files" * (len(sheets) > 1)
        raise sheets[-1].error(f"give either x and y, or latitude and longitude{where}.")
    filled = (pair for pair in named if all(s.has(axis) for s in sheets for axis in pair))
    flat = [sheet for sheet in sheets if not sheet.has("z")]
    if 0 < len(flat) < len(sheets):
        raise flat[0].error("it has no heights, but the other file has. Give z in both or neither.")
    return next(filled, named[0]) + ([] if flat else ["z"])


def _read_positions(sheet: Sheet, axes: list[str]) -> Array:
    """Return the columns `axes` as rows, in m or in degrees."""
    columns = sheet.numbers(*axes)
    lengths = [axis for axis in axes if axis not in _MOST_DEGREES]
    without_unit = [axis for axis in lengths if not sheet.unit(axis)]
    not_in_metres = [axis for axis in lengths if _METRES[sheet.unit(axis)] != 1]
    if without_unit and not_in_metres:
        raise sheet.error(
            f"{not_in_metres[0]} is in {sheet.unit(not_in_metres[0])}, "
            f"but {without_unit[0]} has no unit. Give it one.",
            sheet.header[0],
        )
    for axis, column in zip(axes, columns, strict=True):
        for line, value in zip(sheet.lines, column, strict=True):
            if abs(value) > _MOST_DEGREES.get(axis, np.inf):
                raise sheet.error(
                    f"{axis} is {spell(value)}, beyond {_MOST_DEGREES[axis]} degrees. Give decimal "
                    "degrees, or name the columns x and y if they are lengths.",
                    line,
                )
    return np.transpose(columns)


def _warn_of_degrees(xy: Array, path: str) -> list[str]:
    """Warn of a site that is under a metre wide, and far from the origin for its size."""
    width, largest = float(np.hypot(*np.ptp(xy, axis=0))), np.abs(xy).max(axis=0)
    could_be_degrees = largest.min() <= 90 and largest.max() <= 360
    if not (could_be_degrees and 0 < width < min(1, largest.max() / 10)):
        return []
    return [
        f"warning: x and y in {path} are read as lengths, which makes the site "
        f"{1000 * width:.3g} mm wide. They look like degrees. If they are, name the columns "
        "latitude and longitude."
    ]


def read_site(path: str | Sequence[str]) -> SiteFile:
    """Read and check the positions in a CSV file, or in two: the APs' and the users'.

    docs/site.md describes the format.

    >>> with open("site.csv", "w") as file:
    ...     print("kind,x,y,z", "ap,4,5,3", "ap,16,5,3", sep="\\n", file=file)
    >>> read_site("site.csv").aps
    ((4.0, 5.0, 3.0), (16.0, 5.0, 3.0))
    """
    paths = list(path) if isinstance(path, tuple | list) else [str(path)]
    if len(paths) not in (1, 2) or not all(paths):
        raise UserError(f"layout.path={spell(path)}: give one file, or two as [APS,USERS].")
    needed = [["x", "longitude"], ["y", "latitude"]]
    sheets = [read_sheet("layout.path", each, _HEADINGS, needed) for each in paths]
    if len(sheets) == 1:
        kinds, digest = _kinds_in_only_file(sheets[0]), sheets[0].sha256
    else:
        kinds = _kinds_in_one_of_two(sheets[0], "ap") + _kinds_in_one_of_two(sheets[1], "user")
        digest = hashlib.sha256((sheets[0].sha256 + sheets[1].sha256).encode()).hexdigest()
    axes = _shared_axes(sheets)
    for sheet in sheets:
        line, cells = sheet.rows[-1]
        if not sheet.names("kind") and SUMMARY_ROW.fullmatch(cells[0]):
            raise sheet.error(f"'{cells[0]}' is no position. Remove the row.", line)
    positions = np.concatenate([_read_positions(sheet, axes) for sheet in sheets])
    if "ap" not in kinds:
        raise sheets[0].error("no row is of the kind ap. Add the APs.")
    if "latitude" in axes:
        origin = positions[kinds.index("ap"), :2].copy()
        positions[:, :2] = east_and_north(positions[:, :2], origin)
        notes = [
            f"x is east and y is north of the first AP, which is at latitude {origin[1]:.9g} and "
            f"longitude {origin[0]:.9g}."
        ]
    else:
        notes = _warn_of_degrees(positions[:, :2], spell(path))
    rows: dict[str, list[tuple[float, ...]]] = {"ap": [], "user": []}
    for kind, position in zip(kinds, positions.tolist(), strict=True):
        rows[kind].append(tuple(map(tidy, position)))
    return SiteFile(tuple(rows["ap"]), tuple(rows["user"]), digest, tuple(notes))
