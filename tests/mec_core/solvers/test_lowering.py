"""Kernels that are compiled with the short cuts compute what Python computes."""

import numba
import numpy as np
import pytest
from numba.core.types.functions import BaseFunction

from mec_core.solvers import linking, lowering

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def quickly_compiled(function, **options):
    """A kernel like those of `kernel_in_place`, without a cache."""
    compiled = numba.njit(_nrt=False, **options)(function)
    linking.link_cheaply(compiled, function, _nrt=False, **options)
    return compiled


def shuffle(cube, records, places):
    total = 0j
    for i in range(-2, 2):
        plane, row = cube[i], cube[i, places[1]]
        if i > 0:
            last = row[-1]  # This is set once, on one path only, and read in the next block.
        for j in range(len(row)):
            total += (j + 1) * plane[-1, j] + row[j] * plane.size + plane[1:][0, j]
        cube[i, 0, places[0]] = i
        row[-2] += total
        records[i].count += row.shape[0]
        records[places[0]].flag = i > 0
    return total + last


@pytest.mark.parametrize("layout", ["C", "F", "strided"])
def test_indexing_agrees_with_numpy(layout, monkeypatch):
    used, address = [], lowering._address
    monkeypatch.setattr(lowering, "_address", lambda *args: used.append(1) or address(*args))

    def run(function):
        whole = np.random.default_rng(0).integers(9, size=(4, 6, 5)) * (1 + 2j)
        cube = whole[:, ::-2, 1:] if layout == "strided" else np.asarray(whole, order=layout)
        records = np.zeros(3, np.dtype([("flag", bool), ("count", int)], align=True))
        result = function(cube, records.view(np.recarray), np.array([2, 1], np.uint8))
        return result, cube.tolist(), records.tolist()

    look_up = BaseFunction.get_call_type
    assert run(quickly_compiled(shuffle)) == run(shuffle)
    assert used
    assert BaseFunction.get_call_type is look_up


def test_indices_are_still_checked_on_request():
    with pytest.raises(IndexError):
        quickly_compiled(lambda values: values[3], boundscheck=True)(np.zeros(3))
