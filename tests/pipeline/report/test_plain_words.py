"""Notes, legends and help say what a newcomer needs, and nothing that is untrue of the study."""

import numpy as np
import pytest

import pipeline
from pipeline.archive.samples import Axis
from pipeline.errors import UserError
from pipeline.report.warning_words import grid_points
from pipeline.settings.keywords import study_of


def summed(problem):
    return problem.h.sum(axis=1)


def warnings_of(tmp_path, **keys):
    results = pipeline.sweep(**keys, realizations=4, executor="serial", out=tmp_path / "out")
    return results, pipeline.means(results).attrs["warnings"]


@pytest.mark.parametrize("store", ["cells", "summary"])
def test_beams_that_a_request_scales_down_get_a_note(tmp_path, store):
    keys = {"scenario": "indoor", "charging": ["optimal", summed], "e": [0.0001, 1000]}
    results, texts = warnings_of(tmp_path, **keys, store=store)
    (note,) = (text for text in texts if "unsent" in text)
    assert note.endswith("at charging=summed e=0.0001. Try larger requests (e).")
    if store == "cells":
        point = results.sel(charging="summed", e=0.0001)
        unsent = 1 - float(point.transmitted.sum() / point.T_c.sum())  # P is 1 W.
        assert f"leaves {100 * unsent:.3g}% of" in note


@pytest.mark.parametrize(
    ("queue", "fate"), [(100, ") wait in the queue because"), ([None, 100], "dropped (or wait")]
)
def test_tasks_wait_if_there_is_a_queue(tmp_path, queue, fate):
    keys = {"objective": "throughput", "u": 30, "battery": 0.004, "e": 0.0001, "blocks": 3}
    _, texts = warnings_of(tmp_path, scenario="sensor", queue=queue, **keys)
    assert any(fate in text for text in texts), texts


def test_blocks_are_not_counted_as_grid_points():
    axes = Axis("K", (2, 4, 6), "1", "users"), Axis("block", (0, 1, 2), "1", "block")
    assert grid_points(axes, np.eye(3)) == "every grid point, in some blocks"
    assert grid_points(axes, np.diag([1, 1, 0])) == "K=2,4, in some blocks"


def test_a_scenario_object_gets_no_note_on_keys_of_its_preset():
    scenario = pipeline.scenario("sensor", objective="throughput")
    assert not study_of({"scenario": scenario}).notes
    (note,) = study_of({"scenario": scenario, "power_limits": "enforce"}).notes
    assert note.startswith("power_limits has no effect")


@pytest.mark.parametrize(
    ("key", "meant"), [("charging_gamma", "charging__gamma"), ("harvester_m", "harvester_M")]
)
def test_one_underscore_for_two(key, meant):
    with pytest.raises(UserError, match=meant):
        study_of({key: 1})
