"""The search on made-up systems, from parents that know nothing of the eigenvalue that matters."""

import numpy as np
import pytest

from gridrisk.analysis.dynamics.spectrum import critical
from gridrisk.analysis.dynamics.spectrum.contour import Border, DoubtError, count_missing
from gridrisk.analysis.dynamics.spectrum.critical import (
    critical_modes,
    critical_of,
    dense_modes,
    searched_modes,
)
from gridrisk.analysis.dynamics.spectrum.determinant import Determinant
from gridrisk.analysis.dynamics.spectrum.estimates import Estimates
from gridrisk.analysis.dynamics.spectrum.search import search
from tests.analysis.dynamics.spectrum.systems import block_with, machine_like, system_of

HARMLESS = [-3 + 8j, -4 + 2j, -5.0, -6.0]
PLANTED = {
    "nothing new": HARMLESS,
    "a slow real instability": [1e-4],
    "a slow stable mode": [-1e-4],
    "just right of the cluster": [-0.1 + 1e-6],
    "two real instabilities": [0.02, 0.5],
    "a real instability from infinity": [3e5],
    "an oscillation": [0.01 + 7.3j],
    "a barely unstable oscillation": [1e-4 + 7.3j],
    "a barely stable oscillation": [-1e-4 + 7.3j],
    "just less damped": [-0.3 * 1.5 + 9.001j],
    "far above all other modes": [-5 + 4000j],
    "two close together": [-0.2 + 11j, -0.2001 + 11.0001j],
    "one on each side of the border": [-0.549 + 11j, -0.551 + 11j],
    "a threefold oscillation": [-0.15 + 9j] * 3,
    "a fourfold real mode": [-0.05] * 4,
    "a slow pair beside the cluster": [-0.099 + 0.002j],
    "the rightmost is not the least damped": [0.5 + 20j, 0.2 + 1j],
    "a real instability left of an oscillating one": [0.1, 0.3, 0.8 + 5j],
    "a fast-growing slow oscillation": [2 + 0.5j],
}


def planted(eigenvalues):
    return system_of([*machine_like(), block_with(*eigenvalues)], coupling=0.0)


@pytest.fixture(scope="module")
def parent():
    return dense_modes(planted(HARMLESS))


@pytest.fixture
def always_searching(monkeypatch):
    """Without a parent, systems as small as these would go to the dense solve."""
    monkeypatch.setattr(critical, "_EVALUATIONS_WITHOUT_PARENT", 0)


@pytest.mark.parametrize("name", PLANTED)
def test_it_finds_a_planted_eigenvalue(parent, name):
    expected = critical_of(np.array([-0.1, -0.3 + 6j, *PLANTED[name]]))
    found = searched_modes(planted(PLANTED[name]), parent.estimates)
    assert found[:3] == pytest.approx(expected[:3], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", PLANTED)
def test_it_needs_no_parent(always_searching, name):
    expected = critical_of(np.array([-0.1, -0.3 + 6j, *PLANTED[name]]))
    assert searched_modes(planted(PLANTED[name]), None)[:3] == pytest.approx(expected[:3], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("count", [30, pytest.param(400, marks=pytest.mark.slow)])
def test_coupled_systems_without_a_parent_agree_with_lapack(always_searching, count):
    results = [(critical_modes(system), dense_modes(system)) for system, _ in disturbed_pairs(range(count))]
    assert_agree(results)


def test_a_useless_parent_does_not_force_the_dense_solve(always_searching, parent):
    useless = parent._replace(estimates=parent.estimates.only(np.zeros(len(parent.estimates.value), bool)))
    assert not critical_modes(planted(HARMLESS), [useless]).dense


def test_a_large_system_in_doubt_gets_no_verdict(monkeypatch, always_searching, parent):
    monkeypatch.setattr(critical, "_MOST_DENSE_STATES", 100)
    with pytest.raises(DoubtError, match="182 states are too many for a dense solve"):
        critical_modes(planted([5j]), [parent])


def test_the_blocks_of_groups_are_those_of_the_state_matrix():
    system = system_of(machine_like(6), coupling=1.0)
    groups = [np.arange(6) % 2 == parity for parity in (0, 1)]
    for group, block in zip(groups, system.diagonal_blocks(groups), strict=True):
        states = np.repeat(group, 6)
        np.testing.assert_allclose(block, system.full_state_matrix()[np.ix_(states, states)], atol=1e-12)


@pytest.mark.parametrize("repeats", [1, 300, 399, 401])
def test_a_repeated_eigenvalue_may_lose_or_gain_units(repeats):
    """The regulators of all units on one bus have such a mode."""

    def with_lags(count):
        return system_of([*machine_like(), *[np.array([[-0.05]])] * count], coupling=0.0)

    determinant = Determinant(with_lags(repeats))
    found = search(determinant, dense_modes(with_lags(400)).estimates, 10_000)
    assert found.value[found.proven].real.max() == pytest.approx(-0.05, abs=1e-12)
    assert found.repeats[found.proven].max() == repeats


def test_a_child_may_be_better_than_its_parent():
    unstable = dense_modes(planted([0.4, 0.3 + 5j]))
    found = searched_modes(planted(HARMLESS), unstable.estimates)
    assert (found.max_real, found.mode) == pytest.approx((-0.1, -0.3 + 6j), abs=1e-9)


@pytest.mark.parametrize("eigenvalue", [0.0, 1e-9, -1e-9, 5j])
def test_the_dense_solve_decides_on_the_imaginary_axis(parent, eigenvalue):
    system = planted([eigenvalue])
    with pytest.raises(DoubtError):
        searched_modes(system, parent.estimates)
    assert critical_modes(system, [parent])[:4] == dense_modes(system)[:4]


def test_the_dense_solve_answers_where_it_is_faster(parent):
    small = system_of(machine_like(3), coupling=0.0)
    assert critical_modes(small, [dense_modes(small)]).dense
    assert critical_modes(planted(HARMLESS)).dense
    assert not critical_modes(planted(HARMLESS), [parent]).dense


def test_the_parent_is_left_as_it_was(parent):
    before = [part.copy() for part in parent.estimates]
    first = critical_modes(planted([0.01 + 7.3j]), [parent])
    critical_modes(planted([-0.05] * 4), [parent])
    assert critical_modes(planted([0.01 + 7.3j]), [parent])[:4] == first[:4]
    for part, earlier in zip(parent.estimates, before, strict=True):
        np.testing.assert_array_equal(part, earlier)


@pytest.mark.parametrize("seed", range(12))
def test_the_count_is_that_of_lapack(seed):
    rng = np.random.default_rng(seed)
    system = system_of(machine_like(), coupling=rng.uniform(0.1, 3), seed=seed)
    border = Border.beyond(np.array([rng.uniform(-0.5, -0.05), complex(rng.uniform(-0.8, 0.1), 7)]))
    guesses = dense_modes(system_of(machine_like(), coupling=0.0)).estimates
    eigenvalues = np.linalg.eigvals(system.state_matrix())
    inside = border.encloses(eigenvalues.real + 1j * np.abs(eigenvalues.imag))
    count = count_missing(Determinant(system), guesses.only(~border.encloses(guesses.value)), border, 10**5)
    assert count.missing == inside.sum() > 0


def disturbed_pairs(seeds):
    """Coupled systems in which a few units have changed much, each with the result from before."""
    for seed in seeds:
        rng, blocks = np.random.default_rng(seed), machine_like()
        coupling = rng.choice([0.01, 0.1, 1.0])
        parent = dense_modes(system_of(blocks, coupling, seed))
        for unit in rng.choice(len(blocks), 3):
            blocks[unit] = blocks[unit] + rng.choice([0.01, 0.1, 1.0]) * rng.normal(size=(6, 6))
        yield system_of(blocks, coupling, seed), parent


@pytest.mark.parametrize("count", [80, pytest.param(2000, marks=pytest.mark.slow)])
def test_disturbed_systems_agree_with_lapack(count):
    results = [
        (critical_modes(system, [parent]), dense_modes(system))
        for system, parent in disturbed_pairs(range(count))
    ]
    assert_agree(results)


def assert_agree(results):
    for found, dense in results:
        assert found.max_real == pytest.approx(dense.max_real, rel=1e-7, abs=1e-7)
        assert found.min_damping == pytest.approx(dense.min_damping, abs=1e-6)
    assert 0.1 < np.mean([dense.max_real > 0 for _, dense in results]) < 0.9
    assert np.mean([found.dense for found, _ in results]) < 0.1


def test_repeated_eigenvalues_become_one_estimate():
    eigenvalues = np.array([-1, -2 + 3j, -2 - 3j, -1 + 1e-13j, -1 - 1e-13j, -2 + 3j, -2 - 3j, -4])
    estimates = Estimates.of_spectrum(eigenvalues)
    assert (estimates.value.tolist(), estimates.repeats.tolist()) == ([-4, -2 + 3j, -1], [1, 2, 3])
    np.testing.assert_allclose(np.sort(estimates.roots(zeros=0)), np.sort(eigenvalues), atol=1e-12)
