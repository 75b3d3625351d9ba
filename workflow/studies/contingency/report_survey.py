"""One pass over the main study's records, which keeps a bounded part of them for the report."""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.recfunctions import repack_fields

from gridrisk.analysis.overload.zones import RED_ABOVE, YELLOW_FROM
from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.workflow.studies.base import Evidence
from gridrisk.workflow.studies.contingency.reduction import judged_rows, worst_first

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

MOST_PARTNERS = 24_000
MOST_LISTED = 2_000
MOST_MODES = 3_000
MOST_MAP_CELLS_A_SIDE = 300
NOT_STUDIED = -2
UNPROVEN = CAUSES.index("unproven")


class Survey:
    """`severe` rows are scenario rows with the further columns `cause`, `risk`, `loss_mw` and `share`.

    Over several operating states an outage has one row, that of its worst state. Its `risk` is that of all,
    and `share` is the part of the time in which it is severe. Only zones and modes see every state.
    """

    def __init__(self, study: "ContingencyStudy", evidence: Evidence) -> None:
        self._study = study
        count = len(study.grid.elements)
        self.alone = np.full(count, NOT_STUDIED)
        """The cause of each element's own outage."""
        self.map = OutageMap(study)
        self.partners = Partners(count)
        self.zones = Zones(count)
        self.modes = Modes()
        self.least_damped = WorstSingles("min_damping", 1.0)
        self.most_overloading = WorstSingles("overload_probability", -1.0)
        kept: dict[str, Records] = {}
        self.severe_count = self.unproven_count = 0
        chunks = map(self._weighed, judged_rows(study, evidence))
        for rows in (
            [reduce(self._worst_of_each, chunks, self._worst_of_each(next(chunks)))] if study.year else chunks
        ):
            size, cause = (rows["outage"] != NO_ELEMENT).sum(axis=1), rows["cause"]
            severe = rows[(cause != SECURE) & (size > 0)]
            self.severe_count += len(severe)
            self.unproven_count += int(np.sum(severe["cause"] == UNPROVEN))
            multiple = severe["outage"][:, 1] != NO_ELEMENT
            self.alone[rows["outage"][size == 1, 0]] = cause[size == 1]
            self.map.add(rows["outage"][(size == 1) | (size == 2)], cause[(size == 1) | (size == 2)])
            self.partners.add(severe[multiple], self.alone)
            _extend(kept, "intact", rows[size == 0])
            _extend(kept, "singles", severe[~multiple])
            _extend(kept, "unproven", severe[severe["cause"] == UNPROVEN], MOST_LISTED)
            if "listed" in study.data["contingencies"]:
                _extend(kept, "listed", severe, MOST_LISTED)
        self.intact = kept["intact"]
        self.severe_singles = _heaviest(kept["singles"])
        self.unproven = kept["unproven"]
        self.severe_listed = kept.get("listed")

    def _weighed(self, chunk: tuple[Records, Ints]) -> Records:
        study, (rows, cause) = self._study, chunk
        self.zones.add(study.failures(rows))
        for collector in (self.modes, self.least_damped, self.most_overloading):
            collector.add(rows)
        severe, events = (cause != SECURE) & (rows["outage"][:, 0] != NO_ELEMENT), study.events(rows, cause)
        more = [("cause", "i8"), ("risk", "f8"), ("loss_mw", "f8"), ("share", "f8")]
        weighed = np.zeros(len(rows), [*rows.dtype.descr, *more])
        weighed[list(rows.dtype.names or ())], weighed["cause"] = rows, cause
        weighed["share"] = severe * study.shares[rows["state"]]
        weighed["loss_mw"][severe] = events.lost_load_mw
        weighed["risk"][severe] = events.risk(study.settings.severity.measure)
        return weighed

    def _worst_of_each(self, *parts: Records) -> Records:
        pool = np.concatenate(parts)
        pool = pool[worst_first(self._study, pool, pool["cause"])]
        keys = 2 * pool["item"] + (pool["outage"][:, 0] > pool["outage"][:, 1])
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        worst = pool[first]
        for name in ("risk", "share"):
            worst[name] = np.bincount(group, pool[name], len(worst))
        return worst


def _extend(kept: dict[str, Records], name: str, rows: Records, most: int | None = None) -> None:
    joined = np.concatenate([kept[name], rows]) if name in kept else rows
    kept[name] = joined if most is None else _heaviest(joined, most)


def _weight_keys(severe: Records) -> tuple[Records, Records]:
    """For `lexsort`: by risk, then by lost load. Single precision hides the rounding in products of rates."""
    return -np.nan_to_num(severe["loss_mw"]).round(3), -severe["risk"].astype(np.float32)


def _heaviest(severe: Records, most: int | None = None) -> Records:
    return severe[np.lexsort(_weight_keys(severe))[:most]]


class WorstSingles:
    """The intact grid and each single outage, in the state with its lowest `sign` times `column`."""

    def __init__(self, column: str, sign: float) -> None:
        self._column, self._sign = column, sign
        self.rows: Records = np.zeros(0)

    def add(self, rows: Records) -> None:
        rows = rows[(rows["outage"][:, 1] == NO_ELEMENT) & np.isfinite(rows[self._column])]
        pool = np.concatenate([self.rows, rows]) if len(self.rows) else rows
        pool = pool[np.argsort(self._sign * pool[self._column], kind="stable")]
        self.rows = pool[np.unique(pool["item"], return_index=True)[1]]


class Partners:
    """The severe multiple outages of each element, under one cap for all that keeps `MOST_PARTNERS` in total.

    Outages whose other elements are not severe alone come first, since they are what pairs add.
    """

    def __init__(self, element_count: int) -> None:
        self.counts = np.zeros(element_count, np.int64)
        self.owners = np.zeros(0, np.int64)
        self.rows: Records = np.zeros(0)
        self.explained_by_partner = np.zeros(0, bool)
        """Whether another element of the outage is severe alone."""

    def add(self, severe: Records, alone: Ints) -> None:
        source, place = np.nonzero(severe["outage"] != NO_ELEMENT)
        new_owners = severe["outage"][source, place]
        self.counts += np.bincount(new_owners, minlength=len(self.counts))
        pool = np.concatenate([self.rows, severe]) if len(self.rows) else severe
        source = np.concatenate([np.arange(len(self.rows)), len(self.rows) + source])
        owners = np.concatenate([self.owners, new_owners])
        severe_alone = np.append((alone >= 0) & (alone != UNPROVEN), False)
        explained = severe_alone[pool["outage"]].sum(axis=1)[source] > severe_alone[owners]
        order = np.lexsort((*(key[source] for key in _weight_keys(pool)), explained, owners))
        rank = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        cap = max(int(np.searchsorted(np.cumsum(np.bincount(rank)), MOST_PARTNERS, side="right")), 1)
        order = order[rank < cap]
        self.rows, self.owners, self.explained_by_partner = (
            pool[source[order]],
            owners[order],
            explained[order],
        )


class OutageMap:
    """Counts by first element, second element and outcome. A single outage lies on the diagonal."""

    def __init__(self, study: "ContingencyStudy") -> None:
        outages = study.data["contingencies"]
        if "listed" in outages:
            self.elements = np.unique(
                [row for outage in outages["listed"] if len(outage) <= 2 for row in outage]
            )
        else:
            self.elements = np.array(outages["elements"])
        self.step = max(-(-len(self.elements) // MOST_MAP_CELLS_A_SIDE), 1)
        """How many elements share a row or a column."""
        side = -(-len(self.elements) // self.step)
        self.counts = np.zeros((side, side, len(CAUSES) + 1), np.int64)
        self.has_pairs = False

    def add(self, outages: Ints, cause: Ints) -> None:
        pair = outages[:, 1] != NO_ELEMENT
        self.has_pairs |= bool(pair.any())
        ends = outages[:, 0], np.where(pair, outages[:, 1], outages[:, 0])
        first, second = np.searchsorted(self.elements, ends) // self.step
        np.add.at(self.counts, (first, second, cause), 1)

    def cells(self) -> Ints:
        """The commonest cause in each cell; the place after the causes if all is secure; -1 if empty."""
        severe = self.counts[..., :SECURE]
        return np.select(
            [severe.any(axis=2), self.counts[..., SECURE] > 0], [severe.argmax(axis=2), len(CAUSES)], -1
        )


class Zones:
    """Counts of green, yellow and red scenarios."""

    def __init__(self, element_count: int) -> None:
        self.total = np.zeros(3, np.int64)
        self.by_faulted = np.zeros((element_count, 3), np.int64)
        self.by_overloaded = np.zeros((element_count, 3), np.int64)

    def add(self, rows: Records) -> None:
        known = np.isfinite(rows["overload_probability"])
        probability, outages, overloaded = (
            rows[name][known] for name in ("overload_probability", "outage", "overload_element")
        )
        zone = (probability >= YELLOW_FROM).astype(int) + (probability > RED_ABOVE)
        faulted = outages[np.arange(len(zone)), (outages != NO_ELEMENT).sum(axis=1) - 1]
        self.total += np.bincount(zone, minlength=3)
        np.add.at(self.by_faulted, (faulted, zone), 1)
        np.add.at(
            self.by_overloaded, (overloaded[overloaded != NO_ELEMENT], zone[overloaded != NO_ELEMENT]), 1
        )


class Modes:
    """The least damped mode of each set of several elements out.

    Beyond `MOST_MODES`, the least damped one stands for all in a square of the complex plane. So the
    worst of all, and every outlier, stay.
    """

    def __init__(self) -> None:
        self.count = 0
        self.square_per_s = 0.0
        self.rows: Records = np.zeros(0)
        """Least damped first."""

    def add(self, rows: Records) -> None:
        is_twin = np.diff(rows["item"], prepend=-1) == 0
        chosen = np.isfinite(rows["mode_real"]) & (rows["outage"][:, 1] != NO_ELEMENT) & ~is_twin
        new = repack_fields(rows[["outage", "state", "max_real", "min_damping", "mode_real", "mode_imag"]])[
            chosen
        ]
        self.count += len(new)
        pool = np.concatenate([self.rows, new]) if len(self.rows) else new
        self.rows = self._thinned(pool[np.argsort(pool["min_damping"], kind="stable")])
        while len(self.rows) > MOST_MODES:
            self.square_per_s = 2 * self.square_per_s or 2.0**-12
            self.rows = self._thinned(self.rows)

    def _thinned(self, rows: Records) -> Records:
        if not self.square_per_s:
            return rows
        squares = np.floor(rows["mode_real"] / self.square_per_s) + 1j * np.floor(
            rows["mode_imag"] / self.square_per_s
        )
        return rows[np.sort(np.unique(squares, return_index=True)[1])]
