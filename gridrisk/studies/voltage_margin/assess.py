"""Gives each outage its record: the mean case's margin and weak buses, and the chance of a violation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk.analysis.collapse.continuation import NO_COLLAPSE, OUT_OF_GENERATION, Guess
from gridrisk.analysis.collapse.margin import Case, Collapse, MarginModel, MarginSolver
from gridrisk.analysis.collapse.remainder import cut_off_mw
from gridrisk.analysis.scenarios import Scenarios
from gridrisk.files.messages import MESSAGE, describe_exception, first_few, to_message
from gridrisk.grid.links import links_between
from gridrisk.grid.model import NO_ELEMENT, real_buses
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.voltage_margin.options import MarginOptions
from gridrisk.studies.voltage_margin.uncertainty import Uncertainty
from gridrisk.studies.voltage_margin.violation import COUNTS, estimate_violation

STATUSES = ("solved", "no_solution", "islanding", "no_collapse", "unresolved", "not_converged", "error")
COLLAPSES = ("", "saddle_node", "limit_induced", "", "generation_limit")
"""By the kinds of `collapse`."""
ESTIMATES = (
    "violation_probability",
    "violation_stderr",
    "violation_upper_bound",
    "unresolved_probability",
    "effective_size",
)
WEAK_BUSES = 5
CURVE_POINTS = 20

_STILL = 1e-4
"""The tangent is taken just beside a fold, so a bus that has no part in the collapse moves a little."""
_FIELDS: list[tuple[tuple[Any, ...], Any]] = [
    (("status", "i1"), STATUSES.index("error")),
    (("collapse", "i1"), 0),
    (("limit_bus", "i4"), -1),
    *(((name, "f8"), np.nan) for name in ("margin_percent", "headroom_percent", *ESTIMATES)),
    *(((name, "i4"), 0) for name in COUNTS),
    (("weak_bus", "i4", WEAK_BUSES), -1),
    *(((name, "f4", WEAK_BUSES), np.nan) for name in ("weak_sensitivity", "weak_vm_pu")),
    *(((name, "f4", CURVE_POINTS), np.nan) for name in ("curve_growth_percent", "curve_vm_pu")),
    (("detail", MESSAGE), b""),
    (("cut_off_mw", "f8"), np.nan),
]


def blank_records(count: int) -> Records:
    records = np.zeros(count, [field for field, _ in _FIELDS])
    for field, blank in _FIELDS:
        records[field[0]] = blank
    return records


@dataclass(frozen=True)
class MarginJob:
    case: Case
    uncertainty: Uncertainty
    options: MarginOptions
    scenarios: Scenarios
    seed: int

    def evaluator(self) -> Callable[[Ints], Records]:
        return _Assessor(self).evaluate

    def failed(self, message: str) -> Records:
        records = blank_records(1)
        records["detail"] = to_message(message)
        return records


class _Assessor:
    def __init__(self, job: MarginJob) -> None:
        self._job = job

    @cached_property
    def _model(self) -> MarginModel:
        return MarginModel(self._job.case)

    def evaluate(self, items: Ints) -> Records:
        records = blank_records(len(items))
        for row, padded in enumerate(self._job.scenarios.outages(items).tolist()):
            outage = sorted(element for element in padded if element != NO_ELEMENT)
            try:
                records[row]["status"] = STATUSES.index(self._assess(records[row], outage))
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                records[row] = self._job.failed(describe_exception(error))[0]
        return records

    def _assess(self, record: Any, outage: list[int]) -> str:
        """Fills the record, and returns its status."""
        model = self._model
        topology = model.after(outage)
        if topology.island_count > model.intact.island_count:
            record["detail"] = to_message(f"the grid falls into {topology.island_count} islands")
            return "islanding"
        record["cut_off_mw"] = cut_off_mw(model.grid, model.intact, topology)
        fed = np.unique(topology.island[model.grid.generators.bus[topology.gen_on]])
        if len(fed) < topology.island_count or not topology.bus_on[model.load_bus].any():
            dark = not topology.bus_on[model.load_bus].any()
            record["detail"] = b"no load can be supplied" if dark else b"an island is left without a unit"
            if self._job.options.rank_unsolvable:
                _set_certain(record, True)
            return "no_solution"
        solver = MarginSolver(model, topology)
        record["detail"] = to_message(self._consequences(solver))
        collapse = solver.trace(model.mean)
        if solver.solvable is False and not collapse.margin < 0:
            cause = "the generation runs out" if solver.ran_out else "it collapses"
            record["detail"] = to_message(
                f"{cause} at {100 * solver.carried:.1f} % of its load and generation"
            )
            if self._job.options.rank_unsolvable:
                self._estimate(record, solver, -1.0, outage)
            return "no_solution"
        if collapse.guess is None:
            return "no_collapse" if collapse.kind == NO_COLLAPSE else "not_converged"
        record["margin_percent"] = 100 * collapse.margin
        record["headroom_percent"] = 100 * solver.headroom
        record["collapse"], record["limit_bus"] = collapse.kind, collapse.bus
        if collapse.kind != OUT_OF_GENERATION:
            self._describe_nose(record, solver, collapse, collapse.guess)
        self._estimate(record, solver, collapse.margin, outage)
        if collapse.margin < 0:
            return "no_solution"
        return "unresolved" if np.isnan(record["violation_probability"]) else "solved"

    def _consequences(self, solver: MarginSolver) -> str:
        """What is cut off besides the load, and what then has to be curtailed."""
        model, grid, topology = self._model, self._model.grid, solver.topology
        if not model.case.physical:
            return ""
        off = model.intact.bus_on & ~topology.bus_on & real_buses(grid)
        output_mw = model.p_mw[off[grid.generators.bus]].sum()
        stopped = grid.links.name[~links_between(grid, topology.bus_on)]
        parts = [f"cut off: bus {first_few(grid.buses.label[off].tolist(), 4)}"] * bool(off.any())
        parts += [f"{output_mw:.1f} MW of generation"] * bool(output_mw)
        parts += [f"link {name} stops" for name in stopped]
        if solver.solvable and (surplus_mw := round(solver.surplus_mw(), 1)):
            parts.append(f"a surplus of {surplus_mw} MW takes units below their least output")
        return "; ".join(parts)

    def _describe_nose(self, record: Any, solver: MarginSolver, collapse: Collapse, nose: Guess) -> None:
        """The weak buses are those whose voltage moves most along the curve's tangent at the collapse."""
        vm_pu = np.exp(nose.point.z.imag)
        real = solver.topology.bus_on & ~self._model.grid.buses.is_internal
        change = np.abs(nose.direction.imag) * vm_pu * real
        if change.max() < _STILL:  # Every voltage is held, and the angles give way.
            change = np.abs(nose.direction.real) * real
        weak = np.argsort(-change, kind="stable")[:WEAK_BUSES]
        weak = weak[change[weak] > _STILL * change.max()]
        record["weak_bus"][: len(weak)], record["weak_vm_pu"][: len(weak)] = weak, vm_pu[weak]
        record["weak_sensitivity"][: len(weak)] = change[weak] / change.max()
        growth, record["curve_vm_pu"] = solver.nose_curve(collapse, int(np.argmax(change)), CURVE_POINTS)
        record["curve_growth_percent"] = 100 * growth

    def _estimate(self, record: Any, solver: MarginSolver, margin: float, outage: list[int]) -> None:
        job = self._job
        threshold = (job.options.outage_percent if outage else job.options.intact_percent) / 100
        # Only the wind changes the state at base load.
        hopeless = job.options.rank_unsolvable and margin < 0 and not job.uncertainty.wind_std_mw.any()
        if hopeless or job.uncertainty.is_certain:
            _set_certain(record, margin < threshold)
            return
        rng = np.random.default_rng([job.seed, len(outage), *outage])
        *figures, counts = estimate_violation(
            solver, job.uncertainty, threshold, job.options.relative_error, rng, job.options.rank_unsolvable
        )
        for name, value in [
            *zip(ESTIMATES, figures, strict=True),
            *((name, counts[name]) for name in COUNTS),
        ]:
            record[name] = value


def _set_certain(record: Any, violated: bool) -> None:
    record["violation_probability"] = record["violation_upper_bound"] = violated
    record["violation_stderr"] = record["unresolved_probability"] = 0
