"""Successive linear programs, each within a box that shrinks where the steps turn round."""

from collections.abc import Iterator

import numpy as np

from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.secure.step import Step, best_step, stepped
from gridrisk.analysis.secure.trials import Trial, Trials
from gridrisk.grid.model import bus_sums
from gridrisk.numerics.arrays import Floats

_FIRST_SHARE, _FIRST_VOLTAGE_PU = 0.2, 0.02
"""The first box: of a unit's range, and of a set point."""
_SHRINK, _GROW, _WIDEST = 0.5, 1.5, 2.0
_MOST_STEPS, _MOST_REFUSALS = 150, 8
_REMEMBERED_STEPS = 10
_PATIENCE, _PROGRESS = 6, 0.01
_SAVING_SHARE = 1e-5


def cost_usd_h(trials: Trials, trial: Trial) -> float:
    running = trials.topology.gen_on & (trial.point.vm_pu[trials.grid.generators.bus] > 0)
    return generation_cost_usd_h(trials.grid.generators, running, trial.point.p_mw, trial.point.q_mvar)


def mended(trials: Trials, trial: Trial) -> Trial:
    """A secure trial near this one; or else the one that came nearest to that."""
    if trial.secure:
        return trial
    best, idle = trial, 0
    for step, found in _walk(trials, trial, False):
        if found.secure:
            return found
        gained = found.total_excess < (1 - _PROGRESS) * best.total_excess
        hopeless = step.relief < _PROGRESS * best.total_excess and best.stands.all()
        best, idle = min(best, found, key=lambda each: each.total_excess), 0 if gained else idle + 1
        if idle == _PATIENCE or (hopeless and not gained):
            break
    return best


def cheapened(trials: Trials, last: Trial) -> tuple[list[Trial], bool]:
    """The secure trials on a descent from this one, and whether it came to rest at one of them."""
    secure, calm = [last] * last.secure, 0
    for step, last in _walk(trials, last, True):  # noqa: B020
        secure += [last] * last.secure
        calm = calm + 1 if abs(step.saving_usd_h) <= _SAVING_SHARE * abs(cost_usd_h(trials, last)) else 0
        if calm == 2:
            break
    last = mended(trials, last)
    return secure + [last] * last.secure, calm == 2 and last.secure


def _walk(trials: Trials, trial: Trial, cheapest: bool) -> Iterator[tuple[Step, Trial]]:
    """Each step with the trial that it leads to. A step is refused only if it leaves fewer flows solved."""
    first = _first_box(trials)
    box, last, bound_at = first, np.zeros(len(first)), dict[int, int]()
    for number in range(_MOST_STEPS):
        slopes = Slopes(trial.flow)
        keys = [key for key, then in bound_at.items() if number - then <= _REMEMBERED_STEPS and key >= 0]
        cuts = trials.cuts(trial, slopes, keys)
        for _ in range(_MOST_REFUSALS):
            step = best_step(trials, trial.point, slopes, cuts, box, cheapest)
            point = step and trials.balanced(stepped(trials.grid, trial.point, step.change))
            found = point and trials.at(point, trial.outages)
            if step and found and found.stands.sum() >= trial.stands.sum():
                break
            box = box * _SHRINK
        else:
            return
        yield step, found
        bound_at |= dict.fromkeys(cuts.key[step.binds].tolist(), number)
        turned, pressed = step.change * last < 0, np.abs(step.change) > 0.99 * box
        box = np.minimum(box * np.select([turned, pressed], [_SHRINK, _GROW], 1.0), _WIDEST * first)
        trial, last = found, np.where(np.abs(step.change) > 0.01 * box, step.change, last)


def _first_box(trials: Trials) -> Floats:
    """Infinite for what follows from the rest: angles, other voltages, and the Q that holds a voltage."""
    grid, units = trials.grid, trials.grid.generators
    holds = trials.topology.gen_on & units.holds_voltage & (units.q_max_mvar > units.q_min_mvar)
    widest_mw = max(np.abs(grid.buses.load_mw).sum() / 4, grid.base_mva)
    p, q = (
        _FIRST_SHARE * np.minimum(span, widest_mw) / grid.base_mva
        for span in (units.p_max_mw - units.p_min_mw, units.q_max_mvar - units.q_min_mvar)
    )
    set_points = np.where(bus_sums(grid, holds) > 0, _FIRST_VOLTAGE_PU, np.inf)
    return np.concatenate([np.full(len(grid.buses), np.inf), set_points, p, np.where(holds, np.inf, q)])
