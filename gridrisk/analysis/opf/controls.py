"""What the optimal power flow may change: each unit's output, the load shed, DC links, taps and shunts."""

from bisect import bisect_right
from collections.abc import Iterator
from enum import IntEnum
from itertools import pairwise
from math import isnan
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.devices import Device
from gridrisk.analysis.opf.problem import CONTROL
from gridrisk.grid.loads import load_mva
from gridrisk.grid.model import Generators, Grid, Links
from gridrisk.numerics.arrays import Floats, Ints, Records


class Role(IntEnum):
    ACTIVE = 0
    REACTIVE = 1
    SHED = 2
    LINK = 3
    DEVICE = 4


class Controls(NamedTuple):
    """One entry for each control, in per unit."""

    records: Records
    role: Ints
    owner: Ints
    """The generator, the bus of the load, the link, or the device."""
    lower: Floats
    upper: Floats
    cost_usd_h: Floats
    """Column k multiplies u^k."""


class _Control(NamedTuple):
    role: Role
    owner: int
    bus: int
    lower_mw: float
    upper_mw: float
    cost_usd_h: Floats | list[float]
    injection: tuple[complex, complex, complex]
    origin_mw: float = 0.0
    far: int = 0
    far_gain: float = 0.0


def sheddable_mw(grid: Grid) -> Floats:
    """Each bus's load at 1 per unit. A load that takes no active power cannot be shed."""
    return np.maximum(load_mva(grid).real, 0.0)


def list_controls(grid: Grid, moves_links: bool, devices: list[Device]) -> Controls:
    """The devices come last."""
    units, base = grid.generators, grid.base_mva
    found = [
        *_active_outputs(units),
        *_reactive_outputs(units),
        *_shed_loads(grid),
        *_link_flows(grid.links, moves_links),
        *_devices(devices, base),
    ]
    cost = np.zeros((len(found), max(units.cost.shape[1], units.reactive_cost.shape[1], 2)))
    for row, control in zip(cost, found, strict=True):
        row[: len(control.cost_usd_h)] = control.cost_usd_h
    return Controls(
        records=np.array(
            [
                (each.bus, each.origin_mw / base, *each.injection, each.far, 0, each.far_gain)
                for each in found
            ],
            CONTROL,
        ),
        role=np.array([each.role for each in found], np.int64),
        owner=np.array([each.owner for each in found], np.int64),
        lower=np.array([each.lower_mw for each in found]) / base,
        upper=np.array([each.upper_mw for each in found]) / base,
        cost_usd_h=cost * base ** np.arange(cost.shape[1], dtype=float),
    )


def _active_outputs(units: Generators) -> Iterator[_Control]:
    """One control for each segment of a unit's cost curve. The cost is convex, so they fill in order."""
    all_slopes = units.cost_curve_slope_usd_mwh
    for unit in np.flatnonzero(units.in_service).tolist():
        lowest, highest = units.p_min_mw.item(unit), units.p_max_mw.item(unit)
        kinks = [mw for mw in units.cost_curve_mw[unit].tolist() if not isnan(mw)][1:-1]
        edges = [lowest, *(mw for mw in kinks if lowest < mw < highest), highest]
        slopes = [slope for slope in all_slopes[unit].tolist() if not isnan(slope)] or [0.0]
        for k, (lower, upper) in enumerate(pairwise(edges)):
            cost = units.cost[unit].tolist() + [0.0] * (2 - units.cost.shape[1])
            cost[1] += slopes[bisect_right(kinks, lower)]
            yield _Control(
                Role.ACTIVE, unit, units.bus[unit], lower, upper, cost, (1, 0, 0), lower if k else 0.0
            )


def _reactive_outputs(units: Generators) -> Iterator[_Control]:
    for unit in np.flatnonzero(units.in_service).tolist():
        lowest, highest = units.q_min_mvar[unit], units.q_max_mvar[unit]
        yield _Control(
            Role.REACTIVE, unit, units.bus[unit], lowest, highest, units.reactive_cost[unit], (1j, 0, 0)
        )


def _shed_loads(grid: Grid) -> Iterator[_Control]:
    """Shedding takes the same share of every part of a load, so its power factor stays."""
    buses, sizes = grid.buses, sheddable_mw(grid)
    for bus in np.flatnonzero(sizes).tolist():
        injection = (
            complex(buses.load_mw[bus], buses.load_mvar[bus]) / sizes[bus],
            complex(buses.load_current_mw[bus], buses.load_current_mvar[bus]) / sizes[bus],
            complex(buses.load_admittance_mw[bus], buses.load_admittance_mvar[bus]) / sizes[bus],
        )
        yield _Control(Role.SHED, bus, bus, 0.0, sizes[bus], np.zeros(0), injection)


def _link_flows(links: Links, free: bool) -> Iterator[_Control]:
    """The power sent, with a control for each direction, so that the losses are losses in both.

    A link that is not free can still be run back.
    """
    for link, (start, end) in enumerate(zip(links.from_bus.tolist(), links.to_bus.tolist(), strict=True)):
        sent_mw, gain = links.sent_mw[link], 1 - links.loss_share[link]
        low, high = (links.min_mw[link], links.max_mw[link]) if free else (0.0, sent_mw)
        ways = [(start, end, max(low, 0.0), high, sent_mw), (end, start, 0.0, -low, 0.0)]
        for near, far, lower, upper, origin in ways[: 1 + (low < 0)] if start != end else ():
            yield _Control(Role.LINK, link, near, lower, upper, np.zeros(0), (-1, 0, 0), origin, far, gain)


def _devices(devices: list[Device], base: float) -> Iterator[_Control]:
    for k, device in enumerate(devices):
        lower, upper, origin = base * device.steps[0], base * device.steps[-1], base * device.standing
        injection = (0, 0, 1j * (device.kind == "shunts"))
        yield _Control(Role.DEVICE, k, device.bus, lower, upper, np.zeros(0), injection, origin)


def generation_cost_usd_h(units: Generators, on: np.ndarray, p_mw: Floats, q_mvar: Floats) -> float:
    """What a dispatch costs, from the grid's own tables."""
    total = np.zeros(len(p_mw))
    for table, output in ((units.cost, p_mw), (units.reactive_cost, q_mvar)):
        total += (table * np.vander(output, table.shape[1], increasing=True)).sum(axis=1)
    if units.cost_curve_mw.shape[1]:
        mw, usd_h = units.cost_curve_mw, units.cost_curve_usd_h
        lines = usd_h[:, :-1] + np.diff(usd_h) / np.diff(mw) * (p_mw[:, None] - mw[:, :-1])
        highest = np.fmax.reduce(lines, axis=1, initial=np.nan)
        total += np.nan_to_num(np.where(np.isnan(highest), usd_h[:, 0], highest))
    return float(total[on].sum())
