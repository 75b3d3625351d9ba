"""Holds one stored scenario against independent solutions of each stage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.analysis.overload.zones import RED_ABOVE, YELLOW_FROM
from gridrisk.grid.changes import faulted_elements
from gridrisk.grid.model import NO_ELEMENT, Grid, branches_out
from gridrisk.studies.contingency.records import OPF_STATUSES, STORED_STATUSES, has_flows
from gridrisk.studies.contingency.states import State, States, StudiedGrid, last_step
from gridrisk.verify.monte_carlo import overload_by_monte_carlo
from gridrisk.verify.nonlinear import NonlinearFaults
from gridrisk.verify.optimum import OptimumCheck, Outcome
from gridrisk.verify.outage_flow import FlowCheck
from gridrisk.verify.secure import check_claim, check_dispatch

PEERS = {
    "islanding": "networkx",
    "opf": "Ipopt",
    "small_signal": "dense LAPACK",
    "overload": "plain Monte Carlo",
    "red verdicts": "nonlinear AC simulation",
    "power_flow": "textbook Newton",
    "secure dispatch": "textbook Newton",
}
_DAMPING = 1e-3
_STANDARD_ERRORS = 4.0


class Finding(NamedTuple):
    stage: str
    outcome: Outcome
    values: str


class Verifier:
    def __init__(self, system: StudiedGrid, monte_carlo_samples: int) -> None:
        self._system = system
        self._states = States(system)
        self._samples = monte_carlo_samples

    @cached_property
    def _optimum(self) -> OptimumCheck:
        return OptimumCheck(self._system.grid, self._system.opf)

    @cached_property
    def _flows(self) -> FlowCheck:
        return FlowCheck(self._states)

    def check(self, row: Any, together: bool, seed: int) -> Iterator[Finding]:
        """One finding for each stage that gave this scenario row an answer."""
        outage = [element for element in row["outage"].tolist() if element != NO_ELEMENT]
        state = self._states.after(outage, together)
        if row["islands"] >= 0:
            count = count_islands(state.given, outage)
            yield Finding("islanding", _outcome(count == row["islands"]), f"{row['islands']} against {count}")
        secure = self._system.secure
        if secure and secure.dispatch and not outage:
            yield _finding("secure dispatch", *check_dispatch(self._states, secure.dispatch.cost_usd_h))
        elif OPF_STATUSES[row["opf_status"]] in ("optimal", "infeasible"):
            yield self._opf(row, state)
        if np.isfinite(row["max_real"]):
            yield self._small_signal(row, state)
        if np.isfinite(row["overload_probability"]):
            yield from self._overload(row, *last_step(outage, together), seed)
        if has_flows(row) and STORED_STATUSES[row["flow_status"]] in ("solved", "collapse", "unbalanced"):
            yield _finding("power_flow", *self._flows.check(row, *last_step(outage, together)))
        if secure and secure.claims(outage):
            yield _finding("secure dispatch", *check_claim(self._states, self._flows, outage))

    def _opf(self, row: Any, state: State) -> Finding:
        status: Any = OPF_STATUSES[row["opf_status"]]
        stored = OpfResult(status, row["opf_cost"], row["shed_mw"])
        peer = (
            self._optimum if state.given is self._system.grid else OptimumCheck(state.given, self._system.opf)
        )
        return Finding("opf", *peer.check(stored, state.opf, state.topology, state.before))

    def _small_signal(self, row: Any, state: State) -> Finding:
        if state.steady is None:
            return Finding("small_signal", "differ", "solved again, the scenario has no operating point")
        eigenvalues = state.small_signal.dense_eigenvalues(state.steady.topology, state.steady.point)
        max_real = eigenvalues.real.max()
        same = (max_real >= 0) == (row["max_real"] >= 0)
        values = f"largest real part {row['max_real']:.5g} against {max_real:.5g}"
        if self._system.dynamics.network == "phasor":
            damping = np.min(-eigenvalues.real / np.abs(eigenvalues))
            same &= abs(damping - row["min_damping"]) <= _DAMPING
            values += f", least damping {row['min_damping']:.4f} against {damping:.4f}"
        return Finding("small_signal", _outcome(same), values)

    def _overload(self, row: Any, out: list[int], faulted: list[int], seed: int) -> Iterator[Finding]:
        system, before = self._system, self._states.after(out)
        faulted = faulted_elements(system.grid, faulted)
        if (steady := before.steady) is None:
            yield Finding("overload", "differ", "solved again, the starting state has no operating point")
            return
        start = system.rotors, steady.topology, steady.point

        def plain(options: OverloadOptions) -> float:
            return overload_by_monte_carlo(
                steady.grid, options, *start, faulted, self._samples, (seed, *out, *faulted)
            ).probability

        share = plain(system.overload)
        ours, ours_error = row["overload_probability"], row["overload_stderr"]
        # The peer's own error estimate is 0 when it sees no overload, so take the larger variance.
        variance = max(ours * (1 - ours), share * (1 - share), 1 / self._samples) / self._samples
        error = np.sqrt(ours_error**2 + variance)
        values = f"{ours:.3g} ± {ours_error:.1g} against {share:.3g} ± {np.sqrt(variance):.1g}"
        yield Finding("overload", _outcome(abs(ours - share) <= _STANDARD_ERRORS * error), values)
        if ours <= RED_ABOVE:
            return
        try:
            found = NonlinearFaults(steady.grid, system.overload, *start).probability(faulted, YELLOW_FROM)
        except ArithmeticError as failure:
            yield Finding("red verdicts", "open", f"the simulation gave no answer: {failure}")
            return
        values = f"{ours:.3g} against {found:.3g}"
        if found >= YELLOW_FROM:
            yield Finding("red verdicts", "agree", values)
        elif system.overload.model == "buses":
            yield Finding("red verdicts", "open", f"{values}; not confirmed without the inertia of `buses`")
        elif plain(replace(system.overload, noise_sqrt_s=0.0)) <= RED_ABOVE:
            yield Finding("red verdicts", "open", f"{values}; it is red only through the assumed noise")
        else:
            yield Finding("red verdicts", "differ", values)


def count_islands(grid: Grid, outage: list[int]) -> int:
    buses, branches = grid.buses, grid.branches
    graph = nx.Graph()
    dead = [int(grid.elements.source_row[row]) for row in outage if grid.elements.kind[row] == "bus"]
    cut = np.isin(branches.from_bus, dead) | np.isin(branches.to_bus, dead)
    sections = [row for row in branches.element[cut] if row >= 0 <= grid.elements.first_section[row]]
    closed = branches.in_service & ~cut & ~branches_out(grid, outage + sections)
    graph.add_nodes_from(range(len(buses)))
    graph.add_edges_from(
        zip(branches.from_bus[closed].tolist(), branches.to_bus[closed].tolist(), strict=True)
    )
    graph.remove_nodes_from(np.flatnonzero(~buses.in_service).tolist())
    powers = [values for name, values in buses.arrays().items() if name.startswith("load_")]
    used = np.any([*powers, buses.fixed_injection_mw], axis=0) | grid.rules_of_format_1
    plants = buses.is_generator_bus & ~np.isin(np.arange(len(buses)), grid.generators.bus)
    plants[grid.generators.bus[grid.generators.in_service]] = True
    plants[dead] = False
    used |= plants
    used[[*grid.links.from_bus, *grid.links.to_bus]] = True
    return sum(bool((used & ~buses.is_internal)[list(part)].any()) for part in nx.connected_components(graph))


def _finding(stage: str, same: bool | None, values: str) -> Finding:
    return Finding(stage, "open" if same is None else _outcome(same), values)


def _outcome(same: Any) -> Outcome:
    return "agree" if same else "differ"
