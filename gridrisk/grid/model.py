"""The one grid model that every reader fills and every stage reads.

Columns named `bus`, `from_bus`, `to_bus` and `element` are row numbers in the table of that name.
Per-unit values are on `Grid.base_mva`. Rows that are out of service stay in the tables.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gridrisk.grid.columns import Columns, column
from gridrisk.grid.equipment import NO_BUS, Loads, Shunts, Steps, TapChangers
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints, Texts

KINDS = ("line", "trafo", "gen")
NAMED_KINDS = ("bus", "load", "shunt", "change", "action")
"""Elements that a grid has only if its study names them. A change is a block of a list in which nothing
fails. An action is what a block does besides its failures, and so has no frequency of its own."""
NO_ELEMENT = -1

RATINGS = ("rate_mva", "emergency_rate_mva", "short_term_rate_mva")
_MRID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True, eq=False)
class Buses(Columns):
    """At voltage V a bus draws load + V·load_current + V²·load_admittance, besides its shunt."""

    id: Texts = column(str)
    name: Texts = column(str, "")
    area: Texts = column(str, "")
    zone: Texts = column(str, "")
    owner: Texts = column(str, "")
    base_kv: Floats = column(float, 0.0, "kV")
    """0 where the source does not say."""
    in_service: Bools = column(bool, True)
    is_reference: Bools = column(bool, False)
    """The source's slack. Only the power flow at the file's dispatch cares."""
    is_generator_bus: Bools = column(bool, False)
    """The source gives it the type of a bus with a plant."""
    is_internal: Bools = column(bool, False)
    """Made by a reader, such as the star point of a transformer. Cutting it off is no islanding."""
    merged_into: Ints = column(np.int64, -1)
    """For a bus that a closed switch joins to another: the row that stands for both. It is itself off."""
    split_from: Ints = column(np.int64, NO_BUS)
    """For a part of a bus that open switches set apart: the row of the bus by which the source names it."""
    load_mw: Floats = column(float, 0.0, "MW")
    load_mvar: Floats = column(float, 0.0, "Mvar")
    load_current_mw: Floats = column(float, 0.0, "MW")
    load_current_mvar: Floats = column(float, 0.0, "Mvar")
    load_admittance_mw: Floats = column(float, 0.0, "MW")
    load_admittance_mvar: Floats = column(float, 0.0, "Mvar")
    """Positive when it consumes, like the other parts of the load."""
    fixed_injection_mw: Floats = column(float, 0.0, "MW")
    """Neither dispatched nor shed: the ends of DC links, for example."""
    fixed_injection_mvar: Floats = column(float, 0.0, "Mvar")
    shunt_mw: Floats = column(float, 0.0, "MW")
    """Consumed at 1 per unit."""
    shunt_mvar: Floats = column(float, 0.0, "Mvar")
    """Injected at 1 per unit: positive for a capacitor."""
    vm_min_pu: Floats = column(float, 0.9, "pu")
    vm_max_pu: Floats = column(float, 1.1, "pu")
    emergency_vm_min_pu: Floats = column(float, np.nan, "pu")
    """NaN where the source has none."""
    emergency_vm_max_pu: Floats = column(float, np.nan, "pu")
    vm_pu: Floats = column(float, 1.0, "pu")
    """The voltage stored in the source, which need not be a solved state."""
    va_deg: Floats = column(float, 0.0, "degree")
    x: Floats = column(float, np.nan)
    """Longitude if `Grid.geographic`, else a drawing coordinate."""
    y: Floats = column(float, np.nan)

    @cached_property
    def label(self) -> Texts:
        """What people call each bus: its id, or its name where the id is an mRID or pandapower's index."""
        names = self.name[~self.is_internal]
        is_index = "0" in self.id and "" not in names and len(set(names.tolist())) == len(names)
        is_mrid = np.array([bool(_MRID.search(key)) for key in self.id.tolist()], bool)
        return np.where((self.name != "") & (is_mrid | is_index), self.name, self.id)


@dataclass(frozen=True, kw_only=True, eq=False)
class Branches(Columns):
    """A pi section behind an ideal transformer tap·exp(j·shift) : 1 at the from end.

    Both shunts belong to the pi section, so the from-side one sees the voltage behind the tap.
    """

    from_bus: Ints = column(np.int64)
    to_bus: Ints = column(np.int64)
    element: Ints = column(np.int64)
    """The windings of a three-winding transformer share one. A switch has `NO_ELEMENT`."""
    in_service: Bools = column(bool, True)
    r_pu: Floats = column(float, 0.0, "pu")
    x_pu: Floats = column(float, unit="pu")
    g_from_pu: Floats = column(float, 0.0, "pu")
    b_from_pu: Floats = column(float, 0.0, "pu")
    g_to_pu: Floats = column(float, 0.0, "pu")
    b_to_pu: Floats = column(float, 0.0, "pu")
    tap: Floats = column(float, 1.0)
    shift_deg: Floats = column(float, 0.0, "degree")
    rate_mva: Floats = column(float, 0.0, "MVA")
    """The normal rating; 0 is no limit."""
    emergency_rate_mva: Floats = column(float, 0.0, "MVA")
    """Rating B; 0 where the source has none."""
    short_term_rate_mva: Floats = column(float, 0.0, "MVA")
    """Rating C; 0 where the source has none."""
    angle_min_deg: Floats = column(float, -np.inf, "degree")
    """Limit on the from angle minus the to angle."""
    angle_max_deg: Floats = column(float, np.inf, "degree")
    length_km: Floats = column(float, np.nan, "km")


@dataclass(frozen=True, kw_only=True, eq=False)
class Generators(Columns):
    """Anything that injects power and can fail. Limits may be infinite, or equal for a fixed output."""

    bus: Ints = column(np.int64)
    element: Ints = column(np.int64)
    in_service: Bools = column(bool, True)
    p_mw: Floats = column(float, 0.0, "MW")
    """The dispatch stored in the source."""
    q_mvar: Floats = column(float, 0.0, "Mvar")
    p_min_mw: Floats = column(float, 0.0, "MW")
    p_max_mw: Floats = column(float, unit="MW")
    installed_mw: Floats = column(float, np.nan, "MW")
    """The size of a unit whose `p_max_mw` changes from hour to hour; NaN for any other."""
    ramp_mw_min: Floats = column(float, np.nan, "MW/min")
    """How fast the unit can raise its output; NaN where the source does not say."""
    start_minutes: Floats = column(float, np.nan, "min")
    """How long the unit needs to come on line when it is off; NaN where the source does not say. It is
    infinite for one that is out for the whole study."""
    q_min_mvar: Floats = column(float, -np.inf, "Mvar")
    q_max_mvar: Floats = column(float, np.inf, "Mvar")
    holds_voltage: Bools = column(bool, True)
    """In a power flow the unit holds its bus at `vm_set_pu`; otherwise it injects `q_mvar`."""
    vm_set_pu: Floats = column(float, 1.0, "pu")
    regulated_bus: Ints = column(np.int64, NO_BUS)
    """Another bus, which the unit holds at `remote_vm_set_pu`. `vm_set_pu` is then only a first guess."""
    remote_vm_set_pu: Floats = column(float, np.nan, "pu")
    reactive_share: Floats = column(float, 1.0)
    """Plants on several buses that hold the same one share its reactive power in this proportion."""
    fixes_voltage: Bools = column(bool, False)
    """While the unit is on, the OPF too must keep its bus at `vm_set_pu`, in place of the bus's band."""
    machine_mva: Floats = column(float, np.nan, "MVA")
    """The base of the machine's own data, as the source gives it. Often a placeholder."""
    source_r_pu: Floats = column(float, np.nan, "pu on machine_mva")
    source_x_pu: Floats = column(float, np.nan, "pu on machine_mva")
    step_up_r_pu: Floats = column(float, 0.0, "pu on machine_mva")
    """Of a transformer between the machine and its bus. Only the dynamic models see it."""
    step_up_x_pu: Floats = column(float, 0.0, "pu on machine_mva")
    step_up_tap: Floats = column(float, 1.0)
    """On the side of the bus."""
    is_converter: Bools = column(bool, False)
    """The source says that it is no synchronous machine: wind, sun, storage."""
    cost: Floats = column(float, 0.0, "$/h", width=3)
    """Column k multiplies P^k, with P in MW. A unit that is out costs nothing."""
    reactive_cost: Floats = column(float, 0.0, "$/h", width=3)
    """Likewise for Q in Mvar."""
    cost_curve_mw: Floats = column(float, np.nan, "MW", width=0)
    """Rising break points of a convex piecewise-linear cost, padded with NaN. The curve adds to
    `cost`, and its end segments go on beyond the first and last point."""
    cost_curve_usd_h: Floats = column(float, np.nan, "$/h", width=0)

    @property
    def cost_curve_slope_usd_mwh(self) -> Floats:
        """Of each segment, padded with NaN."""
        return np.diff(self.cost_curve_usd_h) / np.diff(self.cost_curve_mw)


@dataclass(frozen=True, kw_only=True, eq=False)
class Links(Columns):
    """The DC links that run, each from the end that sends. The fixed injections hold their schedule."""

    name: Texts = column(str)
    from_bus: Ints = column(np.int64, 0)
    to_bus: Ints = column(np.int64, 0)
    sent_mw: Floats = column(float, 0.0, "MW")
    received_mw: Floats = column(float, 0.0, "MW")
    from_mvar: Floats = column(float, 0.0, "Mvar")
    """Injected while the link runs."""
    to_mvar: Floats = column(float, 0.0, "Mvar")
    loss_share: Floats = column(float, 0.0)
    """Of each further MW that is sent."""
    min_mw: Floats = column(float, 0.0, "MW")
    """Negative if the link can send the other way."""
    max_mw: Floats = column(float, 0.0, "MW")


@dataclass(frozen=True, kw_only=True, eq=False)
class Elements(Columns):
    """What can fail: lines first, then transformers, then generators, each in the source's order."""

    id: Texts = column(str)
    """Such as `line:12`."""
    kind: Texts = column(str)
    """One of `KINDS`, or after those one of `NAMED_KINDS`."""
    name: Texts = column(str, "")
    circuit: Texts = column(str, "1")
    """Tells apart the circuits between two buses, or the units on one bus."""
    source_row: Ints = column(np.int64)
    """The row, from 0, of the source's table."""
    first_section: Ints = column(np.int64, NO_ELEMENT)
    """For each section of a multi-section line: the row of the first. The outage of any takes them all."""
    whole_circuit: Texts = column(str, "")
    """The circuit of that line as a whole, such as `&1`."""
    source_id: Texts = column(str, "")
    """The source's own id, such as an mRID. That of a tie line is those of its halves, joined by " + "."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    name: str
    base_mva: float
    frequency_hz: float
    buses: Buses
    branches: Branches
    generators: Generators
    elements: Elements
    links: Links = field(default_factory=lambda: Links(name=np.zeros(0, str)))
    loads: Loads = field(default_factory=lambda: Loads(bus=np.zeros(0, int)))
    shunts: Shunts = field(default_factory=lambda: Shunts(bus=np.zeros(0, int)))
    tap_changers: TapChangers = field(default_factory=lambda: TapChangers(branch=np.zeros(0, int)))
    steps: Steps = field(default_factory=lambda: Steps(element=np.zeros(0, int)))
    geographic: bool = False
    rules_of_format_1: bool = False
    """Read from such a result, whose rules it keeps: an empty bus is an island, and ties go by the rows."""
    assumptions: tuple[str, ...] = ()
    """One sentence for each thing that was assumed, estimated or left out while reading."""

    def replace(self, **parts: Any) -> Self:
        return replace(self, **parts)

    def assuming(self, *sentences: str) -> Self:
        return replace(self, assumptions=self.assumptions + sentences)

    @cached_property
    def element_rows(self) -> dict[str, int]:
        """The row in `elements` of each id."""
        return {str(element): row for row, element in enumerate(self.elements.id)}

    @cached_property
    def elements_in_service(self) -> Ints:
        """The rows of the elements that are there to fail."""
        rows = np.union1d(
            self.branches.element[live_branches(self)], self.generators.element[live_units(self)]
        )
        rows = np.union1d(rows, self.steps.element[self.elements.kind[self.steps.element] != "action"])
        return rows[rows != NO_ELEMENT]

    @cached_property
    def trips_with(self) -> Ints:
        """For each element and for `NO_ELEMENT`, a row that is the same for all that go out together."""
        first = self.elements.first_section
        return np.append(np.where(first == NO_ELEMENT, np.arange(len(first)), first), NO_ELEMENT)


def branches_out(grid: Grid, outage: Sequence[int]) -> Bools:
    """The branches that go with these rows of `grid.elements`."""
    group, out = grid.trips_with, np.zeros(len(grid.elements) + 1, bool)
    out[group[list(outage)]] = True
    return out[group[grid.branches.element]]


def element_parts(grid: Grid) -> tuple[Ints, Ints]:
    """Entries start[e] to start[e + 1] of the second go with element e. Units count behind the branches."""
    owner = grid.trips_with[np.concatenate([grid.branches.element, grid.generators.element])]
    order = np.argsort(owner, kind="stable")
    first, behind = (np.searchsorted(owner[order], grid.trips_with[:-1], side) for side in ("left", "right"))
    start = np.append(0, np.cumsum(behind - first))
    return start, order[np.arange(start[-1]) + np.repeat(first - start[:-1], behind - first)]


def live_branches(grid: Grid) -> Bools:
    branches, live = grid.branches, grid.buses.in_service
    return branches.in_service & live[branches.from_bus] & live[branches.to_bus]


def live_units(grid: Grid) -> Bools:
    return grid.generators.in_service & grid.buses.in_service[grid.generators.bus]


class OperatingPoint(NamedTuple):
    """A steady state: one entry for each bus and each generator. A unit that is off gives 0."""

    vm_pu: Floats
    va_rad: Floats
    p_mw: Floats
    q_mvar: Floats

    @property
    def voltage(self) -> Complexes:
        return self.vm_pu * np.exp(1j * self.va_rad)


def real_buses(grid: Grid) -> Bools:
    """Those in service that the source has, and no reader made."""
    return grid.buses.in_service & ~grid.buses.is_internal


def bus_sums(grid: Grid, by_unit: Floats | Bools) -> Floats:
    return np.bincount(grid.generators.bus, by_unit, len(grid.buses)).astype(float)
