"""Write a study as a file of settings that gives the same study again."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

from mec_core.parameters import spell
from pipeline.inputs.custom_functions import CustomFunction
from pipeline.settings.grid import Grid
from pipeline.settings.hydra_keys import escaped
from pipeline.settings.keys import (
    SCENARIO,
    TABLE_FILES,
    ZIP,
    ExactNumber,
    Run,
    argument_of,
    key_of,
    spell_for,
)
from pipeline.settings.tables import rows_as_text, tables_of
from pipeline.settings.values import as_text

_Copies = Mapping[str, str] | None  # as `as_mapping` takes them, or None if paths stay as given


def _portable_path(path: str, copies: Mapping[str, str]) -> str:
    return copies.get(path) or escaped(os.path.abspath(os.path.expanduser(path)))


def _for_yaml(value: Any, portable: _Copies) -> Any:
    """Replace exact numbers and custom functions with what YAML can hold."""
    if isinstance(value, tuple):
        needs_si = any(isinstance(item, ExactNumber) and item.needs_si for item in value)
        return as_text(value) if needs_si else tuple(_for_yaml(item, portable) for item in value)
    if isinstance(value, ExactNumber):
        return as_text(value) if value.needs_si else float(value)
    if not isinstance(value, CustomFunction):
        return value
    file, _, function = value.target.rpartition(":")
    if portable is not None and (copy := portable.get(f"{value.key}={value.target}")):
        return copy
    is_moved = portable is not None and file.endswith(".py")
    return f"{_portable_path(file, {})}:{function}" if is_moved else value.target


def _sweep_text(key: str, values: Iterable[Any], portable: _Copies) -> str:
    def item_text(value: Any) -> str:
        plain = _for_yaml(value, portable)
        if argument_of(key) and isinstance(value, tuple):
            return f"[{','.join(map(item_text, value))}]"
        # These are quoted, since a path or an argument's text may hold spaces and commas.
        if isinstance(value, CustomFunction) or (argument_of(key) and isinstance(value, str)):
            return "'" + spell(plain).replace("'", "\\'") + "'"
        return spell_for(key, plain)

    texts = list(map(item_text, values))
    return ",".join(texts) if len(texts) > 1 else f"choice({texts[0]})"


def as_mapping(
    grid: Grid, run: Run, portable: bool = False, copies: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Return the content of a file of settings, with every key that has a value.

    portable: make paths absolute and leave out `out` and `address`, so that it runs from anywhere.
    copies: in a portable file, what to write for a path or a KEY=FILE:FUNCTION that has a copy.
    """
    moved = (copies or {}) if portable else None
    unswept = (key for key in grid.model_keys if not grid.dimensions(key))
    content = {key: _for_yaml(grid.values(key)[0], moved) for key in unswept}
    for name, value in asdict(run).items():
        if moved is not None and key_of(name).endswith(".path") and value:
            path_of = partial(_portable_path, copies=moved)
            paths = tuple(map(path_of, value)) if isinstance(value, tuple) else path_of(value)
            content[key_of(name)] = paths
        elif name == "metrics":
            content[name] = _for_yaml(run.metrics, moved)
        elif not (portable and name in ("out", "address")):
            content[key_of(name)] = escaped(value) if isinstance(value, str) else value
    content = {key: value for key, value in content.items() if value is not None}
    for key in TABLE_FILES:
        if f"{key}.path" not in content:
            content |= {name: rows_as_text(rows) for name, rows in tables_of(key, grid).items()}

    sweeps = {key: _sweep_text(key, values, moved) for key, values in grid.swept.items()}
    scenarios: dict[str, dict[str, Any]] = {name: {} for name in grid.swept.get(SCENARIO, ())}
    for key, dependency in grid.tied.items():
        source = dependency.source
        if isinstance(source, Mapping):  # the scenarios differ in this key
            for (name, *_), value in dependency.values.items():
                names_file = isinstance(value, CustomFunction) and source[name] == as_text(value)
                scenarios[name][key] = _for_yaml(value, moved) if names_file else source[name]
        elif source:  # a reference
            content[key] = source
        else:
            content.setdefault(ZIP, list(dependency.leaders)).append(key)
            sweeps[key] = _sweep_text(key, grid.values(key), moved)
    content |= {"scenarios": scenarios} if scenarios else {}
    return content | ({"hydra": {"sweeper": {"params": sweeps}}} if sweeps else {})
