"""The optimal power flow of one grid, for any outage."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridrisk.analysis.opf.choices import Choices
from gridrisk.analysis.opf.devices import device_assumptions, list_devices
from gridrisk.analysis.opf.formulation import Network
from gridrisk.analysis.opf.islands import Islands
from gridrisk.analysis.opf.limits import limit_assumptions, link_assumptions
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.problem import Iterate
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.opf.units import (
    Before,
    Outputs,
    Ramps,
    standby_units,
    switched_on,
    unit_assumptions,
    with_started,
)
from gridrisk.analysis.opf.verdicts import Case, Found, Start, Verdicts, shed_mw, some_buses
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.numerics.arrays import Bools


class OpfSolver:
    """A result depends on the grid, the options and the arguments, and on nothing else."""

    def __init__(self, grid: Grid, options: OpfOptions) -> None:
        self._grid, self._standby, self._ramps = grid, standby_units(grid, options), Ramps(grid, options)
        devices, ready = list_devices(grid, options), with_started(grid, self._standby)
        if len(self._standby):
            ready = (
                Outputs.of(grid)
                .or_nothing(ready.generators.in_service & ~grid.generators.in_service)
                .put_in(ready)
            )
        self._network = Network(ready, options.moves_links, devices)
        self._has_means = bool(devices or len(self._standby) or options.redispatch_minutes)
        self._islands = Islands(grid, options.moves_links)
        self._intact = Connectivity(grid).after()
        self._verdicts = Verdicts(self._network, options, self._intact)
        self.assumptions = (
            *limit_assumptions(grid, options),
            *self._island_assumptions(),
            *link_assumptions(grid, options),
            *device_assumptions(devices, options),
            *unit_assumptions(grid, options),
        )
        """One sentence for each thing that the options or the grid left open."""

    def solve(
        self,
        topology: Topology,
        parents: Sequence[OpfResult] = (),
        before: Before | None = None,
        ahead: bool = False,
    ) -> OpfResult:
        """The least cost if there is a feasible point, and otherwise the least load shed.

        `parents` are results with part of this outage out. They only give points and positions to start from.
        Without `before`, no ramp rate binds. Units start only after an outage, unless it is planned `ahead`.
        """
        topology = switched_on(self._grid, topology, before.started) if before else topology
        live = self._islands.energised(topology)
        if not live.any():
            return self._dark()
        if not self._has_means:
            return self._verdicts.least_cost(Case(topology, live), Start.after(parents)).result
        result = self._choices(self._verdicts.least_cost, topology, live, before, ahead).best(parents)
        if before and result.status == "optimal":
            still_on = before.started[(topology.gen_on & live[self._grid.generators.bus])[before.started]]
            return replace(result, started=np.union1d(result.started, still_on))
        return result

    def least_shed_mw(self, topology: Topology, before: Before | None = None) -> float:
        """The load lost when each island fends for itself. NaN if some island gave no answer.

        An island that has no feasible state, whatever it sheds, loses all its load.
        """
        topology = switched_on(self._grid, topology, before.started) if before else topology
        load_mw = self._network.sheddable_mw * self._intact.bus_on
        live = self._islands.energised(topology)
        groups = [group for group in self._islands.groups(topology, live) if load_mw[group].any()]
        live = np.any([np.zeros(len(live), bool), *groups], axis=0)
        lost_mw = float(load_mw[~live].sum())
        if len(groups) > 1 and not self._has_means:
            # The groups are independent, so one solve serves them all unless one of them is hopeless.
            together = self._verdicts.search(Case(topology, live)).quick_shed(self._intact_optimum)
            if together:
                return lost_mw + shed_mw(together)
        return lost_mw + sum(self._group_shed_mw(topology, group, before) for group in groups)

    def nearest_state(self) -> OperatingPoint | None:
        """The intact grid with all its load served, and its limits passed by the least."""
        found = self._verdicts.search(
            Case(self._intact, self._islands.energised(self._intact))
        ).nearest_state()
        return found.point if found else None

    def _group_shed_mw(self, topology: Topology, live: Bools, before: Before | None) -> float:
        judge, start = self._verdicts.least_shed, Start(self._intact_optimum)
        if self._has_means:
            least = self._choices(judge, topology, live, before).best((), start)
        else:
            least = judge(Case(topology, live), start).result
        if least.status == "not_converged" or not np.isnan(least.shed_mw):
            return least.shed_mw
        labels = np.unique(topology.island[live])
        if len(labels) == 1:
            return float(self._network.sheddable_mw[live].sum())
        # Links stop.
        return sum(self._group_shed_mw(topology, topology.island == label, before) for label in labels)

    def _choices(
        self,
        judge: Callable[[Case, Start], Found],
        topology: Topology,
        live: Bools,
        before: Before | None,
        ahead: bool = False,
    ) -> Choices:
        """No unit starts that has failed, or is on a dead bus."""
        units, standby = self._grid.generators, self._standby
        ready = live[units.bus] & ~topology.gen_on & ~np.isin(units.element, topology.outage)
        standby = standby[ready[standby] & (ahead or bool(topology.outage))]
        reach = self._ramps.reach(before)
        return Choices(self._network, judge, topology, live, reach, units.p_min_mw, standby)

    @cached_property
    def _intact_optimum(self) -> Iterate | None:
        result = self.solve(self._intact)
        return result.trace.end if result.trace else None

    def _island_assumptions(self) -> tuple[str, ...]:
        dark = self._intact.bus_on & ~self._islands.energised(self._intact)
        if not dark.any():
            return ()
        return (
            f"The optimal power flow leaves {some_buses(self._grid, dark)} switched off: "
            "their island has no supply, or no use for its units' minimum output.",
        )

    def _dark(self) -> OpfResult:
        shed_mw = self._network.sheddable_mw * self._intact.bus_on
        detail = "no unit is left that can supply active power"
        return OpfResult("infeasible", shed_mw=float(shed_mw.sum()), detail=detail, shed_by_bus_mw=shed_mw)
