"""Severe scenarios as events: how often each occurs, for how long, and what it costs."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.common_cause import CommonCause
from gridrisk.analysis.risk.frequency import Reliability, scenario_frequency, until_first_repair_h
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records

Measure = Literal["events", "lost_load", "energy", "cascade"]
MEASURE_UNITS = {"events": "1/year", "lost_load": "MW/year", "energy": "MWh/year", "cascade": "MW/year"}

_LOSING_LOAD = [CAUSES.index("islanding"), CAUSES.index("opf"), CAUSES.index("power_flow")]


class Events(NamedTuple):
    outages: Ints
    """The elements of each event, padded with `NO_ELEMENT`."""
    cause: Ints
    frequency: Floats
    """Occurrences a year."""
    hours: Floats
    """Hours a year that the grid spends in this state."""
    lost_load_mw: Floats
    """NaN where it is not known."""
    restored_mw: Floats
    """The part of it that comes back without a repair, as after a cascade."""
    restored_hours: Floats
    """The part of `hours` that follows the restoration."""
    state: Ints
    """The place of the operating state among those studied."""

    def where(self, chosen: Bools | Ints) -> "Events":
        return Events._make(column[chosen] for column in self)

    def weighted(self, shares: Floats) -> "Events":
        """By the share of the time that each operating state stands for."""
        share = shares[self.state]
        return self._replace(
            frequency=self.frequency * share,
            hours=self.hours * share,
            restored_hours=self.restored_hours * share,
        )

    def merged(self, keys: Ints | None = None) -> "Events":
        """One event for those with the same key, by default the same outage. It has the sum of their risks
        by any measure, and the cause and the state of the one that loses most."""
        if keys is None:
            keys = np.unique(self.outages, axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((self.cause, -np.nan_to_num(self.lost_load_mw), keys))
        first, group = np.unique(keys[order], return_index=True, return_inverse=True)[1:]
        if len(first) == len(keys):
            return self
        each = self.where(order)

        def total(values: Floats | Bools) -> Floats:
            return np.bincount(group, np.nan_to_num(values)).astype(float)

        frequency = total(each.frequency)
        weight = each.frequency / frequency.clip(1e-300)[group]
        return each.where(first)._replace(
            frequency=frequency,
            hours=total(each.hours),
            lost_load_mw=np.where(
                total(np.isfinite(each.lost_load_mw)), total(weight * each.lost_load_mw), np.nan
            ),
            restored_mw=total(weight * each.restored_mw),
            restored_hours=total(each.restored_hours),
        )

    @classmethod
    def joined(cls, parts: Iterable["Events"]) -> "Events":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def over_states(cls, parts: Iterable["Events"]) -> "Events":
        """One event for each outage. Only one part is in memory at a time."""
        return reduce(lambda whole, part: cls.joined([whole, part]).merged(), parts).merged()

    @property
    def energy_mwh(self) -> Floats:
        """A year. NaN where the loss is not known."""
        return self.lost_load_mw * self.hours - self.restored_mw * self.restored_hours

    def risk(self, measure: Measure) -> Floats:
        """Frequency times severity. An unknown loss adds nothing, and is reported by itself."""
        if measure == "events":
            return self.frequency
        if measure == "energy":
            return np.nan_to_num(self.energy_mwh)
        return np.nan_to_num(self.lost_load_mw) * self.frequency


def independent_events(
    rows: Records, cause: Ints, reliability: Reliability, measure: Measure = "events"
) -> Events:
    """The severe ones among these scenario rows. The intact grid is no event."""
    severe = (cause != SECURE) & (rows["outage"][:, 0] != NO_ELEMENT)
    outages = rows["outage"][severe]
    # Energy needs the frequency that the repair times imply, whichever form the index uses.
    physical = reliability._replace(by_repair_time=True)
    rate, lasts_h = scenario_frequency(outages, physical), until_first_repair_h(outages, reliability)[:, -1]
    lasting_mw = _lost_load_mw(rows["lost_load_mw"], cause)[severe]
    lost_mw = rows["cascade_mw"][severe] if measure == "cascade" else lasting_mw
    return Events(
        outages=outages,
        cause=cause[severe],
        frequency=scenario_frequency(outages, reliability),
        hours=rate * lasts_h,
        lost_load_mw=lost_mw,
        restored_mw=np.fmax(lost_mw - lasting_mw, 0.0),
        restored_hours=rate * (lasts_h - reliability.restoration_h).clip(0),
        state=rows["state"][severe],
    )


class CommonCauseEvents:
    """Gives each common cause the verdict on its pair in one state. Of several it takes the worst."""

    def __init__(self, pairs: Sequence[CommonCause], reliability: Reliability) -> None:
        self._pairs, self._reliability = pairs, reliability
        self._outages = np.array([(pair.first, pair.second) for pair in pairs], np.int64).reshape(-1, 2)
        self._cause = np.full(len(pairs), len(CAUSES))
        self._lost_load_mw, self._lasting_mw = np.full((2, len(pairs)), np.nan)

    def concerns(self, outages: Ints) -> Bools:
        is_pair = (outages != NO_ELEMENT).sum(axis=1) == 2
        return is_pair & np.isin(self._keys(outages), self._keys(self._outages))

    def look_through(self, severe: Events) -> None:
        keys, wanted = self._keys(severe.outages), self._keys(self._outages)
        for event in np.flatnonzero(self.concerns(severe.outages)):
            same = wanted == keys[event]
            self._cause[same] = np.minimum(self._cause[same], severe.cause[event])
            self._lost_load_mw[same] = np.fmax(self._lost_load_mw[same], severe.lost_load_mw[event])
            lasting_mw = severe.lost_load_mw[event] - severe.restored_mw[event]
            self._lasting_mw[same] = np.fmax(self._lasting_mw[same], lasting_mw)

    @property
    def severe(self) -> Ints:
        """The common causes that `events` are of."""
        return np.flatnonzero(self._cause < len(CAUSES))

    def events(self, state: int = 0) -> Events:
        rate = np.array([pair.rate for pair in self._pairs], float)
        given_h = np.array([pair.repair_h for pair in self._pairs], float)
        lasts_h = np.where(
            np.isnan(given_h), until_first_repair_h(self._outages, self._reliability)[:, -1], given_h
        )
        restored = (
            np.nan_to_num(self._lost_load_mw - self._lasting_mw),
            rate * (lasts_h - self._reliability.restoration_h).clip(0),
        )
        states = np.full(len(rate), state)
        every = Events(
            self._outages, self._cause, rate, rate * lasts_h, self._lost_load_mw, *restored, states
        )
        return every.where(self.severe)

    def _keys(self, outages: Ints) -> Ints:
        return outages[:, :2].min(axis=1) * len(self._reliability.failure_rate) + outages[:, :2].max(axis=1)


def _lost_load_mw(found_mw: Floats, cause: Ints) -> Floats:
    """An unstable mode or a passing overload sheds no load in these models."""
    unknown_or_none = np.where(cause == CAUSES.index("unproven"), np.nan, 0.0)
    return np.where(np.isin(cause, _LOSING_LOAD) | (found_mw > 0), found_mw, unknown_or_none)
