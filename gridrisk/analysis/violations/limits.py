"""The limits in force, as one flat list, and the quantities of a power flow that they bound."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.limits import Limits, post_outage_limits
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.violations import gauge
from gridrisk.analysis.violations.options import FlowOptions, LimitSet
from gridrisk.grid.model import Grid, real_buses
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints
from gridrisk.readers.psse.mon import Monitored


class Kind(IntEnum):
    rating = 0
    voltage_low = 1
    voltage_high = 2
    voltage_drop = 3
    voltage_rise = 4
    angle = 5
    interface = 6


UNITS = ("MVA", "pu", "pu", "pu", "pu", "degree", "MW")
"""By kind."""


def of_a_bus(kind: Ints) -> Bools:
    return (kind >= Kind.voltage_low) & (kind <= Kind.voltage_rise)


def is_step(kind: Ints | Kind) -> Bools:
    return np.isin(kind, (Kind.voltage_drop, Kind.voltage_rise))


def scale_of(kind: Ints, bound: Floats) -> Floats:
    """What 100 % is: 1 pu for a voltage, and otherwise the bound."""
    return np.where(of_a_bus(kind) | (bound == 0), 1.0, np.abs(bound))


class LimitList(NamedTuple):
    """A limit is missed if sign · value > sign · bound."""

    kind: Ints
    row: Ints
    """Of the branch, the bus or the interface."""
    sign: Floats
    bound: Floats
    """For a step, it is relative to the voltage ahead of the outage."""


def limit_set(options: FlowOptions, opf: OpfOptions) -> LimitSet:
    return options.limits or opf.post_outage_limits


def opf_under(opf: OpfOptions, name: LimitSet) -> OpfOptions:
    """The OPF's options hold the emergency band."""
    return replace(opf, post_outage_limits="normal" if name == "normal" else "emergency")


def limits_named(grid: Grid, opf: OpfOptions, name: LimitSet) -> Limits:
    """A branch that lacks a rating keeps the one before it."""
    limits = post_outage_limits(grid, opf_under(opf, name))
    if name != "short_term":
        return limits
    given = grid.branches.short_term_rate_mva
    return limits._replace(rate_mva=np.where(given > 0, given, limits.rate_mva))


def everything(grid: Grid) -> Monitored:
    """What is watched without a .mon file."""
    unsaid = np.full(len(grid.buses), np.nan)
    return Monitored(
        np.ones(len(grid.branches), bool), real_buses(grid), unsaid, unsaid, unsaid, unsaid, (), ()
    )


class Watch:
    """One set of limits on what is monitored."""

    def __init__(
        self, grid: Grid, options: FlowOptions, opf: OpfOptions, monitored: Monitored, name: LimitSet
    ) -> None:
        in_force = limits_named(grid, opf, name)
        self.rate_mva, self.interfaces, self._real = in_force.rate_mva, monitored.interfaces, real_buses(grid)
        self._percent_per_mva = np.where(np.isfinite(self.rate_mva), 100 / self.rate_mva, np.nan)
        self.limits = limits = _listed(grid, options, monitored, in_force, name)
        buses, branches = len(grid.buses), len(grid.branches)
        self._first = np.array([buses, 0, 0, 0, 0, buses + branches, buses + 2 * branches])
        self.width = buses + 2 * branches + len(monitored.interfaces)
        self.places = self.place(limits.kind, limits.row)
        angled = np.unique(limits.row[limits.kind == Kind.angle])
        metered = [
            (number, *member)
            for number, interface in enumerate(monitored.interfaces)
            for member in zip(interface.branches, interface.directions, strict=True)
        ]
        self._gauge = gauge.Gauge(
            self.width,
            np.column_stack([angled, grid.branches.from_bus[angled], grid.branches.to_bus[angled]]),
            np.radians(grid.branches.shift_deg[angled]),
            np.array(metered, np.int64).reshape(-1, 3),
        )

    def place(self, kind: Ints, row: Ints) -> Ints:
        """The column of `quantities` that a limit bounds."""
        return self._first[kind] + row

    def quantities(self, solved: Bools, voltage: Complexes, from_mva: Complexes, to_mva: Complexes) -> Floats:
        """A row for each flow."""
        return gauge.quantities(self._gauge, solved, voltage, from_mva, to_mva)

    def extremes(self, values: Floats) -> Floats:
        """For each flow the highest loading, and the lowest and highest voltage, monitored or not."""
        return gauge.extremes(values, self._real, self._percent_per_mva)


def _listed(
    grid: Grid, options: FlowOptions, monitored: Monitored, in_force: Limits, name: LimitSet
) -> LimitList:
    branches, buses = monitored.branches, monitored.buses & real_buses(grid)
    own, widest, step = grid.branches, options.max_angle_deg or np.inf, options.max_voltage_step_pu or np.inf
    rate = {"normal": "rate_mw", "emergency": "emergency_rate_mw", "short_term": "short_term_rate_mw"}[name]
    through = np.array([getattr(interface, rate) for interface in monitored.interfaces], float)
    low = _given(monitored.vm_min_pu, in_force.vm_min_pu)
    parts = []
    for kind, sign, watched, bound in (
        (Kind.rating, 1.0, branches, in_force.rate_mva),
        (Kind.voltage_low, -1.0, buses & (low > 0), low),
        (Kind.voltage_high, 1.0, buses, _given(monitored.vm_max_pu, in_force.vm_max_pu)),
        (Kind.voltage_drop, -1.0, buses, -_given(monitored.drop_pu, step)),
        (Kind.voltage_rise, 1.0, buses, _given(monitored.rise_pu, step)),
        (Kind.angle, -1.0, branches, np.maximum(own.angle_min_deg, own.shift_deg - widest)),
        (Kind.angle, 1.0, branches, np.minimum(own.angle_max_deg, own.shift_deg + widest)),
        (Kind.interface, -1.0, through > 0, -through),
        (Kind.interface, 1.0, through > 0, through),
    ):
        rows = np.flatnonzero(watched & np.isfinite(bound))
        parts.append((np.full(len(rows), int(kind)), rows, np.full(len(rows), sign), bound[rows]))
    return LimitList(*map(np.concatenate, zip(*parts, strict=True)))


def _given(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
