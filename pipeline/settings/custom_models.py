"""Try a study's channel and harvester functions before solving, and say what they give.

A fault then shows before any worker starts, and a wrong unit shows in a note.
"""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mec_core import Network, harvester
from mec_core.parameters import spell
from mec_core.simulation.realizations import Realizations
from mec_core.simulation.streams import Draws
from pipeline.errors import UserError, describe_error
from pipeline.settings.channels import NORMALISED_DB
from pipeline.settings.grid import Grid, Point
from pipeline.settings.keys import KEYS, Run

_SHOWN_INPUTS = (-30.0, -10.0, 10.0)  # dBm


def _first_blocks(point: Point, realizations: int) -> list[Network]:
    drawn = Realizations(Draws(point.scenario, point.seed), range(realizations))
    return [drawn.block(number).network for number in range(min(2, point.scenario.blocks))]


def _notes_on_channel(point: Point, setting: str) -> Iterator[str]:
    alone, beside_another = _first_blocks(point, 1), _first_blocks(point, 2)
    network = beside_another[0]
    kind = "mean gains" if network.antennas else "complex channels"
    typical = 10 * np.log10(np.median(network.own_gain))
    yield (
        f"{setting} gives {kind}. In a trial, the median gain from a user's own AP was "
        f"{typical:.1f} dB."
    )
    if typical > NORMALISED_DB:
        yield (
            f"{setting} gives gains that look normalised. Include the path loss, or add it with "
            "channel.gain_db=-60, say."
        )
    pairs = zip(alone, beside_another, strict=True)
    if not all(np.allclose(one.h[0], two.h[0], rtol=1e-6, atol=0) for one, two in pairs):
        yield (
            f"warning: {setting} gave two answers for the same realization and block, so this run "
            "cannot be repeated, and what it remembers may come from another realization. Draw "
            "only from its argument's rng and static_rng, and remember nothing between calls."
        )


def _notes_on_harvester(point: Point, setting: str) -> Iterator[str]:
    harvester.custom_curve(point.scenario)
    inputs = np.array(KEYS["sensitivity"].to_si(_SHOWN_INPUTS))
    efficiencies = harvester.custom_output(point.scenario, inputs) / inputs
    each = zip(efficiencies, _SHOWN_INPUTS, strict=True)
    shown = ", ".join(f"{100 * efficiency:.3g}% at {dbm:g} dBm" for efficiency, dbm in each)
    yield f"{setting} has an efficiency of {shown}."


def _to_try(point: Point, key: str, run: Run) -> Point:
    """Use a copy of a function that goes to workers, since a call may open files that cannot."""
    if run.executor == "ray":
        with suppress(UserError):  # The run reports this, if it comes to sending the function.
            twin = pickle.loads(pickle.dumps(getattr(point.scenario, key)))
            return replace(point, scenario=replace(point.scenario, **{key: twin}))
    return point


def notes_on_custom_models(grid: Grid, run: Run) -> list[str]:
    """Try each function at its first grid point. Return notes, or raise a UserError."""
    notes: list[str] = []
    for key, notes_on in ("channel", _notes_on_channel), ("harvester", _notes_on_harvester):
        for name in dict.fromkeys(str(value) for value in grid.values(key) if callable(value)):
            point = next(p for p in grid.points if str(getattr(p.scenario, key)) == name)
            given = getattr(point.scenario, key).arguments
            arguments = (f"{key}.{argument}={spell(value)}" for argument, value in given.items())
            try:
                notes += notes_on(_to_try(point, key, run), " ".join([f"{key}={name}", *arguments]))
            except Exception as error:
                raise UserError(describe_error(error)) from None
    return notes
