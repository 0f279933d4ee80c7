"""Decide whether a command may resume or extend the study that a folder already holds.

The functions compare two configurations, as `provenance.configuration` makes them: `stored` is
that of the archive or the journal, and `wanted` is that of the command.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from pipeline.archive.former_names import with_stored_names
from pipeline.archive.metric_rules import with_stored_metrics
from pipeline.archive.provenance import configuration
from pipeline.archive.variables import EXTRAS
from pipeline.errors import UserError
from pipeline.inputs.custom_functions import noun_for
from pipeline.inputs.fingerprint import without_comments
from pipeline.inputs.signatures import DEFAULT
from pipeline.settings.keys import (
    MODEL_KEYS,
    NEWEST_FORMAT,
    TABLE_FILES,
    is_key,
    parameter_of,
    spell_for,
)
from pipeline.settings.study import Study, former_grid

# Two studies that differ in one of these keys have different results.
_COMPARED_KEYS = (
    *MODEL_KEYS,
    "store",
    "trace",
    "metrics",
    "first_realization",
    "channel.sha256",
    "channel.variable",
    "channel.axes",
    "channel.holds",
)


def _as_tuples(value: Any) -> Any:
    """Turn JSON's nested lists into tuples, which can be hashed and compared with a study's."""
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


def _setting(config: dict[str, Any], key: str) -> tuple[Any, str]:
    """Return a key's values twice: in a form that compares without order, and as text.

    A key that did not exist when `config` was stored counts as having its default.
    """
    spell = partial(spell_for, key)
    if tie := config.get("tied", {}).get(key):
        leaders, values = tie["follows"], _as_tuples(tie["values"])
        points = product(*(_as_tuples(config["sweep"][leader]) for leader in leaders))
        leader_values = (frozenset(zip(leaders, point, strict=True)) for point in points)
        words = f"{','.join(map(spell, values))} (following {' and '.join(leaders)})"
        return dict(zip(leader_values, values, strict=True)), words
    if key in config["sweep"]:
        values = _as_tuples(config["sweep"][key])
        return set(values), ",".join(map(spell, values)) + (" (swept)" if len(values) == 1 else "")
    value = _as_tuples(config.get(key, parameter_of(key).default if is_key(key) else None))
    return value, spell(value)


def _arguments(*configs: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Map each key that sets an argument to the functions that take it, with their defaults."""
    defaults: dict[str, dict[str, Any]] = {}
    for config in configs:
        for setting, record in config.get("schemes", {}).items():
            owner, _, function = setting.partition("=")
            for name, default in record.get("arguments", {}).items():
                defaults.setdefault(f"{owner}.{name}", {})[function] = default
    return defaults


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, str]:
    """Map each key whose values differ to a phrase that gives both values."""
    keys = dict.fromkeys([*stored["sweep"], *wanted["sweep"], *_COMPARED_KEYS])
    keys |= dict.fromkeys(_arguments(stored, wanted))
    # If only one study reads a CSV file, the key `layout` or `harvester` already shows that.
    hashes = (f"{key}.sha256" for key in TABLE_FILES)
    keys |= dict.fromkeys(key for key in hashes if key in stored and key in wanted)
    if stored.get("store") == wanted.get("store") == "summary":  # It holds means over the run.
        keys["warm_up"] = None
    pairs = {key: (_setting(stored, key), _setting(wanted, key)) for key in keys}
    return {
        key: f"{key}={there} there but {here} here"
        for key, ((old, there), (new, here)) in pairs.items()
        if old != new
    }


def _points(
    config: dict[str, Any], keys: Iterable[str], arguments: dict[str, dict[str, Any]]
) -> list[tuple[Any, ...]]:
    """Each grid point's values of `keys`, in the archive's order.

    `arguments` is as `_arguments` returns it. Such a key counts by what the point's function gets.
    """
    sweep, tied = config["sweep"], config.get("tied", {})
    settings, points = {key: _setting(config, key)[0] for key in keys}, []
    for values in product(*map(_as_tuples, sweep.values())):
        point = dict(zip(sweep, values, strict=True))
        for key in settings.keys() & tied:
            leaders = frozenset((leader, point[leader]) for leader in tied[key]["follows"])
            point[key] = settings[key][leaders]
        point = {key: point.get(key, settings[key]) for key in settings}
        for key, defaults in arguments.items():
            function = point[key.partition(".")[0]]
            if function not in defaults or point[key] == DEFAULT:
                point[key] = defaults.get(function)
        points.append(tuple(point.values()))
    return points


def origins(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[int, int] | None:
    """Map the number of each wanted grid point that is stored to its number in the stored study.

    Returns None unless `wanted` is the stored study, with the same grid points or with more.
    """
    varying = {key for c in (stored, wanted) for key in (*c["sweep"], *c.get("tied", ()))}
    arguments = _arguments(stored, wanted)
    varying |= {*arguments, *(key.partition(".")[0] for key in arguments)}
    if _differences(stored, wanted).keys() - varying or _edited_schemes(stored, wanted):
        return None
    keys = sorted(varying & {*MODEL_KEYS, *arguments})
    old, new = (_points(config, keys, arguments) for config in (stored, wanted))
    if not set(old) <= set(new):
        return None
    numbers = {point: number for number, point in enumerate(old)}
    return {index: numbers[point] for index, point in enumerate(new) if point in numbers}


def goes_on_from(later: dict[str, Any], stored: dict[str, Any]) -> bool:
    """Whether a journal with the configuration `later` can belong to the archive `stored`."""
    if origins(stored, later) is None:
        return False
    # A run that adds no grid point takes over the archive's order of values and its format.
    forms = [
        (_as_tuples(list(c["sweep"].items())), c.get("format_version", 1)) for c in (later, stored)
    ]
    return bool(_differences(stored, later)) or forms[0] == forms[1]


def _edited_schemes(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """The custom functions, as KEY=NAME, that both studies use but whose code differs."""
    old, new = stored.get("schemes", {}), wanted.get("schemes", {})
    return [name for name in old if name in new and _is_edited(old[name], new[name])]


def _is_edited(old: dict[str, str], new: dict[str, str]) -> bool:
    """Compare two records of a scheme. What this misses is left to `campaign.recheck`."""
    if old.get("method") == new.get("method"):
        return old["sha256"] != new["sha256"]
    # Another Python or release made the hash. A lambda's source is a line with other code on it.
    sources = [without_comments(record["source"]) for record in (old, new)]
    return all(sources) and "lambda" not in sources[0] and sources[0] != sources[1]


def _in_stored_order(study: Study, stored: dict[str, Any]) -> Study:
    """The study with its swept keys, and the values of each, in the stored order."""
    swept = {}
    for key, values in stored["sweep"].items():
        position = {value: i for i, value in enumerate(_as_tuples(values))}
        swept[key] = tuple(sorted(study.grid.swept[key], key=position.__getitem__))
    if list(swept.items()) == list(study.grid.swept.items()):
        return study
    return replace(study, grid=replace(study.grid, swept=swept))


def continuing(study: Study, stored: dict[str, Any], folder: Path, grow: bool = False) -> Study:
    """Adapt `study` to the archive or journal in `folder`, or refuse if that is another study.

    The study takes over the stored format, names of functions, and order of its sweeps. With `grow`
    it may have more grid points, and its order then stays as given. If an earlier release read the
    same command as other values, the study takes the stored values and gains a note that says so.
    """
    if (version := stored.get("format_version", 1)) > NEWEST_FORMAT:
        raise UserError(f"out={folder} holds format version {version}. Upgrade the package.")
    study = with_stored_metrics(replace(study, format_version=version), stored, folder)
    study = with_stored_names(study, stored)
    wanted = configuration(study)
    if edited := _edited_schemes(stored, wanted):
        noun = noun_for(edited[0].partition("=")[0])
        raise UserError(
            f"{edited[0]}: the {noun}, or something that it uses, has changed since out={folder} "
            "was solved, whose `configuration` records its source. "
            "Undo that, choose another out, or start afresh with overwrite=true."
        )
    if not (differences := "; ".join(_differences(stored, wanted).values())):
        return _in_stored_order(study, stored)
    former = former_grid(study) if version == 1 else None
    if former and not _differences(stored, configuration(replace(study, grid=former))):
        note = (
            f"out={folder} keeps its stored values, since an earlier release read this command "
            f"differently: {differences}. For the values meant here, choose another out."
        )
        return _in_stored_order(replace(study, grid=former, notes=(*study.notes, note)), stored)
    adds_points = origins(stored, wanted) is not None
    if adds_points and grow:
        gains_variables = any(has(p.scenario) for has in EXTRAS.values() for p in study.grid.points)
        return replace(study, format_version=NEWEST_FORMAT) if gains_variables else study
    remedy = (
        "Finish it with its own values before adding any"
        if adds_points
        else "Give its values to go on with it"
    )
    raise UserError(
        f"out={folder} holds another study: {differences}. {remedy}, or choose another out. "
        "overwrite=true replaces it."
    )
