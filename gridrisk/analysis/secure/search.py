"""Successive linear programs, each within a box that shrinks where the steps turn round."""

from collections.abc import Iterator

import numpy as np

from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.secure.slopes import Slopes
from gridrisk.analysis.secure.step import Step, best_step, stepped
from gridrisk.analysis.secure.trials import Trial, Trials
from gridrisk.analysis.violations.counting import AT_LIMIT
from gridrisk.grid.model import bus_sums
from gridrisk.numerics.arrays import Floats

_FIRST_SHARE, _FIRST_VOLTAGE_PU = 0.2, 0.02
"""The first box: of a unit's range, and of a set point."""
_SHRINK, _GROW, _WIDEST = 0.5, 1.5, 2.0
_MOST_STEPS, _MOST_REFUSALS = 150, 8
_MEMORY, _STEPS_TO_A_SCAN = 10, 8
"""In steps: how long a cut stays after it last bound, and how often all outages are solved."""
_WORSE, _RISKED_EXCESS = 1.1, 0.1
"""A step may multiply the excess by the first. To save, it may add the second."""
_REACH = 0.003
"""To save, a step looks past a governor's limit where the way there is worth less excess than this."""
_PATIENCE, _PROGRESS = 6, 0.02
"""Mending ends after so many steps that remove less than this share, or if it can hope for no more."""
_SAVING_SHARE = 1e-5
"""The descent is at rest after two steps that each hope to save less than this share of the cost."""


def cost_usd_h(trials: Trials, trial: Trial) -> float:
    running = trials.topology.gen_on & (trial.point.vm_pu[trials.grid.generators.bus] > 0)
    return generation_cost_usd_h(trials.grid.generators, running, trial.point.p_mw, trial.point.q_mvar)


def mended(trials: Trials, trial: Trial) -> Trial:
    """A secure trial near this one; or else the one that came nearest to that."""
    if trial.secure:
        return trial
    best, idle = trial, 0
    for _, found in _walk(trials, trial, False):
        if found.secure:
            return found
        idle = 0 if found.total_excess < (1 - _PROGRESS) * best.total_excess else idle + 1
        best = min(best, found, key=lambda each: each.total_excess)
        if idle == _PATIENCE:
            break
    return best


def cheapened(trials: Trials, last: Trial) -> tuple[list[Trial], bool]:
    """The secure trials on a descent from this one, and whether it came to rest at one of them."""
    secure, calm = [last] * last.secure, 0
    for step, last in _walk(trials, last, True):  # noqa: B020
        secure += [last] * last.secure
        saves = abs(step.saving_usd_h) > _SAVING_SHARE * abs(cost_usd_h(trials, last))
        calm = 0 if saves or last.excess.max(initial=0.0) > AT_LIMIT else calm + 1
        if calm == 2:
            break
    last = mended(trials, last)
    return secure + [last] * last.secure, calm == 2 and last.secure


def _walk(trials: Trials, trial: Trial, cheapest: bool) -> Iterator[tuple[Step, Trial]]:
    """Each step with the trial that it leads to.

    One that makes things much worse is tried again: with the limits that it overlooked, or else shorter.
    """
    first = _first_box(trials)
    box, last, wanted_at, refusals = first, np.zeros(len(first)), dict[int, int](), 0
    for number in range(_MOST_STEPS):
        slopes = Slopes(trial.flow)
        keys = [key for key, then in wanted_at.items() if number - then <= _MEMORY]
        cuts = trials.cuts(trial, slopes, keys, _REACH * cheapest)
        step = best_step(trials, trial.point, slopes, cuts, box, cheapest)
        if step and not cheapest and step.relief < _PROGRESS * trial.total_excess and not len(trial.fallen):
            return
        point = step and trials.balanced(stepped(trials.grid, trial.point, step.change))
        found = point and trials.at(point, trial.outages, trial.watched)
        overlooked = np.setdiff1d(trials.keys(found), cuts.key) if found else np.zeros(0, np.int64)
        wanted_at |= dict.fromkeys(cuts.key[step.binds & (cuts.key >= 0)].tolist() if step else (), number)
        if step and found and found.total_excess <= _WORSE * trial.total_excess + _RISKED_EXCESS * cheapest:
            if cheapest and number % _STEPS_TO_A_SCAN == 0:
                found = trials.completed(found)
            yield step, found
            turned, pressed = step.change * last < 0, np.abs(step.change) > 0.99 * box
            box = np.minimum(box * np.select([turned, pressed], [_SHRINK, _GROW], 1.0), _WIDEST * first)
            trial, last, refusals = found, np.where(np.abs(step.change) > 0.01 * box, step.change, last), 0
        elif (refusals := refusals + 1) == _MOST_REFUSALS:
            return
        else:
            trial = trial._replace(watched=found.watched) if found else trial
            wanted_at |= dict.fromkeys(overlooked.tolist(), number)
            box = box if len(overlooked) and refusals == 1 else box * _SHRINK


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
