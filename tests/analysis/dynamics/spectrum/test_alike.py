import numpy as np
import pytest

from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.analysis.dynamics.spectrum.alike import eigenvalues_of_alike
from gridrisk.analysis.dynamics.stability import SmallSignal
from tests.analysis.dynamics.cases import INFINITE_BUS, data_of, make_grid, nearest, part, ring, solved

DAMPED, UNDAMPED, GOVERNED = [part("GENCLS")], [part("GENCLS", D=0)], [part("GENCLS"), part("TGOV1")]
TWO_RINGS = [(0, 1, 0.1), (1, 2, 0.2), (2, 0, 0.15), (3, 4, 0.1), (4, 5, 0.25), (5, 3, 0.2)]


def linearised(grid, *units, outage=()):
    return SmallSignal(grid, data_of(*units), DynamicsOptions()).linearise(*solved(grid, outage))


def assert_same_spectrum(system):
    found, expected = eigenvalues_of_alike(system, 10), np.linalg.eigvals(system.state_matrix())
    assert len(found) == len(expected)
    np.testing.assert_allclose(nearest(expected, found), expected, atol=1e-10)
    np.testing.assert_allclose(nearest(found, expected), found, atol=1e-10)


@pytest.mark.parametrize("unit", [DAMPED, UNDAMPED, GOVERNED])
def test_it_is_the_spectrum_of_the_state_matrix(unit):
    assert_same_spectrum(linearised(ring(), unit, unit, unit))
    assert_same_spectrum(linearised(ring(), unit, unit, unit, outage=[6]))
    assert_same_spectrum(linearised(ring(), INFINITE_BUS, unit, unit))
    islands = make_grid([0, 0, 150, 0, 0, 120], TWO_RINGS, [(0, 70), (1, 80), (3, 60), (4, 60)])
    assert_same_spectrum(linearised(islands, unit, unit, unit, unit))


def test_machines_may_differ_in_inertia_if_their_damping_follows():
    assert_same_spectrum(linearised(ring(), *([part("GENCLS", H=h, D=h / 2)] for h in (3, 4.5, 7))))


@pytest.mark.parametrize("others", [[part("GENCLS", D=2.000001)], GOVERNED, [part("GENROU")]])
def test_one_different_machine_is_too_many(others):
    assert eigenvalues_of_alike(linearised(ring(), DAMPED, others, DAMPED), 10) is None


def test_machines_with_field_windings_are_left_to_the_search():
    assert eigenvalues_of_alike(linearised(ring(), *[[part("GENROU")]] * 3), 10) is None
