"""The modes of one starting state: the one decomposition that serves all of its faults."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU

from gridrisk.analysis.overload.coefficients import SwingNetwork, reduce_to_heavy_buses
from gridrisk.analysis.overload.layout import FlowMonitor, Transition
from gridrisk.analysis.overload.options import OverloadOptions
from gridrisk.grid.model import Grid
from gridrisk.numerics.arrays import Floats, Ints, Singles
from gridrisk.numerics.lanes.singles import WIDTH
from gridrisk.numerics.lanes.vectors import aligned
from gridrisk.numerics.many_solves import few_columns

STEP_S = 0.004
"""The flows are looked at about this often."""
_FEWEST_STEPS_TO_THRESHOLD = 20
_FACTOR_BYTES = 100
"""For each entry, with the room that SuperLU keeps spare."""


class Stepping(NamedTuple):
    """What depends on the length of a step of the fault period."""

    transition: Transition
    steady_gain: Floats
    """Scales each mode's impulses, so that a steady force deflects it by the exact amount."""


@dataclass(frozen=True, eq=False)
class StartingState:
    """A mode has a deflection q, and a speed v = q'/ω. Padding modes have ω = 1 and no shape."""

    monitor: FlowMonitor
    frequency_rad_s: Floats
    network: SwingNetwork
    sensitivity: Singles
    """As the monitor's, for every edge."""
    generator_shape: Singles
    """Generators by modes: the angle of the unit's bus."""
    light_nodes: Ints
    yielding: SuperLU | None
    """As in `Reduction`."""
    damping_per_s: float
    whole_step: Stepping

    @property
    def nbytes(self) -> int:
        factors = 0 if self.yielding is None else _FACTOR_BYTES * self.yielding.nnz
        parts = [*vars(self).values(), *self.network, self.monitor.transition]
        return factors + sum(part.nbytes for part in parts if isinstance(part, np.ndarray))

    def flows_at_once(self, injection_pu: Floats) -> Floats:
        """The flows that follow an injection at the nodes, through those that have no inertia."""
        angle = np.zeros(len(injection_pu))
        if self.yielding is not None:
            angle[self.light_nodes] = self.yielding.solve(injection_pu[self.light_nodes])
        return self.network.stiffness_pu * (self.network.incidence @ angle)

    def stepping(self, substeps: int) -> Stepping:
        if substeps == 1:
            return self.whole_step
        return _stepping(self.frequency_rad_s, self.damping_per_s, self.monitor.step_s / substeps)


def decompose(
    grid: Grid, network: SwingNetwork, options: OverloadOptions, step_s: float = STEP_S
) -> StartingState:
    """Solve L x = ω² M x, and leave out the common motion of each island, which moves no flow."""
    reduced = reduce_to_heavy_buses(network)
    root_inertia = np.sqrt(network.inertia[reduced.heavy])
    squares, vectors = linalg.eigh(reduced.laplacian / np.outer(root_inertia, root_inertia), driver="evd")
    joined = network.incidence[np.flatnonzero(network.stiffness_pu)]
    rigid = len(np.unique(connected_components(abs(joined).T @ abs(joined))[1][reduced.heavy]))
    if not (squares[rigid:] > 0).all():
        raise ArithmeticError("the swing model has a mode without a restoring force")
    count = len(squares) - rigid
    frequency = np.ones(WIDTH * max(math.ceil(count / WIDTH), 1))
    frequency[:count] = np.sqrt(squares[rigid:])
    sensitivity = aligned((len(network.flow_pu), len(frequency)), np.float32)
    generator_shape = np.zeros((len(grid.generators), len(frequency)), np.float32)
    for modes in few_columns(count):
        of_heavy = vectors[:, rigid:][:, modes] / root_inertia[:, None]
        shape = np.zeros((len(network.inertia), of_heavy.shape[1]))
        shape[reduced.heavy], shape[reduced.light] = of_heavy, reduced.following(of_heavy)
        sensitivity[:, modes] = network.stiffness_pu[:, None] * (network.incidence @ shape)
        generator_shape[:, modes] = shape[grid.generators.bus]

    # The threshold falls midway between two counts of steps, so that counting rounds to neither side.
    needed = max(math.ceil(options.threshold_s / step_s), _FEWEST_STEPS_TO_THRESHOLD)
    step_s = options.threshold_s / (needed - 0.5)
    whole_step = _stepping(frequency, options.damping_per_s, step_s)
    return StartingState(
        monitor=FlowMonitor(
            sensitivity=sensitivity[: len(network.limit_pu)],
            flow_pu=network.branch_flow_pu,
            limit_pu=network.limit_pu,
            transition=whole_step.transition,
            step_s=step_s,
            steps=round(options.horizon_s / step_s),
        ),
        frequency_rad_s=frequency,
        network=network,
        sensitivity=sensitivity,
        generator_shape=generator_shape,
        light_nodes=reduced.light,
        yielding=reduced.yielding,
        damping_per_s=options.damping_per_s,
        whole_step=whole_step,
    )


def _aligned(matrix: Floats) -> Singles:
    copy = aligned(matrix.shape, np.float32)
    copy[:] = matrix
    return copy


def _stepping(frequency: Floats, damping: float, step_s: float) -> Stepping:
    """The exact solution of q'' + d q' + ω² q = 0 over one step, for any damping."""
    phase = step_s * np.sqrt(frequency**2 - damping**2 / 4 + 0j)
    decay = math.exp(-damping * step_s / 2)
    cosine, sine_s = decay * np.cos(phase).real, decay * step_s * np.sinc(phase / np.pi).real
    parts = cosine + damping / 2 * sine_s, frequency * sine_s, cosine - damping / 2 * sine_s
    # tan(x)/x, tapered off for modes that the step does not resolve, which must not resonate with it.
    half = frequency * step_s / 2
    steady_gain = np.sinc(half / np.pi) * np.cos(half) / np.maximum(np.cos(half) ** 2, 0.25)
    return Stepping(_aligned(np.array(parts)), steady_gain)
