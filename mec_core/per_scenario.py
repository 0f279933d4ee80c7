"""Caching what depends on a scenario alone, for as long as that scenario exists."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import finalize

from mec_core.scenario import Scenario

Result = TypeVar("Result")


def per_scenario(function: Callable[[Scenario], Result]) -> Callable[[Scenario], Result]:
    """Make `function` run once for each scenario. Callers share the result, and must not alter it.

    The result must not refer to the scenario, or neither is ever freed. `functools.cache` would
    hash all of the scenario's fields in each call, and a `cached_property` would be pickled too.
    """
    results: dict[int, Result] = {}

    @wraps(function)
    def cached(scenario: Scenario) -> Result:
        key = id(scenario)
        if key not in results:
            # The entry is deleted with the scenario, before another object can get its id.
            finalize(scenario, results.pop, key, None).atexit = False
            results[key] = function(scenario)
        return results[key]

    return cached
