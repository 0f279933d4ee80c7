"""Every key that a user can set, and the conversion of the model's keys to SI units.

The model's keys are `seed`, the fields of `mec_core.Scenario`, and the arguments of custom
functions, such as `offloading.theta`. `Run` declares the others.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from mec_core.parameters import Parameter, Rows, choose, declare, spell
from mec_core.scenario import PARAMETERS, TABLES, Scenario
from pipeline.inputs.signatures import DEFAULT
from pipeline.settings.metrics import BUILT_IN

MOST_POINTS = 20_000  # in a grid
NEWEST_FORMAT = 3  # of archives and journals
SCENARIO = "scenario"  # the only group of presets that can be swept, and that sweep's dimension
ZIP = "zip"  # names the swept keys that are paired


@dataclass(frozen=True)
class Run:
    """The keys that cannot be swept. `key_of` gives the key of each field."""

    realizations: int = declare(
        100, "", "random networks drawn for each setting", 1, 10**12, kind=int
    )
    precision: float | None = declare(
        None, "", "stop once the means are known to within this share", 0, 1, exclusive=True
    )
    store: str = choose(("users", "cells", "full", "summary"), "what the archive holds")
    trace: int = declare(
        0, "", "iterations of the solvers to record, with their times", 0, 100_000, kind=int
    )
    out: str | None = declare(
        None, "", "output folder; by default, a new one under outputs/", kind=str
    )
    executor: str = choose(("ray", "serial"), "where realizations are solved")
    address: str | None = declare(None, "", "Ray cluster to join, as HOST:PORT, or slurm", kind=str)
    workers: int | None = declare(
        None, "", "parallel processes; by default, one for each usable CPU", 1, 100_000, kind=int
    )
    figure: str | None = declare(None, "", "name of the experiment whose figure is drawn", kind=str)
    title: str | None = declare(None, "", "title of the figures", kind=str)
    path: str | None = declare(None, "", "channel file: .mat, NumPy, HDF5, NetCDF, CSV", kind=str)
    variable: str | tuple[str, ...] | None = declare(
        None,
        "",
        "array to read from the channel file, or two as [REAL,IMAG]",
        kind=str,
        listed=True,
    )
    axes: str | tuple[str, ...] | None = declare(
        None,
        "",
        "order of the channel file's axes, as [antenna,user,realization]",
        kind=str,
        listed=True,
    )
    reuse: bool = declare(False, "", "whether to start over at the channel file's end", kind=bool)
    holds: str = choose(("channels", "gains", "gains_db"), "what the channel file holds")
    first_realization: int = declare(0, "", "number of the first realization", 0, 10**15, kind=int)
    layout_path: str | tuple[str, ...] | None = declare(
        None, "", "CSV file of positions, or two as [APS,USERS]", kind=str, listed=True
    )
    harvester_path: str | None = declare(None, "", "CSV file of a harvester's curve", kind=str)
    overwrite: bool = declare(
        False,
        "",
        "whether to replace the results in the folder out, instead of adding to them",
        kind=bool,
    )
    warm_up: int | None = declare(
        None,
        "",
        "number of blocks at the start that the means leave out",
        0,
        9_999,
        kind=int,
        unset="auto",
    )
    metrics: tuple[str, ...] | None = declare(
        None,
        "",
        "extra results to compute, each your own FILE.py:FUNCTION or one of",
        kind=str,
        choices=tuple(BUILT_IN),
        listed=True,
        function=True,
    )


CHANNEL_FILE_FIELDS = ("path", "variable", "axes", "reuse", "holds")
TABLE_FILES = {"layout": "file", "harvester": "table"}  # with these values, KEY.path is read


def key_of(field: str) -> str:
    """Return the key of a field of `Run` or `Scenario`, such as layout.path for `layout_path`."""
    if field.endswith("_path"):
        return field.replace("_", ".")
    return f"channel.{field}" if field in (*CHANNEL_FILE_FIELDS, "gain_db") else field


def field_of(key: str) -> str:
    """The inverse of `key_of`."""
    return key.removeprefix("channel.").replace(".", "_")


SEED = Parameter(0, "", "seed of the random draws", 0, 2**63 - 1, kind=int)
MODEL_KEYS = {key_of(name): parameter for name, parameter in PARAMETERS.items()} | {"seed": SEED}
RUN_KEYS = {key_of(field.name): field.metadata["parameter"] for field in fields(Run)}
KEYS: dict[str, Parameter] = MODEL_KEYS | RUN_KEYS


def argument_of(key: str) -> tuple[str, str] | None:
    """Split a key that sets an argument of a custom function. A declared key never does.

    >>> argument_of("offloading.theta"), argument_of("channel.path")
    (('offloading', 'theta'), None)
    """
    owner, _, name = key.partition(".")
    takes_function = owner in MODEL_KEYS and MODEL_KEYS[owner].function
    return (owner, name) if takes_function and name.isidentifier() and key not in KEYS else None


def is_key(key: str) -> bool:
    """Whether the key is declared, or can be an argument of a custom function."""
    return key in KEYS or argument_of(key) is not None


def is_model_key(key: str) -> bool:
    """Whether the key can differ between grid points."""
    return key in MODEL_KEYS or argument_of(key) is not None


def parameter_of(key: str) -> Parameter:
    """Return the declaration of a key. An argument takes values of any kind, and has no unit."""
    if argument := argument_of(key):
        meaning = f"argument {argument[1]} of {argument[0]}"
        return Parameter(DEFAULT, "", meaning, kind=object, listed=True, unset="null")
    return KEYS[key]


def is_text(key: str) -> bool:
    """Whether the key takes free text, in which commas and brackets mean nothing."""
    return key in RUN_KEYS and KEYS[key].kind is str and not KEYS[key].choices


def spell_for(key: str, value: Any) -> str:
    """Write a value as one would type it. The key decides whether None is `auto` or `none`."""
    return parameter_of(key).spell(value) if is_key(key) else spell(value)


class ExactNumber(float):
    """A number in its key's unit that remembers the exact value in SI units from which it came.

    Conversions round to 12 digits, so 2 W would come back from dBm as 1.99999999998 W.
    """

    si: float
    needs_si: bool  # whether converting the rounded number back would miss `si`

    @classmethod
    def from_si(cls, parameter: Parameter, value: Any) -> Any:
        """Convert the value of a field of `Scenario`. Only real numbers have a unit to change."""
        if isinstance(value, tuple):
            return tuple(cls.from_si(parameter, item) for item in value)
        if value is None or parameter.kind is not float:
            return value
        number = cls(parameter.from_si(float(value)))
        number.si = float(value)
        number.needs_si = parameter.to_si(float(number)) != number.si
        return number


def _to_si(parameter: Parameter, value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_to_si(parameter, item) for item in value)
    return value.si if isinstance(value, ExactNumber) else parameter.to_si(value)


def to_scenario(values: Mapping[str, Any], tables: Mapping[str, Rows] | None = None) -> Scenario:
    """Convert the model's keys to a Scenario in SI units, with those `tables` that it uses.

    >>> to_scenario({"T_d": 40.0}).T_d
    0.04
    """
    given = {field_of(key): _to_si(KEYS[key], v) for key, v in values.items() if key != "seed"}
    for name, rows in (tables or {}).items():
        key, value = TABLES[name].metadata["needs"]
        if values.get(key) == value:
            given[name] = rows
    return Scenario(**given)
