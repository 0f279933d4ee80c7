"""Merge a request with the files that it names, and check each value.

A later source overrides an earlier one: the base file, scenarios, experiments, the request's keys.
"""

import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from mec_core.parameters import Rows, spell
from mec_core.scenario import TABLES
from pipeline.errors import UserError
from pipeline.inputs.custom_functions import CustomFunction, noun_for
from pipeline.settings.dependent.references import is_reference, resolve_references
from pipeline.settings.dependent.scenarios import join_scenarios
from pipeline.settings.dependent.zipped import zip_keys
from pipeline.settings.files import presets
from pipeline.settings.grid import Grid, axis
from pipeline.settings.hydra_keys import resolved
from pipeline.settings.keys import SCENARIO, ZIP, Run, field_of, is_model_key, parameter_of
from pipeline.settings.request import Request, Setting, parse_setting
from pipeline.settings.tables import read_rows
from pipeline.settings.values import Typed, as_text, mixed_units_note, read_value, unit_note


class Merged(NamedTuple):
    """The checked values of a request. The fields mean what those of `study.Study` do."""

    grid: Grid
    run: Run
    notes: list[str]
    presets: dict[str, list[str]]
    given: tuple[str, ...]


def override(
    values: Mapping[str, Typed],
    sweeps: Mapping[str, str],
    overrides: Mapping[str, Setting | None],
    exact: bool = True,
) -> dict[str, Setting]:
    """Override the files' values with their sweeps, and both with the request's settings."""
    later = {key: parse_setting(key, text, exact) for key, text in sweeps.items()} | dict(overrides)
    earlier = {key: Setting([value]) for key, value in values.items() if key not in later}
    return earlier | {key: setting for key, setting in later.items() if setting is not None}


def _check_function_names(values: Iterable[Any]) -> None:
    """Refuse two functions of one name, since an archive knows a function by its name alone."""
    targets: dict[str, str] = {}
    for function in (value for value in values if isinstance(value, CustomFunction)):
        first = targets.setdefault(str(function), function.target)
        if os.path.abspath(first) != os.path.abspath(function.target):
            both = noun_for(function.key, plural=True)
            raise UserError(
                f"{first} and {function.target}: two {both} are named {function}. Rename one."
            )


def _notes_on_units(key: str, values: list[Any]) -> list[str]:
    doubts = [unit_note(key, value) for value in values]
    # A wide sweep may well have unusual ends, so it gets a note only if every value is unusual.
    note = mixed_units_note(key, values) or (all(doubts) and doubts[0])
    return [note] if note else []


def read_settings(settings: Mapping[str, Setting]) -> tuple[Grid, Run, list[str]]:
    """Check each value. Return the model's keys, the run's keys, and notes on their units."""
    single: dict[str, Any] = {}
    sweeps: dict[str, list[Any]] = {}
    references: dict[str, Typed] = {}
    tables: dict[str, Rows] = {}
    notes: list[str] = []
    for key, (values, is_sweep) in settings.items():
        if key == ZIP:
            continue
        if key in TABLES:
            tables[key] = read_rows(key, values[0])
        elif is_sweep and not is_model_key(key):
            shown = ",".join(map(spell, values))
            raise UserError(f"{key}={shown}: only the model's keys can be swept. Give one value.")
        elif is_sweep:
            sweeps[key] = [read_value(key, value) for value in values]
            notes += _notes_on_units(key, values)
        elif is_reference(key, values[0]):
            references[key] = as_text(values[0])
        else:
            single[key] = read_value(key, values[0])
            notes += _notes_on_units(key, values)

    _check_function_names(chain(single.values(), *sweeps.values()))
    if "L" not in settings and "file" in sweeps.get("layout", [single.get("layout")]):
        for key, text in zip(references, map(spell, references.values()), strict=True):
            if re.search(r"\{\s*\.?L\s*\}", text):
                raise UserError(f"{key}={text}: the site decides L. Set L too.")
    dependent = zip_keys(settings[ZIP].values[0], sweeps) if ZIP in settings else {}
    swept = {key: axis(values) for key, values in sweeps.items() if key not in dependent}
    for key, dependency in resolve_references(references, single, swept, dependent).items():
        if not dependency.leaders:
            single[key] = dependency.at({})
        elif is_model_key(key):
            dependent[key] = dependency
        else:
            raise UserError(
                f"{key}={spell(dependency.source)}: only the model's keys can follow the sweep of "
                f"{dependency.leaders[0]}. Give one value."
            )
    fixed = {key: value for key, value in single.items() if is_model_key(key)}
    run = {field_of(key): value for key, value in single.items() if not is_model_key(key)}
    return Grid(fixed, swept, dependent, tables), Run(**run), notes


def _read_files(request: Request) -> dict[str, presets.Presets]:
    """Return what the files set in each swept scenario, or under "" if no scenarios are swept."""
    sweeps = [name for _, name in request.chosen if isinstance(name, tuple)]
    if len(sweeps) > 1:
        raise UserError(f"+{SCENARIO} is swept twice. Give one list, as in +{SCENARIO}=a,b.")

    def choices(chosen: Iterable[tuple[str, Any]], scenario: str) -> list[tuple[str, str | None]]:
        return [(group, scenario if isinstance(name, tuple) else name) for group, name in chosen]

    chosen, others = request.chosen, [choice for choice in request.chosen if choice[0] != SCENARIO]
    # An experiment may sweep scenarios, and may define them itself.
    found = presets.gather(request.files, choices(others, ""), request.base)
    if chosen == others:
        if SCENARIO not in found.sweeps:
            return {"": found}
        names = tuple(presets.swept_names(found.sweeps[SCENARIO]))
        sweeps, chosen = [names], [(SCENARIO, names or found.sweeps[SCENARIO]), *others]
    scenarios = sweeps[0] if sweeps and sweeps[0] else ("",)
    return {
        name: presets.gather(request.files, choices(chosen, name), request.base, found.scenarios)
        for name in scenarios
    }


def _with_resolvers_filled(key: str, value: Any, now: datetime, base: Path) -> Any:
    if isinstance(value, list):
        return [_with_resolvers_filled(key, item, now, base) for item in value]
    return resolved(key, value, now, str(base.parent)) if type(value) is str else value


def _all_settings(request: Request, found: presets.Presets, now: datetime) -> dict[str, Setting]:
    sweeps = {k: text for k, text in found.sweeps.items() if found.swept[k] and k != SCENARIO}
    uses_sweep_out = found.sweep_out and (request.multirun or found.sweeps)
    values = found.values | ({"out": found.sweep_out} if uses_sweep_out else {})
    return {
        key: Setting(_with_resolvers_filled(key, typed, now, request.base), is_sweep)
        for key, (typed, is_sweep) in override(values, sweeps, request.settings).items()
    }


def _preset_names(from_files: Iterable[presets.Presets]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for found in from_files:
        for group, more in found.names.items():
            names[group] = list(dict.fromkeys([*names.get(group, []), *more]))
    return names


def _keys_beyond_presets(
    request: Request, from_files: Iterable[presets.Presets], grid: Grid
) -> tuple[str, ...]:
    """Return the model keys that the request sets, or that were edited in the base file."""
    in_base = set.intersection(*(found.own for found in from_files))
    in_base &= set(grid.model_keys)
    edited = {key for key in in_base if grid.values(key) != (parameter_of(key).default,)}
    return tuple(key for key in grid.model_keys if key in edited or key in request.settings)


def merge(request: Request) -> Merged:
    """Read the request's files of settings, and return the checked values of all keys."""
    from_files, now = _read_files(request), datetime.now()
    notes = [note for found in from_files.values() for note in found.notes.values()] + request.notes
    grids, runs = {}, {}
    for name, found in from_files.items():
        grids[name], runs[name], more = read_settings(_all_settings(request, found, now))
        notes += more
    _check_function_names(v for g in grids.values() for key in g.given for v in g.values(key))
    grid = grids[""] if "" in grids else join_scenarios(grids, runs)
    if len(grids) > 1 and not any(SCENARIO in each.leaders for each in grid.tied.values()):
        notes.append(f"the scenarios {', '.join(grids)} come to the same settings.")
    given = _keys_beyond_presets(request, from_files.values(), grid)
    return Merged(grid, next(iter(runs.values())), notes, _preset_names(from_files.values()), given)
