"""`contingencies.dispatch=secure`: the dispatch, and the part that it adds to a record.

That part has the finding on the item's outage, and what the item's verdict would rest on without the secure
dispatch. So the risk that it removes follows from the records, under any criteria and rates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.risk.causes import Stage
from gridrisk.analysis.scenarios import InStates, ListedOutages, Scenarios
from gridrisk.analysis.secure.findings import FINDING, NO_FINDING, Secured
from gridrisk.analysis.violations.limits import limit_set
from gridrisk.grid.changes import changes_output
from gridrisk.grid.model import NO_ELEMENT, Grid
from gridrisk.numerics.arrays import Bools, Ints, Records
from gridrisk.studies.contingency.records import FLOW_STARTS
from gridrisk.studies.contingency.states import States, StudiedGrid

if TYPE_CHECKING:
    from gridrisk.studies.contingency.assess import ContingencyJob

# The fields that verdicts and events rest on, and that the intact grid's dispatch can change.
_OF_THE_SET = ("opf_status", "lost_load_mw", "max_real", "min_damping")
_OF_EACH_ORDER = ("overload_probability", "cascade_mw", "unanswered")
_OF_A_FLOW = ("flow_status", "flow_lost_mw", "violations")
_FROM_THE_START = Stage.overload | Stage.power_flow
_SUMMARY = np.dtype([("opf_cost", "f8"), ("secure_cost", "f8"), ("converged", "i1"), ("tolerated", "i4")])


def single_outages(grid: Grid, scenarios: Scenarios) -> dict[int, tuple[int, ...]]:
    """By the item that stands for each: those of one failure, and the first of each listed sequence."""
    scenarios = scenarios.each if isinstance(scenarios, InStates) else scenarios
    listed = isinstance(scenarios, ListedOutages)
    items = np.arange(
        1, scenarios.item_count if listed else min(scenarios.item_count, len(grid.elements) + 1)
    )
    outages, together = scenarios.outages(items), scenarios.together(items)
    failures = ((outages != NO_ELEMENT) & (grid.elements.kind[outages] != "action")).sum(axis=1)
    found: dict[tuple[int, ...], int] = {}
    for row in np.flatnonzero(failures == 1):
        found.setdefault(tuple(outages[row][outages[row] != NO_ELEMENT].tolist()), int(items[row]))
    for row in np.flatnonzero((failures > 1) & ~together):
        found.setdefault((int(outages[row, 0]),), int(items[row]))
    return dict(sorted((item, outage) for outage, item in found.items()))


def find_secure(system: StudiedGrid, outages: Sequence[Sequence[int]]) -> Secured:
    """For the field `secure` of this system."""
    from gridrisk.analysis.secure.dispatch import secure_dispatch  # Most workers only read the answer.

    watch = system.watch(limit_set(system.power_flow, system.opf))
    optimum = States(system).cheapest.optimum
    return secure_dispatch(system.grid, optimum, outages, system.opf, system.power_flow, watch)


def with_secure_part(records: Records) -> Records:
    fields = [(name, column.dtype, column.shape[1:]) for name, column in _verdict_columns(records)]
    part = [("finding", FINDING), ("summary", _SUMMARY), ("without", fields)]
    names = list(records.dtype.names or ())
    wider = np.zeros(len(records), [*((name, records.dtype[name]) for name in names), ("secure", part)])
    wider[names] = records
    wider["secure"]["finding"], wider["secure"]["summary"] = NO_FINDING, (np.nan, np.nan, -1, -1)
    return wider


def as_without_secure(records: Records) -> None:
    """Enter that the secure dispatch changes nothing in these."""
    for name, column in _verdict_columns(records):
        records["secure"]["without"][name] = column


def without_secure(records: Records) -> Records:
    """Records that give the verdicts of `contingencies.dispatch=opf`. Their other fields are not its."""
    records = records.copy()
    for name, column in _verdict_columns(records):
        column[:] = records["secure"]["without"][name]
    return records


def _verdict_columns(records: Records) -> Iterator[tuple[str, np.ndarray]]:
    yield from ((name, records[name]) for name in _OF_THE_SET + _OF_EACH_ORDER)
    if "flow" in (records.dtype.names or ()):
        yield from ((name, records["flow"][name]) for name in _OF_A_FLOW)


class SecurePart:
    """Evaluates again, from the optimum, only what starts from the intact state."""

    def __init__(self, job: "ContingencyJob", states: States) -> None:
        self._job, self._states, grid = job, states, job.system.grid
        self._secure = job.system.secure or Secured.none(())
        self._items = np.array([*single_outages(grid, job.scenarios)], np.int64)
        self._by_output = [row for row in np.unique(grid.steps.element) if changes_output(grid, [row])]
        plain = replace(job, system=replace(job.system, secure=None))
        self._whole = plain.evaluator()
        self._from_start = replace(plain, stages=job.stages & _FROM_THE_START).evaluator()

    def fill(self, items: Ints, records: Records) -> None:
        secure, part, named = self._secure, records["secure"], np.isin(items, self._items)
        part["finding"][named] = secure.findings[np.searchsorted(self._items, items[named])]
        as_without_secure(records)
        costs = [optimum.cost_usd_h if optimum else np.nan for optimum in (secure.cheapest, secure.dispatch)]
        part["summary"][items == 0] = *costs, secure.at_rest, secure.tolerated
        if secure.dispatch is None:
            return
        outages = self._job.scenarios.outages(items)
        anew = np.isin(outages, [*self._states.off_units, NO_ELEMENT]).all(axis=1)  # As good as intact.
        anew |= np.isin(outages, self._by_output).any(axis=1) | self._job.system.order_matters
        self._enter(records, np.flatnonzero(anew), items, self._whole, ())
        if self._job.stages & _FROM_THE_START or self._job.system.cascade:
            rows = np.flatnonzero(~anew & self._start_from_intact(items, outages, records))
            self._enter(records, rows, items, self._from_start, _OF_THE_SET)
            part["without"]["unanswered"][rows] |= records["unanswered"][rows] & int(~_FROM_THE_START)

    def _start_from_intact(self, items: Ints, outages: Ints, records: Records) -> Bools:
        """So does a sequence whose earlier outages leave no optimum, or are of units that are off."""
        scenarios = self._job.scenarios
        direct = (outages[:, 1] == NO_ELEMENT) | scenarios.together(items)
        direct |= np.isin(outages, [*self._states.off_units]).any(axis=1)
        if Stage.power_flow in self._job.stages:
            unadjusted = [FLOW_STARTS.index(name) for name in ("power_flow", "none")]
            direct |= np.isin(records["flow"]["flow_start"], unadjusted).any(axis=1)
        both = scenarios.both_orders(items)
        for row in np.flatnonzero(~direct) if self._job.system.cascade else ():
            outage = outages[row][outages[row] != NO_ELEMENT].tolist()
            earlier = [outage[:-1], outage[1:]][: 1 + both[row]]
            direct[row] = records["error"][row].any() or not all(
                self._states.after(out).optimum for out in earlier
            )
        return direct

    @staticmethod
    def _enter(
        records: Records, rows: Ints, items: Ints, evaluate: Callable[[Ints], Records], kept: tuple[str, ...]
    ) -> None:
        for name, column in _verdict_columns(evaluate(items[rows])) if len(rows) else ():
            if name not in kept:
                records["secure"]["without"][name][rows] = column
