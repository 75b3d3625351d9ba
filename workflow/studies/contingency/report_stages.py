"""The main study's report: the outage map, the critical modes and the overload zones.

Each function gives its section, or none where the study has nothing to show.
"""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.overload.zones import RED_ABOVE, YELLOW_FROM
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.numerics.arrays import Floats, Ints, Records
from gridrisk.workflow.report import charts, palette
from gridrisk.workflow.report.blocks import (
    Block,
    Column,
    Figure,
    KeyFigure,
    KeyFigures,
    Listing,
    Section,
    Tabs,
    Text,
)
from gridrisk.workflow.report.charts import Axis, Bars, Guide, Interval, Series
from gridrisk.workflow.studies.contingency.meaning import stability_means
from gridrisk.workflow.studies.contingency.report_survey import Survey
from gridrisk.workflow.studies.contingency.report_words import CAUSE_NAMES, Words

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

_COLOURS = (
    palette.SKY,
    palette.BLUE,
    palette.YELLOW,
    palette.VERMILION,
    palette.ORANGE,
    palette.WINE,
    palette.BLACK,
    palette.PALE,
)
CAUSE_COLOURS = dict(zip([*CAUSE_NAMES.values(), "Secure"], _COLOURS, strict=True))
_ZONE_NAMES = (
    f"Green: below {YELLOW_FROM:.1%}",
    f"Yellow: {YELLOW_FROM:.1%} to {RED_ABOVE:.0%}",
    f"Red: above {RED_ABOVE:.0%}",
)
_LEAST_DAMPED = 200
_LEAST_DRAWN = 1e-5
_BARS = 20


def map_sections(study: "ContingencyStudy", survey: Survey, words: Words) -> list[Section]:
    outage_map = survey.map
    if not outage_map.has_pairs:
        return []
    ids = study.grid.elements.id[outage_map.elements]
    groups = [ids[start : start + outage_map.step] for start in range(0, len(ids), outage_map.step)]
    labels = [group[0] if len(group) == 1 else f"{group[0]} to {group[-1]}" for group in groups]
    caption = "The diagonal holds the single outages. A cross is an element that is severe with every other. "
    caption += "White was not assessed. Drag to zoom."
    caption += " Each outage is shown in its worst operating state." * bool(study.year)
    if outage_map.step > 1:
        caption += (
            f" Each cell joins {outage_map.step} by {outage_map.step} elements. It shows the commonest cause "
            "among their severe outages, and is secure only if all are."
        )
    figure = charts.heat_map(
        "Outage by outage, by cause",
        outage_map.cells(),
        labels,
        labels,
        x_title="Second outage",
        y_title="First outage",
        scale=CAUSE_COLOURS,
        caption=caption,
    )
    return [Section("Outage map", [figure])]


def mode_sections(study: "ContingencyStudy", survey: Survey, words: Words) -> list[Section]:
    modes, start = survey.modes, survey.least_damped.rows
    intact = start["outage"][:, 0] == NO_ELEMENT
    groups = {"Multiple outages": modes.rows, "Single outages": start[~intact], "Intact grid": start[intact]}
    if not any(map(len, groups.values())):
        return []
    caption = "The least damped mode of each outage that has an operating point."
    caption += " The intact grid and single outages are shown in the state with their least damping." * bool(
        study.year
    )
    if modes.square_per_s:
        caption += (
            f" The {modes.count:,} multiple outages are thinned to {len(modes.rows):,}: in each square of "
            f"{modes.square_per_s:.2g} 1/s in the complex plane, the least damped stays."
        )
    limit = study.settings.severity.min_damping
    guides = [
        Guide("x", 0, "stability limit"),
        *([Guide("x", limit, "least damping allowed")] if limit else []),
    ]
    frequency = Axis("Frequency (Hz)")
    views: dict[str, Block] = {
        "Damping": charts.plot(
            "Critical modes: damping and frequency",
            _mode_series(groups, "min_damping", words),
            Axis("Damping ratio", percent=True),
            frequency,
            guides=guides,
            caption=caption,
        ),
        "Eigenvalues": charts.plot(
            "Critical modes: eigenvalues",
            _mode_series(groups, "mode_real", words),
            Axis("Real part (1/s)"),
            frequency,
            guides=guides[:1],
            caption=caption,
        ),
        "Least damped": _least_damped(list(groups.values()), words, bool(modes.square_per_s)),
    }
    return [Section("Critical modes", [*map(Text, stability_means(study)), Tabs(views)])]


def _hertz(rows: Records) -> Floats:
    return rows["mode_imag"] / (2 * np.pi)


def _mode_series(groups: dict[str, Records], column: str, words: Words) -> list[Series]:
    colours = (palette.ORANGE, palette.BLUE, palette.BLACK)
    series = []
    for (name, rows), colour in zip(groups.items(), colours, strict=True):
        rows = rows[np.argsort(rows["min_damping"], kind="stable")]  # Thinning always keeps the first.
        hover = [
            f"{outage}{words.when(state)}\n{damping:.1%} at {hertz:.2f} Hz"
            for outage, state, damping, hertz in zip(
                words.outages(rows, "\n"), rows["state"], rows["min_damping"], _hertz(rows), strict=True
            )
        ]
        if len(rows):
            series.append(Series(name, rows[column], _hertz(rows), colour=colour, hover=hover))
    return series


def _least_damped(groups: list[Records], words: Words, thinned: bool) -> Listing:
    names = ["outage", "state", "min_damping", "mode_real", "mode_imag", "max_real"]
    joined = {name: np.concatenate([rows[name] for rows in groups]) for name in names}
    worst = np.argsort(joined["min_damping"], kind="stable")[:_LEAST_DAMPED]
    columns = [
        Column(
            "Outage",
            [words.outage(joined["outage"][k], " and ") + words.when(joined["state"][k]) for k in worst],
        ),
        Column("Damping", joined["min_damping"][worst], "percent"),
        Column("Frequency (Hz)", joined["mode_imag"][worst] / (2 * np.pi)),
        Column("Real part (1/s)", joined["mode_real"][worst]),
        Column("Largest real part (1/s)", joined["max_real"][worst]),
    ]
    caption = "Of outages with nearly the same mode, only the least damped is listed." * thinned
    return Listing("The least damped outages", columns, caption, total=len(joined["outage"]))


def zone_sections(study: "ContingencyStudy", survey: Survey, words: Words) -> list[Section]:
    zones, ids = survey.zones, study.grid.elements.id
    if not zones.total.any():
        return []
    figures = [
        KeyFigure(name, f"{count:,}", f"{count / zones.total.sum():.1%} of the scenarios with an estimate")
        for name, count in zip(_ZONE_NAMES, zones.total, strict=True)
    ]
    views: dict[str, Block] = {}
    singles = survey.most_overloading.rows
    if (singles["overload_probability"] >= _LEAST_DRAWN).any():
        views["Single faults"] = _single_faults(singles, ids, words)
    if zones.total[1:].any():
        views["Faults that overload"] = _zone_bars(
            "Faults that most often overload", zones.by_faulted, ids, words
        )
    if zones.by_overloaded[:, 1:].any():
        title = "Branches that are most often the one at risk"
        views["Branches at risk"] = _zone_bars(title, zones.by_overloaded, ids, words)
    lead = Text(
        "The zones go by the probability that the last element's fault overloads a branch. "
        "A red scenario that also fails an earlier check counts under that cause."
    )
    return [Section("Overload zones", [lead, KeyFigures(figures), *([Tabs(views)] if views else [])])]


def _single_faults(singles: Records, ids: Records, words: Words) -> Figure:
    estimated = np.isfinite(singles["overload_probability"]).sum()
    rows = singles[singles["overload_probability"] >= _LEAST_DRAWN]
    rows = rows[np.argsort(-rows["overload_probability"], kind="stable")]
    probability, error = rows["overload_probability"], 2 * rows["overload_stderr"]
    zone = (probability >= YELLOW_FROM).astype(int) + (probability > RED_ABOVE)
    at_risk = np.array([*(f"\nMost at risk: {name}" for name in words.labels), ""])[rows["overload_element"]]
    hover = np.array(
        [
            f"{name}{words.when(state)}\nProbability {q:.2%}{rest}"
            for name, state, q, rest in zip(
                words.outages(rows), rows["state"], probability, at_risk, strict=True
            )
        ]
    )
    floor = min(probability.min(), YELLOW_FROM) / 2
    low, high = np.maximum(probability - error, floor / 10), np.minimum(probability + error, 1)
    series = [
        Series(
            name,
            ids[rows["outage"][chosen, 0]],
            probability[chosen],
            interval=Interval(low[chosen], high[chosen]),
            colour=colour,
            hover=hover[chosen],
            keys=ids[rows["outage"][chosen, 0]],
        )
        for place, (name, colour) in enumerate(zip(_ZONE_NAMES, palette.ZONES.values(), strict=True))
        if (chosen := zone == place).any()
    ]
    return charts.plot(
        "Overload probability of each single fault",
        series[::-1],
        Axis("Faults, most dangerous first"),
        Axis("Probability of an overload", log=True, percent=True, limits=(floor, 1.3)),
        guides=[Guide("y", YELLOW_FROM), Guide("y", RED_ABOVE, "red above")],
        caption="The bars are two standard errors, and the dashed lines part the zones. "
        f"Not drawn: {estimated - len(rows):,} of {estimated:,} faults, estimated below {_LEAST_DRAWN:.3%}.",
    )


def _zone_bars(title: str, counts: Ints, ids: Records, words: Words) -> Figure:
    rows = np.lexsort((-counts[:, 1], -counts[:, 2]))
    rows = rows[counts[rows, 1:].any(axis=1)]
    parts = [
        Bars(_ZONE_NAMES[zone], counts[rows, zone], list(palette.ZONES.values())[zone]) for zone in (2, 1)
    ]
    labels = [words.labels[row] for row in rows]
    return charts.bars(title, labels, parts, Axis("Scenarios"), keys=ids[rows], most=_BARS)
