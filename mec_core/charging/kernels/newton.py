"""Newton's method for charging=optimal in crowded cells, on the channels of triangular.py.

The variables are a few beams v_j, with W = P sum_j v_j v_j^H, and the Lagrange multipliers: `lam`
of the power limit and rho_k of the requests. At an optimum the matrix

    S = lam I - sum_k (1 - rho_k) g_k g_k^H

is positive semidefinite, and S v_j = 0. Each step solves these equations together with the
linearised limits, which is sequential quadratic programming. A shift of lam makes S positive
definite, and shrinks with the residual, as in the method of Levenberg and Marquardt.

Whenever S has a Cholesky factor, lam + sum_k rho_k e_k is an upper bound on the energy. The method
reports success only if its beams reach that bound, so the empirical constants below cannot make a
wrong answer pass. docs/charging.md has the derivation.
"""

from math import inf, nan, sqrt
from typing import NamedTuple

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.kernels.ascent import GOLDEN_ROTATION
from mec_core.charging.kernels.certificate import MARGIN
from mec_core.charging.kernels.linalg import cholesky, inner, norm2, real_inner, scaled
from mec_core.charging.kernels.multipliers import QuadraticProgram, find_step
from mec_core.charging.kernels.triangular import Channels, add_multiple, solve_lower, solve_upper
from mec_core.solvers.jit import kernel_in_place

# The beams, whose norm is 1, must have moved less than this in the last step. A small gap alone
# would leave the users' energies uncertain by about its square root.
STEP_TOLERANCE = 1e-5
# If lam is under this share of the bound, power may be left over. Another method then finds the
# optimum of least power.
MIN_POWER_MULTIPLIER = 1e-4
# The rest are empirical. A cell usually takes about ten steps.
MAX_STEPS = 60
# The shift starts at this multiple of the residual, and doubles until S is positive definite.
SHIFT_PER_RESIDUAL = 1.5
# A beam is missing if the shift has to double this often. The beam is added with this norm.
DOUBLINGS_FOR_BEAM, ADDED_NORM = 3, 0.1
# A request enters a step if its multiplier is positive, or its user gets this share of it.
NEARLY_MET = 0.8


class Iterate(NamedTuple):
    """The beams, the multipliers and the working memory, for up to K users and R coordinates."""

    V: Array  # (beam, coordinate) the beams
    rho: Array  # (user,)
    amplitude: Array  # (user, beam) g_k^H v_j
    total: Array  # (R, R) the lower triangle of sum_k g_k g_k^H
    L: Array  # (R, R) the Cholesky factor of S
    limited: Array  # (K,) the users whose requests enter the step
    solved_beams: Array  # (beam, coordinate) L^-1 v_j
    solved_channels: Array  # (limited user, coordinate) L^-1 g_k
    residual: Array  # (coordinate,) S v_j for one beam

    @classmethod
    def empty(cls, K: int, R: int) -> "Iterate":
        """Allocate the arrays."""
        V, total, L, solved_beams = np.empty((4, R, R), complex)
        amplitude, solved_channels = np.empty((2, K, R), complex)
        rho, limited, residual = np.empty(K), np.empty(K, np.int64), np.empty(R, complex)
        return cls(V, rho, amplitude, total, L, limited, solved_beams, solved_channels, residual)


@kernel_in_place
def maximise_energy(
    channels: Channels, users: int, n: int, x: Iterate, program: QuadraticProgram, trace: Array
) -> tuple[int, float, int]:
    """Maximise the total energy of a cell in n coordinates, and leave the beams in `x.V`.

    Returns the number of beams, an upper bound on the energy (J), and the number of steps. If the
    method gives up, these are 0, inf and 0. `trace` receives the energy after each step.
    """
    rank, lam = _initialise(channels, users, n, x)
    shift, moved = lam / 2, inf
    for step in range(MAX_STEPS if rank else 0):
        doublings = 0
        while 0 < shift < inf:
            pivot = _factorise(channels, users, n, x, lam + shift)
            if pivot == n:
                break
            shift, doublings = 2 * shift, doublings + 1
            if doublings == DOUBLINGS_FOR_BEAM and step > 0 and rank < n:
                _add_beam(x.L, pivot, x.V[rank, :n])
                _measure_beam(channels, users, x, x.V[rank, :n], rank)
                rank, moved = rank + 1, inf
        lam += shift
        energy, bound, power, excess = _measure_cell(channels, users, n, x, rank, lam)
        if not (0 < shift < inf and lam > MIN_POWER_MULTIPLIER * bound):  # This catches NaN too.
            break
        if 0 < step <= len(trace):
            trace[step - 1] = energy
        if moved < STEP_TOLERANCE and energy > (1 - MARGIN) * bound:
            for j in range(rank):
                _scale(x.V[j, :n], 1 / sqrt(excess))
            return rank, bound, step
        limited = _linearise(channels, users, n, x, rank, program)
        program.start[0], program.slope[0], program.at_zero[0] = lam, 1 + power, False
        if not find_step(program, limited + 1):
            break
        lam += program.step[0]
        for i in range(limited):
            x.rho[x.limited[i]] += program.step[i + 1]
        moved, residual = _move_beams(channels, users, n, x, rank, program.step[: limited + 1])
        # The least shift takes half of the gap that is allowed.
        shift = max(MARGIN / 2 * energy, SHIFT_PER_RESIDUAL * residual)
    for step in range(len(trace)):
        trace[step] = nan
    return 0, inf, 0


@kernel_in_place
def _initialise(channels: Channels, users: int, n: int, x: Iterate) -> tuple[int, float]:
    """Serve the strongest users first, as if the channels were orthogonal.

    Returns the number of beams and lam. Both are zero if all requests seem to fit.
    """
    g, gain, request = channels.g, channels.gain, channels.request
    served, spare_power = 0, 1.0
    while served < users and request[served] < spare_power * gain[served]:
        served, spare_power = served + 1, spare_power - request[served] / gain[served]
    if served == users:
        return 0, 0.0
    for i in range(n):
        for j in range(n):
            x.V[i, j] = x.total[i, j] = 0j
    for k in range(users):
        x.rho[k] = max(0.0, 1 - gain[served] / gain[k])
        _add_outer(x.total, 1.0, g[k, :n], channels.first[k])
    # An optimum needs at most about sqrt(active constraints) beams. The factors are empirical.
    rank = min(n, max(1, int(sqrt(0.8 * served))))
    phase, rotation = complex(1 / sqrt(rank)), GOLDEN_ROTATION
    for j in range(rank):
        for k in range(users):
            # The other users start with a little, so that no direction is left out.
            length = sqrt(min(request[k], gain[k])) * (1.0 if k <= served else 0.1)
            add_multiple(x.V[j, :n], scaled(phase, length / gain[k]), g[k, :n])
            phase, rotation = phase * rotation, rotation * GOLDEN_ROTATION
        _measure_beam(channels, users, x, x.V[j, :n], j)
    return rank, 1.5 * gain[served]


@kernel_in_place
def _add_outer(A: Array, weight: float, g: Array, first: int) -> None:
    """Add weight g g^H to the lower triangle of A. The vector g is zero before `first`."""
    tail = g[first:]
    for i in range(len(tail)):
        row, entry = A[first + i, first:], scaled(tail[i], weight)
        for j in range(i + 1):
            row[j] += entry * tail[j].conjugate()


@kernel_in_place
def _measure_beam(channels: Channels, users: int, x: Iterate, v: Array, j: int) -> None:
    """Store each user's amplitude from `v`, which is beam j."""
    for k in range(users):
        first = channels.first[k]
        x.amplitude[k, j] = inner(channels.g[k, first : len(v)], v[first:])


@kernel_in_place
def _factorise(channels: Channels, users: int, n: int, x: Iterate, lam: float) -> int:
    """Factorise S into `x.L`. Return n, or the index of the first pivot that is not positive."""
    for i in range(n):
        for j in range(i + 1):
            x.L[i, j] = -x.total[i, j]
        x.L[i, i] += lam
    for k in range(users):
        if x.rho[k] > 0:
            _add_outer(x.L, x.rho[k], channels.g[k, :n], channels.first[k])
    return cholesky(x.L, n)


@kernel_in_place
def _add_beam(L: Array, pivot: int, v: Array) -> None:
    """Set `v` to a beam with v^H S v <= 0, from a factorisation `L` that failed at `pivot`."""
    for i in range(len(v)):
        v[i] = -L[pivot, i].conjugate() if i < pivot else 0j
    v[pivot] = 1
    solve_upper(L, v[:pivot])
    _scale(v, ADDED_NORM / sqrt(norm2(v)))


@kernel_in_place
def _scale(v: Array, by: float) -> None:
    """Multiply the vector `v` by a real number."""
    for i in range(len(v)):
        v[i] = scaled(v[i], by)


@kernel_in_place
def _measure_cell(
    channels: Channels, users: int, n: int, x: Iterate, rank: int, lam: float
) -> tuple[float, float, float, float]:
    """Return the feasible energy, its upper bound, the beams' power, and their excess.

    The excess is the factor by which W has to shrink to be feasible, and is at least 1.
    """
    power = energy = 0.0
    for j in range(rank):
        power += norm2(x.V[j, :n])
    excess, bound = max(1.0, power), lam
    for k in range(users):
        received = norm2(x.amplitude[k, :rank])
        energy, excess = energy + received, max(excess, received / channels.request[k])
        bound += x.rho[k] * channels.request[k]
    return energy / excess, bound, power, excess


@kernel_in_place
def _linearise(
    channels: Channels, users: int, n: int, x: Iterate, rank: int, program: QuadraticProgram
) -> int:
    """State the step's program, but for lam's start and slope. Return how many requests it has.

    Multiplier 0 is lam, and multiplier i + 1 belongs to the user `x.limited[i]`.
    """
    H, Y, B, amplitude = program.H, x.solved_beams, x.solved_channels, x.amplitude
    H[0, 0] = 0.0
    for j in range(rank):
        for m in range(n):
            Y[j, m] = x.V[j, m]
        solve_lower(x.L, Y[j, :n], 0)
        H[0, 0] += 2 * norm2(Y[j, :n])
    i = 0
    for k in range(users):
        received, request = norm2(amplitude[k, :rank]), channels.request[k]
        if x.rho[k] == 0 and received < NEARLY_MET * request:
            continue
        x.limited[i], first = k, channels.first[k]
        program.start[i + 1], program.slope[i + 1] = x.rho[k], request + received
        program.at_zero[i + 1] = x.rho[k] == 0 and received < request
        for m in range(n):
            B[i, m] = channels.g[k, m]
        solve_lower(x.L, B[i, :n], first)
        H[i + 1, 0] = 0.0
        for j in range(rank):
            H[i + 1, 0] += 2 * real_inner(amplitude[k, j], inner(B[i, first:n], Y[j, first:n]))
        for earlier in range(i + 1):
            other = x.limited[earlier]
            shared = channels.first[other]  # The earlier user's channel is the shorter one.
            H[i + 1, earlier + 1] = 2 * real_inner(
                inner(B[i, shared:n], B[earlier, shared:n]),
                inner(amplitude[other, :rank], amplitude[k, :rank]),
            )
        i += 1
    return i


@kernel_in_place
def _move_beams(
    channels: Channels, users: int, n: int, x: Iterate, rank: int, step: Array
) -> tuple[float, float]:
    """Replace V by -S^-1 dS V, where dS is what the multipliers' `step` adds to S.

    Returns the norms of the change in V and of the residual (S + dS) V, which equals dS times
    that change.
    """
    squared_move = squared_residual = 0.0
    for j in range(rank):
        v, work = x.V[j, :n], x.solved_beams[j, :n]
        _scale(work, -step[0])
        for i in range(len(step) - 1):
            k = x.limited[i]
            first, weight = channels.first[k], scaled(x.amplitude[k, j], -step[i + 1])
            add_multiple(work[first:], weight, x.solved_channels[i, first:n])
        solve_upper(x.L, work)
        for m in range(n):
            v[m], work[m] = work[m], work[m] - v[m]
        squared_move += norm2(work)
        _measure_beam(channels, users, x, v, j)
        residual = x.residual[:n]
        for m in range(n):
            residual[m] = scaled(work[m], step[0])
        for i in range(len(step) - 1):
            first = channels.first[x.limited[i]]
            g = channels.g[x.limited[i], first:n]
            add_multiple(residual[first:], scaled(inner(g, work[first:]), step[i + 1]), g)
        squared_residual += norm2(residual)
    return sqrt(squared_move), sqrt(squared_residual)
