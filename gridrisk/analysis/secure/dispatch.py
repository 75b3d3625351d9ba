"""Chooses the outages that can be secured, finds their cheapest dispatch, and says why the others are not."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.secure.findings import NO_FINDING, Secured, Status
from gridrisk.analysis.secure.proof import Corrective
from gridrisk.analysis.secure.search import cheapened, cost_usd_h, mended
from gridrisk.analysis.secure.trials import MET, Trial, Trials, ranks
from gridrisk.analysis.violations.counting import AT_LIMIT
from gridrisk.analysis.violations.limits import Watch
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import Grid, OperatingPoint, bus_sums
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.numerics.arrays import Bools, Ints, Records

_QUIET_S = 60.0
_SUSPECT = 0.01
"""With more excess than this at the optimum, an outage is held against the corrective OPF at once."""
_TIER = 0.1
"""Outages are given up in tiers: those whose excess is at least this share of the largest."""


def secure_dispatch(
    grid: Grid,
    optimum: OpfResult | None,
    outages: Sequence[Sequence[int]],
    opf: OpfOptions,
    rules: FlowOptions,
    watch: Watch,
) -> Secured:
    """From the intact grid's optimum, whose taps, shunts and links stay. `watch` holds after an outage."""
    if optimum is None or optimum.point is None:
        return Secured.none(outages)
    trials = Trials(optimum.grid(grid), Connectivity(grid).after(), rules, watch, [*outages, ()])
    if (intact := trials.at(optimum.point, np.array([len(outages)]))) is None:
        return Secured.none(outages)
    # The OPF does not know all limits of the power flow, and it may be that no dispatch meets them.
    near = mended(trials, intact).near
    trials.bounds.tolerate(missed := near["limit"][near["excess"] > MET], rules)
    search = _Search(trials, optimum.point, Corrective(grid, opf, rules, trials.bounds))
    best, at_rest = search.cheapest(search.widest())
    cost = optimum.cost_usd_h if best.point is optimum.point else cost_usd_h(trials, best)
    cheapest = replace(optimum, trace=None, held=None, relaxed=None)
    dispatch = replace(cheapest, cost_usd_h=cost, point=best.point)
    return Secured(outages, search.findings(best.point), dispatch, cheapest, at_rest, len(missed))


class _Search:
    def __init__(self, trials: Trials, optimum: OperatingPoint, corrective: Corrective) -> None:
        self._trials, self._optimum, self._corrective = trials, optimum, corrective
        self._all = np.arange(len(trials.outages) - 1)
        self._start = self._at(optimum, self._all)
        self._status = np.full(len(self._all), int(Status.secured))
        self._secure_alone = {*self._all[self._start.excess <= MET].tolist()}
        self._not_ruled_out: set[int] = set()
        self._quiet_until = time.monotonic() + _QUIET_S

    def widest(self) -> Trial:
        """A secure trial of as many outages as can be found. Each that is given up gets a second chance."""
        hopeless = [each for each in self._all[self._start.excess > _SUSPECT] if self._is_ruled_out(each)]
        trial = self._at(self._optimum, np.setdiff1d(self._all, hopeless))
        waiting: list[int] = []
        while not (trial := mended(self._trials, trial)).secure:
            if trial.excess.max(initial=0.0) <= MET:  # The intact grid is left beyond a limit.
                waiting, trial = waiting + trial.outages.tolist(), self._at(self._optimum, trial.outages[:0])
                break
            order = np.argsort(-trial.excess, kind="stable")
            tier = trial.outages[order[trial.excess[order] >= _TIER * trial.excess.max()]].tolist()
            lost = [outage for outage in tier if not self._can_be_secured(outage, trial)]
            waiting += [] if lost else tier
            self._tell(f"setting {len(lost or tier):,} of {len(trial.outages):,} outages aside")
            trial = self._at(trial.point, np.setdiff1d(trial.outages, lost or tier), trial.watched)
        for number, outage in enumerate(reversed(waiting), 1):
            self._tell(f"trying outage {number:,} of the {len(waiting):,} that were set aside")
            if wider := self._secure_from(
                trial, np.union1d(trial.outages, [outage]), [trial.point, self._optimum]
            ):
                trial = wider
            elif self._can_be_secured(outage, trial):
                self._status[outage] = Status.conflict
        return trial

    def cheapest(self, secure: Trial) -> tuple[Trial, bool]:
        """From the optimum again, so that the outages that were given up leave no trace."""
        if (start := self._at(self._optimum, secure.outages)).secure:
            return start, True
        self._tell(f"lowering the cost for {len(secure.outages):,} outages")
        found, at_rest = cheapened(self._trials, start)
        if not at_rest:
            more, at_rest = cheapened(self._trials, secure)
            found += more
        return min([*found, secure], key=lambda trial: cost_usd_h(self._trials, trial)), at_rest

    def findings(self, point: OperatingPoint) -> Records:
        """Whatever the search made of an outage, it is secured if and only if its power flow says so."""
        final, limits = self._at(point, self._all), self._trials.bounds.watch.limits
        found = np.full(len(self._all), NO_FINDING)
        failed = np.where(self._status == Status.secured, Status.not_found, self._status)
        found["status"] = np.where(final.excess <= MET, Status.secured, failed)
        near, bounds = final.near, self._trials.bounds
        moved = np.abs(near["value"] - near["before"]) > AT_LIMIT * bounds.scale[near["limit"]]
        near = near[moved | (near["excess"] > MET)]
        near = near[ranks(near, "outage") == 0]
        limit, of_outage = near["limit"], found["limit"]
        bound = near["value"] - (limits.sign * bounds.scale)[limit] * near["excess"]
        columns = {"kind": limits.kind[limit], "row": limits.row[limit], "bound": bound}
        for name, column in (columns | {"value": near["value"], "before": near["before"]}).items():
            of_outage[name][near["outage"]] = column
        return found

    def _can_be_secured(self, outage: int, other: Trial) -> bool:
        """By itself."""
        is_open = outage not in self._secure_alone and not self._is_ruled_out(outage)
        if is_open and self._secure_from(other, np.array([outage]), [self._optimum, other.point]):
            self._secure_alone.add(outage)
        return outage in self._secure_alone

    def _secure_from(self, known: Trial, outages: Ints, starts: list[OperatingPoint]) -> Trial | None:
        """Reactive limits make many local minima, so one start is not enough."""
        watched = np.union1d(known.watched, np.setdiff1d(outages, known.outages))
        ends = (mended(self._trials, self._at(point, outages, watched)) for point in starts)
        return next((trial for trial in ends if trial.secure), None)

    def _is_ruled_out(self, outage: int) -> bool:
        if outage in self._not_ruled_out:
            return False
        elements, intact = self._trials.outages[outage], self._start.flow
        flow = self._trials.solver.after(intact, elements)
        loses = flow.status == "solved" and outage in self._start.fallen
        stranded = loses and _has_load_without_plant(flow.grid, flow.topology, intact.point.vm_pu > 0)
        if stranded or self._corrective.is_infeasible(elements):
            self._status[outage] = Status.splits if loses else Status.infeasible
            return True
        self._not_ruled_out.add(outage)
        return False

    def _tell(self, doing: str) -> None:
        if time.monotonic() > self._quiet_until:
            logging.getLogger(__name__).info("The secure dispatch: %s.", doing)
            self._quiet_until = time.monotonic() + _QUIET_S

    def _at(self, point: OperatingPoint, outages: Ints, watched: Ints | None = None) -> Trial:
        if (trial := self._trials.at(point, outages, watched)) is None:
            raise ArithmeticError("the power flow of the intact grid is not solved a second time")
        return trial


def _has_load_without_plant(grid: Grid, topology: Topology, was_live: Bools) -> bool:
    """In the power flow an island stands only if a unit there holds a voltage."""
    has_plant = bus_sums(grid, topology.gen_on & grid.generators.holds_voltage) > 0
    stranded = ~np.isin(topology.island, topology.island[has_plant])
    return bool((stranded & was_live & (live_load_mw(grid) > 0)).any())
