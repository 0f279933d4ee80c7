"""Read the keywords of a Python call, such as `pipeline.sweep(K=[2, 4])`, into a `Request`."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from numbers import Number
from typing import Any

import numpy as np

from mec_core.parameters import spell
from mec_core.scenario import PARAMETERS, TABLES, Scenario
from pipeline.errors import UserError
from pipeline.inputs.custom_functions import CustomFunction, WithArguments, noun_for, target_of
from pipeline.settings import units
from pipeline.settings.arguments import key_in
from pipeline.settings.files import presets
from pipeline.settings.hydra_keys import unused_folder
from pipeline.settings.keys import (
    KEYS,
    MOST_POINTS,
    SCENARIO,
    ExactNumber,
    argument_of,
    is_model_key,
    is_text,
    key_of,
)
from pipeline.settings.request import Request, Setting
from pipeline.settings.study import Study, make_study
from pipeline.settings.tables import read_rows, rows_as_text
from pipeline.settings.values import as_text, split

_FOLDER_KEYWORDS = ("config_dir", "config_path", "config_name")
_UNSET = object()  # stands for `~KEY`, since None is a value that some keys take


def _is_collection(value: Any) -> bool:
    is_string = isinstance(value, str)
    return isinstance(value, Iterable) and not is_string and getattr(value, "ndim", 1) > 0


def _without_labels(key: str, value: Any) -> Any:
    """Take the values out of a DataArray or a DataFrame. Return anything else as it is."""
    if not hasattr(value, "to_numpy") or not hasattr(value, "attrs"):
        return value
    if not hasattr(value, "dims"):
        return value.to_numpy() if value.ndim > 1 else value
    array, unit = value.to_numpy(), str(value.attrs.get("units", "1"))
    key_unit = KEYS[key].unit if key in KEYS else ""
    in_other_unit = key_unit and unit not in ("1", key_unit) and array.dtype.kind in "iuf"
    if in_other_unit and units.convert(1.0, unit, key_unit) is not None:
        array = np.reshape([f"{number} {unit}" for number in array.flat], array.shape)
    return tuple(array) if value.dims == ("user",) else array


class _KeywordReader:
    """Turn Python's objects into the plain values that `values.read_value` takes."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._functions: dict[str, Any] = {}  # by target, to notice two functions of one name

    def _custom_function(self, key: str, function: Any, others: Sequence[Any]) -> CustomFunction:
        """Wrap a function. A partial shows its keywords if one of `others` has the same name."""
        names = (target_of(other) for other in others if other != function)
        custom = CustomFunction.of(function, with_keywords=target_of(function) in names)
        if self._functions.setdefault(custom.target, function) != function:
            raise UserError(
                f"{key}: two {noun_for(key, plural=True)} are named {custom}. Define each with "
                "`def`, or give each a different __name__."
            )
        return custom

    def _plain(self, key: str, value: Any, beside: Sequence[Any] = ()) -> Any:
        """Return a number, a truth value, text, None, a custom function, or a list of such."""
        value = _without_labels(key, value)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, Scenario):
            raise UserError(
                f"{key}: give a Scenario alone, as scenario=..., and sweep its keys with other "
                "keywords. To compare Scenarios, run each and pass both results to pipeline.draw."
            )
        if isinstance(value, Mapping):
            raise UserError(f"{key}={value}: give a value, or a list of values to sweep.")
        if callable(value) and key in KEYS and KEYS[key].function:
            return self._custom_function(key, value, beside)
        if _is_collection(value):
            items = list(islice(value, MOST_POINTS + 1))  # a generator may never end
            if len(items) > MOST_POINTS:
                raise UserError(f"{key}: the limit is {MOST_POINTS:,} grid points. Sweep fewer.")
            functions = list(filter(callable, items))
            return [self._plain(key, item, functions) for item in items]
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            # The shortest decimal is the number that was meant: float32(0.1) is 0.1.
            return float(str(value)) if value.dtype.kind == "f" else value.item()
        if value is None or type(value) in (bool, int, float, ExactNumber):
            return value
        if argument_of(key) and not isinstance(value, str | os.PathLike | Number):
            raise UserError(
                f"{key}: a key takes numbers, true or false, and text, but this is a "
                f"{type(value).__name__}. Pass it to your function with functools.partial."
            )
        return str(value)  # a Path, say, or a quantity that prints with its unit

    def setting(self, key: str, value: Any) -> Setting:
        """Read one keyword. A list is a sweep, and a tuple is one value for each user."""
        if key in TABLES:
            return Setting([read_rows(key, value)])
        value = _without_labels(key, value)
        plain, is_group = self._plain(key, value), self._request.is_group(key)
        if isinstance(plain, list) and is_text(key) and not KEYS[key].listed:
            plain = spell(plain)  # a title may be anything that prints
        if type(plain) is str:
            return self._request.parse(key, plain)
        if is_group:
            names = [str(name) for name in (plain if isinstance(plain, list) else [plain])]
            plain = presets.distinct_names(names) if len(names) > 1 else names
        elif not is_model_key(key) or isinstance(value, tuple) or not isinstance(plain, list):
            return Setting([plain])
        if not plain:
            raise UserError(f"{key}={value!r}: a sweep needs at least one value.")
        if is_group:
            return Setting(plain, len(names) > 1)
        # An archive's coordinates hold a value for each user as text, such as "[30,50]".
        return Setting([split(key, v)[0][0] if _is_list_text(v) else v for v in plain], True)


def _is_list_text(value: Any) -> bool:
    return type(value) is str and value.startswith("[") and value.endswith("]")


def _scenario_keywords(scenario: Scenario, request: Request) -> dict[str, Any]:
    """Return the keywords that turn the request's base file into `scenario`.

    Keys that an experiment sets are left out, since an experiment overrides a scenario.
    """
    chosen = [(group, name) for group, name in request.chosen if not isinstance(name, tuple)]
    from_files = presets.gather(request.files, chosen, request.base)
    default = Scenario()
    keywords: dict[str, Any] = {}
    for name in *PARAMETERS, *TABLES:
        key, value = key_of(name), getattr(scenario, name)
        if key in from_files.swept and key not in from_files.own:
            continue
        if isinstance(value, WithArguments):
            keywords[key] = value.plain
            if key not in request.settings:
                keywords |= {f"{key}.{argument}": v for argument, v in value.arguments.items()}
        elif value != getattr(default, name):
            keywords[key] = value if name in TABLES else ExactNumber.from_si(KEYS[key], value)
        elif key in from_files.own:
            keywords[key] = _UNSET
    return keywords


def _typed(key: str, value: Any, is_item: bool = False) -> str:
    """Write a plain value as one would type it. Hydra's grammar needs quotes around odd items."""
    if isinstance(value, list):
        if all(isinstance(item, ExactNumber) for item in value):
            value = as_text(value)
        return "[" + ",".join(_typed(key, item, is_model_key(key)) for item in value) + "]"
    if isinstance(value, ExactNumber | CustomFunction):
        value = as_text(value)
    text = "null" if value is None else str(value)
    return f"'{text}'" if is_item and not re.fullmatch(r"[\w.:/+\- ]+", text) else text


def _argument(request: Request, key: str, value: Any, setting: Setting | None) -> str:
    """Write the command-line argument that says what a keyword said."""
    if setting is None:
        return f"~{key}"
    if key in TABLES:
        text = rows_as_text(setting.values[0])
    elif type(value) is str:
        text = value
    else:
        text = ",".join(_typed(key, each, setting.is_sweep) for each in setting.values)
        text = f"choice({text})" if setting.is_sweep and len(setting.values) == 1 else text
    return f"{'+' * request.is_group(key)}{key}={text}"


def read_keywords(keywords: Mapping[str, Any]) -> Request:
    """Read the keywords that `pipeline.sweep` takes.

    >>> read_keywords({"K": range(2, 4)}).settings
    {'K': Setting(values=[2, 3], is_sweep=True)}
    """
    folders = {name: str(keywords[name]) for name in _FOLDER_KEYWORDS if keywords.get(name)}
    request = Request.in_folders(**folders)
    reader = _KeywordReader(request)
    given = {name.replace("__", "."): v for name, v in keywords.items()}
    given = {name: value for name, value in given.items() if name not in _FOLDER_KEYWORDS}
    scenario = given.get(SCENARIO)
    if isinstance(scenario, Scenario):
        given[SCENARIO] = _UNSET  # it replaces any scenario that a file brings in

    def read(name: str, value: Any) -> list[tuple[str, Any, Setting | None]]:
        key = key_in(name)
        request.check_key(key, str(value))
        if value is _UNSET:
            return [(name, value, None)]
        if not request.is_group(key):
            return [(name, value, reader.setting(key, value))]
        in_order = value if isinstance(value, tuple) else [] if value is None else [value]
        return [(name, preset, reader.setting(key, preset)) for preset in in_order]

    entries = [entry for name, value in given.items() for entry in read(name, value)]
    request.multirun = any(setting and setting.is_sweep for _, _, setting in entries)
    arguments = ["-m"] * request.multirun
    for name, folder in folders.items():
        arguments += [f"--{name.replace('_', '-')}", folder]

    def add(name: str, value: Any, setting: Setting | None) -> None:
        if name != unused_folder(given, request.multirun):
            request.set(key_in(name), setting)
            arguments.append(_argument(request, key_in(name), value, setting))

    for entry in entries:
        add(*entry)
    if isinstance(scenario, Scenario):
        for key, value in _scenario_keywords(scenario, request).items():
            if key not in request.settings:
                add(*read(key, value)[0])
                request.from_scenario.append(key)
    request.arguments = tuple(arguments)
    return request


def study_of(keywords: Mapping[str, Any]) -> Study:
    """Check the keywords that `pipeline.sweep` takes, and return their study.

    >>> study_of({"K": [2, 4], "u": 50}).arguments
    ('-m', 'K=2,4', 'u=50')
    """
    return make_study(read_keywords(keywords))
