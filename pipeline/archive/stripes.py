"""Stripes: results in the very form in which a large archive stores them.

A stripe is a fixed number of consecutive realizations of one grid point, and fills exactly one
chunk of each variable. Workers encode the stripes that lie wholly within their unit, so the driver
writes them once and never looks at their bytes. What is left over travels as `records.py` lays out.
"""

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.disk import chunks
from pipeline.archive.disk.checksums import SMALL_CHUNK_BYTES, needs_compression
from pipeline.archive.records import Layout
from pipeline.archive.samples import CHUNK
from pipeline.archive.variables import Variable

STRIPE_BYTES = 2**23  # at most
LEAST_ARCHIVE_BYTES = 2**26  # A smaller archive is quickly written from the journal.


class Piece(NamedTuple):
    """`size` realizations: a stripe's chunks if it has their `lengths`, and else a plain buffer."""

    size: int
    data: Array
    lengths: tuple[int, ...] = ()
    crc: int = 0  # of a stripe's data


def padded(values: Array, variable: Variable, whole: Layout) -> Array:
    """Pad one grid point's values, (realization, block, ...), to the archive's sizes."""
    shape = (len(values), *whole.shape(variable))
    if values.shape == shape:
        return values
    larger = np.full(shape, np.nan if values.dtype.kind == "f" else -1, values.dtype)
    larger[tuple(map(slice, values.shape))] = values
    return larger


@lru_cache(4)
def compressed_variables(whole: Layout, size: int) -> dict[str, bool]:
    """Say for each variable whether its chunks of `size` realizations are compressed."""
    return {
        v.name: needs_compression(v.dtype, size * math.prod(whole.shape(v)))
        for v in whole.variables
    }


def values_in(payload: Any, size: int, whole: Layout, layout: Layout) -> dict[str, Array]:
    """Return each variable of a journal's record as (realization, block, ...), without padding.

    The record has `size` realizations of the grid point with this `layout`.
    """
    if not isinstance(payload, list):
        return layout.views(payload)
    values, compressed = {}, compressed_variables(whole, size)
    for variable, chunk in zip(whole.variables, payload, strict=True):
        flat = chunks.decode(chunk, compressed[variable.name], variable.dtype)
        unpadded = tuple(map(slice, (size, *layout.shape(variable))))
        values[variable.name] = flat.reshape(size, *whole.shape(variable))[unpadded]
    return values


@dataclass(frozen=True)
class Stripes:
    """The stripes of an archive with the layout `whole`, which begin at the realization `first`."""

    whole: Layout
    first: int
    size: int  # realizations in each

    @classmethod
    def choose(
        cls, whole: Layout, first: int, count: int, points: int, most: int, grain: int
    ) -> "Stripes | None":
        """Choose stripes for `count` realizations of `points` grid points, if they are of use.

        A stripe has at most `most` realizations, and if possible a multiple of `grain`.
        """
        cells = whole.blocks * whole.L
        # Tiny chunks would have to be compressed, and would be slow to write and to read.
        least = math.ceil(SMALL_CHUNK_BYTES / (8 * cells))
        # A report reads all grid points side by side, and would read a longer chunk several times.
        read_at_once = max(least, CHUNK // (points * cells))
        size = min(most, count, read_at_once, STRIPE_BYTES // whole.realization_bytes)
        size -= size % grain if size - size % grain >= least else 0
        is_large = points * count * whole.realization_bytes > LEAST_ARCHIVE_BYTES
        return cls(whole, first, size) if is_large and size >= least else None

    def cut(self, buffer: Array, layout: Layout, start: int) -> list[Piece]:
        """Cut a grid point's buffer, which begins at the realization `start`, into pieces."""
        views, count = layout.views(buffer), len(buffer) // layout.realization_bytes
        begins = range((self.first - start) % self.size, count - self.size + 1, self.size)
        if not begins:
            return [Piece(count, buffer)]
        pieces = [
            self._plain(views, layout, 0, begins[0]),
            *(self._stripe(views, begin) for begin in begins),
            self._plain(views, layout, begins[-1] + self.size, count),
        ]
        return [piece for piece in pieces if piece.size]

    @staticmethod
    def _plain(views: dict[str, Array], layout: Layout, start: int, stop: int) -> Piece:
        buffer = np.empty((stop - start) * layout.realization_bytes, np.uint8)
        for name, view in layout.views(buffer).items() if stop > start else ():
            view[...] = views[name][start:stop]
        return Piece(stop - start, buffer)

    def _stripe(self, views: dict[str, Array], start: int) -> Piece:
        compressed, parts, lengths = compressed_variables(self.whole, self.size), [], []
        for variable in self.whole.variables:
            values = padded(views[variable.name][start : start + self.size], variable, self.whole)
            parts += (chunk := chunks.encode(values, compressed[variable.name]))
            lengths.append(sum(map(len, chunk)))
        data = b"".join(parts)
        return Piece(self.size, np.frombuffer(data, np.uint8), tuple(lengths), zlib.crc32(data))
