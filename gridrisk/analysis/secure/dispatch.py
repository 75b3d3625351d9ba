"""Chooses the outages that can be secured, finds their cheapest dispatch, and says why the others are not."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.secure.findings import FINDING, Secured, Status
from gridrisk.analysis.secure.proof import Corrective
from gridrisk.analysis.secure.search import cheapened, cost_usd_h, mended
from gridrisk.analysis.secure.trials import MET, Trial, Trials, ranks
from gridrisk.analysis.violations.limits import Watch
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.grid.model import NO_ELEMENT, Grid, OperatingPoint
from gridrisk.numerics.arrays import Ints, Records

_TIER = 0.1
"""Outages are given up in tiers: those whose excess is at least this share of the largest."""


class Search:
    """`trials` has the outages, and after them one that takes nothing out."""

    def __init__(self, trials: Trials, optimum: OperatingPoint) -> None:
        self._trials, self._optimum = trials, optimum
        self.status = np.full(len(trials.outages) - 1, int(Status.secured))
        self._secure_alone: set[int] = set()

    def tolerate_what_is_missed(self, options: FlowOptions) -> None:
        """The OPF does not know all limits of the power flow, and no dispatch may meet them."""
        nothing = np.array([len(self.status)])
        near = mended(self._trials, self._at(self._optimum, nothing)).near
        self._trials.bounds.tolerate(near["limit"][near["excess"] > MET], options)

    def rule_out(self, corrective: Corrective) -> None:
        start = self._at(self._optimum, np.arange(len(self.status)))
        self._secure_alone.update(start.outages[start.excess <= MET].tolist())
        for outage in start.outages[start.excess > MET]:
            self.status[outage] = corrective.verdict(self._trials.elements(outage))

    def widest(self) -> Trial:
        """A secure trial of as many outages as can be found. Each that is given up gets a second chance."""
        trial = self._at(self._optimum, np.flatnonzero(self.status == Status.secured))
        waiting: list[int] = []
        while not (trial := mended(self._trials, trial)).secure:
            if trial.excess.max(initial=0.0) <= MET:  # The intact grid is left beyond a limit.
                waiting, trial = waiting + trial.outages.tolist(), self._at(self._optimum, trial.outages[:0])
                break
            order = np.argsort(-trial.excess, kind="stable")
            tier = trial.outages[order[trial.excess[order] >= _TIER * trial.excess.max()]].tolist()
            lost = [outage for outage in tier if not self._can_be_secured(outage, trial)]
            self.status[lost] = Status.not_found
            waiting += [] if lost else tier
            trial = self._at(trial.point, np.setdiff1d(trial.outages, lost or tier))
        for outage in reversed(waiting):
            wider = mended(self._trials, self._at(trial.point, np.union1d(trial.outages, [outage])))
            if wider.secure:
                trial = wider
            else:
                alone = self._can_be_secured(outage, trial)
                self.status[outage] = Status.conflict if alone else Status.not_found
        return trial

    def cheapest(self, secure: Trial) -> tuple[Trial, bool]:
        """From the optimum again, so that the outages that were given up leave no trace."""
        if (start := self._at(self._optimum, secure.outages)).secure:
            return start, True
        found, at_rest = cheapened(self._trials, start)
        if not at_rest:
            more, at_rest = cheapened(self._trials, secure)
            found += more
        return min([*found, secure], key=lambda trial: cost_usd_h(self._trials, trial)), at_rest

    def findings(self, point: OperatingPoint) -> Records:
        """Whatever the search made of an outage, it is secured if and only if its power flow says so."""
        final = self._at(point, np.arange(len(self.status)))
        found, limits = np.zeros(len(self.status), FINDING), self._trials.bounds.watch.limits
        found["status"] = np.where(final.excess <= MET, Status.secured, self.status)
        found["kind"], found["value"], found["bound"] = -1, np.nan, np.nan
        return found

    def _can_be_secured(self, outage: int, other: Trial) -> bool:
        starts = (self._at(point, np.array([outage])) for point in (self._optimum, other.point))
        if outage not in self._secure_alone and any(mended(self._trials, start).secure for start in starts):
            self._secure_alone.add(outage)
        return outage in self._secure_alone

    def _at(self, point: OperatingPoint, outages: Ints) -> Trial:
        if (trial := self._trials.at(point, outages)) is None:
            raise ArithmeticError("the power flow of the intact grid has no solution at the optimum")
        return trial
