"""Write report.html in one step, and remove an outdated one without touching a user's file."""

from pathlib import Path

from pipeline.archive.disk.atomic_write import remove_temporary_files, temporary_file_for

PAGE = "report.html"
GENERATOR = "mec-charging"  # The page names this in its head, by which it is recognised.


def is_foreign(path: Path) -> bool:
    """Whether something other than one of our pages has this path."""
    if not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return f'<meta name="generator" content="{GENERATOR}">'.encode() not in file.read(256)


def remove_page(folder: Path) -> None:
    """Delete the folder's page. Call this before the results or the tables beside it change."""
    if (folder / PAGE).exists() and not is_foreign(folder / PAGE):
        (folder / PAGE).unlink(missing_ok=True)


def write_page(text: str, path: Path) -> None:
    """Replace `path`, so that a browser or a crash never meets half a page."""
    remove_temporary_files(path)
    with temporary_file_for(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
        temporary.replace(path)
