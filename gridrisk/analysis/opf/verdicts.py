"""The verdict on one topology, with a given room for the units and the devices."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.binding import binding_limits, summary
from gridrisk.analysis.opf.check import PointCheck
from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.opf.formulation import Formulation, Goal, Network, Room
from gridrisk.analysis.opf.limits import Limits, normal_limits, post_outage_limits
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.problem import Iterate
from gridrisk.analysis.opf.result import OpfResult, Trace
from gridrisk.analysis.opf.search import Search, Solution
from gridrisk.analysis.opf.start import flat_start
from gridrisk.files.messages import first_few
from gridrisk.grid.links import links_between
from gridrisk.grid.model import Grid
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Floats

_DOUBTFUL_SHED_PU = 1e-4
"""With less shed than this, the least-cost problem gets another try before the verdict."""


class Case(NamedTuple):
    topology: Topology
    live: Bools
    room: Room | None = None
    """None gives the units their own limits, and leaves all devices as they stand."""
    floor_mw: Floats | None = None
    """How low each unit could go but for its ramp rate."""


class Start(NamedTuple):
    point: Iterate | None
    origin: Iterate | None = None
    """For `Trace.start`."""
    hopeful: bool = True
    patient: bool = True
    """Whether a failed solve is followed by the slow and cautious ones."""
    close: bool = False
    """Whether the point already holds the effect of each outage."""

    @classmethod
    def after(cls, parents: Sequence[OpfResult]) -> "Start":
        optima = [parent.trace for parent in parents if parent.trace]
        hopeful = not any(parent.status == "infeasible" for parent in parents)
        if both := _superposed(optima):
            return cls(both, None, hopeful, close=True)
        point = optima[0].end if optima else None
        return cls(point, point if len(parents) == 1 else None, hopeful)


class Grade(IntEnum):
    FEASIBLE = 0
    SHEDS = 1
    HOPELESS = 2
    UNKNOWN = 3


class Rank(NamedTuple):
    """The lower, the better."""

    grade: Grade
    value: float = 0.0


class Found(NamedTuple):
    result: OpfResult
    solution: Solution | None = None

    @property
    def rank(self) -> Rank:
        result = self.result
        if result.status == "optimal":
            return Rank(Grade.FEASIBLE, 0.0 if result.point is None else result.cost_usd_h)
        if result.status == "not_converged":
            return Rank(Grade.UNKNOWN)
        return Rank(Grade.HOPELESS) if np.isnan(result.shed_mw) else Rank(Grade.SHEDS, result.shed_mw)


class _Regime(NamedTuple):
    formulation: Formulation
    check: PointCheck


class Verdicts:
    def __init__(self, network: Network, options: OpfOptions, intact: Topology) -> None:
        self.network, self._grid = network, network.grid
        self._normal = self._regime(normal_limits(self._grid))
        emergency = options.post_outage_limits == "emergency"
        self._post_outage = (
            self._regime(post_outage_limits(self._grid, options)) if emergency else self._normal
        )
        self._flat = flat_start(self._normal.formulation, intact)

    def restated(self, grid: Grid) -> "Verdicts":
        """See `Network.restated`. It saves the ordering and the flat start."""
        other = copy(self)
        other.network, other._grid = self.network.restated(grid), grid
        other._normal = other._post_outage = other._regime(self._normal.formulation.limits)
        if self._post_outage is not self._normal:
            other._post_outage = other._regime(self._post_outage.formulation.limits)
        return other

    def least_cost(self, case: Case, start: Start) -> Found:
        """The least cost if there is a feasible point, and otherwise the least load shed."""
        search = self.search(case, patient=start.patient)
        all_fed = not self.network.sheddable_mw[case.topology.bus_on & ~case.live].any()
        if all_fed and start.hopeful and (found := search.quick_cost(start.point, start.close)):
            return self._optimal(case, found, search, start.origin)

        least = search.least_shed(start.point)
        if eased := self._run_back(case, least):
            solution, other, why = eased
            result = self._infeasible(case, solution, other)
            detail = summary(result.binding, why)
            return Found(replace(result, detail=detail, iterations=search.iterations), solution)
        if least is None:
            return _not_converged(search)
        if all_fed and least.goal is Goal.SHED and least.outcome.objective < _DOUBTFUL_SHED_PU:
            if found := search.cost_after(least):
                return self._optimal(case, found, search, start.origin)
            if not least.is_positive:
                return _not_converged(search, "no load need be shed, but ")
        return Found(self._infeasible(case, least, search), least)

    def least_shed(self, case: Case, start: Start) -> Found:
        """Only the status and the shed, and that at the live buses only. Shedding nothing is `optimal`."""
        least = self.search(case, patient=start.patient).least_shed(start.point)
        if eased := self._run_back(case, least):
            least = eased[0]
        if least is None:
            return Found(OpfResult("not_converged"))
        shed = shed_mw(least) if least.goal is Goal.SHED else np.nan
        return Found(OpfResult("infeasible" if shed else "optimal", shed_mw=shed), least)

    def search(self, case: Case, run_back: bool = False, patient: bool = True) -> Search:
        formulation, check = self._post_outage if case.topology.outage else self._normal
        if case.room:
            formulation = formulation.within(case.room)
        return Search(formulation, check, self._flat, case.topology, case.live, run_back, patient)

    def _run_back(self, case: Case, held: Solution | None) -> tuple[Solution, Search, str] | None:
        """The least shed, if `held` shows no shedding that lets units keep to their ramps and links to their
        schedule. Comes with the reason."""
        if held and held.goal is Goal.SHED:
            return None
        tries = []
        if (
            held
            and case.room
            and case.floor_mw is not None
            and (case.room.outputs.p_min_mw > case.floor_mw).any()
        ):
            outputs = case.room.outputs._replace(p_min_mw=case.floor_mw)
            case = case._replace(room=case.room._replace(outputs=outputs))
            tries.append((False, "units cannot ramp down far enough"))
        if not self.network.moves_links and (running := links_between(self._grid, case.live)).any():
            names = first_few(self._grid.links.name[running].tolist(), 2)
            tries.append((True, f"{names} cannot keep to schedule"))
        for links, why in tries:
            search = self.search(case, run_back=links)
            if (least := search.least_shed(None)) and least.goal is Goal.SHED:
                return least, search, why
        return None

    def _regime(self, limits: Limits) -> _Regime:
        return _Regime(Formulation(self.network, limits), PointCheck(self._grid, limits))

    def _optimal(self, case: Case, found: Solution, search: Search, origin: Iterate | None) -> Found:
        units, point = self._grid.generators, found.point
        running = case.topology.gen_on & (point.vm_pu[units.bus] > 0)
        result = OpfResult(
            "optimal",
            cost_usd_h=generation_cost_usd_h(units, running, point.p_mw, point.q_mvar),
            shed_mw=0.0,
            point=point,
            link_mva=found.link_mva,
            positions=found.positions,
            iterations=search.iterations,
            trace=Trace(found.outcome.point, origin),
        )
        return Found(result, found)

    def _infeasible(self, case: Case, least: Solution, search: Search) -> OpfResult:
        formulation = search.formulation
        binding = binding_limits(formulation, least.problem, least.outcome.point) if least.is_positive else ()
        if least.goal is Goal.VIOLATION:
            detail = summary(binding, "even shedding load does not help")
            return OpfResult("infeasible", detail=detail, binding=binding, iterations=search.iterations)
        unfed_mw = self.network.sheddable_mw * (case.topology.bus_on & ~case.live)
        by_bus_mw = unfed_mw + least.shed_by_bus_mw * least.is_positive
        return OpfResult(
            "infeasible",
            shed_mw=float(by_bus_mw.sum()),
            detail=summary(
                binding, f"no supply at {some_buses(self._grid, unfed_mw > 0)}" if unfed_mw.any() else ""
            ),
            binding=binding,
            shed_by_bus_mw=by_bus_mw,
            iterations=search.iterations,
        )


def _superposed(optima: Sequence[Trace]) -> Iterate | None:
    """Two outages far apart change the optimum by about the sum of what each does alone."""
    if len(optima) == 2 and optima[0].start and optima[1].start:
        parts = zip(optima[0].end, optima[1].end, optima[0].start, strict=True)
        return Iterate(*(first + second - common for first, second, common in parts))
    return None


def shed_mw(least: Solution) -> float:
    return float(least.shed_by_bus_mw.sum()) if least.is_positive else 0.0


def _not_converged(search: Search, opening: str = "") -> Found:
    reasons = "; ".join(f"the {goal.value} solve {why}" for goal, why in search.failures.items())
    return Found(OpfResult("not_converged", detail=opening + reasons, iterations=search.iterations))


def some_buses(grid: Grid, chosen: Bools) -> str:
    ids = grid.buses.label[chosen]
    return f"{'bus' if len(ids) == 1 else 'buses'} {first_few(ids.tolist(), 3)}"
