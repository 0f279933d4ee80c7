"""A folder never comes to hold the results of two different schemes or models."""

import io
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from studies import Watched, assert_same_numbers, solve

from mec_core import Simulation
from pipeline.errors import UserError
from pipeline.inputs.fingerprint import without_comments
from pipeline.settings import schemes

SMALL = "L=2 K=2 N=8"
SCHEME = f"{SMALL} offloading=idea.py:bits"
# In each of these files, SHARE stands for the number that is edited.
HIDDEN_EDITS = {
    "submodule": {
        "idea.py": "import lab.rules\ndef bits(p): return lab.rules.bits(p)",
        "lab/__init__.py": "",
        "lab/rules.py": "def bits(p): return SHARE * p.u",
    },
    "named partial": {
        "idea.py": "import functools\ndef rule(p, share): return share * p.u\n"
        "bits = functools.update_wrapper(functools.partial(rule, share=SHARE), rule)"
    },
    "attribute": {"idea.py": "def bits(p): return bits.share * p.u\nbits.share = SHARE"},
    "pandas index": {
        "idea.py": "import pandas\ntable = pandas.Series([1.0], index=[SHARE])\n"
        "def bits(p): return table.index[0] * p.u"
    },
    "weights file": {
        "idea.py": "import numpy\ndef bits(p): return numpy.loadtxt('weights.txt') * p.u",
        "weights.txt": "SHARE",
    },
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def write(files, share=0.75):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text.replace("SHARE", repr(share)) + "\n")
    for module in "lab", "lab.rules":
        sys.modules.pop(module, None)


def begin(line, finished=True):
    if finished:
        return solve("out", f"{line} realizations=40")
    with pytest.raises(KeyboardInterrupt):
        solve("out", f"{line} realizations=40", Watched(after=1))


def assert_refused(line, match="does not reproduce"):
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    with pytest.raises(UserError, match=match):
        solve("out", line)
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*.*")}


@pytest.mark.parametrize("name", HIDDEN_EDITS)
def test_an_edit_that_no_hash_sees_is_refused(name):
    write(HIDDEN_EDITS[name])
    begin(SCHEME)
    write(HIDDEN_EDITS[name], 0.76)
    for more in "realizations=50", "realizations=40", "realizations=40 -m T_d=20,40":
        assert_refused(f"{SCHEME} {more}", "has changed")
    write(HIDDEN_EDITS[name])
    line = f"{SCHEME} realizations=50"
    assert_same_numbers(solve("out", line), solve("fresh", line))


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("store", ["cells", "summary"])
def test_every_store_is_checked_but_rounding_passes(store, finished):
    files, line = HIDDEN_EDITS["weights file"], f"{SCHEME} store={store}"
    write(files)
    begin(line, finished)
    write(files, 0.752)
    assert_refused(f"{line} realizations=50")
    write(files, 0.75 * (1 + 1e-7))  # as a network in float32 differs between machines
    solve("out", f"{line} realizations=50", screen=(screen := io.StringIO()))
    assert "with the same results" in screen.getvalue()


# A summary has no single realization's level, so it shows only a leak that moves its histogram.
@pytest.mark.parametrize(("store", "leak"), [("users", 1e-5), ("summary", 0.02)])
def test_an_edit_of_the_batterys_rule_is_refused(store, leak, monkeypatch):
    line = f"{SMALL} blocks=4 battery=1000 e=0.01 store={store}"
    begin(line)
    step = Simulation.step

    def leaking(self, *arguments, **options):
        outcome = step(self, *arguments, **options)
        return replace(outcome, battery_level=outcome.battery_level - leak)

    monkeypatch.setattr(Simulation, "step", leaking)
    assert_refused(f"{line} realizations=50", "battery_level")


@pytest.mark.parametrize("store", ["cells", "summary"])
@pytest.mark.parametrize("generator", ["shared", "default_rng()", "default_rng(0)"])
def test_a_random_scheme_goes_on_with_a_warning(generator, store):
    start = "from numpy.random import default_rng\nshared = default_rng(0)\n"
    write({"idea.py": f"{start}def bits(p): return {generator}.uniform(0.6, 1, p.u.shape) * p.u"})
    begin(f"{SCHEME} store={store}")
    solve("out", f"{SCHEME} store={store} realizations=50", screen=(screen := io.StringIO()))
    assert "offloading=bits is random" in screen.getvalue()
    assert "same results" not in screen.getvalue()


@pytest.mark.parametrize("other_python", [False, True])
def test_a_comment_is_no_change_but_a_rare_branch_is(other_python, monkeypatch):
    code = "    if p.u.max() > 1e9:\n        return SHARE * p.u\n    return p.u"
    write({"idea.py": f"def bits(p):\n{code}"})
    begin(SCHEME)
    if other_python:
        monkeypatch.setattr(schemes, "METHOD", "another")
    write({"idea.py": f"def bits(p):\n{code}"}, 0.5)
    assert_refused(f"{SCHEME} realizations=50", "has changed")
    write({"idea.py": f'# Mine.\ndef bits(p):\n    """All."""\n\n    # Why.\n{code}  # "'})
    assert solve("out", f"{SCHEME} realizations=50").sizes["realization"] == 50


def test_only_comments_and_docstrings_are_left_out():
    code = 'a = """\n# text\n"""\nb = \'#\''
    assert without_comments(f'"""What it\'s for."""  # x\n{code}  # it\'s "b"\n\n') == code
