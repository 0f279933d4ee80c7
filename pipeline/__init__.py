"""Sweeps of `mec_core`: settings go in, and an archive, a table and figures come out.

    settings --> campaign --> archive --> report

The ways in are `python -m pipeline`, `pipeline.plot` and `pipeline.paper`, and the names below.
The installed commands `mec-charging`, `mec-charging plot` and `mec-charging paper` do the same.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mec_core import __version__ as __version__
from mec_core.moved import OldPaths
from pipeline.errors import UserError
from pipeline.moved import MOVED, RENAMED

if TYPE_CHECKING:
    from pipeline.interface import compare, draw, html, latex, means, scenario, sweep

__all__ = ["UserError", "compare", "draw", "html", "latex", "means", "scenario", "sweep"]


def __getattr__(name: str) -> Any:
    """They load xarray, which the command and the workers do without."""
    if name not in __all__:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module("pipeline.interface"), name)


def __dir__() -> list[str]:
    return __all__


OldPaths(MOVED, RENAMED).install()
