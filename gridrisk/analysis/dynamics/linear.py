"""The grid's equations, linearised at an operating point."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints
from gridrisk.numerics.many_solves import column_solver, few_columns


class LinearSystem(NamedTuple):
    """Small device blocks, coupled by a sparse network. All in per unit of the grid, and seconds.

    Unit k has states x_k and sees v = (Re V, Im V) of its bus. It injects the current i_k:

        dx_k/dt = A_k x_k + B_k v        i_k = C_k x_k + D_k v        Y v = sum of i_k at each bus

    The units are the rows of `grid.generators`, and then the load models. Every index array, and so every
    array's shape, is the same for all outages of a grid.
    A unit that is not `on` keeps its place with blocks of zeros, but its
    states are no part of the system. The tuple can be passed to a kernel as it is.
    """

    on: Bools
    bus: Ints
    state_start: Ints
    """Unit k has the states `state_start[k]` to `state_start[k + 1]`. It may have none."""
    block_start: Ints
    """A_k is `a[block_start[k] : block_start[k + 1]]`, row after row."""
    a: Floats
    b: Floats
    """(states, 2): the rows of B_k."""
    c: Floats
    """(states, 2): the rows of the transpose of C_k."""
    d: Floats
    """(units, 2, 2)."""

    row_start: Ints
    """Y is in compressed rows of 2 × 2 blocks, a row a bus, with sorted columns. The pattern is
    symmetric and has the whole diagonal."""
    column: Ints
    y: Floats
    """(entries, 2, 2): branches, shunts and loads, without D_k. A bus with no supply has the identity."""

    island: Ints
    """For each bus, as in `Topology`."""
    zero_modes: Ints
    """For each island, its eigenvalues that are zero by structure and say nothing about stability: 1 for
    the common angle, 2 if nothing there answers a change of frequency, 0 with an infinite bus or no unit."""
    rotation: Floats
    """By state. Its part in an island is the eigenvector of the common angle."""
    drift: Floats
    """By state. Where an island has two zero modes, A · drift = rotation there."""
    conserved: Floats
    """(count, states), nearly always with no rows. Each row w is one more structural zero, w · A = 0:
    two integrators have the same input, as in two regulators on one bus, so their difference never
    changes. The rows are orthogonal to the rotation of an island that has a zero mode."""

    def live_states(self) -> Ints:
        """The states of the units that are on."""
        return np.flatnonzero(np.repeat(self.on, np.diff(self.state_start)))

    def full_state_matrix(self) -> Floats:
        """A + B (Y − D)⁻¹ C over `live_states`, with the structural zeros still in it."""
        return next(self.diagonal_blocks([self.on]))

    def diagonal_blocks(self, groups: Iterable[Bools]) -> Iterator[Floats]:
        """The part of `full_state_matrix` among each group of units: the others hold their states."""
        size, states = 2 * len(self.island), np.diff(self.state_start)
        network = sparse.bsr_array((self.y, self.column, self.row_start), shape=(size, size))
        ports = 2 * self.bus[:, None] + np.arange(2)
        own = sparse.coo_array(
            (self.d.ravel(), (np.repeat(ports, 2, axis=1).ravel(), np.tile(ports, 2).ravel())),
            shape=(size, size),
        )
        try:
            solve = column_solver(splu(sparse.csc_array(network - own), "MMD_AT_PLUS_A", relax=1))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(
                "the network equations are singular at this operating point"
            ) from error
        for group in groups:
            live = np.repeat(group, states)
            used, port = np.unique(np.repeat(ports[group], states[group], axis=0), return_inverse=True)
            impedance, b, c = np.empty((len(used), len(used))), self.b[live], self.c[live]
            for columns in few_columns(len(used)):
                injections = np.zeros((size, len(used[columns])))
                injections[used[columns], np.arange(injections.shape[1])] = 1.0
                impedance[:, columns] = solve(injections)[used]
            voltage = impedance[:, port[:, 0]] * c[:, 0] + impedance[:, port[:, 1]] * c[:, 1]
            matrix = b[:, :1] * voltage[port[:, 0]] + b[:, 1:] * voltage[port[:, 1]]
            add_unit_blocks(matrix, group, self.state_start, self.a)
            yield matrix

    def structural_modes(self) -> list[Floats]:
        """Vectors over `live_states` that span the islands' zero modes, each rotation before its drift."""
        live = self.live_states()
        island = np.repeat(self.island[self.bus], np.diff(self.state_start))[live]
        return [
            vector[live] * (island == number)
            for number, count in enumerate(self.zero_modes)
            for vector in (self.rotation, self.drift)[:count]
        ]

    def dense(self) -> "Dense":
        live = self.live_states()
        unit = np.repeat(np.arange(len(self.on)), np.diff(self.state_start))[live]
        return Dense(self.full_state_matrix(), self.structural_modes(), list(self.conserved[:, live]), unit)

    def state_matrix(self) -> Floats:
        """The dense state matrix, with every eigenvalue but the structural zeros."""
        return self.dense().without_zero_modes()


class Dense(NamedTuple):
    """A full state matrix, and the vectors of its structural zero modes."""

    matrix: Floats
    right_zeros: list[Floats]
    left_zeros: list[Floats]
    unit: Ints
    """For each state; -1 for the network's."""

    def eigenvalues(self) -> Complexes:
        """All but the structural zeros."""
        return np.linalg.eigvals(self.without_zero_modes()).astype(complex)

    def without_zero_modes(self) -> Floats:
        """The matrix in coordinates from which the structural zeros drop out.

        For a right null vector r, states are measured against the one where r is largest: x − r·x_p / r_p.
        For the common angle that makes every angle relative to one machine's, which then drives nothing.
        A left null vector is a right one of the transpose.
        """
        matrix, kept = self.matrix.copy(), np.ones(len(self.matrix), bool)
        for view, given in ((matrix, self.right_zeros), (matrix.T, self.left_zeros)):
            vectors = [vector.copy() for vector in given]
            for number, vector in enumerate(vectors):
                pivot = np.argmax(np.abs(vector) * kept)
                rows = np.flatnonzero(vector * kept)
                share = vector[rows] / vector[pivot]
                view[rows] -= np.outer(share, view[pivot])
                for later in vectors[number + 1 :]:
                    later[rows] -= share * later[pivot]
                kept[pivot] = False
        return matrix[np.ix_(kept, kept)]


def add_unit_blocks(matrix: Floats, on: Bools, state_start: Ints, a: Floats) -> None:
    """Add A_k of the units that are on along the diagonal, from the top left corner."""
    row = entry = 0
    for is_on, count in zip(on.tolist(), np.diff(state_start).tolist(), strict=True):
        if is_on:
            matrix[row : row + count, row : row + count] += a[entry : entry + count**2].reshape(count, count)
            row += count
        entry += count**2
