"""Finds the rightmost and the least-damped eigenvalue from guesses, and shows that none is worse."""

import numpy as np

from gridrisk.analysis.dynamics.spectrum.contour import Border, DoubtError, count_missing
from gridrisk.analysis.dynamics.spectrum.determinant import Determinant
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates, damping_of
from gridrisk.analysis.dynamics.spectrum.newton import refine
from gridrisk.analysis.dynamics.spectrum.starts import last_real_root, likely_roots
from gridrisk.numerics.arrays import Bools, Complexes, Ints

_FIRST_LEADERS, _LEADERS = (3, 1), (4, 4)
"""How many of the least-damped guesses are followed at a time, and how many of the rightmost."""
_STARTS = 4
_FIRST_STEPS = 8
_LATER_STEPS = 24


def search(determinant: Determinant, estimates: Estimates, budget: int) -> Estimates:
    """Estimates whose proven values include the two critical eigenvalues.

    The guesses only decide how long this takes. Raises `DoubtError` if `budget` evaluations of the
    determinant are not enough.
    """
    chosen, steps = _leaders(estimates, ~estimates.proven, _FIRST_LEADERS), _FIRST_STEPS
    missing_before = 0
    while determinant.evaluations < budget and len(chosen):
        estimates, failed = refine(determinant, estimates, chosen, steps)
        failed &= steps == _LATER_STEPS
        steps = _LATER_STEPS
        if not estimates.proven.any():
            estimates = estimates.only(~failed)
            chosen = _leaders(estimates, ~estimates.proven)
            continue
        eigenvalues = estimates.value[estimates.proven]
        if np.abs(eigenvalues).min() < determinant.blur:
            raise DoubtError("an eigenvalue cannot be told from a structural zero")
        border = Border.beyond(eigenvalues)
        inside = border.encloses(estimates.value)
        estimates.repeats[inside & estimates.proven] = 1
        estimates, suspect = estimates.only(~failed), (inside & ~estimates.proven)[~failed]
        if suspect.any():
            chosen = _leaders(estimates, suspect)
            continue
        count = count_missing(determinant, estimates, border, budget)
        if count.missing == 0:
            return estimates
        if count.missing < 0:
            raise DoubtError("the count of eigenvalues is negative")
        starts = np.append(likely_roots(count, border, _STARTS), last_real_root(determinant, border))
        if count.missing == missing_before:
            estimates = _without_nearest_guesses(estimates, starts)
        missing_before = count.missing
        chosen = len(estimates.value) + np.arange(len(starts))
        estimates = estimates.with_guesses(starts, np.zeros(len(starts), np.int64))
    raise DoubtError("some eigenvalues were not found")


def _leaders(estimates: Estimates, eligible: Bools, counts: tuple[int, int] = _LEADERS) -> Ints:
    rows = np.flatnonzero(eligible)
    values = estimates.value[rows]
    leads = np.zeros(len(rows), bool)
    for key, count in zip((damping_of(values), -values.real), counts, strict=True):
        leads[key.argsort(kind="stable")[:count]] = True
    return rows[leads]


def _without_nearest_guesses(estimates: Estimates, starts: Complexes) -> Estimates:
    """A guess that its eigenvalue has left drives Newton's method away, so those around the starts go."""
    distance = np.where(estimates.proven, np.inf, np.abs(estimates.value - starts[:, None]))
    near = (distance <= 2 * distance.min(axis=1, keepdims=True)).any(axis=0)
    return estimates.only(estimates.proven | ~near)
