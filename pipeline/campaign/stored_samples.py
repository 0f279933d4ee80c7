"""A few of a folder's stored realizations, and their comparison with the same ones solved again.

An archive or a journal gives their values. A summary has only statistics, of which some belong to
single realizations and the others must at least have room for them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.records import Layout
from pipeline.archive.summary.pages import page_blocks, split_pages
from pipeline.archive.summary.tally import BIN_ERROR, KEY_BITS, Tally, bin_centres
from pipeline.archive.variables import Variable, declaration_of, unanswered

Values = dict[str, Array]  # each variable of one realization, as (block, *dimensions)

# These variables are compared. A difference is judged against a variable's largest value in the
# realization, or against the number here, in the stored unit, if that is larger. Codes, counts and
# gaps are left out, since rounding can tip them, and so are the beams, which are not unique.
# A study's metrics are compared too, each against its own largest value.
COMPARED = {
    "offloading_energy": 1e-9,
    "received_total": 1e-6,
    "requested_total": 1e-6,
    "transmitted": 1e-3,
    "T_c": 1.0,
    "offloaded_share": 1.0,
    "tasks": 1.0,
    "received": 1e-6,
    "offloaded": 1.0,
    "spent_total": 1e-3,
    "battery_level": 1e-6,
    "computed_total": 1e-3,
    "backlog": 1.0,
}
MOST_AVERAGED = 32  # A summary of no more realizations than this is solved again as a whole.


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _allowance(name: str, solved: Values, tolerance: float) -> float:
    """How far a variable of this realization may be from its stored value."""
    size = _largest(solved[name])
    if name == "battery_level":  # A large battery must not hide a change in what flows through it.
        flow = _largest(solved["received_total"]) + _largest(solved["spent_total"])
        size = min(size, len(solved[name]) * flow)
    return tolerance * max(size, COMPARED.get(name, 0.0))


def _unequal(name: str, stored: Any, solved: Any, allowance: float) -> Iterator[str]:
    """Describe the first value that differs, if there is one."""
    stored, solved = np.atleast_1d(stored, solved)
    differs = ~np.isclose(stored, solved, rtol=0, atol=allowance, equal_nan=True)
    if differs.any():
        yield f"{_amount(name, stored[differs][0])} there but {solved[differs][0]:.6g} here"


def _amount(name: str, value: float) -> str:
    unit = declaration_of(name).unit
    return f"{name}{'' if unit == '1' else f' ({unit})'} is {value:.6g}"


def differences(stored: Values, solved: Values, tolerance: float) -> Iterator[str]:
    """Describe each variable that differs between two solutions of one realization."""
    # Format 1 holds charging for a cell without an answer, which tables and figures leave out.
    failed = unanswered(stored["status"], stored["offloading_energy"])
    for name in (name for name in stored if name != "status"):
        values = stored[name]
        if declaration_of(name).needs_answer:
            values = np.where(failed.T, np.nan, values.T).T
        yield from _unequal(name, values, solved[name], _allowance(name, solved, tolerance))


def compared_names(layout: Layout) -> list[str]:
    """Name the variables of a study that are compared, and the status."""
    stored = {variable.name for variable in layout.variables}
    metrics = (variable.name for variable in layout.metrics)
    return [name for name in (*COMPARED, *metrics, "status") if name in stored]


def by_realization(values: Mapping[str, Array], first: int, layout: Layout) -> dict[int, Values]:
    """Copy what is compared out of arrays (realization, block, ...) that begin at `first`."""
    names = compared_names(layout)
    rows = range(len(values["status"]))
    return {first + row: {name: values[name][row].copy() for name in names} for row in rows}


def telling_rows(status: Array, count: int) -> list[int]:
    """Choose the first `count` realizations, and the first in which each status occurs.

    `status` is (realization, block, cell). A rare status takes a path that the others miss. The
    last block is left out if there are several, because it affects no other.
    """
    status = status[:, : max(1, status.shape[1] - 1)].reshape(len(status), -1)
    firsts = (int((status == code).any(-1).argmax()) for code in np.unique(status))
    return sorted({*range(min(count, len(status))), *firsts})


@dataclass
class StoredValues:
    """Some stored realizations of one grid point, by their numbers."""

    point: int
    values: dict[int, Values]

    @property
    def numbers(self) -> list[int]:
        return list(self.values)

    def differences(self, solved: dict[int, Values], tolerance: float) -> Iterator[str]:
        for number, stored in self.values.items():
            for text in differences(stored, solved[number], tolerance):
                yield f"in realization {number}, {text}"


@dataclass
class StoredSummary:
    """The statistics of the realizations `span` of one grid point, as a journal packs them."""

    point: int
    span: range
    payload: Any
    quantities: tuple[Variable, ...]
    layout: Layout  # of this grid point
    count: int  # how many of the first realizations to solve again

    def _rows(self) -> Iterator[tuple[Variable, int, Tally, int]]:
        """Yield each quantity in each block, with the tally and the row that describe it."""
        pages = zip(page_blocks(self.layout.tallied_blocks), split_pages(self.payload), strict=True)
        for blocks, page in pages:
            tally = Tally.unpacked(page)
            for row in range(len(tally.counted)):
                line, number = divmod(row, len(self.quantities))
                yield self.quantities[number], blocks[line], tally, row

    @property
    def numbers(self) -> list[int]:
        """The first realizations, and the worst ones of the first and the last block."""
        whole = len(self.span) <= MOST_AVERAGED
        numbers = set(self.span if whole else self.span[: self.count])
        for quantity, block, tally, row in self._rows():
            if block in (0, self.layout.tallied_blocks - 1) and quantity.name in (
                *COMPARED,
                "status",
            ):
                numbers.update(int(number) for number in tally.worst[row, :2] if number >= 0)
        return sorted(numbers)

    def differences(self, solved: dict[int, Values], tolerance: float) -> Iterator[str]:
        solved = {number: values for number, values in solved.items() if number in self.span}
        allowances = {
            name: {number: _allowance(name, values, tolerance) for number, values in solved.items()}
            for name in solved[self.span.start].keys() - {"status"}
        }
        page, means = None, np.empty(0)
        for quantity, block, tally, row in self._rows():
            if (name := quantity.name) not in allowances:
                continue
            blocks = self.layout.blocks_in(block)
            members = {number: values[name][blocks].ravel() for number, values in solved.items()}
            members = {number: each[np.isfinite(each)] for number, each in members.items()}
            for number, badness in zip(tally.worst[row], tally.badness[row], strict=True):
                if number in members:
                    worst = np.fmax.reduce(quantity.worst * members[number], initial=np.nan)
                    pair = quantity.worst * badness, quantity.worst * worst
                    for text in _unequal(name, *pair, allowances[name][number]):
                        yield f"in the worst cell of realization {number}, {text}"
            every = np.concatenate(list(members.values()))
            allowed = np.repeat([*allowances[name].values()], [*map(len, members.values())])
            for value in _absent(every, tally, row, allowed)[:1]:
                yield f"{_amount(name, value)} here, which it never is there"
            if len(solved) == len(self.span) and len(every):
                if tally is not page:
                    page, means = tally, tally.moments()[:, 0]
                mean = np.mean([each.mean() for each in members.values() if len(each)])
                for text in _unequal(name, means[row], mean, allowed.mean()):
                    yield f"the mean of {text}"


def _absent(values: Array, tally: Tally, row: int, allowance: Array) -> Array:
    """Those of `values` that lie beyond a row's extremes, or in no occupied bin of it."""
    start, stop = np.searchsorted(tally.keys, [row << KEY_BITS, (row + 1) << KEY_BITS])
    centres = np.append(bin_centres(tally.keys[start:stop] - (row << KEY_BITS)), np.inf)
    reach = allowance + 2 * BIN_ERROR * np.abs(values)
    in_a_bin = centres[np.searchsorted(centres, values - reach)] <= values + reach
    least, greatest = tally.extremes[row]
    return values[~in_a_bin | (values < least - allowance) | (values > greatest + allowance)]
