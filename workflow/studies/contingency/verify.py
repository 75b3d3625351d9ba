"""Solves a random sample of a result again by independent means."""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from gridrisk.analysis.risk.causes import SECURE
from gridrisk.numerics.arrays import Records
from gridrisk.verify.scenario import PEERS, Verifier
from gridrisk.workflow.store.result import Result
from gridrisk.workflow.studies.contingency.reduction import judged_rows
from gridrisk.workflow.studies.contingency.study import ContingencyStudy, main_study
from gridrisk.workflow.terminal import bullets, columns

_MONTE_CARLO_SAMPLES = 1000


class Verification(NamedTuple):
    text: str
    agrees: bool


def verify(result: Result, count: int, seed: int) -> Verification:
    study = main_study(result.study, "verify")
    rows = _sample(study, result, count, seed)
    rows = rows[np.argsort(rows["state"], kind="stable")]
    verifier_at = lru_cache(1)(lambda place: Verifier(study.at(place).system, _MONTE_CARLO_SAMPLES))
    tally: Counter[tuple[str, str]] = Counter()
    remarks: dict[str, list[str]] = {"differ": [], "open": []}
    with threadpool_limits(1):
        for row in tqdm(rows, unit=" scenarios", disable=None, leave=False):
            verifier, name = (
                verifier_at(row["state"]),
                study.describe(row["outage"]) + study.when(row["state"]),
            )
            for stage, outcome, values in verifier.check(row, study.fails_together(row["outage"]), seed):
                tally[stage, outcome] += 1
                if outcome != "agree":
                    remarks[outcome].append(f"{name}, {stage}: {values}")
    outcomes = ("agree", "differ", "open")
    table = [[stage, peer, *(tally[stage, outcome] for outcome in outcomes)] for stage, peer in PEERS.items()]
    optional = {"power_flow": study.has_flows, "secure dispatch": study.system.secure}
    table = [row for row in table if optional.get(str(row[0]), True)]
    parts = [
        f"{len(rows):,} scenarios of {result.path}, drawn at random from each cause with seed {seed}:",
        columns(["stage", "solved again by", *outcomes], table),
        remarks["differ"] and bullets("Stored against solved again, these differ:", remarks["differ"]),
        remarks["open"] and bullets("Left open, as the peer could not settle them:", remarks["open"]),
        result.incompleteness(),
    ]
    return Verification("\n\n".join(part for part in parts if part), not remarks["differ"])


def _sample(study: ContingencyStudy, result: Result, count: int, seed: int) -> Records:
    """Half of them secure, the rest from each cause in turn: a plain sample would be nearly all secure."""
    random = np.random.default_rng(seed)
    kept: list[Records] = []
    for chunk in judged_rows(study, result):
        fresh = [*chunk, random.random(len(chunk[0]))]
        rows, cause, lot = map(np.concatenate, zip(kept, fresh, strict=True)) if kept else fresh
        order = np.lexsort([lot, cause])
        place = np.arange(len(order)) - np.searchsorted(cause[order], cause[order])
        kept = [column[order[place < count]] for column in (rows, cause, lot)]
    rows, cause, _ = kept
    place = np.arange(len(rows)) - np.searchsorted(cause, cause)
    severe_causes = max(len(set(cause.tolist()) - {SECURE}), 1)
    return rows[np.argsort(np.where(cause == SECURE, place / severe_causes, place), kind="stable")[:count]]
