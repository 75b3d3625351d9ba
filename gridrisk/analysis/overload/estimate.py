"""Q = P[S ≥ γ] for a fault, from one operating point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.overload.coefficients import among
from gridrisk.analysis.overload.fault import build_fault
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.analysis.overload.rotors import Rotors
from gridrisk.analysis.overload.sampler import (
    FIRST_LAW,
    OVERLOAD_SCORE,
    REMOTE_PROBABILITY,
    REMOTE_SCORE,
    FaultSampler,
    FaultSamples,
)
from gridrisk.analysis.overload.state import StartingState, decompose
from gridrisk.analysis.overload.swing import limits_mva, swing_network
from gridrisk.analysis.overload.zones import RED_ABOVE
from gridrisk.grid.model import NO_ELEMENT, Grid, OperatingPoint
from gridrisk.grid.topology import Topology
from gridrisk.numerics.sampling.cross_entropy import Plan, estimate_probability

_DIVERGING_FROM = 0.01
_CLEAR_STDERRS = 2.5
_FINER = (2, 4, 8)
_SEED_STEP_MW = 0.1 * math.pi
"""No round figure, which a unit at its limit would have, falls on the edge of a step."""


class OverloadEstimate(NamedTuple):
    probability: float
    stderr: float
    upper_bound: float
    """One-sided, at 95 %. It is 0 only where no overload is possible."""
    element_at_risk: int
    """The row of `grid.elements` that most often leads the overload; `NO_ELEMENT` for none."""
    diverged: bool
    """The flow runs away during at least 1 % of the faults. These count as overloads."""


class OverloadModel:
    """Without `rotors`, every machine is a typical one."""

    def __init__(self, grid: Grid, options: OverloadOptions, rotors: Rotors | None = None) -> None:
        self._grid, self._options, self._rotors = grid, options, rotors
        remote = REMOTE_SCORE if options.absolute_error >= REMOTE_PROBABILITY else -np.inf
        self._plans = {
            finer: Plan(options.relative_error / finer, options.absolute_error, RED_ABOVE, remote)
            for finer in (1, *_FINER)
        }

    def on(self, grid: Grid) -> "OverloadModel":
        """The same model on this grid, whose taps may stand elsewhere and whose units may have started."""
        return self if grid is self._grid else OverloadModel(grid, self._options, self._rotors)

    @property
    def assumptions(self) -> tuple[str, ...]:
        branches = self._grid.branches
        can_fail = branches.in_service & (branches.element != NO_ELEMENT)
        unrated = np.count_nonzero(can_fail & np.isinf(limits_mva(self._grid, self._options)))
        if unrated == 0:
            return ()
        if unrated == np.count_nonzero(can_fail):
            return ("No branch has a rating, so the overload stage can find no overload.",)
        return (f"The overload stage does not watch the branches without a rating ({unrated}).",)

    def starting_state(self, topology: Topology, point: OperatingPoint) -> StartingState:
        """Raises ArithmeticError if the swing model cannot be at rest at this point."""
        network = swing_network(self._grid, self._options, self._rotors, topology, point)
        return decompose(self._grid, network, self._options)

    def of_scenario(
        self, state: StartingState, out: Sequence[int], faulted: Sequence[int], seed: int
    ) -> OverloadEstimate:
        """For a study, from the state with `out` out.

        Near the red limit the sampling error decides the verdict. So the random numbers go by the power
        that the fault meets, and not by the order of a file. A fault in the intact grid, whose verdict
        weighs most, gets more samples until it is clear.
        """
        if self._options.model == "buses":
            return self.estimate(state, faulted, [seed, len(out) + len(faulted), *out, *faulted])
        network, units = state.network, among(self._grid.generators.element, faulted)
        power_pu = (
            np.abs(network.flow_pu[network.edges_of(faulted)]).sum() + np.abs(network.output_pu[units]).sum()
        )
        seeds = [seed, round(power_pu * self._grid.base_mva / _SEED_STEP_MW)]
        found = self.estimate(state, faulted, seeds)
        for finer in () if out else _FINER:
            if abs(found.probability - RED_ABOVE) >= _CLEAR_STDERRS * found.stderr:
                break
            found = self.estimate(state, faulted, [*seeds, finer], finer)
        return found

    def estimate(
        self, state: StartingState, faulted: Sequence[int], seed: Sequence[int], finer: int = 1
    ) -> OverloadEstimate:
        """For a fault on these rows of `grid.elements` at once. The same arguments give the same bits."""
        if not all(0 <= element < len(self._grid.elements) for element in faulted):
            raise IndexError(f"the grid has no element in one of the rows {faulted}")
        fault = build_fault(self._grid, state, self._options, faulted)
        if fault is None or len(fault.ranked) == 0:
            return self._at_rest(state)
        sampler = FaultSampler(state.monitor, fault, self._options)
        plan = self._plans[finer]
        found = estimate_probability(sampler, FIRST_LAW, OVERLOAD_SCORE, plan, np.random.default_rng(seed))
        if found.probability == 0:
            return OverloadEstimate(0.0, 0.0, found.upper_bound, NO_ELEMENT, False)
        samples = found.samples
        diverging = samples.weight @ samples.outcomes.diverged / len(samples.weight)
        return OverloadEstimate(
            probability=min(found.probability, 1.0),
            stderr=found.stderr,
            upper_bound=found.upper_bound,
            element_at_risk=self._most_at_risk(samples),
            diverged=bool(diverging >= _DIVERGING_FROM),
        )

    def _at_rest(self, state: StartingState) -> OverloadEstimate:
        """No rated flow moves, so S is certain."""
        loading = np.abs(state.monitor.flow_pu) / state.monitor.limit_pu
        if np.count_nonzero(loading > 1) * self._options.horizon_s < self._options.threshold_s:
            return OverloadEstimate(0.0, 0.0, 0.0, NO_ELEMENT, False)
        return OverloadEstimate(1.0, 0.0, 1.0, int(self._grid.branches.element[loading.argmax()]), False)

    def _most_at_risk(self, samples: FaultSamples) -> int:
        branch = samples.outcomes.worst_branch
        overloaded = (samples.score >= OVERLOAD_SCORE) & (branch >= 0)
        if not overloaded.any():
            return NO_ELEMENT
        votes = np.bincount(branch[overloaded], samples.weight[overloaded])
        return int(self._grid.branches.element[votes.argmax()])
