"""The findings and assumptions of a study of remedies, in words."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.files.messages import first_few, note_naming
from gridrisk.grid.edits import Edit
from gridrisk.grid.model import NO_ELEMENT, Grid
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.report.blocks import number
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import bullets, columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.remedies.study import RemedyStudy

WHOLE, ESTIMATE, REFUSED, UNFINISHED = "whole study", "estimate", "not studied", "unfinished"
SUGGESTED = "These are suggestions that no one has checked for routes or cost."
_TOP = 30
_CHANGES = {
    "switch_in": "switch in {element}",
    "duplicate": "duplicate {element}",
    "uprate": "uprate {element} to {rate_mva:g} MVA",
    "add_line": "add a branch of {rate_mva:g} MVA from bus {from_bus} to {to_bus}",
    "add_shunt": "add a shunt of {shunt_mvar:g} Mvar at bus {bus}",
    "add_unit": "add a unit of {p_max_mw:g} MW, "
    "{q_min_mvar:g} to {q_max_mvar:g} Mvar and {cost[1]:.4g} $/MWh at bus {bus}",
    "set_rate": "keep {element}",
}
_FAILURES = {"failure_rate": "{:g} failures a year", "repair_h": "repairs of {:g} hours"}


def change(study: "RemedyStudy", edit: Edit) -> str:
    grid = study.grid
    words = {
        name: grid.buses.label[value] if name.endswith("bus") else value
        for name, value in edit.values.items()
    }
    if edit.element != NO_ELEMENT:
        words["element"] = study.names.within(grid.elements.id[edit.element])
    failures = " and ".join(form.format(words[name]) for name, form in _FAILURES.items() if name in words)
    return _CHANGES[edit.action].format(**words) + f", with {failures}" * bool(failures)


def outlook(study: "RemedyStudy") -> str:
    count, runs = len(study.candidates), len(study.runs) - 1
    return (
        f"{count} candidate{'s' * (count != 1)}, with {runs} whole stud{'y' if runs == 1 else 'ies'} to run."
    )


def assumptions(study: "RemedyStudy") -> list[str]:
    data, named = study.base.data, defaultdict[str, dict[str, None]](dict)
    for candidate in study.candidates:
        for edit in candidate.edits:
            for statement in _assumed(study.grid, data, edit):
                named[statement][candidate.name] = None
    sentences = [*study.data["candidates"]["notes"]]
    sentences += [SUGGESTED] * (study.settings.remedies.candidates is None)
    sentences += [text for statement, names in named.items() for text in note_naming(names, statement)]
    if study.seeks_set:
        lacking = [each.name for each in study.candidates if each.cost_per_year is None]
        sentences += note_naming(lacking, "Candidates without a cost are in no set")
    if study.settings.remedies.lost_load_usd_mwh:
        sentences.append(
            "The net benefit counts the lost load and the annual cost, and no change in the cost of dispatch."
        )
        if (years := study.appraiser.years) != 1:
            sentences.append(f"For the net benefit, the hours given are taken as {years:.3g} of a year.")
    return sentences


def _assumed(grid: Grid, data: Mapping[str, Any], edit: Edit) -> Iterator[str]:
    action, has_rate = edit.action, "failure_rate" in edit.values
    starts_unit = action == "add_unit" or (action == "switch_in" and edit.element in grid.generators.element)
    if action == "duplicate" and not has_rate:
        yield "A twin fails as often as its model, and shares no common cause with it"
    if action in ("add_line", "add_unit") and not has_rate:
        yield "New equipment without a failure rate has the default of its kind"
    if action == "add_shunt":
        yield "A new shunt is always on, and never fails"
    if starts_unit and data.get("dynamics"):
        yield "Units that are added or switched in have typical dynamic data"
    if action == "add_unit" and data.get("states"):
        yield "A new unit can give its full power in every hour"
    if action not in ("uprate", "add_shunt", "set_rate") and "listed" in data.get("contingencies", ()):
        yield "The outages of the new equipment are added to the list"
    if action == "add_line" and (data.get("contingencies.monitored") or {}).get("interfaces"):
        yield "A new line belongs to an interface only if it runs beside a branch of that"


def without_remedy(study: "RemedyStudy", system: Any) -> str:
    appraiser = study.appraiser
    parts = [f"{number(system['risk'])} {appraiser.risk_in_words}"]
    if appraiser.has_energy and "MWh" not in parts[0]:
        parts.append(
            f"{number(system['eens_mwh'])} MWh not served{' a year' * (not appraiser.ranks_by_energy)}"
        )
    return f"Without a remedy: {', and '.join(parts)}."


def best_set(study: "RemedyStudy", sets: Records) -> str:
    options = study.settings.remedies
    aim = "The highest net benefit" if options.lost_load_usd_mwh else "The greatest saving"
    aim += "" if options.budget_per_year is None else f" within {number(options.budget_per_year)} a year"
    aim += ", of all sets" if study.plan.every_set else " that a search of the sets found"
    if not len(sets):
        return f"{aim}: to build nothing."
    best = sets[0]
    saved = [f"{number(best['risk_saved'])} {study.appraiser.risk_in_words}"]
    saved += [f"{number(best['eens_saved_mwh'])} MWh"] * (
        study.appraiser.has_energy and "MWh" not in saved[0]
    )
    net = f", a net benefit of {number(best['net_benefit_per_year'])}" * bool(options.lost_load_usd_mwh)
    cost = number(best["cost_per_year"])
    return f"{aim}: {best['remedy']}. It saves {' and '.join(saved)} for {cost} a year{net}."


def cautions(study: "RemedyStudy", remedies: Records) -> list[str]:
    sentences = [SUGGESTED] * bool(remedies["suggested"].any())
    if (remedies["basis"] == ESTIMATE).any():
        sentences.append(
            "An estimate comes from a sample of the scenarios. Its standard error cannot see a change that "
            "the sample missed. For whole studies of more candidates, raise remedies.leaders."
        )
    if (remedies["risk_stderr"][remedies["basis"] == WHOLE] > 0).any():
        sentences.append(
            "± is the standard error from sampling the states. A saving within two of them may be chance."
        )
    for figure, unit, column in (
        ("risk_saved", "of the risk", "risk_unproven"),
        ("eens_saved_mwh", "MWh", "eens_unproven_mwh"),
    ):
        rows = remedies[np.abs(remedies[column]) > 1e-3 * np.abs(remedies[figure])]
        sentences += note_naming(
            [f"{row['remedy']} ({number(row[column], 3)} {unit})" for row in rows],
            f"Part of {figure} comes from scenarios without a sure verdict or loss, before or after. "
            "It is no finding, and for rank and benefit it counts only if it is a harm",
        )
    return sentences + [
        f"{row['remedy']} was not studied: with it {row['note']}."
        for row in remedies
        if row["basis"] == REFUSED
    ]


def summary(study: "RemedyStudy", tables: Mapping[str, Table]) -> str:
    remedies, sets, worse, (system,) = (
        decoded(tables[name].whole()) for name in ("remedies", "sets", "worse", "system")
    )
    risk = "hours saved" if study.appraiser.ranks_by_energy else "risk saved"
    shown = {
        "remedy": remedies["remedy"],
        risk: remedies["risk_saved"],
        "±": np.where(remedies["risk_stderr"] > 0, remedies["risk_stderr"], np.nan),
        "MWh saved": remedies["eens_saved_mwh"],
        "± MWh": np.where(remedies["eens_stderr"] > 0, remedies["eens_stderr"], np.nan),
        "cost a year": remedies["cost_per_year"],
        "net benefit": remedies["net_benefit_per_year"],
        "basis": remedies["basis"],
    }
    if study.appraiser.risk_unit.startswith("MWh"):
        del shown[risk], shown["±"]
    cells = {
        title: [_cell(value) for value in values.tolist()]
        for title, values in shown.items()
        if values.dtype.kind != "f" or np.isfinite(values).any()
    }
    table = columns(["rank", *cells], zip(range(1, _TOP + 1), *cells.values(), strict=False))
    parts = [
        without_remedy(study, system),
        table + f"\nand {len(remedies) - _TOP} more" * (len(remedies) > _TOP),
    ]
    parts += [best_set(study, sets)] * bool(study.seeks_set and system["complete"])
    counts = {row["remedy"]: row["scenarios_worse"] for row in [*remedies[:_TOP], *sets[:1]]}
    old = worse[worse["new_equipment"] == 0]
    named = {name: old["scenario"][old["remedy"] == name].tolist() for name in counts if counts[name] > 0}
    if harms := [f"{name}: {first_few(scenarios, 3, counts[name])}" for name, scenarios in named.items()]:
        parts.append(bullets("Made worse (see the table `worse`):", harms))
    return "\n\n".join([*parts, *cautions(study, remedies)])


def _cell(value: Any) -> Any:
    return round(value) if isinstance(value, float) and abs(value) >= 1000 else value
