"""A large archive is written in stripes during its run, and holds what a small one would."""

import errno
import io
import os
import random
import shutil
from contextlib import suppress
from itertools import pairwise

import h5py
import numpy as np
import pytest
from studies import Watched, assert_same_numbers, solve

from pipeline.archive import stripes, writer
from pipeline.archive.disk import checksums, chunks, journal
from pipeline.archive.disk.direct_write import DirectWriter
from pipeline.campaign.work import Sweep
from pipeline.errors import UserError
from pipeline.execution import Unit
from pipeline.execution.pending_units import PendingUnits
from pipeline.settings.study import read_study

LINE = "-m K=2,3 L=2 N=4 blocks=2 first_realization=5 realizations=45"
STRIPE, UNIT, UNITS = 8, 20, 6  # Each grid point has 4 stripes that lie within a unit.
FINISHED = [".lock", "config.yaml", "results.nc"]


class InUnits(Watched):
    """Solves 20 realizations at a time, and calls `meddle` with the count of units handed over."""

    def __init__(self, meddle=lambda _: None):
        super().__init__()
        self.meddle = meddle

    def watch(self, job, todo):
        for span in todo:
            for first in range(span.start, span.stop, UNIT):
                self.meddle(len(self.units))
                self.units.append(unit := Unit(span.group, first, min(first + UNIT, span.stop)))
                yield unit, job.solve(unit)
        self.meddle(len(self.units))


def at(moment, action):
    pending = {moment: action}
    return InUnits(lambda count: pending.pop(count, lambda: None)())


def interrupt():
    raise KeyboardInterrupt


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("clean"), LINE)


@pytest.fixture
def striped(clean, monkeypatch):
    def choose(whole, first, *_):
        return stripes.Stripes(whole, first, STRIPE)

    monkeypatch.setattr(stripes.Stripes, "choose", choose)
    monkeypatch.setattr(checksums, "SMALL_CHUNK_BYTES", 512)  # Only cells' chunks are compressed.


@pytest.mark.parametrize("length", [1, 2, 7, 2048, 4099, 300_001])
def test_the_checksum_is_that_of_hdf5(length):
    noise = np.random.default_rng(length).integers(256, size=length, dtype=np.uint8)
    with h5py.File(io.BytesIO(), "w") as file:
        for name, data in enumerate([noise, 0 * noise, 0 * noise + 255, noise // 255]):
            stored = file.create_dataset(str(name), data=data, chunks=length, fletcher32=True)
            assert b"".join(chunks.encode(data, False)) == stored.id.read_direct_chunk((0,))[1]


def test_a_long_run_has_stripes_and_its_units_end_with_them():
    job = Sweep(read_study([]).grid.points, "users", 0)
    job.choose_stripes(100, 1000)
    assert job.stripes is None
    job.choose_stripes(100, 10**6)
    pending, units = PendingUnits(job, [Unit(0, 100, 100 + 10**6)]), []
    while pending:
        units.append(unit := pending.take(2))
        pending.record(unit, 25e-6 * unit.size)
    assert sum(unit.size for unit in units) == 10**6
    assert all((unit.stop - 100) % job.stripes.size == 0 for unit in units[2:-1])
    assert max(unit.size for unit in units) <= job.largest(0)


def test_stripes_are_written_once(tmp_path, clean, striped, monkeypatch):
    parts, copied, values_in = [], [], writer.values_in
    monkeypatch.setattr(writer, "values_in", lambda *a: copied.append(a[1]) or values_in(*a))
    executor = at(UNITS, lambda: parts.extend(map(os.stat, tmp_path.glob("*.part"))))
    assert_same_numbers(solve(tmp_path, LINE, executor), clean)
    assert [part.st_ino for part in parts] == [(tmp_path / "results.nc").stat().st_ino]
    assert sum(copied) == 2 * (45 - 4 * STRIPE) and names(tmp_path) == FINISHED


def test_a_killed_run_goes_on_from_its_stripes(tmp_path, clean, striped):
    """The copy of a folder in use is what a kill leaves: HDF5 has not closed the part file."""
    solve(tmp_path / "a", LINE, at(4, lambda: shutil.copytree(tmp_path / "a", tmp_path / "b")))
    solve(tmp_path / "b", f"{LINE} realizations=12")
    rest, screen = InUnits(), io.StringIO()
    assert_same_numbers(solve(tmp_path / "b", LINE, rest, screen), clean)
    assert rest.solved() == [(1, number) for number in range(5 + UNIT, 50)]
    assert "warning" not in screen.getvalue() and names(tmp_path / "b") == FINISHED


def test_an_archive_grows_by_stripes(tmp_path, clean, striped):
    solve(tmp_path, f"{LINE} K=2 realizations=19", InUnits())
    assert_same_numbers(solve(tmp_path, LINE, InUnits()), clean)


@pytest.mark.parametrize("running", [True, False])
def test_only_a_damaged_stripe_is_solved_again(tmp_path, clean, striped, running):
    def overwrite():
        (path,) = tmp_path.glob("*.part")
        position = path.read_bytes().index(clean.offloaded.values[1, 1].tobytes()[:16])
        status = path.stat()
        with path.open("r+b") as file:
            file.seek(position)
            file.write(b"damage")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns + 10**9))  # Clocks are coarse.

    executor, screen = at(UNITS, overwrite) if running else InUnits(), io.StringIO()
    if not running:
        with pytest.raises(KeyboardInterrupt):
            solve(tmp_path, LINE, at(UNITS, interrupt))
        overwrite()
    results = solve(tmp_path, LINE, executor, screen)
    assert_same_numbers(results, clean)
    assert executor.units[UNITS * running :] == [Unit(1, 5, 5 + STRIPE)]
    assert "warning: journal.bin" in screen.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_random_damage_to_either_file_changes_no_number(tmp_path, clean, striped, seed):
    rng = random.Random(seed)

    def meddle(_):
        if (paths := sorted(tmp_path.glob("journal*"))) and rng.random() < 0.3:
            content = (path := rng.choice(paths)).read_bytes()
            before = content[: rng.randint(0, len(content))]
            path.write_bytes(rng.choice([before, before + rng.randbytes(len(content))]))
            if rng.random() < 0.3:
                path.unlink()
        if rng.random() < 0.1:
            interrupt()

    with suppress(KeyboardInterrupt, UserError):
        assert_same_numbers(solve(tmp_path, LINE, InUnits(meddle)), clean)
    assert_same_numbers(solve(tmp_path, LINE, InUnits()), clean)
    assert names(tmp_path) == FINISHED


@pytest.mark.parametrize("call", ["pwrite", "fsync"])
def test_a_failing_disk_loses_no_stripe(tmp_path, clean, striped, monkeypatch, call):
    usual = getattr(os, call)

    def failing(descriptor, *arguments):
        if any(os.path.samestat(os.fstat(descriptor), p.stat()) for p in tmp_path.glob("*.part")):
            raise OSError(errno.ENOSPC, "No space left on device")
        return usual(descriptor, *arguments)

    with monkeypatch.context() as patch, pytest.raises(UserError, match=r"(?s)No space.*To go on"):
        patch.setattr(journal, "SECONDS_BETWEEN_SYNCS", 0)
        solve(tmp_path, LINE, at(3, lambda: patch.setattr(os, call, failing)))
    assert not (tmp_path / "results.nc").exists()
    assert_same_numbers(solve(tmp_path, LINE, rest := InUnits()), clean)
    assert all(unit.group == 1 for unit in rest.units)


@pytest.mark.parametrize("second", [LINE, f"{LINE} realizations=20"])
def test_two_runs_without_locks_both_succeed(tmp_path, clean, striped, monkeypatch, second):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    assert_same_numbers(
        solve(tmp_path, LINE, at(2, lambda: solve(tmp_path, second, InUnits()))), clean
    )
    assert names(tmp_path) == FINISHED


@pytest.mark.parametrize("refused", [False, True])
def test_direct_writes_store_every_byte_at_any_address(tmp_path, monkeypatch, refused):
    data, usual = np.random.default_rng(0).bytes(2**23 + 2**21 + 77), os.pwrite

    def only_through_cache(descriptor, *arguments):
        if descriptor != file.fileno():
            raise OSError(errno.EINVAL, "Invalid argument")
        return usual(descriptor, *arguments)

    monkeypatch.setattr(os, "pwrite", only_through_cache if refused else usual)
    with (path := tmp_path / "file").open("wb") as file:
        direct = DirectWriter(path, file.fileno())
        for start, stop in pairwise([0, 5, 9, 2**20 + 5001, len(data)]):
            direct.write(memoryview(data)[start:stop], start)
        direct.close()
    assert path.read_bytes() == data
