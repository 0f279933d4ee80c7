"""Read a harvester's curve from a CSV file: its efficiency or output against its input power."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mec_core.parameters import Rows, tidy
from pipeline.inputs.harvester_bands import FREQUENCY, choose_band
from pipeline.inputs.spreadsheet import Heading, Sheet, read_sheet

_TO_WATTS: dict[str, Callable[[float], float]] = {
    "dBm": lambda decibels: 10 ** (decibels / 10 - 3),
    "dBW": lambda decibels: 10 ** (decibels / 10),
    "W": float,
    "mW": lambda power: power * 1e-3,
    "uW": lambda power: power * 1e-6,
    "nW": lambda power: power * 1e-9,
}
_TO_RATIO: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(("%", "percent", "pct"), lambda share: share / 100),
    **dict.fromkeys(("", "ratio", "fraction", "1", "-"), float),
}
# These are the names that each column may have in the file's header.
_INPUTS = ("input power", "input", "p in", "rf input power", "rf input", "rf power", "p rf")
_RARER_INPUTS = ("input level", "rf level", "level", "power in", "incident power", "received power")
_OUTPUTS = ("output power", "output", "p out", "dc output power", "dc output", "dc power", "p dc")
_EFFICIENCIES = ("efficiency", "conversion efficiency", "rf dc efficiency", "eff", "pce", "eta")
_HEADINGS = {
    "input": Heading((*_INPUTS, *_RARER_INPUTS), _TO_WATTS),
    "output": Heading(_OUTPUTS, _TO_WATTS),
    "efficiency": Heading((*_EFFICIENCIES, "\u03b7"), _TO_RATIO),
    "frequency": FREQUENCY,
}
# Points read off a plot miss zero by up to this share of the axis: 100%, or the largest output.
_DIGITISING_NOISE = 0.01


@dataclass(frozen=True)
class HarvesterFile:
    """A harvester's curve, and the hash of the file that it came from."""

    # The rows are (input power in W, efficiency as a ratio), sorted by input.
    table: Rows
    # This names the column that gave the efficiency: "efficiency" or "output".
    column: str
    # If the file has several bands, this covers the chosen frequency too.
    sha256: str
    notes: tuple[str, ...] = ()  # remarks for the user


def _as_ratios(sheet: Sheet, efficiencies: list[float], notes: list[str]) -> list[float]:
    """Take the efficiencies that have no unit as per cent, if any of them is above 1."""
    is_bare = [
        not sheet.unit("efficiency") and t[-1] in ".,0123456789" for t in sheet.texts("efficiency")
    ]
    pairs = list(zip(efficiencies, is_bare, strict=True))
    if not any(bare and tidy(value) > 1 for value, bare in pairs):
        return efficiencies
    notes.append(
        "the efficiencies have no unit and some are above 1, so they are read as per cent."
    )
    return [value / 100 if bare else value for value, bare in pairs]


def _warn_of_zigzag(table: dict[float, float]) -> list[str]:
    """Warn if the rows, which are in the file's order, seem to be several curves in sequence."""
    in_order = list(table) in (sorted(table), sorted(table, reverse=True))
    steps = np.diff([table[power] for power in sorted(table)])
    directions = np.sign(steps[np.abs(steps) > 2 * _DIGITISING_NOISE])
    if in_order or np.count_nonzero(np.diff(directions)) < 3:
        return []
    return [
        "warning: sorted by input, the harvester's efficiency zigzags, as if the file held several "
        "curves. Keep one, or tell them apart in a column 'frequency (MHz)'."
    ]


def read_harvester(path: str, carriers: Sequence[float] = ()) -> HarvesterFile:
    """Read and check the curve in the CSV file at `path`. docs/site.md describes the format.

    `carriers` are the values of f_c in Hz, which choose among a file's frequencies.

    >>> with open("curve.csv", "w") as file:
    ...     print("input (dBm),efficiency (%)", "-10,35", "0,59", sep="\\n", file=file)
    >>> read_harvester("curve.csv", [915e6]).table
    ((0.0001, 0.35), (0.001, 0.59))
    """
    sheet = read_sheet("harvester.path", path, _HEADINGS, [["input"], ["efficiency", "output"]])
    column = next((name for name in ("efficiency", "output") if sheet.has(name)), None)
    if column is None:
        raise sheet.error("no row has an efficiency or an output. Fill that column in.")
    band = choose_band(sheet, carriers)
    notes = list(band.notes)
    powers, values = sheet.numbers("input", column)
    if column == "efficiency":
        values = _as_ratios(sheet, values, notes)
    noise = _DIGITISING_NOISE * (max(values) if column == "output" else 1)
    table: dict[float, float] = {}
    below_zero = []
    for line, power, value in zip(sheet.lines, powers, values, strict=True):
        if line not in band.lines:
            continue
        if -noise <= value < 0:
            below_zero.append(line)
            value = 0.0
        if power == value == 0:
            continue  # 0 W has no value in dBm, and the output below the table is zero anyway.
        if power <= 0:
            raise sheet.error(f"the input is {power:g} W, but must be above 0. Is it in dBm?", line)
        efficiency = tidy(value / power if column == "output" else value)
        if not 0 <= efficiency <= 1:
            raise sheet.error(
                f"the efficiency comes to {100 * efficiency:g}%, outside 0 to 100%. Check the "
                "value, and the header's units.",
                line,
            )
        if table.setdefault(tidy(power), efficiency) != efficiency:
            raise sheet.error(f"this input came before with another {column}. Keep one.", line)
    if len(table) < 2 or not any(table.values()):
        where = f" at {band.chosen / 1e6:g} MHz" if band.chosen else ""
        raise sheet.error(f"a curve needs two inputs or more, and some output. Add rows{where}.")
    if below_zero:
        notes.append(
            f"the {column} is slightly below 0 in line {', '.join(map(str, below_zero))} of "
            f"{path}. That is taken as noise from digitising, and read as 0."
        )
    digest = sheet.sha256
    if band.chosen:
        digest = hashlib.sha256(f"{digest} {band.chosen:.12g}".encode()).hexdigest()
    notes += _warn_of_zigzag(table)
    return HarvesterFile(tuple(sorted(table.items())), column, digest, tuple(notes))
