"""The optimal power flow again, solved by Ipopt with casadi's derivatives.

The model is written from the grid's tables in the textbook way, and built once: an outage is a change
of parameters and bounds. Of `gridrisk.analysis.opf` it uses only the choice of which limits are in force,
and of which islands are energised. Taps and shunts that move have no steps here, and the caller says
which units start.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridrisk.analysis.opf.islands import Islands
from gridrisk.analysis.opf.limits import normal_limits, post_outage_limits, voltage_band
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.units import NO_UNITS, Before, switched_on
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Floats, Ints
from gridrisk.verify.means import Equipment, within_reach

_NO_SHED_MW = 1e-3
_NO_LIMIT_MW = 1e7


class IpoptResult(NamedTuple):
    status: str
    """As for `OpfResult`. `infeasible` with a NaN shed means that Ipopt declared both problems infeasible."""
    cost_usd_h: float = np.nan
    shed_mw: float = np.nan
    point: OperatingPoint | None = None


class _Answer(NamedTuple):
    solved: bool
    infeasible: bool
    objective: float
    point: OperatingPoint


class _Outputs(NamedTuple):
    running: Bools
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats


class IpoptOpf:
    """Needs casadi, which is imported when the first problem is built."""

    def __init__(self, grid: Grid, options: OpfOptions, tolerance: float = 1e-8) -> None:
        self._grid, self._options, self._tolerance = grid, options, tolerance

    def solve(
        self,
        topology: Topology,
        start: OperatingPoint | None = None,
        before: Before | None = None,
        started: Ints = NO_UNITS,
        undecided: Ints = NO_UNITS,
    ) -> IpoptResult:
        """The least cost and, if Ipopt finds none, the least shed. It starts flat unless given `start`.

        Of the units that are off, the `started` run. The `undecided` may give anything from nothing up.
        """
        earlier = switched_on(self._grid, topology, before.started) if before else topology
        live = Islands(self._grid, self._options.moves_links).energised(earlier)
        outputs = self._outputs(earlier, before, started, undecided)
        unfed_mw = float(_load_mw(self._grid)[topology.bus_on & ~live].sum())
        if not live.any():
            return IpoptResult("infeasible", shed_mw=unfed_mw)
        if not unfed_mw and (best := self._cost_problem.solve(topology, live, outputs, start)).solved:
            return IpoptResult("optimal", best.objective, 0.0, best.point)
        least = self._shed_problem.solve(topology, live, outputs, start)
        if not least.solved and before:
            outputs = outputs._replace(p_min_mw=np.minimum(outputs.p_min_mw, self._grid.generators.p_min_mw))
            if (eased := self._shed_problem.solve(topology, live, outputs, start)).solved:
                return IpoptResult("infeasible", shed_mw=max(eased.objective, 0.0) + unfed_mw)
        if not least.solved and len(self._grid.links) and not self._options.moves_links:
            eased = self._shed_problem.solve(topology, live, outputs, start, run_back=True)
            if eased.solved:
                return IpoptResult("infeasible", shed_mw=max(eased.objective, 0.0) + unfed_mw)
        if not least.solved:
            return IpoptResult("infeasible" if least.infeasible else "not_converged")
        if least.objective + unfed_mw > _NO_SHED_MW:
            return IpoptResult("infeasible", shed_mw=least.objective + unfed_mw)
        best = self._cost_problem.solve(topology, live, outputs, least.point)
        return (
            IpoptResult("optimal", best.objective, 0.0, best.point)
            if best.solved
            else IpoptResult("not_converged")
        )

    def least_shed_mw(self, topology: Topology) -> float:
        """Each island by itself. One without a feasible state loses its load; NaN if Ipopt fails."""
        load_mw, total = _load_mw(self._grid), 0.0
        for island in range(topology.island_count):
            live = topology.island == island
            at_stake = float(load_mw[live].sum())
            if not at_stake or not live[self._grid.generators.bus[topology.gen_on]].any():
                total += at_stake
                continue
            least = self._shed_problem.solve(
                topology, live, self._outputs(topology, None, NO_UNITS, NO_UNITS), None
            )
            total += max(least.objective, 0.0) if least.solved else at_stake if least.infeasible else np.nan
        return total

    def build(self, shedding: bool = True) -> None:
        """Build the problems now, so that no solve pays for it."""
        _ = self._cost_problem, shedding and self._shed_problem

    def _outputs(self, topology: Topology, before: Before | None, started: Ints, undecided: Ints) -> _Outputs:
        units = self._grid.generators
        p_min, p_max = within_reach(self._grid, self._options, before)
        running, q_min, q_max = topology.gen_on.copy(), units.q_min_mvar.copy(), units.q_max_mvar.copy()
        running[started] = running[undecided] = True
        for low, high in ((p_min, p_max), (q_min, q_max)):
            low[undecided], high[undecided] = np.minimum(low[undecided], 0), np.maximum(high[undecided], 0)
        return _Outputs(running, p_min, p_max, q_min, q_max)

    @cached_property
    def _cost_problem(self) -> "_Program":
        return _Program(self._grid, self._options, self._tolerance, shedding=False)

    @cached_property
    def _shed_problem(self) -> "_Program":
        return _Program(self._grid, self._options, self._tolerance, shedding=True)


class _Program:
    """Variables: θ, V, P, Q, the share shed at each load, the height of each cost curve, by how much
    each DC link sends more in either direction, and those of `Equipment`.

    Parameters: 1 or 0 for each branch, each unit and each link.
    """

    def __init__(self, grid: Grid, options: OpfOptions, tolerance: float, shedding: bool) -> None:
        import casadi

        self._casadi, self._grid, self._moves_links = casadi, grid, options.moves_links
        self._limits = normal_limits(grid), post_outage_limits(grid, options)
        buses, branches, units = grid.buses, grid.branches, grid.generators
        self._loads = np.flatnonzero(shedding & (_load_mw(grid) > 0))
        self._curves = np.flatnonzero((not shedding) & np.isfinite(units.cost_curve_mw).any(axis=1))
        self._rated = np.flatnonzero(np.isfinite([limits.rate_mva for limits in self._limits]).any(axis=0))
        self._angled = np.flatnonzero(
            np.isfinite(branches.angle_min_deg) | np.isfinite(branches.angle_max_deg)
        )
        sizes = [len(buses), len(buses), len(units), len(units), len(self._loads), len(self._curves)]
        self._equipment = Equipment(grid, options)
        sizes += [len(grid.links), len(grid.links), len(self._equipment.lower)]
        self._splits = np.cumsum(sizes)[:-1]
        va, vm, p, q, shed, height, more, back, moving = variables = [
            casadi.SX.sym("x", size) for size in sizes
        ]
        closed, running = casadi.SX.sym("closed", len(branches)), casadi.SX.sym("running", len(units))
        linked = casadi.SX.sym("linked", len(grid.links))

        lead = self._pick(branches.from_bus, va) - self._pick(branches.to_bus, va)
        flows = [closed * flow for flow in self._flows(lead, vm, moving)]
        above_curves = self._above_curves(p, height)
        added = self._link_changes(linked, more, back)
        buses_at = self._equipment.shunt_buses
        switched = self._pick(np.arange(sizes[-1] - len(buses_at), sizes[-1]), moving)
        added[1] += self._sum_by_bus(buses_at, switched) * vm**2
        constraints = [
            *self._balance(vm, (p, q), shed, flows, added),
            self._pick(self._rated, flows[0] ** 2 + flows[1] ** 2),
            self._pick(self._rated, flows[2] ** 2 + flows[3] ** 2),
            self._pick(self._angled, lead),
            *above_curves,
        ]
        if shedding:
            objective = casadi.dot(casadi.DM(_load_mw(grid)[self._loads]), shed)
        else:
            objective = casadi.dot(running, self._polynomial_cost(p, q))
            objective += grid.base_mva * casadi.dot(self._pick(self._curves, running), height)
        program = {
            "x": casadi.vertcat(*variables),
            "p": casadi.vertcat(closed, running, linked),
            "f": objective,
            "g": casadi.vertcat(*constraints),
        }
        ipopt: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": tolerance, "max_iter": 500}
        quiet = {"print_time": False, "calc_lam_p": False, "show_eval_warnings": False, "inputs_check": False}
        self._solver = casadi.nlpsol("opf", "ipopt", program, {"ipopt": ipopt, **quiet})
        self._objective = casadi.Function("objective", [program["x"], program["p"]], [objective])
        self._flat_angles = _shifted_angles(grid)

    def solve(
        self,
        topology: Topology,
        live: Bools,
        outputs: _Outputs,
        start: OperatingPoint | None,
        run_back: bool = False,
    ) -> _Answer:
        grid, units, base = self._grid, self._grid.generators, self._grid.base_mva
        limits = self._limits[bool(topology.outage)]
        closed, running = topology.branch_on & live[grid.branches.from_bus], outputs.running & live[units.bus]
        free = live.copy()
        free[np.unique(topology.island, return_index=True)[1]] = False
        va = self._flat_angles if start is None else start.va_rad
        priced, links, equipment = running[self._curves], grid.links, self._equipment
        linked = live[links.from_bus] & live[links.to_bus]
        low_mw, high_mw = (links.min_mw, links.max_mw) if self._moves_links else (0.0, links.sent_mw)
        moving = linked & (self._moves_links or run_back)
        lower, upper = _stack_bounds(
            (free, -np.inf, np.inf, va),
            (live, *voltage_band(grid, limits, topology), 1.0),
            (running, _open_ended(outputs.p_min_mw) / base, _open_ended(outputs.p_max_mw) / base, 0.0),
            (running, _open_ended(outputs.q_min_mvar) / base, _open_ended(outputs.q_max_mvar) / base, 0.0),
            (live[self._loads], 0.0, 1.0, 0.0),
            (priced, -np.inf, np.inf, 0.0),
            (moving, (np.maximum(low_mw, 0) - links.sent_mw) / base, (high_mw - links.sent_mw) / base, 0.0),
            (moving, 0.0, np.maximum(-low_mw, 0) / base, 0.0),
            (np.ones(len(equipment.lower), bool), equipment.lower, equipment.upper, 0.0),
        )
        guess = np.append(np.zeros(self._splits[-1]), equipment.standing)
        state = (
            [va, np.ones(len(live))]
            if start is None
            else [va, start.vm_pu, start.p_mw / base, start.q_mvar / base]
        )
        guess[: sum(map(len, state))] = np.concatenate(state)
        rating = (closed[self._rated], -np.inf, (limits.rate_mva[self._rated] / base) ** 2, None)
        angles = np.radians([grid.branches.angle_min_deg, grid.branches.angle_max_deg])[:, self._angled]
        at_least, at_most = _stack_bounds(
            (np.tile(live, 2), 0.0, 0.0, None),
            rating,
            rating,
            (closed[self._angled], angles[0], angles[1], None),
            (priced.repeat(_segment_counts(self._grid)[self._curves]), 0.0, np.inf, None),
        )
        switches = np.concatenate([closed, running, linked]).astype(float)
        found = self._solver(
            x0=np.clip(guess, lower, upper),
            p=switches,
            lbx=lower,
            ubx=upper,
            lbg=at_least,
            ubg=at_most,
        )
        # Ipopt relaxes the bounds a little, which would let a dear unit earn money below zero output.
        x = np.clip(found["x"].full().ravel(), lower, upper)
        va, vm, p, q, *_ = np.split(x, self._splits)
        report = self._solver.stats()
        point = OperatingPoint(vm * live, va * live, p * base, q * base)
        infeasible = report["return_status"] == "Infeasible_Problem_Detected"
        return _Answer(report["success"], infeasible, float(self._objective(x, switches)), point)

    def _selection(self, rows: np.ndarray, width: int) -> Any:
        ones = sparse.csc_matrix((np.ones(len(rows)), (np.arange(len(rows)), rows)), (len(rows), width))
        return self._casadi.DM(ones)

    def _pick(self, rows: np.ndarray, vector: Any) -> Any:
        return self._selection(rows, vector.shape[0]) @ vector

    def _sum_by_bus(self, bus: np.ndarray, vector: Any) -> Any:
        return self._selection(bus, len(self._grid.buses)).T @ vector

    def _flows(self, lead: Any, vm: Any, moving: Any) -> list[Any]:
        """P and Q into the from ends, then P and Q into the to ends."""
        branches, casadi, constant = self._grid.branches, self._casadi, self._casadi.DM
        ratio, shift, impedance = self._equipment.branch_values(
            moving, lambda each: casadi.SX(constant(each))
        )
        series = 1 / np.where(branches.in_service, branches.r_pu + 1j * branches.x_pu, 1.0)
        g, b = constant(series.real) / impedance, constant(series.imag) / impedance
        start, end = self._pick(branches.from_bus, vm) / ratio, self._pick(branches.to_bus, vm)
        cosine, sine = start * end * casadi.cos(lead - shift), start * end * casadi.sin(lead - shift)
        flows = []
        for near, g_shunt, b_shunt, sign in (
            (start, branches.g_from_pu, branches.b_from_pu, 1),
            (end, branches.g_to_pu, branches.b_to_pu, -1),
        ):
            flows.append((g + constant(g_shunt)) * near**2 - g * cosine - sign * b * sine)
            flows.append(-(b + constant(b_shunt)) * near**2 - sign * g * sine + b * cosine)
        return flows

    def _balance(
        self, vm: Any, outputs: tuple[Any, Any], shed: Any, flows: list[Any], added: list[Any]
    ) -> list[Any]:
        grid, buses = self._grid, self._grid.buses
        served = 1 - self._sum_by_bus(self._loads, shed)
        active = buses.load_mw, buses.load_current_mw, buses.load_admittance_mw, buses.shunt_mw
        reactive = buses.load_mvar, buses.load_current_mvar, buses.load_admittance_mvar, -buses.shunt_mvar
        balance = []
        for k, parts in enumerate(
            [(*active, buses.fixed_injection_mw), (*reactive, buses.fixed_injection_mvar)]
        ):
            power, current, admittance, shunt, fixed = (
                self._casadi.DM(part / grid.base_mva) for part in parts
            )
            drawn = served * (power + current * vm + admittance * vm**2) + shunt * vm**2 - fixed - added[k]
            sent = self._sum_by_bus(grid.branches.from_bus, flows[k])
            sent += self._sum_by_bus(grid.branches.to_bus, flows[k + 2])
            balance.append(drawn + sent - self._sum_by_bus(grid.generators.bus, outputs[k]))
        return balance

    def _link_changes(self, linked: Any, more: Any, back: Any) -> list[Any]:
        """The P and the Q that the links inject at each bus, beyond their schedule."""
        links, constant = self._grid.links, self._casadi.DM
        stopped, kept = (linked - 1) / self._grid.base_mva, constant(1 - links.loss_share)
        at_from = kept * back - more - stopped * constant(links.sent_mw), stopped * constant(links.from_mvar)
        at_to = kept * more - back + stopped * constant(links.received_mw), stopped * constant(links.to_mvar)
        return [
            self._sum_by_bus(links.from_bus, start) + self._sum_by_bus(links.to_bus, end)
            for start, end in zip(at_from, at_to, strict=True)
        ]

    def _polynomial_cost(self, p: Any, q: Any) -> Any:
        units, total = self._grid.generators, 0 * p
        for table, output in ((units.cost, p), (units.reactive_cost, q)):
            for power, column in enumerate(table.T):
                total = total + self._casadi.DM(column) * (self._grid.base_mva * output) ** power
        return total

    def _above_curves(self, p: Any, height: Any) -> list[Any]:
        """By how much each height, in $/h divided by the base, lies above each segment's line."""
        units, base, margins = self._grid.generators, self._grid.base_mva, []
        for k, unit in enumerate(self._curves.tolist()):
            given = np.isfinite(units.cost_curve_mw[unit])
            mw, usd_h = units.cost_curve_mw[unit, given], units.cost_curve_usd_h[unit, given]
            for segment, slope in enumerate(np.diff(usd_h) / np.diff(mw) if len(mw) > 1 else [0.0]):
                margins.append(
                    height[k] - float(usd_h[segment] / base) - float(slope) * (p[unit] - mw[segment] / base)
                )
        return margins


def _segment_counts(grid: Grid) -> np.ndarray:
    return np.maximum(np.isfinite(grid.generators.cost_curve_mw).sum(axis=1) - 1, 1)


def _load_mw(grid: Grid) -> Floats:
    buses = grid.buses
    return np.clip(buses.load_mw + buses.load_current_mw + buses.load_admittance_mw, 0.0, None)


def _open_ended(limit_mw: Floats) -> Floats:
    return np.where(np.abs(limit_mw) < _NO_LIMIT_MW, limit_mw, np.copysign(np.inf, limit_mw))


def _stack_bounds(*groups: tuple[Bools, Any, Any, Any]) -> tuple[Floats, Floats]:
    """Each group is (which entries take part, lower, upper, the value of the others or None for any)."""
    lower = [np.where(on, low, -np.inf if rest is None else rest) for on, low, _, rest in groups]
    upper = [np.where(on, high, np.inf if rest is None else rest) for on, _, high, rest in groups]
    return np.concatenate(lower), np.concatenate(upper)


def _shifted_angles(grid: Grid) -> Floats:
    """The angles of a DC power flow without any injection, which only phase shifters move from zero."""
    branches, count = grid.branches, len(grid.buses)
    on = branches.in_service
    if not branches.shift_deg[on].any():
        return np.zeros(count)
    identity = sparse.eye_array(count, format="csr")
    incidence = identity[branches.from_bus[on]] - identity[branches.to_bus[on]]
    weighted = incidence.T @ sparse.diags_array(1 / np.hypot(branches.r_pu, branches.x_pu)[on])
    return spsolve(
        (weighted @ incidence + 1e-6 * identity).tocsc(), weighted @ np.radians(branches.shift_deg[on])
    )
