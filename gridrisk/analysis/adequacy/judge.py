"""The least load that must be shed in one operating state with some elements out."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.commitment import ROOM, Fleet
from gridrisk.analysis.opf.controls import sheddable_mw
from gridrisk.analysis.opf.formulation import Goal, Network
from gridrisk.analysis.opf.islands import Islands
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.search import Solution
from gridrisk.analysis.opf.units import Outputs
from gridrisk.analysis.opf.verdicts import Case, Start, Verdicts, shed_mw
from gridrisk.grid.loads import LOAD_COLUMNS
from gridrisk.grid.model import Grid, live_branches
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.numerics.arrays import Bools, Complexes, Floats

LEAST_LOSS_MW = 1e-3
"""Less than this is within the solver's accuracy, and no loss."""
_AGREE = 0.01
"""Bounds count as equal within this share."""
_AT_MINIMUM_MW = 0.01
_REMEMBERED_VALUES = 4_000_000
_HOPELESS, _NO_ANSWER = "no shedding meets the limits", "the solver gave no answer"


class Loss(NamedTuple):
    """Of one state. `mw` is what is proven, and `upper_mw` is above it if something is not."""

    by_bus_mw: Floats
    upper_mw: float
    price: Complexes
    """What one more MW of load at each bus adds to the loss, and as the imaginary part one more Mvar."""
    doubt: str = ""

    @property
    def mw(self) -> float:
        return float(self.by_bus_mw.sum())

    @property
    def is_unsolved(self) -> bool:
        return self.doubt in (_HOPELESS, _NO_ANSWER)


class _Island(NamedTuple):
    grid: Grid
    """With the state's loads."""
    outputs: Outputs
    topology: Topology
    """Every unit that is available is on."""
    live: Bools


class Judge:
    """A loss depends on the arguments of `loss` alone."""

    def __init__(self, fleet: Fleet, options: OpfOptions, switch_shunts: bool = True) -> None:
        self._fleet, self._switch_shunts, widest = fleet, switch_shunts, _widest(fleet)
        self._units = widest.generators
        self._connectivity, self._islands = Connectivity(widest), Islands(widest, options.moves_links)
        self._intact = self._connectivity.after()
        self._verdicts = Verdicts(Network(widest, options.moves_links), options, self._intact)
        self._first_alike = fleet.states.first_alike().tolist()
        self._remembered = lru_cache(_REMEMBERED_VALUES // (3 * len(widest.buses) + 100))(self._loss)

    def loss(self, state: int, out: Bools) -> Loss:
        """`out` goes by element."""
        return self._remembered(self._first_alike[state], tuple(np.flatnonzero(out).tolist()))

    def _loss(self, state: int, outage: tuple[int, ...]) -> Loss:
        fleet, topology = self._fleet, self._connectivity.after(outage)
        grid, outputs = fleet.states.with_load(fleet.grid, state), fleet.outputs(state)
        topology = topology._replace(gen_on=topology.gen_on & fleet.available(outputs.p_max_mw))
        load_mw, live = sheddable_mw(grid) * self._intact.bus_on, self._islands.energised(topology)
        dark = np.isin(topology.island, topology.island[~live & (load_mw > 0)])
        parts = [Loss(load_mw * dark, float(load_mw[dark].sum()), dark.astype(complex))]
        groups = [group for group in self._islands.groups(topology, live) if load_mw[group].any()]
        for group in groups:
            on = topology._replace(gen_on=topology.gen_on & group[self._units.bus])
            is_split_off = topology.island_count > self._intact.island_count and (
                load_mw[group].sum() < max(load_mw[other].sum() for other in groups)
            )
            parts.append(self._island_loss(_Island(grid, outputs, on, group), is_split_off))
        by_bus_mw = np.sum([part.by_bus_mw for part in parts], axis=0)
        upper_mw = sum(part.upper_mw for part in parts)
        return Loss(
            by_bus_mw * (by_bus_mw.sum() >= LEAST_LOSS_MW),
            upper_mw * (upper_mw >= LEAST_LOSS_MW),
            np.sum([part.price for part in parts], axis=0),
            next((part.doubt for part in parts if part.doubt), ""),
        )

    def _island_loss(self, island: _Island, is_split_off: bool) -> Loss:
        found = self._least_loss(island)
        may_gain = found.upper_mw > LEAST_LOSS_MW if isinstance(found, Loss) else found is Goal.VIOLATION
        if may_gain and self._switch_shunts and (eased := self._without_shunts(island)):
            other = self._least_loss(eased)
            found = _lesser(found, other) if isinstance(found, Loss) else other
        if isinstance(found, Loss):
            return found
        load_mw, price = sheddable_mw(island.grid) * island.live, island.live.astype(complex)
        total_mw = float(load_mw.sum())
        if found and is_split_off:
            return Loss(load_mw, total_mw, price)
        # Losses only add to the lack of power.
        buses = island.grid.buses
        others_mw = np.maximum(buses.fixed_injection_mw, 0) - np.minimum(buses.load_mw, 0)
        supply_mw = (
            island.outputs.p_max_mw[island.topology.gen_on].clip(0).sum() + others_mw[island.live].sum()
        )
        short = max(1 - supply_mw / total_mw, 0.0)
        doubt = _HOPELESS if found else _NO_ANSWER
        return Loss(load_mw * short, total_mw, price * (short > 0), doubt)

    def _least_loss(self, island: _Island) -> Loss | Goal | None:
        """`Goal.VIOLATION` if no shedding helps, and None if the solver fails.

        If units may give anything from nothing up, the shed is a lower bound. That with any set of units
        that keep their minimum outputs is an upper one.
        """
        grid, outputs, topology, live = island
        available, least_mw = topology.gen_on, outputs.p_min_mw
        load_mw = float((sheddable_mw(grid) - grid.buses.fixed_injection_mw)[live].sum())
        running, has_minimum = self._fleet.running(outputs, available, load_mw), least_mw > 0
        first = self._solve(island, running, outputs) if running.any() else None
        if first and first.goal is Goal.SHED:
            held_up = running & has_minimum & (first.point.p_mw < least_mw + _AT_MINIMUM_MW)
            if not first.is_positive or not (held_up.any() or (running != available).any()):
                return _as_loss(first, live)
        is_same = (running == available).all() and not has_minimum[available].any()
        free = first if is_same else self._solve(island, available, outputs.or_nothing(has_minimum))
        if free is None or free.goal is not Goal.SHED:
            if first and first.goal is Goal.SHED:
                doubt = "the solver gave no answer with all units started"
                return Loss(np.zeros(len(live)), shed_mw(first), np.zeros(len(live), complex), doubt)
            return free.goal if free else None
        loss = _as_loss(free, live)
        best_mw = (
            shed_mw(first) if first and first.goal is Goal.SHED else float(sheddable_mw(grid)[live].sum())
        )
        enough_mw, tried = (1 + _AGREE) * loss.mw + LEAST_LOSS_MW, [running]
        for on in _sets_to_try(island, load_mw, free, first):
            if best_mw > enough_mw and on.any() and not any((on == old).all() for old in tried):
                tried.append(on)
                if (found := self._solve(island, on, outputs)) and found.goal is Goal.SHED:
                    best_mw = min(best_mw, shed_mw(found))
        if best_mw <= enough_mw:
            return loss
        return loss._replace(upper_mw=best_mw, doubt="minimum outputs may cost more load")

    def _solve(self, island: _Island, on: Bools, outputs: Outputs) -> Solution | None:
        grid = island.grid.replace(generators=self._units.replace(**outputs._asdict()))
        case = Case(island.topology._replace(gen_on=on), island.live)
        return self._verdicts.restated(grid).least_shed(case, Start(None)).solution

    def _without_shunts(self, island: _Island) -> _Island | None:
        """Those at the ends of the branches that are out, such as the reactor of a cable."""
        grid, shunt_mvar = island.grid, island.grid.buses.shunt_mvar.copy()
        out = live_branches(grid) & ~island.topology.branch_on
        shunt_mvar[grid.branches.from_bus[out]] = shunt_mvar[grid.branches.to_bus[out]] = 0.0
        if (shunt_mvar == grid.buses.shunt_mvar).all():
            return None
        return island._replace(grid=grid.replace(buses=grid.buses.replace(shunt_mvar=shunt_mvar)))


def _lesser(held: Loss, eased: Loss | Goal | None) -> Loss:
    """Of the losses with shunts on and off, since the operator may choose. A failed solve leaves a bound."""
    if eased is None:
        doubt = "the solver gave no answer with the shunts off"
        return Loss(np.zeros(len(held.price)), held.upper_mw, np.zeros_like(held.price), doubt)
    if not isinstance(eased, Loss):
        return held
    lower = eased if eased.mw < held.mw else held
    return lower._replace(upper_mw=min(held.upper_mw, eased.upper_mw))


def _sets_to_try(island: _Island, load_mw: float, free: Solution, first: Solution | None) -> Iterator[Bools]:
    """Of units to run. `free` is the answer without minimum outputs, and `first` that for the usual set."""
    available, least_mw = island.topology.gen_on, island.outputs.p_min_mw.clip(0)
    used = np.divide(free.point.p_mw, least_mw, out=np.full(len(least_mw), np.inf), where=least_mw > 0)
    merits = [used]
    if first and first.goal is Goal.SHED:
        merits.append(first.outcome.point.price[::2][island.grid.generators.bus])
    for merit in merits:
        on, room_mw = available & (least_mw == 0), ROOM * load_mw
        for unit in np.lexsort((-used, -merit)):
            if available[unit] and least_mw[unit] <= room_mw:
                on[unit], room_mw = True, room_mw - least_mw[unit]
        yield on
    yield from (available & (used >= share) for share in (0.5, 0.99))


def _as_loss(found: Solution, live: Bools) -> Loss:
    price = found.outcome.point.price
    sheds = live * found.is_positive
    return Loss(found.shed_by_bus_mw * sheds, shed_mw(found), (price[::2] + 1j * price[1::2]) * sheds)


def _widest(fleet: Fleet) -> Grid:
    """With each load and each unit's range as large as in any state, and without costs."""
    grid, states = fleet.grid, fleet.states
    units, p_max_mw = grid.generators, grid.generators.p_max_mw.copy()
    p_max_mw[states.unit] = states.available_mw.max(axis=0)
    outputs = Outputs.of(grid)._replace(p_max_mw=p_max_mw).or_nothing(units.p_min_mw > 0)
    free = dict.fromkeys(("cost", "reactive_cost", "cost_curve_mw", "cost_curve_usd_h"))
    loads = dict.fromkeys(LOAD_COLUMNS, 0.0) | {
        "load_mw": states.highest_load_mw(grid),
        "load_mvar": grid.buses.load_mvar,
    }
    return grid.replace(
        buses=grid.buses.replace(**loads), generators=units.replace(**outputs._asdict(), **free)
    )
