"""Give custom functions the names under which a folder already holds their results.

Archives of format 2 dropped the signs from a function's name, so that `theta=1.5` is `theta15` in
them. And a `functools.partial` shows its keywords in its name only beside another of its function.
"""

import re
from dataclasses import replace
from typing import Any

from pipeline.inputs.custom_functions import CustomFunction
from pipeline.inputs.fingerprint import METHOD
from pipeline.settings.schemes import custom_functions
from pipeline.settings.study import Study


def _former_names(function: str) -> set[str]:
    return {re.sub(r"\W", "", function), function.partition("(")[0]}


def _stored_names(study: Study, records: dict[str, Any]) -> dict[tuple[str, str], str]:
    """Map (key, name) of each function that is stored under another name to that name."""
    functions = {(key, str(f)): f for key, f in custom_functions(study.grid)}
    names: dict[tuple[str, str], str] = {}
    for setting, record in records.items():
        key, _, stored = setting.partition("=")
        alike = [
            function
            for (whose, name), function in functions.items()
            if whose == key and stored in _former_names(name) and f"{key}={name}" not in records
        ]
        if alike and (key, stored) not in functions:
            # Both theta=1.5 and theta=-1.5 were theta15. If the hash cannot tell which is stored,
            # the shorter name is taken, and `campaign.recheck` refuses a wrong guess.
            known = record.get("method") == METHOD and record["sha256"]
            best = min(alike, key=lambda each: (each.fingerprint.sha256 != known, len(each)))
            names[key, str(best)] = stored
    return names


def with_stored_names(study: Study, stored: dict[str, Any]) -> Study:
    """Rename the study's functions as the configuration `stored` names them, with a note."""
    names = _stored_names(study, stored.get("schemes", {}))
    if not names:
        return study

    def renamed(value: Any) -> Any:
        name = isinstance(value, CustomFunction) and names.get((value.key, str(value)))
        return value.renamed(name) if name else value

    notes = (
        f"the function {name} keeps the name {former}, under which its results are stored."
        for (_, name), former in names.items()
    )
    return replace(study, grid=study.grid.mapped(renamed), notes=(*study.notes, *notes))
