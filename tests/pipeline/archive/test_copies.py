"""An output folder runs its study again after it is moved, and its inputs are gone."""

import io
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from doc_pages import without_ray
from studies import assert_same_numbers, solve

from pipeline.archive import provenance
from pipeline.archive.copies import collecting
from pipeline.errors import UserError

SMALL = ["K=2", "N=4", "realizations=2"]


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    (tmp_path / "desk").mkdir()
    monkeypatch.chdir(tmp_path / "desk")
    monkeypatch.setattr(sys, "path", list(sys.path))
    with without_ray():
        yield
    forget_modules(tmp_path)


def forget_modules(folder):
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(folder)):
            del sys.modules[name]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.fixture
def run_elsewhere(tmp_path, monkeypatch):
    """Move the folder `out`, delete everything else, and run its study again."""

    def run():
        sent = tmp_path / "it's sent, 100%"
        shutil.move("out", sent)
        monkeypatch.chdir(tmp_path)
        shutil.rmtree(tmp_path / "desk")
        forget_modules(tmp_path)
        return solve(tmp_path / "again", ["--config-path", sent.name])

    return run


def test_files_of_positions_curves_and_schemes(run_elsewhere):
    write("a/site.csv", "x,y\n0,0\n")
    write("b/site.csv", "x,y\n3,1\n-2,4\n")
    write("curve.csv", "input (dBm),efficiency (%)\n-30,10\n0,50\n30,40\n")
    write("code/shares/table.py", "from .unit import ONE\nSHARE = 0.7 * ONE\n")
    write("code/shares/unit.py", "ONE = 1\n")
    write("code/share.txt", "0.9")
    write(
        "code/mine.py",
        "from pathlib import Path\nfrom shares.table import SHARE\n"
        "STORED = float((Path(__file__).parent / 'share.txt').read_text())\n"
        "def most(problem):\n    return STORED * problem.u\n"
        "def some(problem):\n    return SHARE * problem.u\n",
    )
    words = ["layout=file", "layout.path=[a/site.csv,b/site.csv]", "harvester=table"]
    words += ["harvester.path=curve.csv", "-m", "offloading=code/mine.py:most,code/mine.py:some"]
    first = solve("out", [*SMALL, *words])
    assert provenance.lacking(Path("out")) == []
    assert provenance.rerun_command(Path("out")) == "python -m pipeline --config-path ."
    assert "desk" not in Path("out/config.yaml").read_text()
    assert_same_numbers(first, run_elsewhere())


CHANNELS = ["channel=file", "channel.path=h.npy", "channel.axes=[realization,user,antenna]"]


def save_channels():
    np.save("h.npy", np.random.default_rng(0).normal(size=(2, 2, 4, 2)) @ [1e-3, 1e-3j])


def test_a_file_of_channels(run_elsewhere):
    save_channels()
    assert_same_numbers(solve("out", [*SMALL, *CHANNELS]), run_elsewhere())


def test_a_large_file_is_named_instead(run_elsewhere, monkeypatch):
    save_channels()
    monkeypatch.setattr(collecting, "MOST_BYTES", 100)
    path, screen = Path("h.npy").absolute(), io.StringIO()
    solve("out", [*SMALL, *CHANNELS], screen=screen)
    (sentence,) = provenance.lacking(Path("out"))
    assert str(path) in sentence and "too large" in sentence and sentence in screen.getvalue()
    with pytest.raises(UserError, match=r"h\.npy: No such file"):
        run_elsewhere()


SCRIPT = """
from functools import partial
import numpy as np
import scipy.special
from numpy import sqrt
import mec_core, pipeline
from beside import imported

WEIGHTS = np.array([0.75, 0.875], "float32")
LIMITS = {"most": float("inf"), "least": (0, 0.1)}

def squashed(x, limits=LIMITS):
    return np.clip(scipy.special.expit(sqrt(x)), limits["least"][1], limits["most"])

def weighted(problem, scale=4):
    return squashed(scale * WEIGHTS) * problem.u

def fewest(outcome):
    return outcome.offloading.s.min(-1)

fewest.unit = "bit"

class Falling:
    def __init__(self, share):
        self.share = share

    def __call__(self, state):
        self.share *= 0.9
        return mec_core.Decision(work=self.share * state.tasks)

results = pipeline.sweep(K=2, N=4, realizations=2, out="out", KEYS)
"""


def run_script(keys, more=""):
    write("beside.py", "def imported(problem):\n    return 0.8 * problem.u\n")
    write("script.py", SCRIPT.replace("KEYS", keys).replace("results =", f"{more}\nresults ="))
    sys.path.insert(0, str(Path.cwd()))
    return runpy.run_path(str(Path("script.py").absolute()), run_name="__main__")["results"]


@pytest.mark.parametrize(
    "keys",
    [
        "offloading=[partial(weighted, scale=2.5), imported]",
        "policy=Falling(0.8), blocks=2, battery=1000",
        "policy=Falling, policy__share=[0.5, 0.8], blocks=2, battery=1000",
        "offloading=weighted, offloading__scale=[2, 3], metrics=[fewest, 'jain']",
    ],
)
def test_the_functions_of_a_script(keys, run_elsewhere):
    first = run_script(keys)
    assert provenance.lacking(Path("out")) == []
    assert_same_numbers(first, run_elsewhere())


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ("mine = lambda problem: problem.u", "lambda"),
        ("R = np.random.default_rng(0)\ndef mine(p):\n    return p.u * bool(R)", "Generator"),
        (
            "def make(x):\n  def mine(p):\n    return x * p.u\n  return mine\nmine = make(1)",
            "made it",
        ),
    ],
)
def test_a_function_without_source_is_named(more, reason):
    run_script("offloading=mine", more)
    (sentence,) = provenance.lacking(Path("out"))
    assert reason in sentence and "offloading=FILE.py:FUNCTION" in sentence


def test_data_that_a_function_reads_from_the_working_directory_is_named():
    write("share.txt", "0.9")
    write(
        "mine.py",
        "import numpy\nS = float(numpy.loadtxt('share.txt'))\ndef most(p):\n    return S * p.u\n",
    )
    solve("out", [*SMALL, "offloading=mine.py:most"])
    (sentence,) = provenance.lacking(Path("out"))
    assert str(Path("share.txt").absolute()) in sentence


def test_an_edited_copy_is_never_replaced():
    words = [*SMALL, "offloading=mine.py:most", "overwrite=true"]
    for share in "0.8", "0.9":
        write("mine.py", f"def most(problem):\n    return {share} * problem.u\n")
        solve("out", words)
        assert share in Path("out/copies/mine.py").read_text()
    write("out/copies/mine.py", "edited")
    solve("out", words)
    assert Path("out/copies/mine.py").read_text() == "edited"
    assert "copies_2/mine.py:most" in Path("out/config.yaml").read_text()
