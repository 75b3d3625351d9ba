"""Derivatives against finite differences, and the factorisation against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk.analysis.opf import newton
from gridrisk.analysis.opf.changers import DAMPING_FACTOR
from gridrisk.analysis.opf.devices import in_reach, list_devices
from gridrisk.analysis.opf.equations import evaluate, evaluation_for
from gridrisk.analysis.opf.formulation import Formulation, Goal, Network, Room
from gridrisk.analysis.opf.limits import normal_limits
from gridrisk.analysis.opf.problem import Iterate
from gridrisk.analysis.opf.start import flat_start
from gridrisk.analysis.opf.units import Outputs
from gridrisk.grid.topology import Connectivity
from gridrisk.numerics.block_ldl import block_matrix, factorise, substitute
from gridrisk.numerics.ordering import analyse
from tests.analysis.opf.grids import EVERY_CONTROL, equipped, meshed

GRID = meshed(
    {
        "load_current_mw": 9,
        "load_current_mvar": 4,
        "load_admittance_mw": 7,
        "load_admittance_mvar": -3,
        "shunt_mvar": 5,
    },
    {"tap": np.linspace(0.95, 1.05, 8), "shift_deg": np.linspace(-9, 9, 8), "g_to_pu": 0.02},
    {"cost": [[9, 10, 0, 2e-4], [5, 20, 0.02, 0], [2, 15, 0, 1e-3]], "reactive_cost": [[5, 1, 0.1]] * 3},
)
GRID = equipped(GRID)


class Probe:
    """A problem at a random point, with random multipliers."""

    def __init__(self, goal, outage):
        self.random = random = np.random.default_rng(1)
        devices, topology = list_devices(GRID, EVERY_CONTROL), Connectivity(GRID).after(outage)
        self.network = Network(GRID, devices=devices)
        low = np.where(in_reach(devices, topology, topology.bus_on), -2.0, np.nan)
        high = -low
        if outage:  # The phase shifter and the shunt are on a step.
            low[2:] = high[2:] = 0.05, 0.4
        formulation = Formulation(self.network, normal_limits(GRID)).within(Room(Outputs.of(GRID), low, high))
        self.problem = formulation.pose(goal, topology, topology.bus_on)
        flat = flat_start(formulation, topology)
        self.point = Iterate(
            flat.quantity + random.normal(0, 0.05, len(flat.quantity)),
            random.normal(size=len(flat.price)),
            random.normal(size=len(flat.force)) * self.problem.on,
        )
        self.free = np.flatnonzero(~self.problem.pinned)

    def at(self, offset=0.0):
        point = self.point._replace(quantity=self.point.quantity + offset)
        evaluation = evaluation_for(self.problem)
        return evaluate(self.problem, point, evaluation), point, evaluation

    def derivative(self, function):
        """Central differences of function(cost, point, evaluation): one column for each free variable."""
        steps = 1e-6 * np.eye(len(self.point.quantity))[self.free]
        return np.array([function(*self.at(step)) - function(*self.at(-step)) for step in steps]).T / 2e-6


PROBLEMS = pytest.mark.parametrize(
    ("goal", "outage"), [(goal, outage) for goal in Goal for outage in [(), (1, 9)]]
)


@PROBLEMS
def test_the_gradient_of_the_lagrangian(goal, outage):
    probe = Probe(goal, outage)
    expected = probe.derivative(lambda cost, x, at: cost + x.price @ at.mismatch + x.force @ x.quantity)
    assert probe.at()[2].stationarity[probe.free] == pytest.approx(
        expected, abs=1e-8 * np.abs(expected).max()
    )


@PROBLEMS
def test_the_step_solves_the_newton_system_of_finite_differences(goal, outage):
    probe, damping = Probe(goal, outage), 0.03
    problem, free, (_, point, at) = probe.problem, probe.free, probe.at()
    system = newton.newton_system_for(problem, probe.network.pattern)
    limited = problem.on.copy()
    limited[probe.network.layout.angle] = False
    system.weight[:] = probe.random.uniform(0, 3, len(limited)) * limited
    system.pull[:] = probe.random.normal(size=len(limited)) * limited
    step = Iterate(np.zeros(len(limited)), np.zeros(len(point.price)), np.zeros(0))
    is_minimum = newton.prepare(problem, point, at, system, damping, False)
    newton.solve(problem, point, at, system, step)

    hessian = probe.derivative(lambda cost, x, at: at.stationarity[free])
    jacobian = probe.derivative(lambda cost, x, at: at.mismatch)
    gradients = probe.derivative(lambda cost, x, at: x.quantity)
    changer = np.isin(free, problem.tuning.changers["variable"])
    hessian += gradients.T @ (system.weight[:, None] * gradients) + np.diag(
        np.where(changer, DAMPING_FACTOR, 1) * damping
    )
    matrix = np.block([[hessian, jacobian.T], [jacobian, -problem.softness * np.eye(len(jacobian))]])
    residual = [at.stationarity[free] + system.pull @ gradients, at.mismatch - problem.softness * point.price]
    change, prices = np.split(np.linalg.solve(matrix, -np.concatenate(residual)), [len(free)])
    assert step.quantity == pytest.approx(gradients @ change, abs=1e-4 * np.abs(change).max())
    assert step.price == pytest.approx(prices, abs=1e-4 * np.abs(prices).max())
    assert is_minimum == ((np.linalg.eigvalsh(matrix) < 0).sum() == len(prices))


def random_matrix(nodes, edges, hollow, seed):
    """In blocks, the same as a dense one, and a right-hand side."""
    random = np.random.default_rng(seed)
    first, second = random.integers(nodes, size=(2, edges))
    linked = np.eye(nodes)
    linked[first, second] = linked[second, first] = 1
    dense = random.normal(size=(4 * nodes, 4 * nodes)) * np.kron(linked, np.ones((4, 4)))
    dense += dense.T
    if hollow:
        np.fill_diagonal(dense, 0.0)
    pattern, blocks = analyse(nodes, first, second)
    matrix = block_matrix(pattern)
    for (row, column), block in blocks.items():
        matrix.values[16 * block : 16 * block + 16] = dense[
            4 * row : 4 * row + 4, 4 * column : 4 * column + 4
        ].ravel()
    return matrix, dense, random.normal(size=4 * nodes)


@given(nodes=st.integers(1, 14), edges=st.integers(0, 40), hollow=st.booleans(), seed=st.integers(0, 2**32))
def test_the_factorisation_solves_and_gives_the_inertia(nodes, edges, hollow, seed):
    matrix, dense, side = random_matrix(nodes, edges, hollow, seed)
    x = side.copy()
    assert factorise(matrix, False) == (np.linalg.eigvalsh(dense) < 0).sum()
    substitute(matrix, x)
    assert dense @ x == pytest.approx(side, abs=1e-7)


def test_mending_only_raises_the_first_two_diagonal_entries_of_some_blocks():
    matrix, dense, side = random_matrix(14, 20, hollow=False, seed=0)
    x, negative = side.copy(), factorise(matrix, True)
    substitute(matrix, x)
    raised = ((side - dense @ x) / x).reshape(-1, 4)
    assert raised == pytest.approx(np.outer(raised[:, 0].clip(0), [1, 1, 0, 0]), abs=1e-6)
    assert 0 < (raised[:, 0] > 1e-6).sum() < 14
    assert (matrix.inverse_pivots.reshape(-1, 4) < 0).sum(axis=1).max() == 2
    assert negative == (np.linalg.eigvalsh(dense + np.diag(raised.ravel())) < 0).sum()


def test_a_singular_matrix_is_reported():
    pattern, _ = analyse(2, np.array([0]), np.array([1]))
    assert factorise(block_matrix(pattern), False) == -1


def test_a_tree_has_no_fill():
    children = np.arange(1, 200)
    pattern, _ = analyse(200, children // 3, children)
    assert len(pattern.row) == 200 + 199
