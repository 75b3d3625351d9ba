"""Counts the eigenvalues that would beat the best ones known, by the argument principle."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.dynamics.spectrum.determinant import Determinant, log_product
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates, damping_of
from gridrisk.numerics.arrays import Bools, Complexes, Ints
from gridrisk.numerics.compiled import kernel

REAL_MARGIN = 1e-7
"""How far the border lies to the right of the rightmost eigenvalue λ, relative to max(|λ|, 1/s)."""
DAMPING_MARGIN = 1e-6
"""How far below the least damping ratio it lies."""

_AROUND_ORIGIN = 1e-3
_WIDEST_SECTOR = -0.7
_INFINITY = 1e14
_STRIDE = 1.5
"""The longest step along the border, over the distance to the nearest guess."""
_APPROACH = 0.7
"""How much of the way a step may go to where a guess would see it at a right angle."""
_MOST_CHANGE = 1.2
_MOST_BEND = 0.7
_MOST_TAIL = 0.5
_MOST_PIECES = 4
_SHORTEST_STEP = 1e-11
_MOST_FIRST_POINTS = 4000


class DoubtError(ArithmeticError):
    """The search cannot vouch for an answer."""


class Border(NamedTuple):
    """A path from the real axis upwards. The region is all to the right of it and of its mirror image."""

    corners: Complexes
    heading: complex
    """The direction in which it leaves the last corner, for good."""

    @classmethod
    def beyond(cls, eigenvalues: Complexes) -> "Border":
        """Its region has every point that lies further right, or is less damped, than all of these."""
        rightmost = eigenvalues[eigenvalues.real.argmax()]
        margin = REAL_MARGIN * max(abs(rightmost), 1.0)
        if abs(rightmost.real) < 10 * margin:
            raise DoubtError("an eigenvalue all but lies on the imaginary axis")
        edge = rightmost.real + margin
        real = eigenvalues.real[eigenvalues.imag == 0].max(initial=0.0)
        if real > 0:  # Nothing is less damped, but another real one could lie further right.
            start = real + REAL_MARGIN * max(real, 1.0)
            return cls(np.array([start, complex(edge, edge - start)][: 1 + int(edge > start)], complex), 1j)
        damping = max(damping_of(eigenvalues).min() - DAMPING_MARGIN, _WIDEST_SECTOR)
        ray = complex(-damping, math.sqrt(1 - damping**2))
        if edge * ray.real <= 0:
            raise DoubtError("a mode is all but undamped")
        corner = ray * (edge / ray.real)
        if edge < 0:
            return cls(np.array([edge, corner]), ray)
        radius = min(_AROUND_ORIGIN, abs(corner) / 2)
        return cls(np.array([-radius, radius * ray, corner]), 1j)

    def corners_to(self, reach: float) -> Complexes:
        return np.append(self.corners, self.corners[-1] + reach * self.heading)

    def encloses(self, values: Complexes) -> Bools:
        last = self.corners[-1]
        above = np.maximum(values.imag - last.imag, 0.0) * (self.heading.real / self.heading.imag)
        return values.real > np.interp(values.imag, self.corners.imag, self.corners.real) + above


class Count(NamedTuple):
    missing: int
    """The eigenvalues in the region, conjugates included, that are not among the estimates."""
    points: Complexes
    logs: Complexes
    """log r at those points of the border."""


class Divisor:
    """The estimates' polynomial, made to grow like the determinant. That over this is r(s)."""

    def __init__(self, determinant: Determinant, estimates: Estimates, border: Border) -> None:
        self._roots = estimates.roots(determinant.structural_zeros)
        self._poles = self._roots[:0]
        sizes = np.abs(self._roots)
        self.reach = 4 * max(sizes.max(), abs(border.corners[-1]), 1.0)
        self.guesses = estimates.value[~estimates.proven | (estimates.repeats > 1)]
        if excess := determinant.degree - len(self._roots):
            # Any real roots outside the region would do. Typical ones keep r flat.
            ranks = ((np.arange(abs(excess)) + 0.5) * len(sizes) / abs(excess)).astype(int)
            spare = 0j - np.maximum(np.sort(sizes)[ranks], 2 * abs(border.corners[0]))
            self.guesses = np.concatenate([self.guesses, spare])
            if excess > 0:
                self._roots = np.concatenate([self._roots, spare])
            else:
                self._poles = spare

    def log(self, points: Complexes) -> Complexes:
        logs = log_product(self._roots, points)
        return logs - log_product(self._poles, points) if len(self._poles) else logs


def count_missing(determinant: Determinant, estimates: Estimates, border: Border, budget: int) -> Count:
    """All estimates in the region must be proven and single, so that each cancels a root of the determinant.

    `budget` is the number of the determinant's evaluations at which to give up.
    """
    divisor = Divisor(determinant, estimates, border)

    def log_ratio(points: Complexes) -> Complexes:
        points = np.append(points, _INFINITY)
        logs = determinant.log(points) - divisor.log(points)
        if not cmath.isfinite(logs.sum()):
            raise DoubtError("the determinant has no finite logarithm on the border")
        return logs[:-1] - logs[-1]

    points = first_points(border.corners_to(divisor.reach), divisor.guesses)
    if len(points) == _MOST_FIRST_POINTS:
        raise DoubtError("too many estimates lie on the border")
    logs = log_ratio(points)
    while True:
        points, known = _subdivided(points, logs)
        if len(known) == len(points):
            return Count(_half_turns(logs), points, logs)
        if not len(points) or determinant.evaluations > budget or abs(points[-1]) > _INFINITY / 1e3:
            raise DoubtError("the phase on the border could not be followed")
        new = np.ones(len(points), bool)
        new[known] = False
        logs, earlier = np.empty(len(points), complex), logs
        logs[known], logs[new] = earlier, log_ratio(points[new])


@kernel
def first_points(corners: Complexes, guesses: Complexes) -> Complexes:
    """Steps that no guess sees at a right angle or more.

    A root that has crossed the border sees a step at less than π. With the guess that it left behind, it
    then turns the phase by less than 3π/2, which cannot pass for a small turn the other way.
    """
    points, count = np.empty(_MOST_FIRST_POINTS, np.complex128), 1
    points[0] = corners[0]
    for corner in corners[1:]:
        while points[count - 1] != corner and count < len(points):
            here = points[count - 1]
            length = abs(corner - here)
            heading = (corner - here) / length
            nearest, head_on = here.real**2 + here.imag**2, 0.0
            for guess in guesses:
                seen = (guess - here) * heading.conjugate()
                square = seen.real**2 + seen.imag**2
                nearest, head_on = min(nearest, square), max(head_on, seen.real / square)
            step = min(_STRIDE * math.sqrt(nearest), _APPROACH / head_on)
            points[count] = corner if step >= length else here + min(step, length / 2) * heading
            count += 1
    return points[:count]


@kernel
def _wrapped(change: complex) -> complex:
    return complex(change.real, (change.imag + math.pi) % (2 * math.pi) - math.pi)


@kernel
def _subdivided(points: Complexes, logs: Complexes) -> tuple[Complexes, Ints]:
    """More points wherever log r changes or bends too much, and where the old ones are among them.

    A root near a step turns the phase by about π. Two could turn it by 2π unseen, but they leave a dip
    in log |r| that bends it against the neighbouring steps. No points if a step cannot be split further.
    """
    steps = len(points) - 1
    slopes = np.empty(steps + 2, np.complex128)
    for k in range(steps):
        slopes[k + 1] = _wrapped(logs[k + 1] - logs[k]) / (points[k + 1] - points[k])
    slopes[0], slopes[-1] = slopes[1].conjugate(), slopes[-2]
    finer, known, count = (
        np.empty(_MOST_PIECES * (steps + 2), np.complex128),
        np.empty(steps + 1, np.int64),
        0,
    )
    for k in range(steps):
        step, slope = points[k + 1] - points[k], slopes[k + 1]
        bend = max(abs(slopes[k] - slope), abs(slopes[k + 2] - slope))
        pieces = min(1 + int(abs(step) * max(abs(slope) / _MOST_CHANGE, bend / _MOST_BEND)), _MOST_PIECES)
        if pieces > 1 and abs(step) < _SHORTEST_STEP * max(abs(points[k]), 1.0):
            return finer[:0], known
        known[k] = count
        for piece in range(pieces):
            finer[count] = points[k] + step * (piece / pieces)
            count += 1
    known[steps], finer[count] = count, points[steps]
    if max(abs(_wrapped(logs[-1])), abs(_wrapped(logs[-2]))) > _MOST_TAIL:  # Roots may lie further out.
        heading = (points[-1] - points[-2]) / abs(points[-1] - points[-2])
        for _ in range(_MOST_PIECES):
            finer[count + 1] = finer[count] + heading * abs(finer[count])
            count += 1
    return finer[: count + 1], known


@kernel
def _half_turns(logs: Complexes) -> int:
    """How far r turns clockwise on the way to infinity, where its logarithm is 0."""
    phase = _wrapped(logs[-1]).imag
    for k in range(len(logs) - 1):
        phase -= _wrapped(logs[k + 1] - logs[k]).imag
    return round(phase / math.pi)
