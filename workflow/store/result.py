"""Reads a result file, finished or not, also while a run writes it. What it hands out has been checked."""

import io
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from gridrisk import __version__
from gridrisk.files.errors import InputError, input_error
from gridrisk.files.messages import describe_exception, first_few
from gridrisk.numerics.arrays import Bools, Ints, Records
from gridrisk.workflow.errors import RunError
from gridrisk.workflow.interface import option
from gridrisk.workflow.settings.resolve import nearest
from gridrisk.workflow.shards import Shard, Slots
from gridrisk.workflow.store.checksums import SEAL_START, broken_seal, read_seal, record_checksums, seal_for
from gridrisk.workflow.store.contents import chunk_slices, examined
from gridrisk.workflow.store.inputs import read_study, read_texts
from gridrisk.workflow.store.origin import Origin
from gridrisk.workflow.studies.base import Study
from gridrisk.workflow.tables import Table

FORMAT = "gridrisk result"
FORMAT_VERSION = 2
_HDF5_START = b"\x89HDF\r\n\x1a\n"
_FOREIGN = "not a gridrisk result, or a damaged one"


class Result:
    """Stays with the file that it opened, whatever later comes to lie at the path."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise input_error(path, "", "no such file")
        with ExitStack() as stack:
            try:
                # HDF5 gets an open file: by name, it would clash with the caller's own h5py.File.
                raw = stack.enter_context(io.FileIO(path))
                self.descriptor, self._start = raw.fileno(), read_seal(raw.fileno())
            except OSError as error:
                raise input_error(path, "", str(error.strerror)) from error
            if not self._start.startswith((SEAL_START, _HDF5_START)):
                raise input_error(path, "", _FOREIGN)
            with self._reading():
                self._seal = self._start  # Of the bytes as they were found sound.
                broken = broken_seal(self.descriptor, self._seal)
                changed = self._changed_parts(broken) if broken else []
                self.file = stack.enter_context(h5py.File(raw, "r"))
                self._read_head()
                if changed:
                    raise self._damaged(f"it is not as it was written in {first_few(changed, 3)}")
                if self.format_1:
                    self._check_format_1()
                elif broken and changed is None:
                    raise self._damaged(broken)
            self.close = stack.pop_all().close

    def _changed_parts(self, broken: str) -> list[str] | None:
        self._seal = seal_for(self.descriptor)
        error, changed = examined(self.descriptor, self._start + self._seal)
        if error:
            raise self._damaged(broken if self._start.startswith(SEAL_START) else error)
        return changed

    def _read_head(self) -> None:
        attributes = self.file.attrs
        if str(attributes.get("format")) != FORMAT:
            raise input_error(self.path, "", _FOREIGN)
        if (version := attributes["format_version"]) > FORMAT_VERSION:
            cause = f"has format version {version}, which needs a newer gridrisk, or is damaged"
            raise input_error(self.path, "", cause)
        self.format_1 = version == 1 and self._start.startswith(_HDF5_START)
        self.shard = Shard(*map(int, attributes["shard"]))
        self.slots = Slots(int(attributes["item_count"]), self.shard)
        self.finished = "finished" in attributes
        self.id = str(attributes.get("id", ""))
        self.origin = Origin(json.loads(attributes["versions"]), json.loads(attributes.get("code", "{}")))
        if (count := len(self.file["records"])) != len(self.slots):
            raise self._damaged(f"it has {count:,} records and should have {len(self.slots):,}")

    def _check_format_1(self) -> None:
        """It has no checksums of ours, but its parts must agree."""
        if self.study.item_count != self.slots.item_count or not self.origin.release:
            raise self._damaged("its parts do not fit together")
        if self.finished != ("tables" in self.file) or (self.finished and self.done_count < len(self.slots)):
            raise self._damaged("its parts disagree on whether it is finished")

    def check_unchanged(self) -> None:
        """Since it was opened, but for its slots."""
        with self._reading():
            if (cause := broken_seal(self.descriptor, self._seal)) or read_seal(
                self.descriptor
            ) != self._start:
                raise self._damaged(cause or "its seal has changed")

    def is_in_place(self) -> bool:
        """Whether the path still leads to this file, and nothing was copied over it."""
        try:
            same = os.path.samestat(self.path.stat(), os.fstat(self.descriptor))
            return same and read_seal(self.descriptor) == self._start
        except OSError:
            return False

    def _damaged(self, cause: str) -> InputError:
        try:
            if read_seal(self.descriptor) != self._start:
                return input_error(self.path, "", "another file was copied over this one while it was in use")
        except OSError as error:  # NFS does not keep an open file that another node has replaced.
            return input_error(self.path, "", f"can no longer be read: {error.strerror}. Try again.")
        cause = " ".join(cause.split())[:200]
        advice = f"Restore a copy, or run the study again with {option('--overwrite')}"
        return input_error(
            self.path, "", f"is damaged, or was changed by another program: {cause}. {advice}."
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except ChildProcessError as error:
            raise RunError(f"{self.path}: {error}") from error
        except Exception as error:  # h5py has no one type of error for a file that makes no sense.
            raise self._damaged(describe_exception(error)) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def study(self) -> Study[Any]:
        with self._reading():
            try:
                return read_study(self.file, str(self.path))
            except ValueError as error:
                if self.format_1 or broken_seal(self.descriptor, self._seal):
                    raise
                cause = f"comes from gridrisk {self.origin.release}, whose study {__version__} cannot read"
                raise input_error(self.path, "", cause) from error

    @property
    def assumptions(self) -> list[str]:
        with self._reading():
            return read_texts(self.file["assumptions"])

    def _stored(self, name: str, part: slice) -> Records:
        with self._reading():
            dataset = self.file[name]
            if self.finished or self.format_1:
                return dataset[part]
            size = dataset.dtype.itemsize  # Past HDF5, which would answer from its cache.
            at, count = dataset.id.get_offset() + part.start * size, part.stop - part.start
            return np.frombuffer(os.pread(self.descriptor, count * size, at), dataset.dtype, count)

    def _sound(self, part: slice, wanted: Bools) -> tuple[Records, Bools]:
        """The wanted records of a part, and which of them match their checksums."""
        if not wanted.any():
            return np.empty(0, self.file["records"].dtype), np.ones(0, bool)
        records = self._stored("records", part)
        records = records.view(f"V{records.dtype.itemsize}")[wanted].view(records.dtype)  # Byte for byte.
        if self.finished or self.format_1:
            return records, np.ones(len(records), bool)
        found = record_checksums(self.id, part.start + np.flatnonzero(wanted), records)
        return records, found == self._stored("checksums", part)[wanted]

    @cached_property
    def _survey(self) -> tuple[Records, int]:
        """One bit for each slot with a sound record, and how many others claim to have one.

        Read once, so that a running study shows as it was at one moment.
        """
        bits, damaged = [], 0
        for part in chunk_slices(self.file["records"]):
            done = self._stored("done", part) != 0
            if not self.finished:
                sound = self._sound(part, done)[1]
                done[done.copy()] = sound
                damaged += int((~sound).sum())
            bits.append(np.packbits(done))
        return np.concatenate(bits), damaged

    def look_again(self) -> None:
        """Take in the records that were written since."""
        for name in ("_survey", "done_count", "tables"):
            self.__dict__.pop(name, None)

    def done_in(self, part: slice) -> Bools:
        return np.unpackbits(self._survey[0][part.start // 8 :], count=part.stop - part.start).astype(bool)

    def slot_blocks(self, done: bool) -> Iterator[Ints]:
        """The slots that have a sound record, or those that have none."""
        for part in chunk_slices(self.file["records"]):
            yield part.start + np.flatnonzero(self.done_in(part) == done)

    @cached_property
    def done_count(self) -> int:
        return int(np.bitwise_count(self._survey[0]).sum())

    @property
    def complete(self) -> bool:
        """Whether the file holds the whole study, which a shard does not."""
        return self.done_count == self.slots.item_count

    def scenario_count(self, done: bool) -> int:
        return sum(self.study.scenarios_in(self.slots.items(block)) for block in self.slot_blocks(done))

    def chunks(self) -> Iterator[tuple[Ints, Records]]:
        for part in chunk_slices(self.file["records"]):
            done = self.done_in(part)
            records, sound = self._sound(part, done)
            if not sound.all():
                self.check_unchanged()
                cause = "a record was damaged while the file was being read; give the same command again"
                raise input_error(self.path, "", cause)
            yield self.slots.items(part.start + np.flatnonzero(done)), self.study.upgraded(records)

    @cached_property
    def tables(self) -> dict[str, Table]:
        """As stored in a finished file; derived from the records so far in any other."""
        if not self.finished:
            return self.study.tables(self)
        with self._reading():
            stored = self.file["tables"].items()
            return {name: Table(partial(self._read_chunks, data), dict(data.attrs)) for name, data in stored}

    def _read_chunks(self, dataset: h5py.Dataset) -> Iterator[Records]:
        for part in chunk_slices(dataset):
            with self._reading():
                chunk = dataset[part]
            yield chunk

    def table(self, name: str) -> Table:
        if name not in self.tables:
            names = list(self.tables)
            cause = f"no such table; it has {', '.join(names)}; the nearest is {nearest(name, names)}"
            raise input_error(self.path, name, cause)
        return self.tables[name]

    def damage(self) -> str | None:
        """A warning, if records fail their checksums."""
        if not (count := self._survey[1]):
            return None
        return f"{self.path} has {count:,} damaged record{'s' * (count > 1)}, which `run` computes again."

    def incompleteness(self) -> str | None:
        """A warning, if the tables do not cover the whole study."""
        if self.complete:
            return None
        return (
            f"INCOMPLETE: {self.path} holds {self.scenario_count(done=True):,} of the study's "
            f"{self.study.scenario_count:,} scenarios. Risk is understated, and the ranking may change."
        )
