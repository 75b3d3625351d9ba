"""Where the taps and shunts go after one outage, and which units start."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gridrisk.analysis.opf.controls import generation_cost_usd_h
from gridrisk.analysis.opf.devices import in_reach
from gridrisk.analysis.opf.formulation import Network, Room
from gridrisk.analysis.opf.problem import Iterate
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.opf.steps import Node, Stepping
from gridrisk.analysis.opf.units import Outputs
from gridrisk.analysis.opf.verdicts import Case, Found, Grade, Start
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Floats, Ints

_AMPLE_MW = 1e4
_IDLE_SHARE = 1e-3


class Choices:
    """The choices are the devices that have steps, and then the `standby` units, at 0 for off and 1 for on.

    `judge` solves one case. `outputs` is what the units can reach, and `floor_mw` as for `Case`.
    """

    def __init__(
        self,
        network: Network,
        judge: Callable[[Case, Start], Found],
        topology: Topology,
        live: Bools,
        outputs: Outputs,
        floor_mw: Floats,
        standby: Ints,
    ) -> None:
        self._network, self._judge, self._topology, self._live = network, judge, topology, live
        self._outputs, self._floor_mw, self._standby = outputs, floor_mw, standby
        devices, self._moving = network.devices, in_reach(network.devices, topology, live)
        self._stepped = [k for k in np.flatnonzero(self._moving).tolist() if not devices[k].continuous]
        self._steps = [devices[k].steps for k in self._stepped]
        self._strides = np.array([np.ptp(steps) / (len(steps) - 1) for steps in self._steps])
        self._ranges = np.array([device.steps[[0, -1]] for device in devices]).reshape(-1, 2).T
        self._units = slice(len(self._stepped), None)
        self._iterations = 0

    def best(self, parents: Sequence[OpfResult], start: Start | None = None) -> OpfResult:
        """Never worse than with all as it stands. Units start only if nothing else meets the limits."""
        standing = self._nearest_steps(self._network.standing)
        first = start or Start.after([parent.held or parent for parent in parents])
        held = self._solve(standing, standing, first, resting=True)
        may_start = bool(len(self._standby)) and held.rank.grade != Grade.FEASIBLE
        if not (self._moving.any() or may_start):
            return held.found.result

        low = np.zeros(len(standing), np.int64)
        high = np.array([*(len(steps) - 1 for steps in self._steps), *low[self._units]], np.int64)
        relaxed = [parent.relaxed for parent in parents if parent.relaxed]
        second = Start.after(relaxed) if relaxed else self._start_at(held, hopeful=True)
        root = self._solve(low, high, second) if self._moving.any() else held
        stepping = Stepping(self._solve_from, root, held)
        if root.rank.grade == Grade.FEASIBLE or not may_start:
            for parent in parents:
                if parent.positions is not None and parent.trace:
                    stepping.offer(
                        self._nearest_steps(parent.trace.end.quantity[self._network.device_variables])
                    )
            stepping.search()
        if may_start and stepping.best.rank.grade != Grade.FEASIBLE:
            root, stepping = self._with_starts(root, stepping.best)
        return self._result(stepping, held, root)

    def _with_starts(self, without: Node, best: Node) -> tuple[Node, Stepping]:
        low, high = without.low.copy(), without.high.copy()
        high[self._units] = 1
        root = self._solve(low, high, self._start_at(without, hopeful=True))
        stepping = Stepping(self._solve_from, root, best)
        if root.rank.grade == Grade.FEASIBLE:
            self._start_by_prices(stepping)
        stepping.search(any_cost=True)
        if stepping.best.rank.grade != Grade.FEASIBLE:
            return root, stepping
        best = self._without_needless_starts(stepping.best, stepping)
        low, high = low.copy(), high.copy()
        low[self._units] = high[self._units] = best.low[self._units]
        root = self._solve_from(low, high, best) if self._stepped else best
        stepping = Stepping(self._solve_from, root, best)
        stepping.search()
        return root, stepping

    def _start_by_prices(self, stepping: Stepping) -> None:
        """One unit after the other, where its power and its reactive range are worth most, while that helps.

        Rounding misses a unit that is needed for its reactive power, since it gives no active power there.
        """
        bus, limits = self._network.grid.generators.bus[self._standby], np.array(self._outputs)
        low, high = limits[:, self._standby].clip(-_AMPLE_MW, _AMPLE_MW).reshape(2, 2, -1).swapaxes(0, 1)
        while (best := stepping.best).rank.grade != Grade.FEASIBLE and best.found.solution:
            price = best.found.solution.outcome.point.price.reshape(-1, 2)[bus].T
            worth = np.maximum(price * low, price * high).sum(axis=0) * (best.low[self._units] == 0)
            steps = best.low.copy()
            steps[len(self._stepped) + worth.argmax()] = 1
            if stepping.offer(steps, best).rank >= best.rank:
                break

    def _without_needless_starts(self, best: Node, stepping: Stepping) -> Node:
        """Leave off each unit that the others can do without, from the dearest at full output down."""
        units, usd_mwh = self._network.grid.generators, []
        p_mw = np.clip(self._outputs.p_max_mw, 1.0, _AMPLE_MW)
        for unit in self._standby:
            usd_h = generation_cost_usd_h(units, np.arange(len(units)) == unit, p_mw, np.zeros(len(units)))
            usd_mwh.append(usd_h / p_mw[unit])
        for choice in len(self._stepped) + np.argsort(np.negative(usd_mwh), kind="stable"):
            steps = best.low.copy()
            steps[choice] = 0
            if best.low[choice] and (fewer := stepping.offer(steps, best)).rank.grade == Grade.FEASIBLE:
                best = fewer
        return best

    def _result(self, stepping: Stepping, held: Node, root: Node) -> OpfResult:
        best, result = stepping.best, stepping.best.found.result
        if best.rank.grade == Grade.FEASIBLE:
            result = replace(result, started=self._standby[best.low[self._units] == 1])
        elif root.rank.grade == Grade.UNKNOWN:
            result = root.found.result
        elif stepping.bound.grade == Grade.FEASIBLE or best.rank.grade > max(
            stepping.bound.grade, Grade.SHEDS
        ):
            what = "feasible" if stepping.bound.grade == Grade.FEASIBLE else "solved"
            detail = f"{what} between the steps of taps, shunts or starts, but not on any that were tried"
            if best.rank.grade == Grade.SHEDS:
                detail += f"; the best sheds {best.rank.value:,.1f} MW"
            result = OpfResult("not_converged", detail=detail)
        return replace(result, held=held.found.result, relaxed=root.found.result, iterations=self._iterations)

    def _solve_from(self, low: Ints, high: Ints, start: Node) -> Node:
        return self._solve(low, high, self._start_at(start)._replace(patient=False))

    @staticmethod
    def _start_at(node: Node, hopeful: bool = False) -> Start:
        """The multipliers of a least shed are of no use to the least cost."""
        solution, feasible = node.found.solution, node.rank.grade == Grade.FEASIBLE
        if solution is None or (hopeful and not feasible):
            return Start(None)
        return Start(solution.outcome.point, hopeful=feasible)

    def _solve(self, low: Ints, high: Ints, start: Start, resting: bool = False) -> Node:
        ranges = np.where(self._moving & (not resting), self._ranges, np.nan)
        if not resting:
            for k, steps, first, last in zip(self._stepped, self._steps, low, high, strict=False):
                ranges[:, k] = steps[first], steps[last]
        gen_on, undecided = self._topology.gen_on.copy(), np.zeros(len(self._floor_mw), bool)
        gen_on[self._standby], undecided[self._standby] = high[self._units], (low < high)[self._units]
        room = Room(
            self._outputs.or_nothing(undecided), ranges[0], ranges[1], on_steps=bool((low == high).all())
        )
        floor_mw = np.minimum(self._floor_mw, room.outputs.p_min_mw)
        found = self._judge(Case(self._topology._replace(gen_on=gen_on), self._live, room, floor_mw), start)
        self._iterations += found.result.iterations
        if found.solution is None:
            return Node(low, high, found, low.astype(float), np.zeros(len(low)))
        point, pull = found.solution.outcome.point, np.zeros(len(low))
        pull[: len(self._stepped)] = (
            point.force[self._network.device_variables][self._stepped] * self._strides
        )
        return Node(low, high, found, self._place(point, found.solution.point.p_mw), pull * (low == high))

    def _place(self, point: Iterate, p_mw: Floats) -> Floats:
        """A unit that gives anything is nearer to on than to off, and is on at its minimum output."""
        least_mw = self._outputs.p_min_mw[self._standby]
        share = np.divide(p_mw[self._standby], least_mw, out=np.ones(len(least_mw)), where=least_mw > 0)
        started = np.where(share > _IDLE_SHARE, np.interp(share, [0, 1], [0.6, 1]), 0.0)
        return np.append(self._between(point.quantity[self._network.device_variables]), started)

    def _between(self, values: Floats) -> Floats:
        each = zip(values[self._stepped], self._steps, strict=True)
        return np.array([np.interp(value, steps, np.arange(len(steps))) for value, steps in each], float)

    def _nearest_steps(self, values: Floats) -> Ints:
        """For devices with these values, and no unit started."""
        return np.rint(np.append(self._between(values), np.zeros(len(self._standby)))).astype(np.int64)
