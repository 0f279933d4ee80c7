"""A page that is asked for from Python, for which the figures are drawn afresh."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from pipeline.archive.disk.folder import ARCHIVE
from pipeline.archive.reader import Results
from pipeline.errors import UserError
from pipeline.report import figures
from pipeline.report.display import summarise
from pipeline.report.page import document
from pipeline.report.page.file import PAGE, is_foreign, write_page
from pipeline.report.page.origin import Origin
from pipeline.report.result_warnings import result_warnings


def origin_of(results: xr.Dataset | xr.DataArray | str | os.PathLike) -> Origin:
    """The archive that a path names, or the one from which xarray read a Dataset."""
    if isinstance(results, str | os.PathLike):
        path = Path(results).expanduser()
        return Origin(path / ARCHIVE if path.is_dir() else path)
    source = results.encoding.get("source")
    if not source:
        return Origin(None, changed=True)
    try:
        with xr.open_dataset(source, engine="netcdf4", cache=False) as stored:
            same = isinstance(results, xr.Dataset) and stored.identical(results)
            return Origin(Path(source), changed=not same)
    except (OSError, RuntimeError, ValueError):
        return Origin(None)


def _default_path(origin: Origin) -> Path:
    """Only a page of a run's whole results may be the report.html of that run's folder."""
    if origin.archive and not origin.changed:
        is_run = origin.archive.name == ARCHIVE
        path = origin.archive.with_name(PAGE) if is_run else origin.archive.with_suffix(".html")
    elif Path(ARCHIVE).exists():
        raise UserError(f'{PAGE} here is for {ARCHIVE}. Give a path, such as "selection.html".')
    else:
        path = Path(PAGE)
    if is_foreign(path):
        raise UserError(f"{path} is not a page of results. Move it away, or give a path.")
    return path


def save_page(results: Results, origin: Origin, path: Path | None) -> Path:
    """Write the page of `results`, and no other file. Returns its path."""
    path = path or _default_path(origin)
    if path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"path={path}: give the name of a file that ends in .html.")
    quantities = summarise(results)
    warnings = result_warnings(results, quantities)
    with TemporaryDirectory() as folder:
        drawn, _ = figures.draw(results, quantities, Path(folder), warnings)
        text = document.build(results, quantities, warnings, drawn, origin)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_page(text, path)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Give another path.") from error
    return path
