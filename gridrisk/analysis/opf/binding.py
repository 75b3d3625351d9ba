"""Names the limits that make an outage infeasible."""

from collections.abc import Sequence

import numpy as np

from gridrisk.analysis.opf.controls import Role
from gridrisk.analysis.opf.devices import Device, branch_name
from gridrisk.analysis.opf.formulation import Formulation
from gridrisk.analysis.opf.problem import Iterate, Problem
from gridrisk.analysis.opf.result import BindingLimit
from gridrisk.grid.links import links_between
from gridrisk.grid.model import Grid

_DETAIL_LENGTH = 120
_LEAST_SHARE = 1e-3
_LEAST_FORCE = 1e-6
_LEAST_PRICE_GAP = 1e-3
_SMALLEST_SIZE_PU = 0.1


def binding_limits(formulation: Formulation, problem: Problem, point: Iterate) -> tuple[BindingLimit, ...]:
    """The limits with a multiplier, by how much the objective gains when each is eased by its own size.

    The size of a voltage limit is taken as 0.1 per unit, and no size as smaller than that.
    """
    limits, layout = problem.limits, formulation.network.layout
    quantity, sign, bound = limits["quantity"], limits["sign"], limits["bound"]
    force = sign * point.force[quantity]
    size = np.where(quantity < layout.magnitude.stop, 0.0, np.abs(bound))
    size[(layout.loading.start <= quantity) & (quantity < layout.loading.stop)] /= 2
    gain = force * np.maximum(size, _SMALLEST_SIZE_PU)
    binds = np.flatnonzero(force > np.maximum(10 * (bound - sign * point.quantity[quantity]), _LEAST_FORCE))
    gains: dict[tuple[str, str, float, str], float] = {}
    for limited, upper, each in zip(*(a[binds].tolist() for a in (quantity, sign > 0, gain)), strict=True):
        if named := _name(formulation, limited, upper):
            gains[named] = gains.get(named, 0.0) + each
    buses, force = formulation.network.grid.buses, np.abs(point.force[layout.magnitude])
    for bus in np.flatnonzero(problem.pinned[layout.magnitude] & (force > _LEAST_FORCE)).tolist():
        vm_pu = float(point.quantity[2 * bus + 1])
        gains[f"bus {buses.label[bus]}", "V fixed", vm_pu, "pu"] = float(force[bus]) * _SMALLEST_SIZE_PU
    gains |= _schedules(formulation, problem, point)
    total = sum(gains.values())
    ranked = sorted(gains.items(), key=lambda item: -item[1])
    return tuple(BindingLimit(*named, each / total) for named, each in ranked if each >= _LEAST_SHARE * total)


def _schedules(
    formulation: Formulation, problem: Problem, point: Iterate
) -> dict[tuple[str, str, float, str], float]:
    """A link that is held to its schedule binds if power is worth more at one end than at the other."""
    network, links = formulation.network, formulation.network.grid.links
    held = links_between(network.grid, problem.on[network.layout.angle]) & (not network.moves_links)
    gap = np.abs((1 - links.loss_share) * point.price[2 * links.to_bus] - point.price[2 * links.from_bus])
    size_pu = np.maximum(links.sent_mw / network.grid.base_mva, _SMALLEST_SIZE_PU)
    return {
        (str(links.name[k]), "schedule", float(links.sent_mw[k]), "MW"): float(gap[k] * size_pu[k])
        for k in np.flatnonzero(held & (gap > _LEAST_PRICE_GAP))
    }


def summary(binding: Sequence[BindingLimit], opening: str = "") -> str:
    """One line: `opening`, then as many of the limits as fit."""
    if not binding:
        return opening or "no limit binds: the network cannot carry more load at any voltage"
    text = f"{opening}; {binding[0]}" if opening else str(binding[0])
    for shown, limit in enumerate(binding[1:], start=1):
        if len(f"{text}; {limit}; {len(binding)} more") > _DETAIL_LENGTH:
            return f"{text}; {len(binding) - shown} more"
        text += f"; {limit}"
    return text


def _name(formulation: Formulation, quantity: int, upper: bool) -> tuple[str, str, float, str] | None:
    """Subject, limit, value and unit. None for the bounds on shedding and the kinks of a cost curve."""
    network, side = formulation.network, "max" if upper else "min"
    grid, layout = network.grid, network.layout
    bound = (formulation.upper if upper else formulation.lower).item(quantity)
    if quantity < layout.magnitude.stop:
        return f"bus {grid.buses.label[quantity // 2]}", f"V {side}", bound, "pu"
    if quantity >= layout.lead.start:
        branch, at_to_end = divmod(quantity - layout.lead.start, 2)
        return branch_name(grid, branch), "angle", float(np.degrees(-bound if at_to_end else bound)), "deg"
    if quantity >= layout.loading.start:
        branch = (quantity - layout.loading.start) // 2
        return branch_name(grid, branch), "rating", float(formulation.limits.rate_mva[branch]), "MVA"
    control, units = quantity - layout.control.start, grid.generators
    # numpy's integers are slow to compare with an enum.
    role, unit = network.controls.role.item(control), network.controls.owner.item(control)
    if role == Role.SHED:
        return None
    if role == Role.LINK:
        name, limit_mw = str(grid.links.name[unit]), bound * grid.base_mva
        return (name, f"P {side}", limit_mw, "MW") if network.moves_links and (upper or limit_mw) else None
    if role == Role.DEVICE:
        return _device_name(grid, network.devices[unit], upper)
    subject = grid.elements.id.item(units.element.item(unit))
    if role == Role.REACTIVE:
        return subject, f"Q {side}", float((units.q_max_mvar if upper else units.q_min_mvar)[unit]), "Mvar"
    limit_mw = (units.p_max_mw if upper else units.p_min_mw).item(unit)
    if bound == limit_mw / grid.base_mva:
        return subject, f"P {side}", limit_mw, "MW"
    if formulation.room:
        outputs = formulation.room.outputs
        reach_mw = float((outputs.p_max_mw if upper else outputs.p_min_mw)[unit])
        if bound == reach_mw / grid.base_mva:
            return subject, f"ramp {'up' if upper else 'down'} to", reach_mw, "MW"
    return None


def _device_name(grid: Grid, device: Device, upper: bool) -> tuple[str, str, float, str]:
    side, step = ("max", -1) if upper else ("min", 0)
    if device.kind == "shunts":
        return f"bus {grid.buses.label[device.bus]}", f"shunt {side}", float(device.positions[step]), "Mvar"
    branch, (factor, shift_rad, _) = device.branch, device.tables[step]
    if device.kind == "taps":
        return branch_name(grid, branch), f"ratio {side}", float(grid.branches.tap[branch] * factor), "pu"
    shift_deg = float(grid.branches.shift_deg[branch] + np.degrees(shift_rad))
    return branch_name(grid, branch), f"shift {side}", shift_deg, "deg"
