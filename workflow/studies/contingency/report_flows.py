"""The main study's report: the grid straight after each outage."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.grid.named import bus_element
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report import charts, palette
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
)
from gridrisk.workflow.report.charts import Axis, Bars
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.studies.contingency import flow_words
from gridrisk.workflow.studies.contingency.flow_digest import OUTCOMES, FlowDigest, outage_of, when
from gridrisk.workflow.studies.contingency.flow_words import CLEARED_WORDS, LIMIT_WORDS, amount, size, subject
from gridrisk.workflow.studies.contingency.report_words import Words

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

MOST_OUTAGES = 500
MOST_LIMITS = 2_000
_MOST_OF_AN_OUTAGE = 20
_BARS = 20


class FlowReport:
    def __init__(self, study: "ContingencyStudy", result: "Result", words: Words) -> None:
        self._study, self._words = study, words
        self._digest = FlowDigest(study, result.tables, MOST_OUTAGES)
        self._clears = "opf" in study.settings.stages

    def section(self) -> Section:
        digest = self._digest
        lead = "An AC power flow after each outage, before anyone acts. "
        lead += (
            "What the intact grid violates is shown once, and counts against an outage only if it gets worse."
        )
        blocks: list[Block] = [
            KeyFigures(self._key_figures()),
            Text(lead, list(flow_words.caveats(self._study, digest))),
        ]
        views: dict[str, Block] = {}
        if len(digest.limits):
            views["By limit"] = self._by_limit()
        for name, outages in (("singles", digest.singles), ("multiples", digest.multiples)):
            if len(outages):
                views[f"By {name[:-1]} outage"] = self._by_outage(name, outages)
        if len(digest.broken):
            views["No solution, or lost load"] = self._broken()
        if len(digest.intact):
            shown = digest.intact[:MOST_LIMITS]
            columns = [column for column in self._violation_columns(shown) if column.title != "Before"]
            columns += [Column("Worst at", shown["state"])] if self._study.year else []
            caption = "Against the normal limits, worst first."
            views["Intact grid"] = Listing(
                "Violations of the intact grid", columns, caption, total=len(digest.intact)
            )
        return Section("Violations", [*blocks, *(Tabs(tabs) for tabs in (views, self._figures()) if tabs)])

    def _key_figures(self) -> list[KeyFigure]:
        digest = self._digest
        counts = dict(zip(OUTCOMES, digest.counts, strict=True))
        failing = digest.counts[[name not in ("within", "open") for name in OUTCOMES]].sum(axis=0)
        studied = digest.counts.sum(axis=0)
        figures = [
            KeyFigure(
                f"{name.capitalize()} outages that violate",
                f"{digest.totals[f'{name}s']:,}",
                f"of {total:,}",
            )
            for name, total in zip(("single", "multiple"), studied[:2], strict=True)
            if total
        ]
        figures.append(
            KeyFigure(
                "Limits violated",
                f"{len(digest.limits):,}",
                f"by outages; {len(digest.intact):,} in the intact grid",
            )
        )
        if unsolved := (counts["collapse"] + counts["unbalanced"])[:2].sum():
            figures.append(
                KeyFigure("No solution", f"{unsolved:,}", "outages: voltage collapse, or no balance")
            )
        if self._clears and failing[:2].any():
            note = f"of {failing[:2].sum():,} outages that fail this check; {failing[3]:,} are not"
            figures.append(KeyFigure("Cleared by a redispatch", f"{failing[2]:,}", note))
        return figures

    def _outages(self, rows: Records) -> list[str]:
        return [self._words.outage(outage_of(self._study, row)) + when(row) for row in rows]

    def _limit_columns(self, found: Records, size_title: str) -> list[Column]:
        return [
            Column("Violation", [LIMIT_WORDS[kind].capitalize() for kind in found["limit"].tolist()]),
            Column("At", [subject(row) for row in found]),
            Column(size_title, [size(row) for row in found]),
            Column("Beyond", found["excess_percent"].round(2) / 100, "percent"),
        ]

    def _violation_columns(self, found: Records) -> list[Column]:
        return [
            *self._limit_columns(found, "Size"),
            Column("Before", [amount(row["before"], row["unit"]) for row in found]),
            *[Column("Redispatched", [amount(row["redispatched"], row["unit"]) for row in found])]
            * self._clears,
            *self._cleared(found),
        ]

    def _cleared(self, rows: Records) -> list[Column]:
        return [
            Column("Cleared", [CLEARED_WORDS[value] for value in rows["cleared"].tolist()])
        ] * self._clears

    def _by_limit(self) -> Listing:
        every = self._digest.limits
        limits = every[np.sort(np.argsort(-every["excess_percent"], kind="stable")[:MOST_LIMITS])]
        columns = [
            *self._limit_columns(limits, "Worst"),
            Column("Worst outage", self._outages(limits)),
            Column("N-1", limits["n1"]),
            *[Column("N-2", limits["n2"])] * bool(every["n2"].any()),
            *[Column("Cleared", limits["cleared"])] * self._clears,
        ]
        caption = "N-1 and N-2 count the single and the multiple outages that violate the limit"
        caption += ", and Cleared those after which the OPF's redispatch meets it." if self._clears else "."
        return Listing("Violations by limit", columns, caption, total=len(every))

    def _by_outage(self, name: str, outages: Records) -> Listing:
        found, headings = self._digest.violations, self._outages(outages)
        first = np.searchsorted(found["scenario"], outages["scenario"])
        counts = np.searchsorted(found["scenario"], outages["scenario"], side="right") - first
        counts = counts.clip(max=_MOST_OF_AN_OUTAGE)
        shown = found[np.concatenate([start + np.arange(n) for start, n in zip(first, counts, strict=True)])]
        lines = [
            [
                f"Voltages run from {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu.",
                *[f"The page holds {count} of its {row['violations']:,} violations."]
                * bool(count < row["violations"]),
            ]
            for row, count in zip(outages, counts, strict=True)
        ]
        details = Details(
            headings, lines, self._violation_columns(shown), np.repeat(np.arange(len(counts)), counts)
        )
        columns = [
            Column("Outage", headings),
            Column("Violations", outages["violations"]),
            Column("The worst", [flow_words.violation_text(row) for row in found[first]]),
            Column("Beyond", outages["worst_excess_percent"].round(2) / 100, "percent"),
            *self._cleared(outages),
        ]
        title, caption = f"Violations by {name[:-1]} outage", "Worst first. Choose a row for its violations."
        return Listing(title, columns, caption, details=details, total=self._digest.totals[name])

    def _broken(self) -> Listing:
        rows = self._digest.broken
        columns = [
            Column("Outage", self._outages(rows)),
            Column(
                "What happens", [text[0].upper() + text[1:] for text in map(flow_words.broken_text, rows)]
            ),
            *self._cleared(rows),
        ]
        title, total = "Outages that leave no solution, or lose load", self._digest.totals["broken"]
        return Listing(title, columns, "Single outages first.", total=total)

    def _figures(self) -> dict[str, Block]:
        grid, limits = self._study.grid, self._digest.limits
        figures: dict[str, Block] = {}
        if len(overloads := limits[limits["limit"] == "rating"]):
            figures["Overloads"] = self._overload_bars(overloads)
            beyond = np.full(len(grid.elements), np.nan)
            for row in overloads[::-1]:
                if row["element"] in grid.element_rows:
                    beyond[grid.element_rows[row["element"]]] = row["excess_percent"]
            figures["Overloads on the network"] = network(
                "The network: overloads",
                grid,
                "Worst overload (% beyond the rating)",
                element_values=beyond,
                caption="Grey branches have no stored overload that is new or worse than in the intact grid.",
            )
        if len(low := limits[limits["limit"] == "voltage_low"]):
            lowest = dict(zip(low["element"].tolist(), low["value"].tolist(), strict=True))
            figures["Low voltages on the network"] = network(
                "The network: low voltages",
                grid,
                "Lowest voltage (pu)",
                bus_values=np.array([lowest.get(bus_element(bus), np.nan) for bus in grid.buses.id.tolist()]),
                low_is_bad=True,
                caption="The buses that some outage takes below their band.",
            )
        return figures

    @staticmethod
    def _overload_bars(overloads: Records) -> Figure:
        before, after = (100 * overloads[name] / overloads["bound"] for name in ("before", "value"))
        return charts.bars(
            "The worst loading of each overloaded branch",
            [subject(row) for row in overloads],
            [
                Bars("Ahead of the outage", before, palette.SKY),
                Bars("Straight after", after, palette.VERMILION),
            ],
            Axis("Loading (% of the rating after an outage)"),
            stacked=False,
            keys=overloads["element"],
            most=_BARS,
        )
