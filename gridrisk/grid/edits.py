"""Lasting changes to a grid. What is new goes behind what is there, so every row and id stays."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal, NamedTuple

import numpy as np

from gridrisk.grid.lookup import element_buses
from gridrisk.grid.model import NO_ELEMENT, RATINGS, Grid, branches_out, live_units
from gridrisk.grid.topology import in_use
from gridrisk.numerics.arrays import Ints

Action = Literal["switch_in", "duplicate", "uprate", "add_line", "add_shunt", "add_unit", "set_rate"]
FAILURE_DATA = ("failure_rate", "repair_h")
NO_TWIN = -1
_VOLTAGE_CONTROL = ("vm_set_pu", "regulated_bus", "remote_vm_set_pu", "reactive_share")


class Edit(NamedTuple):
    """In JSON's types."""

    action: Action
    element: int = NO_ELEMENT
    values: Mapping[str, Any] = {}
    """By the names of the model's columns, and of `FAILURE_DATA`."""


class Edited:
    """Each edit starts from the grid as it was, so their order matters only for the new ids."""

    def __init__(self, before: Grid, edits: Sequence[Edit]) -> None:
        self.before = self.grid = before
        self.twins: dict[str, list[int]] = {
            name: [] for name in ("buses", "branches", "generators", "elements")
        }
        """For each new row of these tables, the row that it copies, or `NO_TWIN`."""
        self.failures: dict[int, dict[str, float]] = {}
        """The failure data that was given, by element."""
        self.elements: list[int] = []
        """That which each edit made or changed. A shunt is none."""
        for action, element, values in edits:
            own = {name: value for name, value in values.items() if name not in FAILURE_DATA}
            element = getattr(self, f"_{action}")(element, own)
            given = {name: values[name] for name in FAILURE_DATA if name in values}
            self.failures[element] = self.failures.get(element, {}) | given
            self.elements.append(element)

    @property
    def sites(self) -> Ints:
        """The buses at which something is changed."""
        ends = element_buses(self.grid)[[each for each in self.elements if each != NO_ELEMENT]]
        shunts = self.grid.buses.shunt_mvar[: len(self.before.buses)] != self.before.buses.shunt_mvar
        return np.union1d(ends[ends >= 0], np.flatnonzero(shunts))

    @property
    def new_in_service(self) -> Ints:
        return np.setdiff1d(self.grid.elements_in_service, self.before.elements_in_service)

    def _set_rate(self, element: int, _: dict[str, Any]) -> int:
        return element

    def _switch_in(self, element: int, values: dict[str, Any]) -> int:
        self._put("branches", np.flatnonzero(branches_out(self.before, [element])), in_service=True)
        self._put("buses", inner_buses(self.before, element), in_service=True)
        for unit in np.flatnonzero(self.before.generators.element == element):
            self._put("generators", unit, in_service=True, start_minutes=np.nan, **values)
        return element

    def _uprate(self, element: int, values: dict[str, Any]) -> int:
        """The ratings that are not given, and those of other windings, rise in proportion."""
        rows, branches = np.flatnonzero(branches_out(self.before, [element])), self.before.branches
        largest = branches.rate_mva[rows].max()
        ratings = {name: getattr(branches, name)[rows] * values["rate_mva"] / largest for name in RATINGS}
        given = {name: value * branches.rate_mva[rows] / largest for name, value in values.items()}
        self._put("branches", rows, **ratings | given)
        return element

    def _duplicate(self, element: int, values: dict[str, Any]) -> int:
        grid, units, changers = self.before, self.before.generators, self.before.tap_changers
        new = self._add_element(grid.elements.kind[element], element)
        for unit in np.flatnonzero(units.element == element):
            least = {"p_mw": np.clip(0.0, units.p_min_mw[unit], units.p_max_mw[unit])}
            self._add("generators", unit, element=new, in_service=True, **least | values)
        moved = {
            bus: self._add("buses", bus, id=f"{grid.buses.id[bus]} {new}", in_service=True)
            for bus in inner_buses(grid, element).tolist()
        }
        for branch in np.flatnonzero(grid.branches.element == element):
            ends = {name: getattr(grid.branches, name)[branch] for name in ("from_bus", "to_bus")}
            ends = {name: moved.get(bus, bus) for name, bus in ends.items()}
            copy = self._add("branches", branch, element=new, in_service=True, **ends)
            for changer in np.flatnonzero(changers.branch == branch):
                held = changers.regulated_bus[changer]
                self._add("tap_changers", changer, branch=copy, regulated_bus=moved.get(held, held))
        return new

    def _add_line(self, _: int, values: dict[str, Any]) -> int:
        start_kv, end_kv = self.before.buses.base_kv[[values["from_bus"], values["to_bus"]]]
        new = self._add_element("trafo" if start_kv and end_kv and start_kv != end_kv else "line")
        self._add("branches", NO_TWIN, element=new, **values)
        return new

    def _add_shunt(self, _: int, values: dict[str, Any]) -> int:
        bus = values["bus"]
        self._put("buses", bus, shunt_mvar=self.grid.buses.shunt_mvar[bus] + values["shunt_mvar"])
        if len(self.grid.shunts):  # Otherwise the sums of the buses stand for them all.
            self._add("shunts", NO_TWIN, circuit="new", **values)
        return NO_ELEMENT

    def _add_unit(self, _: int, values: dict[str, Any]) -> int:
        """It holds the voltage that the units on its bus hold, or else the one that the bus has."""
        units, buses, bus = self.before.generators, self.before.buses, values["bus"]
        control = {"vm_set_pu": np.clip(buses.vm_pu[bus], buses.vm_min_pu[bus], buses.vm_max_pu[bus])}
        for unit in np.flatnonzero(live_units(self.before) & units.holds_voltage & (units.bus == bus))[:1]:
            control = {name: getattr(units, name)[unit] for name in _VOLTAGE_CONTROL}
        new = self._add_element("gen")
        self._add("generators", NO_TWIN, element=new, **control | values)
        return new

    def _add_element(self, kind: str, twin: int = NO_TWIN) -> int:
        """It gets the next number, as if it stood last in the grid file."""
        ids = [each.partition(":") for each in self.grid.elements.id.tolist()]
        table = kind if twin == NO_TWIN else ids[twin][0]
        taken = [int(number) for own, _, number in ids if own == table and number.isdecimal()]
        named = {"id": f"{table}:{max(taken, default=-1) + 1}", "name": "", "source_id": "", "circuit": "new"}
        return self._add("elements", twin, kind=kind, source_row=-1, **named)

    def _add(self, name: str, twin: Any, /, **values: Any) -> int:
        table, columns = getattr(self.grid, name), {}
        for spec in fields(table):
            default = (
                spec.metadata["default"]
                if twin == NO_TWIN
                else getattr(getattr(self.before, name), spec.name)[twin]
            )
            old = getattr(table, spec.name)
            columns[spec.name] = np.concatenate(
                [old, np.full((1, *old.shape[1:]), values.get(spec.name, default))]
            )
        self.grid = self.grid.replace(**{name: type(table)(**columns)})
        self.twins.get(name, []).append(int(twin))
        return len(table)

    def _put(self, name: str, rows: Any, **values: Any) -> None:
        table = getattr(self.grid, name)
        columns = {column: getattr(table, column).copy() for column in values}
        for column, value in values.items():
            columns[column][rows] = value
        self.grid = self.grid.replace(**{name: table.replace(**columns)})


def inner_buses(grid: Grid, element: int) -> Ints:
    """Those that belong to this element alone, such as a star point."""
    ends, own = np.array([grid.branches.from_bus, grid.branches.to_bus]), grid.branches.element == element
    buses = np.setdiff1d(ends[:, own], ends[:, ~own])
    return buses[(grid.buses.is_internal & ~in_use(grid))[buses]]
