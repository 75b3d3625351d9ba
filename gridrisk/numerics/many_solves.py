"""Solves with SuperLU's factors for many right-hand sides. Its own solve is far slower on a grid's."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.linalg import SuperLU

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

_COLUMNS = 32
_FEWEST_ROWS = 1000
"""A smaller matrix does not repay the compiling."""


def few_columns(count: int) -> Iterator[slice]:
    """Blocks that stay in the processor's cache."""
    return (slice(first, min(first + _COLUMNS, count)) for first in range(0, count, _COLUMNS))


def column_solver(factors: SuperLU) -> Callable[[Floats], Floats]:
    """The same as `factors.solve`, for a matrix of `few_columns`."""
    if factors.shape[0] < _FEWEST_ROWS:
        return factors.solve
    lower, upper = factors.L, factors.U
    pivots, rows = upper.diagonal(), np.argsort(factors.perm_r)

    def solve(right: Floats) -> Floats:
        x = np.ascontiguousarray(right[rows])
        _substitute(lower.indptr, lower.indices, lower.data, np.ones(len(x)), np.arange(len(x)), x)
        _substitute(upper.indptr, upper.indices, upper.data, pivots, np.arange(len(x))[::-1].copy(), x)
        return x[factors.perm_c]

    return solve


@kernel(fastmath={"contract"})
def _substitute(start: Ints, row: Ints, entry: Floats, pivots: Floats, order: Ints, x: Floats) -> None:
    """In place, with a triangular matrix in compressed columns."""
    known = np.empty(x.shape[1])
    for k in order:
        for j in range(len(known)):
            known[j] = x[k, j] / pivots[k]
        for i in range(start[k], start[k + 1]):
            target, share = x[row[i]], entry[i]
            for j in range(len(known)):
                target[j] -= share * known[j]
        for j in range(len(known)):
            x[k, j] = known[j]
