"""Keep the import paths of earlier releases working. The project itself uses the new paths."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

Moves = Mapping[str, str | tuple[str, ...]]
"""For each old module path its new one, or all those among which the module was split."""

Renames = Mapping[str, Mapping[str, str]]
"""For each module path, the names that it no longer defines, and for each its "module:name"."""

MOVED: Moves = {
    "mec_core.cache": "mec_core.solvers.cache",
    "mec_core.charging.amplitudes": "mec_core.charging.kernels.amplitudes",
    "mec_core.charging.ascent": "mec_core.charging.kernels.ascent",
    "mec_core.charging.certificate": "mec_core.charging.kernels.certificate",
    "mec_core.charging.eigenbeam": "mec_core.charging.kernels.eigenbeam",
    "mec_core.charging.interior_point": "mec_core.charging.kernels.interior_point",
    "mec_core.charging.linalg": "mec_core.charging.kernels.linalg",
    "mec_core.charging.programs": "mec_core.charging.kernels.programs",
    "mec_core.charging.simplex": "mec_core.charging.kernels.simplex",
    "mec_core.charging.span": "mec_core.charging.kernels.span",
    "mec_core.conic": "mec_core.solvers.conic",
    "mec_core.jit": "mec_core.solvers.jit",
    "mec_core.offloading.active_set": "mec_core.offloading.kernels.active_set",
    "mec_core.offloading.certificate": "mec_core.offloading.kernels.certificate",
    "mec_core.offloading.interior_point": "mec_core.offloading.kernels.interior_point",
    "mec_core.offloading.newton": "mec_core.offloading.kernels.newton",
    "mec_core.offloading.scaling": "mec_core.offloading.kernels.scaling",
    "mec_core.schemes": "mec_core.solvers.schemes",
}

RENAMED: Renames = {
    "mec_core.scenario": {
        "MOST_ENTRIES": "mec_core.conflicts:MOST_ENTRIES",
        "MOST_WITH_SPREAD": "mec_core.conflicts:MOST_WITH_SPREAD",
    },
    "mec_core.charging.kernels.amplitudes": {
        "MOST_NULLING_COST": "mec_core.charging.kernels.amplitudes:MAX_ZERO_FORCING_PENALTY",
        "load": "mec_core.charging.kernels.amplitudes:prepare_cell",
        "weigh": "mec_core.charging.kernels.amplitudes:set_beam_weights",
    },
    "mec_core.charging.kernels.ascent": {
        "LATE": "mec_core.charging.kernels.ascent:FIRST_LATE_SWEEP",
        "LONGEST_LEAP": "mec_core.charging.kernels.ascent:MAX_EXTRAPOLATION",
        "MOST_OVERSHOOT": "mec_core.charging.kernels.ascent:MAX_OVERRELAXATION",
        "OVERSHOOT_GROWTH": "mec_core.charging.kernels.ascent:OVERRELAXATION_PER_SWEEP",
        "SETTLED": "mec_core.charging.kernels.ascent:PROGRESS_TOLERANCE",
        "TWIST": "mec_core.charging.kernels.ascent:GOLDEN_ROTATION",
        "WINDOW": "mec_core.charging.kernels.ascent:EXTRAPOLATION_WINDOW",
        "leap": "mec_core.charging.kernels.ascent:extrapolate",
        "most_sweeps": "mec_core.charging.kernels.ascent:max_sweeps",
        "remember": "mec_core.charging.kernels.ascent:save_iterate",
    },
    "mec_core.charging.kernels.certificate": {
        "UNSPENT": "mec_core.charging.kernels.certificate:MAX_WASTED_POWER"
    },
    "mec_core.charging.kernels.eigenbeam": {
        "IMPURITY": "mec_core.charging.kernels.eigenbeam:RANK_ONE_TOLERANCE",
        "MOST_SQUARINGS": "mec_core.charging.kernels.eigenbeam:MAX_SQUARINGS",
    },
    "mec_core.charging.kernels.levelling": {
        "WIDEST_SPREAD": "mec_core.charging.kernels.max_min_descent:MAX_POWER_RATIO",
        "level": "mec_core.charging.kernels.max_min_descent:maximise_least_share",
    },
    "mec_core.charging.problem": {"Workings": "mec_core.charging.problem:KernelOutput"},
    "mec_core.links.rayleigh": {"sums": "mec_core.adapters:rayleigh_sums"},
    "mec_core.offloading.coupled.kernels.interior_point": {
        "REACH": "mec_core.offloading.coupled.kernels.interior_point:LOG_DISTANCE",
        "START": "mec_core.offloading.coupled.kernels.interior_point:START_SLACK",
        "THINNEST": "mec_core.offloading.coupled.kernels.interior_point:SMALLEST_MARGIN",
    },
    "mec_core.offloading.coupled.kernels.program": {
        name: f"mec_core.offloading.coupled.kernels.start:{name}"
        for name in ("START_NOISE", "start_powers", "start_times")
    },
    "mec_core.offloading.coupled.reference": {
        "ENOUGH": "mec_core.offloading.coupled.reference:SUFFICIENT_MARGIN",
        "SPARE": "mec_core.offloading.coupled.reference:SAFETY_SLACK",
    },
    "mec_core.offloading.deadline": {"GRACE": "mec_core.offloading.deadline:DEADLINE_STRETCH"},
    "mec_core.offloading.kernels.active_set": {
        "GUESSES": "mec_core.offloading.kernels.active_set:MAX_GUESSES",
        "LONGEST": "mec_core.offloading.kernels.state:AT_CORNER",
        "SHORTEST": "mec_core.offloading.kernels.state:AT_MIN",
        "TIE": "mec_core.offloading.kernels.guesses:TIE_TOLERANCE",
        "shortcut": "mec_core.offloading.kernels.active_set:solve_active_set",
    },
    "mec_core.offloading.kernels.guesses": {
        "LONGEST": "mec_core.offloading.kernels.state:AT_CORNER",
        "MOST": "mec_core.offloading.kernels.state:AT_MAX",
        "SERVED": "mec_core.offloading.kernels.state:SERVER_LIMITED",
        "SHORTEST": "mec_core.offloading.kernels.state:AT_MIN",
        "TIE": "mec_core.offloading.kernels.guesses:TIE_TOLERANCE",
        "guess_bounds": "mec_core.offloading.kernels.guesses:guess_regimes",
    },
    "mec_core.offloading.kernels.interior_point": {
        "PATIENCE": "mec_core.offloading.kernels.interior_point:CORRECTOR_ITERATIONS"
    },
    "mec_core.offloading.kernels.newton": {
        "ALL": "mec_core.offloading.kernels.state:MAX_BITS",
        "CELL": "mec_core.adapters:OFFLOADING_CELL",
        "CONSTRAINT": "mec_core.adapters:OFFLOADING_CONSTRAINT",
        "LIMIT": "mec_core.offloading.kernels.state:UPLINK_POWER",
        "LOCAL": "mec_core.offloading.kernels.state:USER_DEADLINE",
        "PHASE": "mec_core.offloading.kernels.state:UPLINK_PHASE",
        "POWER": "mec_core.offloading.kernels.state:AP_POWER",
        "ROWS": "mec_core.offloading.kernels.state:USER_CONSTRAINTS",
        "Record": "mec_core.adapters:OffloadingRecord",
        "SERVER": "mec_core.offloading.kernels.state:SERVER_PHASE",
        "SOME": "mec_core.offloading.kernels.state:MIN_BITS",
        "USER": "mec_core.adapters:OFFLOADING_USER",
        "haste": "mec_core.offloading.kernels.newton:marginal_cost_of_time",
        "pull": "mec_core.offloading.kernels.newton:weighted_gradients",
        "record": "mec_core.adapters:offloading_record",
    },
    "mec_core.offloading.kernels.per_user": {
        "own": "mec_core.offloading.kernels.per_user:constants_at",
        "total": "mec_core.offloading.kernels.per_user:sum_over_users",
    },
    "mec_core.offloading.kernels.prices": {
        "TIGHT": "mec_core.offloading.kernels.prices:ACTIVE_SLACK"
    },
    "mec_core.offloading.kernels.scaling": {
        "LEFTOVER": "mec_core.offloading.kernels.scaling:NEGLIGIBLE_SHARE",
        "load": "mec_core.offloading.kernels.scaling:load_cell",
        "store": "mec_core.offloading.kernels.scaling:store_cell",
    },
    "mec_core.offloading.own_cell": {"ROUGH": "mec_core.offloading.own_cell:WIDEST_MARGIN"},
    "mec_core.solvers.answers": {
        "ask": "mec_core.solvers.adapter:call_on_copy",
        "name_of": "mec_core.solvers.adapter:name_of",
        "numbers": "mec_core.solvers.answers:as_array",
    },
    "mec_core.solvers.jit": {"ContentLocator": "mec_core.solvers.locator:ContentLocator"},
}


def forwarding(moves: Moves, path: str, renames: Renames | None = None) -> Callable[[str], Any]:
    """Make the `__getattr__` of the module `path`, which finds the names that it once defined."""
    given = moves.get(path, ())
    homes = (given,) if isinstance(given, str) else given
    renamed = (renames or {}).get(path, {})

    def find(name: str) -> Any:
        if name == "__all__":  # for `from path import *`
            lists = [
                getattr(module, "__all__", vars(module)) for module in map(import_module, homes)
            ]
            names = [*vars(sys.modules[path]), *renamed, *(n for each in lists for n in each)]
            return [n for n in names if not n.startswith("_")]
        if name in renamed:
            home, new_name = renamed[name].split(":")
            return getattr(import_module(home), new_name)
        # `from package import submodule` asks here first, and must not load the other modules.
        if not name.startswith("__") and not _has_submodule(path, name):
            for home in homes:
                if hasattr(module := import_module(home), name):
                    return getattr(module, name)
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    return find


def _has_submodule(package: str, name: str) -> bool:
    folders = vars(sys.modules[package]).get("__path__")
    return bool(folders and PathFinder.find_spec(f"{package}.{name}", folders))


class _ForwardingLoader:
    """Load a module that still exists as usual, and then let it answer to its old names."""

    def __init__(self, loader: Any, find: Callable[[str], Any], old_names: list[str]) -> None:
        self._loader, self._find, self._old_names = loader, find, old_names

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        vars(module).setdefault("__getattr__", self._find)
        if "__all__" in vars(module):
            vars(module)["__all__"] += self._old_names


class OldPaths:
    """An import hook for old paths. A module that moved whole is one object under both paths."""

    def __init__(self, moves: Moves, renames: Renames | None = None) -> None:
        self._moves, self._renames = moves, renames or {}

    def install(self) -> None:
        # It goes first, or a moved package's modules would be found in its folder and load twice.
        sys.meta_path.insert(0, self)
        for name in self._renames.keys() & sys.modules.keys():  # These were imported before it.
            find = forwarding(self._moves, name, self._renames)
            vars(sys.modules[name]).setdefault("__getattr__", find)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._moves and name not in self._renames:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        # A folder of stale bytecode has no origin, and a module of a moved package has a new name.
        in_moved_package = path and Path(path[0]).parts[-name.count(".") :] != (
            *name.split(".")[:-1],
        )
        if spec is None or spec.origin is None or in_moved_package:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        find = forwarding(self._moves, name, self._renames)
        spec.loader = _ForwardingLoader(spec.loader, find, list(self._renames.get(name, ())))
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        home = self._moves.get(path)
        if isinstance(home, str) and path not in self._renames:
            sys.modules[path] = import_module(home)
        else:
            # An empty `__path__` lets the old submodules of a deleted package be imported too.
            vars(module).update(
                __getattr__=forwarding(self._moves, path, self._renames), __path__=[]
            )
