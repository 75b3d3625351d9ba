import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.numerics.many_solves import column_solver, few_columns


@pytest.mark.parametrize("size", [30, 1200])
def test_it_solves_a_matrix_whose_rows_must_change_places(size):
    rng = np.random.default_rng(0)
    strong = sparse.eye_array(size, format="csr")[rng.permutation(size)]
    weak = sparse.coo_array((rng.random(size), rng.integers(size, size=(2, size))), shape=(size, size))
    matrix = sparse.csc_array(8 * strong + weak)
    right, solve = rng.normal(size=(size, 70)), column_solver(splu(matrix))
    solution = np.hstack([solve(right[:, columns]) for columns in few_columns(70)])
    np.testing.assert_allclose(matrix @ solution, right, atol=1e-12)
