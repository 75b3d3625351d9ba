"""A user's table of candidate remedies. See docs/remedies.md."""

import math
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from gridrisk.files.errors import InputError
from gridrisk.files.headings import Schema, heading_key
from gridrisk.files.sheets import Line
from gridrisk.files.table_files import read_tables
from gridrisk.files.tables import Table
from gridrisk.grid.edits import FAILURE_DATA, Action, Edit, inner_buses
from gridrisk.grid.lookup import BRANCH_KINDS, ElementFinder, name_key, not_found
from gridrisk.grid.model import KINDS, NO_ELEMENT, RATINGS, Grid, branches_out, live_units
from gridrisk.readers.failure_rates import RATE_COLUMNS, REPAIR_COLUMNS, check_failure_headings, row_failures
from gridrisk.readers.row_keys import row_bus, row_candidates
from gridrisk.readers.row_matching import finish

MOST_CANDIDATES = 500
REACTIVE_SHARE = 0.4
"""A new unit's reactive limits, unless they are given, as a share of its size."""

_KEYS = ("element", "from_bus", "to_bus", "third_bus", "bus", "circuit")
_FAILURES = (*RATE_COLUMNS, *REPAIR_COLUMNS)
_OF_A_UNIT = ("p_max_mw", "p_min_mw", "p_mw", "q_min_mvar", "q_max_mvar", "cost_usd_mwh")
_TAKES: dict[Action, tuple[str, ...]] = {
    "switch_in": (*_KEYS, "p_mw", *_FAILURES),
    "duplicate": (*_KEYS, "p_mw", *_FAILURES),
    "uprate": (*_KEYS, *RATINGS, *_FAILURES),
    "add_line": ("from_bus", "to_bus", "r_pu", "x_pu", "b_pu", *RATINGS, *_FAILURES),
    "add_shunt": ("bus", "shunt_mvar"),
    "add_unit": ("bus", *_OF_A_UNIT, *_FAILURES),
    "set_rate": (*_KEYS, *_FAILURES),
}
_NEEDS = {
    "uprate": ("rate_mva",),
    "add_line": ("from_bus", "to_bus", "x_pu", "rate_mva"),
    "add_shunt": ("bus", "shunt_mvar"),
    "add_unit": ("bus", "p_max_mw"),
}
_COLUMNS = tuple(dict.fromkeys(column for columns in _TAKES.values() for column in columns))
_SIGNED = ("shunt_mvar", "p_min_mw", "p_mw", "q_min_mvar", "q_max_mvar", "cost_usd_mwh")
_ACTIONS: dict[str, Action] = {heading_key(action): action for action in _TAKES}
_SCHEMA = Schema(
    dict.fromkeys(("action", *_COLUMNS), ())
    | {"label": ("name", "remedy", "candidate"), "cost_per_year": ("annual cost", "cost a year", "cost")},
    lambda columns: columns >= {"label", "action"},
    "name and action, and element or what else the actions need",
)


class Candidate(NamedTuple):
    """In JSON's types."""

    name: str
    edits: list[Edit]
    cost_per_year: float | None = None
    reason: str = ""
    """For one that gridrisk suggests."""

    @classmethod
    def from_lists(cls, stored: list[Any]) -> "Candidate":
        return cls(stored[0], [Edit(*edit) for edit in stored[1]], *stored[2:])

    @property
    def claims(self) -> list[tuple[int, str]]:
        """What it sets of the elements that are there. Two that set the same thing are alternatives."""
        return [
            (element, what)
            for action, element, values in self.edits
            for what in (action, *values)
            if element != NO_ELEMENT
            and action != "duplicate"
            and what in ("switch_in", "uprate", *FAILURE_DATA)
        ]


def read_candidates(grid: Grid, path: str | PathLike[str]) -> tuple[list[Candidate], list[str]]:
    """With the notes on the file. The rows of one name are one candidate, and their costs add up."""
    finder, tables = ElementFinder(grid), read_tables(path, _SCHEMA)
    found: dict[str, Candidate] = {}
    for table in tables:
        _check_headings(table)
        for row in table.rows:
            name, cost = table.text(row, "label"), table.number(row, "cost_per_year", 0)
            try:
                so_far = found.get(name_key(name), Candidate(name, []))
                found[name_key(name)] = _grown(grid, so_far, _Row(finder, table, row).edit(), cost)
            except InputError as error:
                table.refuse(row, str(error))
                continue
            if so_far.cost_per_year and cost > 0:
                table.note("the costs of a candidate's rows add up", so_far.name)
    if len(found) > MOST_CANDIDATES:
        tables[0].problems.add("", f"{len(found):,} candidates are more than the limit of {MOST_CANDIDATES}")
    return list(found.values()), finish(tables)


def _check_headings(table: Table) -> None:
    check_failure_headings(table)
    table.refuse_other_units(*_COLUMNS, "cost_per_year")
    table.refuse_units_in_cells()

    def is_row(line: Line) -> bool:
        return heading_key(table.text(line, "action")) in _ACTIONS

    table.refuse_rows_above(is_row)
    if "cost_per_year" in table and heading_key(table.heading("cost_per_year")) == "cost":
        table.note(f"'{table.heading('cost_per_year')}' was read as the cost of one year")


def _grown(grid: Grid, candidate: Candidate, edit: Edit, cost: float) -> Candidate:
    if not name_key(candidate.name):
        raise not_found("the row has no name")
    grown = candidate._replace(edits=[*candidate.edits, edit])
    if len({*grown.claims}) < len(grown.claims):
        raise not_found(
            f"an earlier row of '{candidate.name}' sets the same for {grid.elements.id[edit.element]}"
        )
    is_off = edit.element not in grid.elements_in_service and (edit.element, "switch_in") not in grown.claims
    if edit.action in ("uprate", "set_rate") and is_off and grid.elements.kind[edit.element] != "gen":
        raise not_found(f"{grid.elements.id[edit.element]} is out of service; switch it in on an earlier row")
    return grown if math.isnan(cost) else grown._replace(cost_per_year=(grown.cost_per_year or 0.0) + cost)


class _Row:
    """Raises `InputError` for a fault, unless the table has noted it already."""

    def __init__(self, finder: ElementFinder, table: Table, row: Line) -> None:
        self._finder, self._grid, self._table, self._row = finder, finder.grid, table, row

    def edit(self) -> Edit:
        table, row = self._table, self._row
        if (action := _ACTIONS.get(heading_key(text := table.text(row, "action")))) is None:
            raise not_found(f"the action is '{text}', but must be one of {', '.join(_TAKES)}")
        filled = [column for column in _COLUMNS if table.text(row, column)]
        if lacking := [column for column in _NEEDS.get(action, ()) if column not in filled]:
            raise not_found(f"{action} needs {' and '.join(lacking)}")
        if unused := [f"'{table.heading(column)}'" for column in filled if column not in _TAKES[action]]:
            raise not_found(f"{action} has no use for {' and '.join(unused)}; give each action its own row")
        values: dict[str, Any] = {
            column: table.number(row, column, -math.inf if column in _SIGNED else 0)
            for column in filled
            if column not in (*_KEYS, *_FAILURES)
        }
        failures = zip(FAILURE_DATA, row_failures(table, row), strict=True)
        values |= {name: value for name, value in failures if not math.isnan(value)}
        if action == "set_rate" and {*filled}.isdisjoint(_FAILURES):
            raise not_found("set_rate needs failure_rate or repair_h")
        if "element" in _TAKES[action]:
            return Edit(action, self._element(action, values), values)
        values |= {column: self._bus(column) for column in filled if column in _KEYS}
        if action == "add_unit":
            return new_unit(self._grid, values)
        return Edit(action, NO_ELEMENT, _line(values) if action == "add_line" else values)

    def _bus(self, column: str) -> int:
        bus = row_bus(self._finder, self._table, self._row, column)
        self._require_supply([bus])
        return bus

    def _require_supply(self, buses: Any) -> None:
        if dead := [self._grid.buses.id[bus] for bus in buses if not self._grid.buses.in_service[bus]]:
            raise not_found(
                f"bus {dead[0]} is not part of the study; a candidate cannot add a bus or its load"
            )

    def _element(self, action: Action, values: dict[str, Any]) -> int:
        grid, kinds = self._grid, BRANCH_KINDS if action == "uprate" else KINDS
        element = self._finder.only(
            row_candidates(self._finder, self._table, self._row, kinds), "the element"
        )
        name, kind, parts = (
            grid.elements.id[element],
            grid.elements.kind[element],
            branches_out(grid, [element]),
        )
        if kind not in KINDS and action != "set_rate":
            raise not_found(f"{name} is no line, transformer or generator")
        if "p_mw" in values and kind != "gen":
            raise not_found(f"{name} is no generator, and has no p_mw")
        if action == "switch_in" and element in grid.elements_in_service:
            raise not_found(f"{name} is in service already")
        if action == "duplicate" and grid.elements.first_section[element] != NO_ELEMENT:
            raise not_found(f"{name} is a section of a longer line; give the new circuit with add_line")
        old = grid.branches.rate_mva[parts].max(initial=0.0)
        if action == "uprate" and (not old or values["rate_mva"] < old):
            raise not_found(
                f"{name} has {f'{old:g} MVA' if old else 'no limit'}, so this is no higher rating"
            )
        ends = [*grid.branches.from_bus[parts], *grid.branches.to_bus[parts]]
        ends += [*grid.generators.bus[grid.generators.element == element]]
        self._require_supply(np.setdiff1d(ends, inner_buses(grid, element)).astype(int))
        return element


def _line(values: dict[str, Any]) -> dict[str, Any]:
    if values["from_bus"] == values["to_bus"]:
        raise not_found("both ends are on the same bus")
    if values["x_pu"] == 0:
        raise not_found("x_pu must be above 0")
    half = values.pop("b_pu", 0.0) / 2
    return values | {"b_from_pu": half, "b_to_pu": half}


def new_unit(grid: Grid, given: dict[str, Any]) -> Edit:
    """From at least its bus and its size. Without a cost it is as dear as the dearest unit at full output."""
    most_mvar = REACTIVE_SHARE * given["p_max_mw"]
    values = {"p_min_mw": 0.0, "q_min_mvar": -most_mvar, "q_max_mvar": most_mvar} | given
    values.setdefault("p_mw", max(values["p_min_mw"], 0.0))
    for low, high in (("p_min_mw", "p_max_mw"), ("p_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        if values[low] > values[high]:
            raise not_found(f"{low}, {values[low]:g}, is above {high}, {values[high]:g}")
    units = grid.generators
    with np.errstate(all="ignore"):
        slopes = np.fmax.reduce(units.cost_curve_slope_usd_mwh, 1, initial=0.0)
        dearest = units.cost[:, 1] + np.nan_to_num(2 * units.cost[:, 2] * units.p_max_mw, posinf=0.0) + slopes
    cost = [0.0] * units.cost.shape[1]
    cost[1] = values.pop("cost_usd_mwh", float(dearest[live_units(grid)].max()))
    return Edit("add_unit", NO_ELEMENT, values | {"cost": cost})
