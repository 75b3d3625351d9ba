"""The power flow of one scenario, in words. It is solved again, so no violation is left out."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.files.messages import first_few
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Floats
from gridrisk.studies.contingency.records import FLOW_STARTS, SOLVED
from gridrisk.studies.contingency.states import last_step
from gridrisk.workflow.studies.contingency.flow_words import counted, flow_findings, violation_table
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.network.outage_flow.solver import FlowState
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_NOTICED_MW = 0.05
_AT_LIMIT_MVAR = 1e-3
_MOST_VIOLATIONS = 200


def describe_flow(study: "ContingencyStudy", row: Any) -> Iterator[str]:
    outage = [element for element in row["outage"].tolist() if element != NO_ELEMENT]
    out, failing = last_step(outage, study.fails_together(outage))
    if out and (origin := FLOW_STARTS[row["flow_start"]]) != "none":
        adjusted = "the OPF's redispatch" if origin == "opf" else "what acts by itself"
        why = ", since the OPF has no optimum then" * (origin != "opf" and study.system.dispatch == "opf")
        yield f"It starts with {study.describe(np.array(out))} out, and {adjusted}{why}."
    yield f"Before anyone acts, {'; '.join(flow_findings(row))}."
    states = study.assessor.states
    if row["flow_status"] != SOLVED or (before := states.flow_start(out).solved) is None:
        return
    if row["flow_lost_mw"] > 0:
        yield f"Islands that cannot stand lose {row['flow_lost_mw']:,.1f} MW of load at once."
    if failing and (after := states.flow_solver.after(before, failing)).status == "solved":
        yield from _responses(before, after)
    if row["controls_locked"] == 1:
        yield "Controls were stopped outside their bands: they hunted, or their next step had no solution."
    found = decoded(study.limit_names.rows(study.all_violations(outage)))
    if len(found) != row["violations"]:
        yield f"The study counted {row['violations']:,} violations, and solved again it has {len(found):,}."
    if len(found):
        cut = f", of which the worst {_MOST_VIOLATIONS} are" * (len(found) > _MOST_VIOLATIONS)
        table = violation_table(found[:_MOST_VIOLATIONS]).replace("\n", "\n      ")
        yield f"{counted(len(found), 'violation')}, new or worse than in the intact grid{cut}:\n      {table}"
    else:
        yield "No violation is new, or worse than in the intact grid."


def _responses(before: "FlowState", after: "FlowState") -> Iterator[str]:
    grid, running = after.grid, after.topology.gen_on & (after.point.vm_pu[after.grid.generators.bus] > 0)
    units, branches = grid.generators, grid.branches
    ids, change = grid.elements.id[units.element], (after.point.p_mw - before.point.p_mw) * running
    moved = [unit for unit in np.argsort(-np.abs(change), kind="stable") if abs(change[unit]) >= _NOTICED_MW]
    if moved:
        moves = [f"{ids[unit]} {change[unit]:+,.1f} MW" for unit in moved]
        yield f"The units answer with {change.sum():+,.1f} MW: {first_few(moves, 6)}."

    def at_limit(q_mvar: Floats) -> Any:
        return np.minimum(abs(q_mvar - units.q_max_mvar), abs(q_mvar - units.q_min_mvar)) < _AT_LIMIT_MVAR

    if (limited := running & at_limit(after.point.q_mvar) & ~at_limit(before.point.q_mvar)).any():
        yield f"These reach a reactive limit: {first_few(ids[limited].tolist(), 12)}."
    was, names = before.grid, np.append(grid.elements.id, "a switch")[branches.element]
    steps = [
        f"{what} of {names[branch]} from {old[branch]:.4g} to {new[branch]:.4g}{unit}"
        for what, old, new, unit in (
            ("the ratio", was.branches.tap, branches.tap, ""),
            ("the phase shift", was.branches.shift_deg, branches.shift_deg, "°"),
        )
        for branch in np.flatnonzero(~np.isclose(old, new))
    ]
    old, new = was.buses.shunt_mvar, grid.buses.shunt_mvar
    steps += [
        f"the shunts at bus {grid.buses.label[bus]} from {old[bus]:.4g} to {new[bus]:.4g} Mvar"
        for bus in np.flatnonzero(~np.isclose(old, new))
    ]
    if steps:
        yield f"These change: {first_few(steps, 12)}."
