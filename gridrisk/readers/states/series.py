"""From series of loads and powers, whatever their source, to the states of a grid."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridrisk.files.errors import Problems
from gridrisk.files.messages import note_naming
from gridrisk.grid.loads import live_load_mw, load_mva
from gridrisk.grid.model import Grid
from gridrisk.grid.states import States
from gridrisk.numerics.arrays import Complexes, Floats
from gridrisk.readers.states.columns import Target
from gridrisk.readers.states.timeline import Moment

_ROUNDING = 1e-3
_USUAL_LOAD = (0.05, 3.0)
"""The highest load of a series, over that of the grid file."""


class Series(NamedTuple):
    moments: list[Moment]
    hours: Floats
    columns: Mapping[Target, Floats]
    """None is in per cent."""
    notes: list[str]
    is_the_grids_own: bool = False
    """The grid is one state of this series, so that its units' limits say nothing about the others."""


def states_of(grid: Grid, series: Series, load_scale: float, problems: Problems) -> tuple[States, list[str]]:
    """`grid` has its loads multiplied by `load_scale` already, and loads in MW are multiplied here."""
    kept, notes = series.hours > 0, list(series.notes)
    labels = np.array([moment.label for moment in series.moments])
    notes += note_naming(labels[~kept], "States with a weight of 0 are left out")
    if not kept.any():
        problems.add("", "every weight is 0")
    problems.raise_if_any()
    columns = {
        target: values[kept] * (load_scale if target.kind != "unit" and target.measure != "scale" else 1.0)
        for target, values in series.columns.items()
    }
    loads = _Loads(grid, labels[kept].tolist(), problems, notes)
    for kind in ("bus", "area", "system"):
        for target, values in columns.items():
            if target.kind == kind and target.measure != "mvar":
                loads.give(target, values)
    for target, values in columns.items():
        if target.measure == "mvar":
            loads.give_reactive(target, values)
    units = _available_mw(grid, columns, problems, [] if series.is_the_grids_own else notes)
    problems.raise_if_any()
    count, added = int(kept.sum()), np.array(list(loads.added.values())).reshape(-1, int(kept.sum())).T
    states = States(
        label=labels[kept],
        hours=series.hours[kept],
        month=np.array([moment.month for moment in series.moments], np.int64)[kept],
        start_h=np.array([moment.when.minute + moment.offset_minutes for moment in series.moments])[kept]
        / 60,
        load_group=loads.group,
        load_factor=np.column_stack(loads.factors),
        added_bus=np.array(list(loads.added), np.int64),
        added_mw=added.real.copy(),
        added_mvar=added.imag.copy(),
        unit=np.array(list(units), np.int64),
        available_mw=np.array(list(units.values())).reshape(-1, count).T.copy(),
    )
    return states, notes + _load_notes(grid, states)


class _Loads:
    """The finest column that covers a bus gives its load. A wider one in MW is a total, which includes it."""

    def __init__(self, grid: Grid, labels: list[str], problems: Problems, notes: list[str]) -> None:
        self._grid, self._labels, self._problems, self._notes = grid, labels, problems, notes
        self._load_mw = live_load_mw(grid)
        self.group, self.factors = np.zeros(len(grid.buses), np.int64), [np.ones(len(labels))]
        self.added: dict[int, Complexes] = {}

    def give(self, target: Target, values: Floats) -> None:
        buses, name = self._grid.buses, self._name(target)
        inside = buses.area == target.key if target.kind == "area" else np.ones(len(buses), bool)
        if target.kind == "bus":
            inside = np.arange(len(buses)) == int(target.key)
        rest, factor = inside & (self.group == 0), values
        rest_mw = float(self._load_mw[rest].sum())
        if target.measure == "mw":
            finer = np.flatnonzero(inside & ~rest).tolist()
            left_mw = values - sum(self._of_bus(bus).real for bus in finer)
            if finer and rest_mw and (short := left_mw < -_ROUNDING * np.abs(values)).any():
                self._problems.add(self._labels[int(short.argmax())], f"{name} has less load than its parts")
            factor = left_mw / rest_mw if rest_mw else np.ones(len(values))
        if not rest_mw and target.kind == "bus" and target.measure == "mw" and buses.in_service[inside].all():
            self.added[int(target.key)] = values.astype(complex)
        elif not rest_mw and (target.measure != "mw" or (inside & ~rest).any()):
            self._notes.append(
                f"The load of {name} is not used, since it has no load without a series of its own."
            )
        elif not rest_mw and values.any():
            self._problems.add(name, "has no load in service in the grid, so its load cannot be placed")
        self.group[rest] = len(self.factors)
        self.factors.append(factor)

    def give_reactive(self, target: Target, values: Floats) -> None:
        if target.kind != "bus":
            self._problems.add(self._name(target), "reactive power can be given only for a bus")
            return
        bus = int(target.key)
        self.added[bus] = self.added.get(bus, 0.0) + 1j * (values - self._of_bus(bus).imag)

    def _of_bus(self, bus: int) -> Complexes:
        own = load_mva(self._grid)[bus] * self._grid.buses.in_service[bus]
        return np.asarray(own * self.factors[self.group[bus]] + self.added.get(bus, 0.0))

    def _name(self, target: Target) -> str:
        key = self._grid.buses.id[int(target.key)] if target.kind == "bus" else target.key
        return "the system" if target.kind == "system" else f"{target.kind} {key}"


def _available_mw(
    grid: Grid, columns: Mapping[Target, Floats], problems: Problems, notes: list[str]
) -> dict[int, Floats]:
    units, found, doubtful = grid.generators, {}, []
    ids = grid.elements.id[units.element]
    for target, values in columns.items():
        if target.kind != "unit":
            continue
        unit = int(target.key)
        size_mw = units.p_max_mw[unit]
        if target.measure == "scale" and not 0 < size_mw < np.inf:
            problems.add(
                str(ids[unit]), f"has a maximum of {size_mw:g} MW in the grid, so give its power in MW"
            )
            continue
        found[unit] = values * (size_mw if target.measure == "scale" else 1.0)
        if target.measure == "mw" and 0 < values.max() <= 1 and 10 < size_mw < np.inf:
            doubtful.append(ids[unit])
    above = [ids[unit] for unit, mw in found.items() if mw.max() > (1 + _ROUNDING) * units.p_max_mw[unit]]
    notes += note_naming(
        above, "The series gives these units more than their maximum in the grid, and counts"
    )
    notes += note_naming(
        doubtful, "These units never get above 1 MW; if shares are meant, end the heading with pu"
    )
    cut_off = [ids[unit] for unit in found if not grid.buses.in_service[units.bus[unit]]]
    notes += note_naming(cut_off, "These units have a series, but their bus is out of service")
    return found


def _load_notes(grid: Grid, states: States) -> list[str]:
    load_mw, notes = live_load_mw(grid), []
    fixed = (states.load_group == 0) & (load_mw != 0)
    if fixed.sum() == np.count_nonzero(load_mw):
        notes.append("No series gives the grid's load, so it is that of the grid file in every state.")
    else:
        notes += note_naming(
            grid.buses.id[fixed], "No series covers these buses, which keep the grid file's load"
        )
    highest_mw, own_mw = states.total_load_mw(grid).max(), load_mw.sum()
    if own_mw > 0 and not _USUAL_LOAD[0] * own_mw <= highest_mw <= _USUAL_LOAD[1] * own_mw:
        notes.append(
            f"The series' highest load is {highest_mw:,.1f} MW and the grid file's is {own_mw:,.1f} MW. "
            "Check the units of the series."
        )
    return notes
