import re
import shlex
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from doc_tables import CONFIG, is_stale, renew
from studies import refusal

from pipeline.archive.provenance import configuration, save_settings
from pipeline.settings.files.base import base_text, read_edits
from pipeline.settings.study import read_study, with_out


@pytest.fixture(autouse=True)
def conf(tmp_path, monkeypatch):
    """In place of the packaged folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pipeline.settings.files.presets.packaged_folder", lambda: tmp_path / "c")
    write("my x.py", "def f(problem): ...")
    write("y.py", "def g(problem): ...")
    write("c/scenario/a.yaml", "P: 30\nu: [1,2,3,4]\ncharging: my x.py:f")
    write("c/scenario/b.yaml", "P: 36\nN: ${L}0")
    return write("c/config.yaml", base_text({}))


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name).resolve()


def experiment(text, *more):
    write("c/experiment/mine.yaml", text)
    return ["+experiment=mine", *more]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_packaged_config_is_not_stale():
    assert not is_stale(CONFIG), "run `make docs`"


def test_only_edited_lines_set_anything(conf):
    study = read_study([])
    assert (study.grid.given, study.notes) == ((), ())
    edit(conf, "\nK: 4 ", "\nK: 3 ")
    edit(conf, "reuse: false", "reuse: False")
    study = read_study([])
    assert (study.grid.fixed, study.notes, study.given) == ({"K": 3}, (), ("K",))
    assert read_study(experiment("K: 5")).grid.fixed == {"K": 5}
    assert read_study(["~K"]).grid.fixed == {}


def test_renewing_keeps_edits_but_no_old_default(conf):
    edits = {"u": ["1", "2"], "title": "a: b # c", "K": "2", "hydra": {"run": {"dir": "x"}}}
    conf.write_text(re.sub(r"(?m)^N: .*", "N: 64  # (default 64) old", base_text(edits)))
    assert is_stale(conf)
    renew(conf)
    assert not is_stale(conf) and read_edits(conf) == edits


def test_hydras_folders_mean_out():
    assert read_study(["hydra.sweep.dir=x"]).run.out == "x"
    both = "hydra: {run: {dir: one}, sweep: {dir: many}}"
    for arguments in experiment(both), ["hydra.run.dir=one", "hydra.sweep.dir=many"]:
        assert read_study(arguments).run.out == "one"
        assert read_study([*arguments, "-m", "K=2,3"]).run.out == "many"
        assert read_study([*arguments, "-m", "out=mine"]).run.out == "mine"
    assert with_out(["hydra.run.dir=x", "K=2"], Path("y")) == ("K=2", "out=y")


def test_resolvers(monkeypatch):
    monkeypatch.setenv("WHO", "me")
    text = "out: runs/${now:%Y}\nseed: ${oc.env:NO_SEED,3}\ntitle: ${oc.env:WHO} ${x} \\${now:%Y}"
    study = read_study(experiment(text))
    assert (study.run.out, study.grid.fixed) == (f"runs/{datetime.now():%Y}", {"seed": 3})
    assert study.run.title == "me ${x} ${now:%Y}"
    assert "NO_NAME" in refusal(["out=${oc.env:NO_NAME}"])


def test_a_launcher_is_pointed_to_workers_and_address():
    in_file = experiment("defaults:\n  - override /hydra/launcher: joblib\nK: 2")
    for arguments in in_file, ["hydra/launcher=joblib"], ["hydra.launcher.n_jobs=2"]:
        assert "workers= and address= do this job" in refusal(arguments)


def test_another_base_file(conf):
    edit(conf, "\nK: 4 ", "\nK: 3 ")
    write("my/base.yaml", "defaults: [scenario: b, _self_]\nB: 10")
    chosen = ["--config-path", "my", "--config-name", "base"]
    study = read_study(chosen)
    assert study.grid.fixed == {"P": 36, "N": 40, "B": 10}
    assert (study.presets, study.given) == ({"scenario": ["b"]}, ("B",))
    assert read_study([*chosen, "~scenario"]).grid.fixed == {"B": 10}
    assert "there is no config.yaml in my" in refusal(chosen[:2])


def test_zip_and_scenarios_in_a_file():
    text = "zip: [L, K]\nhydra.sweeper.params:\n  +scenario: b,b\n  L: 2,1\n  K: 3,5"
    points = read_study(experiment(text)).grid.points
    assert [(p.scenario.K, p.scenario.N) for p in points] == [(5, 10), (3, 20)]
    assert len(read_study(experiment(text, "~zip")).grid.points) == 4


@pytest.mark.parametrize(
    "line",
    [
        "-m K=4,2 N=8,16 zip=[K,N] seed=${N} T_d=30,30 'title=é \\${now:%Y}' address=h:1",
        "-m +scenario=a,b L=1,2 e=[1,2,3,4],5",
        "-m 'charging=my x.py:f,optimal' offloading=y.py:g",
        "channel=file channel.path=h.npy channel.axes=[realization,user,antenna] realizations=3",
    ],
)
def test_a_saved_config_gives_the_same_study(line, conf, monkeypatch):
    np.save("h.npy", np.random.default_rng(0).normal(size=(3, 4, 8)) * (1e-4 + 1e-4j))
    study = read_study([*shlex.split(line.replace("my x.py:f,", '"my x.py:f",')), "out=done"])
    Path("done").mkdir()
    save_settings(study, Path("done"))
    text = Path("done/config.yaml").read_text()
    edit(conf, "\nprecision: null", "\nprecision: 0.1")
    write("c/scenario/b.yaml", "P: 1")
    monkeypatch.chdir("done")
    again = read_study(shlex.split(text.splitlines()[0].partition("-m pipeline")[2]))
    assert again.grid.points == study.grid.points
    assert configuration(again).get("tied") == configuration(study).get("tied")
    path = study.run.path and "./copies/h.npy"
    assert again.run == replace(study.run, out=None, address=None, path=path)
    assert ("${config_path}/copies/my x.py:f" in text) == ("+scenario" in line or "x.py" in line)


def test_a_users_config_is_never_overwritten(conf):
    for K in 2, 3:
        save_settings(read_study([f"K={K}"]), conf.parent)
    assert conf.read_text() == base_text({})
    assert read_study(["-cn", "config_2"]).grid.fixed["K"] == 3
    edit(conf.with_stem("config_2"), "K: 3", "K: 5")
    save_settings(read_study([]), conf.parent)
    assert read_study(["-cn", "config_2"]).grid.fixed["K"] == 5
