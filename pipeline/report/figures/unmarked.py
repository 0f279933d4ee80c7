"""What the marks of a figure would have said, in words, for a figure that is drawn without them."""

from collections.abc import Sequence

import numpy as np

from mec_core.arrays import Array
from pipeline.report.display import Quantity
from pipeline.report.figures import doubt
from pipeline.report.figures.drawing import Drawing
from pipeline.report.figures.left_out_labels import LEFT_OUT, LEFT_OUT_NOTE
from pipeline.report.figures.points import Points
from pipeline.report.left_out import is_large, percent

_MOST_NAMED = 4


def _where(points: Points, which: Array) -> str:
    """Such as `at 2 of 8 points (K = 4; K = 6)`."""
    if which.all():
        return "at every point"
    keys, rows = points.unused([]), np.flatnonzero(which)
    named = [points.take(np.array([row])).label(keys) for row in rows[:_MOST_NAMED]]
    more = ["and others"] * (len(rows) > _MOST_NAMED)
    return f"at {len(rows)} of {len(which)} points ({'; '.join(named + more)})"


def tell_in_words(drawing: Drawing, quantities: Sequence[Quantity]) -> None:
    """Remove the labels of shares left out, and add what all marks mean to `drawing.unmarked`."""
    for text in [t for panel in drawing.panels for t in panel.texts if t.get_gid() == LEFT_OUT]:
        text.remove()
    points, said = drawing.points, drawing.unmarked
    for quantity in quantities:
        found, left_out = points.pick(quantity.estimate), points.left_out(quantity)
        name = quantity.name if quantity.name != "value" else ",".join(drawing.plot.quantities)
        if found.doubtful.any() and drawing.plot.kind != "cdf":
            where, why = _where(points, found.doubtful), doubt.REASONS[doubt.DOUBTFUL]
            said.append(f"The interval of {name} is doubtful {where}: {why}.")
        if found.troubled.any():
            where, why = _where(points, found.troubled), doubt.REASONS[doubt.TROUBLED]
            said.append(f"{why.capitalize()} {where}.")
        if is_large(left_out).any():
            most, where = percent(left_out.max()), _where(points, is_large(left_out))
            said.append(f"{name} leaves out up to {most} of cells, {where}. {LEFT_OUT_NOTE}")
