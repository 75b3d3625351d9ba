"""Candidates that follow from what a result knows. Nobody has checked them for routes or cost."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.violations.limits import Kind
from gridrisk.grid.edits import Edit, inner_buses
from gridrisk.grid.lookup import BRANCH_KINDS, element_buses
from gridrisk.grid.model import NO_ELEMENT, Grid, branches_out, live_units, real_buses
from gridrisk.grid.topology import Connectivity
from gridrisk.network.admittance import BusAdmittance
from gridrisk.readers.candidates import Candidate, new_unit
from gridrisk.studies.contingency.records import has_flows, scenario_rows
from gridrisk.studies.remedies.savings import places
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.remedies.appraiser import Appraiser, Part
from gridrisk.workflow.studies.remedies.contingency import ContingencyAppraiser, ledger
from gridrisk.workflow.tables import decoded

MOST_SUGGESTIONS = 12
_MOST_SOLVED_AGAIN = 60
_LEAST_SHARE = 0.002
_UPRATING, _SHUNT_STEP_PU = 1.5, 0.03
_REASONS = {
    "switch_in": "It is out of service, at a bus of branches whose outages carry {} of the risk",
    "bridge": "It is in outages that split the grid, which carry {} of the risk",
    "duplicate": "It is in outages that carry {} of the risk",
    "uprate": "Its rating is behind {} of the risk",
    "capacitor": "Low voltage there is behind {} of the risk",
    "reactor": "High voltage there is behind {} of the risk",
    "unit": "Load shed there is {} of the risk",
    "repair": "It is in outages that carry {} of the risk",
}


class _Hint(NamedTuple):
    what: str
    """One of `_REASONS`."""
    row: int
    """Of the element or the bus."""
    share: float
    """Of the risk."""
    size: float = 0.0
    """The MVA or the MW that it would have taken."""


def suggestions(appraiser: Appraiser, source: Result, before: Callable[[], Part]) -> list[Candidate]:
    """The sorts take turns, each with its weightiest."""
    grid, shares, sizes = source.study.grid, defaultdict[Any, float](float), defaultdict[Any, float](float)
    with threadpool_limits(1):
        hints = [
            *(
                _of_outages(appraiser, before())
                if isinstance(appraiser, ContingencyAppraiser)
                else _of_adequacy(source)
            )
        ]
    for what, row, share, size in [*hints, *_planned(grid, hints)]:
        shares[what, row] += share
        sizes[what, row] = max(sizes[what, row], size)
    by_sort: dict[str, dict[Any, Candidate]] = defaultdict(dict)
    for (what, row), share in sorted(shares.items(), key=lambda each: (-round(each[1], 6), each[0])):
        if share >= _LEAST_SHARE and (made := _made(source.study, what, row, sizes[what, row])):
            reason = _REASONS[what].format(f"{100 * min(share, 1):.2g} %".replace("1e+02", "100"))
            alike = (
                frozenset(element_buses(grid)[row].tolist()) if made[1].action == "duplicate" else (what, row)
            )
            if not any(alike in each for each in by_sort.values()):
                by_sort[what][alike] = Candidate(made[0], [made[1]], None, reason)
    in_turn = chain.from_iterable(zip_longest(*(each.values() for each in by_sort.values())))
    return list(islice(filter(None, in_turn), MOST_SUGGESTIONS))


def _of_outages(appraiser: ContingencyAppraiser, before: Part) -> Iterator[_Hint]:
    study, grid = appraiser.base, appraiser.base.grid
    rows, (keys, outcomes) = scenario_rows(study.scenarios, *before), ledger(study, before)
    proven = (outcomes["cause"] != SECURE) & ~outcomes["unproven"]
    shares = [outcomes[name] * proven for name in ("risk", "eens_mwh")]
    share = np.sum([each / each.sum() for each in shares if each.any()] or [shares[0]], axis=0)
    share /= share.sum() or 1.0
    # A pair's risk belongs to the element that is severe by itself, if it has one.
    for column in (1, 2):
        alone = np.column_stack([keys[:, 0].clip(0), keys[:, column], np.full_like(keys[:, 2:], NO_ELEMENT)])
        single = places(alone, keys)
        passed = np.flatnonzero((keys[:, 2] != NO_ELEMENT) & (single >= 0) & proven[single])
        moved, share[passed] = share[passed], 0.0
        np.add.at(share, single[passed], moved)
    cause = np.array([*CAUSES, ""])[outcomes["cause"]]
    for row in np.flatnonzero(share):
        splits = cause[row] == "islanding" or (
            row < len(rows) and rows["islands"][row] > study.criteria.intact_islands
        )
        for element in keys[row, 1:][keys[row, 1:] != NO_ELEMENT].tolist():
            is_unit = grid.elements.kind[element] == "gen"
            yield _Hint("repair" if is_unit else "bridge" if splits else "duplicate", element, share[row])
        if row < len(rows) and cause[row] == "overload":
            yield _Hint("uprate", rows["overload_element"][row], share[row])
        elif row < len(rows) and has_flows(rows):
            yield from _of_violation(grid, rows["worst"][row], share[row])
    shedding = np.flatnonzero((cause == "opf")[: len(rows)] * share[: len(rows)])
    for row in np.sort(shedding[np.argsort(-share[shedding], kind="stable")[:_MOST_SOLVED_AGAIN]]):
        outage = [element for element in rows["outage"][row].tolist() if element != NO_ELEMENT]
        if opf := study.at(keys[row, 0]).assessor.states.after(outage, study.fails_together(outage)).opf:
            yield from _of_prices(grid, opf, share[row])


def _of_violation(grid: Grid, worst: Any, share: float) -> Iterator[_Hint]:
    if worst["kind"] == Kind.rating:
        branch = worst["row"]
        yield _Hint("uprate", grid.branches.element[branch], share, worst["value"] / worst["bound"])
    elif worst["kind"] in (Kind.voltage_low, Kind.voltage_drop, Kind.voltage_high):
        yield _Hint("reactor" if worst["kind"] == Kind.voltage_high else "capacitor", worst["row"], share)


def _of_prices(grid: Grid, opf: Any, share: float) -> Iterator[_Hint]:
    """A scenario's risk is shared out among the limits that bind, by their prices."""
    buses = {f"bus {bus}": row for row, bus in enumerate(grid.buses.label.tolist())}
    for subject, limit, _, _, weight in opf.binding:
        if limit == "rating" and subject in grid.element_rows:
            yield _Hint("uprate", grid.element_rows[subject], share * weight)
        elif limit == "V min" or (limit == "V max" and np.isnan(opf.shed_mw)):
            yield _Hint("capacitor" if limit == "V min" else "reactor", buses[subject], share * weight)
    if opf.shed_mw > 0:
        bus = int(opf.shed_by_bus_mw.argmax())
        yield _Hint("unit", bus, share * opf.shed_by_bus_mw[bus] / opf.shed_mw, opf.shed_mw)


def _of_adequacy(source: Result) -> Iterator[_Hint]:
    study: Any = source.study
    grid, design, branches = study.grid, study.job.design, study.grid.branches
    buses, components = (decoded(source.table(name).whole()) for name in ("buses", "components"))
    if not (total_mwh := buses["eens_mwh"].sum()):
        return
    for name, kind, saved_mwh, stderr in components[
        ["element", "kind", "eens_saved_mwh", "eens_saved_stderr"]
    ].tolist():
        if name in grid.element_rows and saved_mwh > stderr:
            yield _Hint(
                "repair" if kind == "gen" else "duplicate", grid.element_rows[name], saved_mwh / total_mwh
            )
    for bus, lost_mwh, lost_h in buses[["bus", "eens_mwh", "lole_h"]].tolist():
        if lost_mwh > 0 and lost_h > 0:
            yield _Hint(
                "unit", grid.buses.id.tolist().index(bus), lost_mwh / total_mwh, 2 * lost_mwh / lost_h
            )
    for law, share in zip(design.laws, design.shares, strict=True):
        shortage = design.shortages[law.shortage]
        active, reactive = np.array(shortage.active_price), np.array(shortage.reactive_price)
        on = Connectivity(grid).after(shortage.branches).branch_on
        gap = np.abs(active[branches.from_bus] - active[branches.to_bus]) * on
        if gap.max() > 0.5:
            yield _Hint("uprate", branches.element[gap.argmax()], share)
            yield _Hint("duplicate", branches.element[gap.argmax()], share)
        if reactive.max() > 0.1:
            yield _Hint("capacitor", int(reactive.argmax()), share)


def _planned(grid: Grid, hints: list[_Hint]) -> Iterator[_Hint]:
    ends, at_bus = element_buses(grid), np.zeros(len(grid.buses) + 1)
    by_element = defaultdict[int, float](float)
    for hint in hints:
        if hint.what in ("bridge", "duplicate"):
            by_element[hint.row] += hint.share
    for element in by_element:
        np.maximum.at(at_bus, ends[element][ends[element] >= 0], by_element[element])
    for element in np.setdiff1d(
        np.flatnonzero(np.isin(grid.elements.kind, BRANCH_KINDS)), grid.elements_in_service
    ):
        parts = branches_out(grid, [element])
        buses = np.setdiff1d(
            [grid.branches.from_bus[parts], grid.branches.to_bus[parts]], inner_buses(grid, element)
        )
        if grid.buses.in_service[buses].all():
            yield _Hint("switch_in", element, at_bus[ends[element]].max())


def _made(study: Any, what: str, row: int, size: float) -> tuple[str, Edit] | None:
    """The name and the edit, unless there is none to make."""
    grid, row = study.grid, int(row)
    if what in ("capacitor", "reactor", "unit"):
        if not real_buses(grid)[row]:
            return None
        bus = grid.buses.label[row]
        if what == "unit":
            return f"Unit of {(mw := _rounded(size)):g} MW at bus {bus}", new_unit(
                grid, {"bus": row, "p_max_mw": mw}
            )
        mvar = _rounded(_SHUNT_STEP_PU * _strength_mva(grid, row))
        values = {"bus": row, "shunt_mvar": mvar if what == "capacitor" else -mvar}
        return f"{what.capitalize()} of {mvar:g} Mvar at bus {bus}", Edit("add_shunt", NO_ELEMENT, values)
    if row == NO_ELEMENT or (what != "repair" and grid.elements.kind[row] not in BRANCH_KINDS):
        return None
    name = study.names.within(grid.elements.id[row])
    rate_mva = grid.branches.rate_mva[branches_out(grid, [row])].max(initial=0.0)
    if what == "repair":
        given = study.data["reliability.file"]["failure_rate"][row]
        rate = (study.settings.reliability.gen_rate if given is None else given) / 2
        return f"Half the failures of {name}", Edit("set_rate", row, {"failure_rate": rate})
    if what == "uprate":
        mva = _rounded(rate_mva * max(_UPRATING, 1.1 * size))
        return (f"Uprate {name} to {mva:g} MVA", Edit("uprate", row, {"rate_mva": mva})) if rate_mva else None
    if what == "switch_in":
        return f"Switch in {name}", Edit("switch_in", row)
    return (
        (f"Duplicate {name}", Edit("duplicate", row))
        if grid.elements.first_section[row] == NO_ELEMENT
        else None
    )


def _strength_mva(grid: Grid, bus: int) -> float:
    """The Mvar that would raise its voltage by 1 pu, if the units on other buses held theirs."""
    free = grid.buses.in_service & ~np.isin(np.arange(len(grid.buses)), grid.generators.bus[live_units(grid)])
    free[bus] = True
    susceptance = -BusAdmittance(grid).matrix(Connectivity(grid).after()).imag + diags_array(
        np.full(len(free), 1e-6)
    )
    rise = spsolve(susceptance[free][:, free].tocsc(), 1.0 * (np.flatnonzero(free) == bus))
    return float(grid.base_mva / abs(np.atleast_1d(rise)[free[:bus].sum()]))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
