"""What an optimum does besides the redispatch, in words."""

from collections.abc import Iterator

import numpy as np

from gridrisk.analysis.opf.devices import branch_name
from gridrisk.analysis.opf.result import OpfResult
from gridrisk.files.messages import first_few
from gridrisk.grid.links import terminal_mva
from gridrisk.grid.model import Grid
from gridrisk.numerics.arrays import Bools, Floats, Ints

_NAMED = 12
_NOTICED_RATIO, _NOTICED_DEG, _NOTICED_MVA = 5e-5, 5e-3, 0.05


def describe_moves(grid: Grid, before: OpfResult | None, after: OpfResult, branch_on: Bools) -> Iterator[str]:
    """A sentence for each kind of equipment that differs, largest move first. None stands for the file."""
    before = before or OpfResult("optimal")
    old, new = before.grid(grid), after.grid(grid)
    branches = [branch_name(grid, row) if on else "" for row, on in enumerate(branch_on.tolist())]
    shunts = [f"bus {bus}" for bus in grid.buses.label[grid.shunts.bus]]
    links = grid.links.name.tolist()
    for heading, names, was, now, noticed, form in (
        ("Taps move, by ratio", branches, old.branches.tap, new.branches.tap, _NOTICED_RATIO, ".4f"),
        (
            "Phase shifts move, in degrees",
            branches,
            old.branches.shift_deg,
            new.branches.shift_deg,
            _NOTICED_DEG,
            ".2f",
        ),
        (
            "Shunts switch, in Mvar",
            shunts,
            old.shunts.shunt_mvar,
            new.shunts.shunt_mvar,
            _NOTICED_MVA,
            ",.1f",
        ),
        (
            "DC links move, in MW sent",
            links,
            _sent_mw(grid, before),
            _sent_mw(grid, after),
            _NOTICED_MVA,
            ",.1f",
        ),
    ):
        rows = [row for row in _largest_first(now - was, noticed) if names[row]]
        if moves := [f"{names[row]} from {was[row]:{form}} to {now[row]:{form}}" for row in rows]:
            yield f"{heading}: {first_few(moves, _NAMED)}."
    if after.point and len(started := np.setdiff1d(after.started, before.started)):
        ids = grid.elements.id[grid.generators.element]
        outputs = [f"{ids[unit]} at {after.point.p_mw[unit]:,.1f} MW" for unit in started]
        yield f"Units start: {first_few(outputs, _NAMED)}."


def _sent_mw(grid: Grid, result: OpfResult) -> Floats:
    scheduled = terminal_mva(grid, np.ones(len(grid.links), bool))
    return 0.0 - (scheduled if result.link_mva is None else result.link_mva)[0].real


def _largest_first(change: Floats, noticed: float) -> Ints:
    order = np.argsort(-np.abs(change), kind="stable")
    return order[np.abs(change[order]) >= noticed]
