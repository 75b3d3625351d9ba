"""The findings and assumptions of the stage `power_flow`, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.analysis.opf.limits import limit_assumptions
from gridrisk.analysis.violations.limits import Kind, everything, is_step, limit_set, opf_under
from gridrisk.files.messages import first_few
from gridrisk.grid.model import live_branches, real_buses
from gridrisk.network.power_flow.roles import external_grids
from gridrisk.numerics.arrays import Records
from gridrisk.studies.contingency.records import FLOW_STARTS, STORED_STATUSES
from gridrisk.workflow.studies.contingency.flow_digest import OUTCOMES, FlowDigest, has_state, outage_of, when
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import columns, counted_heading

if TYPE_CHECKING:
    from gridrisk.workflow.studies.contingency.study import ContingencyStudy

LIMIT_WORDS = {
    "rating": "overload",
    "voltage_low": "low voltage",
    "voltage_high": "high voltage",
    "voltage_drop": "voltage drop",
    "voltage_rise": "voltage rise",
    "angle": "angle",
    "interface": "interface flow",
}
CLEARED_WORDS = {1: "yes", 0: "no", -1: ""}
_SHOWN = 10
_SHOWN_OF_A_KIND = 5
_NOTICED_SHARE = 0.01


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float, unit: str) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.4f} pu" if unit == "pu" else f"{value:,.1f}{'°' if unit == 'degree' else f' {unit}'}"


def subject(found: Any) -> str:
    """Here and below, `found` is a decoded row of the table `violations`."""
    if (
        found["element"].startswith("bus:")
        and found["place"].isdigit()
        and found["element"][4:] != found["place"]
    ):
        return f"{found['element']} (bus {found['place']})"
    named = found["place"] and not found["element"].endswith(found["place"])
    return found["element"] + (f" ({found['place']})" if named else "")


def size(found: Any) -> str:
    """How the value stands to its bound."""
    value, bound, unit = found["value"], found["bound"], found["unit"]
    if found["limit"] in ("rating", "interface"):
        return f"{100 * value / bound:.1f} % of {amount(abs(bound), unit)}"
    if is_step(Kind[found["limit"]]):
        step, allowed = abs(value - found["before"]), abs(bound - found["before"])
        return f"{amount(step, unit)}, limit {allowed:.4g}"
    return f"{amount(value, unit)}, limit {bound:.4g}"


def violation_text(found: Any) -> str:
    return f"{LIMIT_WORDS[found['limit']]} at {subject(found)}: {size(found)}"


def violation_table(found: Records) -> str:
    header = ["violation", "at", "size", "before", "after the redispatch", "cleared", "worst at"]
    rows = [
        [
            *(LIMIT_WORDS[row["limit"]], subject(row), size(row)),
            *(amount(row[name], row["unit"]) for name in ("before", "redispatched")),
            CLEARED_WORDS[row["cleared"]],
            row["state"] if has_state(row) else "",
        ]
        for row in found
    ]
    return _without_empty_columns(header, rows)


def _without_empty_columns(header: list[str], rows: list[list[Any]]) -> str:
    used = [place for place in range(len(header)) if any(row[place] != "" for row in rows)]
    return columns([header[place] for place in used], [[row[place] for place in used] for row in rows])


def no_state_text(row: Any) -> str:
    """A clause for a power flow that is not solved, from a scenario row or from one of `contingencies`."""
    status, start, reached, lacking_mw = (
        row[f"flow_{name}"] for name in ("status", "start", "reached", "lacking_mw")
    )
    if not isinstance(status, str):
        status, start = STORED_STATUSES[status], FLOW_STARTS[start]
    if status == "skipped":
        return "the OPF gave no state to start the power flow from"
    what = {
        "collapse": "the voltages collapse",
        "unbalanced": "the units cannot balance the grid within their limits",
        "not_converged": "the power flow did not converge",
        "error": "the power flow ended in an error",
    }[status]
    if start == "none":
        return f"{what} even before the last element fails"
    if np.isfinite(lacking_mw):
        return f"{what}, and give {abs(lacking_mw):,.1f} MW too {'little' if lacking_mw > 0 else 'much'}"
    partly = start and np.isfinite(reached)  # The intact grid has no start, and no outage.
    return what + (f" at {np.floor(100 * reached):.0f} % of the outage" if partly else "")


def flow_findings(row: Any) -> list[str]:
    """For a scenario row, as clauses."""
    if STORED_STATUSES[row["flow_status"]] != "solved":
        return [no_state_text(row)]
    loading = row["max_loading_percent"]
    return [
        f"the power flow has voltages from {row['min_vm_pu']:.3f} to {row['max_vm_pu']:.3f} pu"
        + (f" and loadings up to {loading:.1f} %" if np.isfinite(loading) else "")
    ]


def worst_texts(study: "ContingencyStudy", rows: Records) -> list[str]:
    """For scenario rows that have violations."""
    return [violation_text(found) for found in decoded(study.limit_names.rows(rows["worst"]))]


def intact_note(study: "ContingencyStudy", row: Any) -> str:
    return (
        f"It has {counted(row['violations'], 'violation')} of its own, and an outage answers only for "
        f"what it adds. The worst: {worst_texts(study, np.array([row]))[0]}."
    )


def way_to_a_start(study: "ContingencyStudy", row: Any) -> str:
    """For an intact grid whose power flow is not solved."""
    if study.system.dispatch == "opf":
        skipped = STORED_STATUSES[row["flow_status"]] == "skipped"
        lead = f"Since {study.assessor.states.intact.why_unsteady}, try" if skipped else "Try"
        return f"{lead} contingencies.dispatch=file, which starts from the grid file's own dispatch."
    if STORED_STATUSES[row["flow_status"]] == "unbalanced":
        return (
            "Check the units' limits, or let the reference unit take the rest with power_flow.balance=slack."
        )
    options, ways = study.settings.power_flow, ["contingencies.dispatch=opf"]
    ways += ["power_flow.balance=governors"] * (options.balance == "slack")
    ways += ["power_flow.reactive_limits=false"] * options.reactive_limits
    limits = ", and the reactive limits, which hold for the reference unit too" * options.reactive_limits
    return f"Check the file's dispatch and set points{limits}. Or try {' or '.join(ways[::-1])}."


def start_notes(study: "ContingencyStudy") -> Iterator[str]:
    """How the intact grid's power flow departs from the file: in its dispatch, or by dark islands."""
    if not study.job.solves_flows or (state := study.assessor.states.flow_start(()).solved) is None:
        return
    if lost_mw := state.flows.lost_mw[0]:
        yield f"Islands with {lost_mw:,.1f} MW of load cannot stand, so no power flow checks them."
    scheduled = state.topology.gen_on & ~external_grids(study.grid)
    given_mw, solved_mw = study.grid.generators.p_mw[scheduled].sum(), state.point.p_mw[scheduled].sum()
    if study.system.dispatch == "file" and abs(solved_mw - given_mw) > _NOTICED_SHARE * abs(solved_mw):
        yield (
            f"The file's dispatch is no solved state: it has {given_mw:,.1f} MW, and the power flow needs "
            f"{solved_mw:,.1f} MW."
        )


def rule_assumptions(study: "ContingencyStudy") -> list[str]:
    """For any study that solves power flows."""
    options = study.settings.power_flow
    balance = {
        "governors": "the synchronous units share an imbalance in proportion to their maximum output",
        "slack": "the reference unit takes all of an imbalance",
    }[options.balance]
    controls = ", ".join(name.replace("_", " ").replace("dc", "DC") for name in options.controls)
    moving = f"these move by themselves: {controls}" if controls else "taps and shunts stay where they are"
    limits = "hold" if options.reactive_limits else "are ignored"
    return [f"In a power flow {balance}, reactive limits {limits}, and {moving}."]


def limit_notes(study: "ContingencyStudy") -> Iterator[str]:
    """What the stage checks, and above all what it does not."""
    system, grid, options = study.system, study.grid, study.settings.power_flow
    name, monitored = limit_set(options, system.opf), system.monitored or everything(grid)
    watch, watched = system.watch(name), monitored.branches & live_branches(grid)
    yield f"Straight after an outage the {name.replace('_', '-')} limits hold."
    if name != "normal":
        yield from limit_assumptions(grid, opf_under(system.opf, name))
    if name == "short_term" and (count := np.sum(watched & ~(grid.branches.short_term_rate_mva > 0))):
        yield f"{count:,} branches have no short-term rating and keep their emergency one."
    if system.monitored:
        yield (
            f"Only {watched.sum():,} of {live_branches(grid).sum():,} branches, {monitored.buses.sum():,} of "
            f"{real_buses(grid).sum():,} buses and "
            f"{counted(len(monitored.interfaces), 'interface')} are monitored."
        )
        yield from monitored.notes
        if unrated := [interface.name for interface in monitored.interfaces if not interface.rate_mw]:
            yield f"These interfaces have no rating, and are not checked: {first_few(unrated)}."
    if count := np.sum(watched & np.isinf(watch.rate_mva)):
        yield f"{count:,} of {watched.sum():,} branches have no rating, so no overload can be found on them."
    if not is_step(watch.limits.kind).any():
        yield "Voltage steps are not checked (see power_flow.max_voltage_step_pu)."
    held = ", or that the OPF holds at its bound," if system.dispatch == "opf" else ""
    yield (
        f"A limit that the intact grid misses{held} counts against an outage only if that makes it worse by "
        f"{options.worse_by_percent:g} %, or {options.worse_by_pu:g} pu. Of each outage's violations "
        f"{options.most_violations} are kept, and all are counted."
    )


def caveats(study: "ContingencyStudy", digest: FlowDigest) -> Iterator[str]:
    totals = digest.totals
    if study.year:
        yield "An outage counts once for each operating state that was studied, and is listed at its worst."
    if totals["capped"]:
        yield (
            f"Outages with more than the {study.settings.power_flow.most_violations} violations that are "
            f"kept (power_flow.most_violations): {totals['capped']:,}. The counts by limit lack the "
            "rest, which gridrisk explain lists."
        )
    if totals["locked"]:
        yield f"Scenarios in which controls were stopped outside their bands: {totals['locked']:,}."
    if totals["unadjusted"] and study.system.dispatch == "opf":
        yield (
            "Multiple outages whose first has no optimum, and which start from the power flow after it: "
            f"{totals['unadjusted']:,}."
        )
    if "opf" not in study.settings.stages and digest.counts[1:].any():
        yield "Add the stage opf to learn which of them a redispatch clears."
    elif digest.counts[:, 2:].any():
        yield "Cleared means that a redispatch meets the limit, and all of the OPF's, with no load shed."


def flow_summary(study: "ContingencyStudy", tables: Mapping[str, Table]) -> Iterator[str]:
    digest, clears = FlowDigest(study, tables, _SHOWN), "opf" in study.settings.stages
    header = ["straight after the outage", "N-1", "N-2", *["a redispatch clears", "it does not"] * clears]
    rows = [
        [name, *counts[: len(header) - 1]]
        for name, counts in zip(OUTCOMES.values(), digest.counts.tolist(), strict=True)
        if any(counts)
    ]
    yield "\n".join([columns(header, rows), *caveats(study, digest)])
    if len(digest.intact):
        heading = _heading(
            "Violations of the intact grid", len(shown := _some(digest.intact)), len(digest.intact)
        )
        yield f"{heading}\n{violation_table(shown)}"
    if len(digest.limits):
        heading = _heading(
            "Limits that outages violate", len(shown := _some(digest.limits)), len(digest.limits)
        )
        yield f"{heading}\n{limit_table(study, shown)}"
    for name, outages in (("singles", digest.singles), ("multiples", digest.multiples)):
        if len(outages):
            title = f"{name[:-1].capitalize()} outages with violations"
            heading = _heading(title, len(outages), digest.totals[name])
            yield f"{heading}\n{_by_outage(study, digest, outages)}"
    if len(digest.broken):
        rows = [
            [_described(study, row), broken_text(row), CLEARED_WORDS[row["cleared"]]] for row in digest.broken
        ]
        heading = _heading("Outages that leave no solution, or lose load", len(rows), digest.totals["broken"])
        yield f"{heading}\n{_without_empty_columns(['outage', 'what happens', 'cleared'], rows)}"


def broken_text(row: Any) -> str:
    """For a decoded row of the table `contingencies`."""
    if row["flow_status"] == "solved":
        return f"{row['flow_lost_mw']:,.1f} MW of load is lost in an island"
    return no_state_text(row)


def _described(study: "ContingencyStudy", row: Any) -> str:
    return study.names.within(study.describe(outage_of(study, row))) + when(row)


def _heading(title: str, shown: int, total: int) -> str:
    return counted_heading(title, total, shown, "worst")


def _some(found: Records) -> Records:
    """The first few of each kind."""
    most = dict.fromkeys(LIMIT_WORDS, _SHOWN_OF_A_KIND) | {"rating": _SHOWN}
    return np.concatenate([found[found["limit"] == kind][:count] for kind, count in most.items()])


def limit_table(study: "ContingencyStudy", limits: Records) -> str:
    """For decoded rows of the table `violated_limits`."""
    clears = "opf" in study.settings.stages
    header = ["violation", "at", "worst", "after", "N-1", "N-2", "cleared"]
    rows = [
        [
            *(LIMIT_WORDS[row["limit"]], subject(row), size(row), _described(study, row)),
            *(
                int(row["n1"]),
                int(row["n2"]) if limits["n2"].any() else "",
                int(row["cleared"]) if clears else "",
            ),
        ]
        for row in limits
    ]
    return _without_empty_columns(header, rows)


def _by_outage(study: "ContingencyStudy", digest: FlowDigest, outages: Records) -> str:
    rows = [
        [
            _described(study, row),
            *(int(row["violations"]), violation_text(worst), CLEARED_WORDS[row["cleared"]]),
        ]
        for row, worst in zip(outages, digest.worst_of(outages), strict=True)
    ]
    return _without_empty_columns(["outage", "violations", "the worst", "cleared"], rows)
