"""The main study in several operating states, each of which is a study of one grid. See docs/year.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridrisk.analysis.commitment import Fleet, StateGrid
from gridrisk.analysis.conditions import Conditions
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.opf.units import with_started
from gridrisk.analysis.opf.widening import Widening, find_widening, widened
from gridrisk.analysis.scenarios import InStates, state_and_item
from gridrisk.grid.model import Grid
from gridrisk.grid.topology import Connectivity
from gridrisk.numerics.arrays import Floats, Ints, Records
from gridrisk.studies.contingency.assess import ContingencyJob
from gridrisk.studies.contingency.secure import find_secure
from gridrisk.studies.contingency.states import StudiedGrid


@dataclass(frozen=True)
class YearJob(ContingencyJob):
    """`system` has every unit in service that runs in some state."""

    scenarios: InStates
    fleet: Fleet
    studied: Ints
    """The rows of the states."""

    def in_state(self, row: int) -> ContingencyJob:
        system = system_in_state(self.system, self.fleet, row)
        if system.secure:
            system = replace(system, secure=find_secure(system, system.secure.outages))
        return ContingencyJob(
            system, self.scenarios.each, self.stages, self.seed, stops_at_loss=self.stops_at_loss
        )

    def evaluator(self) -> Callable[[Ints], Records]:
        evaluator_at = lru_cache(1)(lambda place: self.in_state(int(self.studied[place])).evaluator())

        def evaluate(items: Ints) -> Records:
            records, (places, within) = self.blank(len(items)), state_and_item(self.scenarios, items)
            for place in np.unique(places).tolist():
                records[places == place] = evaluator_at(place)(within[places == place])
            return records

        return evaluate


def system_in_state(system: StudiedGrid, fleet: Fleet, state: int) -> StudiedGrid:
    grid, standby = (
        fleet.state_grid(state) if system.dispatch == "file" else _committed(fleet, state, system.opf)
    )
    if len(standby) and starts_at_once(system.opf):
        options = replace(system.opf, start_within_minutes=0.0)
        return replace(system, grid=_standing_by(grid, standby, 0.0), opf=options)
    return replace(system, grid=_standing_by(grid, standby, grid.generators.start_minutes[standby]))


def _committed(fleet: Fleet, state: int, options: OpfOptions) -> StateGrid:
    """With the units that the rule commits, and those that the intact network needs besides."""
    grid, standby = found = fleet.state_grid(state)
    if not len(standby):
        return found
    ahead = replace(options, redispatch_minutes=None, start_within_minutes=0.0)
    solver = OpfSolver(_standing_by(grid, standby, 0.0), ahead)
    started = solver.solve(Connectivity(grid).after(), ahead=True).started
    return StateGrid(with_started(grid, started), np.setdiff1d(standby, started))


def widening_over_states(fleet: Fleet, options: OpfOptions) -> Widening:
    """What the extreme states need, one after the other."""
    limits: dict[tuple[str, int], float] = {}
    whole, origins = Widening(), []
    for state in Conditions(fleet).extremes() or [0]:
        found = find_widening(widened(_committed(fleet, state, options).grid, whole), options)
        if found.limits:
            limits |= {(column, row): value for column, row, value in found.limits}
            origins.append(f"{found.state} at {fleet.states.label[state]}")
            angles_deg = whole.angles_deg or found.angles_deg
            whole = Widening(
                [(*key, value) for key, value in limits.items()], " and ".join(origins), angles_deg
            )
    return whole if limits else Widening(state="the extreme states need none, or none was found to help them")


def starts_at_once(options: OpfOptions) -> bool:
    """Where the operator has all the time that a redispatch takes, a start takes none."""
    return options.start_within_minutes is None and options.redispatch_minutes is None


def _standing_by(grid: Grid, units: Ints, minutes: Floats | float) -> Grid:
    """No other unit can be started."""
    start_minutes = np.full(len(grid.generators), np.inf)
    start_minutes[units] = minutes
    return grid.replace(generators=grid.generators.replace(start_minutes=start_minutes))
