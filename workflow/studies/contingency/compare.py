"""What changed between two results of the main study."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridrisk.analysis.risk.causes import SECURE
from gridrisk.files.errors import input_error
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.workflow.store.identity import differences
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.contingency.flow_words import size, violation_text
from gridrisk.workflow.studies.contingency.study import main_study
from gridrisk.workflow.studies.contingency.wording import UNITS_IN_WORDS
from gridrisk.workflow.tables import decoded
from gridrisk.workflow.terminal import bullets, columns, counted_heading

_SHOWN = 20
_NAME_BITS = 21
_MOVED_PERCENT = 1.0
"""Of a limit, or of 1 pu of voltage."""
_SECURE, _SEVERE, _UNPROVEN = range(3)


class Comparison(NamedTuple):
    text: str
    changed: bool


@dataclass
class _Names:
    """Numbers the elements, and the tails of longer outages, of both results alike."""

    numbers: dict[Any, int]
    labels: list[str]
    listed: dict[int, str]
    """The label that a list gives a scenario."""

    def number(self, identity: Any, label: str) -> int:
        if identity not in self.numbers:
            self.numbers[identity] = len(self.labels)
            self.labels.append(label)
        return self.numbers[identity]

    def scenario(self, key: int) -> str:
        parts = [self.labels[key >> shift & 2**_NAME_BITS - 1] for shift in (2 * _NAME_BITS, _NAME_BITS, 0)]
        ids = ", ".join(part for part in parts if part) or "the intact grid"
        return f"{self.listed[key]} ({ids})" if key in self.listed else ids


class _Side:
    """One result, with its elements known by their buses and circuit, since ids shift when a file grows."""

    def __init__(self, result: Result, names: _Names, prefix: str = "") -> None:
        study = main_study(result.study, "compare")
        own_labels, self.year = set(study.labels.values()), study.year
        if warning := result.incompleteness():
            raise input_error("", "", f"{warning} Finish it before comparing.")
        self._numbers = {b"": 0}
        seen: Counter[Any] = Counter()
        for row in decoded(result.table("elements").whole()):
            place = (row["kind"], *sorted([row["from_bus"], row["to_bus"], row["third_bus"]]), row["circuit"])
            place += (row["name"],) * (row["kind"] in ("change", "action"))
            seen[place] += 1
            self._numbers[row["element"].encode()] = names.number(
                (place, seen[place]), prefix + study.names.within(row["element"])
            )
        self._names, self._study = names, study
        self.risk = {
            self._numbers[row["element"]]: (float(row["risk_index"]), rank)
            for rank, row in enumerate(result.table("risk").whole(), 1)
            if row["scenarios"]
        }
        self.limits = self._violated_limits(result) if "violated_limits" in result.tables else None
        keys, verdicts, hours = [], [], []
        for rows in result.table("contingencies").chunks():
            others = self._look_up(rows["others"]) if "others" in (rows.dtype.names or ()) else 0
            pair = self._look_up(rows["first"]) << _NAME_BITS | self._look_up(rows["second"])
            keys.append(pair << _NAME_BITS | others)
            if own_labels:
                labelled = zip(keys[-1].tolist(), decoded(rows[["label"]])["label"].tolist(), strict=True)
                names.listed = {key: label for key, label in labelled if label in own_labels} | names.listed
            verdicts.append(np.where(rows["cause"] == b"unproven", _UNPROVEN, rows["severe"]).astype(np.int8))
            hours += [rows["hours"]] if study.year else []
        self.keys, self.verdicts = np.concatenate(keys), np.concatenate(verdicts)
        self.shares = (self.verdicts == _SEVERE).astype(np.float32)
        """Of the time in which each outage is severe."""
        if study.year:
            self._merge_states(np.concatenate(hours) / study.year.hours.sum())

    def _merge_states(self, shares: Floats) -> None:
        """An outage is severe if it is in any operating state, and otherwise unproven if it is in any."""
        self.keys, outage = np.unique(self.keys, return_inverse=True)
        self.shares, unproven = (
            np.bincount(outage, shares * (self.verdicts == each)) for each in (_SEVERE, _UNPROVEN)
        )
        self.verdicts = np.select([self.shares > 0, unproven > 0], [_SEVERE, _UNPROVEN], _SECURE)

    def _violated_limits(self, result: Result) -> dict[Any, Any]:
        limits = {}
        for row in decoded(result.table("violated_limits").whole()):
            branch = row["limit"] in ("rating", "angle") and self._numbers.get(row["element"].encode())
            limits[
                row["limit"], (branch, *sorted(row["place"].split(" - "))) if branch else row["element"]
            ] = row
        return limits

    def _look_up(self, texts: Any) -> Ints:
        distinct, inverse = np.unique(texts, return_inverse=True)
        for text in distinct:
            if text not in self._numbers:
                tail = tuple(self._numbers[element] for element in text.split())
                self._numbers[text] = self._names.number(tail, self._study.names.within(text.decode()))
        return np.array([self._numbers[text] for text in distinct], np.int64)[inverse]


def compare(old: Result, new: Result, threshold: float) -> Comparison:
    """A Risk Index has moved if it changed by more than `threshold` of the larger of its two values."""
    names = _Names({None: 0}, [""], {})
    after = _Side(new, names)
    before = _Side(old, names, "old ")
    keys, in_old, in_new = np.intersect1d(before.keys, after.keys, assume_unique=True, return_indices=True)
    was, now = before.verdicts[in_old], after.verdicts[in_new]
    added = np.ones(len(after.keys), bool)
    added[in_new] = False
    groups = {
        "Became severe": keys[(now == _SEVERE) & (was != now)],
        "Became unproven, as a check gave no verdict": keys[(now == _UNPROVEN) & (was != now)],
        "Became secure": keys[(now == _SECURE) & (was != now)],
        "New and severe": after.keys[added & (after.verdicts != _SECURE)],
        "Severe before, and no longer studied": np.setdiff1d(before.keys[before.verdicts != _SECURE], keys),
    }
    parts = [
        bullets(counted_heading(title, len(found), _SHOWN), map(names.scenario, found[:_SHOWN].tolist()))
        for title, found in groups.items()
        if len(found)
    ]
    stayed = (was == _SEVERE) & (now == _SEVERE)
    parts += _moved_time(keys[stayed], before.shares[in_old[stayed]], after.shares[in_new[stayed]], names)
    parts += _moved_risk(before, after, names, threshold)
    if before.limits is not None and after.limits is not None:
        parts += _changed_limits(before.limits, after.limits)
    changed = bool(parts)
    if not changed:
        parts.append(
            f"No verdict changed in {len(keys):,} scenarios, and no risk moved by over {threshold:.0%}."
        )
    parts.append(_system_risk(old, new))
    sampled = [side.year.labels.tolist() for side in (before, after) if side.year and side.year.is_sampled]
    if sampled and (len(sampled) == 1 or sampled[0] != sampled[1]):
        parts.append(
            "The two studied different hours, which alone can move a risk by about its `risk_stderr`."
        )
    if found_in_inputs := differences(old.study, new.study):
        parts.append(bullets("The inputs differ:", found_in_inputs))
    if other_code := old.origin.difference(new.origin, "the new one"):
        parts.append(f"The old result {other_code}. That alone can change verdicts and risks.")
    return Comparison("\n\n".join(parts), changed)


def _system_risk(old: Result, new: Result) -> str:
    """In all, by cause, and as energy."""
    sides = []
    for result in (old, new):
        (system,), counts = result.table("system").whole(), decoded(result.table("causes").whole())[:SECURE]
        side = {"in all": (system["risk_index"], counts["scenarios"].sum())}
        side |= {
            f"by {row['cause']}": (system["risk_index"] * system[f"share_{row['cause']}"], row["scenarios"])
            for row in counts[counts["scenarios"] > 0]
        }
        sides.append(side | {"MWh not served a year": (system["eens_mwh_per_year"], None)})
    rows = []
    for name in sorted(sides[0] | sides[1], key=lambda name: name.startswith("MWh")):
        (was, count_then), (now, count_now) = (side.get(name, (0.0, 0)) for side in sides)
        scenarios = "" if count_now is None else f"{count_then:,} → {count_now:,}"
        rows += [
            [name, float(was), float(now), f"{now / was - 1:+.1%}" if was > 0 and now >= 0 else "", scenarios]
        ] * bool(np.isfinite([was, now]).any())
    units = dict.fromkeys(UNITS_IN_WORDS[each.study.settings.severity.measure] for each in (old, new))
    header = ["", "old", "new", "change", "severe scenarios"]
    return f"System risk, in {' and then in '.join(units)}:\n{columns(header, rows)}"


def _changed_limits(before: dict[Any, Any], after: dict[Any, Any]) -> list[str]:
    """By the worst that any outage does to each limit."""
    groups = {
        "Limits that outages now violate": [
            violation_text(row) for key, row in after.items() if key not in before
        ],
        "Limits that they no longer violate": [
            violation_text(row) for key, row in before.items() if key not in after
        ],
        "Violations whose worst has moved": [
            f"{violation_text(row)}; it was {size(before[key])}"
            for key, row in after.items()
            if key in before and abs(row["excess_percent"] - before[key]["excess_percent"]) > _MOVED_PERCENT
        ],
    }
    return [
        bullets(counted_heading(title, len(found), _SHOWN), found[:_SHOWN])
        for title, found in groups.items()
        if found
    ]


def _moved_time(keys: Ints, was: Floats, now: Floats, names: _Names) -> list[str]:
    moved = np.flatnonzero(np.abs(now - was) > 1e-6)
    moved = moved[np.argsort(-np.abs(now - was)[moved], kind="stable")]
    lines = [f"{names.scenario(keys[k])}: from {was[k]:.2%} to {now[k]:.2%}" for k in moved[:_SHOWN]]
    return (
        [bullets(counted_heading("Severe for another share of the time", len(moved), _SHOWN), lines)]
        if lines
        else []
    )


def _moved_risk(before: _Side, after: _Side, names: _Names, threshold: float) -> list[str]:
    moved = []
    for number in after.risk | before.risk:
        (was, old_rank), (now, new_rank) = (side.risk.get(number, (0.0, "-")) for side in (before, after))
        if abs(now - was) > threshold * max(was, now):
            moved.append((abs(now - was), [names.labels[number], was, now, f"{old_rank} → {new_rank}"]))
    moved.sort(key=lambda entry: -entry[0])
    table = columns(["element", "old", "new", "rank"], [row for _, row in moved[:_SHOWN]])
    return [f"{counted_heading('Risk Index moved', len(moved), _SHOWN)}\n{table}"] if moved else []
