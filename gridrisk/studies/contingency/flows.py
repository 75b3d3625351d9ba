"""The stage `power_flow`: the grid straight after each outage, for a whole batch at a time."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from cachetools import LRUCache

from gridrisk.analysis.violations.counting import VIOLATION, Baseline, Counter, worst
from gridrisk.analysis.violations.gauge import HIT
from gridrisk.analysis.violations.limits import limit_set
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.network.admittance import branch_flows_mva
from gridrisk.network.outage_flow.rules import FLOW_STATUSES
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints, Records
from gridrisk.studies.contingency.records import FLOW_STARTS, SOLVED, STORED_STATUSES, blank_flows
from gridrisk.studies.contingency.states import FlowStart, State, States, last_step

if TYPE_CHECKING:
    from gridrisk.network.outage_flow.solver import Flows, FlowState

EXTREMES = ("max_loading_percent", "min_vm_pu", "max_vm_pu")

_IS_SOLVED = FLOW_STATUSES.index("solved")
_ENTERED_AT_ONCE = 1024
_ENTRIES_AT_ONCE = 100_000
"""Buses and branches, summed over the outages of one scan."""
_LANES = 16

Out = tuple[int, ...]


class Assessed(NamedTuple):
    flows: Records
    islands: Ints
    """-1 where no flow was tried."""


class Judged(NamedTuple):
    values: Floats
    extremes: Floats
    violations: Records


class _Seen(NamedTuple):
    """What is kept of a scan, whose voltages and flows are too many to hold."""

    rows: Ints
    status: Ints
    islands: Ints
    lost_mw: Floats
    lacking_mw: Floats
    reached: Floats
    unsettled: Bools
    extremes: Floats
    hits: Records


class FlowStage:
    def __init__(self, states: States) -> None:
        self._states, system = states, states.system
        self._options = system.power_flow
        self._watch = system.watch(limit_set(system.power_flow, system.opf))
        self._baselines: LRUCache[Out, Baseline] = LRUCache(states.most_flow_starts)
        entries = len(system.grid.buses) + len(system.grid.branches)
        self._scanned_at_once = _LANES * max(_ENTRIES_AT_ONCE // entries // _LANES, 1)

    def assess(self, outages: Ints, together: Bools) -> Assessed:
        """A record for each outage, whose last element fails when the grid has adjusted to the others."""
        present = outages != NO_ELEMENT
        fails = present & (together[:, None] | (present.cumsum(axis=1) == present.sum(axis=1)[:, None]))
        earlier = np.where(fails, NO_ELEMENT, outages)
        failing = np.take_along_axis(
            np.where(fails, outages, NO_ELEMENT), np.argsort(~fails, axis=1, kind="stable"), axis=1
        )
        flows = blank_flows(len(outages), self._options.most_violations)
        done = Assessed(flows, np.full(len(outages), -1))
        if len(intact := np.flatnonzero(~present[:, 0])):
            self._assess_intact(done, intact[:1])
        order = np.lexsort(earlier.T)
        order = order[present[order, 0]]
        for first in range(0, len(order), _ENTERED_AT_ONCE):
            rows = order[first : first + _ENTERED_AT_ONCE]
            self._assess_some(done, rows, earlier[rows], failing[rows])
        return done

    def all_violations(self, outage: Sequence[int], together: bool, redispatch: bool) -> Records:
        """Of one scenario, beyond the cap too, and worst first."""
        out, failing = last_step(outage, together)
        state = self._states.flow_start(out).solved
        if state is None:
            return np.zeros(0, VIOLATION)
        flows = self._states.flow_solver.scan(state, np.array([failing])) if failing else state.flows
        counter, baseline = self._judge(tuple(out), bool(failing))
        found = counter.violations(counter.hits(self._quantities(flows), baseline))
        kept = worst(np.zeros(len(found), np.int64), found, 1, len(found))[0]
        if redispatch:
            self.mark_cleared(kept, self._states.after(outage, together), out)
        return kept

    def judged(self, solution: Sequence[Complexes], out: Sequence[int], after_outage: bool) -> Judged:
        """For voltages and flows at the two ends that were found elsewhere."""
        values = self._watch.quantities(np.ones(1, bool), *(part[None] for part in solution))
        counter, baseline = self._judge(tuple(out), after_outage)
        found = counter.violations(counter.hits(values, baseline))
        return Judged(values[0], counter.watch.extremes(values)[0], found)

    def mark_cleared(self, kept: Records, after: State, out: Sequence[int]) -> None:
        """Enter what the OPF's answer to the outage makes of these violations of it."""
        kept = kept[: np.count_nonzero(kept["kind"] >= 0)]
        if not len(kept):
            return
        if after.optimum is None or after.optimum.point is None:
            if after.opf.status == "infeasible" if after.opf else after.islanded_loss_mw > 0:
                kept["cleared"] = 0
            return
        voltage = after.optimum.point.voltage
        solution = (voltage, *branch_flows_mva(after.grid, after.topology, voltage))
        optimum = self.judged(solution, out, bool(after.topology.outage))
        kept["redispatched"] = optimum.values[self._watch.place(kept["kind"], kept["row"])]
        kept["cleared"] = ~np.isin(_keys(kept), _keys(optimum.violations))

    def _assess_intact(self, done: Assessed, rows: Ints) -> None:
        if (state := self._states.flow_start(()).state) is not None:
            counter, baseline = self._judge((), False)
            self._enter(done, [self._seen(rows, state.flows, counter, baseline)], counter)

    def _assess_some(self, done: Assessed, rows: Ints, earlier: Ints, failing: Ints) -> None:
        seen = []
        for out, part in _runs(earlier, self._scanned_at_once):
            start = self._states.flow_start(out)
            done.flows["flow_start"][rows[part]] = FLOW_STARTS.index(start.origin)
            if (state := start.solved) is not None:
                flows = self._states.flow_solver.scan(state, failing[part])
                seen.append(self._seen(rows[part], flows, self._counter, self._baseline(out, start)))
            elif start.state is not None:
                done.flows["flow_status"][rows[part]] = STORED_STATUSES.index(start.state.status)
        if seen:
            self._enter(done, seen, self._counter)

    def _seen(self, rows: Ints, flows: "Flows", counter: Counter, baseline: Baseline) -> _Seen:
        values = self._quantities(flows)
        endings = (
            flows.status,
            flows.island_count,
            flows.lost_mw,
            flows.lacking_mw,
            flows.reached,
            flows.unsettled,
        )
        return _Seen(rows, *endings, counter.watch.extremes(values), counter.hits(values, baseline))

    def _enter(self, done: Assessed, parts: list[_Seen], counter: Counter) -> None:
        *by_flow, by_hit = zip(*parts, strict=True)
        hits = np.frombuffer(b"".join(by_hit), HIT)  # np.concatenate is slow on many small records.
        seen, sizes = _Seen._make([*map(np.concatenate, by_flow), hits]), np.array([*map(len, by_flow[0])])
        owner = hits["flow"] + np.repeat(sizes.cumsum() - sizes, [*map(len, by_hit)])
        status, count = seen.status + SOLVED, len(seen.rows)
        solved, collapse, unbalanced = (status == STORED_STATUSES.index(name) for name in FLOW_STATUSES[:3])
        columns = {
            "flow_status": status,
            "kept": worst(owner, counter.violations(hits), count, self._options.most_violations),
            "violations": np.where(solved, np.bincount(owner, minlength=count), -1),
            "flow_reached": np.where(collapse, seen.reached, np.nan),
            "flow_lacking_mw": np.where(unbalanced, seen.lacking_mw, np.nan),
            "controls_locked": np.where(solved, seen.unsettled, -1),
            "flow_lost_mw": np.where(solved, self._newly_lost_mw(seen.lost_mw), np.nan),
            **dict(zip(EXTREMES, seen.extremes.T, strict=True)),
        }
        done.islands[seen.rows] = seen.islands
        for name, column in columns.items():
            done.flows[name][seen.rows] = column

    def _newly_lost_mw(self, lost_mw: Floats) -> Floats:
        """A file may have load that is dark before any outage."""
        intact = self._states.flow_start(()).solved
        return (lost_mw - (0.0 if intact is None else intact.flows.lost_mw[0])).round(6).clip(0)

    def _quantities(self, flows: "Flows") -> Floats:
        return self._watch.quantities(flows.status == _IS_SOLVED, flows.voltage, flows.from_mva, flows.to_mva)

    def _judge(self, out: Out, after_outage: bool) -> tuple[Counter, Baseline]:
        if after_outage:
            return self._counter, self._baseline(out, self._states.flow_start(out))
        counter = Counter(self._states.system.watch("normal"), self._options)
        return counter, counter.baseline(np.full(counter.watch.width, np.nan))

    @cached_property
    def _counter(self) -> Counter:
        return self._counter_against(self._states.flow_start(()).solved)

    @cached_property
    def _counter_after_redispatch(self) -> Counter:
        """A secure dispatch is then gone, and has no say in what counts."""
        states = self._states
        return self._counter_against(FlowStart("", states.flow_at_optimum(states.cheapest)).solved)

    def _counter_against(self, intact: "FlowState | None") -> Counter:
        values = None if intact is None else self._quantities(intact.flows)[0]
        return Counter(self._watch, self._options, values, self._states.system.dispatch == "opf")

    def _baseline(self, out: Out, start: FlowStart) -> Baseline:
        if out not in self._baselines:
            state: Any = start.solved
            values = self._quantities(state.flows)[0]
            optimal = start.origin == "opf"
            counter = self._counter_after_redispatch if optimal else self._counter
            self._baselines[out] = counter.baseline(values, optimal)
        return self._baselines[out]


def _runs(earlier: Ints, longest: int) -> Iterator[tuple[Out, slice]]:
    """The stretches of rows that have the same elements out."""
    first = 0
    for padded, rows in groupby(earlier.tolist()):
        last = first + len(list(rows))
        out = tuple(element for element in padded if element != NO_ELEMENT)
        yield from ((out, slice(start, min(start + longest, last))) for start in range(first, last, longest))
        first = last


def _keys(found: Records) -> Ints:
    return found["row"].astype(np.int64) * 256 + found["kind"]
