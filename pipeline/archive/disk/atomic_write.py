"""Replace an archive in one step, so that a reader or a crash never meets half a file.

The new archive is written to a temporary file in the same folder, synced to disk, and then given
the archive's name. This needs no locks: each run has a separate temporary file, and replaces the
archive only if that has not changed since the run read it.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from pipeline.archive.disk.folder import Stamp, stamp, sync, sync_folder
from pipeline.errors import UserError
from pipeline.inputs.netcdf import open_netcdf


class ArchiveChanged(UserError):
    """Another run or program changed the archive, or removed this run's temporary file."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"Another run or program changed {path} while this run was going.")


def check_unchanged(path: Path, seen: Stamp) -> None:
    """Raise `ArchiveChanged` unless the file still has the stamp `seen`."""
    if stamp(path) != seen:
        raise ArchiveChanged(path)


@contextmanager
def temporary_file_for(path: Path) -> Iterator[Path]:
    """Yield a unique hidden path beside `path`, and delete any file that is left there."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(6)}.draft")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def remove_temporary_files(path: Path) -> None:
    """Delete the temporary files that killed runs left beside `path`.

    This is safe while another run is writing one, because that run then writes it again.
    """
    for temporary in path.parent.glob(f".{path.name}*.draft"):
        with suppress(OSError):
            temporary.unlink()


def check_writable(path: Path) -> None:
    """Check that NetCDF can write beside `path`, by writing an empty temporary file.

    A run calls this before it solves anything, so that an unusable folder wastes no work.
    """
    with temporary_file_for(path) as temporary:
        # Let Python report ordinary failures, because NetCDF calls them all "Permission denied".
        temporary.touch()
        try:
            open_netcdf(temporary, "w").close()
        except (OSError, RuntimeError) as error:
            raise UserError(
                f"out={path.parent}: NetCDF cannot write there. If the disk is not full, it may "
                "have no locks: set HDF5_USE_FILE_LOCKING=FALSE before Python starts. Or choose "
                "another out."
            ) from error


def _move_into_place(temporary: Path, path: Path, seen: Stamp) -> None:
    """Give the temporary file the archive's name, unless the archive has changed."""
    if seen is None:
        # Unlike a rename, a link fails if another run has just taken the name.
        with suppress(OSError):
            return os.link(temporary, path)
    check_unchanged(path, seen)
    temporary.replace(path)


@contextmanager
def netcdf_errors(path: Path) -> Iterator[None]:
    """Raise `OSError` in place of the `RuntimeError` with which NetCDF reports a full disk."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(None, f"{error}, as on a full disk", str(path)) from error


@contextmanager
def replacing(path: Path, seen: Stamp, begun: Path | None = None) -> Iterator[Any]:
    """Yield a NetCDF dataset, which replaces `path` when the block ends without error.

    The dataset is empty, or else it is the file `begun`, which is not deleted after an error.
    `seen` is the stamp that `path` had when the caller read it, or None if there was no file. If
    the stamp has changed, `ArchiveChanged` is raised and the file stays as it is.
    """
    check_unchanged(path, seen)
    with nullcontext(begun) if begun else temporary_file_for(path) as temporary:
        try:
            with netcdf_errors(path), open_netcdf(temporary, "r+" if begun else "w") as dataset:
                yield dataset
            with temporary.open("rb") as file:
                sync(file.fileno())
            _move_into_place(temporary, path, seen)
        except FileNotFoundError as error:
            raise ArchiveChanged(path) from error
        # The new name must be on disk before the old name or the journal is deleted.
        sync_folder(path.parent)
        temporary.unlink(missing_ok=True)
