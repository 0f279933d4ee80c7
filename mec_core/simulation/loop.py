"""The loop over blocks, which a script and a sweep both step."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mec_core.arrays import Array
from mec_core.policies import Decision, fresh_policy
from mec_core.scenario import Scenario
from mec_core.schedule import block_modes
from mec_core.simulation.block import solve_block, unmet_requests_after
from mec_core.simulation.bounding import shared_bound
from mec_core.simulation.cached_draws import CachedDraws
from mec_core.simulation.measured_channels import MeasuredChannels
from mec_core.simulation.outcome import Outcome
from mec_core.simulation.realizations import Realizations
from mec_core.simulation.state import State
from mec_core.simulation.streams import Draws
from mec_core.solvers.adapter import name_of


class Simulation:
    """Realizations of a scenario, solved one block at a time. They are a sweep's for that seed.

    `step()` solves the next block by the scenario's policy and returns its `Outcome`, and
    `step(decision)` follows a `Decision` instead. `state` is the `State` before that block, and
    `done` says whether all of the scenario's `blocks` are solved. Batteries start full, and queues
    empty. `alongside(scenario)` starts another simulation that shares the draws.

    seed, realizations, first_realization: as the keys of a sweep.
    channels: with channel="file", complex amplitude gains (snapshots, L, users, N). For one cell,
        (snapshots, users, N) will do. Each realization takes the next snapshot, going round again
        after the last, and draws K users for each cell from those whose strongest AP it is.
    gains: mean power gains (snapshots, L, users) in place of `channels`. The fading is then drawn.
    trace, regret: as in `offload` and `charge`.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(K=3, blocks=2)
    >>> simulation = mec_core.Simulation(scenario, seed=0, realizations=100)
    >>> while not simulation.done:
    ...     print(simulation.state.block, simulation.step().charging.received.shape)
    0 (100, 4, 3)
    1 (100, 4, 3)
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        realizations: int = 1,
        *,
        first_realization: int = 0,
        channels: ArrayLike | MeasuredChannels | None = None,
        gains: ArrayLike | None = None,
        trace: int = 0,
        regret: bool = False,
    ) -> None:
        _require_integer("seed", seed, 0)
        _require_integer("realizations", realizations, 1)
        _require_integer("first_realization", first_realization, 0)
        draws = Draws(scenario, seed, _measurements(scenario, channels, gains))
        numbers = range(first_realization, first_realization + realizations)
        self._realizations = Realizations(draws, numbers)
        self._trace, self._regret = trace, regret
        self._start(scenario)

    def _start(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._modes = block_modes(scenario.schedule, scenario.blocks)
        shape = len(self._realizations.numbers), scenario.L, scenario.K
        self._unmet_requests = np.full(shape, scenario.e, float)
        self._battery_level = np.full(shape, scenario.battery or np.nan)
        self._queued: Array | None = None
        self._policy = fresh_policy(scenario)
        self._state: State | None = None
        self._block = 0

    def alongside(self, scenario: Scenario) -> "Simulation":
        """Start a simulation of another scenario on the same networks, at its first block.

        If the two are stepped in turn, each block is drawn once, and offloading is solved once
        where the scenarios differ only in charging.
        """
        if scenario.up_to("network") != self.scenario.up_to("network"):
            raise ValueError(
                "The scenario differs in a key that decides the networks, such as K, N or blocks, "
                "so it cannot share them. Give it a Simulation of its own."
            )
        other = copy(self)
        other._start(scenario)
        return other

    @property
    def done(self) -> bool:
        """Whether every block has been solved."""
        return self._block == self.scenario.blocks

    @property
    def state(self) -> State:
        """What is known before the next block."""
        if self.done:
            raise RuntimeError(
                f"blocks={self.scenario.blocks}: every block is solved. Check `done` before each "
                "step, or give the scenario more blocks."
            )
        self._state = self._state or State(
            scenario=self.scenario,
            mode=self._modes[self._block],
            battery_level=self._battery_level,
            unmet_requests=self._unmet_requests,
            drawn=self._realizations.block(self._block),
            queued=self._queued,
        )
        return self._state

    def step(self, decision: Decision | None = None) -> Outcome:
        """Solve the next block around `decision`, or around that of the scenario's policy."""
        state = self.state
        chosen = self._policy(state) if decision is None else decision
        if not isinstance(chosen, Decision):
            source = f"policy={name_of(self.scenario.policy)}" if decision is None else "the caller"
            raise ValueError(
                f"{source} gave a value of type {type(chosen).__name__}: it must be a "
                "mec_core.Decision, such as Decision(work=state.tasks)."
            )
        outcome = solve_block(state, self._trace, self._regret, chosen)
        if self.scenario.bound:
            find_bound = partial(shared_bound, self.scenario, self._realizations)
            outcome = replace(outcome, find_bound=find_bound)
        self._block, self._state = self._block + 1, None
        if not self.done:
            self._battery_level = np.array(outcome.battery_level)
            self._unmet_requests = unmet_requests_after(state, outcome)
            if self.scenario.queue is not None:
                self._queued = outcome.backlog.copy()
        return outcome


def simulations_in_turn(first: Simulation) -> Callable[[range], Simulation]:
    """Return a function that starts simulations like `first`, of any range of realizations.

    They share `CachedDraws`, so consecutive ranges draw each batch once.
    """
    return partial(_simulation_of, first, CachedDraws(**vars(first._realizations.draws)))


def _simulation_of(first: Simulation, draws: Draws, numbers: range) -> Simulation:
    other = copy(first)
    other._realizations = Realizations(draws, numbers)
    other._start(first.scenario)
    return other


def computed_bound(simulation: Simulation) -> Array:
    """Return the most weighted bits that any policy could compute in each cell, (realizations, L).

    The bound is for the whole run of `simulation`, with its channels and arrivals. It holds for any
    schemes, and for a policy that knows the future. It needs objective="throughput". The simulation
    may be at any block, and is left as it is.

    >>> import mec_core
    >>> scenario = mec_core.Scenario(L=1, K=2, u=1e3, objective="throughput", battery=1.0, blocks=3)
    >>> mec_core.computed_bound(mec_core.Simulation(scenario)).round().tolist()
    [[6000.0]]
    """
    return shared_bound(simulation.scenario, simulation._realizations)


def _require_integer(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name}={value!r}: must be an integer of at least {least}.")


def _measurements(
    scenario: Scenario, channels: ArrayLike | MeasuredChannels | None, gains: ArrayLike | None
) -> MeasuredChannels | None:
    """Return the snapshots that the scenario draws from, or None if it uses a channel model."""
    if scenario.channel != "file":
        if channels is None and gains is None:
            return None
        raise ValueError(
            f"channel={name_of(scenario.channel)}: that model draws its own channels. To use "
            'measured ones, give the scenario channel="file".'
        )
    if isinstance(channels, MeasuredChannels) and gains is None:
        measured = channels
    elif channels is not None and gains is None:
        measured = MeasuredChannels.from_channels(np.asarray(channels))
    elif gains is not None and channels is None:
        measured = MeasuredChannels.from_gains(gains)
    else:
        raise ValueError("channel=file: give the simulation either `channels` or `gains`.")
    measured.check_fits(scenario)
    return measured
