"""Copy a study's small input files and custom functions into its output folder.

The folder's config.yaml names the copies, so the study runs again after the folder is moved or
sent. `collecting` decides what is copied, and `definitions` writes the source of a function that
has no file of its own. What cannot be copied is named in config.yaml's comments.
"""

import json
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from pipeline.archive.copies.collecting import collect
from pipeline.settings.hydra_keys import CONFIG_PATH
from pipeline.settings.study import Study

_RECORD = ".checksums.json"  # tells the copies that a run wrote from files that a user edited


class Copied(NamedTuple):
    """What `copy_inputs` did."""

    places: dict[str, str]  # how config.yaml names the copy of each path and KEY=FILE:FUNCTION
    lacking: list[str]  # a sentence for each thing that the folder lacks


def _recorded(folder: Path) -> dict[str, int]:
    try:
        return dict(json.loads((folder / _RECORD).read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _can_take(folder: Path, files: Mapping[str, bytes]) -> bool:
    """Whether `files` can be written into `folder` without replacing anything of the user's."""
    recorded = _recorded(folder)

    def is_free(name: str) -> bool:
        path = folder / name
        if not path.is_file():
            return not path.exists() and not any(parent.is_file() for parent in path.parents)
        content = path.read_bytes()
        return content == files[name] or crc32(content) == recorded.get(name)

    return all(map(is_free, files))


def copy_inputs(study: Study, out: Path) -> Copied:
    """Write the copies into `out`/copies. If a user edited one of them there, use copies_2."""
    found = collect(study)
    if not found.files:
        return Copied({}, found.lacking)
    folders = (out / f"copies{f'_{n}' if n > 1 else ''}" for n in count(1))
    folder = next(folder for folder in folders if _can_take(folder, found.files))
    recorded = _recorded(folder)
    for name, content in found.files.items():
        path = folder / name
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            recorded[name] = crc32(content)
    (folder / _RECORD).write_text(json.dumps(recorded))
    places = {old: f"{CONFIG_PATH}/{folder.name}/{new}" for old, new in found.places.items()}
    return Copied(places, found.lacking)
