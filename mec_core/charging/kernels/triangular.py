"""A basis in which a cell's channels form a triangular matrix, and solving with such matrices.

The strongest user's channel has only its last coordinate, the next user's the last two, and so on.
Requests mostly limit the strongest users, so the work for each of them is on a short vector. The
basis comes from Householder reflections, which are accurate for dependent channels too. It is
orthogonal to the channel of every user who requests nothing.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from mec_core.arrays import Array
from mec_core.charging.kernels.linalg import abs2, inner, norm2, scaled
from mec_core.charging.kernels.span import DEPENDENT
from mec_core.solvers.jit import kernel_in_place


class Channels(NamedTuple):
    """One cell in the triangular basis, in arrays that are reused from cell to cell.

    `g`, `first`, `gain` and `request` describe only the users who can be charged, strongest first.
    A beam v with |v|^2 = 1 has all the power, and gives user k the energy |g_k^H v|^2, in J.
    """

    g: Array  # (user, coordinate) the channels, each scaled by sqrt(xi T_c P)
    first: Array  # (user,) the coordinate before which a channel is zero
    gain: Array  # (user,) |g_k|^2
    request: Array  # (user,) in J
    order: Array  # (K,) all the users: those who request nothing, and then the strongest
    reflected: Array  # (K, M) their channels, as the reflections leave them
    normals: Array  # (reflection, M) the normal u of each reflection I - u u^H

    @classmethod
    def empty(cls, K: int, M: int) -> "Channels":
        """Allocate the arrays for K users whose channels have M entries."""
        first, order = np.empty((2, K), np.int64)
        gain, request = np.empty((2, K))
        reflected, normals = np.empty((2, K, M), complex)
        g = np.empty((K, min(K, M)), complex)
        return cls(g, first, gain, request, order, reflected, normals)


@kernel_in_place
def add_multiple(x: Array, by: complex, y: Array) -> None:
    """Add `by` times the vector `y` to `x`."""
    for i in range(len(x)):
        x[i] += by * y[i]


@kernel_in_place
def solve_lower(L: Array, x: Array, first: int) -> None:
    """Overwrite `x`, which is zero before the index `first`, with L^-1 x. L's diagonal is real."""
    for i in range(first, len(x)):
        row, known, entry = L[i, first:i], x[first:i], x[i]
        for j in range(len(row)):
            entry -= row[j] * known[j]
        x[i] = scaled(entry, 1 / L[i, i].real)


@kernel_in_place
def solve_upper(L: Array, x: Array) -> None:
    """Overwrite `x` with L^-H x, for a lower-triangular L whose diagonal is real."""
    for i in range(len(x) - 1, -1, -1):
        entry = x[i] = scaled(x[i], 1 / L[i, i].real)
        for j in range(i):
            x[j] -= entry * L[i, j].conjugate()


@kernel_in_place
def triangularise(h: Array, e: Array, harvest: Array, channels: Channels) -> tuple[int, int, int]:
    """Fill in `channels` from a cell's `h` (K, M), requests `e` (K,) and xi T_c P (K,).

    Returns the numbers of users who can be charged, of coordinates, and of reflections.
    """
    K, M = h.shape
    order, reflected = channels.order, channels.reflected
    _sort_users(h, e, harvest, order, channels.gain)
    for k in range(K):
        for m in range(M):
            reflected[k, m] = scaled(h[order[k], m], sqrt(harvest[order[k]]))
    reflections = nulls = 0
    for k in range(K):
        rest, normal = reflected[k, reflections:], channels.normals[reflections, reflections:]
        if norm2(rest) > DEPENDENT**2 * norm2(reflected[k]):
            _reflect_onto_axis(rest, normal)
            for later in range(k + 1, K):
                _reflect(normal, reflected[later, reflections:])
            reflections += 1
        channels.first[k] = reflections
        if e[order[k]] == 0:
            nulls = reflections
    users, n = 0, reflections - nulls
    for k in range(K):
        g, end = channels.g[users], channels.first[k]
        for i in range(n):
            m = reflections - 1 - i
            g[i] = reflected[k, m] if m < end else 0j
        gain = norm2(g[:n])
        if gain > DEPENDENT**2 * norm2(reflected[k]):
            channels.first[users], channels.gain[users] = reflections - end, gain
            channels.request[users] = e[order[k]]
            users += 1
    return users, n, reflections


@kernel_in_place
def restore_beam(channels: Channels, reflections: int, v: Array, beam: Array) -> None:
    """Write the beam `v`, given in the triangular basis, to `beam` (M,) in the original one."""
    for m in range(len(beam)):
        beam[m] = v[reflections - 1 - m] if 0 <= reflections - 1 - m < len(v) else 0j
    for m in range(reflections - 1, -1, -1):
        _reflect(channels.normals[m, m:], beam[m:])


@kernel_in_place
def _sort_users(h: Array, e: Array, harvest: Array, order: Array, keys: Array) -> None:
    """Fill in `order` by insertion sort. `keys` is working memory."""
    for k in range(len(e)):
        place, key = k, harvest[k] * norm2(h[k]) if e[k] > 0 else inf
        while place > 0 and keys[place - 1] < key:
            order[place], keys[place] = order[place - 1], keys[place - 1]
            place -= 1
        order[place], keys[place] = k, key


@kernel_in_place
def _reflect_onto_axis(x: Array, normal: Array) -> None:
    """Find the reflection that leaves `x` only its first entry, and apply it."""
    length, head = sqrt(norm2(x)), sqrt(abs2(x[0]))
    # The image points away from x[0], so that the normal suffers no cancellation.
    image = scaled(x[0], -length / head) if head > 0 else complex(length)
    x[0] -= image
    scale = sqrt(2 / norm2(x))
    for m in range(len(x)):
        normal[m], x[m] = scaled(x[m], scale), 0j
    x[0] = image


@kernel_in_place
def _reflect(normal: Array, x: Array) -> None:
    """Multiply `x` by I - normal normal^H."""
    add_multiple(x, -inner(normal, x), normal)
