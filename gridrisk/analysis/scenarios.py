"""Which outages a study takes, numbered so that any of them can be had without listing the rest.

An item is one unit of work. Item 0 is the intact grid. An exhaustive study has one item for each
unordered pair, which stands for both orders.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Bools, Ints

_STRIP = 16


class Scenarios(Protocol):
    @property
    def item_count(self) -> int: ...

    @property
    def scenario_count(self) -> int: ...

    def outages(self, items: Ints) -> Ints:
        """A row for each item: the elements in the order they fail, padded with `NO_ELEMENT`."""

    def both_orders(self, items: Ints) -> Bools:
        """Whether each item stands for the reversed pair as well."""

    def together(self, items: Ints) -> Bools:
        """Whether each item's elements fail at once, and not in turn with a redispatch in between."""


@dataclass(frozen=True)
class AllOutages:
    """Every single outage of `elements`, and with `order` 2 every pair.

    Pairs go by strips of first elements: one second element meets the whole strip before the next
    does. A worker then needs only a strip's starting states at a time, however large the grid.
    """

    elements: Ints
    order: int

    @property
    def item_count(self) -> int:
        n = len(self.elements)
        return 1 + n + (n * (n - 1) // 2 if self.order == 2 else 0)

    @property
    def scenario_count(self) -> int:
        return 1 + len(self.elements) ** self.order

    def both_orders(self, items: Ints) -> Bools:
        return items > len(self.elements)

    def together(self, items: Ints) -> Bools:
        return np.zeros(len(items), bool)

    def outages(self, items: Ints) -> Ints:
        outages = np.full((len(items), 2), NO_ELEMENT)
        pair = self.both_orders(items)
        single = (items > 0) & ~pair
        outages[single, 0] = self.elements[items[single] - 1]
        outages[pair] = self.elements[self._pairs(items[pair] - 1 - len(self.elements))]
        return outages

    def _pairs(self, numbers: Ints) -> Ints:
        n = len(self.elements)
        lowest = np.arange(0, n, _STRIP)
        pairs_before = lowest * (2 * n - lowest - 1) // 2
        strip = np.searchsorted(pairs_before, numbers, side="right") - 1
        place = numbers - pairs_before[strip]
        # A strip starts with the pairs that lie within it, then meets each later element in turn.
        inner_second, inner_first = np.tril_indices(_STRIP, -1)
        beyond = place - len(inner_first)
        inner = np.minimum(place, len(inner_first) - 1)
        first = np.where(beyond < 0, inner_first[inner], beyond % _STRIP)
        second = np.where(beyond < 0, inner_second[inner], _STRIP + beyond // _STRIP)
        return lowest[strip, None] + np.column_stack([first, second])


@dataclass(frozen=True)
class EachOrder:
    """The same scenarios with an item for each order of a pair, for when the two share no result."""

    unordered: AllOutages

    @property
    def item_count(self) -> int:
        return self.unordered.scenario_count

    @property
    def scenario_count(self) -> int:
        return self.item_count

    def both_orders(self, items: Ints) -> Bools:
        return np.zeros(len(items), bool)

    def together(self, items: Ints) -> Bools:
        return self.unordered.together(items)

    def outages(self, items: Ints) -> Ints:
        beyond = np.maximum(items - 1 - len(self.unordered.elements), 0)
        outages = self.unordered.outages(items - beyond + beyond // 2)
        return np.where(beyond[:, None] % 2, outages[:, ::-1], outages)


@dataclass(frozen=True)
class InStates:
    """The same scenarios in each of several operating states, one state after the other."""

    each: Scenarios
    count: int

    @property
    def item_count(self) -> int:
        return self.count * self.each.item_count

    @property
    def scenario_count(self) -> int:
        return self.count * self.each.scenario_count

    def both_orders(self, items: Ints) -> Bools:
        return self.each.both_orders(items % self.each.item_count)

    def together(self, items: Ints) -> Bools:
        return self.each.together(items % self.each.item_count)

    def outages(self, items: Ints) -> Ints:
        return self.each.outages(items % self.each.item_count)


def state_and_item(scenarios: Scenarios, items: Ints) -> tuple[Ints, Ints]:
    """Each item's place among the studied states, and its number within that state."""
    return np.divmod(items, (scenarios.each if isinstance(scenarios, InStates) else scenarios).item_count)


@dataclass(frozen=True)
class ListedOutages:
    """The given outages, each in the given order only."""

    listed: Sequence[Sequence[int]]
    at_once: frozenset[int] = frozenset()
    """The places in `listed` of those whose elements fail together."""

    @property
    def item_count(self) -> int:
        return 1 + len(self.listed)

    @property
    def scenario_count(self) -> int:
        return self.item_count

    def both_orders(self, items: Ints) -> Bools:
        return np.zeros(len(items), bool)

    def together(self, items: Ints) -> Bools:
        return np.array([item - 1 in self.at_once for item in items.tolist()], bool)

    def outages(self, items: Ints) -> Ints:
        return self._padded[items]

    @cached_property
    def _padded(self) -> Ints:
        padded = np.full((self.item_count, max([2, *map(len, self.listed)])), NO_ELEMENT)
        for row, outage in zip(padded[1:], self.listed, strict=True):
            row[: len(outage)] = outage
        return padded
