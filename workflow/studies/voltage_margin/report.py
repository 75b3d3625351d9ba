"""The report of a voltage margin study."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.studies.voltage_margin.violation import ABSOLUTE_ERROR
from gridrisk.workflow.report.blocks import (
    MOST_ROWS,
    Block,
    Column,
    Figure,
    KeyFigure,
    KeyFigures,
    Listing,
    Section,
    Tabs,
    Text,
    number,
)
from gridrisk.workflow.report.charts import Axis, Guide, Interval, Series, plot
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.studies.voltage_margin import wording
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.voltage_margin.study import MarginStudy

_COMPARED = 20
_CURVES = 5
_NOTABLE_PROBABILITY = 0.01


class MarginReport:
    def __init__(self, study: "MarginStudy", result: "Result") -> None:
        self._study = study
        self._margins, self._weak, self._curves = (
            decoded(result.table(name).whole()) for name in ("margins", "weak_buses", "nose_curves")
        )
        self._names = np.array(wording.outage_names(self._margins), str)
        self._labels = np.array(wording.labelled(self._margins, study.names.each(self._names.tolist())), str)
        self._threshold = study.settings.margin.outage_percent

    def sections(self) -> list[Section]:
        if not len(self._margins):
            return [Section("Findings", [Text("No scenario has been evaluated yet.")])]
        sections = [Section("Findings", self._findings()), Section("Ranking", [self._ranking()])]
        if (self._margins["rank"] > 0).any():
            sections.append(Section("Probability against margin", self._orders()))
        if len(self._weak):
            sections.append(Section("Nose curves", [self._noses()]))
            sections.append(Section("Weakest buses", self._weakest()))
        return sections

    def _findings(self) -> list[Block]:
        rows, figures = self._margins, []
        for intact in rows[rows["scenario"] == 0]:
            chance = number(intact["violation_probability"], 2)
            note = f"Below {intact['threshold_percent']:g} % with probability {chance}"
            note += ". The generation runs out first" * bool(intact["collapse"] == "generation_limit")
            figures.append(KeyFigure("Intact margin, %", number(intact["margin_percent"]), note))
        outages = rows[rows["scenario"] > 0]
        short = (outages["margin_percent"] < self._threshold) | (outages["status"] == "no_solution")
        hidden = ~short & (outages["violation_probability"] >= _NOTABLE_PROBABILITY)
        figures += [
            KeyFigure(
                f"Outages below {self._threshold:g} %",
                f"{short.sum():,}",
                f"In the mean case, of {len(outages):,}",
            ),
            KeyFigure(
                "At risk all the same",
                f"{hidden.sum():,}",
                "Enough margin, but a chance of 1 % or more to lose it",
            ),
        ]
        cautions = wording.cautions(self._study, rows)
        return [KeyFigures(figures), *([Text("Read with care:", cautions, warning=True)] if cautions else [])]

    def _ranking(self) -> Listing:
        rows = self._margins[:MOST_ROWS]
        cut_off_mw = wording.cut_off_mw(rows)
        return Listing(
            "Outages by the probability of a violation",
            [
                Column("Outage", self._labels[:MOST_ROWS]),
                Column("Probability", rows["violation_probability"], "bar"),
                Column("Standard error", rows["violation_stderr"]),
                Column("Upper bound", rows["violation_upper_bound"]),
                Column("Margin, %", rows["margin_percent"]),
                *([Column("Load cut off, MW", cut_off_mw)] if (cut_off_mw > 0).any() else []),
                Column("Status", np.char.replace(rows["status"], "_", " ")),
                Column("Collapse", np.char.replace(rows["collapse"], "_", " ")),
                Column("Weakest bus", self._study.names.buses(rows["weakest_bus"])),
                Column("Effective samples", np.nan_to_num(rows["effective_size"]).round().astype(int)),
                Column("Failed samples", rows["samples_failed"]),
            ],
            caption="The margin is that of the mean case. A negative one means that base load is not reached."
            + " Where load is cut off, it is the margin of what remains." * bool((cut_off_mw > 0).any()),
            keys=self._names[:MOST_ROWS],
            total=len(self._margins),
        )

    def _orders(self) -> list[Block]:
        if not (self._margins["violation_probability"][self._margins["rank"] > 0] > ABSOLUTE_ERROR).any():
            return [Text(f"No outage violates the margin with a probability above {ABSOLUTE_ERROR:g}.")]
        return [*self._scatter(), self._moves()]

    def _scatter(self) -> list[Figure]:
        seen = (self._margins["rank"] > 0) & (self._margins["violation_probability"] > ABSOLUTE_ERROR)
        seen &= ~np.isnan(self._margins["margin_percent"])
        if not seen.any():
            return []
        rows, labels, keys = self._margins[seen], self._labels[seen], self._names[seen]
        probability, error = rows["violation_probability"], 1.96 * rows["violation_stderr"]
        interval = Interval(
            np.maximum(probability - error, ABSOLUTE_ERROR), np.minimum(probability + error, 1)
        )
        figure = plot(
            "Probability of a violation against the margin of the mean case",
            [Series("", rows["margin_percent"], probability, interval=interval, hover=labels, keys=keys)],
            Axis("Margin, % of the base load"),
            Axis("Probability", log=True),
            guides=[Guide("x", self._threshold, "threshold")],
            caption="A point above and to the right of another is riskier in spite of its larger margin. "
            f"Bars are 95 % intervals. What lies below {ABSOLUTE_ERROR:g} is left out.",
        )
        return [figure]

    def _moves(self) -> Block:
        rows = self._margins
        moved = (rows["rank"] != rows["margin_rank"]) & (
            np.minimum(rows["rank"], rows["margin_rank"]) <= _COMPARED
        )
        if not moved.any():
            return Text("Probability and margin put the leading outages in the same order.")
        columns = [
            Column("Outage", self._labels[moved]),
            Column("Rank by probability", rows["rank"][moved]),
            Column("Rank by margin", rows["margin_rank"][moved]),
            Column("Places gained", (rows["margin_rank"] - rows["rank"])[moved]),
            Column("Probability", rows["violation_probability"][moved]),
            Column("Standard error", rows["violation_stderr"][moved]),
            Column("Margin, %", rows["margin_percent"][moved]),
        ]
        caption = f"Among the first {_COMPARED} of either order. Close neighbours may swap by chance."
        return Listing("Where the two orders differ", columns, caption, self._names[moved])

    def _noses(self) -> Figure:
        rows = self._margins
        has_curve = np.isin(rows["scenario"], self._curves["scenario"])
        leading = np.flatnonzero(has_curve & (rows["rank"] > 0))[:_CURVES]
        drawn = np.r_[np.flatnonzero(has_curve & (rows["scenario"] == 0)), leading]
        series, names = [], wording.labelled(rows, self._names.tolist())
        for row in drawn:
            curve = self._curves[self._curves["scenario"] == rows["scenario"][row]]
            name = f"{names[row]}, bus {self._study.names.buses([rows['weakest_bus'][row]])[0]}"
            series.append(Series(name, curve["growth_percent"], curve["vm_pu"], "lines"))
        return plot(
            "Voltage at the weakest bus as the load grows",
            series,
            Axis("Growth, % of the base load"),
            Axis("Voltage, per unit"),
            guides=[Guide("x", self._threshold, "threshold under an outage")],
            caption="The mean case up to the collapse, for the leading scenarios that end in one.",
        )

    def _weakest(self) -> list[Block]:
        grid, rows = self._study.grid, self._margins
        row_of = {bus: row for row, bus in enumerate(grid.buses.id.tolist())}
        bus = np.array([row_of[name] for name in self._weak["bus"].tolist()])
        order = np.argsort(rows["scenario"])
        owner = order[np.searchsorted(rows["scenario"], self._weak["scenario"], sorter=order)]
        lowest, likeliest = np.full((2, len(grid.buses)), np.nan)
        np.fmin.at(lowest, bus, rows["margin_percent"][owner])
        np.fmax.at(likeliest, bus, rows["violation_probability"][owner] * self._weak["sensitivity"])
        shown = np.lexsort((lowest, -likeliest))[: len(set(bus.tolist()))]
        listing = Listing(
            "Buses that lead a collapse",
            [
                Column("Bus", grid.buses.label[shown]),
                Column("Name", grid.buses.name[shown]),
                Column("Probability × sensitivity", likeliest[shown], "bar"),
                Column("Lowest margin, %", lowest[shown]),
                Column("Scenarios", np.bincount(bus, minlength=len(grid.buses))[shown]),
            ],
            caption="Over the scenarios in which the bus is among the five whose voltage falls fastest at "
            "collapse. Sensitivity is that speed as a share of the fastest; the largest product is shown.",
            keys=np.char.add("bus:", grid.buses.id[shown]),
        )
        maps: dict[str, Block] = {
            "Buses": self._map("Lowest margin of a collapse that the bus leads", bus_values=lowest)
        }
        single = (rows["scenario"] > 0) & (rows["second"] == "")
        by_element = np.full(len(grid.elements), np.nan)
        by_element[[grid.element_rows[name] for name in rows["first"][single].tolist()]] = rows[
            "margin_percent"
        ][single]
        if not np.isnan(by_element).all():
            maps["Outages"] = self._map("Margin with the element out", element_values=by_element)
        return [listing, Tabs(maps)]

    def _map(
        self, title: str, bus_values: Floats | None = None, element_values: Floats | None = None
    ) -> Figure:
        grid = self._study.grid
        return network(
            title, grid, "Margin, %", bus_values=bus_values, element_values=element_values, low_is_bad=True
        )
