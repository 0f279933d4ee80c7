"""The decorators that compile hot loops."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from mec_core.cache import cache_root, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: bool) -> Function:
    # Numba misses an edit to a callee in another file, so the cache is keyed by the whole folder.
    folder = Path(function.__code__.co_filename).parent
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_root() / source_digest(folder))
    try:
        # No fastmath: it lets the last digits depend on how the code happened to be inlined.
        return numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
            function
        )
    finally:
        numba.config.CACHE_DIR = usual


def kernel(function: Function) -> Function:
    """Compile on first use and cache. A kernel may call kernels of its own folder only."""
    return _compile(function, _nrt=True)


def kernel_in_place(function: Function) -> Function:
    """A kernel that creates no arrays, and so is spared the cost of counting references."""
    return _compile(function, _nrt=False)
