"""The CSV files of a site and of a harvester. The samples in tests/data are made up."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.errors import UserError
from pipeline.inputs.harvester_file import read_harvester
from pipeline.inputs.site_file import read_site
from pipeline.settings.study import read_study

DATA = Path(__file__).parents[2] / "data"
SITE, CURVE = str(DATA / "site.csv"), str(DATA / "harvester.csv")


def saved(folder, text, encoding="utf-8"):
    (folder / "file.csv").write_bytes(text.encode(encoding))
    return str(folder / "file.csv")


def test_a_spreadsheet_gives_the_same_site():
    plain, excel = read_site(SITE), read_site(str(DATA / "site_excel.csv"))
    assert plain.aps == excel.aps == ((4, 5, 3), (16, 5, 3))
    assert plain.users == excel.users and plain.users[2] == (7.5, 4, 0.8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Büro\r\rY [cm]\tnote\tKIND\tx_mm\r-200\tä\t AP\t1500\r",
        'kind,x,y,z\nap,"1,5",-2,\n',
        "sep=;\nkind;x;y\n;;\nap;1,500;-2\n",
        "kind,x,y\n,[mm],m\nap,1500,-2\n",
        "# kind  x (m)  y (m)\nap  1.5  -2\n",
    ],
)
def test_spellings_of_a_site(tmp_path, text, encoding):
    assert read_site(saved(tmp_path, text, encoding)).aps == ((1.5, -2),)


@pytest.mark.parametrize(
    "text",
    [
        "Pin_dBm,Pout (µW)\n0,500\n-10,20\n",
        "input power [mW];efficiency\n0;0\n0,1;0,2\n1;0,5\n",
        "input,efficiency\ndBm,%\n-10,20\n0,50\n",
        "INPUT (DBW),EFFICIENCY\n-40,20%\n-30,50 %\n",
    ],
)
def test_spellings_of_a_curve(tmp_path, text):
    assert read_harvester(saved(tmp_path, text)).table == ((1e-4, 0.2), (1e-3, 0.5))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_site, "kind,x,y\nap,1,5,2\n", "line 2: it has 4 cells"),
        (read_site, "kind;x;y\nap;1.500;2\n", "line 2: .* decimals or thousands"),
        (read_site, "kind;x;y\nap;1.5;2\nap;3,5;2\n", "line 3: 3,5 has a comma"),
        (read_site, "kind,x,y,z\nap,1,2,3\nuser,1,2\n", "line 3: z is empty"),
        (read_site, "kind,x (px),y\nap,1,2\n", "line 1: x has the unknown unit 'px'"),
        (read_site, "kind,x (cm),y\nap,1,2\n", "y has no unit"),
        (read_site, "kind,x,y\nwall,1,2\n", "line 2: kind is 'wall'"),
        (read_site, "kind,x\nap,1\n", "column for y"),
        (read_harvester, "input (W),eff\n#DIV/0!,0.2\n", "line 2: input is '#div/0!'"),
        (read_harvester, "input,efficiency\n1,0.2\n", "input has no unit"),
        (read_harvester, "input (dBm),efficiency\n1,120\n", "line 2: .* 120%"),
        (read_harvester, "input (mW),output (W)\n1,0.5\n", "line 2: .* 50000%"),
        (read_harvester, "input (W),eff (%),eff\n1,1,1\n", "both give efficiency"),
    ],
)
def test_messages_name_the_cause(tmp_path, read, text, cause):
    with pytest.raises(UserError, match=cause):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "K=4: .* Use K=3 or less"),
        ({"K": 3, "L": 4}, "fix L=2"),
        ({"K": "${L}"}, "decides L"),
        ({"layout": "random"}, "add layout=file"),
        ({"harvester": "table"}, "harvester.path=FILE"),
    ],
)
def test_settings_that_do_not_fit(keys, cause):
    with pytest.raises(UserError, match=cause):
        pipeline.scenario(**{"layout": "file", "layout__path": SITE, **keys})


def test_sections_of_an_experiment_file(tmp_path):
    (tmp_path / "config.yaml").write_text(
        f"K: 3\nlayout:\n  path: {SITE}\nharvester:\n  path: {CURVE}\n"
    )
    study = read_study(["--config-path", str(tmp_path)])
    keys = {"layout": "file", "layout__path": SITE, "harvester": "table", "harvester__path": CURVE}
    assert study.grid.points[0].scenario == pipeline.scenario(K=3, **keys)
    assert "2 APs and 6 users" in study.notes[0] and "-12 to 10 dBm" in study.notes[1]


def test_an_archive_keeps_to_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.csv").write_bytes(content := Path(SITE).read_bytes())
    keys = {"layout": ["random", "file"], "layout__path": "site.csv", "K": 3, "N": 8}
    keys |= {"store": "full", "executor": "serial", "out": "out", "realizations": 2}
    pipeline.sweep(**keys, harvester=["linear"])
    keys |= {"harvester": ["linear", "table"], "harvester__path": CURVE}
    results = pipeline.sweep(**keys)
    site = results.sel(layout="file", harvester="table", realization=1)
    np.testing.assert_array_equal(site.user_x, [[1, 3, 7.5], [12, 15, 19]])
    np.testing.assert_array_equal(site.ap_x, [4, 16])
    assert json.loads(results.configuration)["layout.sha256"] == hashlib.sha256(content).hexdigest()
    assert Path("out/copies/site.csv").read_bytes() == content
    again = read_study(["--config-path", "out"]).grid.points
    assert [len(point.scenario.user_positions) for point in again].count(6) == 2
    Path("site.csv").write_bytes(content.replace(b"7.5", b"7.6"))
    with pytest.raises(UserError, match=r"layout\.sha256"):
        pipeline.sweep(**keys | {"realizations": 3})
