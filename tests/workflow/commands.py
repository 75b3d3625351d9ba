"""Drives the command line in this process."""

import csv
import io
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from gridrisk.workflow.cli import main
from gridrisk.workflow.engines import choose
from gridrisk.workflow.engines.base import Engine


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def gridrisk(*arguments, status=0, **settings):
    """Run a command and check its exit status. A keyword `a__b=1` becomes `--set a.b=1`."""
    assignments = [
        word for key, value in settings.items() for word in ("--set", f"{key.replace('__', '.')}={value}")
    ]
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        outcome = Outcome(main([*map(str, arguments), *assignments]), out.getvalue(), err.getvalue())
    assert outcome.status in (status if isinstance(status, tuple) else [status]), outcome.err
    return outcome


class InlineEngine(Engine):
    window = 1

    def submit(self, ticket, task, *arguments):
        self.waiting = ticket, task, arguments

    def collect(self):
        ticket, task, arguments = self.waiting
        return [(ticket, task(*arguments))]

    def close(self):
        pass


def run_inline(*arguments, command="run", **more):
    """`gridrisk run` without the seconds that a worker takes to start, for tests of what it computes."""
    with patch.object(choose, "engine_starter", lambda *_: nullcontext(lambda *_: InlineEngine())):
        return gridrisk(command, *arguments, **more)


def exported(path, table):
    return list(csv.DictReader(io.StringIO(gridrisk("export", path, table).out)))


def all_tables(path, names=("elements", "contingencies", "risk", "system", "hidden_pairs", "causes")):
    return {name: gridrisk("export", path, name).out for name in names}
