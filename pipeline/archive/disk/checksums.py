"""Give a NetCDF file checksums that every reader enforces, and verify a whole file.

HDF5 checks a chunk's Fletcher-32 sum whenever it reads the chunk, and a variable's header when it
opens the file. It has no checksum for the index of the chunks, nor for a long attribute, so
`verify` looks for the traces that damage leaves in those.
"""

import ctypes
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.archive.disk.folder import Stamp, stamp
from pipeline.errors import UserError

CHUNK_BYTES = 2**16  # Writing a part of a chunk rewrites all of it, so chunks are small.
CACHE_BYTES = 2**21  # of each variable: a chunk for each grid point of a group
# Fletcher-32 accepts a chunk that was zeroed together with its sum, and cannot tell the bytes 255
# from 0. Compression notices both, so it is added for chunks below this size, and for int8 codes.
SMALL_CHUNK_BYTES = 2**13
_VERIFIED_AT_ONCE = 2**22  # bytes
_NC_COMPACT, _NC_GLOBAL = 2, -1  # constants of NetCDF's C interface

_intact: set[Stamp] = set()  # the files that this process has written or verified


class Damaged(UserError):
    """A file's content is not what was written."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} is cut short or damaged: a part of it fails its checksum or cannot be "
            "read. Restore it from a copy, or solve it again with overwrite=true."
        )


@cache
def _c_library() -> Any:
    """NetCDF's C library, for two functions that netCDF4 does not wrap."""
    import netCDF4

    return ctypes.CDLL(vars(netCDF4)["_netCDF4"].__file__)


def _block_shape(shape: Sequence[int], itemsize: int, most_bytes: int) -> list[int]:
    """The shape of equal blocks of at most `most_bytes`, which are whole along the last axes."""
    block, room = [], max(1, most_bytes // itemsize)
    for length in reversed(shape):
        block.append(math.ceil(length / math.ceil(length / room)))
        room = room // length or 1
    return block[::-1]


def needs_compression(kind: Any, count: int) -> bool:
    """Whether Fletcher-32 alone is too weak for a chunk of `count` values of this type."""
    itemsize = np.dtype(kind).itemsize
    return itemsize == 1 or count * itemsize < SMALL_CHUNK_BYTES


def create_variable(
    dataset: Any,
    name: str,
    kind: Any,
    dimensions: Sequence[str],
    chunk: Sequence[int] | None = None,
    compressed: bool = False,
) -> Any:
    """Create a variable with a checksum. A given `chunk` must be written whole, and only once."""
    if not dimensions:
        # A scalar cannot have chunks. Compact storage puts it into its header, which has a sum.
        variable = dataset.createVariable(name, kind, ())
        with suppress(OSError, AttributeError):
            _c_library().nc_def_var_chunking(variable._grpid, variable._varid, _NC_COMPACT, None)
        return variable
    itemsize, cache_bytes = np.dtype(kind).itemsize, CHUNK_BYTES if chunk else CACHE_BYTES
    shape = [len(dataset.dimensions[dimension]) for dimension in dimensions]
    chunk = chunk or _block_shape(shape, itemsize, CHUNK_BYTES)
    return dataset.createVariable(
        name,
        kind,
        dimensions,
        zlib=compressed or needs_compression(kind, math.prod(chunk)),
        complevel=4 if compressed else 1,
        shuffle=compressed,
        fletcher32=True,
        chunksizes=chunk,
        chunk_cache=cache_bytes,
    )


def _with_checksums(dataset: Any) -> list[Any]:
    return [v for v in dataset.variables.values() if (v.filters() or {}).get("fletcher32")]


def limit_caches(dataset: Any, size: int = CACHE_BYTES // 8) -> None:
    """Shrink NetCDF's cache of chunks, which by default takes up to 64 MB for each variable."""
    for variable in _with_checksums(dataset):
        variable.set_var_chunk_cache(size=size)


def _pieces(variable: Any) -> Iterator[Any]:
    block = _block_shape(variable.shape, variable.dtype.itemsize, _VERIFIED_AT_ONCE)
    starts = (range(0, length, step) for length, step in zip(variable.shape, block, strict=True))
    for corner in product(*starts):
        yield variable[tuple(slice(i, i + step) for i, step in zip(corner, block, strict=True))]


def _has_lost_chunks(variable: Any) -> bool:
    """Read the whole variable. A chunk that its index has lost reads as NetCDF's fill value."""
    from netCDF4 import default_fillvals

    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    fill = np.array(default_fillvals[variable.dtype.str[1:]], variable.dtype)
    for values in _pieces(variable):
        filled = values == fill
        # One character or one digit of a sum may equal the fill value, but a whole row does not.
        if (filled.all(-1) if variable.dtype.kind in "Su" else filled).any():
            return "_FillValue" not in variable.ncattrs()
    return False


def _has_zeroed_text(dataset: Any, name: str) -> bool:
    """Whether a global attribute holds zero bytes, which netCDF4 leaves out of its text."""
    text, length = dataset.getncattr(name), ctypes.c_size_t()
    with suppress(OSError, AttributeError):
        _c_library().nc_inq_attlen(dataset._grpid, _NC_GLOBAL, name.encode(), ctypes.byref(length))
    return isinstance(text, str) and length.value > len(text.encode()) + 1  # C may add one zero


def mark_intact(path: Path) -> None:
    """Spare this process from verifying the file, as long as it does not change."""
    _intact.add(stamp(path))


def verify(dataset: Any, path: Path) -> None:
    """Read all that has a checksum in the open file `path`, and raise `Damaged` if any is wrong."""
    if stamp(path) in _intact or not (variables := _with_checksums(dataset)):
        return
    try:
        texts = (_has_zeroed_text(dataset, name) for name in dataset.ncattrs())
        if any(texts) or any(_has_lost_chunks(v) for v in variables if v.size):
            raise Damaged(path)
    except (RuntimeError, AttributeError) as error:  # These are how netCDF4 reports a failed read.
        raise Damaged(path) from error
    mark_intact(path)
