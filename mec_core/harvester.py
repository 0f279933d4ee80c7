"""The logistic harvester of Boshkovska et al. (2015). Powers are in W."""

import numpy as np

from mec_core.arrays import Array
from mec_core.scenario import Scenario

SATURATION = 0.999
"""The share of its largest output past which a harvester is sent no more."""


def output_power(scenario: Scenario, incident: Array) -> Array:
    """M (S(in) - S(0)) / (1 - S(0)) for the sigmoid S, in a form that is exact near zero."""
    a, b = scenario.harvester_a, scenario.harvester_b
    sigmoid = np.exp(-np.logaddexp(0, a * (b - incident)))
    return scenario.harvester_M * -np.expm1(-a * incident) * sigmoid


def incident_cap(scenario: Scenario, output: Array) -> Array:
    """The incident power that yields `output`, or that saturates the harvester."""
    a, b = scenario.harvester_a, scenario.harvester_b
    share = np.minimum(output / scenario.harvester_M, SATURATION)
    with np.errstate(divide="ignore"):
        return (np.logaddexp(0, np.log(share) + a * b) - np.log1p(-share)) / a
