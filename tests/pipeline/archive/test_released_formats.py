"""Archives that releases wrote. Their files in data/ are never written again."""

import gzip
import shutil
from pathlib import Path

import pytest
import xarray as xr
from studies import Watched, assert_same_numbers, solve

import pipeline
from pipeline import plot
from pipeline.errors import UserError

FORMAT_1 = Path(__file__).parents[2] / "data/format_1.nc"
ITS_JOURNAL = FORMAT_1.with_name("format_1_journal.bin")  # all 3 realizations, by the same release
ITS_STUDY = "-m T_d=20,40 K=2,3 L=2 N=4 blocks=2 store=full trace=3"


@pytest.fixture
def folder(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "results.nc")
    return tmp_path


def test_format_1_is_summarised_and_drawn(folder, capsys):
    plot.main([str(folder / "results.nc")])
    assert "1592.4" in capsys.readouterr().out  # mJ sent by 46 dBm in 40 ms
    assert len((folder / "summary.csv").read_text().splitlines()) == 1 + 2 * 2 * 2
    assert {path.suffix for path in (folder / "figures").iterdir()} >= {".png", ".pdf"}


def test_format_1_is_extended_with_the_realizations_that_follow_it(folder):
    stored, line = xr.load_dataset(FORMAT_1), f"{ITS_STUDY} realizations=5"
    extended, fresh = solve(folder, line), solve(folder / "fresh", line)
    assert_same_numbers(extended[list(stored)].head(realization=3), stored)
    for name in "gain", "channel_real", "offloading_energy", "received_total":
        xr.testing.assert_allclose(extended[name], fresh[name], rtol=1e-5, atol=0)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_released_journal_goes_on_in_format_1(tmp_path, damaged):
    content = bytearray(ITS_JOURNAL.read_bytes())
    content[2000] ^= damaged  # in the first record
    (tmp_path / "journal.bin").write_bytes(content)
    executor, stored = Watched(), xr.load_dataset(FORMAT_1)
    resumed = solve(tmp_path, f"{ITS_STUDY} realizations=5", executor)
    again = [(group, r) for group, r in executor.solved() if r < 3]
    assert bool(again) == damaged and {group for group, _ in again} <= {0}
    assert resumed.format_version == 1 and set(resumed) == set(stored)
    for name in "gain", "offloading_energy", "received_total", "status":
        first = resumed[name].head(realization=3)
        xr.testing.assert_allclose(first.variable, stored[name].variable, rtol=1e-5)


# data/released/VERSION_NAME_FILE.gz is what the release with that format wrote for these keys. A
# journal is that of a run which was interrupted after its first unit.
SMALL = "L=2 K=2 N=8"
STUDIES = {
    "users": f"-m T_d=20,40 {SMALL}",
    "summary": f"-m T_d=20,40 {SMALL} store=summary",
    "carried": f"{SMALL} blocks=3 store=cells",
    "battery": f"{SMALL} blocks=3 battery=1 arrival=0.5 store=summary",
    "scheme": f"{SMALL} offloading=scheme.py:half store=cells",
    "idle_margin": f"{SMALL} sensitivity=-60 request_margin=0.2 store=cells",
    "margin": f"{SMALL} u=20 sensitivity=-30 request_margin=0.2 e=0.000001 store=cells",
    "network": f"{SMALL} interference=network u=40 store=cells",
    "crowded": "K=32 first_realization=536",  # The release has a user's energy wrong by 2.6e-3.
    "unanswered": "interference=own_cell N=8 blocks=3 store=cells",
}
CORRECTED = {"margin": "request_margin", "network": "solver stopped", "unanswered": "no answer"}
FILES = sorted(path.stem for path in (FORMAT_1.parent / "released").glob("*.gz"))


def unpacked(file, folder, monkeypatch):
    """Put a released file into `folder`. Returns its format, its study's name and its path."""
    version, rest = file.split("_", 1)
    name, target = rest.rsplit("_", 1)
    packed = FORMAT_1.parent / "released" / f"{file}.gz"
    (folder / target).write_bytes(gzip.decompress(packed.read_bytes()))
    monkeypatch.chdir(folder)
    Path("scheme.py").write_text("def half(problem):\n    return 0.75 * problem.u  # added later\n")
    return int(version), name, folder / target


@pytest.mark.parametrize("file", FILES)
def test_a_released_study_goes_on_unless_its_answers_were_corrected(file, tmp_path, monkeypatch):
    version, name, path = unpacked(file, tmp_path, monkeypatch)
    line, before = f"{STUDIES[name]} realizations=44", path.read_bytes()
    if path.suffix == ".nc":
        assert len(pipeline.means(path)) >= 1
    if name in CORRECTED:
        with pytest.raises(UserError, match=f"corrected.*{CORRECTED[name]}"):
            solve(tmp_path, line)
        solve(tmp_path, f"{line} realizations=6", Watched(after=0))  # It is still shown.
        assert path.read_bytes() == before
        return
    extended, fresh = solve(tmp_path, line, executor := Watched()), solve(tmp_path / "fresh", line)
    assert extended.format_version == version and (0, 0) not in executor.solved()
    for variable in "offloading_energy", "received_total":
        xr.testing.assert_allclose(extended[variable].variable, fresh[variable].variable, rtol=1e-3)


@pytest.mark.parametrize("file", ["2_users_results.nc", "2_summary_results.nc"])
def test_format_2_is_drawn(file, tmp_path, monkeypatch):
    plot.main([str(unpacked(file, tmp_path, monkeypatch)[2]), "y=received_total"])
    assert (tmp_path / "figures/received_total.png").exists()
