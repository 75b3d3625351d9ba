"""What sets the operating states of a grid apart: load, converters and transfers. See docs/year.md."""

from functools import cached_property

import numpy as np

from gridrisk.analysis.commitment import Fleet
from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import bus_sums, live_branches, live_units
from gridrisk.network.dc_flow import dc_network, empty_factors, factorise, transfer_flows
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.star_mesh import SINGULAR

_FLOWS_AT_ONCE = 4_000_000


class Conditions:
    """Each array has a row for each state."""

    def __init__(self, fleet: Fleet) -> None:
        self._grid, self._states = grid, states = fleet.grid, fleet.states
        units = grid.generators
        self._series_mw = states.available_mw * live_units(grid)[states.unit]
        self._steady_mw = np.where(live_units(grid), units.p_max_mw.clip(0, live_load_mw(grid).sum()), 0.0)
        self._steady_mw[states.unit] = 0.0
        self.load_mw = states.total_load_mw(grid)
        self.net_load_mw = self.load_mw - self._series_mw.sum(axis=1)
        """What the units without a series must give."""
        self.converter_mw = self._series_mw @ units.is_converter[states.unit]
        self.converter_mw += self._steady_mw @ units.is_converter

    @property
    def converter_share(self) -> Floats:
        """What wind, sun and storage can give, over the load."""
        return np.divide(self.converter_mw, self.load_mw, np.zeros(len(self.load_mw)), where=self.load_mw > 0)

    @property
    def area_load_mw(self) -> Floats:
        """A column for each area."""
        area = np.unique(self._grid.buses.area, return_inverse=True)[1]
        return self._states.weighted_load_mw(self._grid, np.eye(area.max() + 1)[area])

    @cached_property
    def transfer_mw(self) -> Floats:
        """The sum of the DC flows, if the units without a series share the net load by their size."""
        grid, states = self._grid, self._states
        network, on = dc_network(grid), live_branches(grid)
        factors, rows = empty_factors(network), np.arange(len(grid.buses))
        if factorise(network, on, factors) == SINGULAR:
            return np.zeros(len(states))
        island, size_mw = factors.island.astype(np.int64), bus_sums(grid, self._steady_mw) + 1e-9
        share = size_mw / np.bincount(island, size_mw)[island]

        def flows(bus_mw: Floats) -> Floats:
            return transfer_flows(network, on, factors, bus_mw - share * np.bincount(island, bus_mw)[island])

        patterns = [
            -live_load_mw(grid) * (states.load_group == k) for k in range(states.load_factor.shape[1])
        ]
        by_column = np.array(
            [
                *map(flows, patterns),
                *(flows(-1.0 * (rows == bus)) for bus in states.added_bus),
                *(flows(1.0 * (rows == bus)) for bus in grid.generators.bus[states.unit]),
            ]
        )
        used = self.load_mw.clip(0) / np.maximum(self.load_mw, self._series_mw.sum(axis=1)).clip(1e-9)
        series = np.hstack([states.load_factor, states.added_mw, self._series_mw * used[:, None]])
        parts = np.array_split(series, 1 + len(series) * by_column.shape[1] // _FLOWS_AT_ONCE)
        return np.concatenate([np.abs(part @ by_column).sum(axis=1) for part in parts])

    def extremes(self) -> dict[int, str]:
        """The states that no sample should miss, each with the reasons."""
        measures = {
            "peak load": self.load_mw,
            "least load": -self.load_mw,
            "peak net load": self.net_load_mw,
            "most converters": self.converter_share,
            "largest transfers": self.transfer_mw,
        }
        found: dict[int, list[str]] = {}
        for name, values in measures.items():
            if np.ptp(values) > 0 and (name != "peak net load" or len(self._states.unit)):
                found.setdefault(int(values.astype(np.float32).argmax()), []).append(name)
        return {state: ", ".join(names) for state, names in found.items()}
