"""A study as a job for workers: they step its simulations, and pack the outcomes into buffers.

Grid points that have the same networks form a group, and are solved side by side so that they share
their draws. A unit of work is a range of realizations of one group.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from mec_core import Outcome, Scenario, Simulation
from mec_core.simulation.bounding import KEYS_IGNORED_BY_BOUND
from mec_core.simulation.streams import Draws
from pipeline.archive.records import Layout
from pipeline.archive.stripes import Stripes
from pipeline.archive.variables import stored_values
from pipeline.archive.variables.declaration import CUSTOM_SCHEMES
from pipeline.campaign.warm_up import warm_up_calls
from pipeline.errors import UserError, describe_error
from pipeline.execution import Unit
from pipeline.inputs.channel_file import ChannelFile
from pipeline.settings.grid import Point
from pipeline.settings.keys import NEWEST_FORMAT
from pipeline.settings.metrics import Metric

POINTS_IN_GROUP = 32
UNIT_BYTES = 8 * 2**20  # The results of a unit should take no more than this.
# Each block costs a fixed time in Python. With many blocks, a unit may therefore grow up to
# LONG_UNIT_BYTES, so that this many realizations share that cost.
SIDE_BY_SIDE = 64
SIDE_BY_SIDE_WITH_BOUND = 8  # The bound then takes most of the time, which workers should share.
LONG_UNIT_BYTES = 64 * 2**20


def _deciding_the_bound(scenario: Scenario) -> tuple[Any, ...]:
    """Return the values in which scenarios must agree to have the same bound on all policies."""
    return tuple(
        value for name, value in vars(scenario).items() if name not in KEYS_IGNORED_BY_BOUND
    )


def _groups(
    points: Sequence[Point], layouts: Sequence[Layout], apart: Container[int]
) -> list[list[int]]:
    """Group the indices of the grid points that have the same networks.

    Points that also have the same offloading are put next to each other, so that they stay together
    when a group has to be split. Points that have the same bound get a group to themselves, which
    is split only if one realization would not fit in a unit: each group computes its bound again.
    Equal points, such as a scheme's along an argument that it lacks, are never split.
    """
    equal: dict[Any, list[int]] = {}
    for index, point in enumerate(points):
        equal.setdefault((point.scenario, point.seed, index in apart), []).append(index)
    copies = {same[0]: same for same in equal.values()}
    sharing: dict[Any, dict[Any, list[int]]] = {}
    for index in copies:
        scenario = points[index].scenario
        networks = points[index].seed, scenario.up_to("network")
        bound = _deciding_the_bound(scenario) if scenario.bound else None
        alike = sharing.setdefault((networks, index in apart, bound), {})
        alike.setdefault(scenario.up_to("offloading"), []).append(index)
    groups = []
    for (*_, bound), alike in sharing.items():
        indices = [index for same in alike.values() for index in same]
        layout = layouts[indices[0]]
        if bound:
            size = LONG_UNIT_BYTES // layout.realization_bytes or 1
        else:
            most_bytes = UNIT_BYTES if layout.blocks == 1 else LONG_UNIT_BYTES // SIDE_BY_SIDE
            size = min(POINTS_IN_GROUP, most_bytes // layout.realization_bytes) or 1
        groups += [indices[start : start + size] for start in range(0, len(indices), size)]
    return [[copy for index in group for copy in copies[index]] for group in groups]


class Sweep:
    """The `Job` of a study. A unit's result is a buffer of bytes for each grid point of its group.

    `version` is the archive's format. The grid points whose indices are in `apart` share no group
    with the others, which is useful when only they are partly solved already.

    If the job has `stripes`, each buffer is cut into a list of pieces (see `archive/stripes.py`).
    """

    stripes: Stripes | None = None

    def __init__(
        self,
        points: Sequence[Point],
        store: str,
        trace: int,
        channels: ChannelFile | None = None,
        version: int = NEWEST_FORMAT,
        apart: Container[int] = (),
        warm_up: int | None = None,
        metrics: Sequence[Metric] = (),
    ) -> None:
        self.points, self.trace, self._channels = points, trace, channels
        distinct: dict[Layout, Layout] = {}  # Equal layouts become one, and share their caches.
        self.whole = whole = Layout.holding(
            (point.scenario for point in points), store, trace, version, warm_up, metrics
        )
        layouts = (whole.of(point.scenario) for point in points)
        self.layouts = [distinct.setdefault(layout, layout) for layout in layouts]
        self.groups = _groups(points, self.layouts, apart)
        self._regret = CUSTOM_SCHEMES in whole.extras

    def _draws(self, group: int) -> Draws:
        point = self.points[self.groups[group][0]]
        from_file = point.scenario.channel == "file"
        return Draws(point.scenario, point.seed, self._channels if from_file else None)

    def _scenarios(self, group: int) -> list[Scenario]:
        return [self.points[index].scenario for index in self.groups[group]]

    def _sources(self, group: int) -> list[int]:
        """For each point of the group, the first that equals it. Only those points are solved."""
        first: dict[Scenario, int] = {}
        return [first.setdefault(self.points[i].scenario, i) for i in self.groups[group]]

    def grain(self, group: int) -> int:
        return self._draws(group).batch_size

    def choose_stripes(self, first: int, count: int) -> None:
        """Set `stripes` for an archive of `count` realizations from the number `first` on."""
        groups = range(len(self.groups))
        # A group of many grid points needs units of twice the usual size to fill its chunks.
        most = 2 * min(map(self._fitting_in_memory, groups))
        grain = max(map(self.grain, groups))
        self.stripes = Stripes.choose(self.whole, first, count, len(self.points), most, grain)

    def preferred_ends(self) -> tuple[int, int] | None:
        return (self.stripes.first, self.stripes.size) if self.stripes else None

    def largest(self, group: int) -> int:
        return max(self._fitting_in_memory(group), self.stripes.size if self.stripes else 0)

    def _fitting_in_memory(self, group: int) -> int:
        layout = self.layouts[self.groups[group][0]]
        whole_traces = 8 * layout.L * self.trace
        size = len(self.groups[group]) * (layout.realization_bytes + whole_traces)
        scenarios = self._scenarios(group)
        if any(s.needs_antennas or callable(s.policy) or callable(s.channel) for s in scenarios):
            size += 16 * layout.L * layout.K * layout.N  # These are the channels at the antennas.
        return max(1, UNIT_BYTES // size, min(self.smallest(group), LONG_UNIT_BYTES // size))

    def smallest(self, group: int) -> int:
        scenarios = self._scenarios(group)
        quick = all(scenario.solver == "fast" for scenario in scenarios)
        side_by_side = SIDE_BY_SIDE_WITH_BOUND if scenarios[0].bound else SIDE_BY_SIDE
        return min(side_by_side, self.grain(group)) if quick and scenarios[0].blocks > 1 else 1

    def describe(self, group: int) -> str:
        first, *others = self.groups[group]
        more = f" (and {len(others)} more on the same networks)" if others else ""
        label = self.points[first].label
        return f"the grid point {label}{more}" if label else "the only grid point"

    def preparations(self) -> list[Callable[[], object]]:
        return warm_up_calls([point.scenario for point in self.points], self._regret)

    def prepare(self) -> None:
        for part in self.preparations():
            part()

    def solve(self, unit: Unit) -> list[Any]:
        sources = self._sources(unit.group)
        layout = self.layouts[sources[0]]
        buffers = {i: np.empty(unit.size * layout.realization_bytes, np.uint8) for i in {*sources}}
        views = {index: layout.views(buffer) for index, buffer in buffers.items()}
        for index, part, number, values in self._values(unit):
            rows = slice(part.start - unit.start, part.stop - unit.start)
            for name, value in values.items():
                views[index][name][rows, number] = value
        if self.stripes:
            pieces = {i: self.stripes.cut(each, layout, unit.start) for i, each in buffers.items()}
            return [pieces[index] for index in sources]
        return [buffers[index] for index in sources]

    def _values(self, unit: Unit) -> Iterator[tuple[int, range, int, dict[str, Any]]]:
        """Yield a grid point's index, some realizations, a block's number, and their values."""
        indices, draws = list(dict.fromkeys(self._sources(unit.group))), self._draws(unit.group)
        variables = self.layouts[indices[0]].variables
        for part in draws.cut(unit.start, unit.stop):
            # A metric may be an object with memory, so each simulation gets a fresh copy.
            copies = {i: [deepcopy(v) if v.is_metric else v for v in variables] for i in indices}
            for index, number, outcome in self._outcomes(indices, draws, part):
                wanted = (v for v in copies[index] if v.by_block or number == 0)
                with self._naming_point(index, indices):
                    values = stored_values(wanted, outcome)
                yield index, part, number, values

    @contextmanager
    def _naming_point(self, index: int, group: list[int]) -> Iterator[None]:
        """Let an error say at which of a group's grid points it occurred."""
        try:
            yield
        except Exception as error:
            where = f"at {self.points[index].label}, " if len(group) > 1 else ""
            raise UserError(where + describe_error(error)) from error

    def _outcomes(
        self, indices: list[int], draws: Draws, part: range
    ) -> Iterator[tuple[int, int, Outcome]]:
        """Step the grid points in turn, and yield each one's index, block number and outcome."""
        first = Simulation(
            draws.scenario,
            draws.seed,
            len(part),
            first_realization=part.start,
            channels=draws.channels,
            trace=self.trace,
            regret=self._regret,
        )
        simulations = {index: first.alongside(self.points[index].scenario) for index in indices}
        for number in range(draws.scenario.blocks):
            for index, simulation in simulations.items():
                with self._naming_point(index, indices):
                    outcome = simulation.step()
                yield index, number, outcome
