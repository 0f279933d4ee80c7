"""`overwrite=true`: remove what earlier runs wrote into a folder, and nothing else."""

from contextlib import suppress
from pathlib import Path

from pipeline.archive.disk.folder import ARCHIVE, JOURNAL
from pipeline.archive.disk.journal import Journal
from pipeline.archive.disk.part_file import part_paths
from pipeline.errors import UserError
from pipeline.inputs.netcdf import open_netcdf
from pipeline.report.page.file import remove_page


def check_replaceable(folder: Path) -> None:
    """Refuse to replace another program's results.nc. An unreadable one counts as damaged."""
    path = folder / ARCHIVE
    foreign = path.is_dir()
    with suppress(OSError, RuntimeError, AttributeError), open_netcdf(path) as dataset:
        foreign = "format_version" not in dataset.ncattrs()
    if foreign:
        raise UserError(
            f"overwrite=true: {path} is not an archive of this simulator. Move it away, or "
            "choose another out."
        )


def replaced_bytes(folder: Path) -> int:
    """The space on the disk that `remove_results` frees."""
    paths = folder / ARCHIVE, folder / JOURNAL, *part_paths(folder / JOURNAL)
    return sum(path.stat().st_size for path in paths if path.is_file())


def remove_results(folder: Path, journal: Journal) -> None:
    """Delete the journal, the archive, its tables, its page, and its unedited figures."""
    journal.discard()
    remove_page(folder)
    if (folder / ARCHIVE).exists():
        for table in "summary.csv", "run_means.csv":
            (folder / table).unlink(missing_ok=True)
        (folder / ARCHIVE).unlink()
    if (folder / "figures").is_dir():
        from pipeline.report.figures import files  # loads Matplotlib

        if (folder / "figures" / files.RECORD).exists():
            files.replace_figures({}, folder / "figures")
