"""Seeded samples of real studies, against the dense solve."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks.stability_agreement import (
    Agreement,
    main,
    shuffled_outages,
    states_of,
    study_118,
    with_optimum,
)
from gridrisk.analysis.dynamics.models.unit import Part
from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.readers.options import GridOptions
from gridrisk.readers.prepare import prepare_grid, read_grid
from gridrisk.studies.contingency.states import States
from tests.data import pglib, shared


def assert_agrees(states, count, order=2, most_fallbacks=0.05):
    agreement = Agreement()
    for state in with_optimum(states, shuffled_outages(states, order)[:count]):
        agreement.add(states, state)
    print(agreement)
    assert agreement.compared > count / 3
    assert agreement.verdicts_differ == 0
    assert agreement.damping_difference < 1e-6
    assert agreement.max_real_difference < 1e-7
    assert agreement.fallbacks <= most_fallbacks * agreement.compared
    return agreement


def states_from_files(raw, dyr):
    return states_of(
        prepare_grid(GridOptions(source=str(raw))), DynamicsOptions(file=dyr, allow_typical=True)
    )


def shared_states(stem):
    return states_from_files(shared(f"psse/{stem}.raw"), shared(f"psse/{stem}.dyr"))


def test_118_buses():
    assert_agrees(study_118(stressed=False), 60)


def test_118_buses_stressed():
    agreement = assert_agrees(study_118(stressed=True), 60)
    assert 0.05 < agreement.unstable / agreement.compared < 0.95


def test_identical_units_on_a_bus():
    assert_agrees(states_of(read_grid(pglib("case24_ieee_rts")), DynamicsOptions()), 60)


def test_the_intact_grid_needs_no_dense_solve():
    """RTS-96 has up to six identical units on a bus."""
    states = states_of(read_grid(pglib("case73_ieee_rts")), DynamicsOptions())
    agreement = assert_agrees(states, 3, most_fallbacks=0)
    agreement.add(states, states.intact)
    assert max(agreement.damping_difference, agreement.max_real_difference) < 1e-9
    assert not states.intact.stability.critical.dense


def test_converters():
    following, forming = (tuple(f"gen:{row}" for row in range(first, 54, 3)) for first in (0, 1))
    options = DynamicsOptions(grid_following=following, grid_forming=forming)
    assert_agrees(states_of(read_grid(pglib("case118_ieee")), options), 30)


def test_a_double_structural_zero():
    """Machines with no damping and no governor turn at any common speed."""
    system = study_118(stressed=False).system
    units = tuple(
        unit._replace(
            parts=tuple(
                Part.of(part.model, **dict(part.values) | {"D": 0.0}) if part.role == "machine" else part
                for part in unit.parts
                if part.role != "governor"
            )
        )
        for unit in system.dynamic_data.units
    )
    states = States(replace(system, dynamic_data=replace(system.dynamic_data, units=units)))
    intact = states.small_signal.linearise(states.intact.topology, states.intact.optimum.point)
    assert intact.zero_modes.tolist() == [2]
    assert_agrees(states, 30)


@pytest.mark.parametrize("case", ["npcc", "wecc"])
def test_dyr_files_of_andes(case):
    folder = Path(find_spec("andes").origin).parent / "cases" / case
    assert_agrees(states_from_files(folder / f"{case}.raw", folder / f"{case}_full.dyr"), 30)


def test_dyr_file_of_118_buses():
    assert_agrees(shared_states("emthub/IEEE118"), 15, order=1)


@pytest.mark.slow
def test_1354_buses():
    assert_agrees(states_of(read_grid(pglib("case1354_pegase")), DynamicsOptions()), 20, order=1)


@pytest.mark.slow
def test_2000_buses():
    assert_agrees(shared_states("texas/ACTIVSg2000"), 30, order=1, most_fallbacks=0)


def test_the_command_reports_its_figures(capsys):
    assert main(["--stressed", "--every", "5000"]) == 0
    assert "0 verdicts differ" in capsys.readouterr().out
