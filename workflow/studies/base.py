"""The one shape that every kind of study has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from gridrisk.grid.labels import Labels
from gridrisk.grid.model import Grid
from gridrisk.numerics.arrays import Ints, Records
from gridrisk.tasks.evaluate import Job
from gridrisk.workflow.settings.base import Settings
from gridrisk.workflow.tables import Table

if TYPE_CHECKING:
    from gridrisk.workflow.report.blocks import Section
    from gridrisk.workflow.store.result import Result

S = TypeVar("S", bound=Settings)
Data = Mapping[str, Any]
"""What was read from the data files, by the setting that names them."""
Call = Callable[..., Any]
"""Runs a task on its arguments and gives the value."""


class WithGrid(NamedTuple):
    """What a reader gives if its data names elements that it had to add to the grid."""

    grid: Grid
    data: Any


def call_here(task: Callable[..., Any], *arguments: Any) -> Any:
    return task(*arguments)


class Evidence(Protocol):
    """The records that a study has so far."""

    @property
    def complete(self) -> bool: ...

    def chunks(self) -> Iterator[tuple[Ints, Records]]:
        """Items in rising order, with their records. There is at least one chunk."""


class Study(ABC, Generic[S]):
    """A study is its settings, its grid and its data, all of which the result file keeps.

    Its work is a numbered list of items, each of which gives one record of a fixed size. Its tables
    derive from the records alone.
    """

    settings_type: ClassVar[type[Settings]]
    readers: ClassVar[Mapping[str, Callable[[Any, Grid, Data], Any]]] = {}
    """For each setting, or group of settings, that names data: reads that data into JSON's types,
    given the settings, the grid and what the readers before it gave."""
    reduce_only: ClassVar[tuple[str, ...]] = ()
    """The settings, or groups, that no record depends on, and that `gridrisk risk` may change."""
    solved: ClassVar[tuple[str, ...]] = ()
    """The keys of `data` that a solver works out from the other inputs, without reading a file. Processors
    differ in such answers, so a run that continues takes the stored ones."""
    extras: ClassVar[Mapping[str, str]] = {}
    """The keys of `data` that tell whether the records hold an optional part, with the part's name."""
    earlier_settings: ClassVar[Mapping[str, Any]] = {}
    """For a setting that older results lack: the value that stands for the rule they were run with.
    For one whose default has changed: the old default."""
    given_keys: frozenset[str] = frozenset()
    """The settings that the user named, as against those left to their defaults."""

    def __init__(self, name: str, settings: S, grid: Grid, data: Data) -> None:
        self.name = name
        self.settings = settings
        self.grid = grid
        self.data = data

    @property
    @abstractmethod
    def job(self) -> Job: ...

    @property
    @abstractmethod
    def item_count(self) -> int: ...

    @property
    def scenario_count(self) -> int:
        return self.item_count

    @property
    def run_length(self) -> int:
        """How many items in a row it takes for what they share to cost as little as it does in a run."""
        return 16

    def scenarios_in(self, items: Ints) -> int:
        return len(items)

    @abstractmethod
    def describe_item(self, item: int) -> str: ...

    @abstractmethod
    def assumptions(self) -> list[str]:
        """What the figures rest on that the user did not give, a sentence each."""

    @abstractmethod
    def judge_start(self, record: Records) -> str:
        """The verdict on item 0. Raises `InputError` if the study makes no sense with it."""

    @abstractmethod
    def tables(self, evidence: Evidence, call: Call = call_here) -> dict[str, Table]:
        """Nothing is computed until a table's chunks are asked for."""

    @abstractmethod
    def summary(self, tables: Mapping[str, Table]) -> str:
        """The findings, as printed at the end of a run."""

    @abstractmethod
    def report(self, result: "Result") -> list["Section"]:
        """The findings, for the HTML report. `result` may be unfinished, and may hold no record at all."""

    @property
    def modules(self) -> tuple[str, ...]:
        """Those whose imports lead to all the code of its records."""
        return (type(self).__module__,)

    def upgraded(self, records: Records) -> Records:
        """Stored records as `record_dtype`. A kind whose record has changed converts the older ones here."""
        return records

    @cached_property
    def names(self) -> Labels:
        return Labels(self.grid)

    @cached_property
    def evaluate(self) -> Callable[[Ints], Records]:
        """Evaluates items in this process."""
        return self.job.evaluator()

    @cached_property
    def record_dtype(self) -> np.dtype[Any]:
        return self.job.failed("").dtype


def belongs_to(key: str, groups: tuple[str, ...]) -> bool:
    """Whether a dotted name is one of these settings, or lies in one of these groups."""
    return any(f"{key}.".startswith(f"{group}.") for group in groups)
