"""How large each machine is, for grids whose files do not say."""

import numpy as np

from gridrisk.grid.defaults import is_placeholder
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import Grid, live_units
from gridrisk.numerics.arrays import Floats

MOST_ABSORBED_PU = 0.4
"""Reactive power that a typical machine can take in. It loses its field at V²/Xq, about 0.55."""

_USUAL_LOADING = 0.8
_USUAL_BASE_MVA = 100.0
_SMALLEST_MVA = 1.0


def machine_size_mva(grid: Grid, most_absorbed_pu: float = MOST_ABSORBED_PU) -> Floats:
    """The MVA base that typical per-unit data is scaled by: finite and positive for every unit.

    It is the smallest machine that can run anywhere within the unit's limits, or the source's own
    machine base where that is larger and credible. The dispatch stands in for a limit that is
    infinite or a placeholder. For a converter, which has no field to lose, `most_absorbed_pu` is 1.
    """
    units = grid.generators
    load_mw = float(np.abs(live_load_mw(grid)).sum())
    most_mw = _or_else(units.installed_mw, units.p_max_mw)
    p_max, p_min, q_max, q_min = (
        _real_limit(limit, load_mw) for limit in (most_mw, units.p_min_mw, units.q_max_mvar, units.q_min_mvar)
    )
    active = np.fmax(np.abs(p_min), _or_else(np.abs(p_max), np.abs(units.p_mw) / _USUAL_LOADING))
    reactive = _or_else(np.abs(q_max), np.maximum(0.5 * active, np.abs(units.q_mvar)))
    absorbed = -_or_else(q_min, units.q_mvar)
    needed = np.maximum(np.hypot(active, reactive), absorbed / most_absorbed_pu)

    # Most formats fill the machine base with the system base, or with 100, when they do not know it.
    stated = _real_limit(units.machine_mva, load_mw)
    credible = (
        (stated > 0)
        & ~np.isin(stated, (grid.base_mva, _USUAL_BASE_MVA))
        & (np.isnan(p_max + q_max) | (stated <= 3 * needed))
    )
    size = np.where(credible, np.maximum(stated, needed), needed)

    # A slack often has neither limits nor a dispatch. It must carry what the others leave.
    unknown = np.isnan(p_max) & ~credible & (units.p_mw == 0)
    balancing = unknown & live_units(grid) & grid.buses.is_reference[units.bus]
    left_mw = abs(live_load_mw(grid).sum() - units.p_mw[live_units(grid)].sum()) / max(balancing.sum(), 1)
    size[balancing] = np.maximum(size[balancing], max(left_mw / _USUAL_LOADING, size.max(initial=0.0)))
    size[unknown & (size == 0)] = np.median(size[size > 0]) if size.any() else grid.base_mva
    return np.maximum(size, _SMALLEST_MVA)


def _real_limit(limit: Floats, load_mw: float) -> Floats:
    """NaN for a figure that only stands for "no limit": a placeholder, or far above the whole load."""
    return np.where(is_placeholder(limit) | (np.abs(limit) > max(3 * load_mw, 990.0)), np.nan, limit)


def _or_else(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)
