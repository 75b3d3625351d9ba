"""The tap changers, phase shifters and switched shunts that the optimal power flow may move.

Each is one variable: the factor on the ratio, the added angle in radians, or the shunt in per unit.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.problem import CHANGER, TUNED, Tuning
from gridrisk.grid.model import NO_ELEMENT, Grid, live_branches
from gridrisk.grid.positions import Positions, present, step_counts
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Floats

_SAME = 1e-9
_STANDING = np.array([1.0, 0.0, 1.0])
_WORDS = {"taps": "tap changers", "shunts": "switched shunts", "phase_shifters": "phase shifters"}


class Device(NamedTuple):
    kind: str
    """As in `opf.controls`."""
    row: int
    """Of `grid.shunts` or `grid.tap_changers`."""
    bus: int
    standing: float
    steps: Floats
    """The values that it can take, rising. Where it stands is among them, unless it is continuous."""
    positions: Floats
    """Each step as `Positions` has it."""
    continuous: bool
    branch: int = -1
    tables: Floats = np.zeros((0, 3))
    """At each step: the factor on the ratio, the added angle, and the factor on the impedance."""


def list_devices(grid: Grid, options: OpfOptions) -> list[Device]:
    """The changers come first, in the order of their branches."""
    found = [*_changers(grid, options), *(_shunts(grid) if "shunts" in options.controls else ())]
    return [device for device in found if len(device.steps) > 1]


def _changers(grid: Grid, options: OpfOptions) -> Iterator[Device]:
    changers, branches = grid.tap_changers, grid.branches
    usable, counts = (
        live_branches(grid) & (branches.from_bus != branches.to_bus),
        step_counts(changers.tap_factor),
    )
    for row in np.argsort(changers.branch, kind="stable").tolist():
        kind, branch = "phase_shifters" if changers.shifts_phase[row] else "taps", int(changers.branch[row])
        if kind not in options.controls or not usable[branch] or not counts[row]:
            continue
        columns = (
            changers.tap_factor[row],
            np.radians(changers.added_shift_deg[row]),
            changers.impedance_factor[row],
        )
        tables, positions = np.column_stack(columns)[: counts[row]], np.arange(counts[row], dtype=float)
        main = int(changers.shifts_phase[row])
        if np.ptp(tables[:, main]) < _SAME:
            main = 1 - main
        if not changers.continuous[row]:
            other = np.abs(tables[:, main] - _STANDING[main]) > _SAME
            tables, positions = np.vstack([tables[other], _STANDING]), np.append(positions[other], np.nan)
        steps, at = np.unique(tables[:, main], return_index=True)
        bus, continuous = int(branches.from_bus[branch]), bool(changers.continuous[row])
        yield Device(kind, row, bus, _STANDING[main], steps, positions[at], continuous, branch, tables[at])


def _shunts(grid: Grid) -> Iterator[Device]:
    shunts, base = grid.shunts, grid.base_mva
    for row in np.flatnonzero(grid.buses.in_service[shunts.bus]).tolist():
        mvar, standing = shunts.steps_mvar[row], shunts.shunt_mvar[row]
        mvar, continuous = mvar[np.isfinite(mvar)], bool(shunts.continuous[row])
        if not continuous:
            mvar = np.append(mvar[np.abs(mvar - standing) > _SAME * base], standing)
        mvar = np.unique(mvar)
        yield Device("shunts", row, int(shunts.bus[row]), standing / base, mvar / base, mvar, continuous)


def in_reach(devices: list[Device], topology: Topology, live: Bools) -> Bools:
    """The devices that are energised."""
    return np.array(
        [live[each.bus] and (each.branch < 0 or topology.branch_on[each.branch]) for each in devices], bool
    )


def positions_at(grid: Grid, devices: list[Device], values: Floats) -> Positions | None:
    """From each device's value, which is one of its steps unless it is continuous. None if none moves."""
    positions, any_moved = present(grid), False
    for device, value in zip(devices, values.tolist(), strict=True):
        if value != device.standing:
            nearest = device.positions[np.abs(device.steps - value).argmin()]
            position = np.interp(value, device.steps, device.positions) if device.continuous else nearest
            (positions.shunt_mvar if device.kind == "shunts" else positions.tap)[device.row] = position
            any_moved = True
    return positions if any_moved else None


def tuning(grid: Grid, devices: list[Device], first_variable: int) -> Tuning:
    """The changers as the kernels take them, given the variable of the first device."""
    branches, changers = grid.branches, [device for device in devices if device.branch >= 0]
    curves = [_curve(changer) for changer in changers]
    starts = np.cumsum([0, *map(len, curves)])
    tuned, first = [], 0
    for branch, group in groupby(changer.branch for changer in changers):
        count = len(list(group))
        series = 1 / complex(branches.r_pu[branch], -branches.x_pu[branch])
        at_from = complex(branches.g_from_pu[branch], -branches.b_from_pu[branch])
        at_to = complex(branches.g_to_pu[branch], -branches.b_to_pu[branch])
        shift = np.radians(branches.shift_deg[branch])
        tuned.append((2 * branch, first, count, series, at_from, at_to, branches.tap[branch], shift))
        first += count
    return Tuning(
        np.array(tuned, TUNED),
        np.array([(first_variable + k, starts[k], starts[k + 1]) for k in range(len(curves))], CHANGER),
        np.vstack([np.zeros((0, 13)), *curves]),
    )


def _curve(changer: Device) -> Floats:
    """Pieces through all steps, and straight on beyond the last ones, as in `Tuning.pieces`.

    A continuous changer has straight pieces, as `moved` does. For one with steps any curve through them
    will do, and a smooth one is easier to solve.
    """
    steps, tables = changer.steps, changer.tables
    slopes = np.diff(tables, axis=0) / np.diff(steps)[:, None]
    if np.ptp(slopes, axis=0).max() < _SAME:
        steps, tables, slopes = steps[[0, -1]], tables[[0, -1]], slopes[:1]
    inner = np.zeros((len(slopes), 3, 4))
    inner[:, :, 0], inner[:, :, 1] = tables[:-1], slopes
    last_slope = slopes[-1]
    if len(slopes) > 1 and not changer.continuous:
        from scipy.interpolate import PchipInterpolator  # Slow to import, and seldom needed.

        smooth = PchipInterpolator(steps, tables)
        inner, last_slope = smooth.c[::-1].transpose(1, 2, 0), smooth(steps[-1], 1)
    before, after = np.zeros((2, 1, 3, 4))
    before[0, :, :2] = inner[0, :, :2]
    after[0, :, 0], after[0, :, 1] = tables[-1], last_slope
    return np.column_stack([np.append(steps[0], steps), np.vstack([before, inner, after]).reshape(-1, 12)])


def branch_name(grid: Grid, branch: int) -> str:
    branches, ids = grid.branches, grid.buses.label
    if branches.element[branch] == NO_ELEMENT:
        return f"switch {ids[branches.from_bus[branch]]}-{ids[branches.to_bus[branch]]}"
    return str(grid.elements.id[branches.element[branch]])


def device_assumptions(devices: list[Device], options: OpfOptions) -> list[str]:
    counts = {
        kind: sum(device.kind == kind for device in devices) for kind in _WORDS if kind in options.controls
    }
    sentences = [
        f"opf.controls has {kind}, but the grid file gives no {_WORDS[kind]} with a range, so none moves."
        for kind, count in counts.items()
        if not count
    ]
    if moving := ", ".join(f"{_WORDS[kind]}: {count:,}" for kind, count in counts.items() if count):
        sentences.append(
            f"The OPF may move equipment to any of its steps, at once and at no cost ({moving})."
        )
    return sentences
