"""`bvc run`: from a table of inputs to checked decisions."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import RULES, Parameters, UsageError
from . import options
from .groups import with_groups
from .table_options import FilesArgument, Reading

if TYPE_CHECKING:
    from ..deploy.results import InstanceResult
    from ..deploy.tables import Table

# Where no bar can be drawn, as in a log, a line this often shows that a long run is alive.
_PROGRESS_LINE_SECONDS = 10.0


@with_groups
def run(
    files: FilesArgument,
    faults: options.FaultsOption,
    byzantine: options.ByzantineOption = None,
    as_json: options.JsonOption = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.csv", help="Write the decisions as CSV.")
    ] = None,
    report: options.ReportOption = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="When to give up on one instance. By default, from its cost."),
    ] = None,
    *,
    agreement: options.Agreement,
    reading: Reading,
) -> None:
    """Start one daemon for each node in FILE, agree on every instance, check the result, and stop."""
    if timeout is not None and not timeout > 0:
        raise UsageError(f"--timeout must be above 0, not {timeout:g}")
    table = reading.load(files)
    _check_destinations(table.files, output, report)
    parameters = _parameters(table, faults, agreement)
    liars = options.parse_byzantine(byzantine, table.nodes)
    results = _agree(table, parameters, liars, as_json=as_json, trace=report is not None, timeout=timeout)
    title = files[0].name if len(files) == 1 else f"{len(files):,} files"
    _write_files(results, table, output, report, title=title)
    if not all(result.ok for result in results):
        raise typer.Exit(1)


def _check_destinations(files: Sequence[Path], output: Path | None, report: Path | None) -> None:
    for option, path in (("--output", output), ("--report", report)):
        options.check_writable(option, path)
        for file in files:
            if path and path.is_file() and path.samefile(file):
                raise UsageError(f"{option} would overwrite the input file, {file}")
    if output and report and output.resolve() == report.resolve():
        raise UsageError("--output and --report name the same file")


def _parameters(table: "Table", faults: int, agreement: options.Agreement) -> Parameters:
    """What the options leave open comes from the file and from this machine."""
    from ..deploy.run import capacity

    if agreement.algorithm in RULES and RULES[agreement.algorithm] and agreement.validity != "simplex":
        agreement = _with_bounds(table, agreement)
    parameters = agreement.parameters(nodes=len(table.nodes), faults=faults, dim=len(table.columns))
    return capacity.suited(parameters, delta_seconds=agreement.delta, grace_seconds=agreement.grace)


def _with_bounds(table: "Table", agreement: options.Agreement) -> options.Agreement:
    """A bound that is given stays, so that an input beyond it is refused by its row."""
    lower, upper = agreement.lower, agreement.upper
    values = [x for inputs in table.instances.values() for vector in inputs.values() for x in vector]
    values += [bound for bound in (lower, upper) if bound is not None]
    return replace(
        agreement,
        lower=min(values) if lower is None else lower,
        upper=max(values) if upper is None else upper,
    )


def _agree(
    table: "Table",
    parameters: Parameters,
    liars: dict[int, str],
    *,
    as_json: bool,
    trace: bool,
    timeout: float | None,
) -> "list[InstanceResult]":
    from ..deploy.run.runner import check_inputs, run_table
    from . import outcomes

    check_inputs(table, parameters)
    options.check_liars(liars, parameters)
    print(f"Starting {outcomes.describe_cluster(parameters)}", file=sys.stderr)
    started = time.monotonic()
    with _progress(len(table.instances), bar=not (as_json and sys.stdout.isatty())) as advance:

        def on_result(result: "InstanceResult") -> None:
            advance()
            if as_json:
                print(outcomes.json_line(result), flush=True)

        results = run_table(
            table, parameters, liars, keep_trace=trace, timeout_seconds=timeout, on_result=on_result
        )
    if not as_json:
        outcomes.print_decisions(results, table.columns)
        if liars and len(results) == 1:
            print("A liar's row is what it was given, not what it told the others: --report shows that.")
    summary = outcomes.summary(results, time.monotonic() - started)
    print(*summary, sep="\n", file=sys.stderr if as_json else sys.stdout)
    return results


@contextmanager
def _progress(total: int, *, bar: bool) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    drawn = bar and console.is_terminal
    parts = ("Agreeing", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *parts, console=console, transient=True, redirect_stdout=False, disable=not drawn
    ) as progress:
        task, said = progress.add_task("", total=total), time.monotonic()

        def advance() -> None:
            nonlocal said
            progress.advance(task)
            if not drawn and not progress.finished and time.monotonic() - said > _PROGRESS_LINE_SECONDS:
                said = time.monotonic()
                print(f"{progress.tasks[0].completed:,.0f} of {total:,} instances", file=sys.stderr)

        yield advance


def _write_files(
    results: "list[InstanceResult]", table: "Table", output: Path | None, report: Path | None, *, title: str
) -> None:
    if output:
        from ..deploy.tables import write_decisions

        write_decisions(output, results, table.columns)
        print(f"Wrote {output}", file=sys.stderr)
    if report:
        from ..deploy.report import write_report

        write_report(report, results, table.columns, title=title, notes=table.notes)
        print(f"Wrote {report}", file=sys.stderr)
