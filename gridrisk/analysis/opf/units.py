"""What the units can do in the time that the operator has: how far they ramp, and which can start."""

from typing import NamedTuple

import numpy as np

from gridrisk.analysis.opf.options import OpfOptions
from gridrisk.files.messages import note_naming
from gridrisk.grid.model import Grid, live_units
from gridrisk.grid.ramps import ramp_rates_mw_min
from gridrisk.grid.topology import Topology
from gridrisk.numerics.arrays import Bools, Floats, Ints

NO_UNITS = np.zeros(0, np.int64)


class Before(NamedTuple):
    """The dispatch that the units ramp from."""

    p_mw: Floats
    started: Ints = NO_UNITS
    """Those that an earlier redispatch started. They stay on."""
    redispatches: int = 1
    """How many times `opf.redispatch_minutes` have passed since."""


class Outputs(NamedTuple):
    """The limits of each unit."""

    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats

    @classmethod
    def of(cls, grid: Grid) -> "Outputs":
        return cls(*(getattr(grid.generators, name) for name in cls._fields))

    def or_nothing(self, chosen: Bools) -> "Outputs":
        """Stretched to zero for these units, which covers both running and staying off."""
        ends = zip(self, (np.minimum, np.maximum) * 2, strict=True)
        return Outputs(*(np.where(chosen, outer(limit, 0.0), limit) for limit, outer in ends))

    def put_in(self, grid: Grid) -> Grid:
        return grid.replace(generators=grid.generators.replace(**self._asdict()))


def standby_units(grid: Grid, options: OpfOptions) -> Ints:
    """Those that are off and can start in time."""
    if options.start_within_minutes is None:
        return NO_UNITS
    minutes = min(options.start_within_minutes, options.redispatch_minutes or np.inf)
    return np.flatnonzero(_off(grid) & (grid.generators.start_minutes <= minutes))


def with_started(grid: Grid, started: Ints) -> Grid:
    """With these units in service. They keep to the voltage band of their bus, and fix no voltage."""
    if not len(started):
        return grid
    units, chosen = grid.generators, np.isin(np.arange(len(grid.generators)), started)
    return grid.replace(
        generators=units.replace(
            in_service=units.in_service | chosen, fixes_voltage=units.fixes_voltage & ~chosen
        )
    )


def switched_on(grid: Grid, topology: Topology, started: Ints) -> Topology:
    """With these units on, unless they have failed or their bus is off."""
    if not len(started):
        return topology
    gen_on, units = topology.gen_on.copy(), grid.generators
    gen_on[started] = (topology.bus_on[units.bus] & ~np.isin(units.element, topology.outage))[started]
    return topology._replace(gen_on=gen_on)


class Ramps:
    def __init__(self, grid: Grid, options: OpfOptions) -> None:
        self._units, self._outputs = grid.generators, Outputs.of(grid)
        self._minutes = options.redispatch_minutes
        if self._minutes is not None:
            self._rate_mw_min = np.where(
                _is_load(grid), np.inf, ramp_rates_mw_min(grid, options.ramp_per_min)
            )

    def reach(self, before: Before | None) -> Outputs:
        """A unit that is off comes on at its minimum output, and ramps for the time that is left."""
        if self._minutes is None or before is None:
            return self._outputs
        units, minutes = self._units, self._minutes * before.redispatches
        off = ~units.in_service
        off[before.started] = False
        left = np.where(off, np.fmax(minutes - units.start_minutes, 0.0), minutes)
        origin_mw = np.clip(np.where(off, 0.0, before.p_mw), units.p_min_mw, units.p_max_mw)
        room_mw = np.where(left > 0, self._rate_mw_min, 0.0) * left
        return self._outputs._replace(
            p_min_mw=np.maximum(units.p_min_mw, origin_mw - room_mw),
            p_max_mw=np.minimum(units.p_max_mw, origin_mw + room_mw),
        )


def unit_assumptions(grid: Grid, options: OpfOptions) -> list[str]:
    units, sentences, standby = grid.generators, [], standby_units(grid, options)
    ids = grid.elements.id[units.element]
    if options.redispatch_minutes is not None:
        moving = live_units(with_started(grid, standby)) & (units.p_max_mw > units.p_min_mw)
        sentences += [
            f"After each outage the units have {options.redispatch_minutes:g} minutes to ramp, up or down.",
            *note_naming(
                ids[moving & np.isnan(units.ramp_mw_min) & ~_is_load(grid)],
                f"Units without a ramp rate move by {100 * options.ramp_per_min:g}% of their capacity a "
                "minute (see opf.ramp_per_min and grid.generators_file)",
            ),
        ]
    if options.start_within_minutes is not None:
        starting = note_naming(ids[standby], "Units that are off start after an outage that needs them")
        sentences += starting or ["No unit that is off is known to start in time, so none is started."]
        sentences += note_naming(
            ids[_off(grid) & np.isnan(units.start_minutes)],
            "Units that are off and have no start time stay off (see grid.generators_file)",
        )
    return sentences


def _off(grid: Grid) -> Bools:
    units = grid.generators
    return ~units.in_service & grid.buses.in_service[units.bus] & (units.p_max_mw >= 0)


def _is_load(grid: Grid) -> Bools:
    """It only consumes, and has no rate of its own."""
    return (grid.generators.p_max_mw <= 0) & np.isnan(grid.generators.ramp_mw_min)
