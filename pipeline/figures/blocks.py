"""Charging over consecutive blocks."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from pipeline.figures import curves, style
from pipeline.reader import Results
from pipeline.statistics import estimate

_MODES = {"both": "data and charging", "data": "data only", "charging": "charging only"}
_SHADES = {"both": "white", "data": "0.88", "charging": "0.95"}


def profile(results: Results) -> Figure:
    received = results.samples("received_total")
    so_far = received.map(lambda x: np.cumsum(x, received.position("block")))
    figure, panels = style.panels(2, 1, style.COLUMN, 1.9, sharex=True)
    curves.plot(panels[0], estimate(so_far), "Received in a cell so far", "mJ", linear=True)
    curves.plot(panels[1], estimate(received), "Received in the block", "mJ", linear=True)
    blocks = np.array(results.axis("block").values)
    start, centres, names = blocks[0] - 0.5, [], []
    for mode, run in itertools.groupby(map(str, results.axis("mode").values)):
        length = len(list(run))
        for panel in panels:
            panel.axvspan(start, start + length, color=_SHADES[mode], linewidth=0, zorder=0)
        if length >= len(blocks) / 4:
            centres.append(start + length / 2)
            names.append(_MODES[mode])
        start += length
    top = panels[0].secondary_xaxis("top")
    top.set_xticks(centres, names, fontsize=8)
    top.tick_params(length=0)
    panels[1].set(xlabel=f"Block of {results.number('T_d'):g} ms", xlim=(blocks[0] - 0.5, start))
    style.whole_ticks(panels[1])
    for panel in panels:
        panel.grid(False)
    if len(curves.slacks(results)) > 1:
        panels[0].legend(
            loc="upper left", fontsize=7, handlelength=2, handletextpad=0.4, borderaxespad=0.2
        )
    figure.align_ylabels()
    return figure
