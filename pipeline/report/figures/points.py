"""The grid points that a plot shows, and which key gets the colours, the dashes or the panels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.archive.samples import Axis, Value
from pipeline.report.display import Quantity
from pipeline.report.figures import words
from pipeline.report.intervals import Estimate
from pipeline.settings.keys import argument_of

MOST_DASHES = 4


def _columns(results: Results, axes: tuple[Axis, ...], keys: Iterable[str]) -> dict[str, Array]:
    """Each key's value at every point of one archive's `axes`, flattened."""
    # The leading 1 gives an archive without any axes its one point.
    index = np.indices([1, *(len(axis.values) for axis in axes)]).reshape(1 + len(axes), -1)[1:]
    index_of = {axis.name: i for axis, i in zip(axes, index, strict=True)}
    size = index.shape[1]
    columns = {axis.name: np.array(axis.values, object)[index_of[axis.name]] for axis in axes}
    in_grid = tuple(index_of.get(axis.name, np.zeros(size, int)) for axis in results.axes)
    columns |= {key: values[in_grid] for key, values in results.followers().items()}
    for key in set(keys) - set(columns):
        value = results.axis(key).values[0] if key in results else 0.0 if key == "block" else "none"
        columns[key] = np.full(size, value, object)
    return columns


@dataclass(frozen=True)
class Points:
    """A table with a row for each grid point of each archive, and a column for each key."""

    described: dict[str, Axis]  # each key's unit and meaning
    columns: dict[str, Array]
    rows: Array  # each row's index in an estimate from `end_to_end`
    free: tuple[str, ...]  # the keys that are dimensions; the others follow them or are fixed
    labels: Mapping[str, str] = field(default_factory=dict)  # as in `Plot`

    @classmethod
    def of(
        cls, archives: dict[str, Results], axes: Sequence[tuple[Axis, ...]], also: Iterable[str]
    ) -> "Points":
        """`axes` are the quantity's axes in each archive. `also` names fixed keys to include."""
        free = {axis.name: axis for each in axes for axis in each}
        described = dict(free)
        for results in archives.values():
            others = (*results.followers(), *also, "T_d")
            described |= {key: results.axis(key) for key in others if key in results}
        tables = []
        for (name, results), each in zip(archives.items(), axes, strict=True):
            table = _columns(results, each, [*described, words.ARCHIVE])
            table[words.ARCHIVE][:] = name
            tables.append(table)
        described[words.ARCHIVE] = Axis(words.ARCHIVE, tuple(archives))
        columns = {key: np.concatenate([table[key] for table in tables]) for key in described}
        rows = np.arange(len(columns[words.ARCHIVE]))
        return cls(described, columns, rows, (words.ARCHIVE, *free))

    def for_each(self, quantities: Sequence[str]) -> "Points":
        """A copy of the whole table for each quantity, told apart by the key `quantity`."""
        columns = {key: np.tile(column, len(quantities)) for key, column in self.columns.items()}
        columns[words.QUANTITY] = np.repeat(np.array(quantities, object), len(self.rows))
        described = self.described | {words.QUANTITY: Axis(words.QUANTITY, tuple(quantities))}
        rows = np.arange(len(self.rows) * len(quantities))
        return Points(described, columns, rows, (*self.free, words.QUANTITY))

    def with_users(self, users: Array) -> "Points":
        """The table with one more key, the number of users in the network."""
        axis = Axis(words.USERS, (), long_name="users in the network")
        columns = self.columns | {words.USERS: users.astype(object)}
        return replace(self, described=self.described | {words.USERS: axis}, columns=columns)

    def axis(self, key: str) -> Axis:
        """The key with the values that it has in these rows."""
        return replace(self.described[key], values=tuple(dict.fromkeys(self.columns[key])))

    def count(self, *keys: str) -> int:
        """How many combinations of these keys' values there are."""
        return len(set(zip(*(self.columns[key] for key in keys), strict=True))) if keys else 1

    def take(self, which: Array) -> "Points":
        """The rows that a mask or an array of indices selects."""
        columns = {key: column[which] for key, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[which])

    def where(self, key: str, values: Iterable[Value]) -> "Points":
        """The rows in which the key has one of these values."""
        wanted = set(values)
        return self.take(np.array([value in wanted for value in self.columns[key]], bool))

    def groups(self, keys: Sequence[str]) -> Iterator["Points"]:
        """Split the table into groups of rows that agree in these keys, in their values' order."""
        if not keys:
            yield self
            return
        for value in self.axis(keys[0]).ordered:
            yield from self.where(keys[0], [value]).groups(keys[1:])

    def unused(self, used: Sequence[str]) -> list[str]:
        """The keys that are needed, besides those `used`, to tell all rows apart."""
        found: list[str] = []
        for key in self.free:
            if self.count(*used, *found, key) > self.count(*used, *found):
                found.append(key)
        return found

    def followers(self, keys: Sequence[str]) -> list[str]:
        """The other keys that vary, and whose values are determined by these."""
        others = (key for key in self.columns if key not in keys and self.count(key) > 1)
        return [key for key in others if self.count(*keys, key) == self.count(*keys)]

    def label(self, keys: Sequence[str]) -> str:
        """The values of these keys in the first row, in words."""
        return ", ".join(
            words.value_name(self.described[key], self.columns[key][0], self.labels) for key in keys
        )

    def pick(self, found: Estimate) -> Estimate:
        """These rows of an estimate from `end_to_end`."""
        return Estimate((), *(getattr(found, f.name)[self.rows] for f in fields(found)[1:]))

    def left_out(self, quantity: Quantity) -> Array:
        """The share of cells that the quantity's statistic leaves out, in each of these rows."""
        return np.broadcast_to(quantity.left_out, quantity.estimate.mean.shape).ravel()[self.rows]


def end_to_end(estimates: Sequence[Estimate]) -> Estimate:
    """Flatten the archives' estimates and join them, so that `Points.rows` indexes the result."""
    names = [each.name for each in fields(Estimate)[1:]]
    return Estimate(
        (), *(np.concatenate([np.ravel(getattr(each, n)) for each in estimates]) for n in names)
    )


@dataclass(frozen=True)
class Roles:
    """Which key runs along x, and which keys get the colours, the dashes and the panels.

    Every key that varies has a role or follows a key that has one, so none is averaged over.
    """

    x: str | None
    hue: str | None
    dash: str | None
    panels: tuple[str, ...]

    @property
    def curves(self) -> list[str]:
        """The keys that tell the curves of one panel apart."""
        return [key for key in (self.hue, self.dash) if key]


def along_x(points: Points, keys: Iterable[str]) -> list[str]:
    """Sort keys by how well they suit the x axis: time, then long sweeps of numbers, then names.

    A function's argument comes before other numbers, since a scheme without it is one line there.
    """

    def rank(key: str) -> tuple[int, ...]:
        time, overlaid = key in ("block", "step"), key in (words.ARCHIVE, words.QUANTITY)
        numeric = points.axis(key).numeric
        return not time, overlaid, not numeric, not argument_of(key), -points.count(key)

    return sorted(keys, key=rank)


def assign(
    points: Points,
    x: str | None,
    hue: str | None = None,
    col: str | None = None,
    dash: str | bool = True,
) -> Roles:
    """Give the keys that have no role yet the colours, then the dashes, then panels.

    `dash` is the key that gets the dashes, or True to choose one, or False to use none.
    """
    dashed = dash if isinstance(dash, str) else None
    given = [key for key in (hue, col, dashed) if key]
    # One curve never joins two archives, even if x tells their points apart.
    apart = [words.ARCHIVE] if x != words.ARCHIVE and words.ARCHIVE in points.unused(given) else []
    rest = apart + points.unused([*given, *apart, *([x] if x else [])])
    rest.sort(key=lambda key: (points.axis(key).numeric, -points.count(key)))
    if not dash:  # a heatmap's rows are best as numbers
        rest = along_x(points, rest)
    hue = hue or (rest.pop(0) if rest else None)
    if dash is True:
        dashed = next((key for key in rest if points.count(key) <= MOST_DASHES), None)
    panels = ([col] if col else []) + [key for key in rest if key != dashed]
    return Roles(x, hue, dashed if dashed and points.count(dashed) > 1 else None, tuple(panels))
