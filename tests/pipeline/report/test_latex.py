"""The text of `pipeline.latex`. No test here needs LaTeX."""

import re

import numpy as np
import pytest
from synthetic_archive import synthetic

import pipeline
from mec_core import Status
from pipeline import UserError
from pipeline.archive.coordinates import IGNORED_BY
from pipeline.report.latex_text import escaped, math

Y = "offloading_energy"


def rows(text):
    """The table's entries, without the markup of mathematics."""
    body = text.split("\\midrule\n")[1].split("\n\\bottomrule")[0]
    plain = re.sub(r"[${}]| \\\\", "", body)
    return [[entry.strip() for entry in line.split(" &")] for line in plain.splitlines()]


@pytest.fixture
def results():
    found = synthetic({"offloading": ["binary", "my_scheme"], "T_d": [20, 40]}, 50, 4)
    found[Y] = (found[Y] / 1000).assign_attrs(units="mJ")
    found["T_d"].attrs["units"] = "ms"
    return found


def test_numbers_units_and_words(results):
    text = pipeline.latex(results, Y, T_d="0.04s", baseline={"offloading": "binary"})
    means = pipeline.means(results).iloc[-1]
    change = pipeline.compare(results, Y, offloading="binary").iloc[-1]
    binary, mine = rows(text)
    assert (binary[0], binary[3]) == ("binary offloading", "--")
    assert mine[:4] == [
        r"my\_scheme",
        f"{1e6 * means[f'{Y} (mJ)']:.0f}",
        rf"\pm {1e6 * means[f'{Y}_ci95 (mJ)']:.0f}",
        f"{100 * (change.ratio - 1):.1f}",
    ]
    assert "(nJ)" in text and r"Change\\ (\%)" in text and "With $T_d$ = $40$~ms." in text
    assert "left out" not in text and "miss the deadline" not in text


def test_the_note_says_what_is_left_out_late_or_doubtful(results):
    results[Y].loc["my_scheme", 20, :4] = np.nan
    results["status"].loc["my_scheme", 20, :4] = Status.UNSETTLED
    results[Y].loc["binary", 40, 0] = 1
    text = pipeline.latex(results, Y)
    marks = [re.findall(r"\\(dagger|ddagger|ast)", " ".join(row)) for row in rows(text)]
    assert marks == [[], ["dagger"], ["ddagger", "ast"], []]
    assert r"10\% of cells have no value" in text and r"10\% of cells miss the deadline" in text
    assert "interval is doubtful" in text


def test_a_scheme_without_an_argument_has_one_row():
    results = synthetic({"offloading": ["binary", "mine"], "offloading.theta": [0.2, 0.5]})
    results["offloading.theta"].attrs[IGNORED_BY] = '["binary"]'
    keys = [row[:2] for row in rows(pipeline.latex(results, baseline={"offloading": "binary"}))]
    assert keys == [["binary offloading", "--"], ["mine", "0.2"], ["mine", "0.5"]]
    # Each value of the argument gives this baseline another mean.
    assert len(rows(pipeline.latex(results, baseline={"offloading": "mine"}))) == 4


def test_blocks_are_averaged_unless_selected():
    results = synthetic({"K": [2, 4]}, blocks=5)
    assert len(rows(pipeline.latex(results))) == 2
    assert len(rows(pipeline.latex(results, block=[0, 1, 4]))) == 6


def test_users_text_stays_text(results):
    hostile = "\\input{x} 5% & a_b^c$ #1\n\n~"
    labels = dict.fromkeys(["my_scheme", "offloading", Y, "T_d=20"], hostile)
    text = pipeline.latex(results.assign_attrs(title=hostile), Y, labels=labels)
    assert r"\input" not in text and "\n\n" not in text and text.count(r"\#1") == 7
    assert r"\caption{\textbackslash{}input\{x\} 5\% \& a\_b\textasciicircum{}c\$ \#1" in text


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("[a] *", "{[}a{]} {*}"),
        ("a--b <c>", r"a-{}-b \textless{}c\textgreater{}"),
        ("\N{MICRO SIGN}J θ≥1", r"$\mu$J $\theta$$\geq$1"),
        ("Łe\u0301ß", r"\L{}\'{e}\ss{}"),
        ("漢", r"\ifdefined\Umathchar 漢\else{[U+6F22]}\fi{}"),
    ],
)
def test_escaped(text, latex):
    assert escaped(text) == latex


def test_exponents():
    assert math("1.2e-07 ± 3.0e+10") == r"$1.2{\times}10^{-7} {}\pm 3.0{\times}10^{10}$"


def test_refusals(results):
    with pytest.raises(UserError, match=r"60 rows.*These vary: N"):
        pipeline.latex(synthetic({"N": range(60)}))
    with pytest.raises(UserError, match=r"Did you mean binary\? These vary: offloading, T_d"):
        pipeline.latex(results, baseline="binery")
    with pytest.raises(UserError, match="give the text for each name"):
        pipeline.latex(results, labels=["Ours"])


def test_means_over_different_cells_get_a_note_and_the_baseline_on_common_cells(results):
    assert "common cells" not in pipeline.latex(results, Y, baseline="binary")
    results[Y].loc["my_scheme", 20, :10] = np.nan
    results["status"].loc["my_scheme", 20, :10] = Status.UNSETTLED
    text = pipeline.latex(results, Y, T_d=20, baseline="binary", unit="mJ")
    common = results[Y].sel(offloading="binary", T_d=20)[11:].mean().item()
    shown = rows(text)[1][3].replace(r"\times10^", "e")
    assert float(shown) == pytest.approx(common, rel=1e-3)
    assert "cannot be compared with each other" in text and "is on common cells" in text
    assert "cannot be compared" in pipeline.latex(results, Y)


def test_masked_cells_are_left_out_but_padding_is_not():
    keys = {"L": [1, 4], "blocks": [2, 3], "warm_up": 1, "K": 2}
    found = pipeline.sweep(**keys, realizations=4, executor="serial")
    masked = found.where((found.realization > 0) | (found.L == 1))
    for selection in {}, {"block": 1}:
        assert "masked" not in pipeline.latex(found, Y, **selection)
        text = pipeline.latex(masked, Y, baseline={"L": 1}, **selection)
        assert r"$^{\ast}$25\% of cells are masked" in text and "cannot be compared" in text
    assert "masked" not in pipeline.latex(found.isel(cell=[1, 2], realization=[0, 2], L=[1]), Y)
    assert "masked" not in pipeline.latex(found.isel(cell=0, block=1), Y)
