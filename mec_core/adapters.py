"""Functions and classes of earlier releases, as thin wrappers of what replaced them.

moved.py leads their old paths here. The project itself does not use them.
"""

from typing import Any

import numpy as np

from mec_core.arrays import Array
from mec_core.links import rayleigh
from mec_core.offloading.kernels.state import CELL, CONSTRAINT, USER
from mec_core.scenario import Scenario


def rayleigh_sums(scenario: Scenario, gain: Array) -> tuple[Array, Array, Array, Array]:
    """Return g, C's row sums, its column sums divided by K, and its diagonal, each (..., L, K)."""
    array_gain, matrix = rayleigh.coupling(scenario, gain)
    within_cell = np.einsum("...lklk->...lk", matrix)
    if scenario.interference == "own_cell":
        matrix = matrix * (1 - np.eye(scenario.L)[:, None, :, None])
    return array_gain, matrix.sum((-2, -1)), matrix.sum((-4, -3)) / scenario.K, within_cell


# The offloading kernels' record types, with the field names of earlier releases.

OffloadingRecord = Any


def offloading_record(names: str) -> np.dtype:
    """A record type with a float for each of these names."""
    return np.dtype([(name, float) for name in names.split()])


def _with_old_fields(today: np.dtype, renames: str) -> np.dtype:
    """A record type in which each field answers to both names of its `old=new` pair."""
    old = {new: old for old, new in (pair.split("=") for pair in renames.split())}
    fields = [((n, old[n]) if n in old else n, today[n]) for n in today.names or ()]
    return np.dtype(fields, align=True)


OFFLOADING_USER = _with_old_fields(
    USER,
    "load=b_over_P up=exponent_up down=exponent_down power_x=power_slack_x "
    "curve_up=curvature_up curve_down=curvature_down inv_xx=inverse_xx inv_xt=inverse_xt "
    "inv_tt=inverse_tt x_T1=coupling_x_T_1 x_T2=coupling_x_T_2 t_T1=coupling_t_T_1 fewest=x_min "
    "most=x_max per_delta=inverse_delta curve_x=downlink_xx cross=downlink_xT "
    "curve_below=curvature_below curve_above=curvature_above aim=target_x wish=next_regime "
    "bound=regime above=above_corner rate=dx_dT_1 room=price_range tilt=price_ratio ",
)
OFFLOADING_CELL = _with_old_fields(
    CELL,
    "constant=local_energy power=power_slack power_T=power_slack_T curve_T=curvature_T "
    "least_1=T_1_min least_2=T_2_min aim_1=target_T_1 aim_2=target_T_2 free=T_2_is_free "
    "rate=dT_2_dT_1 kink=kink_step price=power_price d_price=d_power_price ",
)
OFFLOADING_CONSTRAINT = _with_old_fields(CONSTRAINT, "inverse=inverse_slack")
