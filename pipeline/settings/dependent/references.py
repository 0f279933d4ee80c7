"""Resolve values that refer to other keys, as in `N: ${K}`."""

import math
import re
from collections.abc import Mapping
from itertools import product
from typing import Any

from mec_core.parameters import spell
from pipeline.errors import UserError, suggestion
from pipeline.settings import units
from pipeline.settings.grid import Dependency
from pipeline.settings.keys import KEYS, MOST_POINTS, argument_of, is_key, is_text, parameter_of
from pipeline.settings.values import Typed, as_text, read_value

_KEY = re.compile(r"\$\{\s*\.?([\w.]+)\s*\}")


def is_reference(key: str, typed: Typed) -> bool:
    """Whether the value refers to another key. Free text, such as a title, never does."""
    return not is_text(key) and not callable(typed) and "${" in spell(typed)


def _filled(key: str, text: str, values: Mapping[str, Any]) -> Typed:
    """Replace the references in `text` with `values`. One that stands alone brings its unit."""

    def bare(value: Any) -> Typed:
        if isinstance(value, tuple):
            return list(map(spell, value))
        return spell(value) if isinstance(value, float) else as_text(value)

    if whole := _KEY.fullmatch(text):
        value, unit = values[whole[1]], parameter_of(whole[1]).unit
        if argument_of(key):  # It has no unit, so it gets the number as the other key shows it.
            return "null" if value is None else bare(value)
        if unit == KEYS[key].unit:
            return as_text(value)
        typed = bare(value)
        if value is None or not (unit and units.convert(1, unit, KEYS[key].unit)):
            return typed
        return [f"{one} {unit}" for one in typed] if isinstance(typed, list) else f"{typed} {unit}"
    text = _KEY.sub(lambda match: spell(bare(values[match[1]])), text)
    if "${" not in text:
        return text

    from omegaconf import OmegaConf  # for its resolvers, as in ${oc.env:SEED,3}
    from omegaconf.errors import OmegaConfBaseException

    if "oc.select" in text:  # it cannot see our keys, and would silently give its default
        raise UserError("refer to a key as ${KEY}.")
    try:
        return as_text(OmegaConf.to_object(OmegaConf.create([text]))[0])  # type: ignore[index]
    except OmegaConfBaseException as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise UserError(f"{reason}. Write ${{KEY}} or ${{oc.env:NAME,DEFAULT}}.") from None


def resolve_references(
    references: Mapping[str, Typed],
    fixed: Mapping[str, Any],
    swept: Mapping[str, tuple[Any, ...]],
    zipped: Mapping[str, Dependency],
) -> dict[str, Dependency]:
    """Work out each reference's values. One that reaches no swept key has no `leaders`.

    >>> resolve_references({"N": "${K}"}, {}, {"K": (2, 4)}, {})["N"].values
    {(2,): 2, (4,): 4}
    """
    channels = swept.get("channel", (fixed.get("channel"),))
    set_by_file = ("N", "L") if fixed.get("channel.holds", "channels") == "channels" else ("L",)

    def keys_named_by(key: str) -> list[str]:
        return _KEY.findall(spell(references[key]))

    def leaders_of(key: str, path: tuple[str, ...] = ()) -> set[str]:
        if key in path:
            circle = " -> ".join((*path, key))
            raise UserError(f"the references go in a circle, {circle}. Give one of them a value.")
        if not is_key(key):
            raise UserError(f"there is no key {key}.{suggestion(key, KEYS)}")
        if argument_of(key) and key not in (given := {*references, *fixed, *swept, *zipped}):
            raise UserError(f"{key} is not set.{suggestion(key, given) or ' Give it a value.'}")
        if key in references:
            return {
                leader for name in keys_named_by(key) for leader in leaders_of(name, (*path, key))
            }
        if key in zipped:
            return set(zipped[key].leaders)
        if key in set_by_file and "file" in channels and key not in {*fixed, *swept}:
            raise UserError(f"the channel file decides {key}. Set {key} too, or give a number.")
        return {key} & set(swept)

    def value_of(key: str, point: Mapping[str, Any]) -> Any:
        if key in zipped:
            return zipped[key].at(point)
        if key not in references:
            return point.get(key, fixed.get(key, parameter_of(key).default))
        typed, values = (
            references[key],
            {name: value_of(name, point) for name in keys_named_by(key)},
        )
        if isinstance(typed, list):
            return read_value(key, [spell(_filled(key, text, values)) for text in typed])
        return read_value(key, _filled(key, typed, values))

    dependent = {}
    for key, typed in references.items():
        try:
            leaders = tuple(sorted(leaders_of(key)))
            if math.prod(len(swept[leader]) for leader in leaders) > MOST_POINTS:
                raise UserError(f"the limit is {MOST_POINTS:,} grid points. Sweep fewer.")
            values = {
                point: value_of(key, dict(zip(leaders, point, strict=True)))
                for point in product(*(swept[leader] for leader in leaders))
            }
        except UserError as error:
            raise UserError(f"{key}={spell(typed)}: {error}") from None
        dependent[key] = Dependency(leaders, values, typed)
    return dependent
