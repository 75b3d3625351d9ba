"""The stability verdict against dense LAPACK, and all four stages on large grids against one Ipopt OPF.

Ipopt solves the first three feasible outages from the intact optimum, to our accuracy. Building its model
is not timed.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measure import Figure, cpu_seconds, peak_mb
from benchmarks.stability_agreement import shuffled_outages, states_of, study_118, with_optimum
from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.analysis.dynamics.spectrum.critical import CriticalModes, critical_modes
from gridrisk.readers.prepare import read_grid
from gridrisk.studies.contingency.assess import Assessor
from gridrisk.studies.contingency.records import OPF_STATUSES
from gridrisk.studies.contingency.states import State, States
from gridrisk.verify.ipopt import IpoptOpf
from gridrisk.workflow.studies.kinds import load_study
from tests.data import SHARED, matpower, pglib

_TEXAS = SHARED / "psse" / "texas-full" / "ACTIVSg2000.raw"
_LARGE_SAMPLE = 300


def _parents(states: States, state: State) -> list[CriticalModes]:
    outage = state.topology.outage
    parents = [states.intact] if len(outage) == 1 else [states.after([element]) for element in outage]
    return [parent.stability.critical for parent in parents if parent.stability is not None]


def _ratio(
    name: str, states: States, order: int, count: int, dense_count: int, at_least: float | None
) -> Figure:
    """Our time includes any fallback. LAPACK's is for the eigenvalues alone, with the matrix given."""
    problems = [
        (states.small_signal.linearise(state.topology, state.optimum.point), _parents(states, state))
        for state in with_optimum(states, filter(None, shuffled_outages(states, order)[:count]))
    ]
    fallbacks = sum(critical_modes(*problem).dense for problem in problems)  # Compiles, too.
    ours = cpu_seconds(lambda: [critical_modes(*problem).mode for problem in problems]) / len(problems)
    matrices = [system.state_matrix() for system, _ in problems[:dense_count]]
    dense = cpu_seconds(lambda: [np.linalg.eigvals(matrix) for matrix in matrices]) / len(matrices)
    detail = (
        f"{1e3 * ours:.2f} ms against {1e3 * dense:.1f} ms at {len(matrices[0])} states; "
        f"{fallbacks} of {len(problems)} outages fell back"
    )
    return Figure(f"Stability verdict, {name}", dense / ours, "× dense LAPACK", at_least, detail=detail)


def _stage_seconds(assessor: Assessor, item: int, outage: list[int]) -> tuple[float, float, float, bool]:
    """Of the OPF, the small-signal stage and the rest, which finds those two done; and if it is unproven."""
    state, records = assessor.states.after(outage), []

    def solve(stage: str) -> None:
        with suppress(ArithmeticError, ValueError):  # The record will show it.
            getattr(state, stage)

    opf_s, modes_s = cpu_seconds(lambda: solve("opf")), cpu_seconds(lambda: solve("stability"))
    rest_s = cpu_seconds(lambda: records.extend(assessor.evaluate(np.array([item]))))
    unproven = records[0]["error"].any() or OPF_STATUSES[records[0]["opf_status"]] == "not_converged"
    return opf_s, modes_s, rest_s, unproven


def _single_outages(path: Path, count: int) -> list[Figure]:
    """What a worker does once, for the intact grid and its first outage, is given apart."""
    dynamics = {"dynamics.file": path.with_suffix(".dyr")} if path.suffix == ".raw" else {}
    job = load_study(path, {"contingencies.order": 1} | dynamics).job
    assessor = Assessor(job)
    items = 1 + np.random.default_rng(0).permutation(job.scenarios.item_count - 1)[: count + 1]
    intact = _stage_seconds(assessor, 0, [])
    outages = job.scenarios.outages(items)[:, :1].tolist()
    first, *others = map(partial(_stage_seconds, assessor), items, outages)
    opf_s, modes_s, rest_s, unproven = np.mean(others, axis=0)
    detail = (
        f"OPF {1e3 * opf_s:.0f} ms, small signal {1e3 * modes_s:.0f} ms, the rest {1e3 * rest_s:.0f} ms; "
        f"once, {intact[1]:.1f} s for the intact grid's modes and {first[2]:.1f} s for its swing model"
    )
    peak, states = peak_mb(), assessor.states
    ipopt = IpoptOpf(job.system.grid, job.system.opf, tolerance=1e-6)
    ipopt.build()
    feasible = list(islice(with_optimum(states, outages), 3))
    start = states.intact.optimum.point
    ipopt_s = cpu_seconds(lambda: [ipopt.solve(state.topology, start) for state in feasible]) / len(feasible)
    ours_s, name = opf_s + modes_s + rest_s, f"{path.stem}, {count} single outages"
    detail = f"{ours_s:.3f} s against {ipopt_s:.1f} s: {detail}"
    return [
        Figure(f"{name}: four stages", ipopt_s / ours_s, "× Ipopt", at_least=10, detail=detail),
        Figure(f"{name}: unproven", 100 * unproven, "%", at_most=0.3),
        Figure(f"{name}: peak memory of a process", peak, "MB", at_most=2000),
    ]


def run(quick: bool) -> list[Figure]:
    count, dense_count = (20, 10) if quick else (400, 80)
    figures = [
        _ratio("118 buses", study_118(stressed=False), 2, count, dense_count, 10),
        _ratio("118 buses stressed", study_118(stressed=True), 2, count, dense_count, 10),
    ]
    if not quick:
        large = states_of(read_grid(pglib("case1354_pegase")), DynamicsOptions())
        figures.append(_ratio("1354 buses", large, 1, 40, 1, None))
        paths = matpower("case1888rte"), _TEXAS, matpower("case9241pegase"), matpower("case_ACTIVSg10k")
        for path in (path for path in paths if path.exists()):
            with ProcessPoolExecutor(1, get_context("spawn")) as process:  # For a peak memory of its own.
                figures += process.submit(_single_outages, path, _LARGE_SAMPLE).result()
    return figures
