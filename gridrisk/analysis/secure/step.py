"""One linear program: the step from a trial that meets the linearised limits, within a box."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.secure.trials import Cuts, Trials
from gridrisk.analysis.violations.counting import NOISE
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.numerics.arrays import Bools, Floats

_MARGIN = NOISE
"""A step aims this far inside a limit, so that its curvature does not take it outside."""
_EXCESS_PRICE, _INTACT_PRICE = 1e5, 1e7
"""Against a cost in MW at the typical price over the base, or a move in pu."""
_IDLE_PRICE = 1e-5
"""Of a move that saves nothing."""
_NEGLIGIBLE = 1e-7


class Step(NamedTuple):
    change: Floats
    """Of the intact state."""
    saving_usd_h: float
    relief: float
    """The fall of the summed excess."""
    binds: Bools
    """For each cut of the outages."""


def stepped(grid: Grid, point: OperatingPoint, change: Floats) -> OperatingPoint:
    va, log_vm, p, q = np.split(change, np.cumsum([len(grid.buses)] * 2 + [len(grid.generators)]))
    p_mw, q_mvar = point.p_mw + grid.base_mva * p, point.q_mvar + grid.base_mva * q
    return OperatingPoint(point.vm_pu * np.exp(log_vm), point.va_rad + va, p_mw, q_mvar)


def best_step(
    trials: Trials,
    point: OperatingPoint,
    slopes: Slopes,
    cuts: tuple[Cuts, Cuts],
    box: Floats,
    cheapest: bool,
) -> Step | None:
    """The cheapest, or else the shortest. Where the cuts cannot be met, it misses them by the least.

    `cuts` are those of the intact grid and of the outages. The variables are the step, the rise and the
    fall of each entry that has a box, the cost on each curve, and what each cut misses.
    """
    grid, (intact, after), boxed = trials.grid, cuts, np.flatnonzero(np.isfinite(box))
    gradient, price, (lines, of_curve, below) = _costs(grid, point)
    rows = sparse.vstack([intact.slopes, after.slopes], format="csr")
    rows.data[np.abs(rows.data) < _NEGLIGIBLE] = 0.0
    excess = np.append(intact.excess, after.excess)
    moves = sparse.eye_array(len(boxed))
    blocks = [
        [rows, None, None, None, -sparse.eye_array(len(excess))],
        [lines, None, None, -of_curve, None],
        [balance := _balance(grid, slopes), None, None, None, None],
        [sparse.eye_array(len(box), format="csr")[boxed], -moves, moves, None, None],
    ]
    matrix, bounded = sparse.block_array(blocks, format="csr"), len(excess) + len(below)
    move_prices = np.full(2 * len(boxed), _IDLE_PRICE if cheapest else 1.0)
    curve_prices = np.full(of_curve.shape[1], float(cheapest))
    excess_prices = np.repeat([_INTACT_PRICE, _EXCESS_PRICE], [len(intact.excess), len(after.excess)])
    lower, upper = _room(trials, point, slopes)
    answer = linprog(
        np.concatenate([gradient * cheapest, move_prices, curve_prices, excess_prices]),
        matrix[:bounded],
        np.append(-excess - _MARGIN, below),
        matrix[bounded:],
        np.zeros(balance.shape[0] + len(boxed)),
        np.vstack(
            [
                np.column_stack([np.maximum(lower, -box), np.minimum(upper, box)]),
                np.tile([0.0, np.inf], (len(move_prices), 1)),
                np.tile([-np.inf, np.inf], (len(curve_prices), 1)),
                np.tile([0.0, np.inf], (len(excess), 1)),
            ]
        ),
    )
    if not answer.success:
        return None
    change, _, on_curves, _ = np.split(answer.x, np.cumsum([len(box), len(move_prices), len(curve_prices)]))
    return Step(
        change,
        -price * float(gradient @ change + on_curves.sum()),
        float(excess.clip(0).sum() - (excess + rows @ change).clip(0).sum()),
        answer.ineqlin.marginals[len(intact.excess) : len(excess)] < 0,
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
        log_vm = np.log(vm_pu.clip(_NEGLIGIBLE) / np.where(live, point.vm_pu, 1.0))
        room = np.full(len(live), angle), log_vm, (p_mw - point.p_mw) / base, (q_mvar - point.q_mvar) / base
        ends.append(np.where(free, np.concatenate(room), 0.0))
    return ends[0].clip(max=0), ends[1].clip(min=0)


def _costs(grid: Grid, point: OperatingPoint) -> tuple[Floats, float, tuple[sparse.csr_array, ...]]:
    """The gradient of the polynomials, over the typical price of 1 pu, which follows. Then for each segment
    of a curve: its slope, its curve, and how far it lies below that."""
    units, first = grid.generators, 2 * len(grid.buses)
    marginal = [
        np.polynomial.polynomial.polyval(output, np.polynomial.polynomial.polyder(table.T), tensor=False)
        for table, output in ((units.cost, point.p_mw), (units.reactive_cost, point.q_mvar))
    ]
    mw, usd_h = units.cost_curve_mw, units.cost_curve_usd_h
    slope = np.diff(usd_h) / np.diff(mw)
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
    return gradient, price, (lines, of_curve, below / price)
