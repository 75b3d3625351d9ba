"""The problems of a grid: least cost, least load shed, and least violation.

They share their variables, the power balance and the limits in `_constraints`.
"""

from collections.abc import Sequence
from copy import copy
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.controls import Controls, Role, list_controls, sheddable_mw
from gridrisk.analysis.opf.devices import Device, tuning
from gridrisk.analysis.opf.limits import Limits, set_voltages
from gridrisk.analysis.opf.problem import END, LIMIT, Iterate, Layout, Problem
from gridrisk.analysis.opf.units import Outputs
from gridrisk.grid.links import links_between, scheduled_mva, terminal_mva
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.topology import Topology
from gridrisk.network.admittance import branch_admittances
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Records
from gridrisk.numerics.ordering import Pattern, analyse

_ELASTIC_SOFTNESS = 1e-3
_VOLTAGE_SOFTNESS = 1e-6
"""So 0.01 per unit of voltage weighs as much as 0.32 per unit of power."""
_LEEWAY_PU = 1e-8
"""Limits are moved out by this, so that a point which only just meets them has an interior around it."""
_NO_LIMIT_PU = 1e5
"""Sources write 1e9 or the like for no limit. The final check still holds the point to it."""
_EQUAL_PU = 1e-7
_SHED_PRICE = 1e6
"""As a multiple of the median marginal cost."""


class Goal(Enum):
    COST = "least cost"
    SHED = "least load shed"
    VIOLATION = "least violation"
    PRICED_SHED = "priced shedding"
    """A second way to the least cost, for a feasible region too thin to be found without shedding."""
    NEAREST = "nearest state"
    """All load is served, and any limit but those of active output may be passed."""


class Room(NamedTuple):
    """What one solve may do with the units and the devices."""

    outputs: Outputs
    low: Floats
    """For each device. NaN leaves it as it stands."""
    high: Floats
    on_steps: bool = True
    """Whether it allows only what the equipment can do, and nothing between the steps."""


class Constraint(NamedTuple):
    quantities: slice
    lower: Floats | float
    upper: Floats | float
    elastic: bool = False
    """Whether it may be passed in the search for the least violation."""
    leeway: Floats | float = _LEEWAY_PU


def _constraints(grid: Grid, limits: Limits, controls: Controls, layout: Layout) -> list[Constraint]:
    branches = grid.branches
    voltage_band = Constraint(layout.magnitude, limits.vm_min_pu, limits.vm_max_pu)
    leeway = _LEEWAY_PU * (controls.role != Role.SHED)
    output_and_shed = Constraint(layout.control, controls.lower, controls.upper, leeway=leeway)
    rating = Constraint(layout.loading, -np.inf, 2 * limits.rate_mva.repeat(2) / grid.base_mva, elastic=True)
    widest = np.radians(_by_end(branches.angle_max_deg, -branches.angle_min_deg))
    angle_difference = Constraint(layout.lead, -np.inf, widest, elastic=True)
    return [voltage_band, output_and_shed, rating, angle_difference]


class Network:
    """What all problems of a grid share, whatever is out and whichever limits hold."""

    def __init__(self, grid: Grid, moves_links: bool = False, devices: Sequence[Device] = ()) -> None:
        self.grid, self.moves_links, self.devices = grid, moves_links, list(devices)
        self.controls = list_controls(grid, moves_links, self.devices)
        self.layout = Layout.of(len(grid.buses), len(self.controls.role), len(grid.branches))
        self.device_variables = slice(self.layout.control.stop - len(devices), self.layout.control.stop)
        self.standing = np.array([device.standing for device in devices], float)
        self.tuning = tuning(grid, self.devices, self.device_variables.start)
        self.pattern, blocks = _analysed(
            len(grid.buses),
            np.append(grid.branches.from_bus, grid.links.from_bus).tobytes(),
            np.append(grid.branches.to_bus, grid.links.to_bus).tobytes(),
        )
        self._links = np.flatnonzero(self.controls.role == Role.LINK)
        for control in (self.controls.records[k] for k in self._links):
            pair = int(control["bus"]), int(control["far"])
            control["entry"] = 16 * blocks[pair if pair in blocks else pair[::-1]] + 10
        self.ends = _branch_ends(grid, blocks)
        self.demand = _demand(grid)
        self.sheddable_mw = sheddable_mw(grid)
        self._position = np.argsort(self.pattern.order)
        self._anchor_order = np.argsort(~grid.buses.is_reference, kind="stable")
        self._bus = self.controls.records["bus"].astype(np.int64)
        self._origin = self.controls.records["origin"].copy()
        # Each control's place in [P of the units, Q of the units, shed of the buses, links, devices].
        sizes = [0, len(grid.generators), len(grid.generators), len(grid.buses), len(grid.links)]
        self._slot = self.controls.owner + np.cumsum(sizes)[self.controls.role]

    def taking_part(self, topology: Topology, live: Bools, shedding: bool, run_back: bool = False) -> Bools:
        """For each quantity, whether it is there when only the `live` buses are energised. No device is."""
        links = links_between(self.grid, live) & (self.moves_links or run_back)
        slots = np.concatenate(
            [topology.gen_on, topology.gen_on, live & shedding, links, np.zeros(len(self.devices), bool)]
        )
        ends = (topology.branch_on & live[self.grid.branches.from_bus]).repeat(2)
        return np.concatenate([live.repeat(2), slots[self._slot] & live[self._bus], ends, ends])

    def angle_references(self, topology: Topology) -> np.ndarray:
        """The bus of each island that is eliminated last: an earlier one could leave a singular pivot."""
        last = np.zeros(topology.island_count + 1, np.int64)
        np.maximum.at(last, topology.island, self._position)
        return self.pattern.order[last[:-1]]

    def state(
        self, topology: Topology, on: Bools, point: Iterate, clipped: bool = True
    ) -> tuple[OperatingPoint, Floats]:
        """The operating point, with each island's reference bus at angle 0, and the MW shed at each bus."""
        layout, units, live = self.layout, len(self.grid.generators), on[self.layout.angle]
        slots = np.zeros(2 * units + len(live) + len(self.grid.links) + len(self.devices))
        np.add.at(slots, self._slot, self._amounts_mw(on, point, clipped))
        first = np.full(topology.island_count + 1, len(live) - 1)
        np.minimum.at(first, topology.island[self._anchor_order], np.arange(len(live)))
        va = point.quantity[layout.angle]
        va = va - va[self._anchor_order[first]][topology.island]
        vm = point.quantity[layout.magnitude]
        p_mw, q_mvar, shed_mw = slots[:units], slots[units : 2 * units], slots[2 * units :][: len(live)]
        return OperatingPoint(vm * live, va * live, p_mw, q_mvar), shed_mw

    def link_mva(self, on: Bools, point: Iterate) -> Complexes | None:
        """What the ends of the links inject, as in `terminal_mva`. None if that is their schedule."""
        if not len(self.grid.links):
            return None
        running = links_between(self.grid, on[self.layout.angle])
        if running.all() and not on[self.layout.control][self._links].any():
            return None
        ends_mva, links = terminal_mva(self.grid, running), self.grid.links
        for control, mw in zip(self._links, self._amounts_mw(on, point)[self._links], strict=True):
            link = self.controls.owner[control]
            sender = int(self._bus[control] != links.from_bus[link])
            ends_mva[sender, link] -= mw
            ends_mva[1 - sender, link] += mw * (1 - links.loss_share[link])
        return ends_mva

    def device_values(self, on: Bools, point: Iterate) -> Floats:
        at = self.device_variables
        return np.where(on[at], point.quantity[at], self.standing)

    def controls_within(self, room: Room) -> Controls:
        """A unit's limits cut each segment of its cost curve."""
        controls, outputs = self.controls, np.array(room.outputs) / self.grid.base_mva
        lower, upper = controls.lower.copy(), controls.upper.copy()
        for role, limits in ((Role.ACTIVE, outputs[:2]), (Role.REACTIVE, outputs[2:])):
            at = controls.role == role
            lower[at], upper[at] = np.clip(limits[:, controls.owner[at]], lower[at], upper[at])
        at = controls.role == Role.DEVICE
        lower[at], upper[at] = np.where(np.isnan(room.low), self.standing, [room.low, room.high])
        return controls._replace(lower=lower, upper=upper)

    def restated(self, grid: Grid) -> "Network":
        """For the same grid with other shunts, narrower limits of the units, and other loads. A bus can
        shed only if it could before."""
        other, buses = copy(self), grid.buses
        other.grid, other.demand, other.sheddable_mw = grid, _demand(grid), sheddable_mw(grid)
        controls = self.controls_within(Room(Outputs.of(grid), self.standing, self.standing))
        at, records = controls.role == Role.SHED, controls.records.copy()
        bus = controls.owner[at]
        size_mw = other.sheddable_mw[bus]
        controls.upper[at] = size_mw / grid.base_mva
        for power, part in (("constant", ""), ("linear", "_current"), ("quadratic", "_admittance")):
            mva = getattr(buses, f"load{part}_mw")[bus] + 1j * getattr(buses, f"load{part}_mvar")[bus]
            records[power][at] = mva / np.where(size_mw > 0, size_mw, np.inf)
        other.controls = controls._replace(records=records)
        return other

    def demand_with(self, live: Bools) -> Complexes:
        """A link stops unless both of its ends are live."""
        if not len(self.grid.links):
            return self.demand
        demand = self.demand.copy()
        demand[:, 0] += scheduled_mva(self.grid, ~links_between(self.grid, live)) / self.grid.base_mva
        return demand

    def _amounts_mw(self, on: Bools, point: Iterate, clipped: bool = True) -> Floats:
        at, controls = self.layout.control, self.controls
        value = np.clip(point.quantity[at], controls.lower, controls.upper) if clipped else point.quantity[at]
        return (value - self._origin) * on[at] * self.grid.base_mva


class Formulation:
    """Poses the problems of a grid under one set of limits."""

    def __init__(self, network: Network, limits: Limits) -> None:
        self.network, self.limits = network, limits
        self.room: Room | None = None
        layout, controls = network.layout, network.controls
        self._set_limits(controls)
        self._ends = network.ends.copy()
        self._ends["rating"] = np.where(
            self.upper[layout.loading] < _NO_LIMIT_PU, self.upper[layout.loading] / 2, 0.0
        )
        typical, highest = _marginal_costs(controls)
        self.dearest = highest / typical
        """The highest marginal cost, in the units of the least-cost problem's prices."""
        nothing = np.zeros_like(controls.cost_usd_h)
        shed = nothing.copy()
        shed[:, 1] = controls.role == Role.SHED
        cost = controls.cost_usd_h / typical
        self._costs = {
            Goal.COST: cost,
            Goal.SHED: shed,
            Goal.VIOLATION: nothing,
            Goal.NEAREST: nothing,
            Goal.PRICED_SHED: cost + _SHED_PRICE * shed,
        }

    def within(self, room: Room) -> "Formulation":
        other = copy(self)
        other.room = room
        other._set_limits(self.network.controls_within(room))
        return other

    def _set_limits(self, controls: Controls) -> None:
        layout = self.network.layout
        size = layout.lead.stop
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        elastic, leeway = np.zeros(size, bool), np.zeros(size)
        for constraint in _constraints(self.network.grid, self.limits, controls, layout):
            at, self.lower[at], self.upper[at], elastic[at], leeway[at] = constraint
        self._fixed = self.upper - self.lower < _EQUAL_PU
        hard = _limit_table(self.lower - leeway, self.upper + leeway)
        self._limited = hard["quantity"].astype(np.int64)
        soft, softer, softness = hard.copy(), hard.copy(), _ELASTIC_SOFTNESS * elastic
        soft["softness"] = softness[self._limited]
        softness[layout.magnitude] = _VOLTAGE_SOFTNESS
        softness[layout.control] = _ELASTIC_SOFTNESS * (controls.role == Role.REACTIVE)
        softer["softness"] = softness[self._limited]
        self._tables = dict.fromkeys(Goal, hard) | {Goal.VIOLATION: soft, Goal.NEAREST: softer}

    def pose(self, goal: Goal, topology: Topology, live: Bools, run_back: bool = False) -> Problem:
        network = self.network
        on = network.taking_part(topology, live, goal not in (Goal.COST, Goal.NEAREST), run_back)
        if self.room:
            on[network.device_variables] = ~np.isnan(self.room.low)
        free = on & ~self._fixed
        free[2 * network.angle_references(topology)] = False
        free[2 * set_voltages(network.grid, topology)[0] + 1] = False
        return Problem(
            ends=self._ends.copy() if len(network.tuning.branches) else self._ends,
            tuning=network.tuning,
            demand=network.demand_with(live),
            controls=network.controls.records,
            cost=self._costs[goal],
            limits=self._tables[goal].compress(free[self._limited]),
            on=on,
            pinned=~free[: network.layout.control.stop],
            softness=_ELASTIC_SOFTNESS if goal is Goal.VIOLATION else 0.0,
        )

    def admit(self, start: Iterate, topology: Topology) -> Iterate:
        """The start with its variables inside their limits, which sets those that are fixed."""
        quantity = np.minimum(np.maximum(start.quantity, self.lower), self.upper)
        buses, vm_pu = set_voltages(self.network.grid, topology)
        quantity[2 * buses + 1] = vm_pu
        return Iterate(quantity, start.price, start.force)


@lru_cache(maxsize=2)
def _analysed(buses: int, first: bytes, second: bytes) -> tuple[Pattern, dict[tuple[int, int], int]]:
    """The hours of a year share one ordering."""
    return analyse(buses, np.frombuffer(first, np.int64), np.frombuffer(second, np.int64))


def _by_end(at_from: np.ndarray, at_to: np.ndarray) -> np.ndarray:
    return np.column_stack([at_from, at_to]).ravel()


def _branch_ends(grid: Grid, blocks: dict[tuple[int, int], int]) -> Records:
    branches, y = grid.branches, branch_admittances(grid)
    ends = np.zeros(2 * len(branches), END)
    ends["near"], ends["far"] = (
        _by_end(branches.from_bus, branches.to_bus),
        _by_end(branches.to_bus, branches.from_bus),
    )
    ends["own"], ends["mutual"] = _by_end(y.ff, y.tt).conj(), _by_end(y.ft, y.tf).conj()
    pairs = list(zip(ends["near"].tolist(), ends["far"].tolist(), strict=True))
    stored = np.array([buses in blocks for buses in pairs], bool)
    ends["entry"] = [16 * blocks[buses if buses in blocks else buses[::-1]] for buses in pairs]
    ends["near_step"], ends["far_step"] = np.where(stored, 4, 1), np.where(stored, 1, 4)
    return ends


def _demand(grid: Grid) -> Complexes:
    buses = grid.buses
    parts = [
        buses.load_mw - buses.fixed_injection_mw + 1j * (buses.load_mvar - buses.fixed_injection_mvar),
        buses.load_current_mw + 1j * buses.load_current_mvar,
        buses.load_admittance_mw + buses.shunt_mw + 1j * (buses.load_admittance_mvar - buses.shunt_mvar),
    ]
    return np.column_stack(parts) / grid.base_mva


def _limit_table(lower: Floats, upper: Floats) -> Records:
    bound = _by_end(-lower, upper)
    finite = np.flatnonzero(bound < _NO_LIMIT_PU)
    table = np.zeros(len(finite), LIMIT)
    table["quantity"], table["sign"], table["bound"] = finite // 2, 2.0 * (finite % 2) - 1.0, bound[finite]
    return table


def _marginal_costs(controls: Controls) -> tuple[float, float]:
    """The median and the highest of the marginal costs that are not zero, in $/h for each per unit."""
    middle = (np.clip(controls.lower, -10.0, 10.0) + np.clip(controls.upper, -10.0, 10.0)) / 2
    output = np.maximum(np.abs(middle), 0.1)[:, None]
    powers = np.arange(1, controls.cost_usd_h.shape[1])
    marginal = (powers * np.abs(controls.cost_usd_h[:, 1:]) * output ** (powers - 1)).sum(axis=1)
    marginal = marginal[(marginal > 0) & (controls.lower < controls.upper)]
    return (float(np.median(marginal)), float(marginal.max())) if len(marginal) else (1.0, 1.0)
