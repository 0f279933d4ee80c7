"""Running a study in its output folder, until the folder holds a finished archive."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from rich.console import Console

from pipeline.archive import provenance
from pipeline.archive.disk import atomic_write
from pipeline.archive.disk.folder import (
    ARCHIVE,
    JOURNAL,
    FolderInUse,
    lock_output_folder,
)
from pipeline.archive.disk.journal import Journal
from pipeline.campaign import overwriting
from pipeline.campaign.campaign import ATTEMPTS, Campaign, say_note
from pipeline.campaign.recheck import ResultsDiffer
from pipeline.errors import UserError
from pipeline.execution import Executor
from pipeline.settings.study import Study
from pipeline.terminal import say


def _run_until_archived(
    campaign: Campaign, study: Study, executor: Executor, how_to_resume: Callable[[], str]
) -> None:
    """Run the campaign, and start again from the new archive if another run replaced it.

    That can happen on a file system whose locks do not work between machines.
    """
    folder, journal, console = campaign.folder, campaign.journal, campaign.console
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return campaign.run(executor)
        except (FolderInUse, ResultsDiffer):
            raise
        except UserError as error:
            if attempt == ATTEMPTS or not isinstance(error, atomic_write.ArchiveChanged):
                raise UserError(f"{error}{how_to_resume()}") from error
            say(console, f"warning: {error}", "yellow")
        journal.reopen()
        campaign = Campaign(study, folder, journal, console)


def solve_study(
    study: Study,
    executor: Executor,
    console: Console,
    finish: Callable[[Path], None] | None = None,
) -> Path:
    """Solve what the folder `study.run.out` lacks, and return the path of its archive.

    `finish` is called with that path while this run still holds the folder's lock.
    """
    for note in study.notes:
        say_note(console, note)
    if any(metric.is_custom for metric in study.metrics):
        from pipeline.campaign.metrics import try_metrics  # loads SciPy

        executor.announce = partial(say, console)
        study = try_metrics(study, executor, console)
    with lock_output_folder(study.run.out) as folder:
        path, journal = folder / ARCHIVE, None
        if study.run.overwrite:
            overwriting.check_replaceable(folder)

        def how_to_resume() -> str:
            if (journal is not None and journal.ignored) or not (
                path.exists() or (folder / JOURNAL).exists()
            ):
                return ""
            return f"\nFinished work is kept. To go on:\n  {provenance.command(study, folder)}"

        try:
            with closing(Journal(folder / JOURNAL, ignored=study.run.overwrite)) as journal:
                campaign = Campaign(study, folder, journal, console)
                atomic_write.remove_temporary_files(path)
                atomic_write.remove_temporary_files(journal.path)
                journal.remove_unused_parts()
                _run_until_archived(campaign, study, executor, how_to_resume)
            for sentence in provenance.lacking(folder):
                say(console, f"note: {sentence}")
            if finish:
                finish(path)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(how_to_resume().strip()) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise UserError(
                f"Cannot write to {folder}: {error.strerror}.{how_to_resume()}"
            ) from error
    return path
