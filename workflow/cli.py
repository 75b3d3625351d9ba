"""The command line. Commands import what they need themselves, so that each starts quickly."""

import io
import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk import __version__
from gridrisk.files.errors import InputError, input_error
from gridrisk.files.messages import shortened
from gridrisk.workflow.errors import RunError, Unfinished
from gridrisk.workflow.paths import user_path
from gridrisk.workflow.signals import Stopped, stopping_on_signals
from gridrisk.workflow.terminal import bullets, printable

if TYPE_CHECKING:
    from gridrisk.workflow.runner import Prelude
    from gridrisk.workflow.store.result import Result
    from gridrisk.workflow.studies.base import Study

FAILED, BAD_INPUT, RESUMABLE = 1, 2, 75
_LONGEST_MESSAGE = 30_000

log = logging.getLogger("gridrisk")
app = typer.Typer(
    help="Ranks the lines, transformers and generators of a grid by the risk of their outages.",
    epilog="Exit status: 0 done, 2 bad input, 75 stopped early and resumable, 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class EngineName(StrEnum):
    local = "local"
    compss = "compss"


StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A YAML file, a ready study, a grid file or a pandapower case.")
]
FileArgument = Annotated[Path, typer.Argument(metavar="FILE.h5", parser=user_path, help="A result file.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting; VALUE is YAML.")
]
StateOption = Annotated[
    str | None,
    typer.Option(metavar="LABEL", help="With operating states: one of them, such as '2020-07-01 17:00'."),
]
EngineOption = Annotated[EngineName, typer.Option(help="Where the tasks run.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, max=4096, help="Default: one for each core.")]
ShardOption = Annotated[str, typer.Option(metavar="K/N", help="Run only the K-th of N equal parts.")]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an existing result.")]


def _print_version(asked: bool) -> None:
    if asked:
        _say(f"gridrisk {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the release.")] = False,
) -> None:
    pass


@app.command()
def run(
    study: StudyArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.h5", parser=user_path, help="Default: results/NAME.h5.")
    ] = None,
    engine: EngineOption = EngineName.local,
    workers: WorkersOption = None,
    shard: ShardOption = "1/1",
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run a study, or continue it where it stopped."""
    _run(lambda: (_load(study, assignments), None), out, engine, workers, shard, overwrite)


@app.command()
def remedies(
    file: FileArgument,
    candidates: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table of candidates. Without it, some are suggested."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="OUT.h5", parser=user_path, help="Default: results/NAME-remedies.h5."),
    ] = None,
    budget: Annotated[
        float | None, typer.Option(metavar="COST", help="The most that the best set may cost a year.")
    ] = None,
    lost_load_value: Annotated[
        float | None, typer.Option(metavar="COST", help="Of one MWh not served, for the net benefit.")
    ] = None,
    engine: EngineOption = EngineName.local,
    workers: WorkersOption = None,
    shard: ShardOption = "1/1",
    assignments: SetOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Rank candidate remedies by the risk and the energy that they save."""

    def load() -> "tuple[Study[Any], Prelude]":
        from gridrisk.workflow.settings.resolve import parse_overrides
        from gridrisk.workflow.studies.remedies.planning import Planning

        flags = {"candidates": candidates, "budget_per_year": budget, "lost_load_usd_mwh": lost_load_value}
        given = {f"remedies.{name}": value for name, value in flags.items() if value is not None}
        planning = Planning(
            opened.enter_context(_open(file)), parse_overrides(assignments or ()) | given, out
        )
        return planning.draft, planning

    with ExitStack() as opened:
        _run(load, out, engine, workers, shard, overwrite)


@app.command()
def init(
    grid: Annotated[str, typer.Argument(metavar="GRID", help="A grid file or a pandapower case.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", parser=user_path, help="Default: this folder.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Write a commented study file for a grid, and tables to fill in with its elements."""
    from gridrisk.workflow.settings.resolve import parse_overrides
    from gridrisk.workflow.starter import write_starter

    study, *tables = write_starter(grid, parse_overrides(assignments or ()), out or Path())
    _say(bullets(f"Wrote {study}. Fill in what you know, and switch each table on there:", map(str, tables)))


@app.command()
def check(study: StudyArgument, assignments: SetOption = None) -> None:
    """Show what was read and assumed, the intact grid's verdict, and the time and disk a run takes."""
    from gridrisk.workflow.check import check

    for paragraph in check(_load(study, assignments)):
        _say(f"{paragraph}\n")


@app.command()
def status(file: FileArgument) -> None:
    """Show how far a study has come. Exit status 75 while it is unfinished."""
    from gridrisk.workflow.store.lock import is_being_written

    with _open(file) as result:
        done, missing = result.scenario_count(done=True), result.scenario_count(done=False)
        state = "finished" if result.finished else "running" if is_being_written(file) else "stopped"
        part = f", shard {result.shard}" if result.shard.of > 1 else ""
        _say(
            f"{file}: {state}{part}, {done:,} of {done + missing:,} scenarios ({done / (done + missing):.1%})"
        )
        if damage := result.damage():
            log.warning("%s", damage)
        if not result.finished:
            raise typer.Exit(RESUMABLE)


@app.command()
def export(
    file: FileArgument,
    table: Annotated[
        str | None, typer.Argument(help="Such as risk. A workbook takes all by default.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.xlsx", parser=user_path, help="Write a workbook, with units and assumptions."
        ),
    ] = None,
) -> None:
    """Write a table as CSV to standard output, or the tables as one Excel workbook."""
    from gridrisk.workflow.drafts import replacing
    from gridrisk.workflow.export import write_csv

    if out and (out.suffix.lower() != ".xlsx" or out.resolve() == file.resolve()):
        raise input_error(out, "", "a workbook needs a name of its own that ends in .xlsx")
    with _open(file) as result:
        if table is None and out is None:
            cause = f"name one of its tables, {', '.join(result.tables)}; or write all with --out FILE.xlsx"
            raise input_error(file, "", cause)
        chosen = result.tables if table is None else {table: result.table(table)}
        if out is None:
            log.info("%s", bullets("Assumed:", result.assumptions))
        if warning := result.incompleteness():
            log.warning("%s", warning)
        if out is None:
            write_csv(chosen[str(table)], _csv_stream())
            return
        from gridrisk.workflow.workbook import write_workbook

        with replacing(out) as draft:
            write_workbook(result, chosen, draft)
    _say(f"Workbook: {out}")


@app.command()
def risk(
    file: FileArgument,
    assignments: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.h5", parser=user_path, help="Leave FILE as it is, and write here."),
    ] = None,
) -> None:
    """Reduce again, without simulating. The file keeps the new settings and tables."""
    from gridrisk.workflow.runner import reduce_again
    from gridrisk.workflow.settings.resolve import parse_overrides
    from gridrisk.workflow.studies.kinds import reweigh_study

    overrides = parse_overrides(assignments or ())
    with _open(file) as result:
        if not result.finished:
            study = reweigh_study(result.study, overrides)
            _say(_summary(result, study.summary(study.tables(result)), study.assumptions()))
            if overrides or out:
                log.warning("Nothing was stored, since the run is unfinished.")
            return
    if overrides or out:
        reduce_again(file, overrides, out or file)
    _print_summary(out or file)
    if overrides or out:
        _write_report(out or file)


@app.command()
def report(
    file: FileArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", parser=user_path, help="Default: beside the result, as FILE.html."),
    ] = None,
) -> None:
    """Write the report: one HTML file that works offline."""
    from gridrisk.workflow.report.write import write_report

    with _open(file) as result:
        if warning := result.incompleteness():
            log.warning("%s", warning)
    _say(f"Report: {write_report(file, out)}")


@app.command()
def merge(
    out: Annotated[Path, typer.Argument(metavar="OUT.h5", parser=user_path)],
    shards: Annotated[list[Path], typer.Argument(metavar="SHARD.h5...", parser=user_path)],
    overwrite: OverwriteOption = False,
) -> None:
    """Join the shards of one study and reduce them. Exit status 75 if scenarios are missing."""
    from gridrisk.workflow.merge import merge

    merge(out, shards, overwrite)
    _print_summary(out)
    _write_report(out)


@app.command()
def compare(
    old: Annotated[Path, typer.Argument(metavar="OLD.h5", parser=user_path)],
    new: Annotated[Path, typer.Argument(metavar="NEW.h5", parser=user_path)],
    threshold: Annotated[
        float, typer.Option(min=0, max=1, help="The relative change in risk that counts.")
    ] = 0.05,
) -> None:
    """Tell what became severe or secure, and whose risk moved. Exit status 1 if anything did."""
    from gridrisk.workflow.studies.contingency.compare import compare

    with _open(old) as before, _open(new) as after:
        comparison = compare(before, after, threshold)
    _say(comparison.text)
    if comparison.changed:
        raise typer.Exit(FAILED)


@app.command()
def modes(
    study: StudyArgument,
    outage: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="An element to take out, or a label.")
    ] = None,
    power_flow: Annotated[
        bool, typer.Option("--power-flow", help="At the file's dispatch, not the OPF's.")
    ] = False,
    reactive_limits: Annotated[
        bool, typer.Option("--reactive-limits", help="With --power-flow: keep units within them.")
    ] = False,
    state: StateOption = None,
    assignments: SetOption = None,
) -> None:
    """Write eigenvalues, frequency, damping and the units that take part, as CSV to standard output."""
    from gridrisk.workflow.export import write_csv
    from gridrisk.workflow.studies.contingency.modes import modes_table
    from gridrisk.workflow.studies.contingency.study import main_study

    write_csv(
        modes_table(
            main_study(_load(study, assignments), "modes"), outage or (), power_flow, reactive_limits, state
        ),
        _csv_stream(),
    )


@app.command()
def explain(
    file: FileArgument,
    elements: Annotated[
        list[str], typer.Argument(metavar="ID...", help="One element, a scenario's in order, or its label.")
    ],
    state: StateOption = None,
) -> None:
    """Tell why an element ranks where it does, or why a scenario is severe."""
    from gridrisk.workflow.studies.contingency.explain import explain

    with _open(file) as result:
        _say(explain(result, elements, state))


@app.command()
def maintenance(
    file: FileArgument,
    element: Annotated[str | None, typer.Argument(metavar="[ID]", help="Default: an overview.")] = None,
    days: Annotated[
        int | None, typer.Option(min=1, help="With operating states: how long the outage lasts. Default: 7.")
    ] = None,
) -> None:
    """Tell what a planned outage adds to the risk, what must then not fail, and when it is safest."""
    from gridrisk.workflow.studies.contingency.maintenance_words import maintenance

    with _open(file) as result:
        _say(maintenance(result, element, days))


@app.command()
def verify(
    file: FileArgument,
    samples: Annotated[int, typer.Option(min=1, help="How many scenarios to solve again.")] = 24,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws another sample.")] = 0,
) -> None:
    """Solve a random sample again by independent means. Exit status 1 if any answer differs."""
    from gridrisk.workflow.studies.contingency.verify import verify

    with _open(file) as result:
        verification = verify(result, samples, seed)
    _say(verification.text)
    if not verification.agrees:
        raise typer.Exit(FAILED)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and give its exit status."""
    handler = logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        with stopping_on_signals():
            app(arguments, prog_name="gridrisk")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except InputError as error:
        log.error("%s", error)
        return BAD_INPUT
    except Stopped as stop:
        log.error("Stopped by %s. %s", stop, stop.advice)
        return RESUMABLE
    except Unfinished as error:
        log.error("%s", error)
        return RESUMABLE
    except (RunError, OSError) as error:
        log.error("%s", error)
        return FAILED
    finally:
        log.removeHandler(handler)
        log.propagate = True
    return 0


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(shortened(super().format(record), _LONGEST_MESSAGE))


def _run(
    load: "Callable[[], tuple[Study[Any], Prelude | None]]",
    out: Path | None,
    engine: EngineName,
    workers: int | None,
    shard: str,
    overwrite: bool,
) -> None:
    from gridrisk.workflow.engines.choose import engine_starter

    with ExitStack() as ending:
        with engine_starter(engine, workers) as start_engine:  # First, so that workers import meanwhile.
            from gridrisk.workflow.resume import warning_off_overwrite
            from gridrisk.workflow.runner import default_path, run_study
            from gridrisk.workflow.shards import Shard

            part = Shard.parse(shard)
            loaded, prelude = load()
            path = out or default_path(loaded, part)
            timeout_s = loaded.settings.execution.timeout_s
            if overwrite:
                ending.enter_context(warning_off_overwrite(path))
            run_study(loaded, path, lambda: start_engine(timeout_s, path), part, overwrite, True, prelude)
        _print_summary(path)
        _write_report(path)


def _load(study: str, assignments: list[str] | None) -> "Study[Any]":
    from gridrisk.workflow.settings.resolve import parse_overrides
    from gridrisk.workflow.studies.kinds import load_study

    return load_study(study, parse_overrides(assignments or ()))


def _open(path: Path) -> "Result":
    from gridrisk.workflow.store.result import Result

    return Result(path)


def _say(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), flush=True)


def _csv_stream() -> Any:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def _summary(result: "Result", findings: str, assumptions: list[str]) -> str:
    unsaid = [sentence for sentence in assumptions if sentence not in findings]
    parts = [findings, bullets("Assumed:", unsaid), result.incompleteness(), f"Result: {result.path}"]
    return "\n\n".join(part for part in parts if part)


def _write_report(path: Path) -> None:
    from gridrisk.workflow.report.write import try_report

    if written := try_report(path):
        _say(f"Report: {written}")


def _print_summary(path: Path) -> None:
    from gridrisk.workflow.store.files import displaced

    with _open(path) as result:
        if not result.finished:
            raise displaced(path)
        _say(_summary(result, result.study.summary(result.tables), result.assumptions))
