"""The risk while one element is out by plan. See docs/maintenance.md."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.risk.causes import CAUSES, SECURE, Stage
from gridrisk.analysis.risk.events import Events, Measure
from gridrisk.analysis.risk.index import ranking
from gridrisk.analysis.risk.maintenance import DAYS_PER_YEAR, Window
from gridrisk.analysis.scenarios import AllOutages
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Bools, Floats, Ints, Records
from gridrisk.studies.contingency.severity import causes
from gridrisk.workflow.studies.base import Evidence
from gridrisk.workflow.studies.contingency.reduction import judged_rows
from gridrisk.workflow.tables import encoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

WEEK = 7
_NAMED = 5
_MORE_LOSS, _NOTICED_MW = 1.05, 0.05
_SOLVED_TO = 1e-5
"""Two solves of the same loss can differ by this share."""
_NOT_STUDIED = -2


def has_pairs_in_turn(study: "ContingencyStudy") -> bool:
    outages = study.data["contingencies"]
    if "listed" in outages:
        return any(len(each) == 2 and not study.fails_together(each) for each in outages["listed"])
    return study.settings.contingencies.order == 2


class Maintenance:
    """Arrays have a row for each studied state and a column for each element, and give figures a year."""

    def __init__(self, study: "ContingencyStudy", evidence: Evidence) -> None:
        self._study, shape = study, (len(study.shares), len(study.grid.elements))
        self._measures: tuple[Measure, Measure] = study.settings.severity.measure, "energy"
        self._own_cause = np.full(shape, _NOT_STUDIED, np.int8)
        """Why the grid cannot stay with this element out."""
        self._alone_cause, self._alone_mw = self._own_cause.copy(), np.zeros(shape)
        self._alone, self._partners = np.zeros((2, *shape)), np.zeros(shape, np.int64)
        for rows, cause in judged_rows(study, evidence):
            self._note_singles(rows, cause)
            if isinstance(study.scenarios, AllOutages) and (rows["outage"][:, 1] != NO_ELEMENT).any():
                break  # Only pairs follow.
        self._intact, self._added = self._alone.sum(axis=2), -self._alone
        """By both measures. What is out cannot fail."""
        worse = (self._note_pairs(*chunk) for chunk in judged_rows(study, evidence))
        self._critical = Events.over_states(worse) if study.year else Events.joined(worse)

    def _note_singles(self, rows: Records, cause: Ints) -> None:
        single = (rows["outage"] != NO_ELEMENT).sum(axis=1) == 1
        rows, cause, criteria = rows[single], cause[single], self._study.criteria
        # A planned outage has no fault, and the dispatch is made for it beforehand.
        sudden = Stage.overload | Stage.power_flow * (
            Stage.opf in criteria.stages and self._study.system.dispatch != "file"
        )
        lasting = criteria._replace(stages=criteria.stages & ~sudden, cascade=False)
        self._own_cause[rows["state"], rows["outage"][:, 0]] = causes(rows, lasting)
        self._alone_cause[rows["state"], rows["outage"][:, 0]] = cause
        events = self._study.events_in_state(rows, cause)
        self._alone_mw[events.state, events.outages[:, 0]] = events.lost_load_mw
        self._alone[:, events.state, events.outages[:, 0]] = self._risks(events)

    def _note_pairs(self, rows: Records, cause: Ints) -> Events:
        """Gives those that are worse than their second outage alone, with the frequency of that."""
        study, (state, (out, failing)) = self._study, (rows["state"], rows["outage"][:, :2].T)
        chosen = ((rows["outage"] != NO_ELEMENT).sum(axis=1) == 2) & ~study.scenarios.together(rows["item"])
        chosen &= study.grid.trips_with[out] != study.grid.trips_with[failing]
        chosen &= (self._own_cause[state, out] == SECURE) & (
            self._alone_cause[state, failing] != _NOT_STUDIED
        )
        rows, cause, state, out, failing = (each[chosen] for each in (rows, cause, state, out, failing))
        rows["outage"][:, 0], rows["outage"][:, 1] = failing, NO_ELEMENT
        events, severe = study.events_in_state(rows, cause), cause != SECURE
        change = -self._alone[:, state, failing]
        change[:, severe] += self._risks(events)
        change[np.abs(change) < _SOLVED_TO * self._alone[:, state, failing]] = 0.0
        for sums, values in zip((*self._added, self._partners), (*change, 1), strict=True):
            np.add.at(sums, (state, out), values)
        alone = state[severe], failing[severe]
        worse = (self._alone_cause[alone] == SECURE) | (
            events.lost_load_mw > _MORE_LOSS * self._alone_mw[alone] + _NOTICED_MW
        )
        return (
            events._replace(outages=np.column_stack([out, failing])[severe])
            .where(worse)
            .weighted(study.shares)
        )

    def _risks(self, events: Events) -> Floats:
        return np.array([events.risk(measure) for measure in self._measures])

    @property
    def _severe(self) -> Bools:
        return self._own_cause >= 0

    def windows(self, element: int, days: int) -> list[Window]:
        year, known = self._study.year, (self._own_cause[:, element] != _NOT_STUDIED).all()
        if not (year and year.has_calendar and known):
            return []
        return year.calendar.windows(days, self._severe[:, element], self._intact, self._added[:, :, element])

    def safest(self, element: int, days: int) -> Window | None:
        """Of those in which the outage is never severe by itself."""
        return next((each for each in self.windows(element, days) if not each.severe_h), None)

    def must_not_fail(self) -> Records:
        study, pairs, ids = self._study, self._critical, encoded(self._study.grid.elements.id)
        risk, energy_mwh = self._risks(pairs) / DAYS_PER_YEAR
        order = ranking(risk, pairs.lost_load_mw)
        rows = rows_of(
            out=ids[pairs.outages[:, 0]],
            element=ids[pairs.outages[:, 1]],
            cause=encoded(CAUSES)[pairs.cause],
            severe_alone=(self._alone_cause[pairs.state, pairs.outages[:, 1]] != SECURE).astype(np.int8),
            lost_load_mw=pairs.lost_load_mw * self._loss_known,
            risk_per_day=risk,
            eens_mwh_per_day=energy_mwh * self._loss_known,
            **({"worst_state": study.year.labels[pairs.state]} if study.year else {}),
        )
        return rows[order[np.argsort(pairs.outages[order, 0], kind="stable")]]

    @property
    def _loss_known(self) -> float:
        return 1.0 if "opf" in self._study.settings.stages else np.nan

    def table(self) -> Records:
        """Those that cannot be taken out come first, and then those that add most."""
        study, shares = self._study, self._study.shares
        rows = np.flatnonzero(self._severe.any(axis=0) | self._partners.any(axis=0))
        weights = shares[:, None] * (self._partners[:, rows] > 0)
        with np.errstate(invalid="ignore"):
            risk, energy_mwh = (
                (weights * self._added[:, :, rows]).sum(axis=1) / weights.sum(axis=0) / DAYS_PER_YEAR
            )
        severe, critical = self._severe[:, rows], self.must_not_fail()
        worst = np.where(severe, 1 + np.nan_to_num(self._alone_mw[:, rows]), 0).argmax(axis=0), rows
        named: dict[bytes, list[bytes]] = {}
        for out, element in critical[["out", "element"]].tolist():
            named.setdefault(out, []).append(element)
        ids = encoded(study.grid.elements.id[rows])
        lists = [named.get(out, []) for out in ids.tolist()]
        table = rows_of(
            element=ids,
            severe_share=(shares @ severe).round(12),
            cause=encoded([*CAUSES, ""])[np.where(severe.any(axis=0), self._own_cause[worst], SECURE)],
            lost_load_mw=np.where(severe.any(axis=0), self._alone_mw[worst], 0.0) * self._loss_known,
            risk_added_per_day=risk,
            eens_added_mwh_per_day=energy_mwh * self._loss_known,
            partners=self._partners[:, rows].max(axis=0),
            must_not_fail=np.array([*map(len, lists)], np.int64),
            above_all=np.array([b" ".join(each[:_NAMED]) for each in lists], bytes),
            **dict(self._safest_weeks(rows)),
        )
        table = table[ranking(risk, energy_mwh)]
        return table[np.argsort(-table["severe_share"], kind="stable")]

    def _safest_weeks(self, rows: Ints) -> Iterator[tuple[str, Any]]:
        if (year := self._study.year) and year.has_calendar:
            best = [self.safest(row, WEEK) for row in rows]
            yield "safest_week", encoded([year.day_name(each.first_day) if each else "" for each in best])
            yield "risk_added_in_week", np.array([each.risk_added if each else np.nan for each in best])
