"""Takes a dispatch through the power flow after each outage, and linearises the limits that matter there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.analysis.opf.limits import normal_limits, voltage_band
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.violations import gauge
from gridrisk.analysis.violations.counting import NOISE
from gridrisk.analysis.violations.limits import Kind, Watch, everything, is_step, of_a_bus, scale_of
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.grid.model import NO_ELEMENT, Grid, OperatingPoint, bus_sums
from gridrisk.grid.topology import Topology
from gridrisk.network.outage_flow.rules import FLOW_STATUSES, FlowRules
from gridrisk.network.outage_flow.scan import Flows
from gridrisk.network.outage_flow.solver import FlowState, OutageFlows
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints, Records

MET = NOISE / 10
"""An excess is a share of the limit, or in pu of voltage. So little is none."""
NO_FLOW = 1.0
"""The excess of an outage that leaves no solution, or loses load."""

_NEAR, _NEAR_IN_INTACT = 1e-3, 0.2
_SCANNED_AT_ONCE = 64
_OUTAGES_OF_A_LIMIT = 2
_REACTIVE_WEIGHT = 0.1
_NEGLIGIBLE = 1e-7
_EXCESS = np.dtype([("outage", "i8"), ("limit", "i8"), ("excess", "f8"), ("value", "f8"), ("before", "f8")])
INTACT, STAND_IN = -1, -2


class Cuts(NamedTuple):
    """Each asks that excess + slopes · step ≤ 0. A rating is a circle, and so adds (across · step)² / 2."""

    key: Ints
    """The same in every trial for an outage and a limit; or `INTACT`, or `STAND_IN`."""
    excess: Floats
    slopes: sparse.csr_array
    is_rating: Bools
    across: sparse.csr_array

    @classmethod
    def of(cls, key: Ints | int, excess: Floats, rows: Floats, is_rating: Bools | bool = False) -> "Cuts":
        """`rows` are the slopes, and then those across."""
        slopes, across = map(
            sparse.csr_array, np.split(np.where(np.abs(rows) < _NEGLIGIBLE, 0, rows), [len(excess)])
        )
        return cls(
            np.broadcast_to(key, len(excess)), excess, slopes, np.broadcast_to(is_rating, len(excess)), across
        )


class Bounds:
    """A limit is met if sign · value ≤ room, where a `relative` one counts the value from that before."""

    def __init__(self, watch: Watch) -> None:
        self.watch, limits = watch, watch.limits
        self.sign, self.scale = limits.sign, scale_of(limits.kind, limits.bound)
        self.room, self.relative = limits.sign * limits.bound, is_step(limits.kind)
        self.is_rating = limits.kind == Kind.rating

    def tolerate(self, limits: Ints, options: FlowOptions) -> None:
        """The intact grid cannot meet these, so an outage only must not make them much worse."""
        of_bus = of_a_bus(self.watch.limits.kind[limits])
        margin = np.where(of_bus, options.worse_by_pu, options.worse_by_percent / 100)
        self.room[limits], self.relative[limits] = margin * self.scale[limits], True

    def values(self, flows: Flows) -> Floats:
        solved = flows.status == FLOW_STATUSES.index("solved")
        return self.watch.quantities(solved, flows.voltage, flows.from_mva, flows.to_mva)

    def slopes(self, slopes: Slopes, limit: Ints) -> Complexes:
        """Of the excess of these limits, and across those that are ratings."""
        limits, each = self.watch.limits, np.append(limit, limit[self.is_rating[limit]])
        rows = slopes.of_limits(limits.kind[limit], limits.row[limit], self.watch.interfaces)
        return rows * (self.sign / self.scale)[each, None]

    def beyond(self, values: Floats, before: Floats, near: Floats | float) -> Records:
        """The limits that these flows miss, or meet by less than `near`."""
        before = before[self.watch.places]
        room = self.room + np.where(self.relative, self.sign * before, 0.0)
        hits = gauge.hits(values, self.watch.places, self.sign, room - near * self.scale, before)
        found, limit = np.empty(len(hits), _EXCESS), hits["limit"]
        found[["outage", "limit", "value", "before"]] = hits
        found["excess"] = (self.sign[limit] * hits["value"] - room[limit]) / self.scale[limit]
        return found


class Trial(NamedTuple):
    point: OperatingPoint
    flow: FlowState
    outages: Ints
    """Those that were tried, as places in `Trials.outages`. The next two have an entry for each."""
    stands: Bools
    excess: Floats
    """The largest, or −∞ if no limit is near."""
    near: Records
    """The tightest limit of each outage, and the worst outages of each limit."""
    intact: Records

    @property
    def secure(self) -> bool:
        return bool(np.append(self.excess, self.intact["excess"]).max(initial=0.0) <= MET)

    @property
    def total_excess(self) -> float:
        return float(self.excess.clip(0).sum() + self.intact["excess"].clip(0).sum())


class Trials:
    def __init__(
        self, grid: Grid, topology: Topology, rules: FlowRules, watch: Watch, outages: Sequence[Sequence[int]]
    ) -> None:
        """The elements of an outage go out at once."""
        self.grid, self.topology, self.outages = grid, topology, outages
        self._padded = np.full((len(outages), max(1, *map(len, outages))), NO_ELEMENT)
        for row, outage in zip(self._padded, outages, strict=True):
            row[: len(outage)] = outage
        self._rules, self.solver = rules, OutageFlows(grid, rules)
        self.band = low, high = voltage_band(grid, normal_limits(grid), topology)
        banded = grid.replace(buses=grid.buses.replace(vm_min_pu=low, vm_max_pu=high, is_internal=False))
        self._normal = Bounds(Watch(banded, FlowOptions(), OpfOptions(), everything(banded), "normal"))
        self.bounds = Bounds(watch)
        self._balancer = OutageFlows(
            grid.replace(generators=grid.generators.replace(is_converter=False)), FlowRules()
        )

    def balanced(self, point: OperatingPoint) -> OperatingPoint | None:
        """The solved state next to this one, within the units' limits. What cannot stand stays as it is."""
        flow = self._balancer.start(self.topology, point)
        if flow.status != "solved":
            return None
        live = flow.point.vm_pu > 0
        masks = (live, live, *[live[self.grid.generators.bus]] * 2)
        return OperatingPoint(*map(np.where, masks, flow.point, point))

    def at(self, point: OperatingPoint, outages: Ints) -> Trial | None:
        """None if the intact grid has no solution."""
        flow = self.solver.start(self.topology, point)
        if flow.status != "solved":
            return None
        before, normal = self.bounds.values(flow.flows)[0], self._normal.values(flow.flows)
        stands, near = np.ones(len(outages), bool), np.zeros(0, _EXCESS)
        for first in range(0, len(outages), _SCANNED_AT_ONCE):
            part = slice(first, first + _SCANNED_AT_ONCE)
            flows = self.solver.scan(flow, self._padded[outages[part]])
            stands[part] = _stand(flows, flow)
            found = self.bounds.beyond(self.bounds.values(flows), before, _NEAR)
            found = found[stands[part][found["outage"]]]
            found["outage"] = outages[part][found["outage"]]
            near = np.append(near, found)
            near = near[(ranks(near, "outage") == 0) | (ranks(near, "limit") < _OUTAGES_OF_A_LIMIT)]
        excess = np.full(len(self.outages), -np.inf)
        np.maximum.at(excess, near["outage"], near["excess"])
        window = np.where(of_a_bus(self._normal.watch.limits.kind), -MET, _NEAR_IN_INTACT)
        intact = self._normal.beyond(normal, normal[0], window)
        return Trial(point, flow, outages, stands, np.where(stands, excess[outages], NO_FLOW), near, intact)

    def cuts(self, trial: Trial, intact: Slopes, keys: Sequence[int]) -> Cuts:
        """Those of the intact grid; then of these `keys`, and of what the trial found."""
        limit = trial.intact["limit"]
        rows = self._direct(self._normal.slopes(intact, limit))
        parts = [Cuts.of(INTACT, trial.intact["excess"], rows, self._normal.is_rating[limit])]
        parts += self._limit_cuts(trial, intact, keys)
        if self._rules.reactive_limits and not trial.stands.all():
            parts += self._reactive_cuts(trial)
        return Cuts._make(
            sparse.vstack(part, format="csr") if sparse.issparse(part[0]) else np.concatenate(part)
            for part in zip(*parts, strict=True)
        )

    def _limit_cuts(self, trial: Trial, intact: Slopes, keys: Sequence[int]) -> Iterator[Cuts]:
        bounds, near, count = self.bounds, trial.near, len(self.bounds.sign)
        near = near[ranks(near, "limit") < np.where(near["excess"] > MET, _OUTAGES_OF_A_LIMIT, 1)]
        outages, limits = np.divmod(
            np.union1d(near["outage"] * count + near["limit"], np.array(keys, np.int64)), count
        )
        before = bounds.values(trial.flow.flows)[0]
        for outage in np.intersect1d(outages, trial.outages[trial.stands]):
            flow = self.solver.after(trial.flow, self.outages[outage])
            found = bounds.beyond(bounds.values(flow.flows), before, np.inf)
            found = found[np.isin(found["limit"], limits[outages == outage])]
            slopes, limit = Slopes(flow), found["limit"]
            rows = slopes.by_intact_state(bounds.slopes(slopes, limit))
            if len(relative := np.flatnonzero(bounds.relative[limit])):
                rows[relative] -= self._direct(bounds.slopes(intact, limit[relative])[: len(relative)])
            yield Cuts.of(outage * count + limit, found["excess"], rows, bounds.is_rating[limit])

    @cached_property
    def _unlimited(self) -> OutageFlows:
        return OutageFlows(self.grid, replace(self._rules, reactive_limits=False))

    def _reactive_cuts(self, trial: Trial) -> Iterator[Cuts]:
        """A collapse has no slopes. The reactive power that the plants would have to give leads out of it."""
        units, count = self.grid.generators, len(self.grid.buses)
        if (start := self._unlimited.start(self.topology, trial.point)).status != "solved":
            return
        for outage in trial.outages[~trial.stands]:
            flow = self._unlimited.after(start, self.outages[outage])
            if not _stand(flow.flows, start)[0]:
                continue
            holds, q_mvar = flow.topology.gen_on & units.holds_voltage, flow.point.q_mvar
            above, below = (
                bus_sums(self.grid, np.where(holds, beyond_mvar, 0.0)) / self.grid.base_mva
                for beyond_mvar in (q_mvar - units.q_max_mvar, units.q_min_mvar - q_mvar)
            )
            buses, slopes = np.flatnonzero(np.maximum(above, below) > 0), Slopes(flow)
            of_q = slopes.of_balance()[buses].toarray().imag * np.where(above > 0, 1, -1)[buses, None]
            rows = _REACTIVE_WEIGHT * slopes.by_intact_state(of_q[:, :count] + 1j * of_q[:, count:])
            yield Cuts.of(STAND_IN, _REACTIVE_WEIGHT * np.maximum(above, below)[buses], rows)

    def _direct(self, by_bus: Complexes) -> Floats:
        return np.hstack([by_bus.real, by_bus.imag, np.zeros((len(by_bus), 2 * len(self.grid.generators)))])


def ranks(near: Records, field: str) -> Ints:
    """Of each among those with the same `field`, from 0 for the worst. Rounding does not decide a tie."""
    order = np.lexsort([-near["excess"].round(9), near[field]])
    found = np.empty(len(near), np.int64)
    found[order] = np.arange(len(near)) - np.searchsorted(near[field][order], near[field][order])
    return found


def _stand(flows: Flows, intact: FlowState) -> Bools:
    keeps_load = (flows.lost_mw - intact.flows.lost_mw[0]).round(6) <= 0
    return (flows.status == FLOW_STATUSES.index("solved")) & keeps_load
