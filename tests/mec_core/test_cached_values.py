"""What is cached to make small calls quick never changes a result, and is freed."""

import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest

import mec_core
from mec_core import Scenario, Simulation
from mec_core.adapters import rayleigh_sums
from mec_core.links import compute_links
from mec_core.per_scenario import per_scenario
from mec_core.simulation import cached_draws, streams
from mec_core.simulation.loop import simulations_in_turn


def test_a_result_is_computed_once_and_freed_with_its_scenario():
    deadline = per_scenario(lambda scenario: np.array(scenario.T_d))
    for T_d in np.linspace(0.01, 0.05, 20):  # Python gives the later ones the ids of freed ones.
        scenario = Scenario(T_d=T_d)
        result = weakref.ref(deadline(scenario))
        assert deadline(scenario) is result() and result() == T_d
        del scenario
        assert result() is None


def test_problems_share_no_arrays_and_leave_the_scenario_as_it_was():
    scenario = Scenario(K=2, u=(3e4, 5e4), c=(900.0, 800.0))
    network, pickled = mec_core.draw_network(scenario, 0), pickle.dumps(scenario)
    first = mec_core.offloading_problem(scenario, network)
    first.u[:] = first.c[:] = 1
    again = mec_core.offloading_problem(scenario, network)
    assert (again.u.tolist(), again.c.tolist()) == ([3e4, 5e4], [900, 800])
    assert list(vars(again)) == list(vars(replace(again)))
    assert pickle.dumps(scenario) == pickled
    louder = mec_core.offloading_problem(replace(scenario, B=1e6, noise_ul=1e-3), network)
    assert louder.B == 1e6 and (louder.a > again.a).all()


@pytest.mark.parametrize("name", ["T_d", "B", "nu", "mu", "w", "c", "f_m", "kappa_u", "P"])
@pytest.mark.parametrize("value", [-1.0, np.nan, np.inf])
def test_each_number_of_a_problem_is_checked(name, value):
    problem = mec_core.offloading_problem(Scenario(), mec_core.draw_network(Scenario(), 0), 0)
    with pytest.raises(ValueError, match=f"^{name}={value}: must be"):
        replace(problem, **{name: value}).flattened()


@pytest.mark.parametrize("processing", ["mr", "zf"])
@pytest.mark.parametrize("interference", ["max_power", "own_cell"])
@pytest.mark.parametrize("reuse", [1, 2])
def test_compiled_links_are_the_sums_of_the_coupling_matrix(processing, interference, reuse):
    scenario = Scenario(K=3, processing=processing, interference=interference, pilot_reuse=reuse)
    gain = mec_core.draw_network(scenario, 0, 2).gain
    array_gain, uplink, downlink, within_cell = rayleigh_sums(scenario, gain)
    sigma1 = scenario.resolved("noise_ul") + scenario.p_max * uplink
    sigma2 = scenario.resolved("noise_dl") + scenario.P * downlink
    found = list(vars(compute_links(scenario, gain)).values())
    np.testing.assert_allclose(found, [array_gain, sigma1, sigma2, within_cell], rtol=1e-13)


def test_gains_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"must end in \(L, L, K\) = \(4, 4, 4\)"):
        compute_links(Scenario(), np.ones((4, 4, 3)))


@pytest.mark.parametrize(("most_bytes", "fades"), [(2**26, 4), (0, 8)])
def test_simulations_in_turn_draw_each_batch_once_and_alike(monkeypatch, most_bytes, fades):
    scenario = Scenario(L=1, K=2, blocks=2, arrival=0.5, u_spread=0.5, u=2e4)

    def draws(simulation):
        return [np.append(o.network.h, o.tasks) for o in (simulation.step(), simulation.step())]

    numbers = 510, 511, 512, 513  # A batch has 512 realizations.
    expected = [draws(Simulation(scenario, 3, first_realization=n)) for n in numbers]
    calls, fade = [], streams.fade
    monkeypatch.setattr(streams, "fade", lambda *given: calls.append(1) or fade(*given))
    monkeypatch.setattr(cached_draws, "MOST_BYTES", most_bytes)
    start = pickle.loads(pickle.dumps(simulations_in_turn(Simulation(scenario, 3))))
    np.testing.assert_array_equal([draws(start(range(n, n + 1))) for n in numbers], expected)
    assert len(calls) == fades
