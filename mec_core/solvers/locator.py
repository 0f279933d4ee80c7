"""Make Numba cache a kernel in a folder that is named after the kernel's sources."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, InTreeCacheLocator
from numba.core.runtime import rtsys

from mec_core.solvers.cache import compiled_folder
from mec_core.solvers.checked_files import CheckedFiles
from mec_core.solvers.internals import ChangedInternals, check_overrides
from mec_core.solvers.sources import digest


class ContentLocator(InTreeCacheLocator):
    """Tells Numba to cache a kernel under a hash of its sources, wherever they are installed.

    Numba's standard locators miss an edit to a called kernel in another file. They also compile
    again for each installation path, and a cluster creates a new path for every upload.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder, self._stamp = _folder_and_stamp(file)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._stamp

    def ensure_cache_path(self) -> None:
        # A folder that cannot be written only means that the kernel is not stored.
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)


class _CacheWithoutCompiler(FunctionCache):
    """Numba's cache, which here loads a kernel without first importing the rest of the compiler.

    Those imports include SciPy's linear algebra, and take longer than loading all the solvers.
    Machine code needs only Numba's memory allocator, unless it hashes strings, as no kernel does.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            return super().load_overload(signature, context)


check_overrides(ContentLocator)
check_overrides(_CacheWithoutCompiler)
check_overrides(CheckedFiles)


@cache
def _folder_and_stamp(file: str) -> tuple[Path, str]:
    # The folder's hash covers only files that use the decorators with `@`. The stamp, a hash of
    # this file and its imports, also covers a file that calls them as plain functions.
    return compiled_folder(Path(file).parent), digest([Path(file)])


def njit_with_cache(function: Callable[..., Any], **options: Any) -> Any:
    """Return `numba.njit(**options)(function)`, with a cache that is never stale or damaged.

    It raises an exception if the installed Numba cannot be given such a cache.
    """
    previous_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{ContentLocator.__name__}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = previous_locators
    # Numba has no setting for how its cache files are read, so this replaces a private class.
    files = compiled._cache._cache_file
    folder, stamp = _folder_and_stamp(function.__code__.co_filename)
    expected = IndexDataCacheFile, folder, stamp
    if (type(files), Path(files._index_path).parent, files._source_stamp) != expected:
        raise ChangedInternals("the cache ignores its locator")
    files.__class__, compiled._cache.__class__ = CheckedFiles, _CacheWithoutCompiler
    return compiled
