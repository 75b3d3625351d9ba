"""The dashboard of a fault screening."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.overload.zones import RED_ABOVE, YELLOW_FROM
from gridrisk.numerics.arrays import Floats, Records
from gridrisk.workflow.report import palette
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
from gridrisk.workflow.report.charts import Axis, Bars, Guide, Interval, Series, bars, heat_map, plot
from gridrisk.workflow.report.grid_map import network
from gridrisk.workflow.studies.faults import wording
from gridrisk.workflow.studies.faults.tables import NOISE_FREE
from gridrisk.workflow.tables import decoded

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.faults.study import FaultStudy

_BARS = 15
_CURVES = 6
_MAPPED = 25
_MOST_PAIRS = 10_000
_Q = "overload_probability"


class FaultReport:
    def __init__(self, study: "FaultStudy", result: "Result") -> None:
        self._study = study
        self._branches, self._faults, self._pairs, self._totals, self._durations = (
            decoded(result.table(name).whole())
            for name in ("branches", "faults", "pairs", "thresholds", "durations")
        )
        self._labels = study.names.each
        self._compared = len(study.job.variants) > 1
        noise = "With noise" if study.settings.overload.noise_sqrt_s else "Without noise"
        self._prefixes = {noise: "overload_"} | ({"Without noise": NOISE_FREE} if self._compared else {})

    def sections(self) -> list[Section]:
        if not (self._faults["status"] == "screened").any():
            return [Section("Findings", [Text("No fault has been screened yet.")])]
        return [
            Section("Findings", self._findings()),
            Section("Faults that overload others", self._culprits()),
            Section("Branches that are overloaded", self._victims()),
            Section("Where", self._maps()),
            Section("Fault duration", self._curves()),
            Section("All branches together", self._global()),
        ]

    def _findings(self) -> list[Block]:
        threshold_s = self._study.settings.overload.threshold_s
        (total,) = self._totals[self._totals["threshold_s"] == threshold_s]
        note = f"At γ = {threshold_s:g} s; at most {_percent(total['overload_upper_bound'])}"
        figures = [KeyFigure("Global Q", _percent(total[_Q]), note)]
        if self._compared:
            note = f"At most {_percent(total[NOISE_FREE + 'upper_bound'])}"
            figures.append(KeyFigure("Without noise", _percent(total[NOISE_FREE + "probability"]), note))
        for title, rows in (("Red faulted lines", self._faults), ("Red branches", self._branches)):
            note = f"And {np.sum(rows['zone'] == 'yellow'):,} yellow, of {len(rows):,}"
            figures.append(KeyFigure(title, f"{np.sum(rows['zone'] == 'red'):,}", note))
        cautions = wording.cautions(self._branches, self._faults)
        warning = [Text("Read with care:", cautions, warning=True)] if cautions else []
        return [KeyFigures(figures), Text(wording.condition(self._study)), *warning]

    def _culprits(self) -> list[Block]:
        rows, given = self._faults, "Given a fault on that line."
        tabs = {
            "Any other branch": self._bars("Faults by the chance of overloading other branches", rows, given),
            "A transformer": self._bars(
                "Faults by the chance of overloading transformers", rows, given, "transformer_"
            ),
        }
        extra = [
            Column("Q of transformers", rows["transformer_probability"]),
            Column("Overloads most", self._labels(rows["most_overloaded"])),
            Column("Status", rows["status"]),
        ]
        return [Tabs(tabs), self._listing("Faulted lines", rows, extra, "fault", "element")]

    def _victims(self) -> list[Block]:
        rows, given = self._branches, "Given a fault on any one of the lines."
        kinds = {
            "All": rows,
            "Transformers": rows[rows["kind"] == "trafo"],
            "Lines": rows[rows["kind"] == "line"],
        }
        tabs = {
            name: self._bars(f"Overloaded most often: {name.lower()}", kept, given)
            for name, kept in kinds.items()
        }
        extra = [
            Column("Loading before", rows["loading"], "percent"),
            Column("Worst fault", self._labels(rows["worst_fault"])),
        ]
        return [Tabs(tabs), self._listing("Monitored branches", rows, extra, "element", "fault")]

    def _bars(self, title: str, rows: Records, given: str, prefix: str = "overload_") -> Block:
        rows = rows[np.argsort(-rows[f"{prefix}probability"], kind="stable")]
        rows = rows[rows[f"{prefix}probability"] > 0]
        if not len(rows):
            return Text("No such overload was seen. The table gives the upper bounds.")
        chance = rows[f"{prefix}probability"]
        series = [Bars("Q", chance, palette.BLUE)]
        if prefix == "overload_" and (rows["zone"] != "").all():
            zones = [name for name in palette.ZONES if (rows["zone"][:_BARS] == name).any()]
            series = [
                Bars(f"{name} zone", chance * (rows["zone"] == name), palette.ZONES[name]) for name in zones
            ]
        return bars(
            title,
            self._labels(rows["element"]),
            series,
            Axis("Q", percent=True),
            interval=_interval(chance, rows[f"{prefix}stderr"]),
            keys=rows["element"],
            most=_BARS,
            caption=f"{given} Whiskers are 95 % intervals.",
        )

    def _estimates(self, rows: Records) -> list[Column]:
        columns = [
            Column("Q", rows[_Q], "bar"),
            Column("Standard error", rows["overload_stderr"]),
            Column("Upper bound", rows["overload_upper_bound"]),
            Column("Zone", rows["zone"]),
        ]
        return columns + (
            [Column("Q without noise", rows[f"{NOISE_FREE}probability"])] if self._compared else []
        )

    def _listing(self, title: str, rows: Records, extra: list[Column], own: str, partner: str) -> Listing:
        """Choosing a row shows the pairs whose column `own` names it."""
        pairs, labels = self._pairs[:_MOST_PAIRS], self._labels(rows["element"])
        place = {name: row for row, name in enumerate(rows["element"].tolist())}
        lead = (
            "The branches that this fault overloads most." if own == "fault" else "Faults that overload it."
        )
        details = Details(
            labels,
            [[f"{lead} Q is given that fault."]] * len(rows),
            [
                Column("Branch" if own == "fault" else "Fault", self._labels(pairs[partner])),
                Column("Q", pairs[_Q]),
                Column("Standard error", pairs["overload_stderr"]),
            ],
            [place[name] for name in pairs[own].tolist()],
        )
        columns = [Column("Element", labels), *self._estimates(rows), *extra]
        return Listing(title, columns, "Upper bounds are one-sided, at 95 %.", rows["element"], details)

    def _maps(self) -> list[Block]:
        grid, tabs = self._study.grid, dict[str, Block]()
        for name, rows in (("Overloaded branches", self._branches), ("Faulted lines", self._faults)):
            values = np.full(len(grid.elements), np.nan)
            values[[grid.element_rows[each] for each in rows["element"].tolist()]] = 100 * rows[_Q]
            tabs[name] = network(f"{name} by Q", grid, "Q, %", element_values=values)
        if len(self._pairs):
            tabs["Fault by branch"] = self._matrix()
        return [Tabs(tabs)]

    def _matrix(self) -> Figure:
        faults, branches = (
            [*dict.fromkeys(self._pairs[name].tolist())][:_MAPPED] for name in ("fault", "element")
        )
        cells = np.full((len(faults), len(branches)), np.nan)
        for pair in self._pairs[
            np.isin(self._pairs["fault"], faults) & np.isin(self._pairs["element"], branches)
        ]:
            cells[faults.index(pair["fault"]), branches.index(pair["element"])] = 100 * pair[_Q]
        return heat_map(
            "Which fault overloads which branch",
            cells,
            self._labels(branches),
            self._labels(faults),
            x_title="Overloaded branch",
            y_title="Faulted line",
            scale="Q given the fault, %",
            caption="The leading pairs. A blank cell is not among the eight likeliest of its fault.",
        )

    def _curves(self) -> list[Block]:
        rows = self._durations
        of_branches = rows[(rows["element"] != "") & (rows["worst_overload_s"] > 0)]
        order = np.lexsort((-of_branches["worst_overload_s"], -of_branches[_Q]))
        names = [*dict.fromkeys(of_branches["element"][order].tolist())][:_CURVES]
        if not names:
            return [Text("No branch passed its limit at any of the fixed durations.")]
        leading = {self._study.names.within(name): rows[rows["element"] == name] for name in names}
        chances = {name: self._chances(leading, name, prefix) for name, prefix in self._prefixes.items()}
        times = {name: self._times(leading, name, prefix) for name, prefix in self._prefixes.items()}
        return [Tabs(chances), Tabs(times)]

    def _chances(self, leading: dict[str, Records], variant: str, prefix: str) -> Figure:
        return plot(
            f"Q against the fault's duration, {variant.lower()}",
            [_series(name, rows, "duration_s", prefix) for name, rows in leading.items()],
            Axis("Duration of the fault, s"),
            Axis("Q", percent=True),
            guides=[Guide("y", YELLOW_FROM, "yellow from"), Guide("y", RED_ABOVE, "red above")],
            caption="The leading branches, given a fault of just that duration on any one of the lines.",
        )

    def _times(self, leading: dict[str, Records], variant: str, prefix: str) -> Figure:
        column = prefix.removeprefix("overload_") + "worst_overload_s"
        return plot(
            f"Time above the limit against the fault's duration, {variant.lower()}",
            [
                Series(name, rows["duration_s"], rows[column], "lines+markers")
                for name, rows in leading.items()
            ],
            Axis("Duration of the fault, s"),
            Axis("Time above the limit, s"),
            guides=[Guide("y", self._study.settings.overload.threshold_s, "γ")],
            caption="For each branch, under the faulted line that is worst for it; the mean over any noise.",
        )

    def _global(self) -> list[Block]:
        totals, summed = self._totals, self._durations[self._durations["element"] == ""]
        by_threshold = plot(
            "Global Q against γ",
            [
                _series(name, totals[totals[f"{prefix}probability"] > 0], "threshold_s", prefix)
                for name, prefix in self._prefixes.items()
            ],
            Axis("γ: time above the limits, summed over the branches, s"),
            Axis("Q", log=True),
            caption="γ = 0 is any overload. Zeros are left out; the table gives their bounds.",
        )
        by_duration = plot(
            "Global Q against the fault's duration",
            [_series(name, summed, "duration_s", prefix) for name, prefix in self._prefixes.items()],
            Axis("Duration of the fault, s"),
            Axis("Q", percent=True),
        )
        columns = [Column("γ, s", totals["threshold_s"]), *self._estimates(totals)]
        if self._compared:
            columns.append(Column("Upper bound without noise", totals[f"{NOISE_FREE}upper_bound"]))
        return [
            Tabs({"Against γ": by_threshold, "Against duration": by_duration}),
            Listing("Global Q", columns),
        ]


def _series(name: str, rows: Records, x: str, prefix: str) -> Series:
    chance = rows[f"{prefix}probability"]
    return Series(name, rows[x], chance, "lines+markers", _interval(chance, rows[f"{prefix}stderr"]))


def _interval(chance: Floats, stderr: Floats) -> Interval:
    return Interval(np.maximum(chance - 1.96 * stderr, chance / 10), np.minimum(chance + 1.96 * stderr, 1))


def _percent(share: float) -> str:
    return "not known" if np.isnan(share) else f"{number(100 * share, 3)} %"
