"""A study with some candidates built: the same class and settings, with the grid and the data edited."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache

from gridrisk.analysis.dynamics.data import read_dynamics
from gridrisk.grid.edits import FAILURE_DATA, NO_TWIN, Edit, Edited
from gridrisk.grid.lookup import select_elements
from gridrisk.readers.candidates import Candidate
from gridrisk.studies.remedies.sets import Members
from gridrisk.workflow.studies.base import Data, Study

_REMEMBERED = 32
_KEPT = ("pilot", "states.representative")
"""Solved data that tells where to look. Savings are measured in the same samples and hours."""


class Variant(NamedTuple):
    study: Any
    change: Edited


class Variants:
    def __init__(
        self, base: Study[Any], candidates: Sequence[Candidate], solved: dict[Members, Data]
    ) -> None:
        """`solved` has the solvers' answers for each `run_of`, and gains those that it lacks."""
        self.base, self.candidates, self._solved = base, candidates, solved
        self._made: LRUCache[Members, Variant] = LRUCache(_REMEMBERED)

    def __getitem__(self, members: Members) -> Variant:
        if not members:
            return Variant(self.base, Edited(self.base.grid, []))
        if members not in self._made:
            study, change = self._edited(self._edits(members))
            study.data |= self.solved(self.run_of(members))
            self._made[members] = Variant(study, change)
        return self._made[members]

    def solved(self, run: Members) -> Data:
        if run and run not in self._solved:
            self._solved[run] = _solved_again(self._edited(self._edits(run)).study)
        return self._solved.get(run, {})

    def run_of(self, members: Members) -> Members:
        """Those that must be simulated. The others only change how often or how long something fails."""
        return tuple(each for each in members if not all(map(self._only_weighs, self.candidates[each].edits)))

    def with_rates_of(self, members: Members) -> Any:
        """The study as it was, but for the failure data that they give its elements, if they give any."""
        edits = [
            Edit("set_rate", element, {name: values[name] for name in FAILURE_DATA if name in values})
            for action, element, values in self._edits(members)
            if action in ("set_rate", "uprate") and values.keys() & FAILURE_DATA
        ]
        return self._edited(edits).study if edits else None

    def _only_weighs(self, edit: Edit) -> bool:
        """Adequacy draws no failure of an element that never fails, so there is none to weigh."""
        base: Any = self.base
        return edit.action == "set_rate" and (
            base.settings.kind != "adequacy" or base.grid.elements.id[edit.element] in base.job.components.id
        )

    def _edits(self, members: Members) -> list[Edit]:
        return [edit for each in members for edit in self.candidates[each].edits]

    def _edited(self, edits: list[Edit]) -> Variant:
        base, change = self.base, Edited(self.base.grid, edits)
        adapted = {
            key: adapt(base.data[key], change, base.settings)
            for key, adapt in _ADAPT.items()
            if base.data.get(key)
        }
        return Variant(type(base)(base.name, base.settings, change.grid, {**base.data, **adapted}), change)


def _solved_again(study: Study[Any]) -> Data:
    data, keys = dict(study.data), [key for key in study.readers if key in study.solved and key not in _KEPT]
    for key in keys:
        data[key] = study.readers[key](study.settings, study.grid, data)
    return json.loads(json.dumps({key: data[key] for key in keys}))


def _extended(values: list[Any], twins: list[int], otherwise: Any = None) -> list[Any]:
    return [*values, *(otherwise if twin == NO_TWIN else values[twin] for twin in twins)]


def _reliability(stored: dict[str, Any], change: Edited, _: Any) -> dict[str, Any]:
    columns = {name: _extended(stored[name], change.twins["elements"]) for name in FAILURE_DATA}
    for element, given in change.failures.items():
        for name, value in given.items():
            columns[name][element] = value
    return stored | columns


def _outages(stored: dict[str, Any], change: Edited, settings: Any) -> dict[str, Any]:
    """New equipment fails if it passes the filters. A twin fails if its model does."""
    grid, options = change.grid, settings.contingencies
    if not len(change.new_in_service):
        return stored
    passing = select_elements(grid, options.kinds, options.areas, options.min_kv, options.max_kv)
    twin_of = dict(enumerate(change.twins["elements"], len(change.before.elements)))
    failing = {*stored.get("elements", ()), *(row for outage in stored.get("listed", ()) for row in outage)}
    spared = {*change.before.elements_in_service.tolist()} - failing
    new = [
        row
        for row in np.intersect1d(change.new_in_service, passing).tolist()
        if twin_of.get(row) not in spared
    ]
    if "elements" in stored:
        return stored | {"elements": [*stored["elements"], *new]}
    at_once, added = {*stored.get("together", ())}, list[list[int]]()
    in_turn = [outage for place, outage in enumerate(stored["listed"]) if place not in at_once]
    for row in new:
        singles, twin = [outage for outage in in_turn if not outage[1:]], twin_of.get(row)
        further = [
            [row],
            *([row if each == twin else each for each in outage] for outage in in_turn if twin in outage),
        ]
        if options.pair_singles:
            further += [*([row, *single] for single in singles), *([*single, row] for single in singles)]
        further = [*map(list, dict.fromkeys(map(tuple, further)))]
        in_turn, added = in_turn + further, added + further
    labels = [" + ".join(grid.elements.id[outage]) for outage in added]
    return stored | {"listed": stored["listed"] + added, "labels": stored["labels"] + labels}


def _monitored(stored: dict[str, Any], change: Edited, _: Any) -> dict[str, Any]:
    """A new line is watched. One that runs beside a branch of an interface belongs to it."""
    start, end, twins = change.grid.branches.from_bus, change.grid.branches.to_bus, change.twins["branches"]
    interfaces = []
    for name, rows, signs, *rates in stored["interfaces"]:
        directions = dict(zip(rows, signs, strict=True))
        for new, twin in enumerate(twins, len(change.before.branches)):
            for row, sign in zip(rows, signs, strict=True):
                if row == twin or {start[row], end[row]} == {start[new], end[new]}:
                    directions[new] = sign if row == twin or start[row] == start[new] else -sign
        interfaces.append([name, [*directions], [*directions.values()], *rates])
    by_bus = [name for name in stored if name == "buses" or name.endswith("_pu")]
    return stored | {
        "branches": _extended(stored["branches"], twins, True),
        "interfaces": interfaces,
        **{name: _extended(stored[name], change.twins["buses"]) for name in by_bus},
    }


def _dynamics(stored: dict[str, Any], change: Edited, settings: Any) -> dict[str, Any]:
    """A twin has its model's data, and any other new unit typical data."""
    units = _extended(stored["units"], change.twins["generators"])
    if None in units:
        plain = replace(settings.dynamics, file=None, grid_following=(), grid_forming=())
        typical = json.loads(read_dynamics(change.grid, plain).to_json())["units"]
        units = [own or other for own, other in zip(units, typical, strict=True)]
    return stored | {"units": units}


def _states(stored: dict[str, Any], change: Edited, _: Any) -> dict[str, Any]:
    """A twin has its model's series, and is started by the same rule."""
    states = dict(stored["states"])
    states["load_group"] = _extended(states["load_group"], change.twins["buses"])
    for new, twin in enumerate(change.twins["generators"], len(change.before.generators)):
        if twin in states["unit"]:
            place = states["unit"].index(twin)
            states["unit"] = [*states["unit"], new]
            states["available_mw"] = [[*row, row[place]] for row in states["available_mw"]]
        if twin in stored.get("off", ()):
            stored = stored | {"off": [*stored["off"], new]}
    return stored | {"states": states}


_ADAPT: dict[str, Callable[[Any, Edited, Any], Any]] = {
    "reliability.file": _reliability,
    "contingencies": _outages,
    "contingencies.monitored": _monitored,
    "dynamics": _dynamics,
    "states": _states,
}
