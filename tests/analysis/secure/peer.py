"""The whole problem for Ipopt: the intact state, and one more state for each outage. It shares no code.

A unit that stops at a limit is a complementarity, which is relaxed and then tightened from solve to solve.
It takes a grid in one piece, whose units all hold their own bus and whose loads are of constant power.
"""

import casadi
import numpy as np

_RELAXATIONS = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)


class WholeProblem:
    def __init__(self, grid, outages, rate_factor=1.0, wider_band_pu=0.0):
        self._grid, self._variables, self._rows, self._eps = grid, [], [], casadi.SX.sym("eps")
        units, base = grid.generators, grid.base_mva
        on = units.in_service
        p_min, p_max = on * units.p_min_mw / base, on * units.p_max_mw / base
        p = self._variable(p_min, p_max, (p_min + p_max) / 2)
        held, _ = self._state(p, on, grid.branches.in_service, 1.0, 0.0)
        self._cost = sum(casadi.dot(on * base**k * part, p**k) for k, part in enumerate(units.cost.T))
        for element in outages:
            running = on & (units.element != element)
            level = self._variable([-1.0], [1.0], [0.0])
            after = self._variable(running * p_min, running * p_max, running * (p_min + p_max) / 2)
            for unit in np.flatnonzero(running & (p_max > p_min)):
                wanted = p[unit] + p_max[unit] * level
                self._follows(wanted - after[unit], after[unit], p_min[unit], p_max[unit])
            closed = grid.branches.in_service & (grid.branches.element != element)
            vm, (q, q_min, q_max) = self._state(after, running, closed, rate_factor, wider_band_pu)
            for bus in np.flatnonzero(q_max > q_min):
                self._follows(held[bus] - vm[bus], q[bus], q_min[bus], q_max[bus])

    def least_cost_usd_h(self):
        symbols, lower, upper, x = zip(*self._variables, strict=True)
        rows, low, high = zip(*self._rows, strict=True)
        scale = 1e-3
        problem = {"x": casadi.vertcat(*symbols), "p": self._eps, "f": scale * self._cost}
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_init": 1e-4}}
        solver = casadi.nlpsol("secure", "ipopt", problem | {"g": casadi.vertcat(*rows)}, options)
        bounds = dict(
            zip(("lbx", "ubx", "lbg", "ubg"), map(np.concatenate, (lower, upper, low, high)), strict=True)
        )
        x = np.concatenate(x)
        for eps in _RELAXATIONS:
            answer = solver(x0=x, p=eps, **bounds)
            if not solver.stats()["success"]:
                raise ArithmeticError(f"{solver.stats()['return_status']} at {eps}")
            x = answer["x"]
        return float(answer["f"]) / scale

    def _variable(self, lower, upper, start):
        self._variables.append((symbol := casadi.SX.sym("x", len(start)), lower, upper, start))
        return symbol

    def _require(self, values, low, high):
        self._rows.append((values, *(np.broadcast_to(end, values.shape[0]) for end in (low, high))))

    def _follows(self, lag, output, low, high):
        """`lag` is 0, or positive with the output at its upper limit, or negative at its lower one."""
        up, down = casadi.vertsplit(self._variable([0, 0], [np.inf, np.inf], [0, 0]))
        self._require(lag - up + down, 0, 0)
        self._require(casadi.vertcat(up * (high - output), down * (output - low)) - self._eps, -np.inf, 0)

    def _state(self, p, running, closed, rate_factor, wider_pu):
        grid, base = self._grid, self._grid.base_mva
        buses, branches, units, count = grid.buses, grid.branches, grid.generators, len(grid.buses)
        free = np.where(np.arange(count) == 0, 0.0, np.inf)
        va = self._variable(-free, free, np.zeros(count))
        vm = self._variable(buses.vm_min_pu - wider_pu, buses.vm_max_pu + wider_pu, np.ones(count))
        q_min, q_max = (
            np.bincount(units.bus, running * end / base, count)
            for end in (units.q_min_mvar, units.q_max_mvar)
        )
        q = self._variable(q_min, q_max, np.zeros(count))
        active = (buses.load_mw + buses.shunt_mw * vm**2) / base
        reactive = (buses.load_mvar - buses.shunt_mvar * vm**2) / base - q
        for unit, bus in enumerate(units.bus):
            active[bus] -= p[unit]
        for k in np.flatnonzero(closed):
            y, start, end = (
                1 / complex(branches.r_pu[k], branches.x_pu[k]),
                branches.from_bus[k],
                branches.to_bus[k],
            )
            lead, inner = va[start] - va[end], vm[start] / branches.tap[k]
            self._require(lead, *np.radians([branches.angle_min_deg[k], branches.angle_max_deg[k]]))
            lead -= np.radians(branches.shift_deg[k])
            for bus, near, far, angle, charging in (
                (start, inner, vm[end], lead, branches.b_from_pu[k]),
                (end, vm[end], inner, -lead, branches.b_to_pu[k]),
            ):
                cos, sin = near * far * casadi.cos(angle), near * far * casadi.sin(angle)
                flow_p = y.real * (near**2 - cos) - y.imag * sin
                flow_q = -(y.imag + charging) * near**2 + y.imag * cos - y.real * sin
                active[bus], reactive[bus] = active[bus] + flow_p, reactive[bus] + flow_q
                if branches.rate_mva[k] > 0:
                    self._require(
                        flow_p**2 + flow_q**2, -np.inf, (rate_factor * branches.rate_mva[k] / base) ** 2
                    )
        self._require(casadi.vertcat(active, reactive), 0, 0)
        return vm, (q, q_min, q_max)
