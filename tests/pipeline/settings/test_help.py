"""--help, with and without a topic or a key."""

import re
from pathlib import Path

import pytest
import xarray as xr

from pipeline.__main__ import main
from pipeline.archive.labels import removed_dimensions
from pipeline.errors import UserError
from pipeline.settings.explanations import CHOICES, EXPLANATIONS, PAGES
from pipeline.settings.files.presets import find_files
from pipeline.settings.keys import KEYS
from pipeline.settings.topics import TOPICS
from pipeline.settings.usage import help_on

ROOT = Path(__file__).parents[3]


@pytest.fixture
def printed(capsys):
    def run(line):
        main(line.split())
        return capsys.readouterr().out

    return run


def first_words(text):
    return {line.split()[0] for line in text.splitlines() if line.strip()}


def test_help_fits_two_screens_and_each_of_its_topics_answers(printed):
    lines = printed("--help").splitlines()
    assert len(lines) <= 48 and max(map(len, lines)) <= 80
    topics = re.findall(r"(?m)^  ([a-z]+)  +\S", "\n".join(lines))
    assert set(TOPICS) < set(topics)
    for word in (*topics, "plot", "paper"):
        text = re.sub(r"Its settings: .*", "", printed(f"--help {word}"))
        assert 0 < max(map(len, text.splitlines())) <= 80, word


@pytest.mark.parametrize(
    "line", ["-h", "K=4 --help", "--help K=4", "--help -m K=2,4", "-h ~P", "--odd -c job --help"]
)
def test_help_can_be_added_to_any_command(printed, line):
    assert printed(line) == printed("--help")


def test_every_key_is_listed_and_explained_with_its_choices_and_page(printed):
    assert set(KEYS) <= first_words(printed("--help keys")) & first_words(printed("--help all"))
    for key, parameter in KEYS.items():
        text = help_on(key, {})
        assert text.startswith(f"{key}: ") and max(map(len, text.splitlines())) <= 80
        assert (ROOT / re.search(r"Manual: +(\S+)", text)[1]).is_file()
        assert set(CHOICES.get(key, ())) <= set(parameter.choices)
    assert {*EXPLANATIONS, *CHOICES, *PAGES} <= set(KEYS)
    words = " ".join(printed("--help T_d").split())
    assert "Default: 20 Unit: ms Allowed: a number from 0.001 to 100000 ms" in words
    assert printed("--help tdma") == printed("--help=access").split("\n+experiment=")[0]


@pytest.mark.parametrize(
    ("typed", "meant"), [("Td", "T_d"), ("link", "links"), ("indor", "indoor"), ("k", "K")]
)
def test_a_near_miss_gets_a_suggestion(typed, meant):
    with pytest.raises(UserError, match=rf"--help {typed}: .* Did you mean {meant}\?"):
        main(["--help", typed])


def test_each_preset_has_one_line_from_its_file(printed, tmp_path):
    for group, files in find_files(None).items():
        _, *lines = printed(f"--help {group}s").split("\n\n")[0].splitlines()
        assert [line.split()[0] for line in lines] == sorted(files)
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("# My first\n# study. More on it.\nK: 2 # no")
    (tmp_path / "experiment/bare.yaml").write_text("K: 2")
    text = printed(f"--config-dir {tmp_path} --help experiments")
    assert re.search(r"mine +My first study\.\n", text) and "no opening comment" in text
    assert "study. More on it.\n" in printed(f"--help mine --config-dir {tmp_path}")


@pytest.mark.parametrize(("long_name", "removed"), [("layout of users", []), ("other", ["layout"])])
def test_a_renamed_key_is_known_by_the_meaning_that_a_release_gave_it(long_name, removed):
    renamed = xr.Dataset(
        coords={"drop": ("drop", ["random", "fixed"], {"long_name": long_name}), "bare": 1},
        attrs={"configuration": '{"sweep": {"layout": ["random", "fixed"]}}'},
    )
    assert removed_dimensions(renamed) == removed


def test_help_gives_the_values_of_a_preset_and_the_meaning_of_a_result(printed):
    assert re.search(r"(?m)^  e: 2 uJ", printed("--help indoor"))
    assert "the unit mJ" in " ".join(printed("--help received_total").split())
    assert "fully_served_share" in printed("--help fully_served")
    with pytest.raises(UserError, match="glossary"):
        printed("--help beamforming_gain")
