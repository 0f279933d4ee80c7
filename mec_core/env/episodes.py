"""Episodes of a group of cells, which the single and the vector environment both step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mec_core.arrays import Array
from mec_core.env.actions import action_kind
from mec_core.env.observations import Observer
from mec_core.scenario import Scenario
from mec_core.simulation import Simulation
from mec_core.simulation.loop import simulations_in_turn


def reward_without_answer(scenario: Scenario) -> float:
    """Return the reward of a cell that breaks a constraint or has no answer.

    It computes no bits. With an objective of energy, doing nothing must not be the cheapest action,
    so it pays for every radio and processor at full power for the whole block.
    """
    if scenario.objective == "throughput":
        return 0.0
    circuits = np.add(scenario.p_send, scenario.p_receive) + scenario.p_idle
    processor = np.multiply(scenario.kappa_u, np.power(scenario.f_u, 3.0))
    user = np.divide(scenario.p_max, scenario.amplifier) + circuits + processor
    users = np.broadcast_to(user, scenario.K).sum()
    ap = scenario.P + scenario.K * scenario.kappa_m * scenario.f_m**3
    return -float(scenario.T_d * ((1 - scenario.w) * users + scenario.w * ap))


class Episodes:
    """Takes `count` cells at a time through all blocks, in one `Simulation`.

    The cells of a seed are numbered in a sweep's order: cell n is cell n % L of realization n // L.
    Each episode takes the next `count` of them. Arrays have one row for each of these cells.
    """

    def __init__(self, scenario: Scenario, action: str, count: int, **measured: Any) -> None:
        if not isinstance(scenario, Scenario):
            raise TypeError(
                f"scenario={scenario!r}: must be a mec_core.Scenario. For a preset, pass "
                'pipeline.scenario("sensor").'
            )
        self.actions, self.observer = action_kind(action, scenario), Observer(scenario)
        self._scenario, self._count, self._measured = scenario, count, measured
        self._reward_without_answer = reward_without_answer(scenario)
        self._simulation_of: Callable[[range], Simulation] | None = None
        self._next_cell = 0
        self._simulation: Simulation | None = None

    @property
    def done(self) -> bool:
        """Whether an episode was started and has ended."""
        return self._simulation is not None and self._simulation.done

    def start(self, seed: int | None, rng: Generator) -> tuple[Array, dict[str, Array]]:
        """Start an episode. Returns the observations, and which cells they belong to.

        A `seed` goes back to its first cell. If none was ever given, `rng` chooses one.
        """
        if seed is not None or self._simulation_of is None:
            seed = int(rng.integers(2**31)) if seed is None else seed
            of_seed = Simulation(self._scenario, seed, **self._measured)
            self._simulation_of, self._next_cell = simulations_in_turn(of_seed), 0
        L = self._scenario.L
        realization, cell = np.divmod(self._next_cell + np.arange(self._count), L)
        first, realizations = int(realization[0]), int(realization[-1] - realization[0]) + 1
        self._simulation = self._simulation_of(range(first, first + realizations))
        self._next_cell += self._count
        self._rows = slice(cell[0], cell[0] + self._count)
        # A network is solved whole. Its cells that have no agent copy the nearest row's action.
        self._action_rows = (np.arange(realizations * L) - cell[0]).clip(0, self._count - 1)
        return self._observe(self._simulation), {"realization": realization, "cell": cell}

    def step(self, actions: ArrayLike) -> tuple[Array, Array, dict[str, Array]]:
        """Solve a block. Returns the next observations, the rewards and the details."""
        simulation = self._simulation
        if simulation is None or simulation.done:
            raise RuntimeError("No episode is running. Call reset() before step().")
        checked = self.actions.checked(actions, self._count)
        state = simulation.state
        outcome = simulation.step(self.actions.decision(state, checked[self._action_rows]))
        details = {
            "broken": outcome.broken,
            "status": outcome.offloading.status,
            "computed": outcome.computed,
            "lost": outcome.lost,
        }
        info = {name: self._selected(values) for name, values in details.items()}
        rewards = self._selected(outcome.reward)
        rewards[info["broken"] | np.isnan(rewards)] = self._reward_without_answer
        return self._observe(simulation), rewards, info

    def _selected(self, values: Array) -> Array:
        """Copy this episode's cells from an array (realizations, L, ...)."""
        return values.reshape(-1, *values.shape[2:])[self._rows].copy()

    def _observe(self, simulation: Simulation) -> Array:
        if simulation.done:
            return np.zeros((self._count, self.observer.size), np.float32)
        return self.observer(simulation.state)[self._rows]
