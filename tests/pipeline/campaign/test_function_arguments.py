"""Keys such as `offloading.theta`, which set the keyword arguments of custom functions."""

import functools
import gzip
import pickle
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import Watched, assert_same_numbers, refusal, solve

import mec_core
import pipeline
from pipeline.archive.opening import results_in
from pipeline.archive.provenance import save_settings
from pipeline.errors import UserError
from pipeline.settings.study import read_study

SOURCE = """
import functools
import numpy as np
import mec_core

def share(problem, theta=0.8):
    return theta * problem.u

def needy(problem, theta):
    return theta * problem.u

def kinds(problem, x=0.5, n=1, flag=False, mode="a", anything=None):
    return x, n, flag, mode, anything

@functools.cache
def cached(problem, theta=0.8):
    return theta

def open_ended(problem, **options):
    return options

def curve(power, path="a", top=0.5):
    return top * power

def gains(geometry, gain_db=0.0, exponent=3):
    return 1e-3 * geometry.distances**-exponent

class Waiting:
    def __init__(self, blocks=0):
        self.left = blocks

    def __call__(self, state, part=1.0):
        self.left -= 1
        return mec_core.Decision(work=state.tasks * part * (self.left < 0))

patient = Waiting(1)
"""
DATA = Path(__file__).parents[2] / "data"
SMALL = "L=1 K=2 N=8 executor=serial"
BOTH = f"-m {SMALL} offloading=binary,mine.py:share"


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def steps(monkeypatch):
    """The scheme of each step that a simulation takes, with the number of its realizations."""
    taken, step = [], mec_core.Simulation.step

    def watched(simulation):
        taken.append((str(simulation.scenario.offloading), len(simulation.state.tasks)))
        return step(simulation)

    monkeypatch.setattr(mec_core.Simulation, "step", watched)
    return taken


def received_by(line):
    """What the offloading function of each grid point returns, after a trip to a worker."""
    points = pickle.loads(pickle.dumps(read_study(shlex.split(line)).grid.points))
    return [point.scenario.offloading(None) for point in points]


def test_each_point_gets_its_value_and_other_schemes_fill_the_axis():
    results = solve(
        "out", f"{BOTH} offloading.theta=0.9,0.7 charging=optimal,isotropic realizations=3"
    )
    assert results["offloading.theta"].values.tolist() == [0.7, 0.9]
    bits = results.offloaded.sel(offloading="share") / results["offloading.theta"]
    np.testing.assert_allclose(bits, 70, rtol=1e-6)
    alone = solve("alone", f"{SMALL} offloading=binary realizations=3")
    for copy in results.received.sel(offloading="binary", charging="optimal"):
        np.testing.assert_array_equal(copy, alone.received)

    opened = results_in(results)
    assert opened.ignoring("offloading.theta") == {"offloading": ["binary"]}
    assert opened.ignoring("charging") == {}
    assert results_in(results.sel(offloading=["share"])).ignoring("offloading.theta") == {}
    table = pipeline.means(results)
    assert set(table["offloading.theta"]) == {0.7, 0.9}
    assert any("of 18)" in warning for warning in table.attrs["warnings"])  # 6 points, not 8


@pytest.mark.parametrize("store", ["users", "summary"])
def test_a_scheme_without_the_argument_is_solved_once(store, steps):
    # These are more points than one group of work holds.
    line = f"{BOTH} offloading.theta=linspace(0.7,1,40) realizations=1 store={store}"
    table = pipeline.means(solve("out", line))
    assert steps.count(("binary", 1)) == 1 and steps.count(("share", 1)) == 40
    assert table.groupby("offloading")["offloading_energy (mJ)"].nunique().tolist() == [1, 40]


def test_a_key_that_follows_the_argument_is_not_ignored():
    line = f"{BOTH} offloading.theta=0.7,0.9 u=60,70 zip=[offloading.theta,u] realizations=1"
    results = solve("out", line)
    assert results_in(results).ignoring("offloading.theta") == {}
    results["offloading.theta"].attrs["ignored_by"] = '["binary"]'  # as after joining two runs
    assert results_in(results).ignoring("offloading.theta") == {}


def test_new_values_extend_a_run_that_used_the_default():
    line, executor = f"{BOTH} realizations=2", Watched()
    solve("out", line)
    grown = solve("out", f"{line} offloading.theta=0.7,0.8", executor)
    assert len(executor.solved()) == 2  # only `share` at 0.7
    assert_same_numbers(grown, solve("fresh", f"{line} offloading.theta=0.7,0.8"))
    with pytest.raises(UserError, match=r"theta=0.7,0.8 there but 0.7,0.9 here"):
        solve("out", f"{line} offloading.theta=0.7,0.9")


def test_another_fixed_value_is_another_study():
    line = f"{SMALL} realizations=1 offloading=mine.py:share"
    solve("out", f"{line} offloading.theta=0.7")
    for changed in "offloading.theta=0.9", "":
        with pytest.raises(UserError, match=r"another study: offloading.theta=0.7 there"):
            solve("out", f"{line} {changed}")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("offloading.x=1 offloading.n=2.0", (1.0, 2, False, "a", None)),
        ("offloading.flag=no offloading.mode=none", (0.5, 1, False, "none", None)),
        ("offloading.flag=1 offloading.mode=007 offloading.x=none", (None, 1, True, "007", None)),
        ("offloading.x=inf offloading.anything=[1,0.5,b]", (np.inf, 1, False, "a", (1, 0.5, "b"))),
        ("offloading.n=${K} offloading.x=${battery}", (None, 4, False, "a", None)),
        ("offloading.mode=null offloading.anything=True", (0.5, 1, False, None, True)),
    ],
)
def test_values_arrive_as_the_function_declares_them(keys, expected):
    assert repr(received_by(f"offloading=mine.py:kinds {keys}")) == repr([expected])


def test_decorated_and_open_ended_functions_take_arguments():
    line = "-m offloading=mine.py:cached,mine.py:open_ended offloading.theta=0.5 offloading.b=2"
    assert received_by(line) == [0.5, {"theta": 0.5, "b": 2}]


@pytest.mark.parametrize(
    "keys",
    [
        """'offloading.mode="a, b",none,"it\\\\s"' offloading.x=null offloading.flag=true,false""",
        "offloading.anything=[1,a],[2,b],null offloading.n=${K} K=2,3",
        "offloading.x=0.5,-1e-9 offloading.n=3,1 zip=[offloading.x,offloading.n]",
        "--config-dir . +scenario=set,unset",
    ],
)
def test_saved_settings_give_the_same_arguments(keys):
    Path("scenario").mkdir()
    Path("scenario/set.yaml").write_text("offloading.x: 0.25")
    Path("scenario/unset.yaml").write_text("P: 30")
    line = f"-m offloading=mine.py:kinds {keys}"
    save_settings(read_study(shlex.split(line)), Path())
    wanted = received_by(line)
    assert received_by("--config-path .") == wanted and len(set(wanted)) == len(wanted) > 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("offloading=mine.py:share offloading.teta=1", "Did you mean offloading.theta?"),
        ("offloading=mine.py:share offloading.problem=1", "Choose from offloading.theta."),
        ("offloading=mine.py:share charging.theta=1", "Did you mean offloading.theta?"),
        ("offloading.theta=1", "offloading=partial takes no arguments. Add offloading=FILE.py"),
        ("policy=lyapunov policy.V=2", "Did you mean V?"),
        ("channel=file channel.pth=x.mat", "Did you mean channel.path?"),
        ("offloading=mine.py:needy", "theta has no value. Set offloading.theta=VALUE"),
        ("offloading=mine.py:share offloading.theta=1,2", "add -m"),
        ("offloading=mine.py:share offloading.theta=20ms", "without a unit"),
        ("offloading=mine.py:share offloading.theta=nan", "has no value"),
        ("offloading=mine.py:share T_d=${offloading.theta}", "offloading.theta is not set"),
        ("offloading=mine.py:kinds offloading.flag=nope", "true or false"),
        ("harvester=mine.py:curve harvester.path=b", "harvester.path is a key of the simulator"),
        ("policy=mine.py:patient policy.blocks=2", "Give its class Waiting"),
    ],
)
def test_mistakes_get_one_message(line, message):
    assert message in refusal(line)


def test_a_policy_object_takes_arguments_in_each_call_and_a_class_in_its_constructor():
    line = f"-m {SMALL} objective=throughput u=10 blocks=3 realizations=1"
    line += " policy=mine.py:patient,mine.py:Waiting"
    computed = solve("out", f"{line} policy.part=0.5,1 policy.blocks=0,2").computed
    by_block = computed.mean(["realization", "cell", "user"])
    np.testing.assert_allclose(by_block.sel(policy="patient")[:, 0], [[0, 5, 5], [0, 10, 10]])
    np.testing.assert_allclose(by_block.sel(policy="Waiting")[0], [[10, 10, 10], [0, 0, 10]])


def test_a_channel_model_draws_other_networks_for_each_value_and_a_declared_key_wins():
    line = f"-m {SMALL} channel=mine.py:gains channel.exponent=2,4 realizations=1 store=full"
    square, fourth = solve("out", line).gain
    np.testing.assert_allclose(fourth, 1e3 * square**2, rtol=1e-5)
    notes = read_study([*line.split(), "channel.gain_db=3"]).notes
    assert any("does not set the argument gain_db of gains" in note for note in notes)


def test_format_1_refuses_a_custom_function_as_another_study():
    Path("out").mkdir()
    Path("out/results.nc").write_bytes((DATA / "format_1.nc").read_bytes())
    with pytest.raises(UserError, match="holds another study"):
        solve("out", "offloading=mine.py:share offloading.theta=0.7")


def test_a_scenario_carries_its_arguments_into_a_sweep():
    scenario = pipeline.scenario(L=1, K=2, N=8, offloading="mine.py:needy", offloading__theta=0.9)
    results = pipeline.sweep(scenario=scenario, realizations=1, executor="serial", out="out")
    assert results["offloading.theta"] == 0.9
    np.testing.assert_allclose(results.offloaded, 63, rtol=1e-6)
    with pytest.raises(UserError, match=r"this is a function. Pass it .* with functools\.partial"):
        pipeline.sweep(offloading="mine.py:share", offloading__theta=share)


def share(problem, theta):
    return (0.8 + theta / 10) * problem.u


def named(theta):
    function = functools.partial(share, theta=theta)
    function.__name__ = f"theta={theta}"
    return function


def sweep_of(functions, realizations=3):
    keys = {"K": 2, "L": 1, "N": 8, "realizations": realizations, "executor": "serial"}
    return pipeline.sweep(offloading=functions, out="out", **keys)


def test_names_keep_their_signs_and_points():
    partials = [functools.partial(share, theta=theta) for theta in (-0.5, 0.5)]
    names = sweep_of([named(1.5), named(-1.5), *partials], 1).offloading.values.tolist()
    assert names == ["theta=1.5", "theta=-1.5", "share(theta=-0.5)", "share(theta=0.5)"]


@pytest.mark.parametrize("file", ["results.nc", "journal.bin"])
def test_released_results_go_on_under_their_names(file, capsys):
    """The release with format 2 wrote these files for `sweep_of(["binary", named(1.5)])`."""
    packed = DATA / f"2_signs_{file}.gz"
    Path("out").mkdir()
    Path("out", file).write_bytes(gzip.decompress(packed.read_bytes()))
    resumed = sweep_of(["binary", named(1.5)], 4)
    assert "are already solved" in capsys.readouterr().out
    grown = sweep_of(["binary", named(-1.5), named(1.5)], 4)
    assert grown.offloading.values.tolist() == ["binary", "theta=-1.5", "theta15"]
    xr.testing.assert_allclose(
        *(each.offloaded.sel(offloading="theta15") for each in (resumed, grown))
    )
