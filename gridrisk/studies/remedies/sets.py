"""The sets of candidates that can be built together."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridrisk.readers.candidates import Candidate

Members = tuple[int, ...]
"""Places in the list of candidates, rising."""
SAME_SHARE = 1e-6
"""Figures that differ by less are equal to the solvers."""
_ROUNDING = 1e-9


class Choice:
    """Only a candidate with a cost can be in a set."""

    def __init__(self, candidates: Sequence[Candidate], budget_per_year: float | None) -> None:
        self._candidates = candidates
        self._budget = np.inf if budget_per_year is None else budget_per_year * (1 + _ROUNDING)

    def cost_per_year(self, members: Members) -> float:
        return float(np.array([self._candidates[each].cost_per_year for each in members], float).sum())

    def allows(self, members: Members) -> bool:
        claims = [claim for each in members for claim in self._candidates[each].claims]
        return self.cost_per_year(members) <= self._budget and len({*claims}) == len(claims)

    def every_set(self, start: Members = ()) -> Iterator[Members]:
        for further in range(max(start, default=-1) + 1, len(self._candidates)):
            if self.allows(grown := (*start, further)):
                yield grown
                yield from self.every_set(grown)

    def searched(self, worth: Callable[[Members], float]) -> list[Members]:
        """The sets that were tried, best first. `worth` is NaN for one that cannot be built.

        One set grows by the candidate that adds most, and another by that which adds most for its cost.
        Then the best exchanges or drops one member at a time.
        """
        known: dict[Members, float] = {(): 0.0}

        def better(start: Members, others: list[set[int]]) -> list[Members]:
            sets = [members for each in others if self.allows(members := tuple(sorted(each)))]
            known.update(
                {each: np.nan_to_num(worth(each), nan=-np.inf) for each in sets if each not in known}
            )
            return [each for each in sets if known[each] - known[start] > SAME_SHARE * abs(known[start])]

        def for_its_cost(members: Members) -> float:
            added = self.cost_per_year(members) - self.cost_per_year(best)
            return (known[members] - known[best]) / added if added > 0 else np.inf

        everyone = range(len(self._candidates))
        for merit in (known.__getitem__, for_its_cost):
            best: Members = ()
            while grown := better(best, [{*best, further} for further in everyone]):
                best = max(grown, key=merit)
        while True:
            best = max(known, key=known.__getitem__)
            useful = [{each} for each in everyone if known.get((each,), 0.0) > 0]
            rests = [{*best}, *({*best} - {dropped} for dropped in best)]
            if not better(best, [rest | further for rest in rests for further in [set(), *useful]]):
                return sorted(filter(None, known), key=lambda members: -known[members])
