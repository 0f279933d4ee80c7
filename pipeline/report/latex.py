"""The table of `pipeline.latex`: means with their intervals, in the style of booktabs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.over_run import covered_blocks, over_run
from pipeline.archive.reader import Results
from pipeline.archive.samples import Value
from pipeline.archive.variables import VARIABLES, declaration_of
from pipeline.errors import UserError
from pipeline.report import display
from pipeline.report.comparison import (
    at_baseline_of,
    baseline_point,
    check_variable,
    compared,
    ignores,
)
from pipeline.report.comparison_table import LARGE_RATIO, has_useful_ratio, is_nearly_symmetric
from pipeline.report.display import MISSED, Quantity, capitalised, quantity_of
from pipeline.report.figures import words
from pipeline.report.figures.description import Plot
from pipeline.report.figures.labels import optimum_labels, read_labels, unmatched_notes
from pipeline.report.figures.points import Points
from pipeline.report.figures.selection import fixed_keys, select
from pipeline.report.figures.units import Conversion, conversion, first_that_fits
from pipeline.report.intervals import Estimate
from pipeline.report.latex_masks import masked_share
from pipeline.report.latex_text import escaped, math
from pipeline.report.latex_words import Words
from pipeline.report.left_out import is_large
from pipeline.report.names import with_its_key
from pipeline.report.result_warnings import result_warnings
from pipeline.report.statistics import estimate

MOST_ROWS = 50  # LaTeX cannot break a table across pages, and a page has room for about so many
COLUMN_LETTERS = 52  # about how many letters fit across one column of a two-column paper
_OPTIONS = ("y", "baseline", "unit", "labels", "caption", "label")
_LABEL = r"[A-Za-z0-9:._-]+"
_NO_VALUE = "–"
_INCOMPARABLE = (
    "Each row's mean is over its remaining cells, so the means cannot be compared with each other."
)
_DOUBTFUL, _LEFT_OUT, _LATE = r"\dagger", r"\ast", r"\ddagger"


@dataclass(frozen=True)
class _Column:
    """A column of numbers. Its arrays have an entry for each row."""

    heading: Sequence[str]  # its lines, in LaTeX
    units: str
    found: Estimate
    left_out: Array  # the share of cells that the number leaves out
    blank: Array | bool = False  # the rows of the baseline, which has no change from itself
    has_interval: bool = True

    def texts(self) -> list[str]:
        """Write the rows alike: all with ±, or all with the ends of their intervals."""
        found = self.found
        if not self.has_interval:
            means = (f"{mean:#.4g}".rstrip(".") if mean else "0" for mean in found.mean)
            return list(np.where(self.blank | ~np.isfinite(found.mean), "", list(means)))
        if is_nearly_symmetric(found.mean, found.low, found.high).all():
            texts = map(display.interval, found.mean, found.half_width)
            return list(np.where(self.blank, "", list(texts)))
        return list(
            np.where(self.blank, "", list(map(display.between, found.mean, found.low, found.high)))
        )

    def entries(self) -> Iterator[str]:
        """Split each row into the number and its interval, so that both line up."""
        for text, doubtful, share in zip(
            self.texts(), self.found.doubtful, self.left_out, strict=True
        ):
            if not text:
                yield "-- &"
                continue
            number, _, rest = text.partition(" ")
            rest = math(rest.replace("[n/a", r"[-\infty").replace("[", r"\;[")) if rest else ""
            marks = _DOUBTFUL * bool(doubtful) + _LEFT_OUT * bool(is_large(share))
            yield f"{math(number)} & {rest}{_superscript(marks)}"


def _superscript(marks: str) -> str:
    return f"$^{{{marks}}}$" if marks else ""


def _of_rows(values: Any, points: Points) -> Array:
    return np.ravel(values)[points.rows]


def _check_units(quantities: Sequence[Quantity], units: Sequence[str]) -> None:
    for unit in units:
        if not any(conversion(each.units, unit) for each in quantities):
            have = (
                f"{each.name} is {'a pure number' if each.units == '1' else 'in ' + each.units}"
                for each in quantities
            )
            raise UserError(
                f"unit={unit}: {' and '.join(have)}, which does not convert to {unit}. Give a unit "
                "of the same kind, such as uJ for an energy."
            )


def _shown_in(quantity: Quantity, points: Points, asked: Conversion | None) -> Conversion:
    """The conversion that was asked for, or else one to a readable unit."""
    factor, units = quantity.readable(_of_rows(quantity.estimate.mean, points))
    return asked or Conversion(units, factor)


def _mean_column(
    quantity: Quantity, points: Points, heading: Sequence[str], asked: Conversion | None
) -> _Column:
    found = quantity.estimate
    mean, low, high, members, doubtful = (
        _of_rows(each, points)
        for each in (found.mean, found.low, found.high, found.members, found.doubtful)
    )
    shown = _shown_in(quantity, points, asked)
    # An interval that reaches zero has no lower end in decibels.
    low = np.where(shown.in_decibels & (low <= 0) & (mean > 0), -np.inf, shown(low))
    rows = Estimate.between((), shown(mean), low, shown(high), members=members, doubtful=doubtful)
    return _Column(heading, shown.unit, rows, points.left_out(quantity))


def _change_column(
    found: Any, quantity: Quantity, points: Points, asked: Conversion | None
) -> _Column:
    """The change in percent. A share gets the difference, as does a ratio without an interval."""
    rows = {name: _of_rows(each.values, points) for name, each in found.data_vars.items()}
    # A difference may be negative, and so has no decibels.
    shown = _shown_in(quantity, points, None if asked and asked.in_decibels else asked)
    factor, units = shown.factor, shown.unit
    unsuited = ~has_useful_ratio(rows) & ~rows["is_baseline"] & np.isfinite(rows["difference"])
    if _shown_in(quantity, points, None).unit == "%" or unsuited.any():
        heading, units = "Difference", "points" if units == "%" else units
        numbers = [factor * rows[f"difference{end}"] for end in ("", "_low", "_high")]
        doubtful = rows["difference_doubtful"]
    elif (rows["ratio"] > LARGE_RATIO).any():
        heading, units, doubtful = "Ratio", "1", rows["doubtful"]
        numbers = [rows[f"ratio{end}"] for end in ("", "_low", "_high")]
    else:
        heading, units, doubtful = "Change", "%", rows["doubtful"]
        numbers = [100 * (rows[f"ratio{end}"] - 1) for end in ("", "_low", "_high")]
    mean, low, high = numbers
    changes = Estimate.between((), mean, low, high, members=rows["cells"], doubtful=doubtful)
    return _Column(
        [heading], units, changes, rows["left_out"] * ~rows["is_baseline"], rows["is_baseline"]
    )


def _common_columns(
    found: Any, quantity: Quantity, points: Points, asked: Conversion | None, change: _Column
) -> Iterator[_Column]:
    """The means from which `change` comes, if it leaves out cells and so the table lacks them."""
    if not (found.attrs["paired"] and change.left_out.any()):
        return
    shown, zeros = _shown_in(quantity, points, asked), np.zeros(len(points.rows))
    sides = {"Baseline on": found["baseline_mean"].values}
    common, whole = (
        _of_rows(each, points) for each in (found["mean"].values, quantity.estimate.mean)
    )
    if not np.allclose(common, whole, rtol=1e-6, atol=0, equal_nan=True):
        sides = {"This row on": found["mean"].values} | sides
    for side, values in sides.items():
        mean = shown(_of_rows(values, points))
        rows = Estimate.between((), mean, mean, mean, members=zeros, doubtful=zeros > 0)
        yield _Column([side, "common cells"], shown.unit, rows, zeros, change.blank, False)


def _with_masked(column: _Column, masked: Array) -> _Column:
    """Also count as left out the share `masked` of each row's cells."""
    left_out = masked + (1 - masked) * column.left_out
    return replace(column, left_out=np.where(column.blank, 0, left_out))


def _stacked(lines: Sequence[str], units: str, side: str) -> str:
    """Write a heading in several lines, with its unit in the last."""
    lines = [*lines, *([] if units in ("1", "") else [f"({escaped(units)})"])]
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\ ".join(lines) + r"\end{tabular}"


def _shares(shares: Array) -> str:
    """Write the range of some shares in percent, such as `2.5 to 30%`."""
    ends = (f"{100 * share:.3g}" for share in (shares.min(), shares.max()))
    return " to ".join(dict.fromkeys(ends)) + r"\%"


def _remarks(columns: Sequence[_Column], late: Array, is_masked: bool) -> Iterator[str]:
    """Explain the marks, and mention late or missing cells that are too few for a mark."""
    if any(column.found.doubtful.any() for column in columns):
        yield (
            f"{_superscript(_DOUBTFUL)}The interval is doubtful: the sample is too small for its "
            "skewness, or may have missed a rare case."
        )
    left_out = np.concatenate([column.left_out for column in columns])
    reason = "are masked or have no value" if is_masked else "have no value"
    for shares, mark, text in (
        (left_out, _LEFT_OUT, f"of cells {reason}, and are left out."),
        (
            late,
            _LATE,
            "of cells miss the deadline or have no answer. Late cells stay in the means.",
        ),
    ):
        if is_large(shares).any():
            yield f"{_superscript(mark)}{_shares(shares[is_large(shares)])} {text}"
        elif (shares > 0).any():
            yield f"Up to {_shares(np.nanmax(shares, keepdims=True))} {text}"


def _meaning(quantity: Quantity) -> str:
    """A heading starts with a capital letter, unless it is the name of a custom variable."""
    is_custom_name = quantity.long_name == quantity.name and quantity.name not in VARIABLES
    return quantity.long_name if is_custom_name else capitalised(quantity.long_name)


def _view(results: Results, names: Sequence[str], keys: Sequence[str]) -> Results:
    """Take the means over the run, unless single blocks are asked for or are all that there is."""
    for name in names:
        check_variable(results, name)
    of_run = [name for name in names if results.samples(name).axes != results.axes]
    of_blocks = [name for name in names if declaration_of(name).running_sum]
    of_blocks += ["block"] * ("block" in keys)
    if of_run and of_blocks:
        raise UserError(
            f"{of_run[0]} has one value for the whole run, so it does not go with {of_blocks[0]}. "
            "Make two tables."
        )
    return results if of_blocks or not (of_run or results.can_change_warm_up) else over_run(results)


def _without_copies(results: Results, points: Points, point: Mapping[str, Value]) -> Points:
    """Give a scheme one row for all values of an argument that it lacks, and a dash for those."""
    columns = dict(points.columns)
    for axis in results.keys:
        is_ignored = _of_rows(ignores(results, axis.name, point), points)
        columns[axis.name] = np.where(is_ignored, _NO_VALUE, columns[axis.name])
    first: dict[tuple[Value, ...], int] = {}
    for row, values in enumerate(zip(*(columns[key] for key in points.free), strict=True)):
        first.setdefault(values, row)
    return replace(points, columns=columns).take(np.array(list(first.values())))


def _tabular(
    points: Points, keys: Sequence[str], columns: Sequence[_Column], late: Array, names: Words
) -> Iterator[str]:
    axes = [points.axis(key) for key in keys]
    sides = ["r" if points.described[axis.name].numeric else "l" for axis in axes]
    headings = [_stacked([names.key(a)], a.units, s) for a, s in zip(axes, sides, strict=True)]
    for column in columns:
        heading = _stacked(column.heading, column.units, "c")
        headings.append(rf"\multicolumn{{2}}{{c}}{{{heading}}}")
    yield rf"\begin{{tabular}}{{@{{}}{''.join(sides)}{'r@{}l' * len(columns)}@{{}}}}"
    yield from (r"\toprule", " & ".join(headings) + r" \\", r"\midrule")
    for row, numbers in enumerate(zip(*(column.entries() for column in columns), strict=True)):
        entries = [*(names.value(a, points.columns[a.name][row]) for a in axes), *numbers]
        if is_large(late[row]):
            entries[0] += rf"\rlap{{{_superscript(_LATE)}}}"
        yield " & ".join(entries) + r" \\"
    yield from (r"\bottomrule", r"\end{tabular}")


def _letters(points: Points, keys: Sequence[str], columns: Sequence[_Column], names: Words) -> int:
    """Estimate the table's width, with two letters between its columns."""
    axes = [points.axis(key) for key in keys]
    texts = [[names.key(a), *(names.value(a, value) for value in a.values)] for a in axes]
    texts += [[*column.heading, *column.texts()] for column in columns]
    printed = ([re.sub(r"\\[a-z]+|[\\${}]", "", text) for text in column] for column in texts)
    return sum(max(map(len, column)) + 2 for column in printed) - 2


def latex_table(
    results: Results,
    variables: Sequence[str],
    selection: Mapping[str, Any],
    baseline: Any = None,
    labels: Mapping[Any, str] | None = None,
    caption: str | None = None,
    unit: str | Sequence[str] | None = None,
    label: str | None = None,
) -> str:
    """Return a `table` environment, and print any notes. `pipeline.latex` has these arguments."""
    if label is not None and not (isinstance(label, str) and re.fullmatch(_LABEL, label)):
        raise UserError(
            f'label={label}: give a name for \\ref of letters, digits and :._-, such as "tab:one". '
            "Your words for variables, keys and values go into labels."
        )
    units = Plot(variables, unit=unit).units
    baseline = None if baseline is None else with_its_key(baseline, results)
    given = read_labels(labels)
    unmatched = unmatched_notes(labels, {"": results})
    results = _view(results, variables, [*selection, *(baseline or ())])
    every = Points.of({"": results}, [results.axes], fixed_keys(selection))
    point = {} if baseline is None else baseline_point(results, baseline)
    points = _without_copies(results, select(every, selection, _OPTIONS), point)
    if len(points.rows) > MOST_ROWS:
        varied = ", ".join(key for key in points.free if points.count(key) > 1)
        raise UserError(
            f"The table would have {len(points.rows):,} rows, and a page holds about {MOST_ROWS}. "
            f"Select some with KEY=VALUE. These vary: {varied}."
        )
    names = Words(given, optimum_labels(points, [results]))
    columns, is_paired = [], True
    members = dict.fromkeys(f"{results.member(name)}s" for name in variables)
    quantities = [quantity_of(results, name) for name in variables]
    _check_units(quantities, units)
    meanings = {q.name: _meaning(q) for q in quantities}
    masked, means_differ = masked_share(results), False
    either_masked = np.maximum(masked, at_baseline_of(results, point)(masked))
    for name, quantity in zip(variables, quantities, strict=True):
        asked = first_that_fits(quantity.units, units)
        mean = _mean_column(quantity, points, names.heading(name, meanings[name]), asked)
        columns.append(_with_masked(mean, _of_rows(masked, points)))
        means_differ |= len(points.rows) > 1 and bool(columns[-1].left_out.any())
        if baseline is not None:
            found = compared(results, name, baseline)
            change = _change_column(found, quantity, points, asked)
            change = _with_masked(change, _of_rows(either_masked, points))
            columns += [*_common_columns(found, quantity, points, asked, change), change]
            is_paired = found.attrs["paired"]

    late = np.zeros(len(points.rows))
    if results.has(MISSED):
        late = _of_rows(estimate(results.samples(MISSED)).mean, points)
    blocks = covered_blocks(results)
    notes = [escaped(words.means(results, f"Means over {' or '.join(members)}"))]
    notes += [f"They are for one block, over {blocks}."] if blocks else []
    shown = [key for key in every.columns if key != words.ARCHIVE and every.count(key) > 1]
    keys = [key for key in shown if points.count(key) > 1]
    constant = (key for key in shown if key not in keys and points.columns[key][0] != _NO_VALUE)
    if fixed := [names.setting(points.axis(key), points.columns[key][0]) for key in constant]:
        notes.append(f"With {', '.join(fixed)}.")
    if baseline is not None:
        against = ", ".join(names.setting(results.axis(key), value) for key, value in point.items())
        how = "on the cells that both answered" if is_paired else "without pairing of cells"
        notes.append(f"Comparisons are with {against}, {how}.")
    notes += _remarks(columns, late, bool(_of_rows(either_masked, points).any()))
    if means_differ:
        notes.append(_INCOMPARABLE)
        if baseline is not None and is_paired:
            notes.append("Only the comparison with the baseline is on common cells.")
    notes += map(escaped, results.interval_limitations)

    warnings = result_warnings(results, display.summarise(results))
    environment = "table*" if _letters(points, keys, columns, names) > COLUMN_LETTERS else "table"
    title = escaped(results.title) if caption is None else names.with_formulas(str(caption))
    if label and not title:  # Only a caption gives the table a number to refer to.
        title = "; ".join(" ".join(names.heading(*each)) for each in meanings.items())
    anchor = rf"\label{{{label}}}" if label else ""
    lines = [
        r"% This table needs \usepackage{booktabs}.",
        *(f"% In the whole archive: {display.printable(each.text)}" for each in warnings),
        rf"\begin{{{environment}}}",
        r"\centering\footnotesize",
        *([rf"\caption{{{title}}}{anchor}\smallskip"] if title else []),
        *_tabular(points, keys, columns, late, names),
        r"\par\smallskip",
        r"\parbox{\linewidth}{\scriptsize " + "\n".join(notes) + "}",
        rf"\end{{{environment}}}",
    ]
    for note in dict.fromkeys([*unmatched, *names.notes]):
        print(f"note: {display.printable(note)}")
    return "\n".join(lines) + "\n"
