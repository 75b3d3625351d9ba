"""The Risk Index: each event's frequency times its severity, summed for every element in it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.analysis.risk.causes import CAUSES
from gridrisk.analysis.risk.events import Events, Measure
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Floats, Ints

SYSTEM = -1
"""The row after the elements' own, in which each event counts once."""


class RiskSums(NamedTuple):
    """Each with a row for every element, and one for the `SYSTEM`."""

    risk: Floats
    """Also by order (single, multiple) and by cause."""
    lost_mw_per_year: Floats
    eens_mwh_per_year: Floats
    unknown_loss_per_year: Floats
    """The frequency of the events whose lost load is not known."""

    def plus(self, other: "RiskSums") -> "RiskSums":
        return RiskSums(*map(np.add, self, other))


def membership(outages: Ints, element_count: int) -> sparse.csr_array:
    """1 where a row, which is an element or the system, takes part in an event."""
    members = np.column_stack([outages, np.full(len(outages), element_count)])
    event, position = np.nonzero(members != NO_ELEMENT)
    shape = (element_count + 1, len(outages))
    return sparse.csr_array((np.ones(len(event)), (members[event, position], event)), shape=shape)


def risk_sums(events: Events, measure: Measure, element_count: int) -> RiskSums:
    takes_part = membership(events.outages, element_count)
    split = np.zeros((len(events.cause), 2 * len(CAUSES)))
    multiple = events.outages[:, 1] != NO_ELEMENT
    split[np.arange(len(split)), multiple * len(CAUSES) + events.cause] = events.risk(measure)
    return RiskSums(
        risk=(takes_part @ split).reshape(-1, 2, len(CAUSES)),
        lost_mw_per_year=takes_part @ events.risk("lost_load"),
        eens_mwh_per_year=takes_part @ events.risk("energy"),
        unknown_loss_per_year=takes_part @ (events.frequency * np.isnan(events.lost_load_mw)),
    )


def by_state(events: Events, measure: Measure, element_count: int, state_count: int) -> sparse.csr_array:
    """The risk of each element and of the system, with a column for each operating state."""
    places = np.arange(len(events.state)), events.state
    risk = sparse.csr_array((events.risk(measure), places), shape=(len(events.state), state_count))
    return membership(events.outages, element_count) @ risk


def ranking(risk: Floats, consequence: Floats | None = None) -> Ints:
    """Highest first, and NaN last. Values that differ only by rounding go by `consequence`, then in order."""
    keys = [] if consequence is None else [-_rounded(np.nan_to_num(consequence), 4)]
    return np.lexsort([*keys, -_rounded(risk, 10)])


def _rounded(values: Floats, digits: int) -> Floats:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(digits), exponent)
