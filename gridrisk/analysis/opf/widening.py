"""Widens the limits that the intact grid cannot meet, to the values that it has."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.devices import branch_name
from gridrisk.analysis.opf.limits import normal_limits, set_voltages
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.network.admittance import branch_flows_mva
from gridrisk.network.power_flow.solve import PowerFlowError, solve_power_flow
from gridrisk.numerics.arrays import Bools, Floats

WIDENING_ADVICE = "To widen just the limits that it misses to its own values, set opf.widen_limits=true"

_MISSED_PU = 1e-6
_MARGIN_PU, _MARGIN_SHARE = 0.002, 0.01
"""Beyond the intact value: of a voltage, and of any other. A limit at the value itself leaves no room."""
_UNBALANCED_SHARE = 0.02
"""Of the load. A stored dispatch that takes units further beyond their active limits is not credible."""
_STEADY_DEG = 90.0
"""With more across a branch no grid is at rest, yet the OPF goes there if no limit stops it and it pays."""
_SWING_DEG = 20.0
_FIXED = "fixes_voltage"


class _Kind(NamedTuple):
    table: str
    words: str
    unit: str
    sign: int
    """1 for an upper limit."""
    follow: tuple[str, ...] = ()
    """The emergency limits, which must be no narrower."""


_KINDS = {
    "rate_mva": _Kind("branches", "rating", "MVA", 1, ("emergency_rate_mva", "short_term_rate_mva")),
    "angle_min_deg": _Kind("branches", "angle min", "deg", -1),
    "angle_max_deg": _Kind("branches", "angle max", "deg", 1),
    "q_min_mvar": _Kind("generators", "Q min", "Mvar", -1),
    "q_max_mvar": _Kind("generators", "Q max", "Mvar", 1),
    "vm_min_pu": _Kind("buses", "V min", "pu", -1, ("emergency_vm_min_pu",)),
    "vm_max_pu": _Kind("buses", "V max", "pu", 1, ("emergency_vm_max_pu",)),
}


class Widening(NamedTuple):
    """In JSON's types."""

    limits: Sequence[tuple[str, int, float]] = ()
    """The grid's column, the row, and the new value. A unit that no longer fixes its voltage has 0."""
    state: str = ""
    """The state that gave the values; or, without any limit, why there is none."""
    angles_deg: Sequence[float] = ()
    """The most across each branch, if the optimum would otherwise pass 90° somewhere."""


def find_widening(grid: Grid, options: OpfOptions) -> Widening:
    """Nothing, if the OPF of the intact grid has an optimum as it is, or has none after widening either."""
    solver, intact = OpfSolver(grid, options), Connectivity(grid).after()
    if solver.solve(intact).status == "optimal":
        return Widening(state="the intact grid can meet them all")
    for state, point in _states(grid, intact, solver):
        widening = Widening(list(_missed(grid, intact, point)), state)
        if not widening.limits or not (
            best := OpfSolver(widened(grid, widening), options).solve(intact).point
        ):
            continue
        if _across_deg(grid, intact, best).max(initial=0.0) <= _STEADY_DEG:
            return widening
        held = widening._replace(angles_deg=np.ceil(_across_deg(grid, intact, point) + _SWING_DEG).tolist())
        return held if OpfSolver(widened(grid, held), options).solve(intact).point else widening
    return Widening(state="no wider voltage, branch or reactive limits were found to serve the load")


def widened(grid: Grid, widening: Widening) -> Grid:
    if not widening.limits:
        return grid
    tables = {
        name: {column: values.copy() for column, values in getattr(grid, name).arrays().items()}
        for name in ("buses", "branches", "generators")
    }
    for column, row, value in widening.limits:
        if column == _FIXED:
            tables["generators"][column][row] = False
            continue
        kind = _KINDS[column]
        tables[kind.table][column][row] = value
        for other in (tables[kind.table][name] for name in kind.follow):
            if other[row] > 0 and kind.sign * (value - other[row]) > 0:
                other[row] = value
    if widening.angles_deg:
        branches = tables["branches"]
        branches["angle_min_deg"] = branches["angle_min_deg"].clip(
            branches["shift_deg"] - widening.angles_deg
        )
        branches["angle_max_deg"] = branches["angle_max_deg"].clip(
            max=branches["shift_deg"] + widening.angles_deg
        )
    return grid.replace(**{name: getattr(grid, name).replace(**columns) for name, columns in tables.items()})


def widening_assumptions(grid: Grid, widening: Widening) -> list[str]:
    """Names every limit, by kind and with the largest change first. `grid` is the one before widening."""
    if not widening.limits:
        return [f"opf.widen_limits widens no limit: {widening.state}."]
    sentences = [
        f"No dispatch was found that keeps the intact grid within its limits. So {count_in_words(widening)} "
        f"widened for the whole study, to just beyond {widening.state} (opf.widen_limits)."
    ]
    for column, kind in _KINDS.items():
        old = getattr(getattr(grid, kind.table), column)
        changes = [(row, old[row], new) for name, row, new in widening.limits if name == column]
        changes.sort(key=lambda change: -abs(change[2] - change[1]))
        if names := [
            f"{_subject(grid, kind.table, row)} from {was:g} to {new:g}" for row, was, new in changes
        ]:
            sentences.append(f"Widened {kind.words}, in {kind.unit}: {', '.join(names)}.")
    if names := [_subject(grid, "generators", row) for name, row, _ in widening.limits if name == _FIXED]:
        sentences.append(f"Widened from a fixed voltage to the band of the bus: {', '.join(names)}.")
    if widening.angles_deg:
        sentences.append(
            f"Within the widened limits the optimum would put over {_STEADY_DEG:g}° across a branch. So the "
            f"angle across each is held to {_SWING_DEG:g}° more than in that state."
        )
    return sentences


def count_in_words(widening: Widening) -> str:
    return "1 limit is" if len(widening.limits) == 1 else f"{len(widening.limits):,} limits are"


def _subject(grid: Grid, table: str, row: int) -> str:
    if table == "generators":
        return str(grid.elements.id[grid.generators.element[row]])
    return f"bus {grid.buses.label[row]}" if table == "buses" else branch_name(grid, row)


def _states(grid: Grid, intact: Topology, solver: OpfSolver) -> Iterator[tuple[str, OperatingPoint]]:
    try:
        point, units = solve_power_flow(grid, intact, reactive_limits=True), grid.generators
    except PowerFlowError:
        pass
    else:
        beyond_mw = np.abs(point.p_mw - point.p_mw.clip(units.p_min_mw, units.p_max_mw))[intact.gen_on].sum()
        if beyond_mw <= _UNBALANCED_SHARE * np.abs(live_load_mw(grid)).sum():
            yield "the power flow at the file's dispatch", point
    if nearest := solver.nearest_state():
        yield "the state that passes them by the least", nearest


def _across_deg(grid: Grid, intact: Topology, point: OperatingPoint) -> Floats:
    """The size of the angle across each branch's impedance."""
    branches, voltage = grid.branches, point.voltage
    turned = voltage[branches.from_bus] * np.exp(-1j * np.radians(branches.shift_deg))
    return np.abs(np.angle(turned * voltage[branches.to_bus].conj(), deg=True)) * intact.branch_on


def _missed(grid: Grid, intact: Topology, point: OperatingPoint) -> Iterator[tuple[str, int, float]]:
    branches, units, base, live = grid.branches, grid.generators, grid.base_mva, point.vm_pu > 0
    closed, running = intact.branch_on & live[branches.from_bus], intact.gen_on & live[units.bus]
    buses, set_pu = set_voltages(grid, intact)
    fixed_pu = np.full(len(live), np.nan)
    fixed_pu[buses] = set_pu
    held = np.abs(point.vm_pu - fixed_pu) <= _MISSED_PU
    yield from (
        (_FIXED, int(row), 0.0) for row in np.flatnonzero(units.fixes_voltage & running & ~held[units.bus])
    )

    lead_deg = np.degrees(point.va_rad[branches.from_bus] - point.va_rad[branches.to_bus])
    flow_mva = np.abs(branch_flows_mva(grid, intact, point.voltage)).max(axis=0)
    states: dict[str, tuple[Floats, Bools, float]] = {
        "MVA": (flow_mva, closed & np.isfinite(normal_limits(grid).rate_mva), base),
        "deg": (lead_deg, closed, np.degrees(1.0)),
        "Mvar": (point.q_mvar, running, base),
        "pu": (point.vm_pu, live & ~held, 1.0),
    }
    for column, kind in _KINDS.items():
        values, counts, per_unit = states[kind.unit]
        excess = kind.sign * (values - getattr(getattr(grid, kind.table), column))
        for row in np.flatnonzero(counts & (excess > _MISSED_PU * per_unit)).tolist():
            margin = _MARGIN_PU if kind.unit == "pu" else _MARGIN_SHARE * max(abs(values[row]), 1.0)
            yield column, row, float(f"{values[row] + kind.sign * margin:.4g}")
