"""One declaration is all that a result variable needs."""

import io

import numpy as np
import pytest
from rich.console import Console

import pipeline
from mec_core.parameters import SI_SCALE
from pipeline.archive.variables import VARIABLES, csv_variables
from pipeline.archive.variables.declaration import EXTRAS, Column, Panel, Variable
from pipeline.report.figures import files
from pipeline.report.summary import report

LEAST_RECEIVED = Variable(
    "least_received",
    "mJ",
    "least energy received by a user",
    lambda outcome: outcome.charging.received.min(-1),
    since=2,
    needs_answer=True,
    worst=-1,
    csv_place=30,
    cell_column=Column(30, "least"),
    panel=Panel(0),
)
STUDY = {"T_d": [20, 40], "realizations": 6, "executor": "serial"}


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setitem(VARIABLES, LEAST_RECEIVED.name, LEAST_RECEIVED)


@pytest.mark.parametrize("store", ["cells", "summary"])
def test_a_declared_variable_is_stored_tabled_and_drawn(declared, store, tmp_path, monkeypatch):
    least = pipeline.sweep(**STUDY, out=str(tmp_path / "users")).received.min("user")
    expected = least.mean(["realization", "cell"]).values
    results = pipeline.sweep(**STUDY, store=store, out=str(tmp_path / store))

    assert results.least_received.units == "mJ"
    if store == "summary":
        np.testing.assert_allclose(results.least_received, expected)
        worst = results.least_received_worst.isel(rank=0)
        np.testing.assert_array_equal(worst, least.min(["realization", "cell"]))
    else:
        np.testing.assert_array_equal(results.least_received, least)
    np.testing.assert_allclose(pipeline.means(results)["least_received (mJ)"], expected)
    (panel,) = pipeline.draw(results, y="least_received").axes
    np.testing.assert_allclose(panel.lines[0].get_ydata(), expected)

    figures, screen = {}, io.StringIO()
    monkeypatch.setattr(files, "replace_figures", lambda made, _: figures.update(made) or [])
    report(tmp_path / store / "results.nc", Console(file=screen))
    assert screen.getvalue().splitlines()[1].split()[-1] == "least"
    assert "Least energy received" in figures["overview"].axes[0].get_ylabel().replace("\n", " ")


@pytest.mark.parametrize("variable", VARIABLES.values(), ids=VARIABLES)
def test_a_declaration_refers_only_to_what_exists(variable):
    assert variable.unit in {"1", "W", "m", *SI_SCALE}  # Another unit would be stored unscaled.
    assert variable.only_with in {"", *EXTRAS}
    assert all(not VARIABLES[name].inputs for name in variable.inputs)
    if variable.undefined_where:
        assert VARIABLES[variable.undefined_where].phrase
    if variable.cell_column or variable.user_column:
        assert variable in csv_variables()
