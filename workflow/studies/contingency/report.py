"""The main study's report: its findings, the ranking and the tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.risk.causes import SECURE, STAGES
from gridrisk.grid.labels import bus_labels
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report import charts
from gridrisk.workflow.report.blocks import (
    Block,
    Column,
    Details,
    Figure,
    KeyFigure,
    KeyFigures,
    Listing,
    Section,
    Tabs,
    Text,
    number,
)
from gridrisk.workflow.report.charts import Axis, Bars, Interval
from gridrisk.workflow.report.frame import KIND_NAMES
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.studies.contingency import (
    flow_words,
    maintenance_words,
    meaning,
    secure_words,
    year_words,
)
from gridrisk.workflow.studies.contingency.findings import findings
from gridrisk.workflow.studies.contingency.report_flows import FlowReport
from gridrisk.workflow.studies.contingency.report_secure import secure_sections
from gridrisk.workflow.studies.contingency.report_stages import map_sections, mode_sections, zone_sections
from gridrisk.workflow.studies.contingency.report_survey import MOST_LISTED, NOT_STUDIED, UNPROVEN, Survey
from gridrisk.workflow.studies.contingency.report_words import CAUSE_NAMES, CHECK_NAMES, Words
from gridrisk.workflow.studies.contingency.report_year import YearReport
from gridrisk.workflow.studies.contingency.wording import by_energy, element_buses_text
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_BARS = 25
_LEADERS = 5
_PAIR_FORMS = {
    "product": "Pairs are weighed as λi·λj, which amounts to a repair time of a year.",
    "repair_time": "Pairs are weighed as λi·ri·λj, with the repair time ri of the first element.",
}


class ContingencyReport:
    def __init__(self, study: "ContingencyStudy", result: "Result") -> None:
        self.study, self.complete = study, result.complete
        self.result_tables = result.tables
        self.words, self.survey = Words(study), Survey(study, result)
        self.counts = result.table("causes").whole()
        self.unproven = self.counts[study.possible_causes.index("unproven")]
        self.flows = [FlowReport(study, result, self.words)] if study.has_flows else []
        self.years = [YearReport(study, study.year, result, self.words)] if study.year else []
        self.maintenance = maintenance_words.report_sections(study, result)
        (self.system,) = result.table("system").whole()
        self.risk = decoded(result.table("risk").whole())
        self.rows = np.array([study.grid.element_rows[name] for name in self.risk["element"]], np.int64)
        """The row in the grid of each element of the ranking."""
        self.elements = decoded(result.table("elements").whole())[self.rows]
        self.hidden, self.hidden_count = _first_rows(result, "hidden_pairs")
        self.criteria = study.criteria.names
        self.shows_energy = meaning.shows_energy(study)
        self.warning = meaning.too_many_severe(study, result.tables)
        self.has_multiple = bool(self.counts["n2"].sum())
        self.severe_count = int(self.counts["scenarios"][:SECURE].sum())

    def sections(self) -> list[Section]:
        study, survey, words = self.study, self.survey, self.words
        return [
            Section("Findings", self._findings()),
            *(flows.section() for flows in self.flows),
            *secure_sections(study, self.result_tables, words),
            Section("Ranking", [self._ranking()]),
            *(year.section() for year in self.years),
            Section("Network", [self._network()]),
            Section("Components", [self._components()]),
            *self._severe_outages(),
            *self.maintenance,
            *map_sections(study, survey, words),
            *mode_sections(study, survey, words),
            *zone_sections(study, survey, words),
            Section("Unproven", self._unproven()),
        ]

    def _findings(self) -> list[Block]:
        blocks: list[Block] = [KeyFigures(self._key_figures())]
        if unproven := self.unproven["scenarios"]:
            text = (
                f"Unproven scenarios: {unproven:,}, with {self.system['share_unproven']:.1%} of the risk. "
                f"They count as severe because {meaning.UNPROVEN}, and are no finding about the grid."
            )
            blocks.append(Text(text, warning=True))
        if self.warning:
            blocks.append(Text(self.warning, warning=True))
        if self.years:
            blocks += [Text(text, warning=True) for text in year_words.severe_intact(self.system)]
        blocks += self._leaders()
        criteria = ", ".join(CHECK_NAMES[stage] for stage in self.criteria)
        lead = f"A scenario is severe if it fails one of these checks: {criteria}."
        if self.has_multiple:
            lead += f" {_PAIR_FORMS[self.study.settings.reliability.pair_frequency]}"
        blocks.append(Text(f"{lead} {self._intact_verdict()}", meaning.readings(self.study)))
        return [*blocks, self._causes()] if self.severe_count else blocks

    def _leaders(self) -> list[Block]:
        """The top of both rankings, side by side."""
        risk, costly = self.risk, by_energy(self.risk)[:_LEADERS]
        if not self.shows_energy or not len(costly):
            return []
        labels = np.array([self.words.labels[row] for row in self.rows])
        count = max(len(np.flatnonzero(risk["risk_index"] > 0)[:_LEADERS]), len(costly))
        blank = count - len(costly)
        columns = [
            Column("Rank", np.arange(1, count + 1)),
            Column("Highest Risk Index", labels[:count]),
            Column("Risk Index", risk["risk_index"][:count], "bar"),
            Column("Most energy not served", [*labels[costly], *[""] * blank]),
            Column("MWh a year", np.append(risk["eens_mwh_per_year"][costly], [np.nan] * blank), "bar"),
        ]
        caption = "An outage can be severe and lose no load, so the two rankings may differ widely."
        return [Listing("The elements that matter most", columns, caption)]

    def _intact_verdict(self) -> str:
        intact = self.survey.intact
        if self.years:
            return "Scenarios are counted in each studied state, and risks are weighted by hours."
        if not len(intact):
            return ""
        found = findings(intact[0], secure_words.intact_name(self.study))
        secure = self.counts[SECURE]["scenarios"] > self.counts[SECURE]["n1"] + self.counts[SECURE]["n2"]
        if secure and self.flows and intact["violations"][0] > 0:
            return f"In the intact grid {found}. {flow_words.intact_note(self.study, intact[0])}"
        return f"The intact grid is {'secure' if secure else 'NOT shown to be secure'}: {found}."

    def _key_figures(self) -> list[KeyFigure]:
        system, total = self.system, self.counts["scenarios"].sum()
        interval = f"90 % interval {number(system['risk_low'], 3)} to {number(system['risk_high'], 3)}"
        figures = [
            KeyFigure("System risk", number(system["risk_index"]), f"{self.words.unit}; {interval}"),
            KeyFigure("Severe scenarios", f"{self.severe_count:,}", f"of {total:,}"),
            KeyFigure(
                "Severe single outages",
                f"{self.counts['n1'][:SECURE].sum():,}",
                f"of {self.counts['n1'].sum():,}",
            ),
        ]
        if self.study.year and self.study.year.is_sampled:
            error = system["risk_stderr"] / (system["risk_index"] or 1)
            note = f"standard error, from studying {len(self.study.shares):,} of the states"
            figures.append(KeyFigure("Error of the system risk", f"{error:.1%}", note))
        if self.has_multiple:
            share = system["risk_hidden_pairs"] / (system["risk_index"] or 1)
            note = f"ordered pairs, whose independent failures give {share:.1%} of the risk"
            figures.append(KeyFigure("Missed by N-1", f"{self.hidden_count:,}", note))
        if common := system["risk_common_cause"]:
            share = common / system["risk_index"]
            figures.append(KeyFigure("Common causes", f"{share:.1%}", "of the risk: pairs that fail as one"))
        unknown = system["unknown_loss_per_year"]
        if self.shows_energy or unknown > 0:
            note = (
                f"MWh a year{' at this one load' * (not self.years)}"
                + f", without {number(unknown, 3)} events a year of unknown loss" * bool(unknown)
            )
            figures.append(KeyFigure("Energy not served", number(system["eens_mwh_per_year"]), note))
        return figures

    def _causes(self) -> Listing:
        causes = self.study.possible_causes
        shown = [cause in self.criteria or cause == "unproven" for cause in causes]
        counts = self.counts[:SECURE][shown]
        shares = np.array([self.system[f"share_{cause}"] for cause in causes])[shown]
        columns = [
            Column("Cause", np.array([CAUSE_NAMES[cause] for cause in causes])[shown]),
            Column("Single outages", counts["n1"]),
            *[Column("Multiple outages", counts["n2"])] * self.has_multiple,
            Column("Risk", shares * self.system["risk_index"], "bar"),
            Column("Share of the risk", shares, "percent"),
        ]
        caption = "A scenario counts once, under the first of these that it meets."
        return Listing("System risk by cause", columns, caption)

    def _ranking(self) -> Block:
        at_risk = self.risk["risk_index"] > 0
        if not at_risk.any():
            so_far = "" if self.complete else " so far"
            reason = "No outage is severe" if not self.severe_count else "No severe outage has any weight"
            return Text(f"{reason}{so_far}, so every Risk Index is zero.")
        groups = {"All elements": at_risk}
        groups |= {name: at_risk & (self.elements["kind"] == kind) for kind, name in KIND_NAMES.items()}
        groups["Busbars"] = at_risk & (self.elements["kind"] == "bus")
        tabs: dict[str, Block] = {
            name: self._bars(name, chosen) for name, chosen in groups.items() if chosen.any()
        }
        if self.shows_energy and len(costly := by_energy(self.risk)):
            tabs["By energy not served"] = charts.bars(
                "All elements by energy not served",
                [self.words.labels[row] for row in self.rows[costly]],
                [Bars("Energy not served", self.risk["eens_mwh_per_year"][costly])],
                Axis("Energy not served (MWh a year)"),
                keys=self.risk["element"][costly],
                most=_BARS,
                caption=meaning.energy_means(self.study),
            )
        return Tabs(tabs)

    def _bars(self, name: str, chosen: Records) -> Figure:
        risk = self.risk[chosen]
        parts = [Bars("N-1: its own outage", risk["risk_n1"]), Bars("N-2: with others", risk["risk_n2"])]
        return charts.bars(
            f"{name} by Risk Index",
            [self.words.labels[row] for row in self.rows[chosen]],
            parts[: 1 + self.has_multiple],
            Axis(self.words.risk_title),
            interval=Interval(risk["risk_low"], risk["risk_high"], "90 % interval under uncertain rates"),
            keys=risk["element"],
            most=_BARS,
            caption="Click a bar for the reasons. Elements without risk are left out.",
        )

    def _network(self) -> Tabs:
        views = {"Risk Index": (self.words.risk_title, "risk_index")}
        if self.has_multiple:
            views["N-1 part"] = (f"N-1 risk ({self.words.unit})", "risk_n1")
        if self.shows_energy:
            views["Energy not served"] = ("Energy not served (MWh a year)", "eens_mwh_per_year")
        studied = self.risk["scenarios"] > 0
        caption = "Darker and wider is worse. Click the middle of a branch, or a generator, for the reasons."
        caption += " Grey elements are in no scenario." * (not studied.all())
        figures: dict[str, Block] = {}
        for name, (scale, column) in views.items():
            values = np.full(len(self.study.grid.elements), np.nan)
            values[self.rows[studied]] = self.risk[column][studied]
            figures[name] = network(
                f"The network: {name}", self.study.grid, scale, element_values=values, caption=caption
            )
        return Tabs(figures)

    def _components(self) -> Listing:
        risk, elements, causes = self.risk, self.elements, self.study.possible_causes
        names, unproven = [CAUSE_NAMES[cause] for cause in causes], np.nan_to_num(risk["share_unproven"])
        shares = np.nan_to_num(np.column_stack([risk[f"share_{cause}"] for cause in causes]))
        known = np.where(
            risk["scenarios"] > 0, 1.0, np.nan
        )  # An element that never fails here has no figure.
        main_cause = [names[share.argmax()] if share.any() else "" for share in shares]
        labels = bus_labels(self.study.grid)
        columns = [
            Column("Rank", np.arange(1, len(risk) + 1)),
            Column("Element", risk["element"]),
            *[Column("Name", elements["name"])] * bool((elements["name"] != "").any()),
            Column("Buses", [element_buses_text(element, labels) for element in elements]),
            Column("Risk Index", risk["risk_index"] * known, "bar"),
            *[
                Column("Error from the hours", risk["risk_stderr"])
                for year in [self.study.year]
                if year and year.is_sampled
            ],
            *[Column("N-1", risk["risk_n1"] * known), Column("N-2", risk["risk_n2"] * known)]
            * self.has_multiple,
            Column("Main cause", np.where(risk["scenarios"] > 0, main_cause, "Not studied")),
            *[Column("Unproven", unproven * known, "percent")] * bool(unproven.any()),
            Column("Top-ten chance", risk["top_ten_probability"].round(2) * known, "percent"),
            *[Column("MWh a year", risk["eens_mwh_per_year"] * known)] * self.shows_energy,
        ]
        caption = f"Choose a row for its severe partners and the reasons. Risk is in {self.words.unit}."
        return Listing("Every component", columns, caption, risk["element"], self._details())

    def _details(self) -> Details:
        partners, singles, words = self.survey.partners, self.survey.severe_singles, self.words
        own_reasons = dict(zip(singles["outage"][:, 0].tolist(), words.reasons(singles), strict=True))
        kept = np.bincount(partners.owners, minlength=len(partners.counts))
        lines = [self._lines(place, own_reasons, kept[row]) for place, row in enumerate(self.rows)]
        outages = partners.rows["outage"]
        others = np.where(outages == partners.owners[:, None], NO_ELEMENT, outages)
        turn = (outages == partners.owners[:, None]).argmax(axis=1)
        columns = [
            Column("Partner", [words.elements(row, " and ") for row in others.tolist()]),
            *self._label_column(outages.tolist()),
            Column("Order", np.array(["this first", "partner first"])[np.minimum(turn, 1)]),
            Column(
                "Partner severe alone",
                np.where(partners.explained_by_partner, "yes", self._not_alone(others)),
            ),
            *words.finding_columns(partners.rows),
        ]
        rank = np.zeros(len(kept), np.int64)
        rank[self.rows] = np.arange(len(self.rows))
        return Details([words.labels[row] for row in self.rows], lines, columns, rank[partners.owners])

    def _label_column(self, outages: Sequence[Sequence[int]]) -> list[Column]:
        return [Column("Label", list(map(self.study.label, outages)))] if self.study.labels else []

    def _not_alone(self, others: Records) -> Records:
        secure = np.append(self.survey.alone == SECURE, True)
        return np.where(secure[others].all(axis=1), "no", "not known")

    def _lines(self, place: int, own_reasons: dict[int, str], kept: int) -> list[str]:
        risk, element, row = self.risk[place], self.elements[place], self.rows[place]
        if not risk["scenarios"]:
            return ["It is in no scenario that this result holds."]
        lines = [
            f"Risk Index {number(risk['risk_index'])}, with a 90 % interval of {number(risk['risk_low'], 3)} "
            f"to {number(risk['risk_high'], 3)}. It fails {number(element['failure_rate'], 3)} times a year."
        ]
        verdicts = {NOT_STUDIED: "was not studied", SECURE: "is secure", UNPROVEN: "is unproven"}
        verdict = verdicts.get(self.survey.alone[row], "is severe")
        lines.append(f"Its own outage {verdict}." + (f" {own_reasons[row]}." if row in own_reasons else ""))
        if risk["risk_common_cause"]:
            lines.append(f"Common causes give {number(risk['risk_common_cause'])}, beyond the risks below.")
        if self.has_multiple:
            count = self.survey.partners.counts[row]
            cut = f" The page holds {kept:,}: the heaviest, with partners that are not severe alone first."
            lines.append(f"Severe multiple outages that it is in: {count:,}." + cut * bool(kept < count))
        return lines

    def _severe_outages(self) -> list[Section]:
        survey, words = self.survey, self.words
        tabs: dict[str, Block] = {}
        if len(self.hidden):
            tabs["Pairs that N-1 misses"] = self._hidden_pairs()
        if survey.severe_listed is not None and len(listed := survey.severe_listed):
            labels = self.study.data["contingencies"]["labels"]
            columns = [
                Column("Label", [labels[item - 1] for item in listed["item"]]),
                Column("Outage", [words.elements(outage) for outage in listed["outage"].tolist()]),
                *words.finding_columns(listed),
            ]
            total = survey.severe_count
            tabs["Listed outages"] = Listing(
                "Severe outages of the list", columns, "Heaviest first.", total=total
            )
        if len(singles := survey.severe_singles):
            columns = [Column("Outage", words.outages(singles)), *words.finding_columns(singles)]
            tabs["Single outages"] = Listing("Severe single outages", columns, "Heaviest first.")
        return [Section("Severe outages", [Tabs(tabs)])] if tabs else []

    def _hidden_pairs(self) -> Listing:
        hidden, rows, kept = self.hidden, self.study.grid.element_rows, self.survey.partners.rows
        pairs = [(rows[first], rows[second]) for first, second in hidden[["first", "second"]].tolist()]
        is_pair = (kept["outage"][:, 2:] == NO_ELEMENT).all(axis=1)
        place = {tuple(kept["outage"][k, :2].tolist()): k for k in np.flatnonzero(is_pair)}
        found = [pair for pair in pairs if pair in place]
        reasons = dict(zip(found, self.words.reasons(kept[[place[pair] for pair in found]]), strict=True))
        columns = [
            *self._label_column(pairs),
            Column("First", [self.words.labels[first] for first, _ in pairs]),
            Column("Second", [self.words.labels[second] for _, second in pairs]),
            Column("Cause", [CAUSE_NAMES[cause] for cause in hidden["cause"]]),
            Column("Reason", [reasons.get(pair, "See gridrisk explain") for pair in pairs]),
            *self.words.loss_column(hidden["lost_load_mw"]),
            Column("Risk", hidden["risk"]),
        ]
        title = "Pairs that are severe although both elements are secure alone"
        return Listing(title, columns, "Heaviest first.", total=self.hidden_count)

    def _unproven(self) -> list[Block]:
        settings, unproven = self.study.settings, self.survey.unproven
        gaps = [f"The {CHECK_NAMES[key]} check did not run." for key in STAGES if key not in settings.stages]
        gaps += [
            f"The {CHECK_NAMES[key]} check ran, but makes no scenario severe."
            for key in settings.stages
            if key not in self.criteria
        ]
        gaps += ["No outage of more than one element was assessed."] * (not self.has_multiple)
        gaps += ["Some of the study's scenarios are missing from this file."] * (not self.complete)
        count = int(self.unproven["scenarios"])
        if not count:
            return [Text(f"No scenario in this result counts as severe because {meaning.UNPROVEN}.", gaps)]
        lead = (
            f"Scenarios that count as severe only because {meaning.UNPROVEN}: {count:,}. They may be secure."
        )
        columns = [Column("Outage", self.words.outages(unproven)), *self.words.finding_columns(unproven)[1:]]
        total = self.survey.unproven_count
        return [Text(lead, gaps), Listing("Unproven outages", columns, "Heaviest first.", total=total)]


def _first_rows(result: "Result", table: str) -> tuple[Records, int]:
    """The first `MOST_LISTED` rows, and how many the table has."""
    first, count = [], 0
    for rows in result.table(table).chunks():
        first.append(rows[: max(MOST_LISTED - count, 0)].copy())
        count += len(rows)
    return decoded(np.concatenate(first)), count
