"""Draws for many small simulations in a row, such as the episodes of an environment."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mec_core.arrays import Array
from mec_core.network import Network
from mec_core.simulation.streams import Draws

MOST_BYTES = 2**26
"""The cache stops growing at this size. Later blocks are then drawn whenever they are needed."""


class _Cache:
    """What has been drawn for one batch of realizations."""

    def __init__(self) -> None:
        self.batch, self.bytes = -1, 0
        self.drawn: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[type, tuple]:
        return _Cache, ()  # A copy starts empty.

    def get(self, batch: int, key: Any, draw: Callable[[], Any]) -> Any:
        if batch != self.batch:
            self.batch, self.bytes, self.drawn = batch, 0, {}
        if key in self.drawn:
            return self.drawn[key]
        found = draw()
        parts = vars(found).values() if isinstance(found, Network) else found
        if self.bytes < MOST_BYTES:
            self.drawn[key] = found
            self.bytes += sum(getattr(part, "nbytes", 0) for part in parts)
        return found


@dataclass(frozen=True)
class CachedDraws(Draws):
    """Gives the same numbers as `Draws`, but draws a batch once for all of its realizations.

    The simulations share its arrays, so nothing that they return may be altered.
    """

    _networks: _Cache = field(default_factory=_Cache, init=False, repr=False, compare=False)
    _lots: _Cache = field(default_factory=_Cache, init=False, repr=False, compare=False)

    def _users(self, batch: int) -> list[Array]:
        draw = super()._users
        users: list[Array] = self._networks.get(batch, "users", lambda: draw(batch))
        return users

    def _faded(self, batch: int, block: int, users: list[Array]) -> Network:
        draw = super()._faded
        network: Network = self._networks.get(batch, block, lambda: draw(batch, block, users))
        return network

    def _batch_of_lots(self, stream: int, count: int, batch: int, block: int) -> Array:
        draw, key = super()._batch_of_lots, (stream, block)
        lots: Array = self._lots.get(batch, key, lambda: draw(stream, count, batch, block))
        return lots
