"""One linear program: the step from a trial that meets the linearised limits, within a box."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.secure.trials import INTACT, Cuts, Trials
from gridrisk.analysis.violations.counting import NOISE
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.numerics.arrays import Bools, Floats

_MARGIN = NOISE
"""A step aims this far inside a limit, so that its curvature does not take it outside."""
_EXCESS_PRICE, _INTACT_PRICE = 1e5, 1e7
"""Against `_Costs.unit_usd_h`, or a move of 1 pu."""
_IDLE_PRICE = 1e-5
"""Of a move that saves nothing."""
_ARC_EDGES = np.array([0.0, 0.004, 0.02, 0.08, 0.25, 0.6, 10.0])
"""x² / 2 is taken as straight between these, to either side."""
_ARC_WIDTHS, _ARC_SLOPES = np.tile(
    [np.diff(_ARC_EDGES), _ARC_EDGES[:-1] + np.diff(_ARC_EDGES.clip(max=1)) / 2], 2
)
_ARC_SIGNS = np.repeat([1.0, -1.0], len(_ARC_EDGES) - 1)
_LOWEST_PU = 0.01
_MOST_ROWS_FOR_SIMPLEX = 4000


class Step(NamedTuple):
    change: Floats
    """Of the intact state."""
    saving_usd_h: float
    relief: float
    """The fall of the summed excess."""
    binds: Bools
    """For each cut."""


class _Variables(NamedTuple):
    price: Floats
    lower: Floats | float = 0.0
    upper: Floats | float = np.inf


class _Costs(NamedTuple):
    unit_usd_h: float
    """That of the rest: what 1 pu costs at the median price."""
    gradient: Floats
    """Of the polynomials."""
    segments: sparse.csr_array
    """A row for each segment of a cost curve, with its slope. The next two say whose it is, and how far it
    now lies below that curve."""
    curves: sparse.csr_array
    below: Floats


def stepped(grid: Grid, point: OperatingPoint, change: Floats) -> OperatingPoint:
    va, log_vm, p, q = np.split(change, np.cumsum([len(grid.buses)] * 2 + [len(grid.generators)]))
    p_mw, q_mvar = point.p_mw + grid.base_mva * p, point.q_mvar + grid.base_mva * q
    return OperatingPoint(point.vm_pu * np.exp(log_vm), point.va_rad + va, p_mw, q_mvar)


def best_step(
    trials: Trials, point: OperatingPoint, slopes: Slopes, cuts: Cuts, box: Floats, cheapest: bool
) -> Step | None:
    """The cheapest, or else the shortest. Where the cuts cannot be met, it misses them by the least."""
    costs, boxed, ratings = (
        _costs(trials.grid, point),
        np.flatnonzero(np.isfinite(box)),
        np.flatnonzero(cuts.is_rating),
    )
    (lower, upper), each_cut = _room(trials, point, slopes), sparse.eye_array(len(cuts.key), format="csc")
    moves, arcs = (
        sparse.kron(sparse.eye_array(len(rows)), signs)
        for rows, signs in ((boxed, [[-1, 1]]), (ratings, [-_ARC_SIGNS]))
    )
    _, leader, owner = np.unique(trials.owners(cuts), return_index=True, return_inverse=True)
    misses, worst = sparse.eye_array(len(leader), format="csr")[owner], np.zeros(len(leader))
    np.maximum.at(worst, owner, cuts.excess)
    bends = sparse.kron(each_cut[:, ratings], [_ARC_SLOPES])
    variables = [
        _Variables(costs.gradient * cheapest, np.maximum(lower, -box), np.minimum(upper, box)),  # The step.
        _Variables(np.full(costs.curves.shape[1], cheapest), -np.inf),  # What each cost curve adds.
        _Variables(
            np.where(cuts.key[leader] == INTACT, _INTACT_PRICE, _EXCESS_PRICE)
        ),  # What each owner misses.
        _Variables(np.full(moves.shape[1], _IDLE_PRICE if cheapest else 1.0)),  # Up and down within the box.
        _Variables(np.zeros(arcs.shape[1]), 0.0, np.tile(_ARC_WIDTHS, len(ratings))),  # Across each rating.
    ]
    blocks = [
        [cuts.slopes, None, -misses, None, bends],
        [costs.segments, -costs.curves, None, None, None],
        [_balance(trials.grid, slopes), None, None, None, None],
        [sparse.eye_array(len(box), format="csr")[boxed], None, None, moves, None],
        [cuts.across, None, None, None, arcs],
    ]
    matrix, at_most = sparse.block_array(blocks, format="csr"), np.append(-cuts.excess - _MARGIN, costs.below)
    prices, *ends = np.hstack([np.broadcast_arrays(*each) for each in variables])
    unequal, equal = matrix[: len(at_most)], matrix[len(at_most) :]
    method = "highs-ipm" if matrix.shape[0] > _MOST_ROWS_FOR_SIMPLEX else "highs-ds"
    answer = linprog(prices, unequal, at_most, equal, np.zeros(equal.shape[0]), np.transpose(ends), method)
    if not answer.success:
        return None
    change, on_curves, missed, *_ = np.split(answer.x, np.cumsum([len(each.price) for each in variables]))
    return Step(
        change,
        -costs.unit_usd_h * float(costs.gradient @ change + on_curves.sum()),
        float(worst.sum() - (missed - _MARGIN).clip(0).sum()),
        answer.ineqlin.marginals[: len(cuts.key)] < 0,
    )


def _balance(grid: Grid, slopes: Slopes) -> sparse.csr_array:
    """The active and the reactive one, of each live bus."""
    count, live = len(grid.generators), np.flatnonzero(slopes.nodes["vm"] > 0)
    at_bus = sparse.csr_array(
        (np.ones(count), (grid.generators.bus, np.arange(count))), (len(grid.buses), count)
    )
    taken, given = slopes.of_balance()[live], at_bus[live]
    return sparse.block_array([[taken.real, -given, None], [taken.imag, None, -given]], format="csr")


def _room(trials: Trials, point: OperatingPoint, slopes: Slopes) -> tuple[Floats, Floats]:
    """How far each entry may fall and rise. One that is beyond its limit may stay there."""
    units, base, live = trials.grid.generators, trials.grid.base_mva, slopes.nodes["vm"] > 0
    running = trials.topology.gen_on & live[units.bus]
    free = np.concatenate([live & ~slopes.nodes["is_slack"], live, running, running])
    ends = []
    for angle, vm_pu, p_mw, q_mvar in (
        (-np.inf, trials.band[0], units.p_min_mw, units.q_min_mvar),
        (np.inf, trials.band[1], units.p_max_mw, units.q_max_mvar),
    ):
        log_vm = np.log(vm_pu.clip(_LOWEST_PU) / np.where(live, point.vm_pu, 1.0))
        room = np.full(len(live), angle), log_vm, (p_mw - point.p_mw) / base, (q_mvar - point.q_mvar) / base
        ends.append(np.where(free, np.concatenate(room), 0.0))
    return ends[0].clip(max=0), ends[1].clip(min=0)


def _costs(grid: Grid, point: OperatingPoint) -> _Costs:
    units, first = grid.generators, 2 * len(grid.buses)
    marginal = [
        np.polynomial.polynomial.polyval(output, np.polynomial.polynomial.polyder(table.T), tensor=False)
        for table, output in ((units.cost, point.p_mw), (units.reactive_cost, point.q_mvar))
    ]
    mw, usd_h = units.cost_curve_mw, units.cost_curve_usd_h
    slope = units.cost_curve_slope_usd_mwh
    height = usd_h[:, :-1] + slope * (point.p_mw[:, None] - mw[:, :-1])
    unit, segment = np.nonzero(np.isfinite(slope))
    prices = np.abs(np.append(marginal, slope[unit, segment]))
    price = grid.base_mva * (float(np.median(prices[prices > 0])) if prices.any() else 1.0)
    gradient = np.concatenate([np.zeros(first), *marginal]) * grid.base_mva / price
    each, (curves, curve) = np.arange(len(unit)), np.unique(unit, return_inverse=True)
    lines = sparse.csr_array(
        (slope[unit, segment] * grid.base_mva / price, (each, first + unit)), (len(each), len(gradient))
    )
    of_curve = sparse.csr_array((np.ones(len(each)), (each, curve)), (len(each), len(curves)))
    below = np.fmax.reduce(height, axis=1, initial=np.nan)[unit] - height[unit, segment]
    return _Costs(price, gradient, lines, of_curve, below / price)
