"""What two studies differ by, scenario by scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records

MOST_NAMED = 200
"""Of the scenarios that one remedy makes worse."""
_WORSE_MW, _WORSE_SHARE = 0.1, 0.01

OUTCOME = np.dtype(
    [
        ("cause", "i8"),
        ("risk", "f8"),
        ("eens_mwh", "f8"),
        ("lost_mw", "f8"),
        ("unproven", "?"),
        ("unknown_loss", "?"),
        ("close", "?"),  # Only the sampling error of the overload stage decides the verdict.
    ]
)


class Ledger(NamedTuple):
    """A scenario that it lacks is secure."""

    keys: Ints
    """A row of numbers for each scenario, which is the same in every study."""
    outcomes: Records


def secure(count: int) -> Records:
    outcomes = np.zeros(count, OUTCOME)
    outcomes["cause"] = SECURE
    return outcomes


def places(keys: Ints, among: Ints) -> Ints:
    """For each row of `keys`, the same row in `among`, or -1."""
    whole = f"V{8 * keys.shape[1]}"
    both = np.concatenate([among, keys]).astype(np.int64, order="C").view(whole).ravel()
    _, first, number = np.unique(both, return_index=True, return_inverse=True)
    found = first[number[len(among) :]]
    return np.where(found < len(among), found, -1)


class Worse(NamedTuple):
    scenario: str
    cause: str
    risk_added: float
    eens_added_mwh: float
    lost_before_mw: float
    lost_mw: float
    own: bool
    """It is a failure of the new equipment."""


class Saving(NamedTuple):
    """In JSON's types."""

    risk: float = np.nan
    eens_mwh: float = np.nan
    risk_unproven: float = np.nan
    """The part of `risk` that comes from scenarios without a sure verdict, before or after."""
    eens_unproven_mwh: float = np.nan
    risk_stderr: float = np.nan
    eens_stderr: float = np.nan
    worse_count: int = -1
    """Without the new equipment's own failures."""
    worse: tuple[Worse, ...] = ()

    @classmethod
    def from_lists(cls, stored: list[Any]) -> "Saving":
        return cls._make([*stored[:-1], tuple(map(Worse._make, stored[-1]))])

    @property
    def proven_risk(self) -> float:
        """A doubt never counts in a remedy's favour."""
        return self.risk - max(self.risk_unproven, 0.0)

    @property
    def proven_eens_mwh(self) -> float:
        return self.eens_mwh - max(self.eens_unproven_mwh, 0.0)

    def plus(self, exact: "Saving") -> "Saving":
        return self._replace(
            **{name: getattr(self, name) + getattr(exact, name) for name in self._fields[:4]}
        )


class Changes:
    def __init__(self, before: Ledger, after: Ledger, keys: Ints | None = None) -> None:
        """Over these scenarios, or else over all."""
        if keys is None:
            keys = np.concatenate([before.keys, after.keys[places(after.keys, before.keys) < 0]])
        self.keys = keys
        self.old, self.new = (
            np.append(each.outcomes, secure(1))[places(keys, each.keys)] for each in (before, after)
        )
        self.risk, self.eens_mwh = (self.old[name] - self.new[name] for name in ("risk", "eens_mwh"))
        by_chance = self.old["close"] & self.new["close"] & (self.old["cause"] != self.new["cause"])
        self._unproven = self.old["unproven"] | self.new["unproven"] | by_chance
        self._unknown_loss = self._unproven | self.old["unknown_loss"] | self.new["unknown_loss"]

    def saving(
        self, describe: Callable[[Ints], str], own: Bools, by_loss: bool, weights: Floats | float = 1.0
    ) -> Saving:
        """With `by_loss` the risk goes by the load lost. `weights` has a row for risk and one for energy."""
        saved = weights * np.array([self.risk, self.eens_mwh])
        unproven = saved * [self._unknown_loss if by_loss else self._unproven, self._unknown_loss]
        old, new = self.old, self.new
        sheds_more = new["lost_mw"] > (1 + _WORSE_SHARE) * old["lost_mw"] + _WORSE_MW
        worse = ~self._unproven & (new["cause"] != SECURE) & ((old["cause"] == SECURE) | sheds_more)
        added, rows = 0.0 - saved, np.flatnonzero(worse)
        rows = rows[np.lexsort((*-added[::-1, rows].astype(np.float32), own[rows]))][:MOST_NAMED]
        figures = np.column_stack([added.T, old["lost_mw"], new["lost_mw"]])
        named = tuple(
            Worse._make(
                [describe(self.keys[row]), CAUSES[new["cause"][row]], *figures[row].tolist(), bool(own[row])]
            )
            for row in rows
        )
        sums = np.append(saved.sum(axis=1), unproven.sum(axis=1)) + 0.0
        return Saving._make([*sums.tolist(), 0.0, 0.0, int(np.sum(worse & ~own)), named])
