"""Sites in degrees or in two files, and harvester curves with several bands or digitising noise."""

import hashlib
import math
from pathlib import Path

import pytest

import pipeline
from pipeline.archive.provenance import save_settings
from pipeline.errors import UserError
from pipeline.inputs.harvester_file import read_harvester
from pipeline.inputs.site_file import read_site
from pipeline.settings.study import read_study

DATA = Path(__file__).parents[2] / "data" / "site"


def saved(folder, *texts):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return [str(path) for path in paths]


def curve(path, *carriers):
    file = read_harvester(str(DATA / path), carriers)
    return [efficiency for _, efficiency in file.table], " ".join(file.notes), file.sha256


def test_efficiencies_above_1_are_per_cent():
    efficiencies, notes, digest = curve("curve_level_dbm.csv", 915e6)
    assert efficiencies == [0.205, 0.55] and "per cent" in notes and "warning" not in notes
    assert digest == hashlib.sha256((DATA / "curve_level_dbm.csv").read_bytes()).hexdigest()
    assert "warning: the harvester's curve is for 915 MHz" in curve("curve_level_dbm.csv", 2e9)[1]


@pytest.mark.parametrize(
    ("name", "carrier", "expected", "warns"),
    [
        ("curve_two_bands.csv", 870e6, [0.18, 0.5], False),
        ("curve_two_bands.csv", 900e6, [0.205, 0.55], False),
        ("curve_two_bands.csv", 3.5e9, [0.205, 0.55], True),
        ("curve_digitised_bands.csv", 915e6, [0.18, 0.35, 0.5], False),
        ("curve_digitised_bands.csv", 2.45e9, [0.03, 0.09, 0.14], False),
    ],
)
def test_the_nearest_band_is_used(name, carrier, expected, warns):
    efficiencies, notes, _ = curve(name, carrier)
    assert efficiencies == expected and "has curves at" in notes
    assert notes.startswith("warning: ") == warns


def test_f_c_chooses_the_band_and_the_hash_records_it():
    keys = ["harvester=table", f"harvester.path={DATA / 'curve_two_bands.csv'}", "-m"]
    low, high = read_study([*keys, "f_c=0.86,0.87"]), read_study([*keys, "f_c=0.915"])
    assert low.grid.tables["harvester_table"] == ((1e-4, 0.18), (1e-3, 0.5))
    assert low.hashes != high.hashes
    with pytest.raises(UserError, match="Give one value of f_c"):
        read_study([*keys, "f_c=0.868,0.915"])


@pytest.mark.parametrize(
    "rows",
    [
        "0.868,-10,1\n,0,2\n2.4,-10,30\n,0,40",
        "868,-10,1\n868,0,2\n2400,-10,30\n2400.01,0,40",
        "868 MHz,-10,1\n868 MHz,0,2\n2.4 GHz,-10,30%\n2.4 GHz,0,40",
        "ISM,-10,30\nISM,0,40",
    ],
)
def test_spellings_of_bands(tmp_path, rows):
    assert curve(*saved(tmp_path, f"band,input (dBm),eff\n{rows}"), 2.45e9)[0] == [0.3, 0.4]


def test_bands_without_their_column_get_a_warning(tmp_path):
    lines = (DATA / "curve_digitised_bands.csv").read_text().splitlines()
    (path,) = saved(tmp_path, "\n".join(line.partition(",")[2] for line in lines))
    assert "zigzags" in curve(path)[1]


def test_only_noise_below_zero_becomes_zero(tmp_path):
    efficiencies, notes, _ = curve("curve_below_zero.csv")
    assert efficiencies == [0, 0.205, 0.55] and "line 2" in notes
    output, far = saved(
        tmp_path, "input (uW),output (uW)\n1,-0.5\n1000,500", "input (W),eff (%)\n1,-5\n2,50"
    )
    assert curve(output)[0] == [0, 0.5]
    with pytest.raises(UserError, match=r"line 2: .* -5%"):
        curve(far)


def test_latitude_and_longitude(tmp_path):
    site = read_site(str(DATA / "site_latlon.csv"))
    # At 50.1 degrees, a degree is 111,231 m northwards and 71,547 m eastwards.
    assert site.aps[0] == (0, 0) and not site.users
    assert site.aps[1] == pytest.approx((0.003 * 71_547, 0.002 * 111_231), abs=0.02)
    assert round(math.dist(*site.aps)) == 309
    (path,) = saved(tmp_path, "lat,lon,z (cm)\n0°,179.999 E,300\n0.001°S,179.999 W,200\n")
    assert read_site(path).aps[1] == pytest.approx((222.64, -110.57, 2), abs=0.01)


def test_degrees_as_x_and_y_get_a_warning(tmp_path):
    (note,) = read_site(str(DATA / "site_degrees.csv")).notes
    assert note.startswith("warning: ") and "latitude and longitude" in note
    assert not read_site(saved(tmp_path, "role,x,y\nap,0,0\nuser,0.3,0.1\n")).notes


def test_two_files_give_the_site_of_one(tmp_path):
    aps, users, both = saved(
        tmp_path,
        "type,lat,lon\nmacro,50,8\n",
        "lon;lat\n8,0001;50\n",
        "role,lat,lon\nuser,50,8.0001\nap,50,8\n",
    )
    expected = pipeline.scenario(layout="file", layout__path=both, K=1)
    assert len(expected.user_positions) == 1
    assert pipeline.scenario(layout="file", layout__path=[aps, users], K=1) == expected
    keys = ["layout=file", f"layout.path=[{aps},{users}]", "K=1"]
    study = read_study(keys)
    assert study.grid.points[0].scenario == expected
    Path(users).write_text("lon;lat\n8,0002;50\n")
    assert read_study(keys).hashes != study.hashes


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["name,x,y\nAP1,0,0\nUE1,1,1"], "line 3: 'ue1' seems to be a user"),
        (["lat,lon\n5550000,470000"], "line 2: longitude is 470000"),
        (["name,x,y\na,0,1\nb,5,1\nTotal,5,2"], "line 4: 'total' is no position"),
        (["x,lat\n1,2"], "either x and y"),
        (["x,y\n1,2", "lat,lon\n1,2"], "the same in both files"),
        (["x,y,z\n1,2,3", "x,y\n1,2"], "1.csv: it has no heights"),
        (["kind,x,y\nuser,1,2", "x,y\n1,2"], "Swap the files"),
        (["x,y\n1,2"] * 3, "one file, or two"),
    ],
)
def test_sites_that_are_refused(tmp_path, texts, cause):
    with pytest.raises(UserError, match=cause):
        read_site(saved(tmp_path, *texts))


def test_saved_settings_name_both_files(tmp_path, monkeypatch):
    saved(tmp_path, "x,y\n0,0\n", "x,y\n3,4\n")
    monkeypatch.chdir(tmp_path)
    study = read_study(["layout=file", "layout.path=[0.csv,1.csv]", "K=1"])
    save_settings(study, tmp_path)
    again = read_study(["--config-path", str(tmp_path)])
    assert again.run.layout_path == (f"{tmp_path}/copies/0.csv", f"{tmp_path}/copies/1.csv")
    assert again.hashes == study.hashes
