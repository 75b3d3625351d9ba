"""The grid of a given operating state, with the rule for which units run. See docs/states.md."""

from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.opf.units import Outputs, with_started
from gridrisk.files.messages import note_naming
from gridrisk.grid.defaults import is_placeholder
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import Grid, live_units
from gridrisk.grid.states import States
from gridrisk.grid.topology import Connectivity
from gridrisk.numerics.arrays import Bools, Floats, Ints

COVER = 1.1
"""The running units should be able to give this multiple of the load."""
ROOM = 0.9
"""Their minimum outputs may come to this share of it."""
_MOST_SURPLUS = 1.1
"""A dispatch that exceeds the load by more is no solved state."""
_AMPLE_MW = 1e5


class StateGrid(NamedTuple):
    grid: Grid
    """Only the units that run are in service."""
    standby: Ints
    """The rows of the units that are off, and can be started to avoid shedding."""


class Fleet:
    """The units of a grid over its states. With `start_units`, machines that the file has off may run."""

    def __init__(self, grid: Grid, states: States, start_units: bool = True) -> None:
        self.states, units = states, grid.generators
        self._has_series = np.isin(np.arange(len(units)), states.unit)
        self._off = ~units.in_service & grid.buses.in_service[units.bus] & (units.start_minutes != np.inf)
        self._reserve = (
            self._off & ~self._has_series & ~units.is_converter & (units.p_max_mw > 0) & start_units
        )
        self.switched_on = np.flatnonzero(self._reserve | (self._off & self._has_series))
        self.grid = with_started(_with_sizes(grid, states), self.switched_on)
        """With every unit in service that runs in some state."""
        self._live = live_units(self.grid)
        by_name = np.lexsort((grid.elements.name[units.element], -units.p_min_mw))
        self._cheapest_first = by_name[np.argsort(_full_load_cost(grid)[by_name], kind="stable")]
        self._intact = Connectivity(self.grid).after()

    def state_grid(self, state: int) -> StateGrid:
        grid, outputs = self.states.with_load(self.grid, state), self.outputs(state)
        available, load_mw = self.available(outputs.p_max_mw), _net_load_mw(grid)
        running, island = np.zeros(len(available), bool), self._intact.island
        for label in range(self._intact.island_count):
            inside = available & (island[grid.generators.bus] == label)
            running |= self.running(outputs, inside, float(load_mw[island == label].sum()))
        units = grid.generators.replace(in_service=running, **outputs._asdict())
        units = units.replace(p_mw=self._schedule_mw(outputs, running, load_mw))
        return StateGrid(grid.replace(generators=units), np.flatnonzero(available & ~running))

    def _schedule_mw(self, outputs: Outputs, running: Bools, load_mw: Floats) -> Floats:
        """The grid file's dispatch, carried over to a state. Each island keeps its surplus for losses.

        Units with a series give what they have. The others make up the difference in proportion to their
        room, and only at their minimum are the first curtailed.
        """
        units, island = self.grid.generators, self._intact.island
        p_mw = np.where(running, units.p_mw, 0.0)
        given_mw = (self._live & ~self._off) * units.p_mw
        low_mw, high_mw = (running * limit.clip(-_AMPLE_MW, _AMPLE_MW) for limit in outputs[:2])
        p_mw = np.select([self._has_series, self._off], [high_mw, low_mw.clip(0)], p_mw)
        for label in range(self._intact.island_count):
            inside, buses = running & (island[units.bus] == label), island == label
            load_then, load_now = _net_load_mw(self.grid)[buses].sum(), load_mw[buses].sum()
            surplus = given_mw[island[units.bus] == label].sum() / load_then if load_then > 0 else 1.0
            wanted_mw = load_now * np.clip(surplus, 1.0, _MOST_SURPLUS)
            for moving in (inside & ~self._has_series, inside):
                lacking_mw = wanted_mw - p_mw[inside].sum()
                room_mw = moving * (high_mw - p_mw if lacking_mw > 0 else p_mw - low_mw).clip(0)
                if room_mw.any():
                    p_mw += room_mw * np.clip(lacking_mw / room_mw.sum(), -1, 1)
        return p_mw

    def outputs(self, state: int) -> Outputs:
        """A series that gives a unit less than its minimum output lowers that too."""
        p_max_mw = self.states.p_max_mw(self.grid, np.array([state]))[0]
        own = Outputs.of(self.grid)
        return own._replace(p_min_mw=np.minimum(own.p_min_mw, p_max_mw), p_max_mw=p_max_mw)

    def available(self, p_max_mw: Floats) -> Bools:
        """A unit whose series gives it no power is off, and so gives no reactive power either."""
        return self._live & (~self._has_series | (p_max_mw > 0))

    def running(self, outputs: Outputs, available: Bools, load_mw: float) -> Bools:
        """Which of the available units of one island run."""
        least_mw, most_mw, order = outputs.p_min_mw, outputs.p_max_mw, self._cheapest_first
        on = available & ~self._reserve
        for unit in order[(available & self._reserve)[order]]:
            on[unit] = most_mw[on].sum() < COVER * load_mw
        # The first pass keeps the cover. Minimum outputs above the load are worse than too little of it.
        for share, cover in ((ROOM, COVER), (1.0, 1.0), (1.0, 0.0)):
            excess_mw = least_mw[on].sum() - share * load_mw
            for unit in order[(on & (least_mw > 0))[order]][::-1]:
                if excess_mw <= 0:
                    break
                on[unit] = False
                on[unit] = most_mw[on].sum() < cover * load_mw
                excess_mw -= 0.0 if on[unit] else least_mw[unit]
        return on

    def assumptions(self) -> list[str]:
        ids = self.grid.elements.id[self.grid.generators.element]
        return [
            *note_naming(
                ids[self._off & self._has_series],
                "Units that the grid file has switched off run when their series gives them power",
            ),
            *note_naming(
                ids[self._reserve],
                "Machines that the grid file has switched off can be started (see states.start_units)",
            ),
            *note_naming(
                ids[self._off & ~self._live], "Units that are switched off and have no series stay off"
            ),
            *note_naming(
                ids[self._live & ~self._has_series & self.grid.generators.is_converter],
                "Wind, sun or storage without a series can give the grid file's maximum in every hour",
            ),
        ]


def _net_load_mw(grid: Grid) -> Floats:
    return live_load_mw(grid) - grid.buses.fixed_injection_mw


def _with_sizes(grid: Grid, states: States) -> Grid:
    """A machine is as large in an hour with little water as in any other."""
    units, installed_mw = grid.generators, grid.generators.installed_mw.copy()
    own_mw = np.where(is_placeholder(units.p_max_mw), 0.0, units.p_max_mw)[states.unit]
    installed_mw[states.unit] = np.maximum(own_mw, states.available_mw.max(axis=0))
    return grid.replace(generators=units.replace(installed_mw=installed_mw))


def _full_load_cost(grid: Grid) -> Floats:
    """In $/MWh. Units without a finite size count as the cheapest."""
    units = grid.generators
    size_mw = np.where(np.isfinite(units.p_max_mw) & (units.p_max_mw > 0), units.p_max_mw, 0.0)
    rows, none = np.arange(len(units)), np.zeros(len(units))
    cost = np.zeros(len(units))
    for unit in np.flatnonzero(size_mw):
        cost[unit] = generation_cost_usd_h(units, rows == unit, size_mw, none) / size_mw[unit]
    return cost
