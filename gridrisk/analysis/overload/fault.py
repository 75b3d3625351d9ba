"""A fault as one scalar force on the modes of a starting state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk.analysis.overload.coefficients import LOST_SHARE, among
from gridrisk.analysis.overload.layout import Fault, FlowMonitor
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.analysis.overload.state import StartingState
from gridrisk.grid.model import Grid
from gridrisk.numerics.arrays import Floats, Ints, Singles
from gridrisk.numerics.compiled import kernel

_RADIANS_A_SUBSTEP = 0.7
_MOST_SUBSTEPS = 2001
_BRANCHES_IN_STRESS = 12
_SMALLEST_MARGIN_PU = 1e-9
_LEAST_RESTORING = 1e-4


class _Site(NamedTuple):
    """Where the force acts, and how the faulted flow f answers to it."""

    flow_pu: float
    shape: Floats
    """The force on each mode."""
    stiffness_pu: float
    """The change of f with the angle along `shape`."""
    direct: Floats
    """The change of each branch's flow that follows the force at once."""
    yielding: float
    """Likewise of f."""


def build_fault(
    grid: Grid, state: StartingState, options: OverloadOptions, elements: Sequence[int], trips: bool = False
) -> Fault | None:
    """The fault on these rows of `grid.elements` at once; None if they carry no power, so that nothing moves.

    With `trips` they open for good when the fault ends. That must not split the grid.
    """
    site = _site(grid, state, elements)
    if site is None:
        return None
    name = " and ".join(grid.elements.id[list(elements)])
    # Buses without inertia give way at once: u = κ (f + yielding·u), to first order in the noise.
    softening = 1 - LOST_SHARE * site.yielding
    if abs(softening) < 1e-6:
        raise ArithmeticError(f"a fault on {name} makes the reactances around it cancel")
    gain, noise = LOST_SHARE / softening, options.noise_sqrt_s / softening**2
    open_gain = _open_gain(state, site, name) if trips else 0.0
    substeps = max(_substeps(state, site, each) for each in {gain, open_gain or gain})
    if substeps > _MOST_SUBSTEPS:
        raise ArithmeticError(f"a fault on {name} swings too fast to be followed")
    stepping, frequency = state.stepping(substeps), state.frequency_rad_s
    kick = site.shape / frequency
    impulse_s = np.hypot(noise * math.sqrt(options.mean_duration_s), gain / frequency)
    typical = (np.abs(kick) * impulse_s * abs(site.flow_pu) + 1e-20).astype(np.float32)
    ranked, reach, stress = _exposure(state.monitor, typical, np.abs(site.direct * site.flow_pu))
    slope = stress * kick
    return Fault(
        flow_pu=site.flow_pu,
        gain=gain,
        open_gain=open_gain,
        noise_sqrt_s=noise,
        runaway_pu=state.network.runaway_pu,
        substeps=substeps,
        transition=stepping.transition,
        feedback=(site.stiffness_pu * site.shape).astype(np.float32),
        push=(kick * stepping.steady_gain).astype(np.float32),
        kick=kick.astype(np.float32),
        direct=site.direct,
        stress=stress.astype(np.float32),
        slope=(slope / (np.linalg.norm(slope * typical) + 1e-300)).astype(np.float32),
        per_typical=1 / typical,
        ranked=ranked,
        reach=reach,
    )


def _open_gain(state: StartingState, site: _Site, name: str) -> float:
    """The force cancels all of f. What is left of the grid must still pull the two ends together."""
    softening = 1 - site.yielding
    returning = site.stiffness_pu * float(np.sum((site.shape / state.frequency_rad_s) ** 2))
    if abs(softening) < _LEAST_RESTORING or 1 - returning / softening < _LEAST_RESTORING:
        raise ArithmeticError(f"without {name} the swing model has no restoring force that can be resolved")
    return 1 / softening


def _site(grid: Grid, state: StartingState, elements: Sequence[int]) -> _Site | None:
    """Several edges lose power in the pattern that they have as the fault starts, which keeps it rank one."""
    network, branches = state.network, len(state.network.limit_pu)
    legs = network.edges_of(elements)
    output = network.output_pu * among(grid.generators.element, elements)
    flow, stiffness = network.flow_pu[legs], network.stiffness_pu[legs]
    if not (flow.any() or output.any()):
        return None
    nodes, start = len(network.inertia), network.incidence.indptr
    by_output = np.zeros(len(network.flow_pu))
    if output.any():
        by_output = state.flows_at_once(np.bincount(grid.generators.bus, -output, nodes).astype(float))
    by_leg = np.zeros((len(legs), len(by_output)))
    for row, leg in zip(by_leg, legs, strict=True):
        ends = slice(start[leg], start[leg + 1])
        force = np.bincount(network.incidence.indices[ends], network.incidence.data[ends], nodes)
        row[:] = state.flows_at_once(force.astype(float))
    # Each loses a share of the flow that it would have with its full susceptance at the new angles.
    pattern = flow + LOST_SHARE * by_output[legs]
    if len(legs) + output.any() > 1:
        pattern = np.linalg.solve(np.eye(len(legs)) - LOST_SHARE * by_leg[:, legs].T, pattern).astype(float)
    largest = max([*pattern, *output[output != 0]], key=abs)
    share, angle = pattern / largest, pattern / largest / stiffness
    direct = share @ by_leg + by_output / largest
    shape = (
        angle @ state.sensitivity[legs] - (output[output != 0] / largest) @ state.generator_shape[output != 0]
    )
    if output.any():  # An injection does not answer to the angles, so the whole force is taken as steady.
        direct[legs] -= share
        return _Site(float(largest), shape, 0.0, direct[:branches], 0.0)
    series_stiffness = float(1 / (share @ angle))
    yielding = series_stiffness * float(angle @ direct[legs])
    direct[legs] -= share
    return _Site(series_stiffness * float(angle @ flow), shape, series_stiffness, direct[:branches], yielding)


def _substeps(state: StartingState, site: _Site, gain: float) -> int:
    """Enough to resolve the root mean square frequency of the modes that the fault excites."""
    weight = site.shape**2
    mobility = weight.sum()
    if mobility == 0:
        return 1
    stiffening = max(-gain * site.stiffness_pu * mobility, 0.0)
    frequency = math.sqrt(weight @ state.frequency_rad_s**2 / mobility + stiffening)
    return math.ceil(frequency * state.monitor.step_s / _RADIANS_A_SUBSTEP) | 1


@kernel(fastmath={"reassoc", "contract", "nsz"})
def _reach(monitor: FlowMonitor, typical: Singles, direct_pu: Floats) -> Floats:
    """The sum of typical amplitudes over the margin, for each branch; huge if there is no margin."""
    sensitivity = monitor.sensitivity
    reach = np.zeros(len(sensitivity))
    for branch in range(len(reach)):
        margin = monitor.limit_pu[branch] - abs(monitor.flow_pu[branch])
        if margin <= 0:
            reach[branch] = 1e35
        elif margin < np.inf:
            bound = np.float32(0)
            for k in range(len(typical)):
                bound += abs(sensitivity[branch, k]) * typical[k]
            reach[branch] = (bound + direct_pu[branch]) / margin
    return reach


def _exposure(monitor: FlowMonitor, typical: Singles, direct_pu: Floats) -> tuple[Ints, Floats, Floats]:
    """Rank the branches for the bound, and weigh the modes by how they load the first few."""
    reach = _reach(monitor, typical, direct_pu)
    ranked = np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)]
    first = ranked[:_BRANCHES_IN_STRESS]
    margin = np.maximum(np.abs(monitor.limit_pu[first] - np.abs(monitor.flow_pu[first])), _SMALLEST_MARGIN_PU)
    loading = (monitor.sensitivity[first] / margin[:, None]) ** 2
    exposure = loading @ typical.astype(float) ** 2 + 1e-300
    share = (exposure / exposure.max(initial=0.0)) ** 3
    return ranked, reach[ranked], share / share.sum() @ loading
