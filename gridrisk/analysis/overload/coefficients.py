"""The linear swing model as matrices in per unit, and the elimination of the nodes without inertia."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridrisk.numerics.arrays import Bools, Floats, Ints
from gridrisk.numerics.many_solves import column_solver, few_columns

LOST_SHARE = 1 / 3
"""A single-phase fault takes this share of an edge's susceptance, or of an injection."""
RUNAWAY_FACTOR = 100.0
"""A fault period has diverged once the faulted flow is this many times the grid's largest steady one."""


class SwingNetwork(NamedTuple):
    """M θ'' + D θ' + L θ = 0 about an operating point. What is off has zeros.

    The nodes are the buses, then any rotors. The edges are the branches, then each rotor's reactance.
    """

    inertia: Floats
    """m of each node, in s². A node that is on and has none follows its neighbours at once."""
    stiffness_pu: Floats
    """β of each edge."""
    incidence: sparse.csr_array
    """Edges by nodes: 1 at the from end, −1 at the to end."""
    flow_pu: Floats
    """The active power through each edge: the mean of its two ends."""
    element: Ints
    """Of each edge."""
    limit_pu: Floats
    """Of each branch. Infinite if it is unrated or off."""
    output_pu: Floats
    """The active power of each generator that is a plain injection; 0 for a rotor."""

    @property
    def laplacian(self) -> sparse.csr_array:
        return (self.incidence.T @ sparse.diags_array(self.stiffness_pu) @ self.incidence).tocsr()

    @property
    def branch_flow_pu(self) -> Floats:
        return self.flow_pu[: len(self.limit_pu)]

    @property
    def runaway_pu(self) -> float:
        return RUNAWAY_FACTOR * float(np.abs(np.concatenate([self.flow_pu, self.output_pu])).max(initial=0))

    def edges_of(self, elements: Sequence[int]) -> Ints:
        """Those that are on."""
        return (among(self.element, elements) & (self.stiffness_pu != 0)).nonzero()[0]


def among(elements: Ints, few: Sequence[int]) -> Bools:
    """As `np.isin`, which takes a tenth of a fault's time on a small grid."""
    found = np.zeros(len(elements), bool)
    for element in few:
        found |= elements == element
    return found


class Reduction(NamedTuple):
    """The network as the nodes with inertia see it (Kron reduction)."""

    heavy: Ints
    light: Ints
    laplacian: Floats
    """Between the heavy nodes."""
    following: Callable[[Floats], Floats]
    """The angles of the light nodes, from a few columns of those of the heavy ones."""
    yielding: SuperLU | None
    """Solves for their angles, from the power injected at them."""


def reduce_to_heavy_buses(network: SwingNetwork) -> Reduction:
    """Eliminate the nodes that have no inertia."""
    laplacian = network.laplacian
    heavy = np.flatnonzero(network.inertia > 0)
    light = np.flatnonzero((network.inertia == 0) & (abs(laplacian).sum(axis=1) > 0))
    reduced, coupling = laplacian[heavy][:, heavy].toarray(), laplacian[light][:, heavy]
    if len(light) == 0:
        return Reduction(heavy, light, reduced, lambda angles: angles[:0], None)
    try:  # Without `relax`, SuperLU pads a grid's factors to four times their size.
        yielding = splu(laplacian[light][:, light].tocsc(), "MMD_AT_PLUS_A", relax=1)
    except RuntimeError as error:
        raise ArithmeticError("the reactances around a bus without inertia cancel exactly") from error
    solve, back = column_solver(yielding), coupling.T.tocsr()
    for rows in few_columns(len(heavy)):
        reduced[rows] -= (back @ solve(back[rows].T.toarray("C"))).T
    return Reduction(heavy, light, reduced, lambda angles: solve(-coupling @ angles), yielding)


def is_stable(network: SwingNetwork) -> bool:
    try:
        laplacian = reduce_to_heavy_buses(network).laplacian
        laplacian[np.diag_indices_from(laplacian)] += 1e-12 * np.abs(network.stiffness_pu).max()
        np.linalg.cholesky(laplacian)
    except (ArithmeticError, np.linalg.LinAlgError):
        return False
    return True
