"""Compares the violations after single outages with those of pypowsybl's security analysis.

`python -m benchmarks.flow_agreement GRID [--most N] [--controls] [--secure]` takes a RAW file or a CGMES zip,
which each tool reads by itself. Both use governors by maximum output and reactive limits. pypowsybl's flows
and voltages are held against the same normal limits as ours, on the main island, which is all that it solves.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypowsybl

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfSolver
from gridrisk.analysis.secure.dispatch import secure_dispatch
from gridrisk.analysis.secure.findings import Status
from gridrisk.analysis.violations.limits import Watch, everything
from gridrisk.analysis.violations.options import FlowOptions
from gridrisk.grid.equipment import NO_BUS
from gridrisk.grid.model import Grid
from gridrisk.grid.positions import Positions, moved, present, step_counts
from gridrisk.grid.topology import Connectivity
from gridrisk.network.outage_flow.rules import FlowRules
from gridrisk.network.outage_flow.solver import FlowState, OutageFlows
from gridrisk.numerics.arrays import Floats
from gridrisk.readers.prepare import read_grid
from tests.network.peers import powsybl_parameters

_OUR_RULES = {
    "slackBusPMaxMismatch": 1e-4,
    "newtonRaphsonConvEpsPerEq": 1e-8,
    "generatorsWithZeroMwTargetAreNotStarted": False,
    "maxOuterLoopIterations": 200,
    "reactiveLimitsMaxPqPvSwitch": 10,
    "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
}
_TAP_FACTORS = np.linspace(1.1, 0.9, 21)
_BAND_PU = 0.02
_NOISE = 1e-5
AGREE_PU = 1e-4


class Outcome(NamedTuple):
    outage: str
    verdict: str
    vm_difference_pu: float = np.nan
    shared: frozenset[str] = frozenset()
    """The violations that both find."""
    only_ours: frozenset[str] = frozenset()
    only_theirs: frozenset[str] = frozenset()


class Comparison:
    def __init__(self, path: Path, controls: bool) -> None:
        self.grid, self._network = read_grid(path), pypowsybl.network.load(path)
        known = {name.strip(): name for name in self._network.get_identifiables().index}
        elements, self._bus_ids = _their_ids(self.grid)
        self._ids = np.array([known.get(name, "") for name in elements])
        self._moving: Any = ("taps", "shunts") if controls else ()
        self._elements = self.grid.elements_in_service
        self._take_their_shunts()
        if controls:
            self._add_tap_controls()
            self._add_shunt_controls()
        units = self.grid.generators
        for name in self._ids[units.element[units.is_converter]].tolist():  # They have no governor here.
            self._network.create_extensions("activePowerControl", id=name, participate=False, droop=4)
        self._parameters = powsybl_parameters(self._moving, **_OUR_RULES)

    def take_secure_dispatch(self) -> None:
        """Give both tools its outputs and set points, and keep only the outages that it claims."""
        grid, units, opf, rules = (
            self.grid,
            self.grid.generators,
            OpfOptions(),
            FlowOptions(controls=self._moving),
        )
        optimum, watch = (
            OpfSolver(grid, opf).solve(Connectivity(grid).after()),
            Watch(grid, rules, opf, everything(grid), "normal"),
        )
        found: Any = secure_dispatch(grid, optimum, self._elements[:, None].tolist(), opf, rules, watch)
        self._elements = self._elements[found.findings["status"] == Status.secured]
        vm_pu, _, p_mw, q_mvar = found.dispatch.point
        held, on = np.where(units.regulated_bus == NO_BUS, units.bus, units.regulated_bus), units.in_service
        self._network.update_generators(
            id=self._ids[units.element[on]].tolist(),
            target_p=p_mw[on],
            target_q=q_mvar[on],
            target_v=(vm_pu * grid.buses.base_kv)[held[on]],
        )
        set_points = {"vm_set_pu": vm_pu[units.bus], "remote_vm_set_pu": vm_pu[held]}
        self.grid = grid.replace(generators=units.replace(p_mw=p_mw, q_mvar=q_mvar, **set_points))

    def outcomes(self, most: int | None = None) -> Iterator[Outcome]:
        grid, network = self.grid, self._network
        elements = np.sort(np.random.default_rng(0).permutation(self._elements)[:most])
        analysis = pypowsybl.security.create_analysis()
        analysis.add_single_element_contingencies(self._ids[elements].tolist())
        levels = list(network.get_voltage_levels().index)
        analysis.add_monitored_elements(
            branch_ids=list(network.get_branches().index), voltage_level_ids=levels
        )
        result = analysis.run_ac(network, self._parameters)
        if not result.post_contingency_results:
            raise SystemExit("pypowsybl does not solve the intact grid")
        kv, ends = result.bus_results.v_mag.droplevel([1, 2]), result.branch_results.droplevel(1)
        mva = np.fmax(np.hypot(ends.p1, ends.q1), np.hypot(ends.p2, ends.q2))
        solver = OutageFlows(grid, FlowRules(controls=self._moving))
        intact = solver.start(Connectivity(grid).after())
        for element in elements:
            name, ours, outage = (
                self._ids[element],
                solver.after(intact, [element]),
                str(grid.elements.id[element]),
            )
            status = result.post_contingency_results[name].status.name.lower()
            if (ours.status, status) != ("solved", "converged"):
                yield Outcome(outage, f"we: {ours.status}; pypowsybl: {status}")
                continue
            their_vm = self._per_unit(kv[name])
            our_vm = np.where(np.isnan(their_vm), np.nan, ours.point.vm_pu)
            our_mva = np.maximum(np.abs(ours.flows.from_mva[0]), np.abs(ours.flows.to_mva[0]))
            found = _violations(grid, our_vm, our_mva * np.isfinite(our_vm[grid.branches.from_bus]))
            theirs = _violations(
                grid, their_vm, mva[name].reindex(self._ids[grid.branches.element]).to_numpy()
            )
            apart = _apart(ours, their_vm)
            verdict = "agree" if apart < AGREE_PU else self._traced(element, ours)
            yield Outcome(outage, verdict, apart, found & theirs, found - theirs, theirs - found)

    def _traced(self, element: int, ours: FlowState) -> str:
        """By pypowsybl's plain power flow with the element out, which tells where its controls end."""
        network, grid = self._network, self.grid
        network.clone_variant("InitialState", "outage")
        network.set_working_variant("outage")
        network.disconnect(self._ids[element])
        solved = pypowsybl.loadflow.run_ac(network, self._parameters)[0].status.name == "CONVERGED"
        their_vm, positions = (
            self._per_unit(network.get_bus_breaker_view_buses().v_mag),
            self._their_positions(),
        )
        network.set_working_variant("InitialState")
        if not solved:
            return "its power flow finds no solution"
        if _apart(ours, their_vm) < AGREE_PU:
            return "its power flow agrees with us, and not with its security analysis"
        fixed = moved(grid, positions)
        there = OutageFlows(fixed, FlowRules()).start(Connectivity(fixed).after([element]))
        if there.status == "solved" and _apart(there, their_vm) < AGREE_PU:
            return "its controls end on other steps, at which we agree"
        return "differ"

    def _their_positions(self) -> Positions:
        grid, network = self.grid, self._network
        taps, mvar = np.full(len(grid.tap_changers), np.nan), grid.shunts.shunt_mvar.copy()
        if self._moving:
            names = self._ids[grid.branches.element[grid.tap_changers.branch]]
            taps = network.get_ratio_tap_changers().solved_tap_position.reindex(names).to_numpy(float)
            kv = self._per_unit(network.get_bus_breaker_view_buses().v_mag)
            for row, name in self._banks.items():
                mvar[row] = np.nan_to_num(
                    -network.get_shunt_compensators().q[name] / kv[grid.shunts.bus[row]] ** 2
                )
        return Positions(taps, mvar)

    def _per_unit(self, kv: Any) -> Floats:
        return kv.reindex(self._bus_ids).to_numpy() / self.grid.buses.base_kv

    def _band(self, bus: Any) -> dict[str, Any]:
        """The public files lock most controls. In both tools, each now holds a bus at its stored voltage."""
        stored = self.grid.buses.vm_pu[bus]
        return {"regulated_bus": bus, "low": stored - _BAND_PU / 2, "high": stored + _BAND_PU / 2}

    def _their_band(self, bus: Any) -> dict[str, Any]:
        kv = self.grid.buses.base_kv[bus]
        return {"target_v": self.grid.buses.vm_pu[bus] * kv, "target_deadband": _BAND_PU * kv}

    def _add_tap_controls(self) -> None:
        grid, changers = self.grid, self.grid.tap_changers
        if not len(changers):
            return
        held, names = grid.branches.to_bus[changers.branch], self._ids[grid.branches.element[changers.branch]]
        rho = self._network.get_ratio_tap_changer_steps().rho.droplevel(1)[names].to_numpy()
        settings = {"tap": len(_TAP_FACTORS) // 2, "low_tap": 0, "oltc": True, "regulating": True}
        self._network.create_ratio_tap_changers(
            pd.DataFrame(
                settings | self._their_band(held) | {"regulated_side": "TWO"}, pd.Index(names, name="id")
            ),
            pd.DataFrame(
                {"rho": (rho[:, None] / _TAP_FACTORS).ravel()} | dict.fromkeys("rxgb", 0.0),
                pd.Index(names.repeat(len(_TAP_FACTORS)), name="id"),
            ),
        )
        factors = np.tile(_TAP_FACTORS, (len(changers), 1))
        tables = {"tap_factor": factors, "added_shift_deg": 0 * factors, "impedance_factor": factors**0}
        self.grid = grid.replace(tap_changers=changers.replace(automatic=True, **tables, **self._band(held)))

    def _take_their_shunts(self) -> None:
        """pypowsybl rounds a switched shunt to a step, where a RAW file has it between two."""
        shunts, banks = self.grid.shunts, self._network.get_shunt_compensators(all_attributes=True)
        switched = banks[banks.index.str.contains("SwSH") | banks.voltage_regulation_on]
        at_bus = dict(zip(switched.bus_breaker_bus_id, switched.index, strict=True))
        rows = np.flatnonzero(step_counts(shunts.steps_mvar) > 1)
        self._banks = {row: at_bus[self._bus_ids[shunts.bus[row]]] for row in rows}
        mvar = shunts.shunt_mvar.copy()
        mvar[rows] = banks.b[[*self._banks.values()]] * self.grid.buses.base_kv[shunts.bus[rows]] ** 2
        self.grid = moved(self.grid, present(self.grid)._replace(shunt_mvar=mvar))

    def _add_shunt_controls(self) -> None:
        shunts = self.grid.shunts
        for row, name in self._banks.items():
            self._network.update_shunt_compensators(id=name, **self._their_band(shunts.bus[row]))
            self._network.update_shunt_compensators(id=name, voltage_regulation_on=True)
        self.grid = self.grid.replace(shunts=shunts.replace(automatic=True, **self._band(shunts.bus)))


def _their_ids(grid: Grid) -> tuple[list[str], list[str]]:
    """Of the elements and of the buses, without the blanks of a RAW file."""
    if (grid.elements.source_id != "").any():
        return grid.elements.source_id.tolist(), grid.buses.id.tolist()
    names, numbers, circuits = [""] * len(grid.elements), grid.buses.id, grid.elements.circuit
    branches, units = grid.branches, grid.generators
    for element, start, end in zip(branches.element, branches.from_bus, branches.to_bus, strict=True):
        letter = grid.elements.kind[element][0].upper()
        names[element] = f"{letter}-{numbers[start]}-{numbers[end]}-{circuits[element]}"
    for element, bus in zip(units.element, units.bus, strict=True):
        names[element] = f"B{numbers[bus]}-G{circuits[element]}"
    return names, [f"B{number}" for number in numbers]


def _apart(ours: FlowState, their_vm: Floats) -> float:
    return float(np.nanmax(np.abs(ours.point.vm_pu - their_vm)))


def _violations(grid: Grid, vm_pu: Floats, mva: Floats) -> frozenset[str]:
    buses, branches = grid.buses, grid.branches
    over = (branches.rate_mva > 0) & (mva > branches.rate_mva * (1 + _NOISE))
    outside = (vm_pu < buses.vm_min_pu - _NOISE) | (vm_pu > buses.vm_max_pu + _NOISE)
    overloaded = grid.elements.id[branches.element[over]].tolist()
    return frozenset([*overloaded, *(f"bus {bus}" for bus in buses.id[outside])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", type=Path)
    parser.add_argument("--most", type=int, help="a random sample of so many outages")
    parser.add_argument("--controls", action="store_true", help="let taps and switched shunts move")
    parser.add_argument("--secure", action="store_true", help="at the secure dispatch, what it claims")
    arguments = parser.parse_args()
    comparison = Comparison(arguments.grid, arguments.controls)
    if arguments.secure:
        comparison.take_secure_dispatch()
    found = list(comparison.outcomes(arguments.most))
    print("| Verdict | Outages | Apart, pu | Violations: both | Only ours | Only theirs | Such as |")
    print("|---" * 7 + "|")
    for verdict, count in Counter(one.verdict for one in found).most_common():
        some = [one for one in found if one.verdict == verdict]
        sums = [sum(len(one[part]) for one in some) for part in (3, 4, 5)]
        apart, first = max(one.vm_difference_pu for one in some), " ".join(one.outage for one in some[:4])
        print("| " + " | ".join(map(str, [verdict, count, f"{apart:.0e}", *sums, first])) + " |")


if __name__ == "__main__":
    main()
