"""Several jobs as one, whose items follow each other."""

import pickle
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from gridrisk.numerics.arrays import Ints, Records


class JoinedJob:
    """The jobs have one type of record. An array that several of them have, such as a year's series, is kept
    once, since the whole travels with every batch."""

    def __init__(self, parts: Iterable[tuple[Any, int]]) -> None:
        """Each job with its number of items."""
        self._packed: list[tuple[bytes, list[bytes]]] = []
        known: dict[bytes, bytes] = {}
        counts = []
        for job, count in parts:
            buffers: list[pickle.PickleBuffer] = []
            frame = pickle.dumps(job, 5, buffer_callback=buffers.append)
            self._packed.append(
                (frame, [known.setdefault(raw := bytes(each.raw()), raw) for each in buffers])
            )
            counts.append(count)
        self._starts = np.cumsum([0, *counts])

    def evaluator(self) -> Callable[[Ints], Records]:
        evaluator_of = lru_cache(1)(lambda part: self._job(part).evaluator())
        evaluator_of(0)  # Its imports are then no item's time.

        def evaluate(items: Ints) -> Records:
            parts = np.searchsorted(self._starts, items, "right") - 1
            return np.concatenate(
                [
                    evaluator_of(part)(items[parts == part] - self._starts[part])
                    for part in np.unique(parts).tolist()
                ]
            )

        return evaluate

    def failed(self, message: str) -> Records:
        return self._job(0).failed(message)

    def _job(self, part: int) -> Any:
        frame, buffers = self._packed[part]
        return pickle.loads(frame, buffers=map(bytearray, buffers))
