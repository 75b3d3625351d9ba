"""Chooses the operating states that stand for all, and tells the error of that. See docs/year.md."""

import heapq
from collections.abc import Collection
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import sparse

from gridrisk.analysis.conditions import Conditions
from gridrisk.grid.states import States
from gridrisk.numerics.arrays import Floats, Ints

_RAREST = 0.002
"""Conditions that hold for less than this share of the time get no more attention than those at it."""
_OTHER_ENDS = 0.15
"""The attention to each of light load, converters and transfers, against that to heavy load."""
_MOST_AREAS = 8
_LEVELS, _DRAWN, _SWEEPS = 128, 24, 3


class Sample(NamedTuple):
    studied: Ints
    """Rows of the states, rising. The others below are places in this list."""
    stand_in: Ints
    """For each state."""
    pairs: Ints
    """Those that were drawn from the two halves of one cluster. The others stand only for their like."""

    @classmethod
    def from_lists(cls, stored: dict[str, Any]) -> Self:
        studied, stand_in, pairs = (np.array(stored[name], np.int64) for name in cls._fields)
        return cls(studied, stand_in, pairs.reshape(-1, 2))

    def lists(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self._asdict().items()}

    def shares(self, hours: Floats) -> Floats:
        """Of the time, for each studied state."""
        return np.bincount(self.stand_in, hours) / hours.sum()

    def stderr(self, by_state: sparse.csr_array, hours: Floats) -> Floats:
        """Of the weighted mean of each row. What the halves of a cluster differ by counts as chance."""
        first, second = self.pairs.T
        shares = self.shares(hours)
        apart = by_state[:, first] - by_state[:, second]
        return np.sqrt(apart.multiply(apart) @ (shares[first] * shares[second]))


def choose(states: States, conditions: Conditions, most: int | None, seed: int) -> Sample:
    """At most `most` states, or all. States that are alike in everything are studied once."""
    alike = states.first_alike()
    distinct = np.unique(alike)
    if most is None or len(distinct) <= most:
        return Sample(distinct, np.searchsorted(distinct, alike), np.zeros((0, 2), np.int64))
    hours, kept = (
        np.bincount(alike, states.hours).astype(float),
        np.unique(alike[list(conditions.extremes())]),
    )
    rarity, weights = _stresses(conditions, states.hours)
    clusters = _Clusters(np.log(rarity) * np.sqrt(weights), hours * (rarity @ weights))
    halved = clusters.halved(np.setdiff1d(distinct, kept), most - len(kept))
    halves, stand_in = [half for cluster in halved for half in cluster], np.arange(len(states))
    picks = _balanced(halves, hours, rarity, weights, np.random.default_rng(seed))
    for half, pick in zip(halves, picks, strict=True):
        stand_in[half] = pick
    pairs = [[stand_in[half[0]] for half in each] for each in halved if sum(map(len, each)) > len(each)]
    studied = np.unique(stand_in[alike])
    places = np.searchsorted(studied, np.array(pairs, np.int64).reshape(-1, 2))
    return Sample(studied, np.searchsorted(studied, stand_in[alike]), places)


def _stresses(conditions: Conditions, hours: Floats) -> tuple[Floats, Floats]:
    """How rare each stress of each state is, as 1 over the share of the time; and the weight of each stress.

    Risk gathers in the few hours of the highest stress. So each tenfold rarity gets about as many states.
    """
    loads = conditions.area_load_mw
    loads = loads[:, np.argsort(-loads.std(axis=0).astype(np.float32), kind="stable")[:_MOST_AREAS]]
    heavy = [conditions.load_mw, conditions.net_load_mw, *loads.T]
    others = [-conditions.load_mw, conditions.converter_share, conditions.transfer_mw]
    rarity = np.column_stack([1 / (_exceeded(values, hours) + _RAREST) for values in heavy + others])
    return rarity, np.array([1 / len(heavy)] * len(heavy) + [_OTHER_ENDS] * len(others))


def _balanced(halves: list[Ints], hours: Floats, rarity: Floats, weights: Floats, random: Generator) -> Ints:
    """A state from each half, such that each level of each stress lasts about as long as it does in all.

    They are drawn at random, and then exchanged for others of a few that were drawn with them.
    """
    levels = np.geomspace(1, 1 / _RAREST, _LEVELS)

    def reached(rows: Ints) -> Floats:
        return ((rarity[rows, :, None] >= levels) * levels * np.sqrt(weights)[:, None]).reshape(len(rows), -1)

    drawn = [random.choice(half, _DRAWN, p=hours[half] / hours[half].sum()) for half in halves]
    offsets = [
        hours[half].sum() * reached(rows) - hours[half] @ reached(half)
        for half, rows in zip(halves, drawn, strict=True)
    ]
    chosen, missed = np.zeros(len(halves), np.int64), sum(offset[0] for offset in offsets)
    for place in np.concatenate([random.permutation(len(halves)) for _ in range(_SWEEPS)]):
        options = missed + offsets[place] - offsets[place][chosen[place]]
        chosen[place] = np.square(options).sum(axis=1).astype(np.float32).argmin()
        missed = options[chosen[place]]
    return np.array([rows[choice] for rows, choice in zip(drawn, chosen, strict=True)])


def _exceeded(values: Floats, hours: Floats) -> Floats:
    """The share of the time for which each value is reached. Single precision hides rounding."""
    level = np.unique(-values.astype(np.float32), return_inverse=True)[1]
    return np.bincount(level, hours).cumsum()[level] / hours.sum()


class _Clusters(NamedTuple):
    features: Floats
    attention: Floats

    def halved(self, rows: Ints, draws: int) -> list[Collection[Ints]]:
        """Split the cluster with the most attention, until the halves of all number about `draws`."""
        numbers = count()
        waiting = [(0.0, next(numbers), rows)]
        settled: list[Ints] = []
        while 2 * len(waiting) + sum(map(len, settled)) + 2 <= draws:
            for half in self._halves(heapq.heappop(waiting)[2]):
                if len(half) > 2:
                    heapq.heappush(waiting, (-self.attention[half].sum(), next(numbers), half))
                else:
                    settled.append(half[:, None])
        return [*settled, *(self._halves(rows) for *_, rows in waiting)]

    def _halves(self, rows: Ints) -> tuple[Ints, Ints]:
        """Across the direction in which the states differ most, with as much attention in each."""
        weight = self.attention[rows]
        apart = self.features[rows] - np.average(self.features[rows], axis=0, weights=weight)
        direction = np.linalg.eigh(apart.T * weight @ apart)[1][:, -1]
        along = apart @ (direction * np.sign(direction[np.abs(direction).round(6).argmax()]))
        order = np.argsort(along.round(6), kind="stable")
        middle = np.searchsorted(weight[order].cumsum() - weight[order] / 2, weight.sum() * (0.5 - 1e-9))
        first, second = np.split(rows[order], [np.clip(middle, 1, len(rows) - 1)])
        return np.sort(first), np.sort(second)
