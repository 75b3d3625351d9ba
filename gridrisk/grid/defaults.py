"""What a grid gets where its source is silent, and the sentences that say so."""

import numpy as np

from gridrisk.files.messages import note_naming
from gridrisk.grid.links import links_between, without_links
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import NO_ELEMENT, Grid, live_branches, live_units, real_buses
from gridrisk.grid.topology import islands, plants_without_units
from gridrisk.numerics.arrays import Bools, Floats

NO_VM_MAX_PU = 2.0
_BAND_PU = (0.9, 1.1)
_WIDE_BAND_PU = (0.7, 1.3)
_PLACEHOLDERS = (9900.0, 9990.0, 9999.0, 9999.9, 9999.99, 10_000.0)
_BEYOND_ANY_EQUIPMENT = 99_000.0


def is_placeholder(limit: Floats) -> Bools:
    """A finite limit in MW, Mvar or MVA that stands for "none"."""
    size = np.abs(limit)
    usual = np.isclose(size[:, None], _PLACEHOLDERS, rtol=1e-6).any(axis=1)
    return usual | (np.isfinite(size) & (size >= _BEYOND_ANY_EQUIPMENT))


def with_default_band(grid: Grid, no_lower: Bools, no_upper: Bools) -> Grid:
    """Fill the voltage limits that are marked as not given."""
    buses, (low, high) = grid.buses, _BAND_PU
    vm_max_pu = np.where(no_upper, np.maximum(high, buses.vm_min_pu), buses.vm_max_pu)
    vm_min_pu = np.where(no_lower, np.minimum(low, vm_max_pu), buses.vm_min_pu)
    filled = buses.label[(no_lower | no_upper) & buses.in_service]
    return grid.replace(buses=buses.replace(vm_min_pu=vm_min_pu, vm_max_pu=vm_max_pu)).assuming(
        *note_naming(filled, f"Buses without a voltage limit get that of the band {low} to {high} per unit")
    )


def with_open_bands_closed(grid: Grid) -> Grid:
    """A lower limit of 0 and an upper one of 2 or more are how pandapower and its exports say "none"."""
    low, high = grid.buses.vm_min_pu, grid.buses.vm_max_pu
    return with_default_band(grid, low == 0, (high >= NO_VM_MAX_PU) | ((low == 0) & (high == 0)))


def feeding_units(grid: Grid) -> Bools:
    """Those that can hold a voltage or follow the load. An island without one is dead."""
    units = grid.generators
    return live_units(grid) & (units.holds_voltage | (units.p_max_mw > units.p_min_mw))


def without_dead_islands(grid: Grid) -> Grid:
    """Switch off the islands in which no unit can hold a voltage or follow the load."""
    buses, branches, units, on = grid.buses, grid.branches, grid.generators, live_branches(grid)
    island = islands(len(buses), branches.from_bus[on], branches.to_bus[on])
    feeding = feeding_units(grid)
    dead = buses.in_service & ~np.isin(island, island[units.bus[feeding]])
    if not feeding.any():
        return grid
    load_mw = live_load_mw(grid)[dead].sum()
    statement = f"Buses that no generator supplies are left out, with their {load_mw:.6g} MW of load"
    stopped = ~links_between(grid, buses.in_service & ~dead)
    grid = grid.replace(buses=buses.replace(in_service=buses.in_service & ~dead)).assuming(
        *note_naming(buses.label[dead & ~buses.is_internal], statement),
        *note_naming(grid.links.name[stopped], "DC links with an end that is left out carry nothing"),
    )
    return without_links(grid, stopped)


def with_plant_notes(grid: Grid) -> Grid:
    unsure = plants_without_units(grid) & (live_load_mw(grid) == 0)
    statement = "Generator buses that the file gives no unit count as islands when they are cut off"
    return grid.assuming(*note_naming(grid.buses.label[unsure], statement))


def with_default_objective(grid: Grid) -> Grid:
    """Without any price the OPF would have no one answer. An equal price makes it minimise the losses."""
    units, on = grid.generators, live_units(grid)
    priced = units.cost[:, 1:].any(axis=1) | (np.abs(np.diff(units.cost_curve_usd_h)) > 0).any(axis=1)
    if (priced & on).any() or units.reactive_cost[on, 1:].any():
        free = on & ~priced & (units.p_max_mw > units.p_min_mw)
        return grid.assuming(
            *note_naming(grid.elements.id[units.element[free]], "Units without a cost run for free")
        )
    per_mwh = np.arange(units.cost.shape[1]) == 1
    return grid.replace(generators=units.replace(cost=units.cost + per_mwh)).assuming(
        "The grid has no generator costs, so the default objective applies: "
        "every unit costs 1 $/MWh, and the OPF minimises the total generation."
    )


def with_limit_notes(grid: Grid) -> Grid:
    """Name the limits that cannot bind, since they make a grid look safer than it is."""
    branches, units = grid.branches, grid.generators
    can_fail, on = live_branches(grid) & (branches.element != NO_ELEMENT), live_units(grid)
    remedy = "so they never overload (see grid.ratings_file and grid.estimate_ratings)"
    p_limits, q_limits = (units.p_min_mw, units.p_max_mw), (units.q_min_mvar, units.q_max_mvar)
    notes = {
        f"Some branches are unrated, {remedy}": branches.element[can_fail & (branches.rate_mva == 0)],
        f"Some branches have a placeholder rating such as 9900 MVA, {remedy}": branches.element[
            can_fail & is_placeholder(branches.rate_mva)
        ],
        "Some generators have placeholder limits such as 9999, used as given (see grid.generators_file)": (
            units.element[on & np.any([is_placeholder(limit) for limit in p_limits + q_limits], axis=0)]
        ),
    }
    for power, limits in (("active", p_limits), ("reactive", q_limits)):
        no_least, no_most = on & np.isinf(limits)
        notes[f"Some generators have unlimited {power} power"] = units.element[no_most]
        notes[f"Some generators have no lower limit of {power} power"] = units.element[no_least & ~no_most]
    buses, (low, high) = grid.buses, _WIDE_BAND_PU
    wide = buses.label[real_buses(grid) & ((buses.vm_min_pu < low) | (buses.vm_max_pu > high))]
    return grid.assuming(
        *(s for text, rows in notes.items() for s in note_naming(grid.elements.id[rows], text)),
        *note_naming(wide, f"Some buses allow a voltage below {low} or above {high} per unit, used as given"),
    )
