import errno
import io
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from studies import Watched, assert_same_numbers, solve

from mec_core.simulation import block
from pipeline import plot
from pipeline.archive import provenance
from pipeline.archive import writer as archive
from pipeline.archive.disk import folder, journal
from pipeline.campaign.campaign import checkpoints
from pipeline.errors import UserError
from pipeline.report.statistics import relative_half_width

LINE = "-m T_d=20,40 K=2,3 realizations=120"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("whole"), LINE)


def everything(start=0):
    return [(group, r) for group in (0, 1) for r in range(start, 120)]


def interrupted(out, after=3):
    executor = Watched(after)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(out, LINE, executor)
    return executor, str(caught.value)


def test_an_extension_solves_only_the_new_realizations(tmp_path, whole):
    solve(tmp_path, f"{LINE} realizations=50")
    executor = Watched()
    reordered = "-m K=3,2 T_d=0.04s,20 realizations=120"
    xr.testing.assert_equal(solve(tmp_path, reordered, executor), whole)
    assert executor.solved() == everything(50)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        ".lock",
        "config.yaml",
        "results.nc",
    ]


def test_a_finished_run_solves_nothing_and_takes_a_new_title(tmp_path):
    solve(tmp_path, LINE)
    assert solve(tmp_path, f"{LINE} title=$x_é%", Watched(after=0)).title == "$x_é%"


def test_an_interrupted_run_goes_on(tmp_path, whole):
    out = tmp_path / "résumé 1"
    first, message = interrupted(out)
    assert message.endswith(f"python -m pipeline {LINE} 'out={out}'")
    second = Watched()
    assert_same_numbers(solve(out, LINE, second), whole)
    assert sorted(first.solved() + second.solved()) == everything()


def test_fewer_realizations_than_were_begun_lose_none(tmp_path, whole):
    first, _ = interrupted(tmp_path)
    assert_same_numbers(solve(tmp_path, f"{LINE} realizations=2"), whole.head(realization=2))
    second = Watched()
    assert_same_numbers(solve(tmp_path, LINE, second), whole)
    assert sorted(first.solved() + second.solved()) == everything()


@pytest.mark.parametrize("share", [0, 0.0001, 0.005, 0.1, 0.7, 0.9999])
@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_a_damaged_journal_changes_no_number(tmp_path, whole, share, damage):
    interrupted(tmp_path)
    content = bytearray((tmp_path / "journal.bin").read_bytes())
    position = int(share * len(content))
    content[position] ^= 0x40
    (tmp_path / "journal.bin").write_bytes(content[:position] if damage == "cut" else content)
    assert_same_numbers(solve(tmp_path, LINE), whole)


@pytest.mark.parametrize("place", [(journal.Journal, "_write"), (archive, "_write_realizations")])
def test_a_full_disk_keeps_finished_work(tmp_path, whole, monkeypatch, place):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    solve(tmp_path, f"{LINE} realizations=50")
    with monkeypatch.context() as patch, pytest.raises(UserError, match=r"(?s)No space.*To go on"):
        patch.setattr(*place, full)
        solve(tmp_path, LINE)
    assert_same_numbers(xr.load_dataset(tmp_path / "results.nc"), whole.head(realization=50))
    assert_same_numbers(solve(tmp_path, LINE), whole)


@pytest.mark.parametrize("finished", [True, False])
def test_another_model_is_refused_by_its_keys(tmp_path, finished):
    solve(tmp_path, LINE) if finished else interrupted(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(UserError) as caught:
        solve(tmp_path, f"{LINE} K=2,4 e=1 seed=5 store=cells")
    assert (
        "K=2,3 there but 2,4 here; e=500 there but 1 here; seed=0 there but 5 here; "
        "store=users there but cells here."
    ) in str(caught.value)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_going_on_after_an_edit_of_the_model_gets_a_warning(tmp_path, monkeypatch):
    interrupted(tmp_path)
    solve(tmp_path, LINE, screen=(same := io.StringIO()))
    monkeypatch.setattr(provenance, "source_digest", lambda: "edited")
    solve(tmp_path, LINE, screen=(edited := io.StringIO()))
    assert "has changed" in edited.getvalue() and "has changed" not in same.getvalue()


def test_plotting_points_an_unfinished_run_onward_and_keeps_a_subset_apart(tmp_path):
    interrupted(tmp_path)
    with pytest.raises(UserError, match="has not finished"):
        plot.main([str(tmp_path)])
    solve(tmp_path, LINE).head(realization=3).to_netcdf(tmp_path / "few.nc")
    plot.main([str(tmp_path / "few.nc")])
    assert list(tmp_path.rglob("summary.csv")) == [tmp_path / "few/summary.csv"]


def test_an_archive_is_never_shortened_nor_a_foreign_file_replaced(tmp_path):
    solve(tmp_path, LINE)
    with pytest.raises(UserError, match="already holds 120"):
        solve(tmp_path, f"{LINE} realizations=50")
    (tmp_path / "results.nc").write_text("mine")
    with pytest.raises(UserError, match="Move it away"):
        solve(tmp_path, LINE)
    assert (tmp_path / "results.nc").read_text() == "mine"


def test_a_notebook_keeps_the_archive_it_has_open(tmp_path, whole):
    solve(tmp_path, f"{LINE} realizations=50")
    command = [sys.executable, "-m", "pipeline", *LINE.split(), "executor=serial"]
    with xr.open_dataset(tmp_path / "results.nc") as held:
        subprocess.run([*command, f"out={tmp_path}"], check=True, capture_output=True)
        assert_same_numbers(held.load(), whole.head(realization=50))
    assert_same_numbers(xr.load_dataset(tmp_path / "results.nc"), whole)


def test_two_runs_never_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(folder.time, "strftime", lambda _: "noon")
    with folder.claim(None) as one, folder.claim(None) as other:
        assert one != other
        with pytest.raises(UserError, match="another run is using it"):
            solve(one, LINE)
    assert not list((tmp_path / "outputs").iterdir())


def test_sizes_past_the_limits_are_refused_before_solving(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**8)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(UserError, match=r"realizations=1000000: .* has 100 MB free"):
        solve(tmp_path, "realizations=1e6", Watched(after=0))
    with pytest.raises(UserError, match="the limit is 268 MB"):
        solve(tmp_path, "store=full K=128 N=16384 L=100", Watched(after=0))


def test_a_failing_point_is_named_and_other_work_kept(tmp_path, monkeypatch):
    def failing(scenario, *arguments, charge=block.charge, **named):
        if (scenario.K, scenario.T_d) == (3, 0.04):
            raise ArithmeticError("no luck")
        return charge(scenario, *arguments, **named)

    monkeypatch.setattr(block, "charge", failing)
    with pytest.raises(UserError, match=r"(?s)Realization 0 .*T_d=40 K=3, .*no luck.*work is kept"):
        solve(tmp_path, LINE)


def test_precision_stops_at_the_first_fixed_count_that_meets_it(tmp_path):
    line, screen = "-m T_d=20,40 realizations=5000", io.StringIO()
    stopped = solve(tmp_path / "a", f"{line} precision=0.03", screen=screen)
    count = stopped.sizes["realization"]
    assert "precision=0.03 ended the run" in screen.getvalue()
    assert relative_half_width(tmp_path / "a/results.nc") <= 0.03
    before = checkpoints(5000)[checkpoints(5000).index(count) - 1]
    solve(tmp_path / "b", f"{line} realizations={before}")
    assert relative_half_width(tmp_path / "b/results.nc") > 0.03
    assert_same_numbers(solve(tmp_path / "b", f"{line} precision=0.03"), stopped)
    assert_same_numbers(solve(tmp_path / "b", f"{line} precision=0.03", Watched(0)), stopped)


def test_realizations_may_end_the_run_first(tmp_path):
    screen = io.StringIO()
    results = solve(tmp_path, "realizations=60 precision=0.001", screen=screen)
    assert results.sizes["realization"] == 60
    assert "realizations=60 ended the run" in screen.getvalue()
