"""Operating states: for each row of a series, the load and the power that units have to give."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from gridrisk.grid.loads import live_load_mw, with_scaled_load
from gridrisk.grid.model import Grid
from gridrisk.numerics.arrays import Floats, Ints, Texts

NO_MONTH = 0
_FIRST_DATED_H = 999 * 365 * 24
_TYPES = {"label": str, **dict.fromkeys(("month", "load_group", "added_bus", "unit"), np.int64)}


@dataclass(frozen=True, kw_only=True, eq=False)
class States:
    """In order of time. Arrays of two dimensions have a row for each state."""

    label: Texts
    hours: Floats
    """How many each state stands for."""
    month: Ints
    """From 1, or `NO_MONTH`."""
    start_h: Floats
    """By the clock: 24 times the day's ordinal number and the hour. An undated series starts at 0."""
    load_group: Ints
    """For each bus, its column of `load_factor`."""
    load_factor: Floats
    added_bus: Ints
    """The buses whose load is no multiple of that in the grid. They draw this constant power besides."""
    added_mw: Floats
    added_mvar: Floats
    unit: Ints
    """The rows of `grid.generators` that have a series."""
    available_mw: Floats

    @classmethod
    def constant(cls, grid: Grid, hours: float) -> Self:
        """The grid as it stands, as the only state."""
        given = {"label": ["the grid file's state"], "hours": [hours], "month": [NO_MONTH], "start_h": [0]}
        loads = {"load_group": [0] * len(grid.buses), "load_factor": [[1.0]], "added_bus": [], "unit": []}
        return cls.from_lists(
            given | loads | {name: [[]] for name in ("added_mw", "added_mvar", "available_mw")}
        )

    @classmethod
    def from_lists(cls, stored: dict[str, Any]) -> Self:
        return cls(
            **{spec.name: np.array(stored[spec.name], _TYPES.get(spec.name, float)) for spec in fields(cls)}
        )

    def lists(self) -> dict[str, Any]:
        """In JSON's types."""
        return {spec.name: getattr(self, spec.name).tolist() for spec in fields(self)}

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def is_dated(self) -> bool:
        return bool(self.start_h[0] > _FIRST_DATED_H)

    def first_alike(self) -> Ints:
        """For each state, the first that has the same loads and powers."""
        series = np.hstack([self.load_factor, self.added_mw, self.added_mvar, self.available_mw])
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(row.tobytes(), state) for state, row in enumerate(series)])

    def with_load(self, grid: Grid, state: int) -> Grid:
        grid = with_scaled_load(grid, self.load_factor[state, self.load_group])
        if not len(self.added_bus):
            return grid
        load_mw, load_mvar = grid.buses.load_mw.copy(), grid.buses.load_mvar.copy()
        load_mw[self.added_bus] += self.added_mw[state]
        load_mvar[self.added_bus] += self.added_mvar[state]
        return grid.replace(buses=grid.buses.replace(load_mw=load_mw, load_mvar=load_mvar))

    def weighted_load_mw(self, grid: Grid, weights: Floats) -> Floats:
        """For each state and each column of `weights`, which has a row for each bus: Σ weight · load."""
        by_group = np.zeros((self.load_factor.shape[1], weights.shape[1]))
        np.add.at(by_group, self.load_group, live_load_mw(grid)[:, None] * weights)
        return self.load_factor @ by_group + self.added_mw @ weights[self.added_bus]

    def total_load_mw(self, grid: Grid) -> Floats:
        return self.weighted_load_mw(grid, np.ones((len(grid.buses), 1)))[:, 0]

    def highest_load_mw(self, grid: Grid) -> Floats:
        """For each bus."""
        load_mw, bus = live_load_mw(grid), self.added_bus
        ends = np.array([self.load_factor.min(axis=0), self.load_factor.max(axis=0)])
        highest = (load_mw * ends[:, self.load_group]).max(axis=0)
        highest[bus] = (self.load_factor[:, self.load_group[bus]] * load_mw[bus] + self.added_mw).max(axis=0)
        return np.asarray(highest)

    def p_max_mw(self, grid: Grid, states: Ints) -> Floats:
        """For each of these states and each unit."""
        p_max_mw = np.tile(grid.generators.p_max_mw, (len(states), 1))
        p_max_mw[:, self.unit] = self.available_mw[states]
        return p_max_mw
