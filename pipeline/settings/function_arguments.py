"""Check keys such as `offloading.theta` against the arguments of the grid's custom functions."""

from collections.abc import Iterator
from itertools import product

from pipeline.errors import UserError, suggestion
from pipeline.inputs.custom_functions import CustomFunction, noun_for
from pipeline.inputs.signatures import DEFAULT
from pipeline.settings.grid import Grid, takes
from pipeline.settings.keys import KEYS, MODEL_KEYS, Run, field_of, spell_for
from pipeline.settings.schemes import custom_functions


def _shown(grid: Grid, key: str) -> str:
    """Write a key with its first few values."""
    values = [spell_for(key, v) for v in dict.fromkeys(grid.values(key)) if v != DEFAULT]
    return f"{key}={','.join(values if len(values) < 6 else [*values[:3], '...'])}"


def _why_not_taken(grid: Grid, key: str) -> str:
    """Explain that no chosen function takes the argument `key`, and what to do instead."""
    owner, name = grid.arguments[key]
    everywhere = list(custom_functions(grid))
    functions = list(dict.fromkeys(function for whose, function in everywhere if whose == owner))
    for function in functions:
        if kind := function.class_taking(name):
            return (
                f"{function} is an object, whose constructor has already run. Give its class "
                f"{kind} as the {owner} instead."
            )
    names = [each for function in functions for each in function.signature.named]
    declared = [each.partition(".")[2] for each in KEYS if each.startswith(f"{owner}.")]
    hint = suggestion(name, [*names, *declared]).replace(" mean ", f" mean {owner}.")
    elsewhere = [f"{whose}.{name}" for whose, function in everywhere if takes(function, name)]
    if not hint and (others := [*elsewhere, *[name] * (name in KEYS)]):
        hint = f" Did you mean {others[0]}?"
    if not functions:
        hint = hint or f" Add {owner}=FILE.py:FUNCTION, or drop it. If a file sets it, add ~{key}."
        return f"there is no such key, and {_shown(grid, owner)} takes no arguments.{hint}"
    if not hint:
        known = ", ".join(f"{owner}.{each}" for each in dict.fromkeys(names))
        hint = f" Choose from {known}." if names else f" Add {name} to its definition."
    if len(functions) == 1:
        return f"the {noun_for(owner)} {functions[0]} has no argument {name}.{hint}"
    return f"none of {', '.join(functions)} has an argument {name}.{hint}"


def _is_unset_for(grid: Grid, key: str, function: CustomFunction) -> bool:
    """Whether some grid point has this function, but no value of its argument `key`."""
    owner = key.partition(".")[0]
    if DEFAULT not in grid.values(key):
        return False
    names = list({*grid.dimensions(owner), *grid.dimensions(key)})
    combinations = product(*(grid.swept[name] for name in names))
    points = (dict(zip(names, values, strict=True)) for values in combinations)
    return any(grid.at(owner, p) == function and grid.at(key, p) == DEFAULT for p in points)


def _is_set(key: str, grid: Grid, run: Run) -> bool:
    values = grid.values(key) if key in MODEL_KEYS else (getattr(run, field_of(key)),)
    return values != (KEYS[key].default,)


def _check_function(grid: Grid, run: Run, owner: str, function: CustomFunction) -> Iterator[str]:
    """Refuse a required argument without a value. Yield a note if a declared key hides one."""
    for name, argument in function.signature.named.items():
        key = f"{owner}.{name}"
        if key in KEYS:
            clash = (
                f"{key} is a key of the simulator ({KEYS[key].meaning}), so it does not set the "
                f"argument {name} of {function}. Rename that argument."
            )
            # Without a file to read, a key that describes the file can only mean the argument.
            needs_file = key not in MODEL_KEYS and not {"file", "table"} & {*grid.values(owner)}
            if argument.required or (needs_file and _is_set(key, grid, run)):
                raise UserError(f"{owner}={function}: {clash}")
            if _is_set(key, grid, run):
                yield f"warning: {clash}"
        elif argument.required and _is_unset_for(grid, key, function):
            raise UserError(
                f"{owner}={function}: its argument {name} has no value. Set {key}=VALUE, which is "
                f"{owner}__{name} in Python, or give the argument a default."
            )


def check_arguments(grid: Grid, run: Run) -> list[str]:
    """Refuse arguments that no loaded function takes, or that one lacks. Return any notes."""
    for key, (owner, name) in grid.arguments.items():
        if not any(takes(value, name) for value in grid.values(owner)):
            raise UserError(f"{_shown(grid, key)}: {_why_not_taken(grid, key)}")
    functions = dict.fromkeys(custom_functions(grid))
    return [note for each in functions for note in _check_function(grid, run, *each)]
