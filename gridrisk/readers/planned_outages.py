"""The setting `grid.out_of_service`."""

from collections.abc import Sequence

import numpy as np

from gridrisk.files.errors import InputError, Problems
from gridrisk.grid.lookup import ElementFinder
from gridrisk.grid.model import Grid, branches_out
from gridrisk.grid.topology import Connectivity


def with_planned_outages(grid: Grid, names: Sequence[str]) -> Grid:
    """Load that they cut off stays in the grid, so that it is not lost without a word."""
    finder, problems, rows = ElementFinder(grid), Problems(grid.name), []
    for name in names:
        try:
            rows.append(finder.find(name))
        except InputError as error:
            problems.add("grid.out_of_service", str(error))
    problems.raise_if_any()
    branches, units, rows = grid.branches, grid.generators, sorted(set(rows))
    stopped = np.isin(units.element, rows)
    without = grid.replace(
        branches=branches.replace(in_service=branches.in_service & ~branches_out(grid, rows)),
        generators=units.replace(
            in_service=units.in_service & ~stopped,
            start_minutes=np.where(stopped, np.inf, units.start_minutes),
        ),
    )
    sentence = f"Out of service for the whole study: {', '.join(grid.elements.id[rows])}."
    before, after = (Connectivity(each).after().island_count for each in (grid, without))
    return without.assuming(sentence + f" That splits the grid into {after} islands." * (after > before))
