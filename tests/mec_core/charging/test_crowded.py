"""Cells of many users, which Newton's method solves."""

from dataclasses import replace

import numpy as np
import pytest
from charging_cells import check

import mec_core
from mec_core import ChargingProblem, Scenario, Status, solve_charging
from mec_core.arrays import take
from mec_core.charging.crowding import without_newtons_method
from mec_core.charging.kernels import crowded, programs
from mec_core.charging.problem import KernelOutput


def drawn(realizations=1, **keys):
    scenario = Scenario(**keys)
    network = mec_core.draw_network(scenario, 0, realizations=realizations)
    return mec_core.charging_problem(scenario, network, 0.01).flattened()


def solved_by_newton(problem):
    out = KernelOutput.empty(problem, 0)
    crowded.solve_cells(problem, out)
    return out.bound > 0


def awkward_cells(kind, M, count=6, K=24):
    rng = np.random.default_rng(M)
    h = rng.normal(size=(count, K, M, 2)) @ [1, 1j] * 10 ** rng.uniform(-1, 0, (count, K, 1))
    e = rng.uniform(0.2, 2, (count, K)) * M / 4
    if kind == "tiny requests":
        e[:, :3] *= 10 ** rng.uniform(-12, -2, (count, 3))
    elif kind == "huge requests":
        e[:, :8] *= 10 ** rng.uniform(1, 12, (count, 8))
    elif kind == "no requests":
        e[:, :5] = 0
    elif kind == "equal users":
        h[:, :5], e[:, :3] = h[:, 5:10], e[:, 5:8]
    elif kind == "no channels":
        h[:, :3] = 0
    elif kind == "dependent channels":
        h[..., M // 2 :] = h[..., : M // 2]
    return ChargingProblem(h, e, xi=0.5, T_c=1.0, P=1.0).flattened()


@pytest.mark.parametrize("K", [32, 64, 100, 128])
def test_crowded_cells_take_few_steps_and_need_no_fallback_solver(K, monkeypatch):
    monkeypatch.setattr(programs, "solve_cells", lambda *_: pytest.fail("fell back"))
    problem = drawn(4, K=K)
    solution = solve_charging(problem)
    check(problem, solution)
    assert (solution.status == Status.OPTIMAL).all()
    assert solution.iterations.max() <= 25


@pytest.mark.parametrize("M", [16, 40])
@pytest.mark.parametrize(
    "kind",
    [
        "unequal requests",
        "tiny requests",
        "huge requests",
        "no requests",
        "equal users",
        "no channels",
        "dependent channels",
    ],
)
def test_newtons_method_agrees_with_the_interior_point_method(kind, M):
    problem = awkward_cells(kind, M)
    assert solved_by_newton(problem).all()
    solution, slow = solve_charging(problem), KernelOutput.empty(problem, 0)
    programs.solve_cells(*problem.arrays, False, np.arange(len(problem.h)), slow)
    check(problem, solution)
    assert (solution.status == Status.OPTIMAL).all()
    np.testing.assert_allclose(solution.received.sum(axis=1), slow.bound, rtol=5e-7)


def test_each_users_energy_and_the_beams_agree_with_cvxpy():
    problem = take(drawn(K=24, N=12, e=0.05), np.arange(2))
    assert solved_by_newton(problem).all()
    fast, reference = solve_charging(problem), solve_charging(problem, solver="cvxpy")
    np.testing.assert_allclose(fast.received, reference.received, atol=1e-4 * problem.e.max())
    np.testing.assert_allclose(fast.W, reference.W, atol=1e-4 * problem.P)
    assert fast.beams.tolist() == reference.beams.tolist()


@pytest.mark.parametrize("keys", [{"e": 1e-3}, {"N": 2, "e": 1e-5}, {"e": 0}], ids=str)
def test_cells_with_power_to_spare_get_the_least_power(keys):
    problem = drawn(K=20, **keys)
    solution = solve_charging(problem, trace=50)
    assert (solution.transmitted < 0.9 * problem.T_c * problem.P).all()
    with without_newtons_method():
        expected = solve_charging(problem, trace=50)
    np.testing.assert_array_equal(solution.factor, expected.factor)
    np.testing.assert_array_equal(solution.trace, expected.trace)


def test_a_cells_result_does_not_depend_on_its_batch():
    problem = drawn(2, K=32)
    e, T_c = problem.e.copy(), problem.T_c.copy()
    e[1], e[3, :9], e[5], T_c[6] = 1e-3, 0, 0.1, 0
    problem = replace(problem, e=e, T_c=T_c)
    together = solve_charging(problem)
    for cell in range(len(e)):
        alone = solve_charging(take(problem, np.array([cell])))
        np.testing.assert_array_equal(alone.factor[0], together.factor[cell])


def test_the_trace_has_a_gap_for_each_step():
    solution = solve_charging(drawn(K=32), trace=30)
    for trace, steps, gap in zip(solution.trace, solution.iterations, solution.gap, strict=True):
        assert np.isfinite(trace).sum() == steps
        assert trace[steps - 1] == pytest.approx(gap, abs=1e-12)
