"""Damage to a finished archive gives an error, and never another number."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from studies import Watched, solve

import pipeline
from pipeline import plot
from pipeline.archive.opening import open_results
from pipeline.errors import UserError

LINE = "-m charging=optimal,isotropic L=1,2 N=4"
HOLE = 4096


@pytest.fixture(scope="module", params=["store=users realizations=300", "store=summary"])
def archive(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    solve(folder, f"{LINE} {request.param}")
    return folder / "results.nc"


def damaged(archive, folder, start):
    content = bytearray(archive.read_bytes())
    content[start : start + HOLE] = bytes(len(content[start : start + HOLE]))
    folder.mkdir(exist_ok=True)
    (folder / "results.nc").write_bytes(content)
    return folder / "results.nc"


def contents(path):
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        return {name: v[...] for name, v in dataset.variables.items()}, vars(dataset)


def test_every_array_has_a_checksum(archive):
    with netCDF4.Dataset(archive) as dataset:
        assert all(v.filters()["fletcher32"] for v in dataset.variables.values() if v.ndim)


def test_no_hole_changes_what_is_read(archive, tmp_path):
    intact, refused = contents(archive), 0
    for start in np.random.default_rng(0).integers(archive.stat().st_size, size=25):
        path = damaged(archive, tmp_path / str(start), start)
        try:
            with open_results(path):
                np.testing.assert_equal(contents(path), intact)  # The hole hit unused space.
        except UserError as error:
            assert "damaged" in str(error) and "\n" not in str(error)
            refused += 1
    assert refused >= 20


def test_a_changed_scalar_is_noticed_by_netcdf_itself(tmp_path):
    solve(tmp_path, "N=4 T_d=23.456 realizations=2")
    content, value = (tmp_path / "results.nc").read_bytes(), np.float64(23.456).tobytes()
    assert content.count(value) == 1
    (tmp_path / "changed.nc").write_bytes(content.replace(value, bytes(8)))
    with pytest.raises((OSError, RuntimeError)):
        contents(tmp_path / "changed.nc")


def test_a_hole_in_a_long_attribute_is_noticed(tmp_path):
    solve(tmp_path, f"N=4 realizations=2 title={'x' * 3 * HOLE}")
    path = tmp_path / "results.nc"
    path = damaged(path, tmp_path / "copy", path.read_bytes().index(b"x" * 3 * HOLE) + 10)
    with pytest.raises(UserError, match="damaged"):
        pipeline.means(path)


def test_every_way_in_refuses_damaged_values(tmp_path):
    line = "N=4 realizations=400"
    results = solve(tmp_path / "intact", line)
    archive = tmp_path / "intact/results.nc"
    start = archive.read_bytes().index(results.received_total.values[:4].tobytes())
    path = damaged(archive, tmp_path / "copy", start + 100)
    with pytest.raises(RuntimeError, match="NetCDF"):
        xr.load_dataset(path)
    for attempt in (
        lambda: pipeline.means(path),
        lambda: plot.main([str(path), "y=latency"]),
        lambda: solve(path.parent, f"{line} realizations=500", Watched(after=0)),
    ):
        with pytest.raises(UserError, match=r"damaged.*overwrite=true"):
            attempt()
    assert solve(path.parent, f"{line} overwrite=true").received.equals(results.received)


# xarray remembers the width of the longest label, and warns when it saves only a shorter one.
@pytest.mark.filterwarnings("ignore:String dimension length mismatch:UserWarning")
def test_a_selection_can_be_saved_and_read(archive, tmp_path):
    shutil.copy(archive, tmp_path)
    xr.load_dataset(archive).sel(L=2, charging="optimal").to_netcdf(tmp_path / "part.nc")
    assert len(pipeline.means(tmp_path / "part.nc")) == 1
