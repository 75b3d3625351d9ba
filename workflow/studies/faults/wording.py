"""What a fault screening tells its user in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gridrisk.analysis.overload.swing import swing_assumptions
from gridrisk.files.messages import first_few
from gridrisk.grid.model import NO_ELEMENT
from gridrisk.grid.topology import Connectivity
from gridrisk.numerics.arrays import Records
from gridrisk.workflow.studies.faults.tables import NOISE_FREE
from gridrisk.workflow.tables import Table, decoded
from gridrisk.workflow.terminal import columns

if TYPE_CHECKING:
    from gridrisk.workflow.studies.faults.study import FaultStudy

_SHOWN = 8
_DIVERGING_FROM = 0.01
_STATUSES = {
    "islanding": "Their trip splits the grid, which the swing model cannot judge; no Q includes them",
    "dead": "Not energised, so no Q includes them",
    "error": "The program could not follow these faults; they count in the upper bounds only",
    "pending": "Not screened yet; they count in the upper bounds only",
}


def condition(study: "FaultStudy") -> str:
    """What every Q means."""
    options, job = study.settings.overload, study.job
    state = "the OPF" if study.settings.faults.dispatch == "opf" else "the power flow at the file's dispatch"
    if job.situation.outage:
        state += f" with {first_few(study.grid.elements.id[list(job.situation.outage)].tolist())} out"
    return (
        f"Q is the chance of {options.threshold_s:g} s or more over the limit in {options.horizon_s:g} s, "
        f"given one single-phase fault on one of {len(job.lines):,} equally likely lines. It is not a rate. "
        f"The grid starts from {state}. The fault lasts {options.mean_duration_s:g} s on average, "
        f"and then the line {'opens for good' if job.situation.trips else 'recloses'}."
    )


def assumptions(study: "FaultStudy") -> list[str]:
    grid, options, job, dynamics = study.grid, study.settings.overload, study.job, study.data["dynamics"]
    connectivity = Connectivity(grid)
    topology = connectivity.after(job.situation.outage)
    sentences = [condition(study), *swing_assumptions(options, bool(dynamics))]
    if study.settings.faults.dispatch == "file":
        sentences.append(
            "The slack makes up the balance, also for a unit that is out. Reactive limits are ignored."
        )
    if topology.island_count > connectivity.after().island_count:
        sentences.append(
            "The outage splits the grid. Each island with a unit is solved and swings by itself."
        )
    if unwatched := len({*grid.branches.element[topology.branch_on]} - {*job.monitored, NO_ELEMENT}):
        sentences.append(f"Branches that are unrated, dead or not chosen are not monitored ({unwatched:,}).")
    if islanding := study.data["faults"]["islanding"]:
        sentences.append(f"Lines whose trip would split the grid are not faulted ({len(islanding):,}).")
    return [
        *grid.assumptions,
        *study.data["faults"]["notes"],
        *sentences,
        *(dynamics["notes"] if dynamics else ()),
    ]


def cautions(branches: Records, faults: Records) -> list[str]:
    """For decoded rows: the figures that are missing or need care."""
    groups = {text: faults["element"][faults["status"] == status] for status, text in _STATUSES.items()}
    standing = "Above the limit before any fault, which swamps the global Q and the ranking of faults"
    groups[f"{standing}; leave them out of faults.monitored"] = branches["element"][branches["loading"] > 1]
    diverging = "The flow runs away in 1 % or more of these faults; if that is not credible, lower the noise"
    groups[diverging] = faults["element"][faults["diverged_probability"] >= _DIVERGING_FROM]
    return [f"{text} ({len(ids):,}): {first_few(ids.tolist())}." for text, ids in groups.items() if len(ids)]


def summary(study: "FaultStudy", tables: Mapping[str, Table]) -> str:
    branches, faults, totals = (
        decoded(tables[name].whole()) for name in ("branches", "faults", "thresholds")
    )
    parts = [condition(study), "", "All monitored branches together:", _table(study, totals, "threshold_s")]
    for title, rows, last in (
        ("The branches that are overloaded most often:", branches, "worst_fault"),
        (
            "The faulted lines that most often overload others, given a fault on that line:",
            faults,
            "most_overloaded",
        ),
    ):
        seen = rows[rows["overload_probability"] > 0][:_SHOWN]
        bound = np.fmax.reduce(rows["overload_upper_bound"])
        none = (
            "Nothing is screened yet." if np.isnan(bound) else f"None was seen; each Q is below {bound:.2g}."
        )
        parts += ["", title, _table(study, seen, "element", last) if len(seen) else none]
    return "\n".join([*parts, *cautions(branches, faults)])


def _table(study: "FaultStudy", rows: Records, first: str, *last: str) -> str:
    headings = {
        first: first.replace("_", " "),
        "overload_probability": "Q",
        "overload_stderr": "stderr",
        "overload_upper_bound": "at most",
        "zone": "zone",
        f"{NOISE_FREE}probability": "without noise",
        **{name: name.replace("_", " ") for name in last},
    }
    fields = [name for name in headings if name in (rows.dtype.names or ())]
    cells = [
        study.names.each(rows[name]) if name in ("element", *last) else rows[name].tolist() for name in fields
    ]
    return columns([headings[name] for name in fields], zip(*cells, strict=True))
