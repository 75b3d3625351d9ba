"""Every model is compared with pandapower's own power flow."""

import json
import sys

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.control import ContinuousTapControl

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.grid.topology import Connectivity
from gridrisk.readers.pandapower.cases import PLAIN_FILES, pandapower_case
from gridrisk.readers.prepare import read_grid
from tests.grid.cases import assert_same_grid, assumption, flow, refusals
from tests.readers.pandapower_nets import (
    add_shunt_table,
    add_tap_table,
    add_trafo3w,
    assert_same_flow,
    put,
    small_net,
)

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@pytest.fixture
def net():
    return small_net()


def tap(**values):
    return lambda net: put(net.trafo, 3, **{"tap_pos": 3} | values)


QUIRKS = {
    "vector group": lambda net: None,
    "tap on hv": tap(),
    "tap on lv": tap(tap_side="lv"),
    "tap at an angle": tap(tap_side="lv", tap_step_degree=60.0, tap_changer_type="Symmetrical"),
    "ideal shifter in degrees": tap(tap_changer_type="Ideal", tap_step_degree=2.0, tap_step_percent=np.nan),
    "ideal shifter in percent": tap(tap_changer_type="Ideal", tap_side="lv"),
    "tap without a type": tap(tap_changer_type=None),
    "second tap": tap(
        tap2_side="lv", tap2_pos=2, tap2_neutral=0, tap2_step_percent=1, tap2_changer_type="Ratio"
    ),
    "uneven T": tap(i0_percent=5.0, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9),
    "rated voltages off the buses'": tap(vn_hv_kv=115.0, vn_lv_kv=21.5),
    "tap table on hv": lambda net: add_tap_table(net, "hv"),
    "tap table on lv": lambda net: add_tap_table(net, "lv"),
    "trafo3w, tap on hv": lambda net: add_trafo3w(net, tap_side="hv"),
    "trafo3w, tap on mv": lambda net: add_trafo3w(net, tap_side="mv", tap_step_degree=20.0, loss_side="lv"),
    "trafo3w, hv tap at star": lambda net: add_trafo3w(
        net, tap_side="hv", tap_at_star_point=True, tap_step_degree=0.0
    ),
    "trafo3w, lv tap at star": lambda net: add_trafo3w(
        net, tap_side="lv", tap_at_star_point=True, tap_step_degree=9.0
    ),
    "trafo3w, open winding": lambda net: (add_trafo3w(net), pp.create_switch(net, 10, 0, "t3", closed=False)),
    "trafo3w, bus out": lambda net: (add_trafo3w(net), put(net.bus, 11, in_service=False)),
    "trafo3w out": lambda net: add_trafo3w(net, in_service=False),
    "open line switch": lambda net: pp.create_switch(net, 2, 2, "l", closed=False),
    "both line switches open": lambda net: pp.create_switches(net, [1, 2], [2, 2], "l", closed=False),
    "open trafo switch": lambda net: pp.create_switch(net, 10, 3, "t", closed=False),
    "bus switch across a line": lambda net: pp.create_switch(net, 2, 1, "b"),
    "open bus switch": lambda net: pp.create_switch(net, 2, 1, "b", closed=False),
    "bus switch with impedance": lambda net: pp.create_switch(net, 2, 1, "b", z_ohm=3),
    "bus out": lambda net: put(net.bus, 1, in_service=False),
    "line out": lambda net: put(net.line, 7, in_service=False),
    "load out": lambda net: put(net.load, 0, in_service=False),
    "line conductance": lambda net: put(net.line, 7, g_us_per_km=2.0),
    "parallel": lambda net: (put(net.line, 7, parallel=3), put(net.trafo, 3, parallel=2)),
    "gen": lambda net: pp.create_gen(net, 1, 20, 1.01, scaling=0.5),
    "slack gen": lambda net: (put(net.ext_grid, 0, in_service=False), pp.create_gen(net, 1, 0, slack=True)),
    "second ext_grid": lambda net: pp.create_ext_grid(net, 10, 1.01, -147),
    "sgen": lambda net: pp.create_sgen(net, 10, 8, -2, scaling=0.7),
    "storage": lambda net: pp.create_storage(net, 10, 5, 20, q_mvar=1),
    "controllable load": lambda net: pp.create_load(net, 2, 5, 1, controllable=True),
    "zip load": lambda net: put(
        net.load, 1, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=90
    ),
    "motor": lambda net: pp.create_motor(net, 10, 3, 0.85, efficiency_percent=92, loading_percent=80),
    "shunt": lambda net: pp.create_shunt(net, 10, -2, 0.1, vn_kv=21, step=2, max_step=3),
    "shunt table": add_shunt_table,
    "ward": lambda net: pp.create_ward(net, 1, 4, 2, 3, -5),
    "xward": lambda net: pp.create_xward(net, 1, 4, 2, 3, -5, 2, 30, 1.03),
    "impedance": lambda net: pp.create_impedance(
        net, 0, 2, 0.01, 0.08, 50, gf_pu=0.01, bf_pu=0.1, bt_pu=0.03
    ),
    "dcline": lambda net: pp.create_dcline(net, 1, 10, 6, 2, 0.1, 1.01, 1.0),
    "dcline backwards": lambda net: pp.create_dcline(net, 1, 10, -6, 2, 0.1, 1.01, 1.0),
    "unbalanced": lambda net: (
        pp.create_asymmetric_load(net, 10, 1, 2, 3, 1),
        pp.create_asymmetric_sgen(net, 1, 4),
    ),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirk_gives_pandapowers_voltages(net, quirk):
    QUIRKS[quirk](net)
    assert_same_flow(net)


@settings(max_examples=12)
@given(st.lists(st.sampled_from([name for name in QUIRKS if "table" not in name]), max_size=4, unique=True))
def test_json_and_excel_give_the_grid_of_the_net_in_memory(tmp_path_factory, quirks):
    net, folder = small_net(), tmp_path_factory.mktemp("saved")
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [8.5, 50 + k]}) for k in range(4)] + [None]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 10, 2.5], [10, 90, 4]])
    for quirk in sorted(quirks, key=list(QUIRKS).index):
        if "shifter" not in quirk:
            QUIRKS[quirk](net)
    pp.to_json(net, str(folder / "net.json"))
    pp.to_excel(net, str(folder / "net.xlsx"))
    grid = read_grid(net)
    assert (grid.geographic, grid.buses.y[1]) == (True, 51)
    for name in ("net.json", "net.xlsx"):
        assert_same_grid(read_grid(folder / name), grid, rtol=1e-12)


_SMALL = ["case14", "case118"]
_FURTHER = [
    *("case4gs", "case5", "case6ww", "case24_ieee_rts", "case30", "case_ieee30", "case33bw", "case39"),
    *("case57", "case89pegase", "case145", "case_illinois200", "case300", "case1354pegase", "case1888rte"),
    *("case2848rte", "case2869pegase", "GBreducednetwork", "GBnetwork", "iceland", "case9"),
    *("create_cigre_network_hv", "example_multivoltage"),
]


@pytest.mark.parametrize(
    "name", [*_SMALL, *(pytest.param(name, marks=pytest.mark.slow) for name in _FURTHER)]
)
def test_named_case_gives_pandapowers_voltages(name):
    assert_same_flow(pandapower_case(name))


@pytest.mark.parametrize("name", ["case14", pytest.param("case118", marks=pytest.mark.slow)])
def test_the_optimum_is_that_of_runopp(name):
    """In these cases no rating binds. pandapower limits the current, and gridrisk the MVA."""
    net = pandapower_case(name)
    grid = read_grid(net)
    pp.runopp(net, numba=False)
    cost_usd_h = OpfSolver(grid, OpfOptions()).solve(Connectivity(grid).after()).cost_usd_h
    assert cost_usd_h == pytest.approx(net.res_cost, rel=1e-5)


def test_ids_keep_tables_and_indices_and_kinds_follow_the_voltages(net):
    add_trafo3w(net)
    pp.create_impedance(net, 10, 11, 0, 0.1, 50, index=1)
    pp.create_impedance(net, 0, 1, 0, 0.1, 50, index=5)
    pp.create_sgen(net, 1, 1, index=3, name="Park")
    elements = read_grid(net).elements
    assert dict(zip(elements.id, elements.kind, strict=True)) == {
        **dict.fromkeys(["line:4", "line:2", "line:7", "impedance:5"], "line"),
        **dict.fromkeys(["trafo:3", "trafo3w:0", "impedance:1"], "trafo"),
        **dict.fromkeys(["ext_grid:0", "sgen:3"], "gen"),
    }
    assert (elements.name[-1], elements.source_row[:3].tolist()) == ("Park", [0, 1, 2])


def test_an_outage_takes_one_parallel_circuit(net):
    put(net.trafo, 3, parallel=3)
    grid = read_grid(net)
    assert grid.branches.rate_mva[3:].tolist() == [40, 40, 40]
    put(net.trafo, 3, parallel=1)
    assert_same_flow(net, grid, ["trafo:3", "trafo:3/3"])


def test_losing_an_open_ended_line_or_a_star_point_is_no_islanding(net):
    add_trafo3w(net)
    put(net.bus, 11, in_service=False)
    pp.create_switch(net, 2, 2, "l", closed=False)
    grid = read_grid(net)
    outage = [grid.element_rows["line:2"], grid.element_rows["trafo3w:0"]]
    assert Connectivity(grid).after(outage).island_count == 1


def test_a_star_arm_whose_impedance_cancels(net):
    sizes = {f"sn_{side}_mva": 40.0 for side in ("hv", "mv", "lv")}
    pairs = {"vk_hv_percent": 10.0, "vk_mv_percent": 6.0, "vk_lv_percent": 16.0}
    add_trafo3w(net, **sizes, **pairs, vkr_hv_percent=0.0, vkr_mv_percent=0.0, vkr_lv_percent=0.0)
    grid = read_grid(net)
    assert "trafo3w:0" in assumption(grid, "star arm")
    voltage = flow(grid).voltage
    assert voltage[3] / voltage[-1] == pytest.approx(
        110 / 115 * 21 / 20 * np.exp(-1j * np.radians(150)), abs=1e-5
    )


def test_the_starting_angles_follow_the_vector_group(net):
    assert read_grid(net).buses.va_deg[:4] == pytest.approx([5, 5, 5, -145])


def test_ratings(net):
    put(net.line, 4, max_loading_percent=80.0, df=0.5)
    put(net.line, 2, max_i_ka=np.nan)
    grid = read_grid(net)
    thermal_mva = np.sqrt(3) * 110 * 0.645
    assert grid.branches.rate_mva == pytest.approx([0.4 * thermal_mva, 0, thermal_mva, 40])
    assert assumption(grid, "max_loading_percent").endswith(": line:7, trafo:3.")


def test_the_size_that_converted_cases_give_an_unrated_transformer_is_no_limit(net):
    put(net.trafo, 3, sn_mva=99.999, max_loading_percent=100.0)
    grid = read_grid(net)
    assert grid.branches.rate_mva[3] == 0
    assert assumption(grid, "99.999").endswith(": trafo:3.")


def test_controllable_decides_the_limits_and_consumers_change_sign(net):
    limits = {"min_p_mw": 1, "max_p_mw": 9, "min_q_mvar": -2, "max_q_mvar": 3}
    for controllable in (True, False):
        pp.create_gen(net, 1, 5, controllable=controllable, **limits)
        pp.create_sgen(net, 1, 5, 1, controllable=controllable, **limits)
        pp.create_storage(net, 1, 5, 99, 1, controllable=controllable, **limits)
    pp.create_load(net, 1, 5, 1, controllable=True, **limits)
    pp.create_poly_cost(net, 2, "load", -30, cp0_eur=4, cp2_eur_per_mw2=0.5, cq1_eur_per_mvar=2)
    pp.create_pwl_cost(net, 0, "storage", [[1, 4, 10], [4, 9, 20]])
    grid = read_grid(net)
    units = grid.generators
    ranges = np.array([units.p_min_mw, units.p_max_mw, units.q_min_mvar, units.q_max_mvar]).T.tolist()
    assert dict(zip(grid.elements.id[units.element], ranges, strict=True)) == {
        "ext_grid:0": [-np.inf, np.inf] * 2,
        **{"gen:0": [1, 9, -2, 3], "gen:1": [5, 5, -2, 3], "sgen:0": [1, 9, -2, 3], "sgen:1": [5, 5, 1, 1]},
        **{"storage:0": [-9, -1, -3, 2], "storage:1": [-5, -5, -1, -1], "load:2": [-9, -1, -3, 2]},
    }
    assert grid.elements.id[units.element[units.fixes_voltage]].tolist() == ["ext_grid:0", "gen:1"]
    assert (units.cost[7].tolist(), units.reactive_cost[7].tolist()) == ([4, 30, 0.5], [0, -2, 0])
    assert (units.cost_curve_mw[5].tolist(), units.cost_curve_usd_h[5].tolist()) == (
        [-9, -4, -1],
        [140, 40, 10],
    )


def test_each_load_keeps_its_own_voltage_dependence(net):
    pp.create_load(net, 1, 10, 2, const_z_p_percent=100, const_i_q_percent=50)
    buses = read_grid(net).buses
    assert (buses.load_mw[1], buses.load_admittance_mw[1], buses.load_current_mvar[1]) == (30, 10, 1)


def test_merged_buses_keep_the_narrowest_band(net):
    put(net.bus, 1, min_vm_pu=0.92, max_vm_pu=1.04)
    put(net.bus, 2, min_vm_pu=0.97, max_vm_pu=1.08)
    pp.create_switch(net, 2, 1, "b")
    grid = read_grid(net)
    assert (grid.buses.vm_min_pu[:2].tolist(), grid.buses.vm_max_pu[:2].tolist()) == (
        [0.9, 0.97],
        [1.1, 1.04],
    )
    assert assumption(grid, "band 0.9 to 1.1").endswith(": A, D, E.")


def test_the_columns_of_pandapower_2(net):
    put(net.trafo, 3, tap_pos=3)
    put(net.load, 0, const_z_p_percent=40, const_z_q_percent=40)
    add_trafo3w(net, tap_side="mv")
    expected = read_grid(net)
    del net.trafo3w["tap_changer_type"]
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.load = net.load.drop(columns="const_z_q_percent").rename(
        columns={"const_z_p_percent": "const_z_percent"}
    )
    assert_same_grid(read_grid(net), expected)
    net.version = "1.6.1"
    assert "pandapower 1" in refusals(net)[0]


def test_the_net_is_left_as_it_is(net):
    add_trafo3w(net)
    pp.create_shunt(net, 1, 1)
    put(net.shunt, 0, vn_kv=np.nan)
    before = pp.to_json(net), list(net)
    read_grid(net)
    assert (pp.to_json(net), list(net)) == before


def test_every_problem_is_named_at_once(net):
    pp.create_svc(net, 1, 1, -10, 1.0, 90)
    pp.create_svc(net, 1, 1, -10, 1.0, 90, in_service=False)
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    pp.create_impedance(net, 0, 1, 0, 0.1, 50, xtf_pu=0.2)
    put(net.line, 4, to_bus=99)
    put(net.line, 2, length_km=0.0)
    put(net.load, 0, p_mw=np.nan)
    put(net.trafo, 3, vkr_percent=50.0)
    places = sorted(problem.split(": ")[0].split()[0] for problem in refusals(net))
    assert places == ["impedance:0", "line:2", "line:4", "load:0", "svc:0", "tcsc:0", "trafo:3"]


@pytest.mark.parametrize("save", [pp.to_json, pp.to_excel])
def test_a_module_that_the_file_names_is_not_imported(net, tmp_path, monkeypatch, save):
    (tmp_path / "site_controller.py").write_text("class Mine: ...")
    monkeypatch.syspath_prepend(tmp_path)
    ContinuousTapControl(net, 3, 1.0)
    net.controller["object"] = [{"_module": "site_controller", "_class": "Mine", "_object": "{}"}]
    path = tmp_path / ("net.json" if save is pp.to_json else "net.xlsx")
    save(net, str(path))
    assert "controller:0" in assumption(read_grid(path), "Controllers are not run")
    assert "site_controller" not in sys.modules


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"bus": \n', "line 2, column 1: is not valid JSON"),
        ("[1]", "not a pandapower net"),
        ('{"bus": {"1": {}}}', "not a pandapower net"),
        ('{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "bus: is not valid JSON"),
        ('{"bus": {"_class": "DataFrame", "_object": "{}"}}', "bus: is not a table"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_other_json_is_refused(tmp_path, text, cause):
    (tmp_path / "net.json").write_text(text)
    assert cause in refusals(tmp_path / "net.json")[0]


@pytest.mark.parametrize(
    "name",
    [name if name == "case118" else pytest.param(name, marks=pytest.mark.slow) for name in PLAIN_FILES],
)
def test_a_case_read_from_its_file_is_the_one_that_pandapower_gives(name):
    direct, through_pandapower = read_grid(name), read_grid(pandapower_case(name))
    assert direct.assumptions == through_pandapower.assumptions
    for table in ("buses", "branches", "generators", "elements"):
        for column, expected in getattr(through_pandapower, table).arrays().items():
            found = getattr(getattr(direct, table), column)
            if expected.dtype.kind == "f":
                np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=column)
            else:
                np.testing.assert_array_equal(found, expected, err_msg=column)
