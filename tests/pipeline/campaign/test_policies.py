"""A policy travels through a study as a custom scheme does, and its memory stays in its batch."""

import json
import threading

import numpy as np
import pytest

import mec_core
import pipeline
from mec_core.simulation import bounding
from pipeline.archive.continuation import continuing
from pipeline.archive.provenance import configuration
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Unit
from pipeline.settings.keywords import study_of
from pipeline.settings.study import read_study

STUDY = {"scenario": "sensor", "objective": "throughput", "K": 2, "N": 8, "blocks": 3}
STUDY |= {"battery": 0.2, "arrival": 0.7, "u_spread": 0.5, "queue": 5}

SOURCE = """
class Averaging: ...

def broken(state):
    return 1 / 0
"""


class Hesitant:
    """It has both a memory and random numbers."""

    def __init__(self, share=0.5):
        self.share, self.sum = share, 0.0

    def __call__(self, state):
        self.sum = self.sum + state.uniform
        return mec_core.Decision(work=self.share * state.tasks * (self.sum % 1))


def test_results_do_not_depend_on_how_the_work_is_cut():
    policy = Hesitant()
    job = Sweep(study_of({**STUDY, "policy": policy, "V": [1, 2]}).grid.points, "users", 0)

    def computed(*ranges):
        buffers = (job.solve(Unit(0, *span)) for span in ranges)
        return np.hstack([[job.layouts[0].views(b)["computed"] for b in two] for two in buffers])

    whole = computed((0, 5))
    np.testing.assert_array_equal(computed((0, 1), (1, 3), (3, 5)), whole)
    np.testing.assert_array_equal(whole[0], whole[1])  # Grid points share no memory either.
    assert policy.sum == 0.0
    simulation = mec_core.Simulation(job.points[0].scenario, realizations=5)
    by_script = np.stack([simulation.step().computed for _ in range(3)], axis=1)
    assert by_script.max() > 0
    np.testing.assert_allclose(1e3 * whole[0], by_script, rtol=1e-6)


def test_an_edited_policy_cannot_extend_a_study(tmp_path):
    run = {**STUDY, "executor": "serial", "out": tmp_path}
    pipeline.sweep(policy=Hesitant(), realizations=2, **run)
    with pytest.raises(UserError, match="policy=Hesitant: the policy, or something"):
        pipeline.sweep(policy=Hesitant(0.4), realizations=3, **run)


def test_the_recheck_sees_an_edit_of_a_file_that_a_policy_reads(tmp_path):
    def reading(state):
        return mec_core.Decision(work=state.tasks * float((tmp_path / "share").read_text()))

    run = {**STUDY, "policy": reading, "executor": "serial", "out": tmp_path / "study"}
    (tmp_path / "share").write_text("0.1")
    pipeline.sweep(realizations=2, **run)
    (tmp_path / "share").write_text("0.2")
    with pytest.raises(UserError, match="policy=reading, something that it uses"):
        pipeline.sweep(realizations=3, **run)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("broken", r"the policy broken raised an exception.\nTraceback.*\n  File \S*mine.py"),
        ("greedy", "greedy is the name of a built-in policy"),
    ],
)
def test_messages_call_it_a_policy(name, message, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    run = {**STUDY, "realizations": 1, "executor": "serial", "out": tmp_path / "study"}
    with pytest.raises(UserError, match=message):
        pipeline.sweep(policy=f"{tmp_path}/mine.py:{name}", **run)


def test_a_policy_that_cannot_be_copied_is_refused(tmp_path):
    policy = Hesitant()
    policy.lock = threading.Lock()
    with pytest.raises(UserError, match="the policy Hesitant cannot be copied"):
        pipeline.sweep(policy=policy, **STUDY, realizations=1, executor="serial", out=tmp_path)


@pytest.mark.parametrize("setting", ["queue=5", "policy=lyapunov", "bound=true"])
def test_keys_that_count_bits_need_throughput(setting):
    with pytest.raises(UserError, match=f"^{setting}.* Use objective=throughput"):
        read_study([setting])


def test_lyapunov_needs_something_to_price():
    with pytest.raises(UserError, match="Give battery, queue or both"):
        read_study(["objective=throughput", "policy=lyapunov"])


def test_a_warm_up_must_leave_a_block():
    with pytest.raises(UserError, match="warm_up=4: it leaves out every block of blocks=4"):
        read_study(["-m", "blocks=4,9", "warm_up=4"])


def test_points_with_one_bound_stay_in_one_group_however_long_the_run():
    swept = {"policy": ["greedy", "lyapunov"], "V": [1, 2], "arrival": [0.2, 0.4]}
    points = study_of(STUDY | swept | {"blocks": 5000, "bound": True}).grid.points
    groups = Sweep(points, "users", 0).groups
    arrivals = [[points[index].scenario.arrival for index in group] for group in groups]
    assert arrivals == [[0.2] * 4, [0.4] * 4]


def test_a_sweep_computes_each_bound_once(tmp_path, monkeypatch):
    calls, original = [], bounding.bound_of_cells
    monkeypatch.setattr(bounding, "bound_of_cells", lambda *a: calls.append(a) or original(*a))
    swept = {"policy": ["greedy", "lyapunov", Hesitant()], "V": [1, 2], "queue": [2, 5]}
    run = {"bound": True, "realizations": 2, "executor": "serial", "out": tmp_path}
    bound = pipeline.sweep(**STUDY | swept | run).computed_bound
    assert len(calls) == 2 * 2  # queues times realizations
    assert (bound == bound.isel(policy=0, V=0)).all()


def test_another_warm_up_is_another_study_only_for_a_summary(tmp_path):
    run = {**STUDY, "realizations": 2, "executor": "serial"}
    first = pipeline.sweep(**run, out=tmp_path / "users").load()
    second = pipeline.sweep(**run, warm_up=1, out=tmp_path / "users")
    assert json.loads(second.attrs["configuration"])["warm_up"] == 1
    np.testing.assert_array_equal(first.computed, second.computed)
    stored = configuration(study_of(run | {"store": "summary"}))
    with pytest.raises(UserError, match="warm_up=auto there but 1 here"):
        continuing(study_of(run | {"store": "summary", "warm_up": 1}), stored, tmp_path)
