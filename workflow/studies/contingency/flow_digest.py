"""One pass over the tables of the stage `power_flow`, which keeps a bounded part for people to read."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from gridrisk.numerics.arrays import Ints, Records
from gridrisk.workflow.tables import Table, decoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

OUTCOMES = {
    "within": "no new violation",
    "violations": "new or worse violations",
    "lost": "load lost in an island",
    "collapse": "voltage collapse",
    "unbalanced": "units cannot balance the grid",
    "open": "no verdict",
}
"""An outage counts under the last that holds."""
_KEPT = (
    *("first", "second", "others", "label", "state", "flow_status", "flow_start", "flow_reached"),
    *("flow_lost_mw", "flow_lacking_mw"),
    *("max_loading_percent", "min_vm_pu", "max_vm_pu", "violations", "cleared", "worst_excess_percent"),
)


class FlowDigest:
    """`singles`, `multiples` and `broken` hold at most `most` rows of `contingencies`, the worst first.

    Over several operating states they hold each outage once, in its worst.
    """

    def __init__(self, study: "ContingencyStudy", tables: Mapping[str, Table], most: int) -> None:
        self._tables = tables
        self.counts = np.zeros((len(OUTCOMES), 4), np.int64)
        """By outcome: single outages, multiple ones, those that a redispatch clears, and not."""
        self.totals: Counter[str] = Counter()
        kept: dict[str, Records] = {}
        earlier = 0
        for chunk in tables["contingencies"].chunks():
            columns = {name: chunk[name] for name in _KEPT if name in (chunk.dtype.names or ())}
            rows = rows_of(**columns, scenario=earlier + np.arange(len(chunk)), outcome=_outcomes(chunk))
            rows, earlier = rows[rows["first"] != b""], earlier + len(chunk)
            single = (rows["second"] == b"") | np.char.startswith(rows["second"], b"action:")
            violated = rows["violations"] > 0
            for column, chosen in enumerate((single, ~single, rows["cleared"] == 1, rows["cleared"] == 0)):
                self.counts[:, column] += np.bincount(rows["outcome"][chosen], minlength=len(OUTCOMES))
            broken = np.isin(
                rows["outcome"], [list(OUTCOMES).index(n) for n in ("lost", "collapse", "unbalanced")]
            )
            self.totals.update(
                capped=int(np.sum(rows["violations"] > study.settings.power_flow.most_violations)),
                locked=int(np.sum(chunk["controls_locked"] == 1)),
                unadjusted=int(np.sum(rows["flow_start"] == b"power_flow")),
            )
            groups = {"singles": violated & single, "multiples": violated & ~single, "broken": broken}
            for name, chosen in groups.items():
                self.totals[name] += int(chosen.sum())
                pool = np.concatenate([kept.get(name, rows[:0]), rows[chosen]])
                keys = (
                    (-np.nan_to_num(pool["flow_lost_mw"], nan=np.inf), pool["second"] != b"")
                    if name == "broken"
                    else (-pool["worst_excess_percent"],)
                )
                pool = pool[np.lexsort(keys)]
                kept[name] = (first_of_each(pool, "first", "second", "others") if study.year else pool)[:most]
        self.singles, self.multiples, self.broken = (decoded(kept[name]) for name in groups)
        self.limits = decoded(tables["violated_limits"].whole())
        self.violations, self.intact = self._violations_of(
            np.append(self.singles["scenario"], self.multiples["scenario"])
        )

    def _violations_of(self, scenarios: Ints) -> tuple[Records, Records]:
        """Theirs, and those of the intact grid."""
        found = []
        for rows in self._tables["violations"].chunks():
            found.append(rows[np.isin(rows["scenario"], scenarios) | (rows["first"] == b"")])
            if len(rows) and rows["scenario"][-1] > scenarios.max(initial=0) and not has_state(rows):
                break
        rows = decoded(np.concatenate(found))
        intact = rows[rows["first"] == ""]
        if has_state(rows):
            intact = first_of_each(
                intact[np.argsort(-intact["excess_percent"], kind="stable")], "limit", "element"
            )
        return rows[rows["first"] != ""], intact

    def worst_of(self, outages: Records) -> Records:
        """The worst violation of each of these rows."""
        return self.violations[np.searchsorted(self.violations["scenario"], outages["scenario"])]


def outage_of(study: "ContingencyStudy", row: Any) -> Ints:
    """The elements of a decoded table row."""
    names = [row["first"], row["second"], *(row["others"].split() if "others" in row.dtype.names else ())]
    return np.array([study.grid.element_rows[name] for name in names if name], np.int64)


def has_state(rows: Any) -> bool:
    return "state" in rows.dtype.names


def when(row: Any) -> str:
    """To follow the outage of a decoded table row."""
    return f" at {row['state']}" if has_state(row) else ""


def first_of_each(rows: Records, *names: str) -> Records:
    """Of those that differ only in the operating state."""
    keys = repack_fields(rows[[name for name in names if name in (rows.dtype.names or ())]])
    return rows[np.sort(np.unique(keys, return_index=True)[1])]


def _outcomes(rows: Records) -> Ints:
    status = rows["flow_status"]
    holds = {
        "open": ~np.isin(status, [b"solved", b"collapse", b"unbalanced"]),
        "unbalanced": status == b"unbalanced",
        "collapse": status == b"collapse",
        "lost": rows["flow_lost_mw"] > 0,
        "violations": rows["violations"] > 0,
    }
    return np.select(list(holds.values()), [list(OUTCOMES).index(name) for name in holds], 0)
