"""What the stage `power_flow` adds to the main study's tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from gridrisk.analysis.violations.counting import NO_VIOLATION, excess_percent
from gridrisk.analysis.violations.limits import UNITS, Kind, of_a_bus
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.grid.named import bus_element
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.records import (
    FLOW_STARTS,
    STORED_STATUSES,
    has_flows,
    kept_violations,
    scenario_rows,
)
from gridrisk.workflow.studies.base import Evidence
from gridrisk.workflow.studies.contingency.data import listed_columns
from gridrisk.workflow.studies.contingency.year_tables import state_columns
from gridrisk.workflow.tables import Table, encoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

FLOW_UNITS = {"max_loading_percent": "%", "min_vm_pu": "pu", "max_vm_pu": "pu"}
_ALWAYS = tuple(FLOW_UNITS)
_COPIED = ("flow_lost_mw", "flow_lacking_mw", "flow_reached", "controls_locked", "violations", "cleared")
_ROWS_AT_ONCE = 50_000


class LimitNames:
    """Buses, branches and interfaces are numbered in one run. -1 finds the empty text at the end."""

    def __init__(self, study: "ContingencyStudy") -> None:
        grid, monitored = study.grid, study.system.monitored
        buses, branches = grid.buses, grid.branches
        inner = np.where(np.char.endswith(buses.id, " boundary"), "boundary", "star point")
        start, end = (
            np.where(buses.is_internal, inner, buses.label)[bus].tolist()
            for bus in (branches.from_bus, branches.to_bus)
        )
        ends = [f"{one} - {other}" for one, other in zip(start, end, strict=True)]
        ids = np.append(grid.elements.id, "")[branches.element].tolist()
        interfaces = [interface.name for interface in monitored.interfaces] if monitored else []
        self._first_branch, self._first_interface = len(buses), len(buses) + len(branches)
        self._elements = encoded(
            [
                *map(bus_element, buses.id.tolist()),
                *(element or f"switch:{place}" for element, place in zip(ids, ends, strict=True)),
                *(f"interface:{name}" for name in interfaces),
                "",
            ]
        )
        self._places = encoded([*buses.name.tolist(), *ends, *[""] * len(interfaces), ""])
        self._kinds, self._units = encoded([*Kind.__members__, ""]), encoded([*UNITS, ""])
        self.count = len(Kind) * len(self._places)

    def numbers(self, found: Records) -> Ints:
        """One for each limit, below `count`."""
        return found["kind"].astype(np.int64) * len(self._places) + self._subjects(found)

    def columns(self, found: Records) -> dict[str, Any]:
        subjects = self._subjects(found)
        return {
            "limit": self._kinds[found["kind"]],
            "element": self._elements[subjects],
            "place": self._places[subjects],
            "value": found["value"],
            "bound": found["bound"],
            "before": found["before"],
            "unit": self._units[found["kind"]],
            "excess_percent": excess_percent(found),
        }

    def rows(self, found: Records, **leading: Any) -> Records:
        return rows_of(
            **leading, **self.columns(found), redispatched=found["redispatched"], cleared=found["cleared"]
        )

    def _subjects(self, found: Records) -> Ints:
        kind = found["kind"]
        first = np.where(kind == Kind.interface, self._first_interface, self._first_branch)
        return np.where(of_a_bus(kind) | (kind < 0), 0, first) + found["row"]


def flow_columns(study: "ContingencyStudy", rows: Records) -> dict[str, Any]:
    """For the table `contingencies`."""
    if not has_flows(rows):
        return {"flow_status": encoded(STORED_STATUSES)[0], **dict.fromkeys(_ALWAYS, np.nan)}
    worst = study.limit_names.columns(rows["worst"])
    return {
        "flow_status": encoded(STORED_STATUSES)[rows["flow_status"]],
        **{name: rows[name] for name in _ALWAYS},
        "flow_start": encoded(FLOW_STARTS)[rows["flow_start"]],
        **{name: rows[name] for name in _COPIED},
        **{f"worst_{name}": worst[name] for name in ("limit", "element", "excess_percent")},
    }


class FlowTables:
    def __init__(self, study: "ContingencyStudy", evidence: Evidence) -> None:
        self._study, self._evidence = study, evidence

    def all(self) -> dict[str, Table]:
        units = {"excess_percent": "%"}
        return {"violations": Table(self._violations, units), "violated_limits": Table(self._by_limit, units)}

    def _found(self) -> Iterator[tuple[Records, Ints, Records]]:
        """Scenario rows, and the stored violations with their places among those."""
        scenarios = self._study.scenarios
        for items, records in self._evidence.chunks():
            yield scenario_rows(scenarios, items, records), *kept_violations(scenarios, items, records)

    def _outage_columns(self) -> Any:
        grid = self._study.grid
        ids, listed = (
            encoded([*grid.elements.id, ""]),
            listed_columns(self._study.data["contingencies"], grid),
        )
        return lambda outages, items, states: {
            "first": ids[outages[:, 0]],
            "second": ids[outages[:, 1]],
            **{name: texts[items] for name, texts in listed.items()},
            **state_columns(self._study, states),
        }

    def _violations(self) -> Iterator[Records]:
        named, earlier = self._outage_columns(), 0
        for rows, owner, found in self._found():
            for row in np.flatnonzero(rows["item"] == 0).tolist():
                if rows["violations"][row] > np.sum(owner == row):
                    owner, found = self._with_all_of_the_intact(owner, found, row, rows["state"][row])
            for first in range(0, max(len(found), 1), _ROWS_AT_ONCE):
                part = slice(first, first + _ROWS_AT_ONCE)
                mine = owner[part]
                outage = named(rows["outage"][mine], rows["item"][mine], rows["state"][mine])
                yield self._study.limit_names.rows(found[part], **outage, scenario=earlier + mine)
            earlier += len(rows)

    def _with_all_of_the_intact(
        self, owner: Ints, found: Records, row: int, state: int
    ) -> tuple[Ints, Records]:
        """They are shown nowhere else, so the cap does not hold for them."""
        with threadpool_limits(1):
            intact = self._study.at(state).all_violations([])
        earlier, later = owner < row, owner > row
        owners = [owner[earlier], np.full(len(intact), row), owner[later]]
        return np.concatenate(owners), np.concatenate([found[earlier], intact, found[later]])

    def _by_limit(self) -> Iterator[Records]:
        names = self._study.limit_names
        worst, (item, state) = np.full(names.count, NO_VIOLATION), np.zeros((2, names.count), np.int64)
        outage = np.full((names.count, self._study.scenarios.outages(item[:1]).shape[1]), NO_ELEMENT)
        counts = np.zeros((4, names.count), np.int64)
        for rows, owner, found in self._found():
            after_outage = rows["item"][owner] > 0
            owner, found = owner[after_outage], found[after_outage]
            number, excess = names.numbers(found), excess_percent(found)
            single, cleared = self._study.failures(rows)["outage"][owner, 1] == NO_ELEMENT, found["cleared"]
            for count, chosen in zip(counts, (single, ~single, cleared == 1, cleared == 0), strict=True):
                count += np.bincount(number[chosen], minlength=names.count)
            order = np.lexsort((-excess, number))
            top = order[np.diff(number[order], prepend=-1) > 0]
            top = top[~(excess[top] <= excess_percent(worst[number[top]]))]
            at, source = number[top], owner[top]
            worst[at], item[at], outage[at] = found[top], rows["item"][source], rows["outage"][source]
            state[at] = rows["state"][source]
        seen = np.flatnonzero(worst["kind"] >= 0)
        seen = seen[np.lexsort((-excess_percent(worst[seen]), worst["kind"][seen]))]
        yield rows_of(
            **names.columns(worst[seen]),
            **self._outage_columns()(outage[seen], item[seen], state[seen]),
            **dict(zip(("n1", "n2", "cleared", "not_cleared"), counts[:, seen], strict=True)),
        )
