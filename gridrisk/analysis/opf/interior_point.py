"""A primal-dual interior-point method for a `Problem`.

Each limit gets a slack s and a multiplier z, both positive, with sign·quantity + s − εz = bound.
Newton steps follow s·z = μ towards μ = 0. The variables themselves may start outside their limits.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf import newton
from gridrisk.analysis.opf.equations import Evaluation, evaluate, evaluation_for
from gridrisk.analysis.opf.newton import NewtonSystem, newton_system_for
from gridrisk.analysis.opf.problem import Iterate, Problem
from gridrisk.numerics.arrays import Floats, Records
from gridrisk.numerics.compiled import helper, inlined, routine
from gridrisk.numerics.ordering import Pattern

_FEASIBILITY_PU = 1e-7
_STATIONARITY = 1e-6
_MOST_ROUNDING = 1e-2
_TO_BOUNDARY = 0.995
_MOST_DAMPING = 1e12
_NEARLY_FEASIBLE_PU = 0.1
_SHORT_STEP = 0.02
_ITERATIONS_A_CALL = 20
"""Python heeds a signal only between calls."""

_PAIR = np.dtype([(name, float) for name in ("s", "z", "ds", "dz", "residual", "weight", "shift", "per_z")])
"""The slack and multiplier of one limit, and their step: dz = weight·sign·Δquantity + shift."""


class Stop(IntEnum):
    CONVERGED = 0
    ITERATION_LIMIT = 1
    DIVERGING_PRICES = 2
    NUMERICAL_FAILURE = 3
    JAMMED = 4
    PAUSED = 5


class Strategy(NamedTuple):
    """How boldly to iterate. It changes the path, and never what counts as converged."""

    predictor: bool
    """Choose μ by Mehrotra's predictor and corrector. Otherwise hold μ until its problem is solved."""
    barrier: float
    """The first μ."""
    least_slack: float
    """At the start."""
    least_damping: float
    longest_move: float
    """Of a voltage in one step, in per unit, and of the angle across a branch in radians."""
    highest_price: float
    """Give up beyond it: prices grow without bound when there is no feasible point."""
    iterations: int
    equal_steps: bool = False
    """Whether variables and multipliers take the same step length."""
    most_short_steps: int = 1000
    """Give up after so many in a row: steps jam at the limits when there is no feasible point."""


class Accuracy(NamedTuple):
    """The duality gap Σ s·z must fall below absolute + relative·|objective|."""

    absolute: float
    relative: float
    enough: float = -np.inf
    """A feasible point with an objective below this ends the search as well."""


class Outcome(NamedTuple):
    stop: Stop
    point: Iterate
    objective: float
    """With the cost of passing soft limits."""
    gap: float
    iterations: int


class _Progress(NamedTuple):
    objective: float
    infeasibility: float
    stationarity: float
    gap: float
    allowed_gap: float
    highest_price: float
    feasible: bool
    optimal: bool
    """Stationary, and the gap is closed."""


class _Course(NamedTuple):
    iteration: int
    barrier: float
    damping: float
    short_steps: int


class _Workspace(NamedTuple):
    at: Evaluation
    system: NewtonSystem
    pairs: Records
    step: Iterate


def minimise(
    problem: Problem, pattern: Pattern, start: Iterate, strategy: Strategy, accuracy: Accuracy
) -> Outcome:
    """Iterate from `start`. Nothing is kept between calls."""
    point = Iterate(start.quantity.copy(), start.price.copy(), start.force.copy())
    work = _Workspace(
        evaluation_for(problem),
        newton_system_for(problem, pattern),
        np.zeros(len(problem.limits), _PAIR),
        Iterate(np.zeros(len(problem.on)), np.zeros(len(point.price)), np.zeros(0)),
    )
    stop, course = Stop.PAUSED.value, _Course(0, strategy.barrier, 0.0, 0)
    while stop == Stop.PAUSED:
        stop, objective, gap, course = _iterate(problem, point, work, strategy, accuracy, course)
    np.negative(work.at.stationarity, out=point.force[: len(problem.pinned)], where=problem.pinned)
    return Outcome(Stop(stop), point, objective, gap, course.iteration)


@routine
def _iterate(
    problem: Problem,
    point: Iterate,
    work: _Workspace,
    strategy: Strategy,
    accuracy: Accuracy,
    course: _Course,
) -> tuple[int, float, float, _Course]:
    iteration, barrier, damping, short_steps = course
    if iteration == 0:
        evaluate(problem, point, work.at)
        _start_pairs(problem.limits, work.pairs, point, strategy)
    stop = Stop.PAUSED
    while iteration < course.iteration + _ITERATIONS_A_CALL:
        _gather_forces(problem.limits, work.pairs, point.force)
        cost = evaluate(problem, point, work.at)
        _linearise_limits(problem.limits, work.pairs, point.quantity, work.system.weight)
        now = _progress(problem, point, work.at, work.pairs, cost, accuracy)
        if not abs(now.objective) + now.gap < np.inf:
            stop = Stop.NUMERICAL_FAILURE
            break
        if now.feasible and (now.optimal or now.objective <= accuracy.enough):
            stop = Stop.CONVERGED
            break
        if now.highest_price > strategy.highest_price:
            stop = Stop.DIVERGING_PRICES
            break
        if short_steps == strategy.most_short_steps:
            stop = Stop.JAMMED
            break
        if iteration == strategy.iterations:
            stop = Stop.ITERATION_LIMIT
            break
        # If the optimum is not unique, undamped steps wander along it and keep upsetting the balance.
        damping = (
            min(max(30.0 * damping, 1e-5), 1e-2)
            if now.optimal
            else max(0.1 * damping, strategy.least_damping)
        )
        may_mend = strategy.predictor and now.infeasibility < _NEARLY_FEASIBLE_PU and not short_steps
        damping, convex = _factorise(problem, point, work, damping, may_mend)
        if damping > _MOST_DAMPING:
            stop = Stop.NUMERICAL_FAILURE
            break
        barrier, length = _step(problem, point, work, strategy, now, barrier, convex)
        short_steps = short_steps + 1 if length < _SHORT_STEP else 0
        iteration += 1
    return stop.value, now.objective, now.gap, _Course(iteration, barrier, damping, short_steps)


@inlined
def _factorise(
    problem: Problem, point: Iterate, work: _Workspace, damping: float, may_mend: bool
) -> tuple[float, bool]:
    """The damping with which the Newton matrix is that of a minimum, and whether it was so at once.

    Negative curvature lies at a few buses, and damping all would slow the whole grid. So it is mended
    there first, but only near a feasible point and after a step of some length: it can overshoot.
    """
    tries = 0
    while damping <= _MOST_DAMPING:
        if newton.prepare(problem, point, work.at, work.system, damping, may_mend and tries == 1):
            break
        tries += 1
        if not (may_mend and tries == 1):
            damping = max(10.0 * damping, 1e-6)
    return damping, tries == 0


@inlined
def _step(
    problem: Problem,
    point: Iterate,
    work: _Workspace,
    strategy: Strategy,
    now: _Progress,
    barrier: float,
    convex: bool,
) -> tuple[float, float]:
    """Choose the next μ, and move towards its solution. Returns that μ, and the length of the step."""
    count, correction = max(len(work.pairs), 1), 0.0
    if strategy.predictor:
        primal, dual = _direction(problem, point, work, 0.0, 0.0)
        primal, dual = min(primal, 1.0), min(dual, 1.0)
        barrier = now.gap / count * min(_gap_after(work.pairs, primal, dual) / (now.gap + 1e-300), 1.0) ** 3
        if not convex:  # The minimum is still some way off, and a small μ would jam the steps towards it.
            barrier = max(barrier, 0.5 * now.gap / count)
        correction = min(1.0, 3.0 * min(primal, dual))  # A predictor that is cut short is a poor guide.
    elif max(now.infeasibility, now.stationarity, now.gap / count) <= max(10.0 * barrier, _STATIONARITY):
        barrier *= 0.2
    barrier = max(barrier, 0.3 * now.allowed_gap / count)
    primal, dual = _direction(problem, point, work, barrier, correction)
    trusted = min(1.0, strategy.longest_move / _largest_move(problem, work.step.quantity))
    primal, dual = min(_TO_BOUNDARY * primal, trusted), min(_TO_BOUNDARY * dual, 1.0)
    if strategy.equal_steps:
        primal = dual = min(primal, dual)
    _advance(point, work.step, work.pairs, primal, dual)
    return barrier, primal


@helper
def _start_pairs(limits: Records, pairs: Records, point: Iterate, strategy: Strategy) -> None:
    """Keep the multipliers that the start brings along, and move each pair off the boundary."""
    for k in range(len(limits)):
        limit, pair = limits[k], pairs[k]
        force = max(limit.sign * point.force[limit.quantity], 0.0)
        room = limit.bound - limit.sign * point.quantity[limit.quantity] + limit.softness * force
        pair.s = max(abs(room), strategy.least_slack)
        pair.z = max(force, strategy.barrier / pair.s)


@helper
def _gather_forces(limits: Records, pairs: Records, force: Floats) -> None:
    for k in range(len(force)):
        force[k] = 0.0
    for k in range(len(limits)):
        force[limits[k].quantity] += limits[k].sign * pairs[k].z


@helper
def _linearise_limits(limits: Records, pairs: Records, quantity: Floats, weight: Floats) -> None:
    for k in range(len(weight)):
        weight[k] = 0.0
    for k in range(len(limits)):
        limit, pair = limits[k], pairs[k]
        room = limit.bound - limit.sign * quantity[limit.quantity] + limit.softness * pair.z
        if room > 0.5 * pair.s:
            pair.s = room  # A limit that holds with room to spare needs no step to repair its slack.
        pair.residual = pair.s - room
        pair.weight = pair.z / (pair.s + limit.softness * pair.z)
        pair.per_z = 1.0 / pair.z
        weight[limit.quantity] += pair.weight


@helper
def _progress(
    problem: Problem, point: Iterate, at: Evaluation, pairs: Records, cost: float, accuracy: Accuracy
) -> _Progress:
    infeasibility = stationarity = gap = penalty = highest = 0.0
    for k in range(len(point.price)):
        infeasibility = max(infeasibility, abs(at.mismatch[k] - problem.softness * point.price[k]))
        # A mismatch that is not a number would pass through max() unseen. Here it spoils the objective.
        penalty += 0.5 * problem.softness * point.price[k] ** 2 + 0.0 * at.mismatch[k]
        highest = max(highest, abs(point.price[k]))
    for k in range(len(pairs)):
        infeasibility = max(infeasibility, abs(pairs[k].residual))
        gap += pairs[k].s * pairs[k].z
        penalty += 0.5 * problem.limits[k].softness * pairs[k].z ** 2
    for k in range(len(at.stationarity)):
        if not problem.pinned[k]:
            stationarity = max(stationarity, abs(at.stationarity[k]) - min(at.rounding[k], _MOST_ROUNDING))
    stationarity /= max(highest, 1.0)
    allowed_gap = accuracy.absolute + accuracy.relative * abs(cost + penalty)
    # With soft constraints, the error need only be small beside the violation that is left.
    feasible = infeasibility <= max(_FEASIBILITY_PU, 1e-3 * math.sqrt(2.0 * problem.softness * penalty))
    optimal = stationarity <= _STATIONARITY and gap <= allowed_gap
    return _Progress(
        cost + penalty, infeasibility, stationarity, gap, allowed_gap, highest, feasible, optimal
    )


@helper
def _direction(
    problem: Problem, point: Iterate, work: _Workspace, barrier: float, correction: float
) -> tuple[float, float]:
    """The Newton step towards s·z = barrier − correction·ds·dz, where ds and dz are from the last call.

    Returns the step lengths at which the first slack and the first multiplier reach zero.
    """
    limits, pairs, pull = problem.limits, work.pairs, work.system.pull
    for k in range(len(pull)):
        pull[k] = 0.0
    for k in range(len(limits)):
        pair = pairs[k]
        target = barrier - correction * pair.ds * pair.dz
        pair.shift = pair.weight * (pair.residual - pair.s + target * pair.per_z)
        pull[limits[k].quantity] += limits[k].sign * pair.shift
    newton.solve(problem, point, work.at, work.system, work.step)
    primal = dual = 1e-30
    for k in range(len(limits)):
        limit, pair = limits[k], pairs[k]
        change = limit.sign * work.step.quantity[limit.quantity]
        pair.dz = pair.weight * change + pair.shift
        pair.ds = limit.softness * pair.dz - pair.residual - change
        primal = max(primal, -pair.ds / pair.s)
        dual = max(dual, -pair.dz * pair.per_z)
    return 1.0 / primal, 1.0 / dual


@helper
def _gap_after(pairs: Records, primal: float, dual: float) -> float:
    gap = 0.0
    for k in range(len(pairs)):
        gap += (pairs[k].s + primal * pairs[k].ds) * (pairs[k].z + dual * pairs[k].dz)
    return max(gap, 0.0)


@helper
def _largest_move(problem: Problem, change: Floats) -> float:
    largest = 0.0
    for bus in range(len(problem.demand)):
        largest = max(largest, abs(change[2 * bus + 1]))
    for k in range(len(change) - len(problem.ends), len(change), 2):
        largest = max(largest, abs(change[k]))
    return largest


@helper
def _advance(point: Iterate, step: Iterate, pairs: Records, primal: float, dual: float) -> None:
    for k in range(len(point.quantity)):
        point.quantity[k] += primal * step.quantity[k]
    for k in range(len(point.price)):
        point.price[k] += dual * step.price[k]
    for k in range(len(pairs)):
        pairs[k].s += primal * pairs[k].ds
        pairs[k].z += dual * pairs[k].dz
