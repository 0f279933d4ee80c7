"""What comes from declarations in docs/ and conf/config.yaml. As a program, this rewrites it."""

import re
from functools import cache
from pathlib import Path

import api_page
import combinations
import notebooks

from mec_core.status import Cause, Status, describe
from pipeline.archive import variables
from pipeline.settings.files.base import base_text, read_edits
from pipeline.settings.files.yaml_file import read_text
from pipeline.settings.keys import MODEL_KEYS, RUN_KEYS
from pipeline.settings.topics import by_topic
from pipeline.settings.usage import default_text, meaning_text

DOCS = Path(__file__).parents[2] / "docs"
CONFIG = DOCS.parent / "conf" / "config.yaml"


def table(heading, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *rows])


def limits(parameter):
    if parameter.kind not in (int, float):
        return ""
    ends = (
        f"{e:,}" if parameter.kind is int else f"{e:g}" for e in (parameter.low, parameter.high)
    )
    return ("between {} and {}" if parameter.exclusive else "{} to {}").format(*ends)


def key_table(keys):
    rows = [
        [f"`{key}`", default_text(key), p.unit.replace("*", " "), limits(p), meaning_text(p)]
        for key, p in keys.items()
    ]
    return table(["Key", "Default", "Unit", "Range", "Meaning"], rows)


def key_tables(keys):
    return "\n".join(f"### {topic}\n\n{key_table(its)}" for topic, its in by_topic(keys).items())


def when(variable):
    extra = f", with {variable.only_with}" if variable.only_with else ""
    extra = extra.replace("own schemes", "custom schemes")  # The former is a released identifier.
    extra += f" (always from version {variable.always_since})" if variable.always_since else ""
    return extra + (f", since version {variable.since}" if variable.since > 1 else "")


def _joint(store):
    return [variable for variable in variables.OBJECTIVES if variable.store == store]


def variable_table():
    levels = {
        "any `store`": (*variables.CELLS, *_joint("cells")),
        "`store=users`, `full`": (*variables.USERS, *_joint("users")),
        "`store=full`": variables.FULL,
        "`trace=N`": variables.TRACES,
    }
    rows = [
        [f"`{v.name}`", v.unit, ", ".join(v.dimensions), level + when(v), v.meaning]
        for level, declared in levels.items()
        for v in declared
    ]
    return table(["Variable", "Unit", "Last dimensions", "Stored", "Meaning"], rows)


tried_pairs = cache(combinations.rows_and_reasons)

# What goes between `<!-- NAME -->` and `<!-- end -->` in a page.
TABLES = {
    "public names": lambda: table(["Topic", "Package", "Names"], api_page.overview()),
    "docstrings": api_page.sections,
    "combinations": lambda: table(["Option", "Is refused with"], tried_pairs()[0]),
    "reasons": lambda: tried_pairs()[1],
    "model keys": lambda: key_tables(MODEL_KEYS),
    "run keys": lambda: key_tables(RUN_KEYS),
    "variables": variable_table,
    "causes": lambda: table(
        ["Value", "Flag", "Meaning"],
        [[str(cause.value), f"`{cause.name.lower()}`", cause.meaning] for cause in Cause],
    ),
    "statuses": lambda: table(
        ["Value", "Flag", "Such cells are"],
        [[str(status.value), f"`{describe(status)}`", status.meaning] for status in Status],
    ),
}


def refreshed(page):
    def filled(match):
        return f"<!-- {match[1]} -->\n\n{TABLES[match[1]]()}\n<!-- end -->"

    return re.sub(r"(?s)<!-- ([a-z ]+) -->.*?<!-- end -->", filled, page.read_text())


def is_stale(config):
    """In its keys, defaults, units or meanings. The values are the user's."""
    described = re.compile(r"(?m)^([\w.]+):.*(# \(default .*)")
    return described.findall(read_text(config)) != described.findall(base_text({}))


def renew(config):
    if is_stale(config):
        config.write_text(base_text(read_edits(config)), "utf-8")


if __name__ == "__main__":
    renew(CONFIG)
    notebooks.write_notebooks()
    for page in DOCS.glob("*.md"):
        if refreshed(page) != page.read_text():
            page.write_text(refreshed(page))
