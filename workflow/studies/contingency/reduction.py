"""One pass over the main study's records, which gives every risk figure."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from gridrisk.analysis.risk.causes import CAUSES, SECURE
from gridrisk.analysis.risk.events import CommonCauseEvents, Events
from gridrisk.analysis.risk.index import RiskSums, by_state, risk_sums
from gridrisk.analysis.risk.uncertainty import RiskDraws
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.studies.contingency.records import scenario_rows
from gridrisk.studies.contingency.severity import causes
from gridrisk.studies.contingency.together import failing_together
from gridrisk.tasks.reduce import reduce_risk
from gridrisk.workflow.studies.base import Call, Evidence

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy


def judged_rows(study: "ContingencyStudy", evidence: Evidence) -> Iterator[tuple[Records, Ints]]:
    """Chunks of scenario rows, with the cause of each."""
    for items, records in evidence.chunks():
        rows = scenario_rows(study.scenarios, items, records)
        yield rows, causes(rows, study.criteria)


def worst_first(study: "ContingencyStudy", rows: Records, cause: Ints) -> Ints:
    """An order for the rows of one outage: proven severe, unproven, secure; then by the loss and the load."""
    grade = np.select([cause == SECURE, cause == CAUSES.index("unproven")], [2, 1], 0)
    load_mw = study.year.load_mw[rows["state"]] if study.year else np.zeros(len(rows))
    return np.lexsort((-load_mw, -np.nan_to_num(rows[study.criteria.loss_field]).round(3), grade))


class Reduction:
    def __init__(self, study: "ContingencyStudy", evidence: Evidence, call: Call) -> None:
        settings, n, count = study.settings, len(study.grid.elements), len(study.shares)
        self._study, measure = study, settings.severity.measure
        self.scenarios = np.zeros(n, np.int64)
        """How many scenarios each element is in."""
        self.secure_alone = np.zeros((count, n), bool)
        """In each operating state."""
        self.states_seen = np.zeros(count, bool)
        self.counts = np.zeros((len(CAUSES) + 1, 3), np.int64)
        """By cause, with the secure ones last, and by the number of elements out: 0, 1, more."""
        self.draws = RiskDraws(n, settings.reliability.error_factor, settings.seed)
        self.risk_by_state, self.energy_by_state = (sparse.csr_array((n + 1, count)) for _ in range(2))
        """As if each state lasted all year. Empty for a study of one state."""
        common = CommonCauseEvents(study.common_causes, study.reliability)
        self.sums: RiskSums = risk_sums(common.events(), measure, n)  # Zeros: none has been seen yet.
        in_turn, intact = [], []
        for rows, cause in judged_rows(study, evidence):
            intact.append(rows[rows["item"] == 0])
            self._count(rows, cause)
            events = self._weighted(study.events_in_state(rows, cause))
            self.sums = self.sums.plus(call(reduce_risk, events, measure, n))
            self.draws.add_independent(events.outages, events.risk(measure))
            in_turn.append(rows[common.concerns(rows["outage"])])
        self.intact = np.concatenate(intact)
        """The rows of the intact grid."""
        if len(self.intact) == count and (causes(self.intact, study.criteria) != SECURE).all():
            study.judge_severe_start(self.intact[:1])  # Other criteria may have made it so.
        in_states, sources = self._common_events(np.concatenate(in_turn))
        self.common_events = joint = in_states.merged(sources)
        self.common_cause = risk_sums(in_states, measure, n)
        self.sums = self.sums.plus(self.common_cause)
        self.draws.add_common_cause(joint.outages, joint.risk(measure))

    def hidden_pairs(self, events: Events) -> Events:
        """The pairs that are proven severe although each of the two is secure alone."""
        outages = events.outages
        alone = self.secure_alone[events.state[:, None], outages[:, :2]]
        hidden = ((outages != NO_ELEMENT).sum(axis=1) == 2) & alone.all(axis=1)
        return events.where(hidden & (events.cause != CAUSES.index("unproven")))

    def _weighted(self, events: Events) -> Events:
        study = self._study
        if study.year:
            sizes = len(study.grid.elements), len(study.shares)
            self.risk_by_state += by_state(events, study.settings.severity.measure, *sizes)
            self.energy_by_state += by_state(events, "energy", *sizes)
        return events.weighted(study.shares)

    def _common_events(self, in_turn: Records) -> tuple[Events, Ints]:
        """In each state, and the common cause that each is of."""
        study, parts, sources = self._study, [], []
        for place in np.unique(in_turn["state"]).tolist() or [0]:
            pairs = in_turn[in_turn["state"] == place]
            if len(pairs) and not study.grid.rules_of_format_1:
                with threadpool_limits(1):
                    pairs = failing_together(study.at(place).job, pairs)
            common = CommonCauseEvents(study.common_causes, study.reliability)
            common.look_through(study.events_in_state(pairs, causes(pairs, study.criteria)))
            parts.append(common.events(place))
            sources.append(common.severe)
        return self._weighted(Events.joined(parts)), np.concatenate(sources)

    def _count(self, rows: Records, cause: Ints) -> None:
        outages, present = rows["outage"], self._study.failures(rows)["outage"] != NO_ELEMENT
        order = present[:, :2].sum(axis=1)
        self.scenarios += np.bincount(outages[present], minlength=len(self.scenarios))
        secure = (order == 1) & (outages[:, 1] == NO_ELEMENT) & (cause == SECURE)
        self.secure_alone[rows["state"][secure], outages[secure, 0]] = True
        self.states_seen[rows["state"]] = True
        np.add.at(self.counts, (cause, order), 1)
