"""Checks on the values of a grid, whatever its format."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from gridrisk.files.errors import Problems
from gridrisk.files.messages import note_naming
from gridrisk.grid.columns import Columns
from gridrisk.grid.equipment import NO_BUS, TapChangers
from gridrisk.grid.model import NO_ELEMENT, RATINGS, Grid, live_branches, live_units
from gridrisk.grid.positions import step_counts
from gridrisk.grid.topology import islands
from gridrisk.numerics.arrays import Bools, Floats, Ints, Texts

Fault = tuple[int, str]
"""A row, and what is wrong with it."""

_MAY_BE_MISSING = {
    *("emergency_vm_min_pu", "emergency_vm_max_pu", "length_km", "x", "y", "ramp_mw_min"),
    *("start_minutes", "installed_mw", "remote_vm_set_pu"),
    *("machine_mva", "source_r_pu", "source_x_pu", "cost_curve_mw", "cost_curve_usd_h"),
}
_NO_LIMIT = {
    **dict.fromkeys(("p_min_mw", "q_min_mvar", "angle_min_deg"), -np.inf),
    **dict.fromkeys(("p_max_mw", "q_max_mvar", "angle_max_deg"), np.inf),
}
_WIDEST_DEVIATION_PU = 0.5
_WIDEST_TAP_FACTOR = 4.0
_OUT_OF_REACH = "whose regulated bus is out of service or in another island"
_NO_BAND = "whose band is missing, reversed or not in per unit"


def check_grid(grid: Grid, problems: Problems) -> None:
    """Raise the problems already collected together with those of the grid's values."""
    for place, cause in grid_faults(grid):
        problems.add(place, cause)
    problems.raise_if_any()


def grid_faults(grid: Grid) -> list[tuple[str, str]]:
    """The place and cause of every value that no study can use.

    A reader reports a bus that it cannot find itself, and passes -1 for it.
    """
    tables: list[tuple[Columns, Iterator[Fault], Callable[[Grid, int], str]]] = [
        (grid.buses, _bus_faults(grid), _bus_place),
        (grid.branches, _branch_faults(grid), _branch_place),
        (grid.generators, _unit_faults(grid), _unit_place),
    ]
    return list(_whole_grid_faults(grid)) + [
        (place(grid, row), cause)
        for table, faults, place in tables
        for row, cause in sorted([*_unusable_numbers(table), *faults])
    ]


def _whole_grid_faults(grid: Grid) -> Iterator[tuple[str, str]]:
    for name, value in (("base power", grid.base_mva), ("frequency", grid.frequency_hz)):
        if not 0 < value < np.inf:
            yield "", f"the {name} is {value:g}, but must be positive"
    for prefix, ids in (("bus ", grid.buses.id), ("", grid.elements.id)):
        for name, count in Counter(ids.tolist()).items():
            if count > 1:
                yield f"{prefix}{name}", f"this id is used {count} times"
    if not live_units(grid).any():
        yield "", "no generator is in service"


def _unusable_numbers(table: Columns) -> Iterator[Fault]:
    """Also in rows that are out of service, since zero times NaN is still NaN."""
    for name, values in table.arrays().items():
        if values.dtype.kind != "f":
            continue
        missing = np.isnan(values) & (name not in _MAY_BE_MISSING)
        infinite = np.isinf(values) & (values != _NO_LIMIT.get(name, 0.0))
        for wrong, cause in ((missing, "is missing or not a number"), (infinite, "is infinite")):
            yield from ((row, f"{name} {cause}") for row in np.unique(np.nonzero(wrong)[0]))


def _where(wrong: Bools, cause: str, *values: Floats) -> Iterator[Fault]:
    return ((int(row), cause.format(*(column[row] for column in values))) for row in np.flatnonzero(wrong))


def _crossed(table: Columns, on: Bools, low: str, high: str) -> Iterator[Fault]:
    lows, highs = getattr(table, low), getattr(table, high)
    return _where(on & (lows > highs), f"{low} ({{:g}}) is above {high} ({{:g}})", lows, highs)


def _negative(table: Columns, on: Bools, *names: str) -> Iterator[Fault]:
    for name in names:
        yield from _where(
            on & (getattr(table, name) < 0), f"{name} is negative ({{:g}})", getattr(table, name)
        )


def _bus_faults(grid: Grid) -> Iterator[Fault]:
    buses, on = grid.buses, grid.buses.in_service
    yield from _negative(buses, on, "base_kv", "vm_min_pu")
    yield from _crossed(buses, on, "vm_min_pu", "vm_max_pu")
    yield from _crossed(buses, on, "emergency_vm_min_pu", "emergency_vm_max_pu")
    yield from _where(on & (buses.vm_min_pu > 2), "vm_min_pu is {:g}, which is not per unit", buses.vm_min_pu)


def _branch_faults(grid: Grid) -> Iterator[Fault]:
    branches, on, connected = grid.branches, grid.branches.in_service, live_branches(grid)
    yield from _where(on & (branches.r_pu == 0) & (branches.x_pu == 0), "the impedance is zero")
    yield from _where(on & (branches.tap <= 0), "the tap ratio is {:g}, but must be positive", branches.tap)
    looped = connected & (branches.from_bus == branches.to_bus) & (branches.from_bus >= 0)
    yield from _where(looped, "both ends are on the same bus")
    yield from _negative(branches, connected, *RATINGS)
    yield from _crossed(branches, connected, "angle_min_deg", "angle_max_deg")


def _unit_faults(grid: Grid) -> Iterator[Fault]:
    units, on = grid.generators, live_units(grid)
    yield from _crossed(units, on, "p_min_mw", "p_max_mw")
    yield from _crossed(units, on, "q_min_mvar", "q_max_mvar")
    unusable = on & units.holds_voltage & ((units.vm_set_pu <= 0) | (units.vm_set_pu > 2))
    yield from _where(
        unusable, "the voltage set point is {:g}, not between 0 and 2 per unit", units.vm_set_pu
    )
    fixing = on & units.fixes_voltage
    lowest = np.full(len(grid.buses), np.inf)
    np.fmin.at(lowest, units.bus[fixing], units.vm_set_pu[fixing])
    yield from _where(
        fixing & (units.vm_set_pu > lowest[units.bus] + 1e-9),
        "fixes the voltage at {:g}, but another unit on the bus at {:g}",
        units.vm_set_pu,
        lowest[units.bus],
    )


def without_senseless_controls(grid: Grid) -> Grid:
    """Switch off, with a note, each control that could not work. It never made the stored state wrong."""
    branches, on = grid.branches, live_branches(grid)
    island = islands(len(grid.buses), branches.from_bus[on], branches.to_bus[on])
    for check in (_with_sound_remote_control, _with_sound_shunts, _with_sound_tap_changers):
        grid = check(grid, island)
    return grid


def _with_sound_remote_control(grid: Grid, island: Ints) -> Grid:
    units = grid.generators
    remote = units.regulated_bus != NO_BUS
    causes = {
        _OUT_OF_REACH: _out_of_reach(island, units.bus, units.regulated_bus),
        "whose remote set point is not between 0.5 and 1.5 per unit": ~(
            np.abs(units.remote_vm_set_pu - 1) <= _WIDEST_DEVIATION_PU
        ),
        "whose share of the reactive power is not positive": ~(units.reactive_share > 0),
    }
    told = remote & live_units(grid) & units.holds_voltage
    causes["that reach their remote bus only through buses that others hold"] = _walled_off(
        grid, told & ~np.any(list(causes.values()), axis=0)
    )
    off, notes = _switched_off(
        "Generators {} hold their own bus", causes, told, grid.elements.id[units.element]
    )
    units = units.replace(regulated_bus=np.where(off, NO_BUS, units.regulated_bus))
    return grid.replace(generators=units).assuming(*notes)


def _walled_off(grid: Grid, remote: Bools) -> Bools:
    """Of these units, those whose reactive power has no effect on their remote bus."""
    units, branches, on = grid.generators, grid.branches, live_branches(grid)
    target = np.where(remote, units.regulated_bus, units.bus)
    held = np.isin(np.arange(len(grid.buses)), target[live_units(grid) & units.holds_voltage])
    start, end = branches.from_bus[on], branches.to_bus[on]
    free = ~held[start] & ~held[end]
    region = islands(len(held), start[free], end[free])
    beside = {*zip(region[np.r_[start, end]].tolist(), np.r_[end, start].tolist(), strict=True)}
    reaches = [pair in beside for pair in zip(region[units.bus].tolist(), target.tolist(), strict=True)]
    return remote & (target != units.bus) & (held[units.bus] | ~np.array(reaches, bool))


def _with_sound_shunts(grid: Grid, island: Ints) -> Grid:
    shunts = grid.shunts
    causes = {
        "that have no steps": step_counts(shunts.steps_mvar) < 2,
        _OUT_OF_REACH: _out_of_reach(island, shunts.bus, shunts.regulated_bus),
        _NO_BAND: ~_is_voltage_band(shunts.low, shunts.high),
    }
    told = shunts.automatic & grid.buses.in_service[shunts.bus]
    names = np.char.add("bus ", grid.buses.id[shunts.bus])
    off, notes = _switched_off("Switched shunts {} do not switch by themselves", causes, told, names)
    return grid.replace(shunts=shunts.replace(automatic=shunts.automatic & ~off)).assuming(*notes)


def _with_sound_tap_changers(grid: Grid, island: Ints) -> Grid:
    """One without usable positions is taken off the list, so that the OPF does not move it either."""
    changers, branches = grid.tap_changers, grid.branches
    live = live_branches(grid)[changers.branch]
    names = np.append(grid.elements.id, "a connection")[branches.element[changers.branch]]
    moves = (np.abs(np.hstack([np.diff(changers.tap_factor), np.diff(changers.added_shift_deg)])) > 0).any(
        axis=1
    )
    absurd = (np.abs(np.log(np.maximum(changers.tap_factor, 1e-9))) > np.log(_WIDEST_TAP_FACTOR)).any(axis=1)
    absurd |= (changers.impedance_factor <= 0).any(axis=1)
    unusable = {"that have no range": ~moves, "whose range is out of all proportion to their ratio": absurd}
    fixed, notes = _switched_off("Tap changers {} stay where they are", unusable, live, names)
    holds_voltage = changers.regulated_bus != NO_BUS
    causes = {
        _OUT_OF_REACH: _out_of_reach(island, branches.from_bus[changers.branch], changers.regulated_bus),
        _NO_BAND: ~np.where(
            holds_voltage, _is_voltage_band(changers.low, changers.high), changers.low <= changers.high
        ),
    }
    told = live & changers.automatic & ~fixed
    off, more = _switched_off("Tap changers {} do not move by themselves", causes, told, names)
    columns = changers.replace(automatic=changers.automatic & ~off).arrays()
    kept = TapChangers(**{name: values[~fixed] for name, values in columns.items()})
    return grid.replace(tap_changers=kept).assuming(*notes, *more)


def _out_of_reach(island: Ints, bus: Ints, regulated_bus: Ints) -> Bools:
    return (regulated_bus != NO_BUS) & (island[bus] != island[regulated_bus])


def _is_voltage_band(low: Floats, high: Floats) -> Bools:
    """It may be wide, but must leave a voltage at which a grid can run."""
    return (low <= high) & (low <= 1 + _WIDEST_DEVIATION_PU) & (high >= 1 - _WIDEST_DEVIATION_PU)


def _switched_off(
    statement: str, causes: dict[str, Bools], told: Bools, names: Texts
) -> tuple[Bools, list[str]]:
    """The rows that have any of the causes, and notes that name those of `told` under their first."""
    off, notes = np.zeros(len(told), bool), []
    for cause, wrong in causes.items():
        notes += note_naming(names[told & wrong & ~off], statement.format(cause))
        off |= wrong
    return off, notes


def _bus_place(grid: Grid, row: int) -> str:
    return f"bus {grid.buses.id[row] if row >= 0 else '?'}"


def _branch_place(grid: Grid, row: int) -> str:
    branches = grid.branches
    ends = f"{_bus_place(grid, branches.from_bus[row])} to {_bus_place(grid, branches.to_bus[row])}"
    return _element_place(grid, branches.element[row], ends)


def _unit_place(grid: Grid, row: int) -> str:
    return _element_place(grid, grid.generators.element[row], _bus_place(grid, grid.generators.bus[row]))


def _element_place(grid: Grid, element: int, buses: str) -> str:
    if element == NO_ELEMENT:
        return f"the connection from {buses}"
    name = str(grid.elements.name[element])
    return f"{grid.elements.id[element]} ({f'{name!r}, ' if name else ''}{buses})"
