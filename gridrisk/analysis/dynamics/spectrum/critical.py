"""The largest real part and the least-damped mode of a linear system."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.dynamics.linear import LinearSystem
from gridrisk.analysis.dynamics.spectrum.alike import eigenvalues_of_alike
from gridrisk.analysis.dynamics.spectrum.contour import DoubtError
from gridrisk.analysis.dynamics.spectrum.determinant import Determinant
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates, damping_of
from gridrisk.analysis.dynamics.spectrum.guesses import first_guesses
from gridrisk.analysis.dynamics.spectrum.search import search
from gridrisk.numerics.arrays import Complexes

_FEWEST_STATES = 90
"""Below this the dense solve is the faster one."""
_DENSE_OPERATIONS = 4.0
"""The dense solve of n states takes as long as this many times n³ of `Determinant.operations`."""
_USUAL_EVALUATIONS = 150
_EVALUATIONS_WITHOUT_PARENT = 20_000
"""Where the dense solve costs fewer, it is about as fast, and hands on better estimates."""
_MOST_EVALUATIONS = 10_000
_SLOW_FROM_STATES, _MOST_DENSE_STATES = 3000, 6500
"""Their dense solves take about ten seconds, and over a minute."""


class CriticalModes(NamedTuple):
    """Of all eigenvalues but the structural zeros. NaN if there are none."""

    max_real: float
    min_damping: float
    """The least of −Re λ / |λ|. A real eigenvalue has 1 or −1."""
    mode: complex
    """The eigenvalue with that damping ratio and Im λ ≥ 0; of several, the one furthest right."""
    dense: bool = True
    """It comes from the dense state matrix."""
    estimates: Estimates | None = None
    """Where scenarios with one more element out start from."""


def critical_modes(system: LinearSystem, parents: Sequence[CriticalModes] = ()) -> CriticalModes:
    """`parents` are the results for the same grid with fewer elements out.

    The search starts from the least-damped parent, and then from no parent. The dense solve answers if it
    is the faster way, or if both searches are in doubt. A system too large for it raises `DoubtError`.
    """
    if len(system.b) < _FEWEST_STATES:
        return dense_modes(system)
    if (eigenvalues := eigenvalues_of_alike(system, _SLOW_FROM_STATES)) is not None:
        return critical_of(eigenvalues)._replace(dense=False, estimates=Estimates.of_spectrum(eigenvalues))
    parent = min(parents, key=lambda parent: parent.min_damping, default=None)
    for start in [None] if parent is None or parent.estimates is None else [parent.estimates, None]:
        try:
            return searched_modes(system, start)
        except (DoubtError, ZeroDivisionError) as doubt:
            if start is None and (states := len(system.live_states())) > _MOST_DENSE_STATES:
                raise DoubtError(f"{doubt}, and {states:,} states are too many for a dense solve") from None
    return dense_modes(system)


def searched_modes(system: LinearSystem, start: Estimates | None) -> CriticalModes:
    """By the search alone. It raises `DoubtError` rather than take longer than the dense solve would."""
    determinant = Determinant(system)
    budget = int(_DENSE_OPERATIONS * determinant.degree**3 / determinant.operations)
    if budget < (_EVALUATIONS_WITHOUT_PARENT if start is None else _USUAL_EVALUATIONS):
        raise DoubtError("the determinant costs too much")
    guesses = first_guesses(system, determinant) if start is None else start
    estimates = search(determinant, guesses.as_guesses(), min(budget, _MOST_EVALUATIONS))
    return critical_of(estimates.value[estimates.proven])._replace(dense=False, estimates=estimates)


def dense_modes(system: LinearSystem) -> CriticalModes:
    """By LAPACK, from the state matrix."""
    matrix = system.state_matrix()
    if len(matrix) >= _SLOW_FROM_STATES:
        logging.getLogger(__name__).warning(
            "The search for the deciding eigenvalues is in doubt, and finding all %s can take minutes. "
            "Raise execution.timeout_s if that stops a worker.",
            f"{len(matrix):,}",
        )
    eigenvalues = np.linalg.eigvals(matrix).astype(complex)
    return critical_of(eigenvalues)._replace(estimates=Estimates.of_spectrum(eigenvalues))


def critical_of(eigenvalues: Complexes) -> CriticalModes:
    """From a whole spectrum."""
    if not len(eigenvalues):
        return CriticalModes(np.nan, np.nan, complex(np.nan, np.nan))
    damping = damping_of(eigenvalues)
    least = np.lexsort((-eigenvalues.real, damping))[0]
    mode = complex(eigenvalues[least].real, abs(eigenvalues[least].imag))
    return CriticalModes(float(eigenvalues.real.max()), float(damping[least]), mode)
