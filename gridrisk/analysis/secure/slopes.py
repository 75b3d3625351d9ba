"""How the quantities of a power flow change with the intact state.

That state is one vector in per unit: θ and ln V of each bus, then P and Q of each unit.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridrisk.analysis.violations.limits import Kind, of_a_bus
from gridrisk.network.outage_flow.solver import FlowState
from gridrisk.network.power_flow.energise import energise
from gridrisk.network.power_flow.equations import evaluate, linearise
from gridrisk.network.power_flow.plants import GAIN
from gridrisk.network.power_flow.system import HOLDING, System
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints
from gridrisk.numerics.block_lu import solve_transposed
from gridrisk.numerics.compiled import routine
from gridrisk.readers.psse.mon import Interface


@routine
def _factorise(system: System) -> None:
    energise(system)
    evaluate(system)
    linearise(system)


class Slopes:
    """At one solved flow, with its limits and controls as they stand. A slope by bus is ∂/∂θ + j·∂/∂ln V."""

    def __init__(self, flow: FlowState) -> None:
        grid, self._system, _ = flow.restored()
        _factorise(self._system)
        self._base_mva, self._voltage = grid.base_mva, self._system.state.voltage.copy()
        self._branches, self.nodes = self._system.work.branches.copy(), self._system.work.nodes.copy()

    def of_limits(self, kind: Ints, row: Ints, interfaces: Sequence[Interface]) -> Complexes:
        """A row for each, of the quantity that it bounds. Then one for each rating, of the part of the
        complex power that is at right angles to the present one."""
        slopes = np.zeros((len(kind) + np.sum(kind == Kind.rating), len(self._voltage)), complex)
        each = np.arange(len(kind))
        at = each[of_a_bus(kind)]
        slopes[at, row[at]] = 1j * np.abs(self._voltage[row[at]])
        at = each[kind == Kind.angle]
        slopes[at, self._branches["start"][row[at]]] = np.degrees(1.0)
        slopes[at, self._branches["end"][row[at]]] = -np.degrees(1.0)
        at = each[kind == Kind.rating]
        at_start, at_end = (sum(self._entering(row[at], end)[2:]) for end in (True, False))
        from_end = np.abs(at_start) >= np.abs(at_end)
        along = np.exp(-1j * np.angle(np.where(from_end, at_start, at_end)))
        self._add_flows(slopes, at, row[at], from_end, along)
        self._add_flows(slopes, len(kind) + np.arange(len(at)), row[at], from_end, 1j * along)
        for place in each[kind == Kind.interface]:
            _, branches, directions, *_ = interfaces[row[place]]
            self._add_flows(slopes, np.full(len(branches), place), branches, directions > 0, np.ones(1))
        return slopes

    def of_balance(self) -> sparse.csr_array:
        """Of the complex power that each bus takes from its units: a column for each θ, then each ln V."""
        count, each = len(self._voltage), np.arange(len(self._voltage))
        branches = np.tile(np.arange(len(self._branches)), 2)
        near, far, own, term = self._entering(branches, np.arange(len(branches)) < len(self._branches))
        vm = self.nodes["vm"]
        load = vm * (self.nodes["current"] + 2 * vm * self.nodes["admittance"])
        values = np.concatenate([1j * term, -1j * term, 2 * own + term, term, load])
        columns = np.concatenate([near, far, count + near, count + far, count + each])
        return sparse.csr_array((values, (np.append(np.tile(near, 4), each), columns)), (count, 2 * count))

    def by_intact_state(self, slopes: Complexes, reach: Floats) -> Floats:
        """The intact state gives the schedules and the set points. Call it before the solver is next used.

        A unit that its governor holds at a limit follows its schedule only after some way. That way is
        overlooked where it leads downhill, and is worth less than the row's `reach`.
        """
        system, count = self._system, len(self._voltage)
        units, plants, work = system.state.units, system.state.plants, system.work
        by_power, held_back = slopes.copy(), np.zeros(len(units))
        for row in by_power:
            solve_transposed(system.jacobian, row)
        if system.network.rules["governors"][0]:
            level = work.islands["level"][self.nodes["island"][units["bus"]]]
            held_back = np.where(work.slope > 0, 0.0, units["weight"] * level - units["added"])
            self._let_governors_answer(by_power)
        holding = plants[plants["mode"] == HOLDING]
        gain = GAIN * holding["share"] / work.groups["share"][holding["target"]]
        by_voltage = np.zeros((count, len(slopes)))
        pull = by_power[:, holding["bus"]].imag * gain * work.nodes["vm"][holding["target"]]
        np.add.at(by_voltage, holding["target"], pull.T)
        gives_q = np.where(units["holds"], plants["mode"][units["plant"]] == HOLDING, units["on"])
        at_unit = by_power[:, units["bus"]]
        way = at_unit.real * held_back
        follows = units["on"] & (way >= 0) & (way <= reach[:, None])
        return np.hstack([0 * slopes.real, by_voltage.T, at_unit.real * follows, at_unit.imag * gives_q])

    def _let_governors_answer(self, by_power: Complexes) -> None:
        """They take back whatever would load the spring at an island's slack."""
        units, work = self._system.state.units, self._system.work
        shares = np.bincount(units["bus"], work.slope * units["on"], len(self._voltage))
        for slack in np.flatnonzero(self.nodes["is_slack"]):
            spring = np.zeros(len(shares), complex)
            spring[slack] = 1.0
            solve_transposed(self._system.jacobian, spring)
            here = shares * (self.nodes["island"] == self.nodes["island"][slack])
            if here.any():
                by_power -= np.outer(by_power.real @ here / (spring.real @ here), spring)

    def _entering(self, rows: Ints, from_end: Bools | bool) -> tuple[Ints, Ints, Complexes, Complexes]:
        """The bus at this end and at the other, and the two terms of the power that enters here."""
        branches = self._branches[rows]
        near, far, own, across = (
            np.where(from_end, branches[one], branches[other])
            for one, other in (("start", "end"), ("end", "start"), ("ff", "tt"), ("ft", "tf"))
        )
        voltage = self._voltage[near]
        return near, far, np.abs(voltage) ** 2 * own.conj(), voltage * (across * self._voltage[far]).conj()

    def _add_flows(self, slopes: Complexes, at: Ints, rows: Ints, from_end: Bools, along: Complexes) -> None:
        """Of Re(along · S), in MVA."""
        near, far, own, term = self._entering(rows, from_end)
        own, term = (along * self._base_mva * part for part in (own, term))
        np.add.at(slopes, (at, near), -term.imag + 1j * (2 * own + term).real)
        np.add.at(slopes, (at, far), term.imag + 1j * term.real)
