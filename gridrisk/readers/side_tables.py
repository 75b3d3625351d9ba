"""Tables that go beside a grid file: ratings, generator data and coordinates."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike

import numpy as np

from gridrisk.files.errors import InputError
from gridrisk.files.headings import Schema, heading_key
from gridrisk.files.messages import note_naming
from gridrisk.files.sheets import Line
from gridrisk.files.table_files import read_tables
from gridrisk.files.tables import Table
from gridrisk.grid.lookup import BRANCH_KINDS, ElementFinder
from gridrisk.grid.model import RATINGS, Grid
from gridrisk.numerics.arrays import Floats
from gridrisk.readers.row_keys import bus_rows, listed_bus
from gridrisk.readers.row_matching import Seen, element_schema, finish, match_rows

_Path = str | PathLike[str]
_LIMITS = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "machine_mva", "ramp_mw_min", "start_minutes")
_COSTS = ("cost_usd_h", "cost_usd_mwh", "cost_usd_mw2h")
_POSITIONS = Schema(
    {"bus": (), "bus_name": ("name",), "x": (), "y": (), "latitude": (), "longitude": ()},
    lambda columns: (
        bool(columns & {"bus", "bus_name"})
        and ({"latitude", "longitude"} <= columns or {"x", "y"} <= columns)
    ),
    "bus, and either latitude and longitude or x and y",
)
_KEPT = "empty cells under '{}' keep the grid file's value"


def with_ratings(grid: Grid, path: _Path) -> Grid:
    """Replace the ratings that the table gives. An empty cell keeps the grid's, and 0 is no limit."""
    tables = read_tables(path, element_schema(RATINGS, "winding"))
    columns = {name: getattr(grid.branches, name).copy() for name in RATINGS}
    seen, branches_of = Seen(), defaultdict(list)
    for branch, element in enumerate(grid.branches.element.tolist()):
        branches_of[element].append(branch)
    for table, row, element in _matched(grid, tables, BRANCH_KINDS, RATINGS):
        parts, label = branches_of[element], str(grid.elements.id[element])
        if len(parts) > 1:
            winding = table.number(row, "winding")
            if winding not in range(1, len(parts) + 1):
                table.refuse(
                    row, f"{label} has {len(parts)} windings; say which in a column 'winding', from 1"
                )
                continue
            parts, label = [parts[int(winding) - 1]], f"winding {winding:g} of {label}"
        seen.add(table, row, label)
        _set_ratings(table, row, columns, parts)
    return grid.replace(branches=grid.branches.replace(**columns)).assuming(*finish(tables))


def _set_ratings(table: Table, row: Line, columns: Mapping[str, Floats], branches: list[int]) -> None:
    for name in (name for name in RATINGS if name in table):
        heading, value = table.heading(name), table.number(row, name, 0)
        if heading_key(heading).endswith("mw"):
            table.note(f"'{heading}' is used as a rating in MVA")
        if heading_key(heading) == "ratinga":
            table.note(f"'{heading}' is used as the first rating in MVA, and not as a current")
        if math.isnan(value):
            table.note(_KEPT.format(heading), row)
            continue
        if value == 0 and columns[name][branches].any():
            table.note(f"a 0 under '{heading}' takes away the grid file's rating", row)
        columns[name][branches] = value


def with_generator_data(grid: Grid, path: _Path) -> Grid:
    """Replace the limits that the table gives. Any cost cell in a row replaces that unit's whole cost."""
    tables = read_tables(path, element_schema(_LIMITS + _COSTS))
    units, seen = grid.generators, Seen()
    replaced = (*_LIMITS, "cost", "cost_curve_mw", "cost_curve_usd_h")
    columns = {name: getattr(units, name).copy() for name in replaced}
    unit_of = {element: unit for unit, element in enumerate(units.element.tolist())}
    priced = np.zeros(len(units), bool)
    for table, row, element in _matched(grid, tables, ("gen",), _LIMITS + _COSTS):
        seen.add(table, row, str(grid.elements.id[element]))
        unit = unit_of[element]
        _set_limits(table, row, columns, unit)
        cost = [table.number(row, name, 0 if name == "cost_usd_mw2h" else -math.inf) for name in _COSTS]
        if not np.isnan(cost).all():
            priced[unit] = True
            columns["cost"][unit] = np.pad(np.nan_to_num(cost), (0, columns["cost"].shape[1] - len(cost)))
            columns["cost_curve_mw"][unit] = columns["cost_curve_usd_h"][unit] = np.nan
            if any(name in table and math.isnan(term) for name, term in zip(_COSTS, cost, strict=True)):
                table.note("an empty cost cell beside a filled one counts as 0", row)
    notes = finish(tables)
    if priced.any():
        kept = grid.elements.id[units.element[units.in_service & ~priced]]
        notes += note_naming(
            kept, f"{tables[0].name} gives no cost for some units, which keep the grid file's"
        )
    return grid.replace(generators=units.replace(**columns)).assuming(*notes)


def _set_limits(table: Table, row: Line, columns: Mapping[str, Floats], unit: int) -> None:
    given = {
        name: table.number(row, name, -math.inf if name in ("p_min_mw", "q_min_mvar", "q_max_mvar") else 0)
        for name in _LIMITS
    }
    if given["machine_mva"] == 0:
        table.note("a machine base of 0 was read as not given", row)
        given["machine_mva"] = math.nan
    for name, value in given.items():
        if not math.isnan(value):
            columns[name][unit] = value
        elif name in table and not table.text(row, name):
            table.note(_KEPT.format(table.heading(name)), row)
    for low, high in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        if columns[low][unit] > columns[high][unit]:
            table.refuse(row, f"{low}, {columns[low][unit]:g}, is above {high}, {columns[high][unit]:g}")


def with_coordinates(grid: Grid, path: _Path) -> Grid:
    """Place the buses that the table lists. Others keep their place, if that is of the same sort."""
    tables = read_tables(path, _POSITIONS)
    geographic = all("latitude" in table and "longitude" in table for table in tables)
    axes = (("longitude", -180, 360), ("latitude", -90, 90)) if geographic else (("x",), ("y",))
    buses, finder, seen = grid.buses, ElementFinder(grid), Seen()
    points = np.column_stack([buses.x, buses.y])
    if geographic != grid.geographic:
        points[:] = np.nan
    for table in tables:
        if not all(axis[0] in table for axis in axes):
            table.refuse(table.header, "this sheet has latitude and longitude, but another has x and y")
    for table, row in bus_rows(finder, tables):
        try:
            bus = listed_bus(finder, table, row)
        except InputError as error:
            table.refuse(row, str(error))
            continue
        seen.add(table, row, f"bus {buses.id[bus]}")
        given = [table.text(row, axis[0]) != "" for axis in axes]
        if all(given):
            points[bus] = [table.number(row, *axis) for axis in axes]
            if geographic and not points[bus].any():
                table.note("latitude and longitude 0 were taken as a real place", row)
        elif any(given):
            table.refuse(row, f"a place needs both {axes[0][0]} and {axes[1][0]}")
        else:
            table.note("some rows give no place", row)
    notes = finish(tables)
    for inner, outer in (
        (grid.branches.to_bus, grid.branches.from_bus),
        (grid.branches.from_bus, grid.branches.to_bus),
    ):
        hidden = buses.is_internal[inner] & np.isnan(points[inner, 0]) & ~np.isnan(points[outer, 0])
        points[inner[hidden]] = points[outer[hidden]]
    notes += note_naming(
        buses.id[np.isnan(points[:, 0]) & ~buses.is_internal], "Some buses have no coordinates"
    )
    placed = buses.replace(x=points[:, 0], y=points[:, 1])
    return grid.replace(buses=placed, geographic=geographic).assuming(*notes)


def _matched(
    grid: Grid, tables: Sequence[Table], kinds: Sequence[str], values: Sequence[str]
) -> Iterator[tuple[Table, Line, int]]:
    finder = ElementFinder(grid)
    for table in tables:
        table.refuse_other_units(*values)
        for row, element in match_rows(finder, table, kinds):
            yield table, row, element
