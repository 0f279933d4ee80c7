"""Read one file of settings, and check its keys and values.

The result is a "node", which is Hydra's word for one part of a configuration. It is a dict of:

    values     the keys that the file sets, as text
    sweeps     the keys that it sweeps, with the text of each sweep
    swept      for each of those keys, whether it is swept
    notes      what the user should know about the file, under its path
    defaults   if present, the files that it builds on
    scenarios  if present, the scenarios that it defines itself
    sweep_out  if it sets `out`, the folder that a sweep uses instead, or ""
"""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from mec_core.parameters import spell
from mec_core.scenario import TABLES
from pipeline.errors import UserError
from pipeline.settings.files.base import read_edits
from pipeline.settings.files.yaml_file import encoding_note, read_yaml
from pipeline.settings.hydra_keys import FOLDERS, SWEEP, refuse_hydra
from pipeline.settings.keys import RUN_KEYS, SCENARIO, TABLE_FILES, ZIP, is_model_key
from pipeline.settings.values import Typed, known_key, read_value, split

Node = dict[str, Any]

_IGNORED = ("hydra.mode",)  # a file that holds a sweep always sweeps


def _flattened(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Typed]]:
    """Yield each key and value. Nested sections give dotted keys, such as channel.path."""
    for name, value in mapping.items():
        key = prefix + name.lstrip("+")
        if isinstance(value, dict):
            yield from _flattened(value, f"{key}.")
        elif key in TABLES:
            yield key, spell(value)
        elif isinstance(value, list) and not all(isinstance(item, str) for item in value):
            raise UserError(f"{key}={spell(value)}: a list must hold plain values, as in [10, 20].")
        else:
            yield key, value


def _scenarios(section: Any) -> dict[str, dict[str, Typed]]:
    """Check the scenarios that a file defines itself, as a saved sweep of scenarios does."""
    if not isinstance(section, dict) or not all(isinstance(s, dict) for s in section.values()):
        raise UserError("scenarios must give each name its keys, as in `scenarios: {a: {P: 30}}`.")
    found = {name: dict(_flattened(settings)) for name, settings in section.items()}
    for key in (key for settings in found.values() for key in settings):
        if not is_model_key(known_key(key)):
            raise UserError(f"{key}: only the model's keys go under scenarios. Move it out.")
    return found


def as_node(content: dict[str, Any]) -> Node:
    """Check the content of a file of settings, and return its node."""
    node: Node = {"values": {}, "sweeps": {}}
    if "defaults" in content:
        defaults = content.pop("defaults")
        if not isinstance(defaults, list):
            raise UserError("defaults must be a list, as in `defaults: [/scenario: indoor]`.")
        for group in (group for entry in defaults if isinstance(entry, dict) for group in entry):
            refuse_hydra(group.removeprefix("override ").lstrip("/"))
        node["defaults"] = defaults if "_self_" in defaults else [*defaults, "_self_"]
    if "scenarios" in content:
        node["scenarios"] = _scenarios(content.pop("scenarios"))
    settings = list(_flattened(content))
    folders = {key: spell(typed) for key, typed in settings if key in FOLDERS}
    settings = [(key, typed) for key, typed in settings if key not in FOLDERS]
    if folders:
        settings.append(("out", folders[min(folders, key=FOLDERS.index)]))
    for key, typed in settings:
        if sum(key == other for other, _ in settings) > 1:
            raise UserError(f"{key} is set a second time. Keep one.")
        if key.startswith(SWEEP):
            key = key.removeprefix(SWEEP)
            node["sweeps"][key] = text = ",".join(typed) if isinstance(typed, list) else typed
            for value in [] if key == SCENARIO else split(known_key(key, text), text)[0]:
                _check(key, value)
        elif key == ZIP or key in TABLES:
            node["values"][key] = typed
        elif key not in _IGNORED:
            refuse_hydra(key)
            _check(known_key(key, spell(typed)), typed)
            node["values"][key] = typed
    if "out" in node["values"]:
        node["sweep_out"] = folders.get(FOLDERS[1], "")
    # YAML cannot hold both `channel: file` and a section `channel:`, so the section implies it.
    if any(key.startswith("channel.") for key in node["values"] if key in RUN_KEYS):
        node["values"].setdefault("channel", "file")
    for key, choice in TABLE_FILES.items():
        if spell(node["values"].get(f"{key}.path", "null")).lower() != "null":
            node["values"].setdefault(key, choice)
    node["swept"] = dict.fromkeys(node["values"], False) | dict.fromkeys(node["sweeps"], True)
    return node


def _check(key: str, typed: Typed) -> None:
    if "${" not in spell(typed):  # a reference is checked once its value is known
        read_value(key, typed)


def read_node(path: Path, is_base: bool = False) -> Node:
    """Read a preset, or with `is_base` the edited lines of a base file such as config.yaml."""
    note = encoding_note(path)
    try:
        content = read_edits(path) if is_base else read_yaml(path)
        if not content and not is_base:
            raise UserError("it sets no key. Write one `KEY: VALUE` a line, such as `T_d: 30`.")
        return as_node(content) | {"notes": {str(path): note} if note else {}}
    except UserError as error:
        raise UserError(f"{path}: {error} {note or ''}".rstrip()) from None


def without_chosen_groups(
    defaults: list[Any], file_group: str, chosen: Collection[str]
) -> list[Any]:
    """Drop from a file's `defaults` the groups that the user chose from, but not `file_group`.

    So `+scenario=office` replaces the scenario on which an experiment builds.
    """
    remaining: list[Any] = []
    for entry in defaults:
        if not isinstance(entry, dict):
            remaining.append(entry)
            continue
        for key, name in entry.items():
            group = key.removeprefix("override ")
            if group.lstrip("/") == file_group and isinstance(name, str):
                # Hydra takes only one file of a group, unless the others are named by their paths.
                remaining.append(f"/{file_group}/{name}")
            elif group.lstrip("/") not in chosen or group == "/experiment":
                remaining.append({group: name})
    return remaining
