"""A range of realizations, whose draws and offloading solutions several simulations can share."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from mec_core.arrays import Array
from mec_core.network import Network
from mec_core.network.drawn import joined
from mec_core.offloading import OffloadingSolution
from mec_core.simulation.streams import Draws

SolutionCache = dict[tuple[Any, ...], tuple[OffloadingSolution, float]]
"""For the settings that act on offloading, the solution and the seconds that a cell took."""


@dataclass
class BlockDraws:
    """The draws of the realizations `part` in the block `number`.

    Parallel offloading sees only the mean gains, which do not change from block to block. So with
    equal tasks its solutions hold for every block. They hold for this block only with random tasks,
    with access=tdma, which sees the fading, or with a channel function, whose gains may change.
    """

    draws: Draws
    part: range
    number: int
    network: Network
    solved_for_every_block: SolutionCache
    solved_for_this_block: SolutionCache = field(default_factory=dict)

    def at_antennas(self, vectors: Array) -> Array:
        """Convert `vectors` (realization, cell, row, M) from the network's basis to antennas."""
        if callable(self.draws.scenario.channel) and self.network.antennas is None:
            return vectors  # The function gave the channels themselves.
        return self.draws.at_antennas(self.part, self.number, vectors)

    @cached_property
    def network_at_antennas(self) -> Network:
        h, z = self.network.h, self.network.z
        return replace(
            self.network, h=self.at_antennas(h), z=z if z is None else self.at_antennas(z)
        )

    @cached_property
    def task_lots(self) -> Array:
        return self.draws.task_lots(self.part, self.number)


class Realizations:
    """Draws the blocks of the realizations `numbers`, and remembers the latest block."""

    def __init__(self, draws: Draws, numbers: range) -> None:
        self.draws, self.numbers = draws, numbers
        self.bounds: list[tuple[list[Any], Array]] = []  # with the settings that each is for
        self._solved: SolutionCache = {}
        self._latest: BlockDraws | None = None
        self._networks: list[Iterator[Network]] = []

    def block(self, number: int) -> BlockDraws:
        """Return a block's draws. Asking for the latest or the next block draws nothing twice."""
        if self._latest and self._latest.number == number:
            return self._latest
        if not (self._networks and self._latest and self._latest.number + 1 == number):
            parts = self.draws.cut(self.numbers.start, self.numbers.stop)
            self._networks = [self.draws.networks(part, number) for part in parts]
        network = joined([next(networks) for networks in self._networks])
        self._latest = BlockDraws(self.draws, self.numbers, number, network, self._solved)
        return self._latest

    def __getstate__(self) -> dict[str, Any]:
        # Generators cannot be copied or pickled, and `block` makes them again.
        return vars(self) | {"_networks": []}
