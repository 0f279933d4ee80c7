"""The path-loss models. To add one, write its function and give it an entry in MODELS."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mec_core.arrays import Array

SPEED_OF_LIGHT = 299_792_458.0  # m/s
# Shorter distances (m) count as this one. The models' gains would grow without limit towards zero.
LEAST_DISTANCE = 1.0


class Site(Protocol):
    """The fields of a `Scenario` that path loss depends on."""

    @property
    def channel(self) -> str | Callable[..., Any]: ...
    @property
    def line_of_sight(self) -> bool: ...
    @property
    def path_loss_exponent(self) -> float: ...
    @property
    def f_c(self) -> float: ...
    @property
    def ap_height(self) -> float: ...
    @property
    def user_height(self) -> float: ...


@dataclass(frozen=True)
class PathLoss:
    """One model of the large-scale loss between an AP and a user."""

    loss: Callable[[Array, Site], Array]  # the loss in dB, from log10 of the distance in m
    shadowing: float  # the standard deviation of log-normal shadowing, in dB
    planar: bool = False  # whether the distance ignores ap_height and user_height


def _paper(log_d: Array, scenario: Site) -> Array:
    """Malik and Vu's model: a power law with no loss at 1 m."""
    return 10 * scenario.path_loss_exponent * log_d


def _office(log_d: Array, scenario: Site) -> Array:
    """3GPP's indoor office (InH-Office) with a line of sight."""
    return 32.4 + 20 * np.log10(scenario.f_c / 1e9) + 17.3 * log_d


def _office_without_line_of_sight(log_d: Array, scenario: Site) -> Array:
    """3GPP's indoor office without a line of sight, which never loses less than with one."""
    obstructed = 17.3 + 24.9 * np.log10(scenario.f_c / 1e9) + 38.3 * log_d
    return np.maximum(_office(log_d, scenario), obstructed)


def _factory(log_d: Array, scenario: Site) -> Array:
    """3GPP's indoor factory (InF) with a line of sight."""
    return 31.84 + 19 * np.log10(scenario.f_c / 1e9) + 21.5 * log_d


def _free_space(log_d: Array, scenario: Site) -> Array:
    """The Friis formula for isotropic antennas."""
    return 20 * np.log10(4 * np.pi * scenario.f_c / SPEED_OF_LIGHT) + 20 * log_d


# MODELS[channel][line_of_sight] is a model. The indoor models come from 3GPP TR 38.901.
MODELS = {
    "paper": {True: PathLoss(_paper, 2.7, planar=True)},
    "indoor_office": {
        True: PathLoss(_office, 3.0),
        False: PathLoss(_office_without_line_of_sight, 8.03),
    },
    "indoor_factory": {True: PathLoss(_factory, 4.0)},
    "free_space": {True: PathLoss(_free_space, 0.0)},
}


def built_in_model(scenario: Site) -> PathLoss | None:
    """Return the scenario's entry of MODELS, or None if a file or a function gives its channels."""
    if callable(scenario.channel):
        return None
    return MODELS.get(scenario.channel, {}).get(scenario.line_of_sight)


def squared_distance(
    scenario: Site, squared_ground_distance: Array, rise: Array | float | None = None
) -> Array:
    """Return the squared distance (m^2) that the scenario's model uses.

    `rise` (m) is the difference in height between AP and user. By default it comes from the
    scenario.
    """
    if rise is None:
        model = built_in_model(scenario)
        rise = 0.0 if model and model.planar else scenario.ap_height - scenario.user_height
    return np.maximum(squared_ground_distance + rise**2, LEAST_DISTANCE**2)


def path_loss(scenario: Site, squared_ground_distance: Array, rise: Array | None = None) -> Array:
    """Return the loss in dB, without shadowing. The arguments are those of `squared_distance`."""
    log_d = 0.5 * np.log10(squared_distance(scenario, squared_ground_distance, rise))
    return MODELS[str(scenario.channel)][scenario.line_of_sight].loss(log_d, scenario)
