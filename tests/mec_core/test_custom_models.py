"""Channel and harvester functions, against the built-in models and files that they restate."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import mec_core
from mec_core import Scenario, Simulation, harvester

SMALL = {"L": 2, "K": 2, "N": 8, "e": 1e-3, "T_c_min": 5e-3}
SITE = {"layout": "file", "ap_positions": [(0, 0, 3), (9, 2, 4)]}


def friis(geometry):
    return (geometry.wavelength / (4 * np.pi * geometry.distances)) ** 2


def shadowed(geometry):
    return friis(geometry) * geometry.static_rng.lognormal(size=geometry.distances.shape)


def faded(geometry):
    parts = geometry.rng.normal(size=(2, *geometry.distances.shape, geometry.N))
    return np.sqrt(shadowed(geometry) / 2)[..., None] * (parts[0] + 1j * parts[1])


def outcomes(scenario, realizations=3, **options):
    simulation = Simulation(scenario, 5, realizations, **options)
    return [simulation.step() for _ in range(scenario.blocks)]


def assert_same_results(ours, theirs, rtol=1e-6):
    for one, other in zip(ours, theirs, strict=True):
        assert np.nanmax(one.charging.received) > 0
        np.testing.assert_allclose(one.offloading.energy, other.offloading.energy, rtol)
        np.testing.assert_allclose(one.charging.received, other.charging.received, rtol, 1e-13)


@pytest.mark.parametrize(
    "settings",
    [
        {"gain_db": 3.0, "f_c": 9e8, "ap_height": 5.0},
        {"layout": "fixed", "csi": "estimated", "pilot_reuse": 2},
        {**SITE, "rician_factor": 3.0, "angular_spread": 20.0},
        {"battery": 1e-3, "interference": "own_cell"},
    ],
    ids=str,
)
def test_a_function_that_restates_free_space_gives_its_results(settings):
    built_in = Scenario(**SMALL, **settings, blocks=2, channel="free_space")
    assert_same_results(outcomes(replace(built_in, channel=friis)), outcomes(built_in))


def test_the_same_channels_give_the_same_results_as_a_file():
    given = []

    def recorded(geometry):
        given.append(faded(geometry))
        return given[-1]

    scenario = Scenario(**SMALL | {"L": 1}, channel=recorded, gain_db=6.0)
    ours = outcomes(scenario)
    from_file = outcomes(replace(scenario, channel="file"), channels=np.array(given)[:, 0, 0])
    assert len(given) == 3
    assert_same_results(ours, from_file)
    np.testing.assert_allclose(ours[0].channels_and_beams[0], from_file[0].network.h)


def test_channels_are_read_by_ap_cell_and_user():
    amplitudes = 1e-3j * np.arange(1, 9).reshape(2, 2, 2, 1) * np.ones(8)
    state = Simulation(Scenario(**SMALL, channel=lambda _: amplitudes)).state
    np.testing.assert_allclose(state.network.h[0], [amplitudes[0, 0], amplitudes[1, 1]])
    np.testing.assert_allclose(state.network.gain[0], abs(amplitudes[..., 0]) ** 2)
    assert np.isfinite(state.network.user_xy).all()


@pytest.mark.parametrize("function", [shadowed, faded])
def test_a_realization_does_not_depend_on_its_batch(function):
    scenario = Scenario(**SMALL, channel=function, blocks=2, csi="estimated")
    across_batches = outcomes(scenario, 4, first_realization=510)
    for whole, one in zip(
        across_batches, outcomes(scenario, 1, first_realization=512), strict=True
    ):
        for name in "user_xy", "gain", "h", "z":
            assert np.array_equal(getattr(whole.network, name)[2], getattr(one.network, name)[0])


@pytest.mark.parametrize(("layout", "drops"), [("random", 3), ("fixed", 1)])
def test_what_each_generator_repeats(layout, drops):
    seen = []

    def spy(geometry):
        seen.append((geometry.block, geometry.static_rng.random(), geometry.rng.random()))
        return friis(geometry)

    scenario = Scenario(**SMALL, channel=spy, blocks=2, layout=layout)
    outcomes(scenario)
    blocks, static, fresh = zip(*seen, strict=True)
    assert blocks == (0, 0, 0, 1, 1, 1) and static[:3] == static[3:]
    assert len(set(static)) == drops and len({*fresh, *static}) == 6 + drops
    seen.clear()
    assert mec_core.draw_network(scenario, 0, 3).h.shape == (3, 2, 2, 8)
    assert len({static for _, static, _ in seen}) == drops
    assert mec_core.draw_network(replace(scenario, channel=faded), 0).h.shape == (2, 2, 8)


def test_offloading_follows_gains_that_change_between_blocks():
    scenario = Scenario(**SMALL, blocks=2, channel=lambda g: friis(g) / 10**g.block)
    weaker = replace(scenario, channel="free_space", gain_db=-10.0)
    assert_same_results(outcomes(scenario)[1:], outcomes(weaker)[1:])


def test_the_bound_sees_the_gains_of_every_block():
    """Without batteries or queues the blocks are independent, so their bounds add up."""

    def bound(channel, blocks):
        settings = {"L": 1, "K": 2, "N": 8, "u": 1e5, "objective": "throughput"}
        return mec_core.computed_bound(
            Simulation(Scenario(**settings, channel=channel, blocks=blocks))
        )

    def steady(gain):
        return lambda geometry: np.full((1, 1, 2, 8), gain**0.5 + 0j)

    weak, strong = bound(steady(1e-6), 1), bound(steady(1e-4), 1)
    both = bound(lambda geometry: steady(1e-6 * 100**geometry.block)(geometry), 2)
    assert strong > 1.1 * weak
    np.testing.assert_allclose(both, weak + strong, 1e-4)


def test_objects_without_a_hash_are_functions_too():
    @dataclass
    class Scaled:
        factor: float

        def __call__(self, given):
            return self.factor * (friis(given) if isinstance(given, mec_core.Geometry) else given)

    ours = Scenario(**SMALL, channel=Scaled(10.0), harvester=Scaled(0.5))
    assert_same_results(
        outcomes(ours), outcomes(Scenario(**SMALL, channel="free_space", gain_db=10))
    )
    with pytest.raises(ValueError, match="cannot share"):
        Simulation(ours).alongside(replace(ours, channel=Scaled(1.0)))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda g: None, "it returned None"),
        (lambda g: (friis(g), faded(g)), "it returned a tuple"),
        (lambda g: friis(g)[0], r"real numbers of the shape \(2, 2\).*\(2, 2, 2\).*\(2, 2, 2, 8\)"),
        (lambda g: friis(g) + 0j, "complex numbers of the shape"),
        (lambda g: abs(faded(g)), r"real numbers of the shape \(2, 2, 2, 8\)"),
        (lambda g: np.ma.masked_greater(friis(g), 0), "masked entries"),
        (lambda g: faded(g) * np.nan, "from AP 0 to user 0 of cell 0 is nan"),
        (lambda g: 10 * np.log10(friis(g)), "If that is in dB"),
        (lambda g: -10 * np.log10(friis(g)), "path loss in dB"),
        (lambda g: friis(g) * [1, 0], "user 1 of cell 0 is 0, but a user needs a path"),
        (lambda g: friis(g) * (1 - 2 * g.block), "in block 1: the gain"),
        (lambda g: faded(g) if g.rng.random() < 0.5 else friis(g), "the same kind for all"),
    ],
)
def test_unusable_channels_are_refused(function, message):
    with pytest.raises(ValueError, match=f"channel=<lambda>.*{message}"):
        outcomes(Scenario(**SMALL, channel=function, blocks=2), 8)


def test_complex_channels_get_no_more_fading():
    with pytest.raises(ValueError, match=r"already include their fading\. Use rician_factor=none"):
        outcomes(Scenario(**SMALL, channel=faded, rician_factor=3.0))


def logistic(power):
    """The textbook form, which loses digits at small inputs."""
    at_zero = 1 / (1 + np.exp(150 * 0.014))
    return (0.024 / (1 + np.exp(-150 * (power - 0.014))) - 0.024 * at_zero) / (1 - at_zero)


@pytest.mark.parametrize("settings", [{}, {"sensitivity": 1e-4, "request_margin": 0.2}], ids=str)
@pytest.mark.parametrize(
    ("function", "built_in"),
    [
        (logistic, {"harvester": "logistic"}),
        (lambda power: 0.5 * power, {}),
        (
            lambda power: 0.4 * power * (power >= 3e-4),
            {"harvester": "table", "harvester_table": [(3e-4, 0.4), (1e3, 0.4)]},
        ),
    ],
    ids=["logistic", "linear", "table"],
)
def test_a_function_that_restates_a_harvester_gives_its_results(function, built_in, settings):
    common = {**SMALL, **settings, "e": (1e-8, 1e-3), "channel": "free_space", "blocks": 2}
    ours = outcomes(Scenario(**common, harvester=function))
    assert_same_results(ours, outcomes(Scenario(**common, **built_in)), 1e-4)


def test_the_cap_is_the_least_input_that_meets_a_request():
    smooth = Scenario(harvester=lambda power: 0.01 * power / (power + 0.02))
    wanted = np.geomspace(1e-12, 0.0099, 50)
    np.testing.assert_allclose(harvester.custom_cap(smooth, wanted), wanted / (0.5 - 50 * wanted))
    steps = Scenario(harvester=lambda power: 1e-4 * (power >= 1e-3) + 1e-3 * (power >= 1e-2))
    caps = harvester.custom_cap(steps, np.array([0, 1e-5, 2e-4, 1.0]))
    np.testing.assert_allclose(caps, [0, 1.001e-3, 1.001e-2, 1.001e-2])


def test_a_harvester_function_sees_only_positive_inputs():
    scenario = Scenario(harvester=lambda power: power * power / (2 * power))
    output = harvester.harvest(scenario, np.array([[0.0, np.nan, 4.0]]))
    np.testing.assert_array_equal(output, [[0, np.nan, 2]])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p: None, "it returned None"),
        (lambda p: 1e-3, r"the shape \(\)"),
        (lambda p: [p, 0.5], "Return one real output power"),
        (lambda p: np.full_like(p, 0.5), "more than it receives.*not an efficiency"),
        (lambda p: 1.01 * p, "more than it receives"),
        (lambda p: 10 * np.log10(p) + 27, "not dBm"),
        (lambda p: p * np.sqrt(p - 1e-3), "gives nan W"),
        (lambda p: np.maximum(p / 2 - 25 * p**2, 0), "falls after 0.0025 W at an input of 0.01 W"),
        (lambda p: 0 * p, "0 W for every input"),
    ],
)
def test_impossible_harvesters_are_refused(function, message):
    with pytest.raises(ValueError, match=f"harvester=<lambda>: .*{message}"):
        outcomes(Scenario(**SMALL, harvester=function))


def test_a_joint_objective_refuses_a_harvester_function():
    with pytest.raises(ValueError, match=r"harvester=logistic: .* Use harvester=linear"):
        Scenario(harvester=logistic, objective="net_energy")
