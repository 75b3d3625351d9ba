"""The attempts that lead to a verdict on one outage."""

from collections.abc import Iterable, Iterator
from itertools import chain, product
from math import isclose
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.check import TOLERANCE_PU, PointCheck
from gridrisk.analysis.opf.devices import positions_at
from gridrisk.analysis.opf.formulation import Formulation, Goal
from gridrisk.analysis.opf.interior_point import Accuracy, Outcome, Stop, Strategy, minimise
from gridrisk.analysis.opf.problem import Iterate, Problem
from gridrisk.grid.model import OperatingPoint
from gridrisk.grid.positions import Positions, moved
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Complexes, Floats

_COLD = Strategy(
    predictor=True,
    barrier=0.1,
    least_slack=0.1,
    least_damping=1e-8,
    longest_move=0.5,
    highest_price=1e3,
    iterations=100,
)
_WARM = _COLD._replace(barrier=1e-4, least_slack=3e-3, most_short_steps=5)
_CLOSE = _WARM._replace(barrier=1e-7, least_slack=1e-4, iterations=15, most_short_steps=2)
_WARM_SHED = _COLD._replace(barrier=1e-2, least_slack=0.05, least_damping=1e-6)
_BOLD = _COLD._replace(highest_price=1e9)
_CENTRAL = _COLD._replace(barrier=1.0)
_CAREFUL = _BOLD._replace(predictor=False, longest_move=0.2, iterations=300)
_DAMPED = _CAREFUL._replace(
    barrier=1e-3, least_slack=0.01, least_damping=1e-5, longest_move=0.05, iterations=500, equal_steps=True
)

_ACCURACY = {
    Goal.COST: Accuracy(absolute=1e-7, relative=1e-6),
    Goal.PRICED_SHED: Accuracy(absolute=1e-7, relative=1e-6),
    Goal.SHED: Accuracy(absolute=1e-6, relative=1e-5, enough=1e-6),
    Goal.VIOLATION: Accuracy(absolute=1e-7, relative=1e-3, enough=1e-10),
    Goal.NEAREST: Accuracy(absolute=1e-7, relative=1e-3, enough=1e-10),
}
_FAILURES = {
    Stop.ITERATION_LIMIT: "reached the iteration limit",
    Stop.DIVERGING_PRICES: "diverged",
    Stop.JAMMED: "jammed",
    Stop.NUMERICAL_FAILURE: "broke down numerically",
}


class Solution(NamedTuple):
    """A converged solve. It has passed the check as well, unless it may pass limits or stop between steps."""

    goal: Goal
    problem: Problem
    outcome: Outcome
    point: OperatingPoint
    shed_by_bus_mw: Floats
    link_mva: Complexes | None
    positions: Positions | None

    @property
    def is_positive(self) -> bool:
        """Whether the objective is above zero by clearly more than the duality gap."""
        return self.outcome.objective > 2 * self.outcome.gap + _ACCURACY[self.goal].absolute


class Search:
    """Solves the problems of one topology, and keeps count of what went wrong.

    With `run_back` the DC links may carry less than their schedule.
    """

    def __init__(
        self,
        formulation: Formulation,
        check: PointCheck,
        flat: Iterate,
        topology: Topology,
        live: Bools,
        run_back: bool = False,
        patient: bool = True,
    ) -> None:
        self.formulation, self._check, self._flat = formulation, check, flat
        self._topology, self._live, self._run_back = topology, live, run_back
        self._patient = patient
        self.iterations = 0
        self.failures: dict[Goal, str] = {}

    def quick_cost(self, start: Iterate | None, close: bool) -> Solution | None:
        """Gives up at the first sign that there is no feasible point.

        A start that may be `close` to the optimum is first tried almost as it is.
        """
        strategies, start = ([_CLOSE] * close + [_WARM], start) if start else ([_COLD], self._flat)
        highest = max(_COLD.highest_price * self.formulation.dearest, 10 * float(np.abs(start.price).max()))
        tries = (self._attempt(Goal.COST, start, each._replace(highest_price=highest)) for each in strategies)
        return next(filter(None, tries), None)

    def cost_after(self, least: Solution) -> Solution | None:
        """The least cost, given a solution that sheds nothing or very little."""
        start = _without_multipliers(least.outcome.point)
        found = self._attempt(Goal.COST, start, _BOLD) or self._attempt(Goal.PRICED_SHED, start, _BOLD)
        if found or least.is_positive or not self._patient:
            return found
        return next(
            chain(self._persist(Goal.COST, least.outcome.point), self._persist(Goal.PRICED_SHED, None)), None
        )

    def quick_shed(self, start: Iterate | None) -> Solution | None:
        """The least shed, or None at once if the first try fails."""
        tries = [(_without_multipliers(start), _WARM_SHED)] if start else []
        tries += [(self._flat, _COLD), (self._flat, _CENTRAL)]
        first = self._attempt(Goal.SHED, *tries[0])
        others = (self._attempt(Goal.SHED, *each) for each in tries[1:])
        return _lowest(chain([first], filter(None, others))) if first else None

    def least_shed(self, start: Iterate | None) -> Solution | None:
        """The least shed; or the least violation, if that is above zero; or None."""
        if found := self.quick_shed(start):
            return found
        nearest = _lowest(self._persist(Goal.VIOLATION, start))
        if nearest and nearest.is_positive:
            return nearest
        return _lowest(self._persist(Goal.SHED, nearest.outcome.point if nearest else None))

    def nearest_state(self) -> Solution | None:
        return _lowest(self._persist(Goal.NEAREST, None))

    def _persist(self, goal: Goal, start: Iterate | None) -> Iterator[Solution]:
        """Ever more cautious tries, from `start` and from the flat start in turn."""
        origins = [_without_multipliers(start), self._flat] if start else [self._flat]
        for strategy, origin in product((_BOLD, _CAREFUL, _DAMPED) if self._patient else (_BOLD,), origins):
            if found := self._attempt(goal, origin, strategy):
                yield found

    def _attempt(self, goal: Goal, start: Iterate, strategy: Strategy) -> Solution | None:
        formulation, network, topology = self.formulation, self.formulation.network, self._topology
        problem = formulation.pose(goal, topology, self._live, self._run_back)
        outcome = minimise(
            problem, network.pattern, formulation.admit(start, topology), strategy, _ACCURACY[goal]
        )
        self.iterations += outcome.iterations
        if outcome.stop != Stop.CONVERGED:
            self.failures[goal] = _FAILURES[outcome.stop]
            return None
        point, shed_mw = network.state(topology, problem.on, outcome.point, goal is not Goal.NEAREST)
        link_mva = network.link_mva(problem.on, outcome.point)
        check, room, positions = self._check, formulation.room, None
        if goal not in (Goal.VIOLATION, Goal.NEAREST) and (room is None or room.on_steps):
            if room:
                values = network.device_values(problem.on, outcome.point)
                positions = positions_at(network.grid, network.devices, values)
                grid = network.grid if positions is None else moved(network.grid, positions)
                check = PointCheck(room.outputs.put_in(grid), formulation.limits)
            served: Floats | float = 1.0
            if goal is Goal.SHED:
                served = self._live - shed_mw / np.maximum(network.sheddable_mw, 1e-300)
            worst = check.worst(topology, point, served, link_mva)
            if worst.size_pu > TOLERANCE_PU:
                self.failures[goal] = f"failed the check of the {worst.constraint} by {worst.size_pu:.1e} pu"
                return None
        elif goal is Goal.PRICED_SHED and shed_mw.max() > TOLERANCE_PU * network.grid.base_mva:
            self.failures[goal] = "shed load"
            return None
        self.failures.pop(goal, None)
        return Solution(goal, problem, outcome, point, shed_mw, link_mva, positions)


def _lowest(solutions: Iterable[Solution]) -> Solution | None:
    """The best of these. A minimum may be only a local one, so go on until two agree or one is zero."""
    best = None
    for found in solutions:
        if not found.is_positive:
            return found
        if best and isclose(found.outcome.objective, best.outcome.objective, rel_tol=2e-3, abs_tol=2e-6):
            return best
        if not best or found.outcome.objective < best.outcome.objective:
            best = found
    return best


def _without_multipliers(start: Iterate) -> Iterate:
    return Iterate(start.quantity, np.zeros(len(start.price)), np.zeros(len(start.force)))
