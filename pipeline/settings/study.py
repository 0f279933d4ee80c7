"""Make a checked study from a request. Whatever can be refused before solving is refused here."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mec_core.parameters import spell
from pipeline.errors import UserError
from pipeline.inputs.channel_file import ChannelFile
from pipeline.settings.arguments import key_in as key_in
from pipeline.settings.arguments import read_arguments
from pipeline.settings.arguments import with_out as with_out
from pipeline.settings.channels import fit_grid, load_channels
from pipeline.settings.custom_models import notes_on_custom_models
from pipeline.settings.files import presets
from pipeline.settings.function_arguments import check_arguments
from pipeline.settings.grid import Grid
from pipeline.settings.keys import CHANNEL_FILE_FIELDS, KEYS, NEWEST_FORMAT, SCENARIO, Run, key_of
from pipeline.settings.merging import merge, override, read_settings
from pipeline.settings.metrics import Metric, metrics_of
from pipeline.settings.recipes import RECIPES
from pipeline.settings.request import Request
from pipeline.settings.schemes import custom_functions, load_schemes
from pipeline.settings.tables import fit_tables
from pipeline.settings.unused_keys import notes_on_unused_keys


@dataclass(frozen=True)
class Study:
    """Everything that one command, or one call of `pipeline.sweep`, asks for."""

    grid: Grid  # the model's keys
    run: Run  # the other keys
    arguments: tuple[str, ...]  # the command line that gives this study
    notes: tuple[str, ...] = ()  # what the user should know before it is solved
    channels: ChannelFile | None = None
    show_only: bool = False  # whether to print the settings instead of solving
    format_version: int = NEWEST_FORMAT  # older if the study continues an older archive
    presets: Mapping[str, list[str]] = field(default_factory=dict)  # the names chosen, by group
    given: tuple[str, ...] = ()  # the model keys that are set beyond the presets
    hashes: Mapping[str, str] = field(default_factory=dict)  # of the tables, under KEY.sha256
    metrics: tuple[Metric, ...] = ()  # those that `run.metrics` names


def labelled(note: str) -> str:
    """Put "note: " before one of a study's notes, unless it is a warning."""
    return note if note.startswith("warning: ") else f"note: {note}"


def _check_run(run: Run, grid: Grid) -> None:
    if run.figure is not None and run.figure not in RECIPES:
        raise UserError(f"figure={run.figure}: must be one of {', '.join(RECIPES)}, or left out.")
    if run.store == "summary" and run.trace:
        raise UserError(f"trace={run.trace}: store=summary keeps no traces. Use store=cells.")
    if run.warm_up is not None and run.warm_up >= (blocks := min(grid.values("blocks"))):
        raise UserError(
            f"warm_up={run.warm_up}: it leaves out every block of blocks={blocks}. "
            f"Give at most warm_up={blocks - 1}, or raise blocks."
        )
    if run.address is not None and run.executor != "ray":
        raise UserError(f"address={run.address}: executor=serial joins no cluster. Drop one.")
    if "file" not in grid.values("channel"):
        for name in CHANNEL_FILE_FIELDS:
            if getattr(run, name) != KEYS[key_of(name)].default:
                raise UserError(f"{key_of(name)}={spell(getattr(run, name))}: add channel=file.")


def make_study(request: Request) -> Study:
    """Check a request, read the files and load the functions that it names."""
    grid, run, notes, preset_names, given = merge(request)
    load_schemes(grid, run)
    notes += check_arguments(grid, run)
    _check_run(run, grid)
    channels = load_channels(run) if "file" in grid.values("channel") else None
    if channels:
        grid, channel_notes = fit_grid(channels, grid, run)
        notes += channel_notes
    grid, hashes, table_notes = fit_tables(grid, run)
    _ = grid.points  # making the points checks every combination of values
    typed = set(given) - set(request.from_scenario)  # A Scenario object is like a preset.
    notes += [*table_notes, *notes_on_unused_keys(grid, run, typed)]
    notes += notes_on_custom_models(grid, run)
    return Study(
        grid,
        run,
        request.arguments,
        tuple(dict.fromkeys(notes)),
        channels,
        request.show_only,
        presets=preset_names,
        given=given,
        hashes=hashes,
        metrics=metrics_of(run.metrics),
    )


def read_study(arguments: list[str]) -> Study:
    """Return the study of a command line.

    >>> read_study(["-m", "T_d=20,0.04s"]).grid.swept
    {'T_d': (20.0, 40.0)}
    """
    return make_study(read_arguments(arguments))


def former_grid(study: Study) -> Grid | None:
    """Return the grid that the release with archive format 1 made of the same command, if any.

    That release used Hydra's built-in ranges, resolved references from the files' values alone, and
    took only the last of several presets of a group. It had no custom functions.
    """
    if any(custom_functions(study.grid, study.run)):
        return None
    try:
        request = read_arguments(list(study.arguments), exact=False)
        chosen = {group: name for group, name in request.chosen if isinstance(name, str)}
        values, sweeps = presets.compose(request.files, chosen)
        if SCENARIO in sweeps or SCENARIO in study.grid.swept:
            return None
        grid = read_settings(override(values, sweeps, request.settings, exact=False))[0]
        return fit_grid(study.channels, grid, study.run)[0] if study.channels else grid
    except UserError:
        return None
