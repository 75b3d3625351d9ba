"""`gridrisk init`: its files work as they are, with every line switched on, and once filled in."""

import re
from dataclasses import fields

import numpy as np
import pytest

from gridrisk.workflow.settings.resolve import CONFIGS
from gridrisk.workflow.studies.kinds import load_study
from tests.data import shared
from tests.workflow.commands import gridrisk
from tests.workflow.grids import feeder


def with_tables(study):
    """With a rate for the first element, and without the common causes, of which there may be none."""
    (rates,) = study.parent.glob("*-rates.csv")
    rates.write_text(re.sub(r",,\n", ",0.05,\n", rates.read_text("utf-8"), count=1), "utf-8")
    study.write_text(re.sub(r'# ((?!common)\w*file: ".*\.csv")', r"\1", study.read_text()))
    return load_study(study, {"stages": ["islanding"]})


def check_round_trip(source, folder, **settings):
    gridrisk("init", source, "--out", folder, **settings)
    (study,) = folder.glob("*.yaml")
    before, after = load_study(study, {"stages": ["islanding"]}), with_tables(study)
    for table in ("buses", "branches", "generators"):
        for spec in fields(old := getattr(before.grid, table)):
            np.testing.assert_array_equal(
                getattr(getattr(after.grid, table), spec.name), getattr(old, spec.name), spec.name
            )
    np.testing.assert_array_equal(after.reliability.failure_rate, before.reliability.failure_rate)


@pytest.mark.parametrize("source", [CONFIGS / "riverside.raw", CONFIGS / "five_bus.m", "case9"], ids=str)
def test_the_tables_as_written_change_nothing(tmp_path, source):
    check_round_trip(source, tmp_path / "new")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["rts-gmlc/RTS_GMLC.m", "rts-gmlc/RTS-GMLC.RAW", "scigrid-de"])
def test_likewise_on_public_grids(tmp_path, source):
    check_round_trip(shared(source), tmp_path)


def test_a_filled_cell_counts_and_every_setting_is_valid(tmp_path):
    gridrisk("init", feeder(tmp_path, name="my: #grid.m"), "--out", tmp_path, seed=4)
    rates, study = tmp_path / "my: #grid-rates.csv", tmp_path / "my: #grid.yaml"
    rates.write_text(re.sub(r"(line:2.*),,", r"\1,0.7,", rates.read_text()))
    assert with_tables(study).reliability.failure_rate.tolist() == [0.05, 0.05, 0.7, 0.1, 0.1]
    assert "line:0,line:1,0" in (tmp_path / "my: #grid-common-causes.csv").read_text()
    text = re.sub(r"# (\w+: (?!my-).*)", r"\1", study.read_text())
    study.write_text(text)
    settings = load_study(study, {"reliability.common_cause_file": None}).settings
    assert (settings.seed, settings.grid.out_of_service, settings.severity.measure) == (
        4,
        ("line:0",),
        "energy",
    )


def test_no_file_is_replaced(tmp_path):
    (tmp_path / "feeder-rates.csv").write_text("mine")
    assert "exists already" in gridrisk("init", feeder(tmp_path), "--out", tmp_path, status=2).err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["feeder-rates.csv", "feeder.m"]
    assert "is a study already" in gridrisk("init", "ieee118", "--out", tmp_path, status=2).err
