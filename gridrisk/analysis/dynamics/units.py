"""All units of a grid, started at an operating point. Load models count as further units."""

import math
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from gridrisk.analysis.dynamics.data import DynamicData
from gridrisk.analysis.dynamics.equations.evaluate import Response, Terminals, start
from gridrisk.analysis.dynamics.equations.tape import join
from gridrisk.analysis.dynamics.models.loads import load_program
from gridrisk.analysis.dynamics.models.unit import unit_program
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.sizing import MOST_ABSORBED_PU
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Complexes, Floats, Ints

_LIMIT_TOLERANCE_PU = 1e-5
_OVERLOADED_PU = 1.2
_STEADY_RATE = 1e-6
_STEADY_OFFSET_PU = 1e-11
"""A rate that so small an error in the states explains is rounding, divided by a short time constant."""
_RANK_TOLERANCE = 1e-11
_TRIAL_VOLTAGE, _TRIAL_CURRENT = 1.0 + 0.1j, 0.6 - 0.1j


class StartError(ArithmeticError):
    """A unit has no steady state at the operating point. That is no verdict on stability."""


class Started(NamedTuple):
    terminals: Terminals
    response: Response


class _Traits(NamedTuple):
    """What the form of each unit's equations implies, at any operating point."""

    turns: Bools
    """It has no fixed angle, as an infinite bus has."""
    drifts: Bools
    """It gives the same current at any steady frequency."""
    integrates: Bools
    """It has an integrator that only the grid can bring to rest."""
    conserves: Bools
    """Some sum of its states never changes, as when a rate limit is zero."""


class Units:
    def __init__(self, grid: Grid, data: DynamicData, electromagnetic: bool, limiters: bool = False) -> None:
        if len(data.units) != len(grid.generators):
            raise ValueError("the dynamic data belongs to another grid")
        self._grid = grid
        base_rad_s = 2 * math.pi * grid.frequency_hz
        programs = [unit_program(unit.parts, base_rad_s, electromagnetic, limiters) for unit in data.units]
        programs += [load_program(load.active, load.reactive, base_rad_s, limiters) for load in data.loads]
        self.tape = join(programs)
        first_with: dict[int, int] = {}
        self._first_alike = [
            first_with.setdefault(id(program), unit) for unit, program in enumerate(programs)
        ]
        self.load_bus = np.array([load.bus for load in data.loads], np.int64)
        self._load_shares = np.array([load.active_share + 1j * load.reactive_share for load in data.loads])
        self.bus = np.append(grid.generators.bus, self.load_bus)
        self.is_load = np.arange(len(programs)) >= len(data.units)
        self.ids = [str(element) for element in grid.elements.id[grid.generators.element]]
        self.ids += [f"load@{bus}" for bus in grid.buses.id[self.load_bus]]
        self.unit_of_state = np.repeat(np.arange(len(programs)), np.diff(self.tape.state_start))
        self.rotation = np.array([angle for program in programs for angle in program.is_angle], float)
        self._has_angle = np.array([program.is_angle.any() for program in programs], bool)
        self._has_rating = (np.diff(self.tape.state_start) > 0) & ~self.is_load
        self._size_pu = np.array([unit.base_mva for unit in data.units]) / grid.base_mva
        self._estimated = np.array([unit.size_is_estimated for unit in data.units], bool)
        is_machine = [any(part.role == "machine" for part in unit.parts) for unit in data.units]
        self._most_absorbed_pu = np.where(is_machine, MOST_ABSORBED_PU, 1.0)
        self._limits = [(unit, name) for unit, program in enumerate(programs) for name in program.limit_names]
        self._excess = np.array(
            [
                first + slot
                for first, program in zip(self.tape.code_start, programs, strict=False)
                for slot in program.excess
            ],
            np.int64,
        )

    def on(self, topology: Topology) -> Bools:
        return np.append(topology.gen_on, topology.bus_on[self.load_bus])

    def start(self, topology: Topology, point: OperatingPoint, load_mva: Complexes | None = None) -> Started:
        """`load_mva` is the load of each bus. Only load models need it."""
        voltage = point.voltage[self.bus]
        on = self.on(topology) & (voltage != 0)
        voltage[~on] = 1.0
        power = (point.p_mw + 1j * point.q_mvar) / self._grid.base_mva
        needed = on[~self.is_load] * np.maximum(np.abs(power), -power.imag / self._most_absorbed_pu)
        size_pu = np.maximum(self._size_pu, needed * self._estimated)
        if load_mva is not None:
            drawn, shares = load_mva[self.load_bus] / self._grid.base_mva, self._load_shares
            power = np.append(power, -shares.real * drawn.real - 1j * shares.imag * drawn.imag)
            size_pu = np.append(size_pu, np.ones(len(drawn)))
        power = on * power
        terminals = Terminals(on, size_pu, voltage, np.conj(power / voltage))
        response = start(self.tape, terminals)
        rate = np.abs(response.rate) + 0 * response.b.sum(axis=1)
        unsteady = ~(rate < _STEADY_RATE)
        for unit in set(self.unit_of_state[unsteady].tolist()):
            unsteady[self._states(unit)] = ~self._at_rest(response, unit, rate[self._states(unit)])
        if unsteady.any():
            names = ", ".join(self.ids[unit] for unit in np.unique(self.unit_of_state[unsteady]))
            raise StartError(f"the dynamic models of {names} have no steady state at this operating point")
        return Started(terminals, response)

    def beyond_limits(self, started: Started) -> dict[str, list[str]]:
        """The units that start outside each limit."""
        units: dict[str, dict[str, None]] = defaultdict(dict)
        for row in np.flatnonzero(started.response.slots[self._excess] > _LIMIT_TOLERANCE_PU):
            unit, name = self._limits[row]
            units[name][self.ids[unit]] = None
        terminals = started.terminals
        loading = np.abs(terminals.start_current * terminals.voltage) / terminals.size_pu
        overloaded = (loading > _OVERLOADED_PU) & self._has_rating
        for unit in np.flatnonzero(overloaded).tolist():
            units[f"{_OVERLOADED_PU} times its MVA base"][self.ids[unit]] = None
        return {name: list(ids) for name, ids in units.items()}

    def zero_modes(self, topology: Topology, started: Started) -> tuple[Ints, Floats]:
        """`LinearSystem.zero_modes` and `LinearSystem.drift`."""
        on, island = started.terminals.on, topology.island[self.bus]

        def anywhere(chosen: Bools) -> Bools:
            return np.bincount(island[on & chosen], minlength=topology.island_count) > 0

        turns = anywhere(self._has_angle) & ~anywhere(~self._traits.turns)
        drifts = turns & ~anywhere(~self._traits.drifts)
        drift = np.zeros(len(self.rotation))
        if drifts.any():
            for unit in np.flatnonzero(on & drifts[island]).tolist():
                drift[self._states(unit)] = self._drift(started.response, unit)[0]
        return turns.astype(np.int64) + drifts, drift

    def conserved(self, started: Started, island: Ints, zero_modes: Ints) -> Floats:
        """`LinearSystem.conserved`."""
        response, rows = started.response, []
        counted: dict[int, Floats] = {}
        for group in self._integrating_groups:
            units, here = group[started.terminals.on[group]], island[self.bus[group[0]]]
            if len(units) < 2 and not self._traits.conserves[units].any():
                continue
            states = np.flatnonzero(np.isin(self.unit_of_state, units))
            rates = np.hstack([block_diag(*(self._a(response, unit) for unit in units)), response.b[states]])
            for weights in _left_null_space(rates):
                row = np.bincount(states, weights / np.abs(weights).max(), len(self.rotation))
                # A governor without droop integrates speed, as the angle does. The first such sum in an
                # island belongs to the zero mode of the common angle, which is counted already.
                if zero_modes[here] and abs(turn := row @ self.rotation) > _STEADY_RATE:
                    if here not in counted:
                        counted[here] = row / turn
                        continue
                    row = row - turn * counted[here]
                rows.append(row)
        return np.array(rows, float).reshape(len(rows), len(self.rotation))

    @cached_property
    def _integrating_groups(self) -> list[Ints]:
        integrates = self._traits.integrates
        shared = np.flatnonzero(np.bincount(self.bus[integrates]) > 1)
        buses = np.union1d(shared, self.bus[self._traits.conserves])
        return [np.flatnonzero(integrates & (self.bus == bus)) for bus in buses]

    @cached_property
    def _traits(self) -> _Traits:
        count = len(self.bus)
        trial = Terminals(np.ones(count, bool), np.ones(count), *_trial_point(count))
        response = start(self.tape, trial)
        turned = np.array([-_TRIAL_VOLTAGE.imag, _TRIAL_VOLTAGE.real])
        traits = _Traits(*np.zeros((len(_Traits._fields), count), bool))
        for unit in set(self._first_alike):
            states, a = self._states(unit), self._a(response, unit)
            if not np.isfinite(
                a
            ).all():  # It has no steady state at the trial point, so it is no ideal source.
                traits.turns[unit] = True
                continue
            rates = a @ self.rotation[states] + response.b[states] @ turned
            current = self.rotation[states] @ response.c[states] + response.d[unit] @ turned
            off = abs(complex(*current) - 1j * _TRIAL_CURRENT)
            traits.turns[unit] = off < _STEADY_RATE and self._at_rest(response, unit, rates).all()
            traits.drifts[unit] = self._drift(response, unit)[1]
            traits.integrates[unit] = len(_left_null_space(a)) > 0
            if traits.integrates[unit]:
                traits.conserves[unit] = len(_left_null_space(np.hstack([a, response.b[states]]))) > 0
        return _Traits(*(trait[self._first_alike] for trait in traits))

    def _at_rest(self, response: Response, unit: int, rates: Floats) -> Bools:
        """Whether each of a unit's rates is zero, but for rounding in the terms that make it up."""
        states = self._states(unit)
        terms = np.abs(self._a(response, unit)) @ np.maximum(np.abs(response.state[states]), 1.0)
        terms += np.abs(response.b[states]).sum(axis=1)
        return np.abs(rates) < _STEADY_RATE + _STEADY_OFFSET_PU * terms

    def _drift(self, response: Response, unit: int) -> tuple[Floats, bool]:
        """The change of state that turns a unit at 1 rad/s with the same current, and if one exists."""
        states = self._states(unit)
        equations = np.vstack([self._a(response, unit), response.c[states].T])
        scale = _row_scale(equations)
        wanted = np.append(self.rotation[states], [0.0, 0.0]) / scale
        change = np.linalg.lstsq(equations / scale[:, None], wanted)[0]
        missed = np.abs(equations @ change / scale - wanted).max()
        return change, bool(missed <= _RANK_TOLERANCE * np.abs(wanted).max())

    def _states(self, unit: int) -> slice:
        return slice(self.tape.state_start[unit], self.tape.state_start[unit + 1])

    def _a(self, response: Response, unit: int) -> Floats:
        count = self.tape.state_start[unit + 1] - self.tape.state_start[unit]
        return response.a[self.tape.block_start[unit] : self.tape.block_start[unit + 1]].reshape(count, count)


def _trial_point(count: int) -> tuple[Complexes, Complexes]:
    return np.full(count, _TRIAL_VOLTAGE), np.full(count, _TRIAL_CURRENT)


def _row_scale(matrix: Floats) -> Floats:
    largest = np.abs(matrix).max(axis=1, initial=0.0)
    return np.where(largest > 0, largest, 1.0)


def _left_null_space(matrix: Floats) -> Floats:
    if not len(matrix):
        return matrix
    scale = _row_scale(matrix)
    return null_space(matrix.T / scale, rcond=_RANK_TOLERANCE).T / scale
