"""Moves guesses onto eigenvalues: Newton's method on the determinant, divided by all other estimates."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.dynamics.spectrum.determinant import Determinant, log_product
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates, coincide, folded, scale_of
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints
from gridrisk.numerics.compiled import kernel

_FINEST = 2e-9
"""The least distance of a probe from its estimate, relative to `scale_of`."""
_FIRST = 1e-6
"""For a single estimate. A repeated one is probed finely at once, since it has most often stayed put."""
_PROBE_BY_STEP = 1e-4
_LONGEST_STEP = 0.5
_PROOF = 0.6
"""The least rise of log |det| from one probe to the other. A simple root gives log 2."""
_MOST_REPEATS = 100_000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class _Walks(NamedTuple):
    """One entry for each guess that moves. It is probed at value + offset and value + 2 · offset."""

    value: Complexes
    offset: Complexes
    first_root: Ints
    repeats: Ints
    """It carries the divisor's roots from `first_root` on, so many of them."""
    order: Ints
    """The multiplicity that the last step assumed; 0 once assuming more than 1 has failed."""
    step: Floats
    centre: Complexes
    inverse_slope: Complexes
    """h / h′ at `centre`, between the last probes."""
    found: Ints
    """The multiplicity of the root that it has reached, or 0."""


def refine(
    determinant: Determinant, estimates: Estimates, chosen: Ints, steps: int
) -> tuple[Estimates, Bools]:
    """Follow the chosen guesses. Returns the new estimates, and which of them were followed in vain."""
    count, value, repeats = len(chosen), estimates.value[chosen], estimates.repeats[chosen]
    probe = np.where(repeats > 1, _FINEST, _FIRST) * scale_of(value)
    walks = _Walks(
        value=value,
        offset=probe * np.exp(1j * _GOLDEN_ANGLE * np.arange(1, count + 1)),
        first_root=estimates.repeats.cumsum()[chosen] - repeats,
        repeats=repeats,
        order=np.maximum(repeats, 1),
        step=np.full(count, np.inf),
        centre=np.zeros(count, complex),
        inverse_slope=np.zeros(count, complex),
        found=np.zeros(count, np.int64),
    )
    roots = estimates.roots(determinant.structural_zeros)
    moving = np.arange(count)
    for _ in range(steps):
        probes = _probes(walks, moving)
        moving = _advance(walks, moving, probes, determinant.log(probes), roots)
        if not len(moving):
            break
    return _settled(estimates, chosen, walks)


@kernel
def _probes(walks: _Walks, moving: Ints) -> Complexes:
    probes = np.empty(2 * len(moving), np.complex128)
    for k in range(len(probes)):
        walk = moving[k // 2]
        probes[k] = walks.value[walk] + (1 + k % 2) * walks.offset[walk]
    return probes


@kernel
def _advance(walks: _Walks, moving: Ints, probes: Complexes, logs: Complexes, roots: Complexes) -> Ints:
    """One step of each walk. Returns those that still move."""
    divisor, still = log_product(roots, probes), 0
    for k in range(len(moving)):
        walk = moving[k]
        value, near, far = walks.value[walk], probes[2 * k], probes[2 * k + 1]
        rise = logs[2 * k + 1] - logs[2 * k]
        own = walks.repeats[walk] * cmath.log((far - value) / (near - value))
        change = rise - (divisor[2 * k + 1] - divisor[2 * k]) + own
        change = complex(change.real, (change.imag + math.pi) % (2 * math.pi) - math.pi)
        if not 0 < abs(change) < math.inf:
            walks.step[walk] = math.inf
            continue
        growth = cmath.exp(change / _order(walks, walk, near, change)) - 1
        if growth == 0:
            continue
        # The root of c · (s − root)^order through both probes.
        step, scale = near - (far - near) / growth - value, max(abs(value), 1.0)
        probe = abs(walks.offset[walk])
        if probe < 2 * _FINEST * scale and abs(step) < probe / 8 and _PROOF < rise.real < _MOST_REPEATS:
            walks.found[walk] = max(1, int(rise.real / math.log(2) + 0.5))
        else:
            step *= min(1.0, min(_LONGEST_STEP * scale, 4 * walks.step[walk] + probe) / abs(step))
            moving[still] = walk
            still += 1
        walks.value[walk], walks.step[walk] = value + step, abs(step)
        walks.offset[walk] *= max(_FINEST * scale, _PROBE_BY_STEP * abs(step)) / probe
        for root in range(walks.first_root[walk], walks.first_root[walk] + walks.repeats[walk]):
            roots[root] = value + step
    return moving[:still]


@kernel
def _order(walks: _Walks, walk: int, near: complex, change: complex) -> int:
    """The multiplicity to assume. Near an m-fold root h / h′ = (s − root) / m, so two steps show m."""
    centre = near + (1 / math.log(2) - 1) * walks.offset[walk]
    inverse_slope = walks.offset[walk] / change
    if walks.step[walk] < math.inf and walks.order[walk] and inverse_slope != walks.inverse_slope[walk]:
        seen = (centre - walks.centre[walk]) / (inverse_slope - walks.inverse_slope[walk])
        if walks.order[walk] > 1 and abs(inverse_slope) > abs(walks.inverse_slope[walk]):
            walks.order[walk] = 0
        elif 1.7 < seen.real < _MOST_REPEATS and abs(seen.imag) < 0.1 * seen.real:
            walks.order[walk] = int(seen.real + 0.5)
        else:
            walks.order[walk] = 1
    walks.centre[walk], walks.inverse_slope[walk] = centre, inverse_slope
    # On the root itself |h| grows by 2^m. A wrong m would step off it, where m times the phase is lost.
    doublings = change.real / math.log(2)
    if 1.5 < doublings < _MOST_REPEATS and abs(complex(doublings - round(doublings), change.imag)) < 0.1:
        return round(doublings)
    return max(1, walks.order[walk])


def _settled(estimates: Estimates, chosen: Ints, walks: _Walks) -> tuple[Estimates, Bools]:
    """Take over where the walks ended. A root that is reached twice is entered once."""
    value, repeats, proven = estimates.value.copy(), estimates.repeats.copy(), estimates.proven.copy()
    start, end, found = value[chosen], folded(walks.value), walks.found > 0
    same = coincide(end[:, None], end) & found
    again = found & (
        (same.argmax(axis=1) < np.arange(len(end))) | coincide(end[:, None], value[proven]).any(axis=1)
    )
    value[chosen] = np.where(found, end, start)
    repeats[chosen] = np.where(found, walks.found, walks.repeats) * ~again
    proven[chosen] = found
    failed = np.zeros(len(value), bool)
    failed[chosen] = ~found

    # What a repeated value or a conjugate pair leaves behind when it splits stays a guess.
    unpaired = (start.imag > 0) & (end.imag == 0) & found
    left = np.where(unpaired, walks.repeats, (walks.repeats - walks.found) * found)
    split, kept = left > 0, repeats > 0
    settled = Estimates(value, repeats, proven).only(kept)
    if not split.any():
        return settled, failed[kept]
    rest = np.where(unpaired, 2 * start.real - end, start)[split]
    return settled.with_guesses(rest, left[split]), np.append(failed[kept], np.zeros(len(rest), bool))
