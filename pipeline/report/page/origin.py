"""The page's last section: where the results came from, and the command that runs them again."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from pipeline.archive.disk.folder import ARCHIVE
from pipeline.archive.provenance import lacking, rerun_command
from pipeline.archive.reader import Results
from pipeline.inputs.netcdf import open_netcdf
from pipeline.report.page.markup import code, tag


class Origin(NamedTuple):
    """The file from which some results were read."""

    archive: Path | None  # None if it is not known
    changed: bool = False  # whether they were selected from or changed after they were read


def _folder_of_run(results: Results, archive: Path | None) -> Path | None:
    """The archive's folder, if its results.nc is still that of the run that made `results`."""
    recorded = results.attribute("configuration")
    if archive and recorded:
        with suppress(OSError, RuntimeError), open_netcdf(archive.with_name(ARCHIVE)) as run:
            if getattr(run, "configuration", None) == recorded:
                return archive.absolute().parent
    return None


def _software(results: Results) -> str:
    versions = {}
    with suppress(TypeError, ValueError):
        versions = dict(json.loads(results.attribute("versions")))
    if commit := results.attribute("git_commit"):
        versions["the simulator's commit"] = commit
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def describe_origin(results: Results, origin: Origin) -> Iterator[Element]:
    """The contents of the section."""
    folder, first = _folder_of_run(results, origin.archive), results.attribute("command")
    command = folder and rerun_command(folder)
    if not (command or first):
        yield tag("p", "These results do not record the command that made them.")
    elif origin.changed or (folder and origin.archive and origin.archive.name != ARCHIVE):
        yield tag(
            "p",
            "This page shows results that were selected or changed after the run. A command "
            "gives the run's whole results, without those changes.",
        )
    if folder and command:
        yield tag(
            "p",
            "With the simulator (mec-charging) installed, give this command inside the run's "
            "folder, ",
            code(folder.resolve().name),
            ". It solves the study again, into a new folder.",
        )
        yield tag("pre", command)
        if missing := lacking(folder):
            yield tag("ul", *(tag("li", sentence) for sentence in missing), class_="warnings")
    if first:
        yield tag("p", "The run itself was started as below. Any paths are those of its machine.")
        yield tag("pre", first)
    if software := _software(results):
        yield tag("p", f"It used {software}.", class_="remark")
