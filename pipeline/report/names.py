"""Read the baseline that a user names, and suggest a variable for an unknown name."""

from collections.abc import Mapping, Sequence
from typing import Any

from mec_core.parameters import spell
from pipeline.archive.reader import Results
from pipeline.archive.variables import VARIABLES
from pipeline.errors import UserError, suggestion


def variable_suggestion(typed: str, known: Sequence[str]) -> str:
    """Like `suggestion`, but a printed table's heading, such as `sent`, suggests its variable."""
    meant = {
        column.heading: name
        for name, variable in VARIABLES.items()
        for column in (variable.user_column, variable.cell_column)
        if column and name in known
    } | {name: name for name in known}
    for text, name in meant.items() if (hint := suggestion(typed, meant)) else ():
        if hint.endswith(f" mean {text}?"):
            return hint.replace(f" {text}?", f" {name}?")
    return ""


def with_its_key(baseline: Any, results: Results) -> dict[str, Any]:
    """Read "binary", "offloading=binary,K=4" or a mapping as a mapping from keys to values."""
    if isinstance(baseline, Mapping):
        return {str(key).replace("__", "."): value for key, value in baseline.items()}
    text = getattr(baseline, "__name__", None) or spell(baseline)
    swept = {a.name: [spell(value) for value in a.values] for a in results.keys if a.values[1:]}
    keys = [key for key, values in swept.items() if text in values]
    if len(keys) == 1:
        return {keys[0]: text}
    pairs = [part.strip().partition("=") for part in text.split(",")]
    if not keys and all(key and value for key, _, value in pairs):
        return with_its_key({key: value for key, _, value in pairs}, results)
    if keys:
        raise UserError(
            f"baseline={text}: {' and '.join(keys)} have that value. Name the key, as in "
            f'baseline={{"{keys[0]}": "{text}"}}, or baseline={keys[0]}={text} in a command.'
        )
    hint = suggestion(text, [value for values in swept.values() for value in values])
    varied = f"These vary: {', '.join(swept)}." if swept else "Nothing is swept."
    raise UserError(f"baseline={text}: no swept key has that value.{hint} {varied}")
