"""The random streams of a seed, and the networks and tasks that are drawn from them.

Realizations are numbered, and drawn in batches. Each batch has separate streams and is always
drawn whole, so a realization is the same however a run is divided among workers. The batches in
which users are placed depend on the network's shape alone, so every kind of fading sees the same
users. A channel function gets streams for each realization, and is called only for those in use.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng

from mec_core import fading
from mec_core.arrays import Array, take
from mec_core.network import Network, drop_users, fade
from mec_core.network.drawn import custom_network, network_of, place_users
from mec_core.network.measured import choose_users
from mec_core.scenario import Scenario
from mec_core.simulation.measured_channels import MeasuredChannels

# Changing any of these numbers changes the draws of resumed and extended runs.
_LARGEST_BATCH = 512
_NUMBERS_IN_BATCH = 2**18
_LARGEST_WITH_SPREAD = 8  # These are slow to draw, so even a short run should have many batches.
_DROP, _FIXED_DROP, _FADING, _BASIS, _FILE, _TASKS, _POLICY = range(7)  # The streams' names.
_CUSTOM, _CUSTOM_STATIC = range(7, 9)  # The streams of a channel function.


def _gains(channels: MeasuredChannels, snapshots: Array, users: Array) -> Array:
    """Return the measured gains (realization, AP, cell, user) of the chosen users."""
    aps = np.arange(channels.aps)[:, None, None]
    return channels.gain[snapshots[:, None, None, None], aps, users[:, None]]


@dataclass(frozen=True)
class Draws:
    """The draws of one scenario and seed. Methods take `part`, a range of realizations."""

    scenario: Scenario
    seed: int
    channels: MeasuredChannels | None = None  # They replace the channel model if channel="file".

    @property
    def _fading_is_measured(self) -> bool:
        """Whether the channels themselves were measured, and not just their mean gains."""
        return bool(self.channels and self.channels.antennas)

    @property
    def _drop_size(self) -> int:
        """The number of realizations whose users are placed together."""
        K, L, N = self.scenario.K, self.scenario.L, self.scenario.N
        numbers = L * K * max(N if self._fading_is_measured else K, L)
        if self.channels:
            numbers += self.channels.h.shape[1]
        return max(1, min(_LARGEST_BATCH, _NUMBERS_IN_BATCH // numbers))

    @property
    def batch_size(self) -> int:
        """The number of realizations whose fading is drawn together."""
        scenario = self.scenario
        if not scenario.directional:
            return self._drop_size
        largest, width = self._drop_size, scenario.N
        if scenario.angular_spread is not None:
            largest = min(largest, _LARGEST_WITH_SPREAD)
            width = len(fading.plane_waves(scenario.N, scenario.angular_spread)[0])
        return max(1, min(largest, _NUMBERS_IN_BATCH // (scenario.L * scenario.K * width)))

    def cut(self, start: int, stop: int) -> Iterator[range]:
        """Divide the realizations from `start` to `stop` into parts that each lie in one batch."""
        while start < stop:
            end = min(stop, start - start % self.batch_size + self.batch_size)
            yield range(start, end)
            start = end

    def _stream(self, *name: int) -> Generator:
        return default_rng(SeedSequence(self.seed, spawn_key=name))

    def networks(self, part: range, first_block: int = 0) -> Iterator[Network]:
        """Yield each block's networks, for a `part` that lies in one batch.

        The users stay where they are, and the fading is drawn again for each block.
        """
        batch, first = divmod(part.start, self.batch_size)
        wanted = slice(first, first + len(part))
        if self.channels and self._fading_is_measured:
            yield take(self._measured_networks(self.channels, batch), wanted)
            return
        users = self._users(batch)
        for block in range(first_block, self.scenario.blocks):
            if callable(self.scenario.channel):
                rng = self._stream(_FADING, batch, block)
                generators = (self._custom_streams(number, block) for number in part)
                add_fading = partial(self._fade_part, rng, users[0], wanted)
                yield custom_network(self.scenario, users[0][wanted], block, generators, add_fading)
            else:
                yield take(self._faded(batch, block, users), wanted)

    def _faded(self, batch: int, block: int, users: list[Array]) -> Network:
        """Return a whole batch's networks in one block."""
        return fade(self.scenario, self._stream(_FADING, batch, block), *users)

    def _custom_streams(self, realization: int, block: int) -> tuple[Generator, Generator]:
        """Return a channel function's `rng` and `static_rng`."""
        drop = () if self.scenario.layout == "fixed" else (realization,)
        return self._stream(_CUSTOM, realization, block), self._stream(_CUSTOM_STATIC, *drop)

    def _fade_part(self, rng: Generator, user_xy: Array, wanted: slice, gain: Array) -> Network:
        """Draw a whole batch's fading, and return the rows `wanted`, whose gains are `gain`."""
        of_batch = np.ones((len(user_xy), *gain.shape[1:]))
        of_batch[wanted] = gain
        return take(fade(self.scenario, rng, user_xy, of_batch), wanted)

    def task_lots(self, part: range, block: int) -> Array:
        """Return the uniform numbers (2, realization, cell, user) that decide a block's tasks.

        They are the same for any `arrival` and any kind of fading.
        """
        return self._uniform(_TASKS, 2, part, block)

    def policy_lots(self, part: range, block: int) -> Array:
        """Return the uniform numbers (realization, cell, user) that a policy may use in a block."""
        return self._uniform(_POLICY, 1, part, block)[0]

    def _uniform(self, stream: int, count: int, part: range, block: int) -> Array:
        size = self._drop_size
        batches = range(part.start // size, (part.stop - 1) // size + 1)
        drawn = [self._batch_of_lots(stream, count, n, block) for n in batches]
        lots = drawn[0] if len(drawn) == 1 else np.concatenate(drawn, 1)
        return lots[:, part.start % size :][:, : len(part)]

    def _batch_of_lots(self, stream: int, count: int, batch: int, block: int) -> Array:
        shape = count, self._drop_size, self.scenario.L, self.scenario.K
        return self._stream(stream, batch, block).random(shape)

    def _drop(self, rng: Generator, shape: tuple[int, ...]) -> tuple[Array, ...]:
        if callable(self.scenario.channel):
            return (place_users(self.scenario, rng, shape),)
        return drop_users(self.scenario, rng, shape)

    def _users(self, batch: int) -> list[Array]:
        """Return the positions of a batch's users, and their mean gains unless a function does."""
        size = self.batch_size
        if self.channels:
            gain = _gains(self.channels, *self._choose_measured(self.channels, batch)[1:])
            unknown = np.full((size, self.scenario.L, self.scenario.K, 2), np.nan)
            return [unknown, gain * 10 ** (self.scenario.gain_db / 10)]
        if self.scenario.layout == "fixed":
            once = self._drop(self._stream(_FIXED_DROP), ())
            return [np.broadcast_to(x, (size, *x.shape)) for x in once]
        # A batch of fading may reach into a second batch of positions.
        number, first = divmod(batch * size, self._drop_size)
        drops = [
            self._drop(self._stream(_DROP, n), (self._drop_size,))
            for n in range(number, number + 1 + (first + size > self._drop_size))
        ]
        return [np.concatenate(x)[first : first + size] for x in zip(*drops, strict=True)]

    def _choose_measured(
        self, channels: MeasuredChannels, batch: int
    ) -> tuple[Generator, Array, Array]:
        """Return a batch's stream, its snapshots, and the users (batch, L, K) chosen from them."""
        rng, usable = self._stream(_FILE, batch), channels.snapshots(self.scenario.K)
        snapshots = usable[(batch * self.batch_size + np.arange(self.batch_size)) % len(usable)]
        return rng, snapshots, choose_users(self.scenario, rng, channels.cell[snapshots])

    def _measured_networks(self, channels: MeasuredChannels, batch: int) -> Network:
        rng, snapshots, users = self._choose_measured(channels, batch)
        gain = _gains(channels, snapshots, users) if channels.aps > 1 else None
        return network_of(self.scenario, rng, channels.h[snapshots[:, None, None], users], gain)

    def at_antennas(self, part: range, block: int, vectors: Array) -> Array:
        """Convert `vectors` (realization, cell, row, M) from a block's basis to the N antennas.

        Rayleigh channels are drawn in a basis of their span, which is quicker when N is large.
        The basis is drawn only here, for those who need the antennas.
        """
        if self._fading_is_measured or self.scenario.directional:
            return vectors
        shape = (self.scenario.L,), vectors.shape[-1], self.scenario.N
        return vectors @ [fading.random_basis(self._stream(_BASIS, r, block), *shape) for r in part]
