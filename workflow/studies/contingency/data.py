"""Reads the main study's data files into what the result file stores of them."""

import json
import logging
from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gridrisk.analysis.commitment import Fleet
from gridrisk.analysis.conditions import Conditions
from gridrisk.analysis.dynamics.data import read_dynamics
from gridrisk.analysis.opf.units import standby_units, with_started
from gridrisk.analysis.opf.widening import Widening, find_widening, widened
from gridrisk.analysis.representative import choose
from gridrisk.analysis.risk.common_cause import read_common_causes
from gridrisk.analysis.scenarios import AllOutages, ListedOutages, Scenarios
from gridrisk.analysis.secure.findings import Secured
from gridrisk.files.errors import Problems, input_error
from gridrisk.files.messages import note_naming
from gridrisk.grid.lookup import element_buses, select_elements
from gridrisk.grid.model import KINDS, Grid
from gridrisk.grid.named import keeping, with_candidates
from gridrisk.grid.states import States
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records
from gridrisk.readers.failure_rates import read_reliability
from gridrisk.readers.listed_outage import MAX_LISTED_OUTAGES, ListedOutage, OutageList
from gridrisk.readers.outage_lists import read_outage_list
from gridrisk.readers.psse.mon import Interface, Monitored, read_monitored
from gridrisk.readers.psse.selectors import Subsystems
from gridrisk.readers.psse.statements import warn_of
from gridrisk.readers.psse.sub import read_subsystems
from gridrisk.readers.states.reader import read_states
from gridrisk.studies.contingency.secure import find_secure, single_outages
from gridrisk.studies.contingency.states import StudiedGrid
from gridrisk.studies.contingency.year import widening_over_states
from gridrisk.workflow.studies.base import Data, WithGrid
from gridrisk.workflow.studies.contingency.settings import ContingencyOptions, ContingencySettings
from gridrisk.workflow.tables import encoded

_BY_BUS = ("vm_min_pu", "vm_max_pu", "drop_pu", "rise_pu")
_NO_CEILING_PU = 1000.0
"""JSON has no infinity."""


def state_data(settings: ContingencySettings, grid: Grid, _: Data) -> WithGrid | None:
    """The series, and the grid with every unit in service that runs in some state."""
    if settings.states.file is None:
        return None
    states, notes = read_states(grid, settings.states.file, settings.grid.load_scale)
    fleet = Fleet(grid, states, settings.states.start_units)
    return WithGrid(fleet.grid, {"states": states.lists(), "notes": notes, "off": fleet.switched_on.tolist()})


def fleet_of(settings: ContingencySettings, grid: Grid, data: Data) -> Fleet:
    """From what `state_data` gave."""
    units, stored = grid.generators, data["states"]
    as_given = units.replace(in_service=units.in_service & ~np.isin(np.arange(len(units)), stored["off"]))
    states = States.from_lists(stored["states"])
    return Fleet(grid.replace(generators=as_given), states, settings.states.start_units)


def sample_data(settings: ContingencySettings, grid: Grid, data: Data) -> dict[str, Any] | None:
    if not data.get("states"):
        return None
    fleet, most = fleet_of(settings, grid, data), settings.states.representative
    return choose(fleet.states, Conditions(fleet), None if most == "all" else most, settings.seed).lists()


def outage_data(settings: ContingencySettings, grid: Grid, _: Data) -> WithGrid:
    """The elements that fail, or the listed outages; and the grid that has all of them."""
    options = settings.contingencies
    if options.list is None:
        return _enumerated_data(options, grid)
    listed = read_outage_list(grid, options.list, _subsystems(options, grid))
    if "power_flow" in settings.stages:
        _group_by_start(listed)
    return _listed_data(options, grid, listed)


def _group_by_start(listed: list[ListedOutage]) -> None:
    """Bring the sequences that start from one state together, which makes their power flows far cheaper."""
    groups: dict[object, list[ListedOutage]] = {}
    for place, outage in enumerate(listed):
        ahead = () if outage.together else outage.elements[:-1]
        groups.setdefault(ahead or place, []).append(outage)
    listed[:] = [outage for group in groups.values() for outage in group]


def equipment_outage_data(settings: ContingencySettings, grid: Grid, _: Data) -> WithGrid:
    """The same for a kind of study in which only branches and units fail."""
    options = settings.contingencies
    limit = f"a study of kind {settings.kind} takes out only branches and units"
    if not set(options.kinds) <= set(KINDS):
        raise input_error(grid.name, "contingencies.kinds", limit)
    if options.dispatch == "secure":
        cause = f"a study of kind {settings.kind} has no secure dispatch; only the main study has"
        raise input_error(grid.name, "contingencies.dispatch", cause)
    if options.monitored is not None:
        raise input_error(options.monitored, "", f"a study of kind {settings.kind} reads no .mon file")
    if options.list is None:
        return _enumerated_data(options, grid)
    listed = read_outage_list(grid, options.list, _subsystems(options, grid))
    kept, skipped = [], Problems(options.list)
    for outage in listed:
        if max(outage.elements) < len(grid.elements):
            kept.append(outage)
        else:
            skipped.add(f"outage '{outage.label}'", f"it is skipped, as {limit}")
    if not kept:
        skipped.raise_if_any()
    return _listed_data(options, grid, OutageList(kept, grid, [*listed.notes, *warn_of(skipped)]))


def _subsystems(options: ContingencyOptions, grid: Grid) -> Subsystems | None:
    return None if options.subsystems is None else read_subsystems(grid, options.subsystems)


def _enumerated_data(options: ContingencyOptions, grid: Grid) -> WithGrid:
    whole = grid if set(options.kinds) <= set(KINDS) else with_candidates(grid)
    chosen = _filtered(options, whole, options.kinds)
    if options.monitored is None and (subsystems := _subsystems(options, grid)):
        inside = np.append(_in_any(subsystems, options), False)
        if not len(chosen := chosen[inside[element_buses(whole)[chosen]].any(axis=1)]):
            raise input_error(str(options.subsystems), "", "no element that may fail lies in its subsystems")
    grid, new_row = keeping(grid, whole, chosen)
    return WithGrid(grid, {"elements": new_row[chosen].tolist()})


def _filtered(options: ContingencyOptions, grid: Grid, kinds: Sequence[str]) -> Ints:
    chosen = select_elements(grid, kinds, options.areas, options.min_kv, options.max_kv)
    if not len(chosen):
        raise input_error(grid.name, "contingencies", "no element in service passes the filters")
    return chosen


def _in_any(subsystems: Subsystems, options: ContingencyOptions) -> Bools:
    for each in subsystems.values():
        if each.fault:
            raise input_error(str(options.subsystems), f"subsystem '{each.name}'", each.fault)
    return np.asarray(np.any([each.buses for each in subsystems.values()], axis=0))


def _listed_data(options: ContingencyOptions, grid: Grid, listed: OutageList) -> WithGrid:
    """Unless `kinds` leaves out one of the usual three, it lets pass whatever else a list names."""
    whole, named = listed.grid, np.unique([row for outage in listed for row in outage.elements])
    others = set(whole.elements.kind[named].tolist()) - set(KINDS) if set(options.kinds) >= set(KINDS) else ()
    allowed = {*_filtered(options, whole, [*options.kinds, *others]).tolist()}
    allowed.update(np.flatnonzero(whole.elements.kind == "action").tolist())
    kept = [outage for outage in listed if allowed.issuperset(outage.elements)]
    filtered_out = len(listed) - len(kept)
    pairs, notes = _paired_singles(kept, str(options.list)) if options.pair_singles else ([], [])
    kept, notes = kept + pairs, [*listed.notes, *notes]
    grid, new_rows = keeping(
        grid, whole, np.array([row for outage in kept for row in outage.elements], np.int64)
    )
    new_row = new_rows.tolist()
    data = {
        "listed": [[new_row[row] for row in outage.elements] for outage in kept],
        "labels": [outage.label for outage in kept],
        "together": [place for place, outage in enumerate(kept) if outage.together and outage.elements[1:]],
        "filtered_out": filtered_out,
    }
    return WithGrid(grid, data | ({"notes": notes} if notes else {}))


def _paired_singles(listed: list[ListedOutage], path: str) -> tuple[list[ListedOutage], list[str]]:
    """The further pairs; and a note on those that the list has already, since no two may be alike."""
    singles, known = [each for each in listed if len(each.elements) == 1], {each.elements for each in listed}
    alone = {each.elements[0] for each in singles}
    blocks = [
        each.label
        for each in listed
        if each.together and len(each.elements) == 2 and alone >= {*each.elements}
    ]
    if not 0 < (count := len(singles) * (len(singles) - 1)) <= MAX_LISTED_OUTAGES:
        cause = f"its single outages give {count:,} pairs; from 1 to {MAX_LISTED_OUTAGES:,} are allowed"
        raise input_error(path, "contingencies.pair_singles", cause)
    return [
        ListedOutage(f"{first.label} then {second.label}", first.elements + second.elements)
        for first, second in permutations(singles, 2)
        if first.elements + second.elements not in known
    ], note_naming(blocks, "These fail together, and as N-1-1 they are taken only in the reverse order")


def scenarios_of(outages: dict[str, Any], order: int) -> Scenarios:
    """From what `outage_data` gave."""
    if "listed" in outages:
        return ListedOutages(outages["listed"], frozenset(outages.get("together", ())))
    return AllOutages(np.array(outages["elements"]), order)


def listed_columns(outages: dict[str, Any], grid: Grid) -> dict[str, Records]:
    """The columns that a list adds to a table of scenarios, by item. None without a list."""
    if "listed" not in outages:
        return {}
    ids = grid.elements.id.tolist()
    return {
        "others": encoded(["", *(" ".join([ids[row] for row in each[2:]]) for each in outages["listed"])]),
        "label": encoded(["", *outages["labels"]]),
    }


def monitored_data(settings: ContingencySettings, grid: Grid, _: Data) -> dict[str, Any] | None:
    options = settings.contingencies
    if options.monitored is None:
        return None
    monitored = read_monitored(grid, options.monitored, options.subsystems)
    return {
        "branches": monitored.branches.tolist(),
        "buses": monitored.buses.tolist(),
        **{name: _nullable(getattr(monitored, name).clip(max=_NO_CEILING_PU)) for name in _BY_BUS},
        "interfaces": [
            [name, rows.tolist(), signs.tolist(), *rates]
            for name, rows, signs, *rates in monitored.interfaces
        ],
        "notes": list(monitored.notes),
    }


def monitored_of(stored: dict[str, Any] | None) -> Monitored | None:
    """From what `monitored_data` gave."""
    if stored is None:
        return None
    interfaces = [
        Interface(name, np.array(rows), np.array(signs), *rates)
        for name, rows, signs, *rates in stored["interfaces"]
    ]
    low, high, drop, rise = (np.array(stored[name], float) for name in _BY_BUS)
    branches, buses = np.array(stored["branches"], bool), np.array(stored["buses"], bool)
    return Monitored(branches, buses, low, high, drop, rise, (*interfaces,), (*stored["notes"],))


def widening_data(settings: ContingencySettings, grid: Grid, data: Data) -> dict[str, Any] | None:
    if not settings.opf.widen_limits:
        return None
    if data.get("states"):
        return widening_over_states(fleet_of(settings, grid, data), settings.opf)._asdict()
    return find_widening(grid, settings.opf)._asdict()


def secure_data(settings: ContingencySettings, grid: Grid, data: Data) -> dict[str, Any] | None:
    """A reader that failed leaves its data out, and is reported."""
    options = settings.contingencies
    if options.dispatch != "secure" or not {"contingencies", "contingencies.monitored", "opf"} <= data.keys():
        return None
    outages = single_outages(grid, scenarios_of(data["contingencies"], options.order))
    if not outages:
        raise input_error(str(options.list), "contingencies.dispatch", "there is no single outage to secure")
    if settings.states.file is not None:
        return Secured.none([*outages.values()]).plain()
    logging.getLogger(__name__).info("Searching for a dispatch that secures %d outages.", len(outages))
    system = StudiedGrid(
        widened(grid, Widening(**data["opf"] or {})),
        *(settings.opf, settings.dynamics, None, settings.overload),
        power_flow=settings.power_flow,
        monitored=monitored_of(data["contingencies.monitored"]),
    )
    with threadpool_limits(1):
        return find_secure(system, [*outages.values()]).plain()


def dynamic_data(settings: ContingencySettings, grid: Grid, _: Data) -> Any:
    needed = settings.dynamics.file is not None or {"small_signal", "overload"} & {*settings.stages}
    added = grid.steps.row[grid.steps.action == "unit_on"]
    grid = with_started(
        grid, np.append(standby_units(grid, settings.opf), added)
    )  # They need their models too.
    return json.loads(read_dynamics(grid, settings.dynamics).to_json()) if needed else None


def cascade_data(settings: ContingencySettings, _grid: Grid, _: Data) -> bool:
    """Whether the records hold cascades. The measure cannot tell, since it may be changed afterwards."""
    return settings.severity.measure == "cascade"


def island_data(settings: ContingencySettings, _grid: Grid, _: Data) -> bool:
    """Whether an outage that splits the grid and loses no load goes through the other stages."""
    severity = settings.severity
    return severity.islanding == "load_lost" or "islanding" not in (severity.criteria or settings.stages)


def reliability_data(settings: Any, grid: Grid, _: Data) -> dict[str, list[float | None]]:
    """For each element; null where the user gave nothing."""
    rate = repair_h = np.full(len(grid.elements), np.nan)
    if settings.reliability.file:
        # One table serves many studies, so it may have busbars that this one does not take out.
        given = read_reliability(with_candidates(grid), settings.reliability.file)
        rate, repair_h = (values[: len(grid.elements)] for values in given)
    return {"failure_rate": _nullable(rate), "repair_h": _nullable(repair_h)}


def common_cause_data(settings: ContingencySettings, grid: Grid, data: Data) -> list[list[Any]]:
    if settings.reliability.common_cause_file is None:
        return []
    outages = data.get("contingencies")  # Absent if its own file is faulty, which is reported too.
    listed = {frozenset(outage) for outage in outages.get("listed", ())} if outages else set()
    paired = set(outages.get("elements", ())) if outages and settings.contingencies.order == 2 else set()

    def is_studied(*pair: int) -> bool:
        return not outages or frozenset(pair) in listed or paired.issuperset(pair)

    return [
        list(pair) for pair in read_common_causes(grid, settings.reliability.common_cause_file, is_studied)
    ]


def _nullable(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
