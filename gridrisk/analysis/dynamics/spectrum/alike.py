"""All eigenvalues of classical machines with the same data, from one equation for each machine.

Such machines meet the grid only through the torque that their angles give, K·δ. For each eigenvalue κ
of K they move as one machine whose angle gives the torque κ·δ. Their modes lie on one curve beside the
search's border, which would need points at each.
"""

import numpy as np

from gridrisk.analysis.dynamics.linear import Dense, LinearSystem
from gridrisk.numerics.arrays import Complexes

_ROUNDING = 1e-14


def eigenvalues_of_alike(system: LinearSystem, most_machines: int) -> Complexes | None:
    """All but the structural zeros. None unless the system has that form."""
    states = np.diff(system.state_start) * system.on
    moving, size = states > 0, states.max()
    if not 0 < moving.sum() <= most_machines or (states[moving] != size).any() or len(system.conserved):
        return None
    live = system.live_states().reshape(-1, size)
    speeds, angles = (np.flatnonzero(port[live].any(axis=(0, 2))) for port in (system.b, system.c))
    if len(speeds) != 1 or len(angles) != 1 or (system.rotation[live] != (np.arange(size) == angles)).any():
        return None
    blocks = system.a[system.block_start[:-1][moving, None] + np.arange(size**2)].reshape(-1, size, size)
    torque = np.outer(np.arange(size) == speeds, np.arange(size) == angles)
    free = blocks[0] * ~torque
    if (np.abs(blocks * ~torque - free) > _ROUNDING * np.abs(free)).any():
        return None
    starts = np.append(0, moving.cumsum())
    stiffness = system._replace(
        state_start=starts,
        block_start=starts,
        a=blocks[:, torque].ravel(),
        b=system.b[live[:, speeds[0]]],
        c=system.c[live[:, angles[0]]],
        zero_modes=np.minimum(system.zero_modes, 1),
        rotation=np.ones(len(live)),
        drift=np.zeros(len(live)),
        conserved=np.zeros((0, len(live))),
    )
    swings = np.linalg.eigvals(free + stiffness.dense().eigenvalues()[:, None, None] * torque)
    # An island that turns as a whole has κ = 0, which holds its structural zeros.
    island, common = system.island[system.bus[moving]], []
    for number in np.flatnonzero(system.zero_modes):
        one = live[(island == number).argmax()]
        zeros = [system.rotation[one], system.drift[one]][: system.zero_modes[number]]
        common.append(Dense(free, zeros, [], np.zeros(size, np.int64)).eigenvalues())
    return np.concatenate([swings.ravel(), *common])
