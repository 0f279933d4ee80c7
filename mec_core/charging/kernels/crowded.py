"""Give each of a batch of crowded cells to Newton's method, and store the beams that it finds.

This is a kernel of its own, so that a study with few users does not wait for it to compile.
"""

from math import sqrt

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.kernels.linalg import scaled
from mec_core.charging.kernels.multipliers import QuadraticProgram
from mec_core.charging.kernels.newton import Iterate, maximise_energy
from mec_core.charging.kernels.triangular import Channels, restore_beam, triangularise
from mec_core.charging.problem import ChargingProblem, KernelOutput
from mec_core.solvers.jit import kernel_in_place


def solve_cells(problem: ChargingProblem, out: KernelOutput) -> None:
    """Fill in the rows of `out`, with a factor of W, for the cells that Newton's method solves."""
    K, M = problem.h.shape[1:]
    memory = Channels.empty(K, M), Iterate.empty(K, min(K, M)), QuadraticProgram.empty(K + 1)
    _solve_cells(*problem.arrays, problem.P, *memory, np.empty(M, complex), out)


@kernel_in_place
def _solve_cells(
    h: Array,
    e: Array,
    harvest: Array,
    P: float,
    channels: Channels,
    x: Iterate,
    program: QuadraticProgram,
    beam: Array,
    out: KernelOutput,
) -> None:
    """Try each cell that has time to charge. `beam` (M,) is working memory."""
    for i in range(len(h)):
        if harvest[i, 0] == 0:
            continue
        users, n, reflections = triangularise(h[i], e[i], harvest[i], channels)
        rank, bound, steps = maximise_energy(channels, users, n, x, program, out.trace[i])
        if rank > 0:
            out.bound[i], out.iterations[i] = bound, steps
        for j in range(rank):
            restore_beam(channels, reflections, x.V[j, :n], beam)
            for m in range(len(beam)):
                out.factor[i, m, j] = scaled(beam[m], sqrt(P))
