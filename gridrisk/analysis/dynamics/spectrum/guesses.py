"""Estimates of all eigenvalues of a system that has no parent, without its state matrix.

Small groups of neighbouring units give the local modes. These are then moved until their polynomial
follows the determinant along the border, which is all that the search asks of them.
"""

import numpy as np

from gridrisk.analysis.dynamics.linear import LinearSystem
from gridrisk.analysis.dynamics.spectrum.contour import Border, Divisor, first_points
from gridrisk.analysis.dynamics.spectrum.determinant import Determinant
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates, folded
from gridrisk.analysis.dynamics.spectrum.newton import refine
from gridrisk.numerics.arrays import Complexes
from gridrisk.numerics.fronts import plan_fronts

_GROUP_STATES = 120
_MARGINS = (0.1, 0.03, 0.01, 0.003)
"""How far to the right of the border each fit is made, relative to |s|, but at least to `_SLOWEST`."""
_SLOWEST = 0.02
_MOST_POINTS = 400
_PROBE = 1e-4
_STEPS = 3
_LONGEST_MOVE = 0.25
"""In one step, relative to the estimate's distance from the points."""
_MOST_STRAYS = 8
_STRAY_STEPS = 12


def first_guesses(system: LinearSystem, determinant: Determinant) -> Estimates:
    estimates = _of_groups(system, determinant.blur)
    for margin in _MARGINS:
        border = Border.beyond(estimates.value)
        corners = border.corners_to(Divisor(determinant, estimates, border).reach)
        points = first_points(corners + margin * np.maximum(np.abs(corners), _SLOWEST), estimates.value)
        points = np.insert(points, np.arange(1, len(points)), (points[1:] + points[:-1]) / 2)
        estimates = _fitted(determinant, estimates, border, points[:: 1 + len(points) // _MOST_POINTS])
    return estimates


def _of_groups(system: LinearSystem, blur: float) -> Estimates:
    """The order of elimination keeps neighbours together. A bus stays whole, for its repeated modes."""
    turn = plan_fronts(system.row_start, system.column).turn[system.bus]
    states = np.diff(system.state_start) * system.on
    group = np.where(states > 0, (np.bincount(turn, states).cumsum() // _GROUP_STATES)[turn], -1)
    blocks = system.diagonal_blocks(group == number for number in np.unique(group[states > 0]))
    eigenvalues = np.concatenate([np.linalg.eigvals(block) for block in blocks]).astype(complex)
    return Estimates.of_spectrum(eigenvalues[np.abs(eigenvalues) > blur])


def _fitted(determinant: Determinant, estimates: Estimates, border: Border, points: Complexes) -> Estimates:
    """Damped Gauss-Newton steps towards d log r / ds = 0 at the points. A slope has no turns of 2π to miss.

    Many estimates that move a little cost less than one that moves far, so none strays. What they cannot
    explain is an eigenvalue that no group has, such as a swing between areas.
    """
    value, paired = estimates.value, estimates.value.imag > 0
    from_upper, from_lower = 1 / (points[:, None] - value), 1 / (points[:, None] - value.conj())
    closeness = np.abs(from_upper)
    clearance = 1 / np.maximum(closeness.max(axis=1), 1 / np.abs(points))
    freedom = (~estimates.proven & (estimates.repeats == 1)) / closeness.max(axis=0)
    probes = points + _PROBE * clearance * np.array([[-1], [1]])
    logs = determinant.log(probes.ravel())

    def misfit(estimates: Estimates) -> Complexes:
        before, after = (logs - Divisor(determinant, estimates, border).log(probes.ravel())).reshape(2, -1)
        return np.log(np.exp(after - before)) / (2 * _PROBE)

    from_upper, from_lower = from_upper**2 * freedom, from_lower**2 * (freedom * paired)
    slopes = clearance[:, None] * np.hstack(
        [from_upper + from_lower, 1j * (from_upper - from_lower)[:, paired]]
    )
    jacobian = np.vstack([slopes.real, slopes.imag])
    normal = jacobian @ jacobian.T + np.eye(len(jacobian))
    left = misfit(estimates)
    for _ in range(_STEPS):
        parts = np.linalg.solve(normal, np.append(left.real, left.imag)) @ jacobian
        move = parts[: len(value)].astype(complex)
        move[paired] += 1j * parts[len(value) :]
        move *= freedom / np.maximum(np.abs(move) / _LONGEST_MOVE, 1.0)
        estimates = estimates._replace(value=folded(estimates.value + move))
        left = misfit(estimates)
    size = np.pad(np.abs(left), 1)
    peaks = np.flatnonzero(size[1:-1] > np.maximum(np.maximum(size[:-2], size[2:]), 1.0))
    peaks = peaks[np.argsort(-np.abs(left[peaks]))[:_MOST_STRAYS]]
    starts = folded(points[peaks] - clearance[peaks] / left[peaks])
    return _with_strays(determinant, estimates, starts) if len(starts) else estimates


def _with_strays(determinant: Determinant, estimates: Estimates, starts: Complexes) -> Estimates:
    """Each eigenvalue that is found from these starts takes the place of the nearest guess of its kind."""
    known, chosen = len(estimates.value), np.arange(len(starts))
    estimates = estimates.with_guesses(starts, np.zeros_like(chosen))
    estimates, _ = refine(determinant, estimates, known + chosen, _STRAY_STEPS)
    value, kept = estimates.value, np.ones(len(estimates.value), bool)
    for stray in value[known:]:
        alike = kept & ~estimates.proven & (estimates.repeats == 1) & ((value.imag > 0) == (stray.imag > 0))
        kept[np.where(alike, np.abs(value - stray), np.inf).argmin()] = not alike.any()
    return estimates.only(kept)
