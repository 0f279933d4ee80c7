"""The bound on all policies, against policies and against the optimum with known future."""

from dataclasses import replace

import numpy as np
import pytest

import mec_core
from benchmarks.known_future import optimum_with_known_future
from benchmarks.policies import BURSTS, weighted_bits
from mec_core import Decision, Simulation, computed_bound
from mec_core.bound import relaxation
from mec_core.program import Ending, fast

SHORT = replace(BURSTS, K=3, blocks=10, arrival=0.5, battery=1e-4)
ROUNDING = 1e-6  # The solver keeps constraints to this share.


def at_random(state):
    lots = np.random.default_rng(state.block).random((3, *state.tasks.shape))
    if state.block % 2:
        return Decision(work=state.tasks * lots[0] ** 4, requests=state.requested * lots[1])
    return Decision(bit_price=lots[0], joule_price=state.scenario.battery and 1e8 * lots[2])


@pytest.mark.parametrize(
    "changes",
    [
        {"L": 2, "priority": (1.0, 3.0, 0.1), "u_spread": 0.5},
        {"queue": None, "offloading": "binary"},
        {"battery": None, "csi": "estimated", "request_margin": 0.1},
        {"csi": "estimated", "access": "tdma", "request_margin": 1.0, "f_min": 0.0, "u": 2e5},
        {"p_idle": 4e-5, "queue": 2e4},
        {"battery": 1e-6},
    ],
    ids=lambda changes: ",".join(changes),
)
def test_no_policy_exceeds_the_bound(changes):
    first = Simulation(replace(SHORT, **changes), seed=1, realizations=2)
    bound = computed_bound(first)
    assert bound.shape == (2, first.scenario.L)
    for policy in "greedy", "lyapunov", at_random:
        bits = weighted_bits(first.alongside(replace(first.scenario, policy=policy)))
        assert (bits <= bound * (1 + ROUNDING)).all()


def test_a_policy_that_works_in_every_other_block_reaches_half_of_the_bound():
    """Energy abounds here, so the solver fails in some blocks, and the bound must stay tight."""

    def in_bursts(state):
        return Decision(joule_price=1e7, requests=state.requested * (state.block % 2))

    changes = {"K": 1, "P": 100.0, "e": 5e-5, "p_idle": 4e-5, "battery": 5e-5, "arrival": 1.0}
    scenario = replace(SHORT, policy=in_bursts, **changes)
    simulation = Simulation(scenario)
    bits, bound = weighted_bits(simulation), computed_bound(simulation)
    assert bits == pytest.approx(bound / 2, rel=0.02)


def test_a_user_that_cannot_pay_for_idling_does_not_lower_the_others_bound():
    """Charging it for idling in every block would make the bound fall without limit."""
    simulation = Simulation(replace(SHORT, p_idle=(0.0, 0.0, 1e-3), policy="lyapunov"))
    assert 0 < weighted_bits(simulation) <= computed_bound(simulation)


def test_the_bound_is_just_above_the_optimum_with_known_future():
    simulation = Simulation(replace(BURSTS, K=3, blocks=60, p_idle=0.0))
    ratio = computed_bound(simulation) / optimum_with_known_future(simulation)
    assert (ratio >= 1 - ROUNDING).all() and (ratio <= 1.06).all()


def test_without_a_battery_or_a_queue_greedy_reaches_the_bound():
    simulation = Simulation(replace(SHORT, battery=None, queue=None), realizations=3)
    np.testing.assert_allclose(computed_bound(simulation), weighted_bits(simulation), rtol=1e-4)


def test_the_bound_does_not_depend_on_the_batch_or_the_block(monkeypatch):
    together = computed_bound(Simulation(SHORT, realizations=3))
    alone = Simulation(SHORT, first_realization=2)
    alone.step()
    assert computed_bound(alone) == together[2]
    assert (alone.state.network.h == _second_block(SHORT)).all()
    monkeypatch.setattr("mec_core.simulation.bounding.MOST_ENTRIES", 1)
    assert (computed_bound(Simulation(SHORT, realizations=3)) == together).all()


def _second_block(scenario):
    simulation = Simulation(scenario, first_realization=2)
    simulation.step()
    return simulation.state.network.h


def test_simulations_share_the_bound_if_only_their_policies_differ():
    first = Simulation(replace(SHORT, bound=True))
    same = first.alongside(replace(first.scenario, policy="lyapunov", V=3.0))
    larger = first.alongside(replace(first.scenario, battery=1e-3))
    assert first.step().find_bound() is same.step().find_bound() is computed_bound(first)
    assert larger.step().computed_bound > computed_bound(first)
    assert np.isnan(Simulation(SHORT).step().computed_bound).all()


def test_the_bound_holds_when_the_solver_fails(monkeypatch):
    def failing(program, solve=fast.solve):
        answer = solve(program)
        answer.ending[::2], answer.value[::2], answer.s[::2] = Ending.FAILED, np.nan, np.nan
        return answer

    least = computed_bound(Simulation(SHORT))
    monkeypatch.setattr(fast, "solve", failing)
    assert least * 0.997 <= computed_bound(Simulation(SHORT)) < np.inf


def test_the_search_needs_few_solves(monkeypatch):
    calls, at = [], relaxation.Relaxation.at
    monkeypatch.setattr(relaxation.Relaxation, "at", lambda *x: calls.append(x) or at(*x))
    computed_bound(Simulation(replace(BURSTS, blocks=30), realizations=3))
    assert 3 <= len(calls) <= 3 * 20


def test_another_objective_is_refused():
    with pytest.raises(ValueError, match=r"objective=sequential: .* Use objective=throughput"):
        computed_bound(Simulation(mec_core.Scenario()))
