"""LDLᵀ factorisation of a sparse, symmetric, indefinite matrix of 4×4 blocks.

The order of the blocks is fixed. Pivoting happens inside each diagonal block A, which is brought to
T A Tᵀ = D with D diagonal. That gives the inertia too. An explicit inverse of A would be simpler, but
its rounding error grows with the square of a barrier weight, and T's only in proportion.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import helper, inlined, routine
from gridrisk.numerics.lanes.fours import four, lane, load, plus, store, times
from gridrisk.numerics.lanes.vectors import Lanes, aligned
from gridrisk.numerics.ordering import Pattern

Rows = tuple[Lanes, Lanes, Lanes, Lanes]

_PIVOT_THRESHOLD = 0.5
_LEAST_RAISE, _RAISE_FACTOR, _MOST_RAISE = 1e-5, 1.25, 1e14


class BlockMatrix(NamedTuple):
    pattern: Pattern
    values: Floats
    """Entry (i, j) of block b is at 16b + 4i + j. Of a diagonal block only i ≥ j is read.
    `factorise` leaves T in each diagonal block, and T Bᵀ in each block B below it."""
    inverse_pivots: Floats
    """1/D, four for each node."""
    scratch: Floats
    """Two blocks: what is left of A, and T."""


def block_matrix(pattern: Pattern) -> BlockMatrix:
    room = aligned((32 + 16 * len(pattern.row),), float)
    return BlockMatrix(pattern, room[32:], np.zeros(4 * len(pattern.order)), room[:32])


@inlined
def _rows(values: Floats, block: int) -> Rows:
    at = 4 * block
    return load(values, at), load(values, at + 1), load(values, at + 2), load(values, at + 3)


@inlined
def _column(rows: Rows, j: int) -> Lanes:
    return four(lane(rows[0], j), lane(rows[1], j), lane(rows[2], j), lane(rows[3], j))


@inlined
def _columns(values: Floats, block: int) -> Rows:
    rows = _rows(values, block)
    return _column(rows, 0), _column(rows, 1), _column(rows, 2), _column(rows, 3)


@inlined
def _scaled(factor: float, a: Lanes) -> Lanes:
    return times(four(factor, factor, factor, factor), a)


@inlined
def _mix(rows: Rows, a: Lanes) -> Lanes:
    """Σ aᵢ·rowᵢ."""
    first = plus(_scaled(lane(a, 0), rows[0]), _scaled(lane(a, 1), rows[1]))
    return plus(plus(first, _scaled(lane(a, 2), rows[2])), _scaled(lane(a, 3), rows[3]))


@inlined
def _largest(a: Floats) -> tuple[int, int]:
    """The row and column of the largest entry. One off the diagonal counts for less."""
    row, column, largest = 0, 0, 0.0
    for i in range(4):
        for j in range(i + 1):
            size = abs(a[4 * i + j]) * (1.0 if i == j else _PIVOT_THRESHOLD)
            if size > largest:
                row, column, largest = i, j, size
    return row, column


@helper
def _diagonalise(values: Floats, inverse_pivots: Floats, a: Floats, node: int, raised: float) -> int:
    """Find T and D by symmetric elimination in the scratch `a`. Returns how many pivots are negative."""
    b = values[16 * node : 16 * node + 16]
    store(a, 0, four(b[0] + raised, b[4], b[8], b[12]))
    store(a, 1, four(b[4], b[5] + raised, b[9], b[13]))
    store(a, 2, four(b[8], b[9], b[10], b[14]))
    store(a, 3, load(b, 3))
    for i in range(4):
        store(a, 4 + i, four(i == 0, i == 1, i == 2, i == 3))
    negative = 0
    for _ in range(4):
        p, q = _largest(a)
        added = 1.0 * (p != q)  # Adding row and column q to p moves a large entry onto the diagonal.
        inverse = 1.0 / (a[5 * p] + added * (2.0 * a[4 * p + q] + a[5 * q]))
        inverse_pivots[4 * node + p] = inverse
        negative += inverse < 0.0
        others = four(p != 0, p != 1, p != 2, p != 3)
        a_row = times(others, plus(load(a, p), _scaled(added, load(a, q))))
        t_row = plus(load(a, 4 + p), _scaled(added, load(a, 4 + q)))
        factors = _scaled(-inverse, a_row)
        for i in range(4):
            store(a, i, plus(times(others, load(a, i)), _scaled(lane(factors, i), a_row)))
            store(a, 4 + i, plus(load(a, 4 + i), _scaled(lane(factors, i), t_row)))
        store(a, p, four(0.0, 0.0, 0.0, 0.0))
        store(a, 4 + p, t_row)
    return negative


@routine
def factorise(matrix: BlockMatrix, mend: bool) -> int:
    """Factorise in place. Returns the number of negative eigenvalues, or −1 if a pivot is zero.

    With `mend`, a diagonal block that comes to have more than two negative pivots gets its first two
    diagonal entries raised, by one step more than it takes to leave it with two.
    """
    pattern, values, pivots, scratch = matrix
    update = negative = 0
    for k in range(len(pattern.order)):
        node, raised = pattern.order[k], 0.0
        count = _diagonalise(values, pivots, scratch, node, raised)
        if mend and count > 2:
            raised = _LEAST_RAISE
            while raised < _MOST_RAISE and _diagonalise(values, pivots, scratch, node, raised) > 2:
                raised *= _RAISE_FACTOR
            count = _diagonalise(values, pivots, scratch, node, raised * _RAISE_FACTOR)
        negative += count
        t, inverse = _rows(scratch, 1), _scaled(-1.0, load(pivots, node))
        for i in range(4):
            store(values, 4 * node + i, load(scratch, 4 + i))
        first, last = np.int64(pattern.start[k]), np.int64(pattern.start[k + 1])
        for one in range(first, last):
            b = _columns(values, one)
            u = _mix(b, t[0]), _mix(b, t[1]), _mix(b, t[2]), _mix(b, t[3])
            for i in range(4):
                store(values, 4 * one + i, u[i])
            left = _columns(values, one)
            for other in range(first, one + 1):
                right, target = _rows(values, other), 4 * pattern.target[update]
                update += 1
                for i in range(4):
                    change = _mix(right, times(left[i], inverse))
                    store(values, target + i, plus(load(values, target + i), change))
    for value in pivots:
        if not abs(value) < np.inf:
            return -1
    return negative


@routine
def substitute(matrix: BlockMatrix, x: Floats) -> None:
    """Replace the right-hand side `x` by the solution, after `factorise`."""
    pattern, values, pivots, _ = matrix
    for k in range(len(pattern.order)):
        node = pattern.order[k]
        y = _mix(_columns(values, node), load(x, node))
        store(x, node, y)
        y = _scaled(-1.0, times(y, load(pivots, node)))
        for block in range(pattern.start[k], pattern.start[k + 1]):
            row = pattern.row[block]
            store(x, row, plus(load(x, row), _mix(_rows(values, block), y)))
    for k in range(len(pattern.order) - 1, -1, -1):
        node = pattern.order[k]
        y = load(x, node)
        for block in range(pattern.start[k], pattern.start[k + 1]):
            y = plus(y, _scaled(-1.0, _mix(_columns(values, block), load(x, pattern.row[block]))))
        store(x, node, _mix(_rows(values, node), times(y, load(pivots, node))))
