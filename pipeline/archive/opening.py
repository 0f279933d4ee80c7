"""Open results from a file or from an xarray object, or say why they cannot be read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.archive.disk.checksums import Damaged, limit_caches, verify
from pipeline.archive.labels import as_dataset
from pipeline.archive.reader import Results
from pipeline.archive.samples import NotInArchive
from pipeline.archive.summary.reading import Summary
from pipeline.errors import UserError
from pipeline.inputs.netcdf import open_netcdf
from pipeline.settings.keys import NEWEST_FORMAT

if TYPE_CHECKING:
    import xarray as xr

_UNKNOWN_FORMAT = -51  # NetCDF's error code for a file that it does not recognise


def _format_version(dataset: xr.Dataset) -> int | None:
    version = str(dataset.attrs.get("format_version", ""))
    return int(version) if version.isdecimal() else None


def results_in(dataset: xr.Dataset | xr.DataArray) -> Results:
    """Read what `pipeline.sweep` returned, or what a user has made from it with xarray.

    For example, `results_in(dataset.sel(T_d=20)).samples("latency")`.
    """
    dataset = as_dataset(dataset)
    if (version := _format_version(dataset) or 0) > NEWEST_FORMAT:
        raise UserError(
            f"The results have format version {version}, and this release reads up to "
            f"{NEWEST_FORMAT}. Upgrade the package."
        )
    is_summary = "counted" in dataset and "quantity" in dataset.variables
    return Summary(dataset) if is_summary else Results(dataset)


@contextmanager
def open_results(path: Path) -> Iterator[Results]:
    """Open an archive for the length of a `with` block, once its checksums are verified.

    Values stay on disk until they are used.
    """
    try:
        with _opened(path) as results:
            yield results
    except (RuntimeError, AttributeError) as error:
        if not str(error).startswith("NetCDF: "):
            raise
        raise Damaged(path) from error


@contextmanager
def _opened(path: Path) -> Iterator[Results]:
    if not path.is_file():
        raise UserError(f"{path} does not exist. Give a run's results.nc, or its folder.")
    if "\\" in str(path):
        raise UserError(f"{path}: NetCDF cannot open a path with a backslash. Rename it.")
    try:
        file = open_netcdf(path)
    except PermissionError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}.") from error
    except OSError as error:
        if error.errno != _UNKNOWN_FORMAT and path.stat().st_size:
            raise Damaged(path) from error
        raise UserError(
            f"{path} is not a NetCDF file, or is cut short or damaged ({error.strerror})."
        ) from error
    with file:
        limit_caches(file)
        verify(file, path)
        try:
            dataset = as_dataset(file)
        except (TypeError, ValueError) as error:
            raise UserError(f"{path} is a NetCDF file that xarray cannot read: {error}") from error
        # A saved DataArray has lost the archive's attributes, but has the keys as coordinates.
        if _format_version(dataset) is None and not {"K", "T_d"} <= set(dataset.variables):
            raise UserError(f"{path} is a NetCDF file, but not an archive of this simulator.")
        try:
            try:
                results = results_in(dataset)
            except UserError as error:
                raise UserError(f"{path}: {error}") from None
            yield results
        except NotInArchive as missing:
            raise UserError(f"{path} lacks {missing}.") from missing
