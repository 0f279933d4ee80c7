"""What a finished run shows: the table of means, summary.csv, figures, warnings and report.html."""

from pathlib import Path

from rich.console import Console

from pipeline.archive.opening import open_results
from pipeline.errors import UserError
from pipeline.invocation import command_name
from pipeline.report import figures
from pipeline.report.display import summarise, summarise_run
from pipeline.report.page.file import PAGE, is_foreign, remove_page, write_page
from pipeline.report.result_warnings import result_warnings
from pipeline.report.table import RUN_MEANS, print_table, whole_table, write_csv
from pipeline.report.worst import print_worst
from pipeline.terminal import say


def preload() -> None:
    """Load the report's libraries and fonts early, while the run waits for its workers."""
    import xarray  # noqa: F401

    from pipeline.report.page import document  # noqa: F401

    figures.preload()


def report(
    archive: Path,
    console: Console,
    folder: Path | None = None,
    table: bool = True,
    drawn: bool = True,
) -> None:
    """Write summary.csv, figures/ and report.html, and print the table, paths and warnings.

    `folder` is by default the archive's. `table=False` leaves out the printed table, and
    `drawn=False` the figures and the page.
    """
    folder = folder or archive.parent
    paths: list[Path] = []
    notes: list[str] = []
    page = None
    with open_results(archive) as results:
        quantities = summarise(results)
        warnings = result_warnings(results, quantities)
        if table:
            print_table(results, quantities, console)
            say(console, "")
            print_worst(results, console)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if drawn:
                remove_page(folder)
            write_csv(whole_table(results, quantities), folder / "summary.csv")
            if has_blocks := results.axes != results.keys:
                write_csv(whole_table(*summarise_run(results)), folder / RUN_MEANS)
            else:
                (folder / RUN_MEANS).unlink(missing_ok=True)
            if drawn:
                paths, notes = figures.draw(results, quantities, folder / "figures", warnings)
                if is_foreign(folder / PAGE):
                    notes.append(f"{folder / PAGE} is not a run's page. Move it away to get one.")
                else:
                    from pipeline.report.page import document, origin

                    text = document.build(
                        results, quantities, warnings, paths, origin.Origin(archive)
                    )
                    write_page(text, page := folder / PAGE)
            elif any((folder / "figures").glob("*.png")):
                notes = [
                    f"figures/ shows an earlier run. `{command_name('plot')} {folder}` redraws "
                    f"it, and writes {PAGE}."
                ]
        except OSError as error:
            raise UserError(
                f"Cannot write {error.filename or folder}: {error.strerror}. The archive is "
                f"intact; `{command_name('plot')} {archive} out=FOLDER` writes elsewhere."
            ) from error
        say(console, f"Archive  {archive}\nTable    {folder / 'summary.csv'}")
        if has_blocks:
            say(console, f"Table    {folder / RUN_MEANS}")
        for path in paths:
            say(console, f"Figure   {path} and .pdf")
        if page:
            say(console, f"Report   {page}")
        for note in notes:
            say(console, f"note: {note}")
        for warning in warnings:
            colour = "yellow" if warning.kind == "warning" else None
            say(console, f"{warning.kind}: {warning.text}", colour)
