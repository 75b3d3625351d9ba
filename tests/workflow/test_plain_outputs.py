"""What the outputs say first, and that they leave out nothing that a figure rests on."""

import shutil

import numpy as np
import pytest

import gridrisk as package
from gridrisk.grid.labels import Labels
from gridrisk.grid.lookup import ElementFinder
from gridrisk.readers.prepare import read_grid
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.settings.resolve import CONFIGS
from tests.workflow.commands import exported, gridrisk, run_inline
from tests.workflow.grids import feeder


def test_explain_lists_the_common_causes_with_their_energy(feeder_result, tmp_path):
    path = shutil.copy(feeder_result, tmp_path / "r.h5")
    (tmp_path / "towers.csv").write_text("first,second,failure_rate,repair_h\nline:0,line:1,0.01,30\n")
    gridrisk("risk", path, reliability__common_cause_file=tmp_path / "towers.csv")
    lines = gridrisk("explain", path, "line:1").out.splitlines()
    listed = [line.split() for line in lines if line.startswith(("line:", "gen:")) and "fails" not in line]
    assert ["line:0", "(1–2)", "and", "line:1", "(1–2)", "islanding", "0.01000", "70.00", "21.00"] in listed
    (own,) = [row for row in exported(path, "risk") if row["element"] == "line:1"]
    assert sum(float(row[-1]) for row in listed) == pytest.approx(float(own["eens_mwh_per_year"]), rel=1e-3)


def test_compare_gives_the_system_risk_by_cause(feeder_result, tmp_path):
    run_inline(
        feeder(tmp_path, "100 1  50 0", "100 1 150 0"),
        "--out",
        tmp_path / "new.h5",
        stages="[islanding, opf]",
    )
    rows = [
        line.split()
        for line in gridrisk("compare", feeder_result, tmp_path / "new.h5", status=1).out.splitlines()
    ]
    assert ["by", "opf", "0.1400", "0.02000", "-85.7%", "7", "→", "2"] in rows
    assert ["in", "all", "0.2250", "0.1050", "-53.3%", "18", "→", "13"] in rows


def test_a_reason_begins_with_the_load_that_is_lost_and_where(feeder_result):
    (row,) = [
        row
        for row in exported(feeder_result, "contingencies")
        if (row["first"], row["second"]) == ("gen:0", "")
    ]
    assert row["detail"] == "gen:1 P max 50 MW; shed at buses 2, 3"
    page = feeder_result.with_suffix(".html").read_text()
    assert "70.0 MW must be shed at buses 2, 3: gen:1" in page
    assert "20.0 MW is lost, as the grid splits into 2 islands" in page


def test_generators_do_not_set_the_scale_of_the_branches(tmp_path):
    grid = read_grid(feeder(tmp_path))
    apart = network("", grid, "risk", element_values=np.array([1, 2, 3, 100, 0.0])).layout
    assert (apart["coloraxis"]["cmax"], apart["coloraxis2"]["cmax"]) == (3, 100)
    assert "coloraxis2" not in network("", grid, "risk", element_values=np.array([1, 2, 3, 4, 0.0])).layout


def test_margin5_names_its_low_voltage_and_the_limit_that_is_missing():
    out = gridrisk("check", "margin5", loads__growth_std=0).out
    assert "voltages outside their bands: bus 4 at 0.76" in out
    assert "unlimited reactive power: gen:0." in out
    assert "no lower limit of reactive power: gen:1." in out


def test_reactive_limits_without_a_power_flow_get_a_warning(tmp_path):
    assert "does nothing without --power-flow" in gridrisk("modes", feeder(tmp_path), "--reactive-limits").err


def test_messages_from_python_name_its_arguments(feeder_result, tmp_path):
    with pytest.raises(package.InputError, match=r"^settings: sead: unknown setting"):
        package.run(feeder(tmp_path), tmp_path / "r.h5", settings={"sead": 1})
    with pytest.raises(package.InputError, match="or give overwrite=True"):
        package.run(feeder(tmp_path), feeder_result)
    assert "give --overwrite" in run_inline(feeder(tmp_path), "--out", feeder_result, status=2).err


def test_a_pandapower_bus_goes_by_its_name_and_a_number_still_by_its_index(caplog):
    grid = read_grid("case9")
    labels = Labels(grid)
    assert labels.within("line:0 then gen:0") == "line:0 (1–4) then gen:0 (bus 2)"
    assert labels.within("bus:3/1 + plant:0") == "bus 4/1 + plant 1"
    assert grid.elements.id[ElementFinder(grid).find("3-4")] == "line:1"
    assert "3 is the bus named 4. The one named 3 is 2." in caplog.text


def test_other_formats_keep_their_numbers_and_show_names_and_buses():
    labels = Labels(read_grid(CONFIGS / "riverside.raw"))
    assert labels.within("trafo:3 and bus:201") == "trafo:3 WEST T1 (201–211) and bus:201"
