"""Check that a study suits its file of channels, and take N and L from the file."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mec_core.parameters import spell
from pipeline.errors import UserError
from pipeline.inputs.channel_file import ChannelFile, Source, read_channels
from pipeline.settings.grid import Grid
from pipeline.settings.keys import KEYS, Run
from pipeline.terminal import counted

NORMALISED_DB = -10.0  # A median gain above this has probably lost its path loss.


def load_channels(run: Run) -> ChannelFile:
    """Read the file that `channel.path` names."""
    if run.path is None:
        raise UserError("channel=file: name the file too, with channel.path=FILE.")
    return read_channels(Source(run.path, run.variable, run.axes, run.holds))


def _too_few_users(channels: ChannelFile, K: int) -> UserError:
    sizes = channels.cell_sizes[channels.cell_sizes.min(axis=1).argmax()]
    most = int(sizes.min())
    if channels.aps == 1 or not channels.usable.any():
        remedy = f"Use K={most} or less" if most else "Check channel.variable"
        return UserError(f"K={K}: the file holds {most} usable users. {remedy}.")
    remedy = f"Use K={most} or less" if most else "Save the file without that AP"
    return UserError(
        f"K={K}: each user belongs to its strongest AP, which at best leaves AP {sizes.argmin()} "
        f"(counting from 0) with {counted(most, 'user')}. The cells then have "
        f"{', '.join(map(str, sizes))}. {remedy}, or check channel.axes."
    )


def _check_file_size(channels: ChannelFile, K: int, run: Run) -> list[str]:
    """Refuse a file with too few users or realizations. Return notes on how it will be used."""
    total, most = len(channels.h), int(channels.usable.sum(axis=1).max())
    count = len(channels.snapshots(K))
    if not count:
        raise _too_few_users(channels, K)
    notes = []
    if count < total:
        where = " in some cell" * (channels.aps > 1)
        notes.append(
            f"{total - count:,} realizations of the file lack {K} users{where} and are left out."
        )
    if run.first_realization + run.realizations <= count or (total == 1 and not channels.antennas):
        return notes
    if total == 1 and most > K * channels.aps:
        return [
            f"the file is one snapshot of {most} users, and every realization draws its users from "
            "it: intervals cover that choice, not fading."
        ]
    if run.first_realization and not run.reuse:
        raise UserError(
            f"first_realization={run.first_realization}: with realizations={run.realizations}, "
            f"that passes the file's {count:,}. Lower either, or add channel.reuse=true."
        )
    if not run.reuse:
        raise UserError(
            f"realizations={run.realizations}: the file holds {count:,} with K={K} users. Use "
            f"realizations={count}, or channel.reuse=true to go through them again."
        )
    return [*notes, f"the file's {count:,} realizations are reused, which narrows no interval."]


def _most_blocks_with_file(grid: Grid) -> int:
    """Return the largest `blocks` among the grid points with channel=file."""
    keys = "channel", "blocks"
    leaders = sorted({leader for key in keys for leader in grid.dimensions(key)})
    most = 1
    for values in product(*(grid.swept[leader] for leader in leaders)):
        point = dict(zip(leaders, values, strict=True))
        channel, blocks = (
            grid.tied[key].at(point) if key in grid.tied else point.get(key, grid.values(key)[0])
            for key in keys
        )
        most = max(most, blocks if channel == "file" else 1)
    return most


def _notes_on_repeats(channels: ChannelFile) -> list[str]:
    """Write a note if some snapshots are copies, which intervals would count as independent."""
    pairs = zip(channels.h, channels.gain, strict=True)
    with_data = [pair for pair, usable in zip(pairs, channels.usable, strict=True) if usable.any()]
    distinct = len({hash((h.tobytes(), gain.tobytes())) for h, gain in with_data})
    if distinct == len(with_data):
        return []
    how_many = "all are the same" if distinct == 1 else f"only {distinct:,} differ"
    effect = "are too narrow" if channels.antennas else "cover fewer sets of gains than it seems"
    return [
        f"the file's snapshots repeat: of its {len(with_data):,} realizations, {how_many}. "
        f"Intervals {effect}. Check channel.axes, or save each snapshot once."
    ]


def _notes_on_content(channels: ChannelFile, grid: Grid, run: Run) -> list[str]:
    realizations, aps, users = channels.gain.shape
    typical = 10 * np.log10(np.median(channels.gain.max(axis=1)[channels.usable]))
    antennas = counted(channels.antennas, "antenna") if channels.antennas else "mean gains"
    names = " and ".join(channels.variable)
    notes = [
        f"read {names}: "
        f"{counted(aps, 'AP')}, {antennas}, {counted(users, 'user')}, "
        f"{counted(realizations, 'realization')}, median gain {typical:.1f} dB"
        + (" from a user's own AP." if aps > 1 else ".")
    ]
    if typical + max(grid.values("channel.gain_db")) > NORMALISED_DB:
        notes.append(
            f"the file's median gain is {typical:.0f} dB, which looks normalised. "
            "channel.gain_db=-60, say, turns it into a path gain."
            + " If it holds path losses, save their negatives."
            * (run.holds == "gains_db")
        )
    if set(grid.values("pilot_reuse")) - {1, aps}:
        notes.append("pilot_reuse takes the file's APs to be numbered row by row on a grid.")
    return notes + _notes_on_repeats(channels)


def fit_grid(channels: ChannelFile, grid: Grid, run: Run) -> tuple[Grid, list[str]]:
    """Return the grid with the file's L, and its N if it has antennas, and notes for the user."""
    shape = ({"N": channels.antennas} if channels.antennas else {}) | {"L": channels.aps}
    if channels.antennas and (blocks := _most_blocks_with_file(grid)) > 1:
        raise UserError(
            f"blocks={blocks}: a file of channels has no fading to redraw. Use blocks=1, or a file "
            "of mean gains with channel.holds=gains."
        )
    for key, value in shape.items():
        if not KEYS[key].accepts(value):
            raise UserError(
                f"The file has {value:,} {'antennas' if key == 'N' else 'APs'}, but {key} must be "
                f"{KEYS[key].allowed}. Check channel.axes."
            )
        if key in grid.given and set(grid.values(key)) != {value}:
            raise UserError(
                f"{key}={','.join(map(spell, grid.values(key)))}: the file fixes {key}={value}. "
                f"Give {key}={value}, or check channel.axes."
            )
    notes = [note for K in grid.values("K") for note in _check_file_size(channels, K, run)]
    fixed = {**grid.fixed, **{key: value for key, value in shape.items() if key not in grid.given}}
    notes = [*channels.notes, *_notes_on_content(channels, grid, run), *dict.fromkeys(notes)]
    return replace(grid, fixed=fixed), notes


def describe_channels(file: ChannelFile, grid: Grid) -> dict[str, Any]:
    """Return what an archive's configuration records about the file."""
    return {
        "channel.sha256": file.sha256,
        "channel.variable": file.variable,
        "channel.axes": file.axes,
        "channel.realizations": min(len(file.snapshots(K)) for K in grid.values("K")),
        "channel.users": int(file.usable.sum(axis=1).max()),
    }
