"""The representative hours of RTS-GMLC against all 8,784, for single outages with islanding and the OPF."""

import numpy as np
from scipy import sparse

from benchmarks.measure import Figure
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.representative import choose
from gridrisk.analysis.risk.causes import SECURE
from gridrisk.analysis.risk.index import ranking
from gridrisk.grid.topology import Connectivity
from gridrisk.network.outage_flow.rules import FLOW_STATUSES
from gridrisk.network.outage_flow.solver import OutageFlows
from gridrisk.studies.contingency.records import scenario_rows
from gridrisk.studies.contingency.severity import causes
from gridrisk.workflow.studies.contingency.settings import YearOptions
from gridrisk.workflow.studies.kinds import load_study
from tests.data import SHARED

_DATA = SHARED / "rts-gmlc"
_SEEDS = 100
_MARGINS = ((0.04, 0.02, 0.65), (0.02, 0.01, 0.8), (0.001, 0.004, 0.9))
"""Above the lowest voltage, below the highest, and the share of each rating."""


def whole_year():
    settings = {
        "states": {"file": str(_DATA / "series"), "representative": "all"},
        "stages": ["islanding", "opf"],
        "contingencies.order": 1,
        "reliability.file": [str(_DATA / "branch.csv"), str(_DATA / "gen.csv")],
    }
    return load_study(_DATA / "RTS_GMLC.m", settings)


def severe_in_state(study, row):
    """For each element. A power flow within all limits proves an outage feasible, and saves its OPF."""
    job = study.job.in_state(row)
    items = 1 + np.flatnonzero(~_flows_within_limits(job.system, job.scenarios.elements))
    severe = np.zeros(job.scenarios.item_count, bool)
    severe[items] = (
        causes(scenario_rows(job.scenarios, items, job.evaluator()(items)), study.criteria) != SECURE
    )
    return severe[1:]


def _flows_within_limits(system, elements):
    grid, intact = system.grid, Connectivity(system.grid).after()
    low, high, rate = grid.buses.vm_min_pu, grid.buses.vm_max_pu, grid.branches.rate_mva
    for above, below, share in _MARGINS:
        buses = grid.buses.replace(vm_min_pu=low + above, vm_max_pu=high - below)
        tight = grid.replace(buses=buses, branches=grid.branches.replace(rate_mva=share * rate))
        if point := OpfSolver(tight, OpfOptions()).solve(intact).point:
            solver = OutageFlows(grid, system.power_flow)
            flows = solver.scan(solver.start(intact, point), elements[:, None])
            solved = (flows.status == FLOW_STATUSES.index("solved")) & (flows.island_count == 1)
            in_band = ((abs(flows.voltage) >= low) & (abs(flows.voltage) <= high)).all(axis=1)
            return solved & in_band & (np.maximum(abs(flows.from_mva), abs(flows.to_mva)) <= rate).all(axis=1)
    return np.zeros(len(elements), bool)


def figures(study, severe):
    """`severe` has a row for each hour. A sample's verdicts are among them, so many seeds cost nothing."""
    year, risk = study.year, severe * study.reliability.failure_rate[study.scenarios.each.elements]
    exact, errors, claimed, hits = risk.mean(axis=0), [], [], []
    for seed in range(_SEEDS):
        sample = choose(year.states, year.conditions, YearOptions.representative, seed)
        found = sample.shares(year.states.hours) @ risk[sample.studied]
        errors.append(abs(found.sum() / exact.sum() - 1))
        system = sparse.csr_array(risk[sample.studied].sum(axis=1)[None])
        claimed.append(sample.stderr(system, year.states.hours)[0] / exact.sum())
        hits.append(np.sum(exact[ranking(found)[:10]] >= np.sort(exact)[-10] * (1 - 1e-9)))
    errors, claimed, hits = map(np.array, (errors, claimed, hits))
    spread = (
        f"all hours give {exact.sum():.4g} a year; over {_SEEDS} seeds "
        f"{np.sqrt(np.mean(errors**2)):.1%} rms and at worst {errors.max():.1%}, against a stated error of "
        f"{claimed.mean():.1%}, and {np.sum(errors <= 2 * claimed)} within twice theirs"
    )
    return [
        Figure(
            "Error of the system risk from the default hours", 100 * errors[0], "%", at_most=5, detail=spread
        ),
        Figure(
            "Of the top ten", hits[0], "", at_least=9, detail=f"at least nine with {np.sum(hits >= 9)} seeds"
        ),
    ]


def run(quick: bool) -> list[Figure]:
    if quick or not _DATA.exists():
        return []
    study = whole_year()
    return figures(study, np.array([severe_in_state(study, row) for row in range(len(study.year.states))]))
