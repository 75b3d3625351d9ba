"""What happens in one scenario, in words. The file keeps only figures, so the scenario is solved again."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk.analysis.opf.limits import post_outage_limits
from gridrisk.analysis.opf.moves import describe_moves
from gridrisk.analysis.overload.zones import zone
from gridrisk.files.messages import first_few
from gridrisk.grid.changes import changes_output, faulted_elements
from gridrisk.grid.loads import load_mva
from gridrisk.grid.model import NO_ELEMENT, Grid
from gridrisk.network.admittance import branch_flows_mva
from gridrisk.studies.contingency.records import OPF_STATUSES
from gridrisk.studies.contingency.states import State, States, Steady, last_step
from gridrisk.workflow.studies.contingency import listed_words, secure_words
from gridrisk.workflow.studies.contingency.flow_text import describe_flow
from gridrisk.workflow.studies.contingency.meaning import stability_means
from gridrisk.workflow.studies.contingency.modes import participants
from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_NOTICED_MW = 0.05
_AT_RATING = 0.999


def describe_scenario(study: ContingencyStudy, row: Any) -> Iterator[str]:
    if row["error"]:
        yield f"Error: {row['detail'].decode()}"
        return  # Solving it again could end this process, as it may have ended a worker.
    outage = [element for element in row["outage"].tolist() if element != NO_ELEMENT]
    states = study.assessor.states
    state, status = states.after(outage, study.fails_together(outage)), OPF_STATUSES[row["opf_status"]]
    out, faulted = last_step(outage, study.fails_together(outage))
    if state.given is not states.system.grid:
        before = states.scheduled if changes_output(study.grid, outage) else study.grid
        yield from listed_words.changes(before, state.given, outage)
    faulted = [element for element in faulted if faulted_elements(study.grid, [element])]
    yield from secure_words.of_outage(study, outage)
    if state.islanded:
        yield from _islands(state.given, states.intact, state, row["lost_load_mw"])
    if study.has_flows:
        yield from describe_flow(study, row)
    if status != "skipped" and state.opf and state.opf.status != status:
        yield f"The OPF was {status} in the study, and is {state.opf.status} when solved again here."
    elif status == "optimal":
        yield from _redispatch(study, states, state, out)
    elif status == "infeasible":
        yield from _shedding(study.grid, state)
    elif row["detail"]:
        yield f"No verdict: {row['detail'].decode()}."
    if np.isfinite(row["max_real"]) and state.steady:
        yield from _modes(state, state.steady, row)
        yield from stability_means(study) if row["max_real"] < 0 else ()
    if np.isfinite(row["overload_probability"]):
        yield _overload(study.grid, row, faulted)
    elif "overload" in study.settings.stages and not faulted:
        yield "It is switched without a fault, so the overload check does not apply."
    elif "overload" in study.settings.stages:
        yield "No overload estimate: the grid has no operating point to start from before the fault."
    if np.isfinite(row["cascade_mw"]):
        yield f"Before any redispatch, its cascade loses {row['cascade_mw']:,.1f} MW of load."


def _islands(grid: Grid, intact: State, state: State, lost_mw: float) -> Iterator[str]:
    island, units = state.topology.island, grid.generators
    real = state.topology.bus_on & ~grid.buses.is_internal
    load_mw = load_mva(grid).real
    by_size = np.argsort(-np.bincount(island[real]), kind="stable")
    seen = set()
    for number in by_size:
        here = real & (island == number)
        # The largest piece of each original island is the rest of the grid.
        if (origin := intact.topology.island[here][0]) in seen:
            capacity = units.p_max_mw[state.topology.gen_on & (island[units.bus] == number)].sum()
            names = first_few(grid.buses.label[here].tolist(), 30)
            yield (
                f"Cut off: {'bus' if here.sum() == 1 else 'buses'} {names}, "
                f"with {load_mw[here].sum():,.1f} MW of load and {capacity:,.1f} MW of generation."
            )
        seen.add(origin)
    if np.isfinite(lost_mw):
        yield f"With each island balanced by itself, {lost_mw:,.1f} MW of load is lost."


def _redispatch(study: ContingencyStudy, states: States, state: State, out: list[int]) -> Iterator[str]:
    grid, after = state.grid, state.optimum
    if after is None or after.point is None:
        return
    yield f"The OPF is feasible at {after.cost_usd_h:,.2f} $/h."
    if before := states.after(out).steady:
        change = after.point.p_mw - before.point.p_mw
        moved = [
            unit for unit in np.argsort(-np.abs(change), kind="stable") if abs(change[unit]) >= _NOTICED_MW
        ]
        moves = [
            f"{grid.elements.id[grid.generators.element[unit]]} {change[unit]:+,.1f} MW" for unit in moved
        ]
        origin = f"with {study.describe(np.array(out, int))}{' out' * bool(out)}"
        heading = f"Redispatch from the file's dispatch {origin}"
        if study.system.dispatch == "opf" and (optimum := states.after(out).optimum):
            start = "optimum" if out else secure_words.intact_name(study)
            heading = (
                f"Redispatch from the {start} {origin} ({after.cost_usd_h - optimum.cost_usd_h:+,.2f} $/h)"
            )
        yield f"{heading}: {first_few(moves, 12) or 'none'}."
    earlier = states.after(out).optimum if study.system.dispatch == "opf" else None
    yield from describe_moves(state.given, earlier, after, state.topology.branch_on)
    flow = np.abs(branch_flows_mva(grid, state.topology, after.point.voltage)).max(axis=0)
    full = grid.branches.element[flow >= _AT_RATING * post_outage_limits(grid, study.settings.opf).rate_mva]
    if names := grid.elements.id[np.unique(full[full != NO_ELEMENT])].tolist():
        yield f"At their ratings: {first_few(names, 12)}."


def _shedding(grid: Grid, state: State) -> Iterator[str]:
    if (opf := state.opf) is None:
        return
    if (shed := opf.shed_by_bus_mw) is None:
        yield "The OPF is infeasible, and shedding load does not help."
    elif not shed.any():
        yield f"The OPF is infeasible, although no load need be shed: {opf.detail}."
    else:
        buses = [bus for bus in np.argsort(-shed, kind="stable") if shed[bus] >= min(_NOTICED_MW, shed.max())]
        places = [f"{shed[bus]:,.1f} MW at bus {grid.buses.label[bus]}" for bus in buses]
        yield f"The OPF is infeasible unless {opf.shed_mw:,.1f} MW is shed: {first_few(places, 12)}."
    if not opf.binding and opf.detail and opf.shed_mw:
        yield f"The reason: {opf.detail}."
    if opf.binding:
        limits = [str(limit) for limit in opf.binding]
        yield f"The limits that bind, most important first: {first_few(limits, 12)}."


def _modes(state: State, steady: Steady, row: Any) -> Iterator[str]:
    modes = state.small_signal.modes(steady.topology, steady.point)
    stored = complex(row["mode_real"], abs(row["mode_imag"]))
    mode = min(modes, key=lambda mode: abs(mode.eigenvalue - stored))
    verdict = "Unstable" if row["max_real"] >= 0 else "Stable"
    yield (
        f"{verdict}: the largest real part is {row['max_real']:.3g} 1/s. "
        f"The least damped mode has {mode.damping:.1%} at {mode.frequency_hz:.2f} Hz, "
        f"and its machines are {participants(mode)}."
    )
    for limit, units in state.small_signal.beyond_limits(steady.topology, steady.point).items():
        yield f"Starts outside {limit}: {first_few(units)}."


def _overload(grid: Grid, row: Any, faulted: list[int]) -> str:
    opening, probability = (
        f"A fault on {' and '.join(grid.elements.id[faulted])}",
        row["overload_probability"],
    )
    if row["overload_upper_bound"] == 0:
        return f"{opening} cannot overload any branch."
    if probability == 0:
        return (
            f"{opening} gave no overload; its probability is below {row['overload_upper_bound']:.2g} (95 %)."
        )
    text = f"{opening} overloads branches with probability {probability:.3g} ± {row['overload_stderr']:.1g}"
    text += f" ({zone(probability)})"
    if row["overload_element"] != NO_ELEMENT:
        text += f", most often {grid.elements.id[row['overload_element']]}"
    if row["overload_diverged"] == 1:
        text += ". The flow runs away during some of the faults, which count as overloads"
    return f"{text}."
