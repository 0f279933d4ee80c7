"""How intervals are drawn, and how their style shows which values to distrust."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mec_core.arrays import Array
from pipeline.report.intervals import Estimate

DOUBTFUL, TROUBLED = "?", "!"  # the signs of the printed table, and the gids of what is drawn
REASONS = {
    DOUBTFUL: "the sample is too skewed for its size, or all zero",
    TROUBLED: "over 1% of cells are late, failed or left out",
}
MARKS = {
    DOUBTFUL: f"A dotted or hatched interval is doubtful: {REASONS[DOUBTFUL]}",
    TROUBLED: f"Yellow shows where {REASONS[TROUBLED]}",
}
DOTTED = (0, (1, 1.2))
YELLOW = "#FAF0A0"  # No curve has this colour.


def shade_troubled(panel: Axes, x: Array, found: Estimate) -> None:
    """Put a yellow disc behind each troubled point, or on the x axis if it has no value."""
    has_value = np.isfinite(found.mean)
    for points, y, frame in (
        (found.troubled & has_value, found.mean, panel.transData),
        (found.troubled & ~has_value, np.zeros(len(x)), panel.get_xaxis_transform()),
    ):
        if points.any():
            discs = panel.scatter(x[points], y[points], 90, YELLOW, linewidths=0, transform=frame)
            discs.set(gid=TROUBLED, zorder=1.7, in_layout=False)


def bars(panel: Axes, places: Array, found: Estimate, colour: str, upright: bool = True) -> None:
    """Draw the intervals as bars. A doubtful one is dotted, with caps that show even if it is tiny.

    `places` are along x if the bars are `upright`, and otherwise along y.
    """
    draw: Any = panel.vlines if upright else panel.hlines
    doubtful = found.doubtful & np.isfinite(found.mean)
    for which, dashes in (~doubtful, "solid"), (doubtful, DOTTED):
        if which.any():
            ends = found.low[which], found.high[which]
            draw(places[which], *ends, color=colour, linewidth=0.8, linestyles=[dashes])
    for end in (found.low, found.high) if doubtful.any() else ():
        x, y = (places[doubtful], end[doubtful])[:: 1 if upright else -1]
        caps = panel.scatter(x, y, 45, colour, marker="_" if upright else "|", linewidths=0.6)
        caps.set(gid=DOUBTFUL if end is found.high else None, in_layout=False)


def band(panel: Axes, x: Array, found: Estimate, colour: str, where: Array) -> None:
    """Draw the intervals at the rising `x` as a band, which is hatched where it is doubtful."""

    def with_midpoints(values: Array) -> Array:
        """Each point owns the band up to halfway to its neighbours, so a single one shows too."""
        middles = (values[1:] + values[:-1]) / 2
        return np.c_[np.r_[values[0], middles], values, np.r_[middles, values[-1]]].ravel()

    along, low, high = map(with_midpoints, (x, found.low, found.high))
    for doubtful in False, True:
        if (which := where & (found.doubtful == doubtful)).any():
            panel.fill_between(along, low, high, np.repeat(which, 3), **area_look(colour, doubtful))


def area_look(colour: str, doubtful: bool) -> dict[str, Any]:
    """The look of an interval that is drawn as an area."""
    if doubtful:
        hatched = {"facecolor": "none", "edgecolor": (colour, 0.45), "hatch": "//////"}
        return hatched | {"linewidth": 0, "gid": DOUBTFUL, "zorder": 1.8}
    return {"facecolor": (colour, 0.2), "linewidth": 0, "zorder": 1.8}
