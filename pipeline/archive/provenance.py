"""The record of what produced an archive: its settings, its command and the software's versions."""

import hashlib
import platform
import shlex
import subprocess
import sys
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any
from zlib import crc32

import yaml

import mec_core
from pipeline.archive.copies import copy_inputs
from pipeline.inputs.fingerprint import without_comments
from pipeline.invocation import command_name
from pipeline.settings.channels import describe_channels
from pipeline.settings.files.saved import as_mapping
from pipeline.settings.keys import key_of
from pipeline.settings.metrics import DECLARED, describe_metrics
from pipeline.settings.schemes import describe_schemes
from pipeline.settings.study import Study, key_in, labelled, with_out

_PACKAGES = ("numpy", "scipy", "numba", "cvxpy", "ray", "hydra-core", "netCDF4")
_LACKS = "The folder has no copy of"


def configuration(study: Study) -> dict[str, Any]:
    """The archive's attribute `configuration`: every key, in the unit in which users give it.

    The swept keys are under `sweep`. Keys that follow swept ones are under `tied`, such as
    `{"N": {"follows": ["K"], "values": [2, 4]}}`. `presets` and `given` only say where the values
    came from: they are ignored when two studies are compared.
    """
    grid = study.grid
    values = {key: grid.values(key)[0] for key in grid.model_keys if not grid.dimensions(key)}
    values |= {key_of(name): value for name, value in asdict(study.run).items()}
    del values["overwrite"]  # It says what to do with a folder, and is no part of a study.
    if study.channels:
        values |= describe_channels(study.channels, grid)
    values |= study.hashes
    if schemes := describe_schemes(grid, study.run):
        values["schemes"] = schemes
    if study.metrics:
        values[DECLARED] = describe_metrics(study.metrics)
    values |= {"format_version": study.format_version, "source_sha256": source_digest()}
    values |= {"presets": dict(study.presets), "given": list(study.given)}
    tied = {key: {"follows": grid.dimensions(key), "values": grid.values(key)} for key in grid.tied}
    return {"sweep": dict(grid.swept), **({"tied": tied} if tied else {}), **values}


@cache
def source_digest() -> str:
    """The SHA-256 of mec_core's source without its comments, which shows an edit between runs."""
    files = sorted(Path(mec_core.__file__).parent.rglob("*.py"))
    code = (without_comments(path.read_text(encoding="utf-8")) for path in files)
    return hashlib.sha256("".join(code).encode()).hexdigest()


def as_experiment(study: Study) -> str:
    """The text of an experiment file that gives this study, with every key that has a value."""
    notes = "".join(f"# {' '.join(labelled(note).split())}\n" for note in study.notes)
    # Unless the output is UTF-8, non-ASCII text is escaped, so that the file can be read back.
    in_utf8 = str(getattr(sys.stdout, "encoding", "")).lower() in ("utf-8", "utf8")
    text = yaml.safe_dump(as_mapping(study.grid, study.run), sort_keys=False, allow_unicode=in_utf8)
    return f"# @package _global_\n{notes}{text}"


def _with_checksum(text: bytes) -> bytes:
    """Append a comment with the checksum of `text`, by which later edits are recognised."""
    line = f"# A run into this folder renews this file, unless it is edited ({crc32(text):08x}).\n"
    return text + line.encode()


def _is_unedited(path: Path) -> bool:
    """Whether `save_settings` wrote this file, and nobody has changed it since."""
    text = path.read_bytes() if path.is_file() else b""
    return text == _with_checksum(b"".join(text.splitlines(keepends=True)[:-1]))


def _settings_file(folder: Path) -> Path:
    """The `config.yaml` that runs write. If a user wrote or edited it, `config_2.yaml`, etc."""
    paths = (folder / f"config{f'_{n}' if n > 1 else ''}.yaml" for n in count(1))
    return next(path for path in paths if not path.exists() or _is_unedited(path))


def _command_for(path: Path) -> str:
    name = f" --config-name {path.stem}" if path.stem != "config" else ""
    return f"{command_name()} --config-path .{name}"


def rerun_command(folder: Path) -> str | None:
    """The command that, given inside `folder`, runs its study again, if it has the settings."""
    path = _settings_file(folder)
    return _command_for(path) if path.exists() else None


def lacking(folder: Path) -> list[str]:
    """A sentence for each file or function that `rerun_command` needs from outside the folder."""
    path = _settings_file(folder)
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return [line.removeprefix("# ") for line in lines if line.startswith(f"# {_LACKS}")]


def save_settings(study: Study, folder: Path) -> None:
    """Write the `config.yaml` and the copies that run the study again, wherever the folder is."""
    path, copied = _settings_file(folder), copy_inputs(study, folder)
    run = replace(study.run, overwrite=False)
    content = as_mapping(study.grid, run, portable=True, copies=copied.places)
    text = f"# To run this again, give this command inside this folder: {_command_for(path)}\n"
    text += "".join(f"# {_LACKS} {' '.join(each.split())}\n" for each in copied.lacking)
    text += yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=10**6)
    checked = _with_checksum(text.encode(errors="backslashreplace"))
    if not path.exists() or path.read_bytes() != checked:
        path.write_bytes(checked)


def command(study: Study, out: Path | None = None) -> str:
    """The study's command, quoted for a shell. With `out`, it goes on in that folder."""
    arguments = with_out(study.arguments, out) if out else study.arguments
    if out and study.run.overwrite:  # A file of settings may have set it, so it is set back.
        others = (word for word in arguments if key_in(word) != "overwrite")
        arguments = (*others, "overwrite=false")
    return shlex.join([*command_name().split(), *arguments])


@cache
def versions() -> dict[str, str]:
    """The versions of Python, of this code, and of the packages that can affect results."""
    found = {"python": platform.python_version(), "mec-charging": mec_core.__version__}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def git_commit() -> str | None:
    """The commit of the checkout from which this code runs, or None for an installed package."""
    root = Path(__file__).parents[2]
    if not (root / ".git").exists():
        return None
    describe = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.check_output(
            describe, cwd=root, text=True, stderr=subprocess.DEVNULL, timeout=10
        ).strip()
    except (OSError, subprocess.SubprocessError):
        return None
