"""The glossary covers the symbols and the table headings that a user meets."""

import re

from doc_pages import DOCS

from pipeline.archive.variables import VARIABLES
from pipeline.settings.keys import KEYS

TERMS, SYMBOLS, TABLES = re.split(r"(?m)^## .*", (DOCS / "glossary.md").read_text())[1:]
# A name is a symbol if one of its parts is a single letter or a Greek one, as in T_d or Gamma1.
SYMBOL = re.compile(r"(?i)(^|_)([a-z]|mu|xi|kappa|gamma)\d?(_|$)")


def test_every_key_and_variable_that_is_a_symbol_is_explained():
    symbols = {name for name in KEYS if SYMBOL.search(name)}
    symbols |= {name for name in VARIABLES if SYMBOL.match(name)}
    assert {"K", "T_c", "Gamma1", "harvester_M"} <= symbols
    assert not {name for name in symbols if f"`{name}`" not in SYMBOLS}


def test_every_column_of_the_printed_tables_is_explained():
    rows = re.findall(r"(?m)^\| (.*?) \|.*\| (.*) \|$", TABLES)
    for name, variable in VARIABLES.items():
        for column in filter(None, (variable.cell_column, variable.user_column)):
            assert any(
                column.heading in headings.split(", ") and f"`{name}`" in names
                for headings, names in rows
            ), (column.heading, name)


def test_the_terms_are_in_alphabetical_order():
    terms = re.findall(r"(?m)^### (.*)", TERMS.lower())
    assert terms == sorted(set(terms))
