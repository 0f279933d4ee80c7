"""Loading or compiling a study's solvers ahead of the work, by solving one easy cell with each.

The fallback solvers are left out. Most runs never need them, and compiling them would double the
wait of a first run. A long run has them compiled beside its work (`pipeline.execution.compiling`).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mec_core import Network, Scenario, charge, offload, offload_and_charge
from mec_core.simulation.streams import Draws


def warm_up_calls(scenarios: Sequence[Scenario], regret: bool) -> list[Callable[[], object]]:
    """Return the calls that compile what `scenarios` need. Workers may make them in any order."""
    # These decide which solvers are needed.
    offloading_keys = "offloading", "interference", "power_limits", "access", "p_send"
    in_stages = [scenario for scenario in scenarios if not scenario.joint]
    priced = [_least_energy(s) for s in scenarios if s.policy == "lyapunov" and s.battery]
    offloadings = _easy_cells([*in_stages, *priced], "solver", *offloading_keys)
    joint = [scenario for scenario in scenarios if scenario.joint]
    # Isotropic charging needs only the kernels that evaluate beams. A joint objective needs them
    # too, and so a second worker can compile them while the first compiles the general solver.
    evaluated = [Scenario(charging="isotropic")] if joint else []
    chargings = _easy_cells([*in_stages, *evaluated], "charging", "solver", *offloading_keys)
    blocks = _easy_cells(joint, "objective", "charging", "solver", *offloading_keys)
    return [
        *(partial(offload_and_charge, *cell, regret=regret) for cell in blocks),
        *(partial(offload, *cell, regret=regret) for cell in offloadings),
        *(partial(charge, *cell, np.full((1, 1), 0.01), regret=regret) for cell in chargings),
    ]


def _least_energy(scenario: Scenario) -> Scenario:
    """Return the offloading problem that policy=lyapunov solves once, to scale its prices."""
    return Scenario(
        K=2,
        access=scenario.access,
        power_limits=scenario.power_limits,
        p_send=0.0 if scenario.paper_device else 0.1,
    )


def _easy_cells(scenarios: Sequence[Scenario], *keys: str) -> Iterator[tuple[Scenario, Network]]:
    """Yield a small cell for each combination of values that the scenarios give to `keys`."""
    for values in dict.fromkeys(_warm_up_values(scenario, keys) for scenario in scenarios):
        easy = Scenario(K=2, L=1, **dict(zip(keys, values, strict=True)))
        if easy.charging_scheme.needs_antennas:
            easy = replace(easy, N=easy.K)  # With N = K, the channels' span is the whole array.
        yield easy, next(Draws(easy, 0).networks(range(1)))


def _warm_up_values(scenario: Scenario, keys: Sequence[str]) -> tuple[Any, ...]:
    """A custom scheme or a device may suit only the study's K and N, so simple ones stand in."""
    simple: dict[str, Any] = {key: one.warm_up_choice for key, one in scenario.schemes.items()}
    simple["p_send"] = 0.0 if scenario.paper_device else 0.1
    return tuple(simple.get(key, getattr(scenario, key)) for key in keys)
