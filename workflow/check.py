"""Tells what a study would do, without running it."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gridrisk.grid.loads import live_load_mw
from gridrisk.grid.model import KINDS, Grid
from gridrisk.grid.topology import Connectivity
from gridrisk.workflow.engines.local import available_cores
from gridrisk.workflow.studies.base import Study
from gridrisk.workflow.terminal import bullets, duration

_SAMPLING_S = 3.0
_QUICK_S = 0.05
"""A batch that takes less is doubled, since some stages are far quicker in bulk."""


def check(study: Study[Any]) -> Iterator[str]:
    """Paragraphs, each as soon as it is known. A severe intact grid raises after the others."""
    yield _what_was_read(study.grid)
    yield bullets("Assumed:", study.assumptions())
    yield f"Scenarios: {study.scenario_count:,}"
    with threadpool_limits(1):
        yield study.judge_start(study.evaluate(np.zeros(1, np.int64)))
        seconds, sampled = _cpu_estimate(study)
    cores = available_cores()
    # The unfinished file, and beside it for a moment the finished one, taken here as uncompressed.
    megabytes = 1 + 2 * study.item_count * study.record_dtype.itemsize / 1e6
    yield (
        f"Time: about {duration(seconds / cores)} on this machine's {cores} cores, "
        f"from a sample of {sampled:,} scenarios.\n"
        f"Disk: up to about {megabytes:,.0f} MB."
    )


def _what_was_read(grid: Grid) -> str:
    intact = Connectivity(grid).after()
    kinds, in_service = grid.elements.kind, grid.elements.kind[grid.elements_in_service]
    buses = np.sum(intact.bus_on & ~grid.buses.is_internal)
    lines = [
        f"{buses:,} buses in service" + (f", in {intact.island_count} islands" * (intact.island_count > 1))
    ]
    for kind, plural in zip(KINDS, ("lines", "transformers", "generators"), strict=True):
        on, total = np.sum(in_service == kind), np.sum(kinds == kind)
        lines.append(f"{on:,} {plural}" + (f", and {total - on:,} out of service" if total > on else ""))
    load = live_load_mw(grid).sum()
    capacity = grid.generators.p_max_mw[intact.gen_on].sum()
    lines.append(
        f"{load:,.1f} MW of load; "
        + (f"{capacity:,.1f} MW" if capacity < np.inf else "unlimited")
        + " to generate"
    )
    return bullets(f"Read {grid.name} ({grid.base_mva:g} MVA base, {grid.frequency_hz:g} Hz):", lines)


def _cpu_estimate(study: Study[Any]) -> tuple[float, int]:
    """Time short runs of items, as workers meet them. Gives the total, and the scenarios sampled."""
    random = np.random.default_rng(0)
    study.evaluate(
        random.integers(study.item_count, size=1)
    )  # Any kernel that item 0 does not need compiles here.
    items, scenarios, size = 0, 0, 1
    start = time.process_time()
    while items < study.item_count and time.process_time() - start < _SAMPLING_S:
        length = min(max(study.run_length, size), study.item_count)
        run = (random.integers(study.item_count) + np.arange(length)) % study.item_count
        while len(run) and time.process_time() - start <= 2 * _SAMPLING_S:
            before, (batch, run) = time.process_time(), np.split(run, [size])
            study.evaluate(np.sort(batch))
            items, scenarios = items + len(batch), scenarios + study.scenarios_in(batch)
            size *= 2 if len(batch) == size and time.process_time() - before < _QUICK_S else 1
    return (time.process_time() - start) / items * study.item_count, scenarios
