"""The grid of a sweep: one point for each combination of the swept keys' values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from mec_core.parameters import Rows
from mec_core.scenario import Scenario
from pipeline.errors import UserError
from pipeline.inputs.custom_functions import CustomFunction, WithArguments
from pipeline.inputs.signatures import DEFAULT
from pipeline.settings.keys import (
    MODEL_KEYS,
    MOST_POINTS,
    SCENARIO,
    argument_of,
    parameter_of,
    spell_for,
    to_scenario,
)


@dataclass(frozen=True)
class Point:
    """One setting of the model that a study solves."""

    scenario: Scenario
    seed: int
    label: str  # its swept values, as one would type them


@dataclass(frozen=True)
class Dependency:
    """The values of a dependent key: one that follows swept keys, and so adds no grid points.

    With `-m K=2,4 'N=${K}'`, N has `Dependency(("K",), {(2,): 2, (4,): 4}, "${K}")`.
    """

    leaders: tuple[str, ...]  # the swept keys that it follows
    values: Mapping[tuple[Any, ...], Any]  # for each combination of the leaders' values
    # How a file would say it: a reference such as ${K}, a text for each scenario, or "" if zipped.
    source: str | list[str] | Mapping[str, str | list[str]] = ""

    def at(self, point: Mapping[str, Any]) -> Any:
        """Return the key's value where the swept keys have the values in `point`."""
        return self.values[tuple(point[leader] for leader in self.leaders)]


@dataclass(frozen=True)
class Grid:
    """The model's keys, in the units of the command line. A key that is absent has its default.

    `swept` may also hold `scenario`, with names of presets. The keys that they set then follow it.
    """

    fixed: Mapping[str, Any]  # the keys with one value
    swept: Mapping[str, tuple[Any, ...]]  # the keys that are the grid's dimensions
    tied: Mapping[str, Dependency] = field(default_factory=dict)  # the keys that follow swept ones
    tables: Mapping[str, Rows] = field(default_factory=dict)  # by the name of Scenario's field

    @property
    def given(self) -> tuple[str, ...]:
        """The keys that are set."""
        return tuple(key for key in (*self.fixed, *self.swept, *self.tied) if key != SCENARIO)

    @cached_property
    def arguments(self) -> dict[str, tuple[str, str]]:
        """The keys that set arguments of custom functions, each as `argument_of` splits it."""
        return {key: argument for key in self.given if (argument := argument_of(key))}

    @property
    def model_keys(self) -> tuple[str, ...]:
        """Every key that has a value at the grid points, be it only its default."""
        return (*MODEL_KEYS, *self.arguments)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.swept.values())

    def dimensions(self, key: str) -> tuple[str, ...]:
        """Return the swept keys along which a key varies, in the grid's order."""
        leaders = self.tied[key].leaders if key in self.tied else (key,)
        return tuple(name for name in self.swept if name in leaders)

    def values(self, key: str) -> tuple[Any, ...]:
        """Return a key's values over its `dimensions`, of which the last varies fastest."""
        if key in self.tied:
            names = self.dimensions(key)
            points = product(*(self.swept[name] for name in names))
            return tuple(self.tied[key].at(dict(zip(names, p, strict=True))) for p in points)
        return self.swept.get(key) or (self.fixed.get(key, parameter_of(key).default),)

    def at(self, key: str, point: Mapping[str, Any]) -> Any:
        """Return a key's value where its `dimensions` have the values in `point`."""
        if key in self.tied:
            return self.tied[key].at(point)
        return point[key] if key in self.swept else self.values(key)[0]

    def mapped(self, change: Callable[[Any], Any]) -> "Grid":
        """Return the grid with `change(value)` in place of each value of a key."""

        def changed(each: Dependency) -> Dependency:
            values = {tuple(map(change, at)): change(value) for at, value in each.values.items()}
            return replace(each, values=values)

        return replace(
            self,
            fixed={key: change(value) for key, value in self.fixed.items()},
            swept={key: tuple(map(change, values)) for key, values in self.swept.items()},
            tied={key: changed(dependency) for key, dependency in self.tied.items()},
        )

    @cached_property
    def points(self) -> list[Point]:
        """The points in the archive's order. Making them checks each combination of values."""
        if math.prod(self.shape) > MOST_POINTS:
            sizes = " x ".join(f"{len(values)} of {key}" for key, values in self.swept.items())
            raise UserError(
                f"The grid has {math.prod(self.shape):,} points ({sizes}), and the limit is "
                f"{MOST_POINTS:,}. Sweep fewer values, or split the sweep into several runs."
            )
        return [self._point(values) for values in product(*self.swept.values())]

    def _point(self, swept_values: tuple[Any, ...]) -> Point:
        point = dict(zip(self.swept, swept_values, strict=True))
        dependent = {key: dependency.at(point) for key, dependency in self.tied.items()}
        values = {**self.fixed, **point, **dependent}
        fields = {key: values[key] for key in self.given if key not in self.arguments}
        for owner in {owner for owner, _ in self.arguments.values()} & fields.keys():
            fields[owner] = self._with_arguments(owner, values)
        try:
            scenario = to_scenario(fields, self.tables)
        except ValueError as error:
            raise UserError(str(error)) from None
        label = " ".join(f"{key}={spell_for(key, value)}" for key, value in point.items())
        return Point(scenario, values.get("seed", MODEL_KEYS["seed"].default), label)

    def _with_arguments(self, owner: str, values: Mapping[str, Any]) -> Any:
        """Return the value of the key `owner`, with those arguments in `values` that it takes.

        Points that differ only in arguments which it lacks therefore have equal scenarios.
        """
        function, arguments = values[owner], {}
        for key, (whose, name) in self.arguments.items():
            if whose == owner and takes(function, name) and values[key] != DEFAULT:
                try:
                    arguments[name] = function.signature.get(name).converted(values[key])
                except ValueError as wanted:
                    shown = f"{key}={spell_for(key, values[key])}"
                    raise UserError(f"{shown}: for {function}, it must be {wanted}.") from None
        return WithArguments(function, arguments) if arguments else function

    def ignoring(self, key: str) -> list[str]:
        """Name the values of an argument's key, such as "binary", whose results are equal along it.

        They take neither that argument, nor any other key that follows it.
        """
        owner = self.arguments[key][0]
        varying = [key, *(other for other, each in self.tied.items() if key in each.leaders)]
        if any(self.arguments.get(other, ("",))[0] != owner for other in varying):
            return []
        return [
            spell_for(owner, value)
            for value in dict.fromkeys(self.values(owner))
            if not any(takes(value, self.arguments[other][1]) for other in varying)
        ]


def takes(choice: Any, argument: str) -> bool:
    """Whether a key's value is a custom function that has this keyword argument."""
    return isinstance(choice, CustomFunction) and choice.signature.get(argument) is not None


def axis(values: list[Any]) -> tuple[Any, ...]:
    """Drop a sweep's duplicates, and sort its numbers so that xarray can select a slice."""
    distinct = list(dict.fromkeys(values))
    numeric = all(isinstance(value, int | float) for value in distinct)
    return tuple(sorted(distinct) if numeric else distinct)
