"""The modes of one scenario, as a table."""

import logging
from collections.abc import Sequence

import numpy as np

from gridrisk.analysis.dispatch import DispatchError, dispatched, optimum
from gridrisk.analysis.dynamics.modes import Mode
from gridrisk.files.errors import input_error
from gridrisk.files.messages import first_few
from gridrisk.grid.changes import changed
from gridrisk.grid.named import with_candidates
from gridrisk.network.power_flow.solve import beyond_reactive_limits
from gridrisk.studies.contingency.states import States
from gridrisk.workflow.errors import RunError
from gridrisk.workflow.studies.contingency.study import ContingencyStudy
from gridrisk.workflow.tables import Table, rows_of
from gridrisk.workflow.terminal import bullets

log = logging.getLogger(__name__)


def modes_table(
    study: ContingencyStudy,
    outage: Sequence[str],
    power_flow: bool,
    reactive_limits: bool,
    label: str | None = None,
) -> Table:
    """Least damped first, with one row for a conjugate pair."""
    if reactive_limits and not power_flow:
        log.warning("--reactive-limits does nothing without --power-flow. The study's own settings hold.")
    if outage:  # It may be a busbar, a load or a shunt that the study does not name.
        study = ContingencyStudy(study.name, study.settings, with_candidates(study.grid), study.data)
    elements = study.find_outage(outage)
    if year := study.year_for(label):
        row = year.peak_row if label is None else year.row(label)
        log.info("At %s%s.", year.states.label[row], ", the peak load (see --state)" * (label is None))
        study = study.in_state(row)
    data = study.system.dynamic_data
    if data is None:
        raise input_error(study.name, "stages", "modes need the stage small_signal, or a dynamics.file")
    states = States(study.system)
    state = states.after(elements)
    log.info("%s", bullets("Assumed:", [*study.grid.assumptions, *data.assumptions]))
    if state.islanded:
        log.warning("This outage leaves %d islands.", state.topology.island_count)
    grid = changed(study.grid, state.topology.outage) if power_flow else state.given
    try:
        signal, topology = states.small_signal.on(grid), state.topology
        if power_flow:
            point = dispatched(grid, topology, "file", reactive_limits)[0]
        elif study.system.dispatch == "file":
            if state.steady is None:
                raise RunError(f"No operating point at the file's dispatch: {state.why_unsteady}.")
            signal, (_, topology, point) = state.small_signal, state.steady
        else:
            # The optimum that a run finds, where there is one: another start could reach another.
            if state.optimum and state.optimum.point:
                result, point = state.optimum, state.optimum.point
            else:
                result, point, _ = optimum(grid, topology, study.system.opf)
            signal, topology = signal.on(result.grid(grid)), result.topology(topology)
        found = signal.modes(topology, point)
    except DispatchError as error:
        advice = "" if power_flow else " --power-flow takes the file's dispatch instead."
        raise RunError(f"No operating point: {error}.{advice}") from error
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise RunError(f"No modes: {error}") from error
    if (
        power_flow
        and not reactive_limits
        and (beyond := beyond_reactive_limits(grid, state.topology, point)).any()
    ):
        log.warning(
            "The power flow takes %s past their reactive limits, which can make modes look unstable. "
            "--reactive-limits holds them there.",
            first_few(study.grid.elements.id[study.grid.generators.element[beyond]].tolist()),
        )
    for limit, units in signal.beyond_limits(topology, point).items():
        log.warning("Starts outside %s: %s", limit, ", ".join(units))
    rows = rows_of(
        real=[mode.eigenvalue.real for mode in found],
        imag=[mode.eigenvalue.imag for mode in found],
        frequency_hz=[mode.frequency_hz for mode in found],
        damping=[mode.damping for mode in found],
        participation=[participants(mode) for mode in found],
    )
    return Table(lambda: [rows], {"real": "1/s", "imag": "rad/s"})


def participants(mode: Mode) -> str:
    return "; ".join(f"{unit} {share:.0%}" for unit, share in mode.participation)
