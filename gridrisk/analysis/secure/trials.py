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

MET = NOISE / 2
"""An excess is a share of the limit, or in pu of voltage. So little is none."""
NO_FLOW = 1.0
"""The excess of an outage that leaves no solution, or loses load."""

_NEAR, _NEAR_IN_INTACT = 1e-3, 0.2
_SCANNED_AT_ONCE = 64
_OUTAGES_OF_A_LIMIT = 2
_REACTIVE_WEIGHT = 0.1
_NEGLIGIBLE = 1e-5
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
    """A limit is met if sign · value ≤ room. That of a `relative` one follows the value before the outage."""

    def __init__(self, watch: Watch) -> None:
        self.watch, limits = watch, watch.limits
        self.sign, self.scale = limits.sign, scale_of(limits.kind, limits.bound)
        self._is_step, self.is_rating = is_step(limits.kind), limits.kind == Kind.rating
        self.relative, self._worse_by = self._is_step.copy(), np.full(len(self.sign), -np.inf)

    def tolerate(self, limits: Ints, options: FlowOptions) -> None:
        """While the intact grid misses these, an outage only must not make them much worse."""
        of_bus = of_a_bus(self.watch.limits.kind[limits])
        margin = np.where(of_bus, options.worse_by_pu, options.worse_by_percent / 100)
        self._worse_by[limits], self.relative[limits] = margin * self.scale[limits], True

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
        was, room = self.sign * before, self.sign * self.watch.limits.bound
        room = np.where(was > room + NOISE * self.scale, np.maximum(room, was + self._worse_by), room)
        room += np.where(self._is_step, was, 0.0)
        hits = gauge.hits(values, self.watch.places, self.sign, room - near * self.scale, before)
        found, limit = np.empty(len(hits), _EXCESS), hits["limit"]
        found[["outage", "limit", "value", "before"]] = hits
        found["excess"] = (self.sign[limit] * hits["value"] - room[limit]) / self.scale[limit]
        return found


class Trial(NamedTuple):
    point: OperatingPoint
    flow: FlowState
    outages: Ints
    """As places in `Trials.outages`, like all that follow."""
    excess: Floats
    """For each of them the largest, or −∞ if no limit is near."""
    intact: Records
    fallen: Ints
    """Those that leave no solution, or lose load."""
    near: Records
    """The tightest limit of each outage, and the worst outages of each limit."""
    watched: Ints
    """Those that have mattered so far."""
    unsolved: Ints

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

    def at(self, point: OperatingPoint, outages: Ints, watched: Ints | None = None) -> Trial | None:
        """None if the intact grid has no solution. If one of the `watched` fails, the rest are not solved."""
        flow = self.solver.start(self.topology, point)
        if flow.status != "solved":
            return None
        normal = self._normal.values(flow.flows)
        window = np.where(of_a_bus(self._normal.watch.limits.kind), -MET, _NEAR_IN_INTACT)
        none = outages[:0], np.zeros(0, _EXCESS), outages[:0] if watched is None else watched
        intact = self._normal.beyond(normal, normal[0], window)
        trial = Trial(point, flow, outages, np.zeros(0), intact, *none, outages)
        trial = self._scanned(trial, outages if watched is None else np.intersect1d(outages, watched))
        return self.completed(trial) if trial.secure else trial

    def completed(self, trial: Trial) -> Trial:
        """With the outages that it left unsolved."""
        return self._scanned(trial, trial.unsolved)

    def _scanned(self, trial: Trial, outages: Ints) -> Trial:
        before, near, fallen = self.bounds.values(trial.flow.flows)[0], trial.near, trial.fallen
        for first in range(0, len(outages), _SCANNED_AT_ONCE):
            some = outages[first : first + _SCANNED_AT_ONCE]
            flows = self.solver.scan(trial.flow, self._padded[some])
            found, stands = (
                self.bounds.beyond(self.bounds.values(flows), before, _NEAR),
                _stand(flows, trial.flow),
            )
            found = found[stands[found["outage"]]]
            found["outage"] = some[found["outage"]]
            near, fallen = np.append(near, found), np.append(fallen, some[~stands])
            near = near[(ranks(near, "outage") == 0) | (ranks(near, "limit") < _OUTAGES_OF_A_LIMIT)]
        excess = np.full(len(self.outages), -np.inf)
        np.maximum.at(excess, near["outage"], near["excess"])
        excess[fallen] = NO_FLOW
        watched = np.union1d(trial.watched, np.append(fallen, _foremost(near)["outage"]))
        return trial._replace(
            excess=excess[trial.outages],
            fallen=fallen,
            near=near,
            watched=watched,
            unsolved=np.setdiff1d(trial.unsolved, outages),
        )

    def cuts(self, trial: Trial, intact: Slopes, keys: Sequence[int], reach: float = 0.0) -> Cuts:
        """Those of the intact grid; then of these `keys`, and of what the trial found.

        `reach` adds to that of `Slopes.by_intact_state`, which is a cut's own excess.
        """
        limit = trial.intact["limit"]
        rows = self._direct(self._normal.slopes(intact, limit))
        parts = [Cuts.of(INTACT, trial.intact["excess"], rows, self._normal.is_rating[limit])]
        parts += self._limit_cuts(trial, intact, keys, reach)
        if self._rules.reactive_limits and len(trial.fallen):
            parts += self._reactive_cuts(trial)
        return Cuts._make(
            sparse.vstack(part, format="csr") if sparse.issparse(part[0]) else np.concatenate(part)
            for part in zip(*parts, strict=True)
        )

    def owners(self, cuts: Cuts) -> Ints:
        """Equal for the cuts of one outage, of which only the worst counts."""
        outage = cuts.key // len(self.bounds.sign)
        takes_out = (cuts.key >= 0) & (self._padded[outage, 0] != NO_ELEMENT)
        return np.where(takes_out, outage, -1 - np.arange(len(outage)))

    def keys(self, trial: Trial) -> Ints:
        near = _foremost(trial.near)
        return near["outage"] * len(self.bounds.sign) + near["limit"]

    def _limit_cuts(self, trial: Trial, intact: Slopes, keys: Sequence[int], reach: float) -> Iterator[Cuts]:
        bounds, count = self.bounds, len(self.bounds.sign)
        outages, limits = np.divmod(np.union1d(self.keys(trial), np.array(keys, np.int64)), count)
        before = bounds.values(trial.flow.flows)[0]
        for outage in np.unique(outages):
            flow = self.solver.after(trial.flow, self.outages[outage])
            if not _stand(flow.flows, trial.flow)[0]:
                continue
            found = bounds.beyond(bounds.values(flow.flows), before, np.inf)
            found = found[np.isin(found["limit"], limits[outages == outage])]
            slopes, limit = Slopes(flow), found["limit"]
            rows, reaches = bounds.slopes(slopes, limit), found["excess"].clip(0) + reach
            rows = slopes.by_intact_state(rows, np.pad(reaches, (0, len(rows) - len(limit))))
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
        for outage in trial.fallen:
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
            rows = _REACTIVE_WEIGHT * slopes.by_intact_state(
                of_q[:, :count] + 1j * of_q[:, count:], np.zeros(len(buses))
            )
            yield Cuts.of(STAND_IN, _REACTIVE_WEIGHT * np.maximum(above, below)[buses], rows)

    def _direct(self, by_bus: Complexes) -> Floats:
        return np.hstack([by_bus.real, by_bus.imag, np.zeros((len(by_bus), 2 * len(self.grid.generators)))])


def ranks(near: Records, field: str) -> Ints:
    """Of each among those with the same `field`, from 0 for the worst. Rounding does not decide a tie."""
    order = np.lexsort([-near["excess"].round(9), near[field]])
    found = np.empty(len(near), np.int64)
    found[order] = np.arange(len(near)) - np.searchsorted(near[field][order], near[field][order])
    return found


def _foremost(near: Records) -> Records:
    """The worst outage of each limit, and the next ones if they violate it."""
    return near[ranks(near, "limit") < np.where(near["excess"] > MET, _OUTAGES_OF_A_LIMIT, 1)]


def _stand(flows: Flows, intact: FlowState) -> Bools:
    keeps_load = (flows.lost_mw - intact.flows.lost_mw[0]).round(6) <= 0
    return (flows.status == FLOW_STATUSES.index("solved")) & keeps_load
