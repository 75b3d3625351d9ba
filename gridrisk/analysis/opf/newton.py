"""The Newton system of a `Problem`, reduced to (θ, V, active price, reactive price) of each bus.

    ⎡ H + Σ w ∇q ∇qᵀ + δ    Jᵀ ⎤ ⎡ Δx ⎤       ⎡ stationarity + Σ pull · ∇q ⎤
    ⎣ J                    −ε ⎦ ⎣ Δλ ⎦ = −   ⎣ mismatch − ε λ             ⎦

H is the Hessian of the Lagrangian and J the Jacobian of the mismatch. The interior-point method gives
the weight w and the pull of each quantity q. A control touches one bus only, or the two ends of a DC link
or of a transformer, so it is eliminated first.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf import changers
from gridrisk.analysis.opf.equations import Evaluation, injection, polynomial
from gridrisk.analysis.opf.pairs import dot, pair, scaled
from gridrisk.analysis.opf.problem import Iterate, Problem
from gridrisk.numerics.arrays import Floats, Records
from gridrisk.numerics.block_ldl import BlockMatrix, block_matrix, factorise, substitute
from gridrisk.numerics.compiled import inlined, routine
from gridrisk.numerics.ordering import Pattern

_PIN = 1e40
"""On the diagonal, this keeps a variable still and leaves the pattern as it is."""
_LEAST_SOFTNESS = 1e-11
"""Keeps a pivot from being zero. It changes the step, not the point that the steps lead to."""

_COLUMN = np.dtype([("inverse", float), ("vm", float), ("active", float), ("reactive", float)])
"""A control's column of the system: the inverse of its diagonal entry, and its entries at its bus."""


class NewtonSystem(NamedTuple):
    matrix: BlockMatrix
    columns: Records
    weight: Floats
    pull: Floats
    solution: Floats


def newton_system_for(problem: Problem, pattern: Pattern) -> NewtonSystem:
    return NewtonSystem(
        block_matrix(pattern),
        np.zeros(len(problem.controls), _COLUMN),
        np.zeros(len(problem.on)),
        np.zeros(len(problem.on)),
        np.zeros(4 * len(problem.demand)),
    )


@routine
def prepare(
    problem: Problem, point: Iterate, at: Evaluation, system: NewtonSystem, damping: float, mend: bool
) -> bool:
    """Build and factorise the system, with δ = `damping`. True if its inertia is that of a minimum.

    With `mend`, θ and V get more damping at each bus where the elimination meets negative curvature.
    """
    values = system.matrix.values
    for k in range(len(values)):
        values[k] = 0.0
    _add_buses(problem, point, system, damping)
    _add_branches(problem, point, at, system)
    concave = _add_controls(problem, point, system, damping)
    concave += changers.eliminate(problem, point, at.flows, at.tuned, system.weight, values, damping)
    negative = factorise(system.matrix, mend)
    return negative >= 0 and negative + concave == len(point.price)


@inlined
def _add_buses(problem: Problem, point: Iterate, system: NewtonSystem, damping: float) -> None:
    values = system.matrix.values
    for bus in range(len(problem.demand)):
        block, vm, curved = 16 * bus, point.quantity[2 * bus + 1], scaled(2.0, problem.demand[bus, 2])
        curvature = dot(pair(point.price, bus), curved) + system.weight[2 * bus + 1]
        values[block] = _PIN if problem.pinned[2 * bus] else damping
        values[block + 5] = _PIN if problem.pinned[2 * bus + 1] else damping + curvature
        slope = problem.demand[bus, 1] + scaled(vm, curved)
        values[block + 9], values[block + 13] = slope.real, slope.imag
        values[block + 10] = values[block + 15] = -max(problem.softness, _LEAST_SOFTNESS)


@inlined
def _add_branches(problem: Problem, point: Iterate, at: Evaluation, system: NewtonSystem) -> None:
    """Second derivatives are named after their two variables: a(ngle lead), n(ear V) and f(ar V)."""
    values, x = system.matrix.values, point.quantity
    for k in range(len(problem.ends)):
        loading = len(problem.pinned) + k
        if not problem.on[loading]:
            continue
        end, flow = problem.ends[k], at.flows[k]
        by_lead, by_near, by_far = flow.by_lead, flow.by_near, flow.by_far
        v_near, v_far = x[2 * end.near + 1], x[2 * end.far + 1]
        bend = rank_one = 0.0
        if end.rating > 0.0:
            bend = 2.0 * point.force[loading] / x[loading]
            rank_one = system.weight[loading] - 0.5 * bend
        worth = pair(point.price, end.near) + scaled(bend, flow.power)
        a, n, f = flow.loading_by_lead, flow.loading_by_near, flow.loading_by_far
        along = dot(worth, by_far) / v_near
        across = dot(worth, by_lead) / (v_near * v_far)
        aa = bend * dot(by_lead, by_lead) + rank_one * a * a - along * v_near * v_far
        an = bend * dot(by_lead, by_near) + rank_one * a * n + across * v_far
        af = bend * dot(by_lead, by_far) + rank_one * a * f + across * v_near
        nn = bend * dot(by_near, by_near) + rank_one * n * n + 2.0 * dot(worth, end.own)
        nf = bend * dot(by_near, by_far) + rank_one * n * f + along
        ff = bend * dot(by_far, by_far) + rank_one * f * f
        aa += system.weight[loading + len(problem.ends)]

        near, far = 16 * end.near, 16 * end.far
        _add_row(values, near, 1, aa, 0.0)
        _add_row(values, near + 4, 1, an, nn)
        _add_row(values, near + 8, 1, by_lead.real, by_near.real)
        _add_row(values, near + 12, 1, by_lead.imag, by_near.imag)
        _add_row(values, far, 1, aa, 0.0)
        _add_row(values, far + 4, 1, -af, ff)
        entry, down, right = end.entry, end.near_step, end.far_step
        _add_row(values, entry, right, -aa, af)
        _add_row(values, entry + down, right, -an, nf)
        _add_row(values, entry + 2 * down, right, -by_lead.real, by_far.real)
        _add_row(values, entry + 3 * down, right, -by_lead.imag, by_far.imag)


@inlined
def _add_row(values: Floats, at: int, step: int, by_angle: float, by_magnitude: float) -> None:
    values[at] += by_angle
    values[at + step] += by_magnitude


@inlined
def _add_controls(problem: Problem, point: Iterate, system: NewtonSystem, damping: float) -> int:
    """Returns how many of the eliminated pivots are negative."""
    values, negative = system.matrix.values, 0
    for k in range(len(problem.controls)):
        at = 2 * len(problem.demand) + k
        if not problem.on[at]:
            continue
        control, column, u = problem.controls[k], system.columns[k], point.quantity[at]
        price, block = pair(point.price, control.bus), 16 * control.bus
        each, each_by_vm = injection(control, point.quantity[2 * control.bus + 1])
        inverse = 1.0 / (polynomial(problem.cost, k, u)[2] + system.weight[at] + damping)
        if problem.pinned[at]:  # A shunt on a step still injects more as the voltage rises.
            inverse = 0.0
        negative += inverse < 0.0
        vm, active, reactive = -dot(price, each_by_vm), -each.real, -each.imag
        column.inverse, column.vm, column.active, column.reactive = inverse, vm, active, reactive
        drawn = control.origin - u
        values[block + 5] += 2.0 * drawn * dot(price, control.quadratic) - inverse * vm * vm
        _add_row(
            values, block + 9, 1, drawn * each_by_vm.real - inverse * active * vm, -inverse * active * active
        )
        values[block + 13] += drawn * each_by_vm.imag - inverse * reactive * vm
        _add_row(values, block + 14, 1, -inverse * reactive * active, -inverse * reactive * reactive)
        if control.far_gain:
            values[16 * control.far + 10] -= inverse * control.far_gain**2
            values[control.entry] += inverse * active * control.far_gain
    return negative


@routine
def solve(problem: Problem, point: Iterate, at: Evaluation, system: NewtonSystem, step: Iterate) -> None:
    """Fill the quantities and prices of `step`, for the pulls in `system`. Call `prepare` first."""
    _right_hand_side(problem, point, at, system)
    changers.reduce_side(problem, at.tuned, at.stationarity, system.pull, system.solution)
    substitute(system.matrix, system.solution)
    _expand(problem, at, system, step)
    changers.expand(problem, at.tuned, system.solution, step.quantity)


@inlined
def _right_hand_side(problem: Problem, point: Iterate, at: Evaluation, system: NewtonSystem) -> None:
    side, pull = system.solution, system.pull
    for k in range(len(point.price)):
        row = 4 * (k >> 1) + (k & 1)
        side[row] = -at.stationarity[k] - pull[k]
        side[row + 2] = problem.softness * point.price[k] - at.mismatch[k]
    for k in range(len(problem.ends)):
        end, flow, loading = problem.ends[k], at.flows[k], len(problem.pinned) + k
        by_lead = pull[loading] * flow.loading_by_lead + pull[loading + len(problem.ends)]
        _add_row(side, 4 * end.near, 1, -by_lead, -pull[loading] * flow.loading_by_near)
        _add_row(side, 4 * end.far, 1, by_lead, -pull[loading] * flow.loading_by_far)
    for k in range(len(problem.controls)):
        column, row, own = system.columns[k], 4 * problem.controls[k].bus, len(point.price) + k
        share = column.inverse * (at.stationarity[own] + pull[own])
        side[row + 1] += share * column.vm
        _add_row(side, row + 2, 1, share * column.active, share * column.reactive)
        side[4 * problem.controls[k].far + 2] -= share * problem.controls[k].far_gain


@inlined
def _expand(problem: Problem, at: Evaluation, system: NewtonSystem, step: Iterate) -> None:
    solution, change = system.solution, step.quantity
    for k in range(len(step.price)):
        row = 4 * (k >> 1) + (k & 1)
        change[k] = 0.0 if problem.pinned[k] else solution[row]
        step.price[k] = solution[row + 2]
    for k in range(len(problem.controls)):
        column, row, own = system.columns[k], 4 * problem.controls[k].bus, len(step.price) + k
        coupled = (
            column.vm * solution[row + 1]
            + column.active * solution[row + 2]
            + column.reactive * solution[row + 3]
            - problem.controls[k].far_gain * solution[4 * problem.controls[k].far + 2]
        )
        change[own] = -column.inverse * (at.stationarity[own] + system.pull[own] + coupled)
    for k in range(len(problem.ends)):
        end, flow, loading = problem.ends[k], at.flows[k], len(problem.pinned) + k
        lead = change[2 * end.near] - change[2 * end.far] if problem.on[loading] else 0.0
        change[loading + len(problem.ends)] = lead
        change[loading] = (
            flow.loading_by_lead * lead
            + flow.loading_by_near * change[2 * end.near + 1]
            + flow.loading_by_far * change[2 * end.far + 1]
        )
