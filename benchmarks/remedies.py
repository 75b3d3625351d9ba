"""Twenty candidate remedies on PGLib 118, against a whole study of a file edited for each."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import Figure, cpu_seconds
from gridrisk import read_table
from tests.data import pglib
from tests.studies.remedies.by_hand import Case, write_table
from tests.workflow.commands import run_inline


def _line(start: int, end: int, r_pu: float, x_pu: float, b_pu: float, rate_mva: float) -> dict:
    circuit = {"r_pu": r_pu, "x_pu": x_pu, "b_pu": b_pu, "rate_mva": rate_mva}
    return {"action": "add_line", "from_bus": start, "to_bus": end, **circuit}


def _unit(bus: int, p_max_mw: float) -> dict:
    limits = {"p_max_mw": p_max_mw, "q_min_mvar": -0.3 * p_max_mw, "q_max_mvar": 0.5 * p_max_mw}
    return {"action": "add_unit", "bus": bus, "cost_usd_mwh": 60, **limits}


CANDIDATES = {
    "Line 8-10": _line(8, 10, 0.005, 0.0627, 1.2, 700),
    "Line 111-112": _line(111, 112, 0.025, 0.08, 0.02, 150),
    "Line 14-117": _line(14, 117, 0.033, 0.14, 0.036, 170),
    "Unit at 12": _unit(12, 100),
    "Unit at 76": _unit(76, 50),
    "Shunt at 118": {"action": "add_shunt", "bus": 118, "shunt_mvar": 30},
    "Shunt at 44": {"action": "add_shunt", "bus": 44, "shunt_mvar": 20},
    **{
        f"Second {each}": {"action": "duplicate", "element": each}
        for each in ("line:6", "line:34", "line:104", "line:166", "line:172", "trafo:0", "trafo:10")
    },
    **{
        f"Uprate {each}": {"action": "uprate", "element": each, "rate_mva": mva}
        for each, mva in {"line:19": 250, "line:61": 150, "line:89": 450, "line:152": 400}.items()
    },
    "Patrol line:123": {"action": "set_rate", "element": "line:123", "failure_rate": 0.03},
    "Spare for trafo:3": {"action": "set_rate", "element": "trafo:3", "repair_h": 100},
}


def run(quick: bool) -> list[Figure]:
    """The quick form takes single outages only, which are too few to be screened."""
    grid, settings = pglib("case118_ieee"), {"contingencies.order": 1 if quick else 2}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        base, out = folder / "base.h5", folder / "remedies.h5"
        table = write_table(folder / "c.csv", [{"name": name, **row} for name, row in CANDIDATES.items()])
        run_inline(grid, "--out", folder / "warm.h5", contingencies__order=1)  # Loads the kernels.
        whole_s = cpu_seconds(lambda: run_inline(grid, "--out", base, **settings))
        ours_s = cpu_seconds(
            lambda: run_inline(base, "--candidates", table, "--out", out, command="remedies")
        )
        found, saved = read_table(out, "remedies"), {}
        for name, row in CANDIDATES.items():
            case, edited = Case(grid, read_table(base, "elements")), folder / "edited.h5"
            case.change(**row)
            run_inline(grid, "--out", edited, "--overwrite", **settings | case.write(folder / "edited"))
            before, after = (read_table(path, "system")["risk_index"][0] for path in (base, edited))
            saved[name] = before - after
    true = np.array([saved[name] for name in found["remedy"].tolist()])
    off, is_whole = np.abs(found["risk_saved"] - true) / true.max(), found["basis"] == "whole study"
    among_best = int(np.sum(true[:3] >= np.sort(true)[-3] - 1e-9))
    detail = f"{ours_s:.0f} against {whole_s:.0f} s; {is_whole.sum()} figures are those of a whole study"
    return [
        Figure(
            "PGLib 118, twenty remedies",
            ours_s / whole_s,
            "whole studies",
            None,
            None if quick else 3,
            detail,
        ),
        Figure("Of their best three, among those of twenty whole studies", among_best, "", at_least=3),
        Figure("Their largest error by a whole study, of the best saving", 100 * off[is_whole].max(), "%"),
        Figure("Their largest error by an estimate, likewise", 100 * off[~is_whole].max(initial=0.0), "%"),
    ]
