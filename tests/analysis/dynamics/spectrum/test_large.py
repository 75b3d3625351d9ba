"""The intact grid and a few outages of grids of 2,000 to 10,000 buses, none by the dense solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from benchmarks.stability_agreement import Agreement, states_of
from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.analysis.dynamics.spectrum.estimates import damping_of
from gridrisk.readers.prepare import read_grid
from tests.analysis.dynamics.spectrum.test_grids import shared_states
from tests.data import matpower, shared

pytestmark = pytest.mark.slow


def sample(states, count):
    """The intact grid, and the losses of the units that give most, which move the modes most."""
    units = states.system.grid.generators.element[np.argsort(-states.intact.optimum.point.p_mw)]
    solved = (state for state in (states.after([int(unit)]) for unit in units) if state.optimum)
    return [states.intact, *(next(solved) for _ in range(count))]


@pytest.mark.parametrize("name", ["case1888rte", "texas-full"])
def test_it_agrees_with_lapack(name):
    if name == "texas-full":
        states, count = shared_states("texas-full/ACTIVSg2000"), 1
    else:
        states, count = states_of(read_grid(matpower(name)), DynamicsOptions()), 3
    agreement = Agreement()
    for state in sample(states, count):
        agreement.add(states, state)
        assert not state.stability.critical.dense
    print(agreement)
    assert max(agreement.damping_difference, agreement.max_real_difference) < 1e-9


def eigenvalues_near(system, shift, count):
    """By ARPACK, on the equations of units and network together."""
    live, size = system.live_states(), 2 * len(system.island)
    sizes = np.diff(system.state_start)
    a = sparse.block_diag(
        [
            system.a[system.block_start[k] :][: sizes[k] ** 2].reshape(sizes[k], -1)
            for k in np.flatnonzero(system.on & (sizes > 0))
        ]
    )
    at_bus = sparse.kron(sparse.eye_array(size // 2, format="csr")[system.bus], np.eye(2), "csr")
    ports = np.repeat(np.arange(len(sizes)), sizes)[live], np.arange(len(live) + 1)
    b, c = (
        sparse.bsr_array((part[live, None], *ports), shape=(len(live), 2 * len(sizes))) @ at_bus
        for part in (system.b, system.c)
    )
    y = sparse.bsr_array((system.y, system.column, system.row_start), shape=(size, size))
    d = at_bus.T @ sparse.block_diag(system.d) @ at_bus
    factors = splu(
        sparse.block_array([[a - shift * sparse.eye_array(len(live)), b], [c.T, d - y]], format="csc")
    )
    inverse = LinearOperator(
        a.shape, lambda x: factors.solve(np.append(x, np.zeros(size)))[: len(live)], dtype=complex
    )
    start = np.random.default_rng(0).normal(size=len(live))
    return shift + 1 / eigs(inverse, count, v0=start, ncv=30, tol=1e-10, return_eigenvectors=False)


@pytest.mark.parametrize("name", ["case9241pegase", "case_ACTIVSg10k", "scigrid-de"])
def test_arpack_finds_the_same_modes_and_no_worse(name):
    """LAPACK would take ten minutes and more for each."""
    states = states_of(read_grid(shared(name) if name == "scigrid-de" else matpower(name)), DynamicsOptions())
    for state in sample(states, 1):
        found, system = (
            state.stability,
            state.small_signal.linearise(state.steady.topology, state.steady.point),
        )
        assert not found.critical.dense
        beside_border = found.mode / found.mode.imag * np.arange(3, 13) + 0.01
        shifts = [found.max_real + 1e-4 + 1e-5j, found.mode + 1e-3, *beside_border]
        near = np.concatenate([eigenvalues_near(system, shift, 1) for shift in shifts])
        assert near.real.max() == pytest.approx(found.max_real, abs=1e-9)
        assert damping_of(near).min() == pytest.approx(found.min_damping, abs=1e-9)
