"""One run of a study: find what its folder lacks, solve that, and write the archive.

Results go into the journal as they arrive, or straight into the next archive with a reference in
the journal. So a killed run goes on from its journal, and a finished run can be extended.
"""

import json
from contextlib import closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from rich.console import Console

from mec_core.solvers.cache import is_compiled
from pipeline.archive import previous, provenance, writer
from pipeline.archive.continuation import continuing, goes_on_from
from pipeline.archive.corrections import corrections_of
from pipeline.archive.disk import atomic_write
from pipeline.archive.disk.folder import (
    ARCHIVE,
    JOURNAL,
    check_disk_space,
    format_bytes,
    stamp,
)
from pipeline.archive.disk.journal import Journal, Record
from pipeline.archive.growing import GrowingArchive
from pipeline.campaign import overwriting
from pipeline.campaign.journal_writer import JournalWriter, with_driver_load
from pipeline.campaign.progress import progress
from pipeline.campaign.recheck import custom_schemes, recheck
from pipeline.campaign.reducing import Reducing
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Executor, Unit
from pipeline.report.page.file import remove_page
from pipeline.settings.metrics import DECLARED
from pipeline.settings.study import Study, labelled
from pipeline.terminal import counted, say

MOST_REALIZATION_BYTES = 256 * 2**20
ATTEMPTS = 4  # After this many failures to write the archive, the folder counts as unreliable.
# The archive's configuration records these for tables and figures.
_REPORT_KEYS = ("title", "figure", "warm_up", DECLARED)
_DRIVER_IS_THE_LIMIT = (
    "note: the driver and its disk limit this run, and workers wait for them. With store=summary "
    "they would send only statistics."
)


def checkpoints(most: int) -> list[int]:
    """Return the counts at which precision is checked: 50, 75, 100, 150 and so on, then `most`."""
    counts = (first << doublings for doublings in range(most.bit_length()) for first in (50, 75))
    return [*(count for count in counts if count < most), most]


def say_note(console: Console, note: str) -> None:
    say(console, labelled(note), "yellow" if note.startswith("warning: ") else None)


class Campaign:
    """One run of a study: it finds what the folder already has, and solves the rest.

    The archive holds the first `archived_realizations` of each of the `archived_points`. The
    journal may hold any others. If the journal is `ignored`, so is the archive, and both are
    deleted when the first result arrives. A run that cannot start therefore deletes nothing.
    """

    def __init__(self, study: Study, folder: Path, journal: Journal, console: Console) -> None:
        self.folder, self.journal, self.console = folder, journal, console
        self.path, self._said_limit = folder / ARCHIVE, False
        self._rechecked = False
        self.archive_stamp = None if journal.ignored else stamp(self.path)
        stored = previous.inspect(self.path) if self.archive_stamp else None
        self.archived_realizations = stored.realizations if stored else 0
        self.labels = stored and [stored.configuration.get(key) for key in _REPORT_KEYS]
        earlier, notes_said = [], len(study.notes)  # `earlier` lists the folder's configurations.
        if stored:
            study = continuing(study, stored.configuration, folder, grow=True)
            earlier.append(stored.configuration)
        if journal and journal.configuration:
            if stored and not goes_on_from(journal.configuration, stored.configuration):
                aside = journal.set_aside()
                say(console, f"note: {JOURNAL} was not of this archive. It is now {aside}.")
            else:
                study = continuing(study, journal.configuration, folder)
                earlier.append(journal.configuration)
        for note in study.notes[notes_said:]:
            say_note(console, note)
        self.code_changed = any(
            configuration.get("source_sha256") != provenance.source_digest()
            for configuration in earlier
        )
        self.study, run = study, study.run
        self.layout = previous.archive_layout(study)
        self.archived_points = set(stored.points_of(study) if stored else ())
        sweeps = [json.dumps(c["sweep"]) for c in (*earlier[:1], provenance.configuration(study))]
        self.grid_has_grown = bool(stored) and sweeps[0] != sweeps[-1]
        if stored and not self.archived_points:
            lacking = ", ".join(sorted({v.name for v in self.layout.variables} - stored.variables))
            if not self.grid_has_grown:
                raise UserError(f"{self.path} lacks {lacking}. Choose another out.")
            say(console, f"note: the archive lacks {lacking}, so its points are solved again too.")
        self._check_size()
        self.is_summary = run.store == "summary"
        self.job = (Reducing if self.is_summary else Sweep)(
            study.grid.points,
            run.store,
            run.trace,
            study.channels,
            study.format_version,
            self.archived_points,
            run.warm_up,
            study.metrics,
        )
        sizes = [layout.realization_bytes for layout in self.job.layouts]
        journal.expect(provenance.configuration(study), sizes)

    def _check_size(self) -> None:
        run, archived = self.study.run, self.archived_realizations
        if run.realizations < archived:
            raise UserError(
                f"realizations={run.realizations}: {self.path} already holds {archived:,}. "
                f"Give realizations={archived} or more, or choose another out."
            )
        if run.store != "summary" and self.layout.realization_bytes > MOST_REALIZATION_BYTES:
            raise UserError(
                f"store={run.store}: one realization takes "
                f"{format_bytes(self.layout.realization_bytes)}, and the limit is "
                f"{format_bytes(MOST_REALIZATION_BYTES)}. Store less, or lower blocks, L, K or N."
            )

    def _todo(self, count: int) -> list[Unit]:
        """Return the units of work that are missing from the first `count` realizations."""
        first, todo = self.study.run.first_realization, []

        def wanted(point: int) -> range:
            return range(
                first + self.archived_realizations * (point in self.archived_points), first + count
            )

        self.journal.want(wanted)
        for group, points in enumerate(self.job.groups):
            span = wanted(points[0]).start, first + count
            # A summary of several realizations cannot be split afterwards, so each unit must be
            # wholly missing or wholly present at each grid point.
            ends = {end for p in points for gap in self.journal.missing([p], *span) for end in gap}
            pieces = pairwise(sorted(ends))
            todo += [
                Unit(group, *piece) for piece in pieces if self.journal.missing(points, *piece)
            ]
        return todo

    def _size(self, units: list[Unit]) -> int:
        """Count the realizations in `units`, once for each grid point."""
        return sum(unit.size * len(self.job.groups[unit.group]) for unit in units)

    def _check_disk_space(self, count: int, todo: list[Unit], written: int = 0) -> None:
        """Refuse if the disk cannot hold the journal and the archive, less `written` bytes."""
        # A summary's size cannot be foretold, and a full disk loses none of its finished work.
        if self.is_summary:
            return
        groups, layouts = self.job.groups, self.job.layouts
        journal = sum(self._size([u]) * layouts[groups[u.group][0]].realization_bytes for u in todo)
        whole = len(self.job.points) * count * self.layout.realization_bytes
        freed = overwriting.replaced_bytes(self.folder) if self.journal.ignored else 0
        check_disk_space(self.folder, journal + whole + 8 * count - freed - written, count)

    def _announce(self, count: int, todo: list[Unit]) -> None:
        run, points = self.study.run, len(self.job.points)
        amount = ("up to " if run.precision else "") + counted(run.realizations, "realization")
        say(self.console, f"{counted(points, 'grid point')} x {amount}, into {self.folder}")
        if found := points * count - self._size(todo):
            say(self.console, f"{found:,} of {points * count:,} are already solved.")
        if self.journal.damaged:
            warning = f"warning: {JOURNAL} is damaged. Only its intact records are used."
            say(self.console, warning, "yellow")
        if todo and run.address in (None, "slurm") and not is_compiled():
            say(self.console, "The first run compiles the solvers.")

    def _warn(self, text: str) -> None:
        say(self.console, f"warning: {text}", "yellow")

    def _recheck(self, executor: Executor, adding: bool) -> None:
        """Refuse unless the stored results are reproduced. Workers start only if that matters."""
        if self._rechecked:
            return
        scenarios = [point.scenario for point in self.job.points]
        version = self.study.format_version
        # A finished study of an earlier release can always be shown again.
        corrected = any(corrections_of(scenario, version) for scenario in scenarios)
        outcome = "they are shown as they are"
        custom = any(custom_schemes(scenario, self.study.metrics) for scenario in scenarios)
        if adding or (custom and not corrected):
            executor.announce = partial(say, self.console)
            compared = recheck(
                self.study, self.folder, self.archived_points, self.journal, executor, self._warn
            )
            self._rechecked = True
            if compared:
                say(self.console, f"Solved {compared:,} of them again, with the same results.")
            outcome = "only that sample was checked" if compared else outcome
        if self.code_changed:
            self.code_changed = False
            self._warn(
                f"the code of mec_core has changed since they were solved, and {outcome}. If the "
                "change alters the model, choose another out, or use overwrite=true."
            )

    def _solve(self, count: int, todo: list[Unit], executor: Executor) -> GrowingArchive | None:
        """Solve and store `todo`. Return the next archive, if stripes were written into one."""
        if not self.is_summary:
            self.job.choose_stripes(self.study.run.first_realization, count)
        stripes = self.job.stripes
        growing = GrowingArchive(self.journal.path, self.study, count, stripes) if stripes else None
        journal_writer = JournalWriter(self.journal, provenance.configuration(self.study), growing)
        total = len(self.job.points) * count
        executor.announce = partial(say, self.console)
        results: Any = executor.run(self.job, todo)
        with (
            progress(self.console, total - self._size(todo), total) as add,
            closing(journal_writer),
            closing(results),
        ):
            for (unit, buffers), saturated in with_driver_load(results):
                if self.journal.ignored:
                    overwriting.remove_results(self.folder, self.journal)
                    provenance.save_settings(self.study, self.folder)
                # If another run has finished the archive meanwhile, do not begin a journal.
                if not self.journal:
                    atomic_write.check_unchanged(self.path, self.archive_stamp)
                for point, buffer in zip(self.job.groups[unit.group], buffers, strict=True):
                    journal_writer.add(Record(point, unit.start, unit.stop, buffer))
                add(self._size([unit]))
                if saturated and executor.workers > 1 and not (self.is_summary or self._said_limit):
                    self._said_limit = True
                    say(self.console, _DRIVER_IS_THE_LIMIT)
        return growing if growing and growing.file.trusted else None

    def _archive(self, count: int, begun: GrowingArchive | None) -> None:
        """Write the archive if it would change, and delete the journal once it is all in there."""
        labels = list(map(provenance.configuration(self.study).get, _REPORT_KEYS))
        if count > self.archived_realizations or self.grid_has_grown or self.labels != labels:
            part = begun.file if begun else None
            self._check_disk_space(count, [], part.path.stat().st_size if part else 0)
            remove_page(self.folder)
            writer.write_over(
                self.path, self.archive_stamp, self.study, count, self.journal.records(part), begun
            )
            self.archived_realizations, self.labels, self.archive_stamp = (
                count,
                labels,
                stamp(self.path),
            )
            self.archived_points, self.grid_has_grown = set(range(len(self.job.points))), False
        if self.journal.reach <= self.study.run.first_realization + count:
            self.journal.discard()

    def _solve_and_archive(self, count: int, executor: Executor, first: bool = True) -> None:
        """Solve what is missing of the first `count` realizations, and archive them."""
        if todo := self._todo(count):
            self._check_disk_space(count, todo)
        if first:
            if todo:
                atomic_write.check_writable(self.path)
            self._announce(count, todo)
        self._recheck(executor, adding=bool(todo))
        if first and not self.journal.ignored:
            provenance.save_settings(self.study, self.folder)
        for attempt in range(1, ATTEMPTS + 1):
            begun = self._solve(count, todo, executor) if todo else None
            try:
                return self._archive(count, begun)
            except writer.Incomplete:
                if attempt == ATTEMPTS:
                    raise
            todo = self._todo(count)
            lost = counted(self._size(todo), "realization")
            warning = f"warning: {JOURNAL} was damaged or removed. Solving {lost} again."
            say(self.console, warning, "yellow")

    def run(self, executor: Executor) -> None:
        """Solve all realizations, or with `precision`, as many as the intervals need."""
        precision, most = self.study.run.precision, self.study.run.realizations
        counts = (
            [n for n in checkpoints(most) if n >= self.archived_realizations]
            if precision
            else [most]
        )
        if not precision:
            return self._solve_and_archive(most, executor)
        from pipeline.report.precision import judge  # loads SciPy

        for count in counts:
            self._solve_and_archive(count, executor, first=count == counts[0])
            ended, line = judge(self.path, precision, last=count == most)
            say(self.console, line)
            if ended:
                return
