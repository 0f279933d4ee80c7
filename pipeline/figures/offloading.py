"""Figures that compare ways of offloading, and the charging that each leaves room for."""

import numpy as np
from matplotlib.figure import Figure

from pipeline.display import readable_unit, with_units
from pipeline.figures import curves, style
from pipeline.reader import Results
from pipeline.statistics import estimate


def partial_vs_binary(results: Results) -> Figure:
    results.sweep("u")
    figure, panels = style.panels(1, 3, height=2.3)
    shown = {
        "offloading_energy": "Offloading energy of a cell",
        "T_c": "Charging time, $T_c$",
        "received_total": "Received by a cell's users",
    }
    for panel, (variable, label) in zip(panels, shown.items(), strict=True):
        curves.plot(panel, estimate(results.samples(variable)), label, results.units(variable))
        panel.set_xlabel("Task size, $u$ (kbit)")
    style.letter(panels)
    style.legend(figure, 2)
    return figure


def power_control(results: Results) -> Figure:
    L, T_d = results.number("L"), results.number("T_d")
    figure, panels = style.panels(2, 2)
    curves.users_axis(panels, results)
    for panel, (variable, factor, label, units) in zip(
        panels,
        [
            ("offloading_energy", L, "Offloading energy of all cells", "mJ"),
            ("latency", 100 / T_d, "Latency over the deadline", "%"),
            ("offloaded_share", 100, "Bits offloaded", "%"),
            ("received_total", L, "Energy received by all users", "mJ"),
        ],
        strict=True,
    ):
        curves.plot(panel, estimate(results.samples(variable)) * factor, label, units, L)
    style.letter(panels)
    style.legend(figure, 2)
    figure.align_ylabels()
    return figure


def tradeoff(results: Results) -> Figure:
    reserves = results.sweep("T_c_min")
    spent = estimate(results.samples("offloading_energy"))
    received = estimate(results.samples("received_total"))
    x_factor, x_units = readable_unit(spent.mean, "mJ")
    y_factor, y_units = readable_unit(received.mean, "mJ")
    figure, (panel,) = style.panels(1, 1, style.COLUMN, 2.8)
    for point, label, look in curves.family(results.axes[:1]):
        x, y = spent.at(**point) * x_factor, received.at(**point) * y_factor
        panel.plot(x.mean, y.mean, label=label, **look)
        bars = {"color": look["color"], "linewidth": 0.6}
        panel.vlines(x.mean, y.mean - y.half_width, y.mean + y.half_width, **bars)
        panel.hlines(y.mean, x.mean - x.half_width, x.mean + x.half_width, **bars)
    style.scale_y(panel, received.mean * y_factor)
    if np.nanmin(spent.mean) > 0:
        panel.set_xscale("log")
    panel.set_xlabel(with_units("Offloading energy of a cell", x_units))
    panel.set_ylabel(with_units("Received by a cell's users", y_units))
    panel.set_title(f"Reserved charging time from {reserves[0]:g} to {reserves[-1]:g} ms")
    style.legend(figure, 3, handlelength=2.2, columnspacing=0.8)
    return figure
