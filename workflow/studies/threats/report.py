"""The threat study's part of the report."""

from typing import TYPE_CHECKING

import numpy as np

from gridrisk.numerics.arrays import Floats, Records
from gridrisk.workflow.report.blocks import Block, Column, Figure, Listing, Section, Tabs, Text, number
from gridrisk.workflow.report.charts import Axis, Bars, bars
from gridrisk.workflow.report.grid_map import Shape, network
from gridrisk.workflow.studies.threats import wording
from gridrisk.workflow.tables import decoded, rows_of

if TYPE_CHECKING:
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.threats.study import ThreatStudy

_CATEGORIES = ("single", "common_mode", "double_circuit", "half_busbar", "busbar", "stuck_breaker", "plant")
_DECADES = 6
_KM_A_DEGREE = 111.2


def sections(study: "ThreatStudy", result: "Result") -> list[Section]:
    names = ("system_risk", "threat_risk", "dynamic", "screening", "components", "states")
    tables = {name: _labelled(study, decoded(result.table(name).whole())) for name in names}
    system, risks = tables["system_risk"], tables["threat_risk"]
    threats = list(dict.fromkeys(system["threat"].tolist()))
    warnings = [Text(sentence, warning=True) for sentence in wording.caveats(study, tables)]
    maps: dict[str, Block] = {name: _map(study, name) for name in threats}
    found = [
        Section(
            "System risk",
            [_lead(study, system), *warnings, _compared(study, system, threats), _system(system)],
        ),
        Section("Contingencies", [_by_category(study, risks, threats), _contingencies(risks)]),
        Section("Where the threats strike", [Tabs(maps)]),
        Section("What screening left out", [_screening(tables["screening"])]),
        Section("Currents and voltages", [_severities(system), _intact(tables["states"])]),
    ]
    if len(tables["dynamic"]):
        found.append(Section("Faults simulated in time", [_dynamic(tables["dynamic"])]))
    return found


def _labelled(study: "ThreatStudy", rows: Records) -> Records:
    columns = {name: rows[name] for name in rows.dtype.names or ()}
    for name in {"contingency", "likeliest_cause", "cause"} & {*columns}:
        columns[name] = np.array(study.names.each(rows[name].tolist()), str)
    return decoded(rows_of(**columns))


def _listing(title: str, rows: Records, caption: str, **headings: str) -> Listing:
    columns = [
        Column(text, rows[key], "bar" if key == "risk_mw" else "plain") for key, text in headings.items()
    ]
    return Listing(title, columns, caption)


def _lead(study: "ThreatStudy", system: Records) -> Text:
    worst, minutes = system[0], study.settings.threats.interval_min
    if np.isnan(worst["risk_mw"]):
        return Text("No risk is known.")
    if worst["risk_mw"] == 0:
        return Text("None of the contingencies that were assessed loses load.")
    return Text(
        f"The highest risk is under {worst['threat']} in the state {worst['state']}: "
        f"{number(worst['risk_mw'], 3)} MW of load is expected to be lost in the next {minutes:g} minutes, "
        f"or {worst['risk_db']:.1f} dB."
    )


def _compared(study: "ThreatStudy", system: Records, threats: list[str]) -> Figure:
    decibels = {(row["threat"], row["state"]): row["risk_db"] for row in system}
    series = [
        Bars(state.name, np.array([decibels[threat, state.name] for threat in threats]))
        for state in study.settings.states
    ]
    caption = (
        "Ten dB are a factor of ten, and 150 dB are 1 MW. No bar means a risk of zero, or an unknown one."
    )
    axis = Axis("Expected lost load, dB above 1e-15 MW")
    return bars("Risk by threat and operating state", threats, series, axis, stacked=False, caption=caption)


def _system(system: Records) -> Listing:
    return _listing(
        "System risk",
        system,
        "The standard error comes from sampling the pruned paths, and the deviation from forecast errors.",
        threat="Threat",
        state="State",
        risk_mw="Risk, MW",
        risk_db="dB",
        stderr_mw="Standard error, MW",
        forecast_deviation_mw="Deviation, MW",
        probability="Probability kept",
        left_out_probability="Left out",
        unknown_probability="Without an answer",
    )


def _by_category(study: "ThreatStudy", risks: Records, threats: list[str]) -> Tabs:
    figures: dict[str, Block] = {}
    for state in study.settings.states:
        rows = risks[risks["state"] == state.name]
        risk_mw = np.zeros((len(_CATEGORIES), len(threats)))
        for threat, kind, risk in rows[["threat", "category", "risk_mw"]].tolist():
            risk_mw[_CATEGORIES.index(kind), threats.index(threat)] += np.nan_to_num(risk)
        shares = risk_mw / np.where(risk_mw.any(axis=0), risk_mw.sum(axis=0), 1.0)
        series = [
            Bars(kind.replace("_", " "), share) for kind, share in zip(_CATEGORIES, shares, strict=True)
        ]
        figures[state.name] = bars(
            f"What the risk comes from, in the state {state.name}",
            threats,
            series,
            Axis("Share of the threat's risk", percent=True),
            caption="A contingency counts under its likeliest cause.",
        )
    return Tabs(figures)


def _contingencies(risks: Records) -> Listing:
    return _listing(
        "Contingencies by risk",
        risks,
        "A bus stands for its whole substation, and with /1 for one of its busbars and the bays on it, "
        "which the table layout lists.",
        threat="Threat",
        state="State",
        contingency="Contingency",
        likeliest_cause="Likeliest cause",
        probability="Probability",
        lost_load_mw="Lost load, MW",
        risk_mw="Risk, MW",
        detail="What failed to solve",
    )


def _map(study: "ThreatStudy", name: str) -> Figure:
    grid, substations, threat = study.grid, study.substations, study.data["threats"][name]
    hazard, given = np.array(threat["hazard"]), threat["given"]
    by_bus = np.zeros(len(grid.buses))
    for component, group in (substations.busbars | substations.plants).items():
        by_bus[group.bus] += hazard[component]
    least = max(hazard.max() / 10**_DECADES, np.finfo(float).tiny)

    def exponent(values: Floats) -> Floats:
        return np.log10(-np.expm1(-np.where(values >= least, values, np.nan)))

    origin = [f"Stress: {given['stress']}.", "Illustrative." * given["illustrative"]]
    origin += [f"Source: {given['source'].rstrip('.')}."] * bool(given["source"])
    return network(
        f"The probability of failure under {name}",
        grid,
        "log10 of the probability",
        element_values=exponent(hazard[: len(grid.elements)]),
        bus_values=exponent(by_bus),
        shapes=_extent(study, name),
        caption=" ".join(
            filter(None, [*origin, "A bus stands for its busbars and plant. Grey is next to none."])
        ),
    )


def _extent(study: "ThreatStudy", name: str) -> list[Shape]:
    threat = study.data["threats"][name]
    field = threat["given"]["field"]
    if threat["centre"] is None or field["magnitude"] is not None:
        return []
    (x, y), turn = threat["centre"], np.linspace(0, 2 * np.pi, 73)
    rim_km = field["extent_km"] * np.cos(turn) + 1j * (field["across_km"] or field["extent_km"]) * np.sin(
        turn
    )
    rim_km *= np.exp(1j * np.radians(field["bearing_deg"]))
    north_km = _KM_A_DEGREE if study.grid.geographic else study.settings.threats.km_per_unit
    east_km = north_km * np.cos(np.radians(y * study.grid.geographic))
    return [Shape("Extent of the threat", x + rim_km.imag / east_km, y + rim_km.real / north_km, filled=True)]


def _screening(rows: Records) -> Listing:
    return _listing(
        "Where the probability goes",
        rows,
        "The four probabilities sum to 1. Stage I leaves out components, and stage II contingencies.",
        threat="Threat",
        critical_components="Critical components",
        contingencies="Contingencies",
        no_failure="Nothing fails",
        kept="Kept",
        left_out_components="Left out in stage I",
        left_out_contingencies="Left out in stage II",
    )


def _severities(system: Records) -> Listing:
    return _listing(
        "Risk of high currents and of voltages near their limits",
        system,
        "Probability times severity, which is 1 if every branch or bus is at its limit.",
        threat="Threat",
        state="State",
        current_risk="Current",
        low_voltage_risk="Low voltage",
        high_voltage_risk="High voltage",
        no_power_flow_probability="Probability without a power flow",
    )


def _intact(states: Records) -> Listing:
    return _listing(
        "Severity without an outage",
        states,
        "For comparison.",
        state="State",
        load_mw="Load, MW",
        current_severity="Current",
        low_voltage_severity="Low voltage",
        high_voltage_severity="High voltage",
    )


def _dynamic(rows: Records) -> Listing:
    listing = _listing(
        "Angle and dynamic voltage indices",
        rows,
        "By probability times the angle index. These indices do not enter the lost load.",
        threat="Threat",
        state="State",
        cause="Fault",
        clearing="Clearing",
        probability="Probability",
        angle_rad="Angle, rad",
        under_voltage_pu_s="Undervoltage, pu s",
        over_voltage_pu_s="Overvoltage, pu s",
    )
    outcome = np.where(rows["out_of_step"] == 1, "out of step", rows["detail"])
    return Listing(listing.title, [*listing.columns, Column("Remark", outcome)], listing.caption)
