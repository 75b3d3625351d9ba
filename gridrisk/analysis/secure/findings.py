"""A secure dispatch, and what became of each outage that it was meant for."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from gridrisk.analysis.opf.result import OpfResult
from gridrisk.analysis.violations.counting import NO_VIOLATION, VIOLATION
from gridrisk.grid.model import OperatingPoint
from gridrisk.grid.positions import Positions
from gridrisk.numerics.arrays import Records


class Status(IntEnum):
    secured = 0
    splits = 1
    """It cuts off load that no dispatch supplies."""
    infeasible = 2
    """Not even a dispatch that is made for the grid after it meets the limits."""
    conflict = 3
    """A dispatch secures it alone, and none was found that secures the others too."""
    not_found = 4
    """Nothing was shown."""


FINDING = np.dtype([("status", "i1"), ("limit", VIOLATION)])
"""The limit is the worst that the outage violates. If it is secured, it is one that it just reaches."""
NO_FINDING = np.array((-1, NO_VIOLATION), FINDING)


class Secured(NamedTuple):
    outages: Sequence[Sequence[int]]
    findings: Records
    """One for each outage."""
    dispatch: OpfResult | None = None
    """None without an optimum or a power flow at it, and in a study whose states each have their own."""
    cheapest: OpfResult | None = None
    at_rest: bool = False
    """Whether the search ended because it could save no more."""
    tolerated: int = 0
    """How many limits the intact grid could not be brought within."""

    @classmethod
    def none(cls, outages: Sequence[Sequence[int]]) -> Self:
        return cls(outages, np.full(len(outages), NO_FINDING))

    def place_of(self, outage: Sequence[int]) -> int | None:
        return next((place for place, each in enumerate(self.outages) if [*each] == [*outage]), None)

    def claims(self, outage: Sequence[int]) -> bool:
        place = self.place_of(outage)
        return place is not None and self.findings["status"][place] == Status.secured

    def in_place_of(self, optimum: OpfResult | None) -> OpfResult | None:
        """The optimum's trace stays, so the OPF after an outage starts and ends as it would without this."""
        if self.dispatch is None or optimum is None:
            return optimum
        return replace(self.dispatch, trace=optimum.trace, held=optimum.held, relaxed=optimum.relaxed)

    def plain(self) -> dict[str, Any]:
        """In JSON's types."""
        limits = self.findings["limit"]
        return self._asdict() | {
            "outages": [*map(list, self.outages)],
            "findings": [self.findings["status"].tolist(), *(_listed(limits[name]) for name in _OF_A_LIMIT)],
            "dispatch": self.dispatch and _plain(self.dispatch),
            "cheapest": self.cheapest and _plain(self.cheapest),
        }

    @classmethod
    def of(cls, plain: dict[str, Any]) -> Self:
        status, *columns = plain["findings"]
        findings = np.full(len(status), NO_FINDING)
        findings["status"] = status
        for name, column in zip(_OF_A_LIMIT, columns, strict=True):
            findings["limit"][name] = np.array(column, float)
        dispatch, cheapest = (plain[name] and _optimum(plain[name]) for name in ("dispatch", "cheapest"))
        return cls(plain["outages"], findings, dispatch, cheapest, plain["at_rest"], plain["tolerated"])


_OF_A_LIMIT = ("kind", "row", "value", "bound", "before")


def _plain(optimum: Any) -> dict[str, Any]:
    links = optimum.link_mva
    return {
        "cost_usd_h": optimum.cost_usd_h,
        "point": [*map(_listed, optimum.point)],
        "positions": optimum.positions and [*map(_listed, optimum.positions)],
        "link_mva": None if links is None else [links.real.tolist(), links.imag.tolist()],
    }


def _optimum(plain: dict[str, Any]) -> OpfResult:
    links, positions = plain["link_mva"], plain["positions"]
    return OpfResult(
        "optimal",
        plain["cost_usd_h"],
        0.0,
        OperatingPoint(*map(np.array, plain["point"])),
        link_mva=links and np.array(links[0]) + 1j * np.array(links[1]),
        positions=positions and Positions(*(np.array(part, float) for part in positions)),
    )


def _listed(values: np.ndarray) -> list[Any]:
    return [None if value != value else value for value in values.tolist()]
