"""Write tallies as the variables of a summary archive, and read them back to extend it.

docs/archive.md describes those variables. A quantity is a result variable that is summarised.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.coordinates import Coordinate
from pipeline.archive.disk.checksums import create_variable
from pipeline.archive.records import Layout
from pipeline.archive.summary.pages import page_blocks, split_pages
from pipeline.archive.summary.tally import (
    DIGITS,
    KEY_BITS,
    TERMS,
    WORST_COUNT,
    Tally,
    bin_centres,
    bin_keys,
    sum_by_key,
)
from pipeline.archive.variables import Variable, flag_attributes, pooled_variables
from pipeline.archive.variables.metrics import metric_attributes
from pipeline.settings.grid import Grid

_BIN_KEY_MASK = (1 << KEY_BITS) - 1
_OF_REALIZATIONS = "of the realizations' own means"


def summary_coordinates(layout: Layout) -> Iterator[Coordinate]:
    """The coordinate that only a summary has: the names of its quantities."""
    names = np.array([quantity.name for quantity in layout.summary_variables], object)
    yield Coordinate("quantity", ("quantity",), names, {"units": "1", "long_name": "quantity"})


def _by_quantity(tally: Tally, quantities: int, blocks: int) -> dict[str, Array]:
    """Each statistic of the tally as (block, quantity, ...), padded to this many blocks."""
    mean, squares, cubes = tally.moments().T
    n, members = tally.counted, np.zeros_like(tally.counted)
    np.add.at(members, tally.keys >> KEY_BITS, tally.counts)
    with np.errstate(all="ignore"):
        parts = {
            "mean": mean,
            "std": np.sqrt(squares / np.where(n > 1, n - 1, np.nan)),
            "skewness": cubes / n / (squares / n) ** 1.5,
            "counted": n,
            "members": members,
            "exact_sums": tally.sums.astype(np.uint32),
            "min": np.where(n > 0, tally.extremes[:, 0], np.nan),
            "max": np.where(n > 0, tally.extremes[:, 1], np.nan),
            "badness": np.where(tally.worst >= 0, tally.badness, np.nan),
            "worst": tally.worst,
        }
    return _padded(parts, quantities, blocks)


def _by_pooled_quantity(tally: Tally, quantities: int, blocks: int) -> dict[str, Array]:
    """Each pooled statistic as (block, pooled quantity, ...), by the ending of its name."""
    n, mean, squares, cubes, weight = tally.pooled_moments().T
    with np.errstate(all="ignore"):
        parts = {
            "pooled": mean,
            "pooled_std": np.sqrt(squares / np.where(n > 1, n - 1, np.nan)),
            "pooled_skewness": cubes / n / (squares / n) ** 1.5,
            "pooled_weight": weight,
            "pooled_sums": tally.products.astype(np.uint32),
        }
    return _padded(parts, quantities, blocks)


def _pooled(layout: Layout) -> tuple[Variable, ...]:
    return pooled_variables(layout.summary_variables, layout.version)


def _padded(parts: dict[str, Array], quantities: int, blocks: int) -> dict[str, Array]:
    for name, part in parts.items():
        blank = np.nan if part.dtype == float else -1 if name == "worst" else 0
        padded = np.full((blocks * quantities, *part.shape[1:]), blank, part.dtype)
        padded[: len(part)] = part
        parts[name] = padded.reshape(blocks, quantities, *part.shape[1:])
    return parts


class _PageWriter:
    """Writes NetCDF variables over the grid and the blocks. `page` has the current blocks.

    Values wait for `flush`, because NetCDF goes through all variables whenever a write follows a
    definition. Writing each one at once would take a time that grows with their number squared.
    """

    def __init__(self, dataset: Any, grid: Grid, layout: Layout) -> None:
        self.dataset, self.grid_shape, self.by_block = (
            dataset,
            grid.shape,
            layout.tallied_blocks > 1,
        )
        self.leading = (*grid.swept, *["block"] * self.by_block)
        self.page = self._first_page = page_blocks(layout.tallied_blocks)[0]
        self.waiting: list[tuple[Any, Any, Array]] = []  # a variable, an index, and its values

    def flush(self) -> None:
        for variable, index, values in self.waiting:
            variable[index] = values
        self.waiting.clear()

    def define(
        self, name: str, kind: Any, last: tuple[str, ...], unit: str, meaning: str, by_point: bool
    ) -> Any:
        """Create a variable whose dimensions are the swept keys, the block, and then `last`.

        With `by_point`, each page of each grid point is a chunk, and so is compressed separately.
        """
        sizes = (len(self.dataset.dimensions[dimension]) for dimension in last)
        chunk = *[1] * len(self.grid_shape), *[len(self._first_page)] * self.by_block, *sizes
        dimensions = *self.leading, *last
        variable = create_variable(
            self.dataset, name, kind, dimensions, chunk if by_point else None, bool(last)
        )
        variable.setncatts({"units": unit, "long_name": meaning})
        return variable

    def write(
        self, name: str, values: Array, last: tuple[str, ...], unit: str, meaning: str
    ) -> None:
        """Write the current page. `values` has the shape (grid point, block, *last)."""
        if self.page.start == 0:
            self.define(name, values.dtype, last, unit, meaning, self.by_block and bool(last))
        shape = *self.grid_shape, *[len(self.page)] * self.by_block, *values.shape[2:]
        everywhere = [slice(None)] * len(self.grid_shape)
        index = *everywhere, *self.blocks, ...
        self.waiting.append((self.dataset[name], index, values.reshape(shape)))

    @property
    def blocks(self) -> list[slice]:
        """The current page's index along `block`, or nothing if there is only one block."""
        return [slice(self.page.start, self.page.stop)] * self.by_block


def _write_statistics(writer: _PageWriter, layout: Layout, parts: dict[str, Array]) -> None:
    """Write everything but the histograms. Each of `parts` is (point, block, quantity, ...)."""
    for number, quantity in enumerate(layout.summary_variables):
        name, unit, meaning = quantity.name, quantity.unit, quantity.meaning
        stats = {key: part[:, :, number] for key, part in parts.items()}
        if not quantity.flags:  # the mean of a code has no meaning
            writer.write(name, stats["mean"], (), unit, meaning)
            writer.dataset[name].setncatts(metric_attributes(quantity))
            writer.write(f"{name}_std", stats["std"], (), unit, f"deviation {_OF_REALIZATIONS}")
        writer.write(f"{name}_least", stats["min"], (), unit, f"least {meaning}")
        writer.write(f"{name}_greatest", stats["max"], (), unit, f"greatest {meaning}")
        if quantity.worst:
            worst = quantity.worst * stats["badness"] + 0.0  # adding zero turns -0.0 into 0.0
            writer.write(f"{name}_worst", worst, ("rank",), unit, "in a realization's worst cell")
            writer.write(f"{name}_worst_realization", stats["worst"], ("rank",), "1", "its number")
    for name, last, meaning in (
        ("counted", (), "realizations with a value"),
        ("members", (), "cells or users with a value"),
        ("skewness", (), f"skewness {_OF_REALIZATIONS}"),
        ("exact_sums", ("power", "digit"), f"sums of powers {_OF_REALIZATIONS}, in fixed point"),
    ):
        writer.write(name, parts[name], ("quantity", *last), "1", meaning)


def _write_pooled(writer: _PageWriter, layout: Layout, parts: dict[str, Array]) -> None:
    """Write the pooled statistics. Each of `parts` is (point, block, pooled quantity, ...)."""
    for number, quantity in enumerate(_pooled(layout)):
        for ending, last, unit, meaning in (
            ("pooled", (), quantity.unit, f"{quantity.meaning}, pooled over all cells"),
            ("pooled_std", (), quantity.unit, "deviation of the realizations' residuals"),
            ("pooled_skewness", (), "1", "skewness of the realizations' residuals"),
            ("pooled_weight", (), "1", f"sum of the weights, in the unit of {quantity.weight}"),
            ("pooled_sums", ("term", "digit"), "1", "sums of products, in fixed point"),
        ):
            values = parts[ending][:, :, number]
            writer.write(f"{quantity.name}_{ending}", values, last, unit, meaning)


def _define_histogram(writer: _PageWriter, quantity: Variable, keys: Array) -> Any:
    """Write the centres of the bins with these keys, and create the variable for their counts."""
    name, unit, meaning = quantity.name, quantity.unit, quantity.meaning
    dataset, dimension = writer.dataset, f"{name}_level"
    dataset.createDimension(dimension, len(keys))
    centres = create_variable(dataset, dimension, "f8", (dimension,))
    centres.setncatts(
        {"units": unit, "long_name": meaning} | flag_attributes(quantity.flags, float)
    )
    writer.waiting.append((centres, ..., bin_centres(keys)))
    meaning = "members nearest to each level"
    return writer.define(f"{name}_histogram", "i8", (dimension,), "1", meaning, by_point=True)


def _entries(tally: Tally, quantities: int) -> tuple[Array, Array]:
    """For each occupied bin: its block within the page, and quantity << KEY_BITS | its key."""
    block, quantity = np.divmod(tally.keys >> KEY_BITS, quantities)
    return block, quantity << KEY_BITS | tally.keys & _BIN_KEY_MASK


def _pages(writer: _PageWriter, blocks: int, payloads: Sequence[Any]) -> Iterator[Iterator[Tally]]:
    """Move `writer` to each page in turn, and yield the grid points' tallies for that page.

    A grid point that has fewer blocks than the others gives empty tallies for the later pages.
    """
    pages_of_points = [split_pages(payload) for payload in payloads]
    for writer.page in page_blocks(blocks):
        packed = [next(pages, None) for pages in pages_of_points]
        yield (Tally.unpacked(each) if each else Tally.empty(0) for each in packed)


def _stacked(points: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.stack([point[key] for point in points]) for key in points[0]}


def write_tallies(dataset: Any, grid: Grid, layout: Layout, payloads: Sequence[Any]) -> None:
    """Write a whole summary. `payloads` has each grid point's pages, for all its realizations.

    It takes two passes over the pages. The first writes the statistics and finds the bins that
    are in use anywhere. The second writes the histograms over those bins.
    """
    quantities, writer = layout.summary_variables, _PageWriter(dataset, grid, layout)
    for name, size in ("rank", WORST_COUNT), ("power", 3), ("digit", DIGITS):
        dataset.createDimension(name, size)
    if pooled := len(_pooled(layout)):
        dataset.createDimension("term", len(TERMS))

    # Every histogram gets the bin at 0, since a NetCDF dimension cannot be empty.
    used = np.arange(len(quantities)) << KEY_BITS | bin_keys(np.zeros(1))
    for tallies in _pages(writer, layout.tallied_blocks, payloads):
        points, pooled_points = [], []
        for tally in tallies:
            used = np.union1d(used, _entries(tally, len(quantities))[1])
            points.append(_by_quantity(tally, len(quantities), len(writer.page)))
            pooled_points.append(_by_pooled_quantity(tally, pooled, len(writer.page)))
        _write_statistics(writer, layout, _stacked(points))
        _write_pooled(writer, layout, _stacked(pooled_points))
        writer.flush()

    ends = np.searchsorted(used >> KEY_BITS, np.arange(len(quantities) + 1))
    spans = [slice(*ends[i : i + 2]) for i in range(len(quantities))]
    histograms = [
        _define_histogram(writer, quantity, used[span] & _BIN_KEY_MASK)
        for quantity, span in zip(quantities, spans, strict=True)
    ]
    writer.flush()
    for tallies in _pages(writer, layout.tallied_blocks, payloads):
        for index, tally in zip(np.ndindex(grid.shape), tallies, strict=True):
            block, keys = _entries(tally, len(quantities))
            counts = np.zeros((len(writer.page), len(used)), np.int64)
            counts[block, np.searchsorted(used, keys)] = tally.counts
            for histogram, span in zip(histograms, spans, strict=True):
                values = counts[:, span] if writer.by_block else counts[0, span]
                histogram[(*index, *writer.blocks, ...)] = values


def stored_tally(source: Any, index: tuple[int, ...], layout: Layout, blocks: range) -> Tally:
    """Rebuild the tally of these blocks at the grid point `index` of the open archive `source`."""
    quantities, stored_names = layout.summary_variables, list(source["quantity"][...])
    pooled = _pooled(layout)
    tally = Tally.empty(len(blocks) * len(quantities), pooled_rows=len(blocks) * len(pooled))

    def read(name: str) -> Array:
        if "block" in source[name].dimensions:
            return np.asarray(source[name][(*index, slice(blocks.start, blocks.stop), ...)])
        return np.asarray(source[name][(*index, ...)])[None]

    counted, sums, keys, counts = read("counted"), read("exact_sums"), [], []
    for number, quantity in enumerate(quantities):
        rows = slice(number, None, len(quantities))
        # An archive of one block has no running sums, since they equal the variables themselves.
        name = quantity.name if quantity.name in stored_names else quantity.inputs[0]
        tally.counted[rows], digits = (
            counted[:, stored_names.index(name)],
            sums[:, stored_names.index(name)],
        )
        tally.sums[rows] = digits
        tally.sums[rows, :, -1] = digits[..., -1].astype(np.int32)  # this digit has a sign
        tally.extremes[rows, 0] = np.nan_to_num(read(f"{name}_least"), nan=np.inf)
        tally.extremes[rows, 1] = np.nan_to_num(read(f"{name}_greatest"), nan=-np.inf)
        if quantity.worst:
            tally.badness[rows] = np.nan_to_num(
                quantity.worst * read(f"{name}_worst") + 0.0, nan=-np.inf
            )
            tally.worst[rows] = read(f"{name}_worst_realization")
        block, bins = np.nonzero(histogram := read(f"{name}_histogram"))
        row = block * len(quantities) + number
        keys.append(row << KEY_BITS | bin_keys(source[f"{name}_level"][...])[bins])
        counts.append(histogram[block, bins])
    for number, quantity in enumerate(pooled):
        rows, digits = slice(number, None, len(pooled)), read(f"{quantity.name}_pooled_sums")
        tally.products[rows] = digits
        tally.products[rows, :, -1] = digits[..., -1].astype(np.int32)
    tally.keys, tally.counts = sum_by_key(np.concatenate(keys), np.concatenate(counts))
    return tally
