"""A grid on which every kind of candidate changes something, and whole studies to compare with."""

from unittest.mock import patch

import numpy as np

from gridrisk import read_table
from gridrisk.workflow import cli
from gridrisk.workflow.studies.kinds import load_study
from gridrisk.workflow.tables import decoded
from tests.studies.remedies.by_hand import Case, write_table
from tests.workflow.commands import run_inline

# A ring of three buses, a transformer to bus 4, and a long spur to bus 5. One line and one unit are planned.
TOWN = """\
function mpc = town
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3  0  0 0 0 1 1 0 230 1 1.05 0.95;
    2 2 40 10 0 0 1 1 0 230 1 1.05 0.95;
    3 2 70 25 0 0 1 1 0 230 1 1.05 0.95;
    4 1 25 10 0 0 1 1 0 115 1 1.05 0.95;
    5 1 12  6 0 0 1 1 0 115 1 1.05 0.95;
];
mpc.gen = [
    1 100 0 90 -60 1.04 100 1 160 0;
    2  50 0 50 -30 1.04 100 1  90 0;
    3   0 0 20 -10 1.00 100 0  30 0;
];
mpc.branch = [
    1 2 0.01 0.06 0.02 200 220 0 0 0 1 -360 360;
    1 3 0.01 0.08 0.02 200 220 0 0 0 1 -360 360;
    2 3 0.01 0.07 0.02  95 105 0 0 0 1 -360 360;
    4 5 0.03 0.15 0     40  45 0 0 0 1 -360 360;
    4 5 0.03 0.20 0     40  45 0 0 0 0 -360 360;
    3 4 0    0.08 0     80  90 0 1 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.01 10 0;
    2 0 0 3 0.02 30 0;
    2 0 0 3 0.02 70 0;
];
"""
RATES = "element,failure_rate,repair_h\nline:1,0.4,20\nline:3,0.3,8\ntrafo:0,0.04,300\ngen:0,2,40\n"
_LINE = {"r_pu": 0.01, "x_pu": 0.09, "b_pu": 0.03, "rate_mva": 120}
_UNIT = {"p_max_mw": 20, "q_min_mvar": -5, "q_max_mvar": 10, "cost_usd_mwh": 90}
CANDIDATES = {
    "planned line": [{"action": "switch_in", "element": "line:4"}],
    "planned unit": [{"action": "switch_in", "element": "gen:2", "failure_rate": 3}],
    "twin line": [{"action": "duplicate", "element": "line:1"}],
    "twin transformer": [{"action": "duplicate", "element": "trafo:0"}],
    "twin unit": [{"action": "duplicate", "element": "gen:0"}],
    "uprating": [{"action": "uprate", "element": "line:2", "rate_mva": 150}],
    "new line": [{"action": "add_line", "from_bus": 2, "to_bus": 3, **_LINE, "repair_h": 30}],
    "capacitor": [{"action": "add_shunt", "bus": 4, "shunt_mvar": 12}],
    "new unit": [{"action": "add_unit", "bus": 5, **_UNIT}],
    "fewer failures": [{"action": "set_rate", "element": "line:3", "failure_rate": 0.1}],
    "spare": [{"action": "set_rate", "element": "trafo:0", "repair_h": 48}],
    "package": [
        {"action": "duplicate", "element": "line:3"},
        {"action": "uprate", "element": "line:2", "rate_mva": 130, "failure_rate": 0.02},
    ],
}
QUICK = {"stages": ["islanding", "opf"]}


class Bench:
    """A finished study in a folder of its own."""

    def __init__(self, folder, settings=QUICK, grid=None):
        self.folder, self.result = folder, folder / "base.h5"
        if grid is None:
            (grid := folder / "town.m").write_text(TOWN)
            (folder / "rates.csv").write_text(RATES)
            settings = {"reliability.file": folder / "rates.csv"} | settings
        self.grid, self.settings = grid, settings
        with patch.object(cli, "_write_report"):
            run_inline(grid, "--out", self.result, **settings)

    def remedies(self, candidates, *options, costs=(), out="out.h5", **more):
        """The table `remedies` by name. What was printed is in `said`."""
        rows = [
            {"name": name, **row, "cost_per_year": dict(costs).get(name, "") if place == 0 else ""}
            for name, own in (candidates or {}).items()
            for place, row in enumerate(own)
        ]
        given = ["--candidates", write_table(self.folder / "candidates.csv", rows)] if rows else []
        self.out = self.folder / out
        self.said = run_inline(self.result, *given, "--out", self.out, *options, command="remedies", **more)
        if self.said.status or "--shard" in options:
            return {}
        return {str(row["remedy"]): row for row in self.table("remedies")}

    def table(self, name):
        return read_table(self.out, name)

    def by_hand(self, rows):
        """The tables of a whole study of the grid file with these changes."""
        case = Case(self.grid, read_table(self.result, "elements"))
        for row in rows:
            case.change(**row)
        study = load_study(self.grid, self.settings | case.write(self.folder / "edited"))
        return study.tables(_Everything(study))

    def totals(self, rows=()):
        (system,) = decoded(self.by_hand(rows)["system"].whole())
        return np.array([system["risk_index"], system["eens_mwh_per_year"]])


class _Everything:
    complete = True

    def __init__(self, study):
        items = np.arange(study.item_count)
        self._chunk = items, study.evaluate(items)

    def chunks(self):
        yield self._chunk


def saved(row):
    return np.array([row["risk_saved"], row["eens_saved_mwh"]])
