"""A first guess that needs no earlier solution."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridrisk.analysis.opf.controls import Role
from gridrisk.analysis.opf.formulation import Formulation
from gridrisk.analysis.opf.problem import Iterate
from gridrisk.grid.model import Branches
from gridrisk.grid.topology import Topology
from gridrisk.network.angles import linear_angles
from gridrisk.numerics.arrays import Bools, Floats


def flat_start(formulation: Formulation, topology: Topology) -> Iterate:
    """Voltages at which little flows anywhere, and a dispatch that about meets the load.

    Equal voltages would not do: across a 150° vector group, or a tap on a tiny impedance, they drive
    flows of thousands of per unit.
    """
    network = formulation.network
    layout, branches, on = network.layout, network.grid.branches, topology.branch_on
    buses = len(topology.bus_on)
    lower, upper = formulation.lower[layout.magnitude], formulation.upper[layout.magnitude]
    lower, upper = np.clip(0.9, lower, upper), np.clip(1.1, lower, upper)
    middle, hold = (lower + upper) / 2, 0.2 / np.maximum(upper - lower, 1e-6)

    quantity = np.zeros(layout.lead.stop)
    if branches.shift_deg[on].any():
        quantity[layout.angle] = linear_angles(network.grid, on, np.zeros(buses, bool), np.zeros(buses))
    quantity[layout.magnitude] = _idle_voltages(branches, on, middle, hold)
    quantity[layout.control] = _even_dispatch(formulation, topology)
    quantity[network.device_variables] = network.standing
    return Iterate(quantity, np.zeros(2 * buses), np.zeros(len(quantity)))


def _idle_voltages(branches: Branches, on: Bools, middle: Floats, hold: Floats) -> Floats:
    """The V that minimises Σ (V_from / tap − V_to)² / |z| + Σ hold·(V − middle)²."""
    start, end, tap, bus = branches.from_bus[on], branches.to_bus[on], branches.tap[on], np.arange(len(hold))
    stiffness = 1 / np.hypot(branches.r_pu[on], branches.x_pu[on])
    entries = np.concatenate([stiffness / tap**2, -stiffness / tap, -stiffness / tap, stiffness, hold])
    places = np.concatenate([start, start, end, end, bus]), np.concatenate([start, end, start, end, bus])
    return spsolve(sparse.csc_array((entries, places)), hold * middle)


def _even_dispatch(formulation: Formulation, topology: Topology) -> Floats:
    """Every unit at the same share of its range, no load shed, and reactive outputs near zero."""
    network = formulation.network
    controls = network.controls
    demand = network.demand[topology.bus_on].real.sum()
    reach = max(abs(demand), 1.0)
    nearest_zero = np.clip(0.0, controls.lower, controls.upper)
    lower = np.where(controls.lower < -reach, nearest_zero, controls.lower)
    span = np.minimum(controls.upper - lower, reach)
    on = network.taking_part(topology, topology.bus_on, shedding=False)[network.layout.control]
    active = on & (controls.role == Role.ACTIVE)
    least = (lower - controls.records["origin"])[active].sum()
    share = np.clip((demand - least) / max(span[active].sum(), 1e-9), 0.1, 0.9)
    margin = np.minimum(0.25 * (controls.upper - controls.lower), 0.5)
    reactive = np.clip(0.0, controls.lower + margin, controls.upper - margin)
    return np.select(
        [controls.role == Role.ACTIVE, controls.role == Role.REACTIVE], [lower + share * span, reactive]
    )
