"""Shows that no dispatch secures an outage: not even one that is made for the grid after it."""

from collections.abc import Sequence

import numpy as np

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.secure.trials import Bounds
from gridrisk.analysis.violations.limits import Kind
from gridrisk.grid.changes import changed, changes_output
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import Grid
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.network.outage_flow.rules import FlowRules
from gridrisk.network.power_flow.roles import slack_buses

_LOWEST_PU, _HIGHEST_PU = 0.5, 1.5
"""For a voltage that nobody watches."""


class Corrective:
    """The OPF with no limit that the power flow does not have, and free to move all that either moves."""

    def __init__(self, grid: Grid, opf: OpfOptions, rules: FlowRules, bounds: Bounds) -> None:
        self._grid, self._rules = _with_limits(grid, rules, bounds), rules
        self._options = OpfOptions(controls=tuple(sorted({*opf.controls, *rules.controls})))
        self._connectivity = Connectivity(grid)
        self._solvers: dict[bytes, tuple[OpfSolver, OpfResult]] = {}

    def is_infeasible(self, outage: Sequence[int]) -> bool:
        if changes_output(self._grid, outage):  # What it does then depends on the dispatch.
            return False
        topology, grid = self._connectivity.after(outage), changed(self._grid, outage)
        if grid is not self._grid:
            result = OpfSolver(self._with_slacks(grid, topology), self._options).solve(topology)
        else:
            key = slack_buses(grid, topology).tobytes() * (self._rules.balance == "slack")
            if key not in self._solvers:
                solver = OpfSolver(self._with_slacks(grid, topology), self._options)
                self._solvers[key] = solver, solver.solve(self._connectivity.after())
            solver, intact = self._solvers[key]
            result = solver.solve(topology, [intact])
        return result.status == (result.relaxed or result).status == "infeasible"

    def _with_slacks(self, grid: Grid, topology: Topology) -> Grid:
        """A slack takes what is lacking, whatever its limits."""
        if self._rules.balance != "slack":
            return grid
        units = grid.generators
        more_mw = slack_buses(grid, topology)[units.bus] * np.abs(live_load_mw(grid)).sum()
        wider = units.replace(p_min_mw=units.p_min_mw - more_mw, p_max_mw=units.p_max_mw + more_mw)
        return grid.replace(generators=wider)


def _with_limits(grid: Grid, rules: FlowRules, bounds: Bounds) -> Grid:
    limits, units, free = bounds.watch.limits, grid.generators, 0.0 if rules.reactive_limits else np.inf

    def column(count: int, kind: Kind, sign: int, otherwise: float) -> np.ndarray:
        values, given = np.full(count, otherwise), (limits.kind == kind) & (limits.sign == sign)
        values[limits.row[given & ~bounds.relative]] = limits.bound[given & ~bounds.relative]
        return values

    buses, branches = len(grid.buses), len(grid.branches)
    return grid.replace(
        buses=grid.buses.replace(
            vm_min_pu=column(buses, Kind.voltage_low, -1, _LOWEST_PU),
            vm_max_pu=column(buses, Kind.voltage_high, 1, _HIGHEST_PU).clip(max=_HIGHEST_PU),
        ),
        branches=grid.branches.replace(
            rate_mva=column(branches, Kind.rating, 1, 0.0),
            angle_min_deg=column(branches, Kind.angle, -1, -np.inf),
            angle_max_deg=column(branches, Kind.angle, 1, np.inf),
        ),
        generators=units.replace(
            q_min_mvar=units.q_min_mvar - free, q_max_mvar=units.q_max_mvar + free, fixes_voltage=False
        ),
    )
