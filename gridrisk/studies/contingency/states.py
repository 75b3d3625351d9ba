"""The grid's state after an outage, each stage computed when it is first asked for.

A state starts its solvers from its parents, the intact grid or the single outages, and from
nothing else. So it does not depend on what a worker happened to solve before.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

from cachetools import LRUCache

from gridrisk.analysis.cascade.model import Cascade, CascadeModel
from gridrisk.analysis.cascade.options import CascadeOptions
from gridrisk.analysis.dynamics.data import DynamicData
from gridrisk.analysis.dynamics.options import DynamicsOptions
from gridrisk.analysis.dynamics.stability import SmallSignal, Stability
from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.analysis.opf.solver import OpfResult, OpfSolver
from gridrisk.analysis.opf.units import Before
from gridrisk.analysis.overload.estimate import OverloadModel, StartingState
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.analysis.overload.rotors import Rotors, rotors_of
from gridrisk.analysis.secure.findings import Secured
from gridrisk.analysis.violations.limits import Watch, everything
from gridrisk.analysis.violations.options import FlowOptions, LimitSet
from gridrisk.grid.changes import changed, changes_output
from gridrisk.grid.loads import load_mva
from gridrisk.grid.model import Grid, OperatingPoint
from gridrisk.grid.topology import Connectivity, Topology
from gridrisk.readers.psse.mon import Monitored

if TYPE_CHECKING:
    from gridrisk.network.outage_flow.solver import FlowState, OutageFlows

Dispatch = Literal["opf", "file"]
T = TypeVar("T")

_CACHED_BUS_STATES = 60_000
_FEWEST_CACHED_STATES = 40
_CACHED_START_BYTES = 1_200_000_000
_CACHED_FLOW_ENTRIES = 8_000_000
"""Buses and branches, summed over the power flows that are kept for outages to start from."""


@dataclass(frozen=True)
class StudiedGrid:
    """A grid with all that the stages need to know about it."""

    grid: Grid
    opf: OpfOptions
    dynamics: DynamicsOptions
    dynamic_data: DynamicData | None
    overload: OverloadOptions
    cascade: CascadeOptions | None = None
    """None if no cascades are run."""
    solves_islands: bool = False
    """Whether a split that loses no load gets an optimum and modes, like any other outage."""
    dispatch: Dispatch = "opf"
    power_flow: FlowOptions = field(default_factory=FlowOptions)
    monitored: Monitored | None = None
    secure: Secured | None = None
    """With the dispatch `opf`: what the intact grid has in place of its optimum."""

    def watch(self, name: LimitSet) -> Watch:
        return Watch(self.grid, self.power_flow, self.opf, self.monitored or everything(self.grid), name)

    @property
    def order_matters(self) -> bool:
        """Units ramp from the state before the last outage, so each order has an optimum of its own."""
        return self.opf.redispatch_minutes is not None

    @property
    def rotors(self) -> Rotors | None:
        return None if self.dynamic_data is None else rotors_of(self.dynamic_data, bool(self.dynamics.file))


class Steady(NamedTuple):
    """An operating point, with the grid and the topology that it solves."""

    grid: Grid
    topology: Topology
    point: OperatingPoint


class FlowStart(NamedTuple):
    origin: str
    """One of `FLOW_STARTS`."""
    state: "FlowState | None"
    """None if the OPF gave nothing to start from."""

    @property
    def solved(self) -> "FlowState | None":
        return self.state if self.state is not None and self.state.status == "solved" else None


class States:
    """Holds the solvers of one system, and the states that other states start from."""

    def __init__(self, system: StudiedGrid) -> None:
        self.system = system
        self.connectivity = Connectivity(system.grid)
        self.cheapest = State(self, ())
        self.intact = _SecureState(self, ()) if system.secure else self.cheapest
        self.off_units = frozenset(
            system.grid.generators.element[~system.grid.generators.in_service].tolist()
        )
        size = max(_FEWEST_CACHED_STATES, _CACHED_BUS_STATES // len(system.grid.buses))
        self._singles: LRUCache[tuple[int, ...], State] = LRUCache(size)
        self._starts: LRUCache[tuple[int, ...], StartingState] = LRUCache(
            _CACHED_START_BYTES, lambda start: min(start.nbytes, _CACHED_START_BYTES)
        )
        entries = len(system.grid.buses) + len(system.grid.branches)
        self.most_flow_starts = max(_FEWEST_CACHED_STATES, _CACHED_FLOW_ENTRIES // entries)
        self._flow_starts: LRUCache[tuple[int, ...], FlowStart] = LRUCache(self.most_flow_starts)

    @cached_property
    def flow_solver(self) -> "OutageFlows":
        from gridrisk.network.outage_flow.solver import OutageFlows  # Most studies have no use for it.

        return OutageFlows(self.system.grid, self.system.power_flow)

    @cached_property
    def opf_solver(self) -> OpfSolver:
        return OpfSolver(self.system.grid, self.system.opf)

    @cached_property
    def small_signal(self) -> SmallSignal:
        if self.system.dynamic_data is None:
            raise ValueError("this system has no dynamic data")
        return SmallSignal(self.system.grid, self.system.dynamic_data, self.system.dynamics)

    @cached_property
    def overload_model(self) -> OverloadModel:
        return OverloadModel(self.system.grid, self.system.overload, self.system.rotors)

    @cached_property
    def cascade_model(self) -> CascadeModel:
        return CascadeModel(self.system.grid, self.system.cascade or CascadeOptions())

    @cached_property
    def scheduled(self) -> Grid:
        """With the outputs that outages start from, or the file's if there is no such state."""
        grid, point = self.system.grid, self.intact.steady and self.intact.steady.point
        return grid.replace(generators=grid.generators.replace(p_mw=point.p_mw)) if point else grid

    def after(self, outage: Sequence[int], together: bool = False) -> "State":
        """The state with these elements out. Their order, and `together`, count only if units ramp."""
        key = tuple(outage if self.system.order_matters and not together else sorted(outage))
        if len(key) != 1:
            return State(self, key, together) if key else self.intact
        if key not in self._singles:
            self._singles[key] = State(self, key)
        return self._singles[key]

    def flow_start(self, out: Sequence[int]) -> FlowStart:
        """The power flow once these elements have failed in turn, and the grid has adjusted to each."""
        if not (key := tuple(out)):
            return self._intact_flow
        if key not in self._flow_starts:
            start = self._adjusted(key)
            self._flow_starts[key] = start if start.solved else FlowStart("none", start.state)
        return self._flow_starts[key]

    @cached_property
    def _intact_flow(self) -> FlowStart:
        if self.system.dispatch == "file":
            return FlowStart("intact", self.flow_solver.start(self.intact.topology))
        state = self.flow_at_optimum(self.intact)
        return FlowStart("intact" if state else "none", state)

    def _adjusted(self, out: tuple[int, ...]) -> FlowStart:
        """Where no redispatch meets the limits, the grid stays as governors and controls leave it."""
        if self.system.dispatch == "opf":
            state = self.after(out)
            if state.opf is not None and state.opf.status != "infeasible":
                return FlowStart("opf", self.flow_at_optimum(state))
        before = self.flow_start(out[:-1])
        if before.solved is None:
            return before
        return FlowStart("power_flow", self.flow_solver.after(before.solved, out[-1:]))

    def flow_at_optimum(self, state: "State") -> "FlowState | None":
        if state.optimum is None or state.optimum.point is None:
            return None
        return self.flow_solver.start(state.running, state.optimum.point, state.grid)

    def swing_start(self, state: "State") -> StartingState | None:
        """The swing model at a state's operating point, if it has one."""
        key = state.topology.outage
        if key not in self._starts:
            if (steady := state.steady) is None:
                return None
            self._starts[key] = state.overload_model.starting_state(steady.topology, steady.point)
        return self._starts[key]


class State:
    def __init__(self, states: States, outage: tuple[int, ...], together: bool = False) -> None:
        self._states, self._together = states, together
        self.topology = states.connectivity.after(outage)

    @property
    def islanded(self) -> bool:
        return self.topology.island_count > self._states.intact.topology.island_count

    @cached_property
    def given(self) -> Grid:
        """With the loads, schedules and switches as the outage leaves them, before anyone acts."""
        grid, outage = self._states.system.grid, self.topology.outage
        return changed(self._states.scheduled if changes_output(grid, outage) else grid, outage)

    @cached_property
    def _opf_solver(self) -> OpfSolver:
        system = self._states.system
        return self._states.opf_solver if self.given is system.grid else OpfSolver(self.given, system.opf)

    @cached_property
    def islanded_loss_mw(self) -> float:
        return self._opf_solver.least_shed_mw(self.topology, self.before)

    @cached_property
    def opf(self) -> OpfResult | None:
        """None for an islanded state that is not solved."""
        if self.islanded and not (self._states.system.solves_islands and self.islanded_loss_mw == 0):
            return None
        if self._only_idle_units and self._states.intact.optimum:
            return self._states.intact.opf
        if self.given is not self._states.system.grid:  # It has other variables than its parents.
            return self._opf_solver.solve(self.topology, (), self.before)
        if self.before is None:
            return self._states.opf_solver.solve(self.topology, self._of_parents(lambda parent: parent.opf))
        parents = [self._earlier.opf] if self._earlier.opf else []
        return self._states.opf_solver.solve(self.topology, parents, self.before)

    @property
    def _only_idle_units(self) -> bool:
        """Whether the grid is as good as intact: all that is out is off in this operating state anyway."""
        same_limits = self._states.system.opf.post_outage_limits == "normal"
        outage = self.topology.outage
        return bool(outage) and same_limits and not self._states.intact.without_idle_units(outage)

    @cached_property
    def before(self) -> Before | None:
        """What the units ramp from, if they do. A state without an optimum hands on its own, and its time."""
        if not (self._states.system.order_matters and self.topology.outage):
            return None
        if self._states.system.dispatch == "file":
            flow = self._states.flow_start(self._earlier.topology.outage).solved
            return Before(flow.point.p_mw) if flow else self._earlier.before or self._as_stored
        if (optimum := self._earlier.optimum) and optimum.point:
            return Before(optimum.point.p_mw, optimum.started)
        if handed := self._earlier.before:
            return handed._replace(redispatches=handed.redispatches + 1)
        return self._as_stored

    @property
    def _as_stored(self) -> Before:
        return Before(self._states.system.grid.generators.p_mw)

    @cached_property
    def _earlier(self) -> "State":
        return self._states.after(last_step(self.topology.outage, self._together)[0])

    @property
    def optimum(self) -> OpfResult | None:
        return self.opf if self.opf is not None and self.opf.status == "optimal" else None

    @cached_property
    def grid(self) -> Grid:
        """As the optimum leaves it. Whatever starts from the optimum takes this grid, and `running`."""
        return self.optimum.grid(self.given) if self.optimum else self.given

    @property
    def running(self) -> Topology:
        return self.optimum.topology(self.topology) if self.optimum else self.topology

    def without_idle_units(self, elements: Sequence[int]) -> list[int]:
        """A unit that does not run in this state has no fault."""
        units = self._states.system.grid.generators
        if self._states.off_units.isdisjoint(elements):
            return list(elements)
        running = self.running if self._states.system.dispatch != "file" else self.topology
        idle = self._states.off_units - {*units.element[running.gen_on].tolist()}
        return [element for element in elements if element not in idle]

    @cached_property
    def flow(self) -> "FlowState":
        """With `contingencies.dispatch=file`: all fail at once, and nobody acts."""
        start = self._states.flow_start(())
        if start.state is None:
            raise ValueError("the intact grid has no operating point")
        if start.solved is None or not self.topology.outage:
            return start.state
        return self._states.flow_solver.after(start.solved, self.topology.outage)

    @cached_property
    def steady(self) -> Steady | None:
        """Where modes are taken, and faults and cascades start: the optimum, or the file's power flow."""
        if self._states.system.dispatch == "opf":
            point = self.optimum.point if self.optimum else None
            return None if point is None else Steady(self.grid, self.running, point)
        if (self.islanded and not self._states.system.solves_islands) or self.flow.status != "solved":
            return None
        if self.flow.flows.lost_mw[0] > self._states.intact.flow.flows.lost_mw[0]:
            return None
        return Steady(self.flow.grid, self.flow.topology, self.flow.point)

    @property
    def unsolved(self) -> bool:
        """Whether it lacks a steady state only because a solve failed."""
        if self._states.system.dispatch == "file":
            return self.flow.status == "not_converged"
        return self.opf is not None and self.opf.status == "not_converged"

    @property
    def why_unsteady(self) -> str:
        if self._states.system.dispatch == "file":
            status = self.flow.status.replace("_", " ")
            return "the grid is split" if status == "solved" else f"the power flow ends as {status}"
        return "the grid is split" if self.opf is None else f"the OPF is {self.opf.status.replace('_', ' ')}"

    @property
    def small_signal(self) -> SmallSignal:
        return self._states.small_signal.on((self.steady or self._states.system).grid)

    @property
    def overload_model(self) -> OverloadModel:
        return self._states.overload_model.on((self.steady or self._states.system).grid)

    @cached_property
    def stability(self) -> Stability | None:
        """None where there is no operating point to linearise at."""
        if self.steady is None:
            return None
        if self._only_idle_units:
            return self._states.intact.stability
        parents = self._of_parents(lambda parent: parent.stability)
        return self.small_signal.assess(self.steady.topology, self.steady.point, parents)

    @cached_property
    def cascade_start(self) -> Cascade | None:
        """None where there is no operating point to start from."""
        if self.steady is None:
            return None
        model, point = self._states.cascade_model, self.steady.point
        if self.steady.grid is not model.grid:
            model = CascadeModel(self.steady.grid, model.options)
        load_mw = load_mva(model.grid, point.vm_pu).real
        return model.start(model.injections(point.p_mw, load_mw), self.topology.outage)

    def _of_parents(self, result_of: Callable[["State"], T | None]) -> list[T]:
        outage = self.topology.outage
        parents = [()] if len(outage) == 1 else [(element,) for element in outage]
        results = []
        for parent in parents:
            # A parent that raises is recorded under its own scenario. Here it only costs a warm start.
            with suppress(ArithmeticError, ValueError):
                results.append(result_of(self._states.after(parent)))
        return [result for result in results if result is not None]


class _SecureState(State):
    @cached_property
    def opf(self) -> OpfResult | None:
        secure, optimum = self._states.system.secure, self._states.cheapest.opf
        return secure.in_place_of(optimum) if secure else optimum


def last_step(outage: Sequence[int], together: bool) -> tuple[list[int], list[int]]:
    """The elements that are out and redispatched for, and those that then fail."""
    split = 0 if together else -1
    return list(outage[:split]), list(outage[split:])
