"""The next archive while its run is going: stripes go straight into it as they arrive."""

from pathlib import Path

import numpy as np

from pipeline.archive.disk.atomic_write import netcdf_errors
from pipeline.archive.disk.coverage import Coverage
from pipeline.archive.disk.part_file import PartFile
from pipeline.archive.header import define_realizations
from pipeline.archive.stripes import Piece, Stripes, compressed_variables
from pipeline.inputs.netcdf import open_netcdf
from pipeline.settings.study import Study


class GrowingArchive:
    """An archive of `count` realizations in a part file beside `journal`.

    `filled` has the realizations that it holds, counted from the study's first. The file is created
    with the first stripe. Once it is closed, `writer.write_over` adds the rest and renames it.
    """

    def __init__(self, journal: Path, study: Study, count: int, stripes: Stripes) -> None:
        self._study, self._count, self._stripes = study, count, stripes
        self.file, self.filled = PartFile(journal), Coverage()

    def add(self, point: int, start: int, stripe: Piece) -> bytes:
        """Write the stripe that begins at the realization `start`, and return its reference."""
        whole, shape = self._stripes.whole, self._study.grid.shape
        if self.file.descriptor is None:
            with netcdf_errors(self.file.path), open_netcdf(self.file.path, "w") as dataset:
                define_realizations(dataset, self._study, whole, self._count, self._stripes.size)
            self.file.open(compressed_variables(whole, self._stripes.size))
        row = start - self._stripes.first
        corner = [*map(int, np.unravel_index(point, shape) if shape else ()), row]
        reference = self.file.add(corner, stripe.data, stripe.lengths, stripe.crc)
        self.filled.add(point, row, row + stripe.size)
        return reference
