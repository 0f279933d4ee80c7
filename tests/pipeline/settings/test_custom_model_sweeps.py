"""Sweeps with channel and harvester functions, and the manual's page on them."""

import runpy
from functools import partial

import numpy as np
import pytest
import xarray as xr
from doc_pages import code_blocks, follow

import mec_core
import pipeline
from pipeline.errors import UserError
from pipeline.settings.keywords import study_of

PAGE = "custom_models.md"


def power_law(geometry, exponent=2.0):
    return (geometry.wavelength / (4 * np.pi)) ** 2 / geometry.distances**exponent


def proportional(power, share=0.5):
    return share * power


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    return folder, follow(PAGE, folder)


def test_the_manuals_examples_are_short_and_act_as_they_should(manual):
    folder, followed = manual
    blockage, surface, _, rectifier = (code for _, _, code in code_blocks(PAGE))
    assert max(blockage.count("\n"), rectifier.count("\n")) <= 10 and surface.count("\n") <= 12
    sums = followed.names["results"].received_total.sum(["realization", "block", "cell", "N"])
    assert np.diff(sums.sel(channel="blocked")) < 0 == np.diff(sums.sel(channel="indoor_office"))
    sums = followed.names["curves"].received_total.sum(["realization", "cell"])
    assert np.diff(sums.sel(harvester="rectifier")) < 0
    with xr.open_dataset(folder / "surface" / "results.nc") as results:
        assert (np.diff(results.received_total.sum(["realization", "block", "cell"])) > 0).all()


def test_the_surface_has_the_far_field_gain_of_its_area(manual):
    """Far from it, a surface of area A has the gain (A / (4 pi d1 d2))^2."""
    surface = runpy.run_path(str(manual[0] / "surface.py"))["surface"]
    site = {"ap_positions": [(2.5, 300, 2)], "user_positions": [(2.5, 400, 2)], "layout": "file"}
    for elements in 16, 256:
        channel = partial(surface, elements=elements)
        scenario = mec_core.Scenario(L=1, K=1, N=4, f_c=299_792_458 / 0.1, channel=channel, **site)
        expected = (elements * 0.05**2 / (4 * np.pi * 300 * 400)) ** 2
        assert mec_core.draw_network(scenario, 0).gain.item() == pytest.approx(expected, 1e-3, 0)


def test_points_share_a_draw_only_if_function_and_arguments_agree(tmp_path):
    calls = tmp_path / "calls"

    def counted(geometry, exponent=2.0):
        with calls.open("a") as file:
            file.write(f"{exponent:g}\n")
        return power_law(geometry, exponent)

    results = pipeline.sweep(
        channel=["free_space", counted],
        channel__exponent=[2, 3],
        harvester=["linear", proportional],
        harvester__share=[0.25, 0.5],
        L=1,
        K=2,
        N=8,
        realizations=3,
        executor="serial",
        out=tmp_path / "out",
    )
    assert calls.read_text().split().count("3") == 3
    received = results.received_total.sum(["realization", "cell"])
    received = received.transpose("channel", "channel.exponent", "harvester", "harvester.share")
    (built_in, _), (squared, cubed) = received.values
    np.testing.assert_allclose(squared, built_in, 1e-6)
    np.testing.assert_allclose(squared / squared[0, 0], [[1, 1], [0.5, 1]], 1e-5)
    assert (cubed < squared / 2).all()


def notes(**keys):
    return "\n".join(study_of(keys).notes)


def test_notes_say_what_the_functions_give_and_what_they_replace():
    said = notes(channel=power_law, harvester=proportional, shadowing=4, xi=0.3, f_c=1, side=9)
    assert "channel=power_law gives mean gains" in said and "50% at -10 dBm" in said
    assert "shadowing has no effect with channel=power_law" in said
    assert "xi has no effect with harvester=proportional" in said
    assert said.count("no effect") == 2 and "warning" not in said and "normalised" not in said
    said = notes(channel=[power_law, lambda geometry: np.ones((4, 4, 4))], channel__exponent=[3, 4])
    assert "channel=power_law channel.exponent=3 gives mean gains" in said
    assert "channel=lambda gives gains that look normalised" in said


def test_a_function_that_does_not_repeat_itself_gets_a_warning():
    def unseeded(geometry):
        return power_law(geometry) * np.random.default_rng().random()

    class Remembering:
        def __call__(self, geometry):
            if geometry.block == 0:
                self.gain = power_law(geometry)
            return self.gain

    for function in unseeded, Remembering():
        assert "gave two answers" in notes(channel=function, blocks=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel": lambda geometry: geometry.distance}, "(?s)channel model .*AttributeError"),
        ({"channel": lambda geometry: -geometry.distances}, "^channel=.*If that is in dB"),
        ({"harvester": lambda power: 2 * power}, "^harvester=.*more than it receives"),
    ],
)
def test_a_fault_shows_before_anything_is_solved(keys, message):
    with pytest.raises(UserError, match=message):
        study_of(keys)
