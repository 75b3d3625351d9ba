"""What `gridrisk remedies` needs to know of the kind of study that it starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Bools, Ints, Records
from gridrisk.studies.remedies.savings import Ledger, Saving
from gridrisk.studies.remedies.sets import Members
from gridrisk.tasks.evaluate import Job
from gridrisk.workflow.studies.remedies.data import Variants


class Part(NamedTuple):
    """Of a study's records."""

    items: Ints
    records: Records

    @classmethod
    def joined(cls, parts: Iterable[tuple[Ints, Records]]) -> "Part":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: Bools | Ints) -> "Part":
        return Part(self.items[chosen], self.records[chosen])


OnWorkers = Callable[[Job], Callable[[Ints], Part]]
"""Gives a function that has the workers evaluate rising items of the job."""


class Appraiser(ABC):
    risk_unit: str
    risk_in_words: str
    has_energy = True
    ranks_by_energy = False
    takes_over_records = False
    """Whether the records of the result serve for those of `job(())`."""
    screens_candidates = False

    def __init__(self, variants: Variants) -> None:
        self.variants = variants

    @property
    def years(self) -> float:
        """What the figures are summed over."""
        return 1.0

    @property
    @abstractmethod
    def solves(self) -> int:
        """About how many states one whole study solves."""

    @abstractmethod
    def job(self, run: Members) -> Job:
        """It has the items of the variant's study."""

    def objection(self, run: Members) -> str:
        """Why a whole study of it would not start."""
        return ""

    def notable(self, run: Members, part: Part) -> Part:
        """What a saving needs of it."""
        return part

    @abstractmethod
    def ledger(self, members: Members, part: Part) -> Ledger:
        """From records of their run."""

    @abstractmethod
    def totals(self, before: Ledger) -> tuple[float, float]:
        """The risk and the energy not served."""

    @abstractmethod
    def saving(self, members: Members, before: Ledger, after: Ledger) -> Saving: ...

    @abstractmethod
    def estimator(self, before: Callable[[], Part], on_workers: OnWorkers) -> Callable[[Members], Saving]:
        """For a small share of the work. `before` gives the notable records of the result."""

    def merit(self, saving: Saving) -> float:
        return saving.proven_eens_mwh if self.ranks_by_energy else saving.proven_risk
