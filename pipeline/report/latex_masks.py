"""The share of cells that a user has masked, which a LaTeX table counts as left out."""

import numpy as np

from mec_core.arrays import Array
from pipeline.archive.reader import Results


def masked_share(results: Results) -> Array:
    """At each point of `results.axes`, the share of cells that `Dataset.where` has removed.

    The status counts omit both masked cells and padding, so the keys tell how many cells ran.
    """
    by_block = getattr(results, "by_block", results)
    cells = results.status_counts.cells
    if "cell" not in by_block or "status" not in by_block or by_block.samples("status").reduction:
        return np.zeros(cells.shape)
    if not by_block.axis("cell").numeric:
        return np.zeros(cells.shape)
    numbers = np.array(by_block.axis("cell").values)
    solved = (numbers < by_block.from_keys(float, "L")[..., None]).sum(-1) * by_block.realizations
    if by_block.axes != by_block.keys:
        blocks = np.array(by_block.axes[-1].values)
        solved = solved * (blocks < by_block.from_keys(float, "blocks"))
        if by_block is not results:  # The means over the run omit the warm-up.
            first = np.asarray(getattr(results, "first_block", 0))
            solved = (solved * (blocks >= first[..., None])).sum(-1)
    return np.maximum(solved - cells, 0) / np.maximum(solved, 1)
