"""charging=optimal: maximise the total energy received, with the least power that does so."""

from functools import lru_cache
from math import inf, sqrt
from threading import get_ident

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.crowding import uses_newtons_method
from mec_core.charging.kernels import crowded, programs
from mec_core.charging.kernels.amplitudes import (
    Cell,
    add_beam,
    fill_gram,
    prepare_cell,
    set_beam_weights,
)
from mec_core.charging.kernels.ascent import PROGRESS_TOLERANCE, Beams, ascend
from mec_core.charging.kernels.beam_count import FINE_TOLERANCE, correct_count, has_faint_beam
from mec_core.charging.kernels.eigenbeam import eigenbeam
from mec_core.charging.kernels.linalg import scaled
from mec_core.charging.problem import ChargingProblem, Covariance, KernelOutput, Options
from mec_core.solvers.jit import kernel_in_place


def solve(problem: ChargingProblem, options: Options) -> Covariance:
    """Solve each cell by the first method that proves its answer optimal.

    The methods are Newton's method if the cells are crowded, the dominant eigenbeam, coordinate
    ascent, and the fallback solver.
    """
    out = KernelOutput.empty(problem, options.trace)
    K, M = problem.h.shape[1:]
    if uses_newtons_method(K):
        crowded.solve_cells(problem, out)
    memory = _working_memory(K, M, get_ident())
    if _solve_by_fast_methods(*problem.plain_arrays, problem.P, *memory, *out):
        unsolved = np.flatnonzero(out.bound == inf)
        programs.solve_cells(*problem.arrays, False, unsolved, out)
        # The fallback solver returns a factor of W / P, whereas the others return one of W.
        out.factor.view(float)[unsolved] *= sqrt(problem.P)
    return out.as_covariance()


@lru_cache(maxsize=8)
def _working_memory(K: int, M: int, thread: int) -> tuple[Array, Array, tuple, tuple]:
    """Return a thread's working arrays. They are cached: allocating takes longer than a solve."""
    finer = np.empty((M, min(K, M)), complex)
    return np.empty(K), finer, tuple(Cell.empty(K)), tuple(Beams.empty(K))


@kernel_in_place
def _solve_by_fast_methods(
    h: Array,
    e: Array,
    xi: Array,
    T_c: Array,
    P: float,
    harvest: Array,
    finer: Array,
    cell_arrays: tuple,
    beam_arrays: tuple,
    factor: Array,
    bound: Array,
    iterations: Array,
    trace: Array,
) -> int:
    """Try the eigenbeam and then coordinate ascent on each cell. Return how many remain unsolved.

    The last four arguments are the fields of a `KernelOutput`. A cell that already has a positive
    bound there is left as it is. Unsolved cells get an infinite bound.
    """
    # The arrays arrive as plain tuples, which Numba accepts from Python faster than named ones.
    cell, beams = Cell(*cell_arrays), Beams(*beam_arrays)
    cells, K, M = h.shape
    unsolved = 0
    for i in range(cells):
        for k in range(K):
            harvest[k] = xi[i, k] * (T_c[i] * P)
        if harvest[0] == 0 or bound[i] > 0:  # The cell has no charging time, or is solved.
            continue
        fill_gram(h[i], harvest, cell.gram)
        bound[i] = eigenbeam(cell.gram, e[i], cell.Q, cell.scratch, cell.weight, trace[i])
        if bound[i] < inf:
            iterations[i] = 1
            _write_beam(h[i], harvest, cell.weight, P, factor[i, :, 0])
            continue
        n = prepare_cell(e[i], cell) if K <= M else -1
        if n == 0:
            bound[i] = 0.0
        elif n > 0:
            rank, bound[i], iterations[i] = ascend(cell, n, beams, trace[i], PROGRESS_TOLERANCE)
            if bound[i] < inf:
                _write_beams(h[i], harvest, cell, beams.V, rank, n, P, factor[i])
            if rank > 1 and has_faint_beam(factor[i], cell.scratch):
                rank, fine_bound, more = ascend(cell, n, beams, trace[i, :0], FINE_TOLERANCE)
                finer[:] = 0
                _write_beams(h[i], harvest, cell, beams.V, rank, n, P, finer)
                if fine_bound < inf and correct_count(factor[i], finer, cell.scratch):
                    bound[i], iterations[i] = fine_bound, iterations[i] + more
        unsolved += bound[i] == inf
    return unsolved


@kernel_in_place
def _write_beams(
    h: Array, harvest: Array, cell: Cell, V: Array, rank: int, n: int, P: float, factor: Array
) -> None:
    """Fill `factor` (M, beams), which must be zero, with the beams that deliver the amplitudes."""
    for j in range(rank):
        set_beam_weights(cell, V[j, :n])
        _write_beam(h, harvest, cell.weight, P, factor[:, j])


@kernel_in_place
def _write_beam(h: Array, harvest: Array, weight: Array, P: float, beam: Array) -> None:
    """Fill `beam` (M,), which must be zero, with the weighted sum of the channels, in sqrt(W)."""
    add_beam(h, harvest, weight, beam)
    for m in range(len(beam)):
        beam[m] = scaled(beam[m], sqrt(P))
