"""`draw`, `compare` and `latex` read baselines, labels, units and names in the same way."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from synthetic_archive import save, synthetic

import pipeline
from pipeline import UserError
from pipeline.report.figures import words
from pipeline.report.latex_formula import compilable

ALL = [pipeline.draw, pipeline.compare, pipeline.latex]


@pytest.fixture
def results(tmp_path):
    sweep = {"charging": ["optimal", "soft_beam"], "charging.gamma": [1.0, 2.0], "K": [2.0, 4.0]}
    dataset = synthetic(sweep, 30)
    save(dataset, tmp_path)  # which gives it units
    return dataset


def test_formulas_in_labels_and_the_caption(results, capsys):
    labels = {"charging__gamma": r"$\gamma$", "T_c": "The mean time $a + b - c$ in all"}
    caption = r"$5 to $10, 5% of $f_\min$, $\input{x}$, $\mathbb{E}$"
    text = pipeline.latex(results, "T_c", labels=labels, caption=caption)
    assert r"& $\gamma$ &" in text and "$a+b-c$" in text
    assert r"\$5 to \$10, 5\% of $f_{\min}$, \$\textbackslash{}input" in text
    assert r"\mathbb" not in text and r"$\mathbb{E}$ is printed as text" in capsys.readouterr().out


@pytest.mark.parametrize(
    "formula", ["a%b", "a#", "a&b", "x^a^b", "x^a'", "x'_a^b", "{a", "a}", "x^", r"\sqrt[3]{x}"]
)
def test_formulas_that_latex_would_stop_at_or_misread(formula):
    assert compilable(f"${formula}$") is None


def test_each_way_to_write_a_baseline(results):
    table = pipeline.compare(results, charging="optimal")
    ways = "optimal", {"charging": "optimal"}, "charging=optimal"
    assert all(pipeline.compare(results, baseline=way).equals(table) for way in ways)
    assert len({pipeline.latex(results, baseline=way) for way in ways}) == 1
    assert str(table.K[0]) == "2" and str(table["charging.gamma"][0]) == "1"
    with pytest.raises(UserError, match="Give it once"):
        pipeline.compare(results, baseline="optimal", charging="soft_beam")


@pytest.mark.parametrize("function", ALL)
def test_hints(results, function):
    with pytest.raises(UserError, match=r"Did you mean transmitted\?$"):
        function(results, y="sent", baseline="optimal")
    with pytest.raises(UserError, match=r"no baseline\. These vary: charging, charging.gamma, K"):
        function(results, baseline={"ofloading": "binary"})


def test_no_hint_repeats_what_was_typed(results):
    for function, choice in zip(ALL, [{"x": "unit"}, {"unit": "uJ"}, {"hue": "K"}], strict=True):
        with pytest.raises(UserError) as refusal:
            function(results, **choice)
        assert not re.search("Did you mean (unit|hue)", str(refusal.value))


@pytest.mark.parametrize(("harvester", "name"), [("linear", "optimal"), ("logistic", "optimised")])
def test_figure_and_table_name_the_beams_alike(harvester, name):
    found = synthetic({"charging": ["optimal", "isotropic"], "K": [2, 4], "harvester": [harvester]})
    assert pipeline.draw(found).legends[0].texts[0].get_text() == f"{name} beams"
    assert f"{name} beams &" in pipeline.latex(found)


def test_unit_and_label(results):
    at = {"charging": "optimal", "charging__gamma": 1, "K": 2}
    mean = results.T_c[0, 0, 0].mean().item()
    text = pipeline.latex(results, ["T_c", "received_total"], unit="us", label="tab:a_1", **at)
    assert rf"${1000 * mean:.0f}$ &" in text and r"($\mu$s)" in text and "(mJ)" in text
    assert re.search(r"\\caption\{.+\}\\label\{tab:a_1\}", text)
    text = pipeline.latex(results, "efficiency", unit="dB", **at)
    shown = float(re.search(r"midrule\n\$(.+?)\$", text)[1])
    pooled = np.average(results.efficiency[0, 0, 0], weights=results.requested_total[0, 0, 0])
    assert shown == pytest.approx(10 * np.log10(pooled), abs=0.005)
    for wrong in {"unit": "ms"}, {"label": "a}b"}:
        with pytest.raises(UserError, match=f"^{next(iter(wrong))}="):
            pipeline.latex(results, **wrong)


def test_underscores_in_keys_and_labels_that_match_nothing(results, capsys):
    labels = {"softbeam": "Ours", "charging__gamma": "Softness", "K=4": "Many", "T_c": "Time"}
    figure = pipeline.draw(results, x="charging__gamma", labels=labels)
    assert figure.axes[0].get_xlabel() == "Softness"
    pipeline.latex(results, labels=labels)
    notes = capsys.readouterr().out.splitlines()
    assert len(notes) == 2 and all(note.endswith("Did you mean soft_beam?") for note in notes)


def test_the_small_print_lists_few_keys():
    given = dict.fromkeys(["K", "N", "L", "T_d", "u", "e", "P", "B"], 4)
    text = words.study(SimpleNamespace(configuration={**given, "given": given, "sweep": []}))
    assert text.count(" = ") == 5 and text.endswith("and 3 more keys (see config.yaml).")
