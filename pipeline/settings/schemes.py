"""Loading the custom functions of a study, such as schemes and policies, and describing them."""

from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

from pipeline.errors import UserError
from pipeline.inputs.custom_functions import CustomFunction
from pipeline.inputs.fingerprint import METHOD
from pipeline.inputs.signatures import DEFAULT
from pipeline.settings.grid import Grid
from pipeline.settings.keys import MODEL_KEYS, Run
from pipeline.settings.metrics import METRICS
from pipeline.settings.values import read_argument


def custom_functions(grid: Grid, run: Run | None = None) -> Iterator[tuple[str, CustomFunction]]:
    """Yield every custom function of the grid and of `run.metrics`, after its key."""
    for key, parameter in MODEL_KEYS.items():
        if parameter.function:
            for value in grid.values(key):
                if isinstance(value, CustomFunction):
                    yield key, value
    metrics = run.metrics if run else None
    yield from ((METRICS, item) for item in metrics or () if isinstance(item, CustomFunction))


def load_schemes(grid: Grid, run: Run | None = None) -> None:
    """Import a study's custom functions. Reading the settings runs no user code before this."""
    opened: dict[str, ModuleType] = {}
    for key, function in custom_functions(grid, run):
        try:
            function.load(opened)
        except UserError as error:
            raise UserError(f"{key}={function.target}: {error}") from None


def _as_key_value(default: Any) -> Any:
    """Return the key's value that gives exactly this default, or DEFAULT if there is none."""
    if default is None or isinstance(default, int | float | str):
        with suppress(ValueError):
            if (value := read_argument(default)) == default or default is None:
                return value
    return DEFAULT


def _arguments_taken(grid: Grid, key: str, function: CustomFunction) -> dict[str, Any]:
    """Record which of the grid's arguments the function takes, each with its default."""
    names = (name for owner, name in grid.arguments.values() if owner == key)
    taken = {name: function.signature.get(name) for name in names}
    defaults = {name: _as_key_value(each.default) for name, each in taken.items() if each}
    return {"arguments": defaults} if defaults else {}


def describe_schemes(grid: Grid, run: Run | None = None) -> dict[str, dict[str, Any]]:
    """Return what an archive records about each loaded custom function, under "KEY=NAME"."""
    return {
        f"{key}={function}": {
            "target": function.target,
            "source": function.fingerprint.source,
            "sha256": function.fingerprint.sha256,
            "method": METHOD,
            **_arguments_taken(grid, key, function),
        }
        for key, function in custom_functions(grid, run)
    }
