"""How far the requests scale down the beams of a custom charging scheme."""

import numpy as np

from mec_core import charging
from mec_core.arrays import Array
from pipeline.archive.reader import Results
from pipeline.archive.variables.declaration import SEQUENTIAL
from pipeline.report.objectives import has_objective
from pipeline.report.statistics import estimate

NOTABLE_SHARE = 0.05  # of the energy that the AP could send


def unsent_share(results: Results) -> Array:
    """At each point of `results.axes`, the share of P * T_c that custom beams do not send.

    It is 0 where it is not notable or not known. It comes from means, which a summary has too.
    """
    applies = has_objective(results, (SEQUENTIAL,))  # A joint objective chooses the power itself.
    is_known = "charging" in results and results.has("transmitted") and results.has("T_c")
    if not is_known or results.is_summary_of_run:  # A run's means include blocks without charging.
        return np.zeros(applies.shape)
    applies = applies & ~np.isin(results.at_points("charging"), list(charging.SCHEMES))
    if not applies.any():
        return np.zeros(applies.shape)
    watts = results.from_keys(lambda dBm: 10 ** (dBm / 10 - 3), "P")
    sent, T_c = (estimate(results.samples(name)).mean for name in ("transmitted", "T_c"))
    with np.errstate(invalid="ignore", divide="ignore"):
        unsent = 1 - sent / (watts * T_c)  # mJ over W * ms
    return np.where(applies & (sent > 0) & (unsent > NOTABLE_SHARE), unsent, 0.0)
