"""The default model on grids of 2,000 to 10,000 buses, at the optimal dispatch."""

import math

import numpy as np
import pytest

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.overload.estimate import OverloadModel
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.grid.topology import Connectivity
from gridrisk.readers.prepare import read_grid
from gridrisk.verify.monte_carlo import overload_by_monte_carlo
from tests.data import matpower

pytestmark = pytest.mark.slow
OPTIONS = OverloadOptions(relative_error=0.05, horizon_s=1.0)
"""The short horizon is for the peer, which takes every step."""


def start_of(case):
    grid = read_grid(matpower(case))
    topology = Connectivity(grid).after()
    at = topology, OpfSolver(grid, OpfOptions()).solve(topology).point
    return grid, at, OverloadModel(grid, OPTIONS).starting_state(*at)


def test_it_agrees_with_plain_monte_carlo():
    grid, at, state = start_of("case1888rte")
    model = OverloadModel(grid, OPTIONS)
    heaviest = state.network.element[np.argsort(-np.abs(state.network.flow_pu))[:40]].tolist()
    found = {element: model.estimate(state, [element], [0]) for element in heaviest}
    element, ours = min(found.items(), key=lambda item: abs(item[1].probability - 0.4))
    theirs = overload_by_monte_carlo(grid, OPTIONS, None, *at, [element], 512, seed=1)
    print(ours, theirs)
    assert 0.1 < ours.probability < 0.9
    assert abs(ours.probability - theirs.probability) < 3 * math.hypot(ours.stderr, theirs.stderr)


@pytest.mark.parametrize("case", ["case9241pegase", "case_ACTIVSg10k"])
def test_the_modes_solve_the_swing_equation(case):
    """The flows of a mode bring each node the power that its inertia needs: none, for a bus."""
    _, _, state = start_of(case)
    network, heavy = state.network, state.network.inertia > 0
    modes = np.flatnonzero(state.sensitivity.any(axis=0))
    assert len(modes) == heavy.sum() - 1
    power = network.incidence.T @ state.sensitivity[:, modes].astype(float)
    assert np.abs(power[~heavy]).max() < 1e-6 * np.abs(state.sensitivity).max()
    shapes = power[heavy] / np.sqrt(network.inertia[heavy])[:, None] / state.frequency_rad_s[modes] ** 2
    np.testing.assert_allclose(shapes.T @ shapes, np.eye(len(modes)), atol=1e-5)
