"""The main study's report: when the risk arises."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.numerics.arrays import Bools, Floats
from gridrisk.workflow.report import charts
from gridrisk.workflow.report.blocks import Block, Column, Figure, Listing, Section, Tabs, Text
from gridrisk.workflow.report.charts import Axis, Series
from gridrisk.workflow.studies.contingency import year_words
from gridrisk.workflow.studies.contingency.report_words import Words
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy
    from gridrisk.workflow.studies.contingency.year import Year

_ELEMENTS = 25
_DARKEST_FROM = 0.995


class YearReport:
    def __init__(self, study: "ContingencyStudy", year: "Year", result: "Result", words: Words) -> None:
        self._study, self._year, self._result, self._words = study, year, result, words
        self._studied = decoded(result.table("studied_states").whole())
        self._title = f"System risk ({words.unit})"

    def section(self) -> Section:
        year, views = self._year, self._conditions()
        lead = f"{len(year.labels):,} of the {len(year.states):,} operating states were studied. "
        lead += (
            "Each of the others is shown with the risk of the state that stands for it. " * year.is_sampled
        )
        lead += "A state's risk is what it would come to if the state lasted all year."
        over_time: dict[str, Block] = {"Calendar": self._calendar()} if year.has_calendar else {}
        over_time |= {"Against the load": self._against_load(), "The studied states": self._listing()}
        return Section("Over the year", [Text(lead), Tabs(over_time), *([Tabs(views)] if views else [])])

    def _calendar(self) -> Figure:
        year = self._year
        hours = _by_hour_and_day(*year.by_the_clock, self._studied["risk_index"][year.sample.stand_in])
        days = [*map(year.day_name, range(hours.shape[1]))]
        return charts.heat_map(
            "A calendar of risk",
            hours,
            days,
            [f"{hour:02}:00" for hour in range(24)],
            x_title="Day",
            y_title="Hour",
            scale=self._title,
            darkest_from=np.nanquantile(hours, _DARKEST_FROM) if np.isfinite(hours).any() else None,
            caption="The rarest hours may lie beyond the scale. White ones have no figure. Drag to zoom.",
        )

    def _against_load(self) -> Figure:
        rows = self._studied
        hover = [f"{row['state']}\nStands for {row['hours']:,.6g} h" for row in rows]
        return charts.plot(
            "System risk in each studied state",
            [Series("", rows["load_mw"], rows["risk_index"], hover=hover)],
            Axis("Load (MW)"),
            Axis(self._title),
        )

    def _listing(self) -> Listing:
        rows = self._studied[np.argsort(-np.nan_to_num(self._studied["risk_index"]), kind="stable")]
        columns = [
            Column("State", rows["state"]),
            Column("Extreme", rows["extreme"]),
            Column("Hours", rows["hours"]),
            Column("Load (MW)", rows["load_mw"]),
            *[Column("Converters (MW)", rows["converter_mw"])] * bool(rows["converter_mw"].any()),
            Column("Intact grid", rows["intact"]),
            Column("System risk", rows["risk_index"], "bar"),
            *[Column("MWh a year", rows["eens_mwh_per_year"])] * ("opf" in self._study.settings.stages),
        ]
        return Listing("The studied states", columns, "Riskiest first. Hours are those that it stands for.")

    def _conditions(self) -> dict[str, Block]:
        year, ranked = self._year, decoded(self._result.table("risk").whole())
        names = ranked["element"][ranked["risk_index"] > 0][:_ELEMENTS].tolist()
        if not names:
            return {}
        by_state, rows = self._result.table("risk_by_state").whole(), self._study.grid.element_rows
        risk = np.array([year_words.risk_in_states(year, by_state, name) for name in names])
        labels = [self._words.labels[rows[name]] for name in names]
        return {
            f"By {title}": self._by_band(title, bands, labels, risk) for title, bands in year.bands.items()
        }

    def _by_band(self, title: str, bands: dict[str, Bools], labels: list[str], risk: Floats) -> Figure:
        inside, hours = np.array(list(bands.values())).T, self._year.states.hours
        rates, times = risk @ inside / (hours @ inside), hours @ inside / hours.sum()
        return charts.heat_map(
            f"In which conditions each element matters: by {title}",
            100 * rates / rates.max(axis=1, keepdims=True),
            [f"{name} ({time:.0%})" for name, time in zip(bands, times, strict=True)],
            labels,
            x_title=f"{title.capitalize()}, with its share of the time",
            y_title="Element",
            scale="Risk Index, in % of the element's highest",
            caption="An element with an even row carries the same risk in all conditions.",
        )


def _by_hour_and_day(first: Floats, lasts: Floats, values: Floats) -> Floats:
    """An hour with several states shows the highest."""
    cells = np.full(24 * int(np.ceil((first + lasts).max() / 24)), np.nan)
    for start, end, value in zip(first.astype(int), np.ceil(first + lasts).astype(int), values, strict=True):
        cells[start:end] = np.fmax(cells[start:end], value)
    return cells.reshape(-1, 24).T
