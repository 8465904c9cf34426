"""`bvc scenario`: a cluster under load and scripted faults, checked."""

import json
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..protocol import UsageError
from . import options

if TYPE_CHECKING:
    from ..deploy.scenario.story import Scenario
    from ..deploy.scenario.verdict import Verdict

_MOST_LISTED = 5


class BackendName(StrEnum):
    PROCESSES = "processes"
    COMPOSE = "compose"


def scenario(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="Or a shipped scenario's name, such as partition.")
    ],
    on: Annotated[
        BackendName, typer.Option(help="What the nodes run as: processes, or containers under compose.")
    ] = BackendName.PROCESSES,
    check: Annotated[
        bool, typer.Option("--check", help="Check the file, print its story, and exit.")
    ] = False,
    logs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the nodes' logs here, even after a pass.")
    ] = None,
    report: options.ReportOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run a cluster under load and scripted faults, and check validity, agreement and termination."""
    from ..deploy.scenario.file import read_scenario

    story = read_scenario(file)
    options.check_liars(story.liars, story.parameters)
    options.check_writable("--report", report)
    if report and report.is_file() and file.is_file() and report.samefile(file):
        raise UsageError(f"--report would overwrite the scenario, {file}")
    if check:
        print(*_introduction(story), *_events(story), sep="\n")
        return
    if report:
        story = replace(story, settings={"keep_trace": True, **story.settings})
    verdict = _run(story, on, logs)
    outcome = f"{'PASSED' if verdict.passed else 'FAILED'}: {_title(story, on)}"
    if as_json:
        _print_json(story, on, verdict)
    else:
        print(*_findings(verdict), outcome, sep="\n", flush=True)
    if report:
        from ..deploy.report import write_report

        columns = [f"x{index + 1}" for index in range(story.parameters.dim)]
        notes = [story.description, *_events(story), *_findings(verdict)]
        shown = [" ".join(note.split()) for note in notes if note]
        write_report(report, verdict.results, columns, title=outcome, notes=shown)
        print(f"Wrote {report}", file=sys.stderr)
    if not verdict.passed:
        raise typer.Exit(1)


def _run(story: "Scenario", on: BackendName, logs: Path | None) -> "Verdict":
    from ..deploy.scenario.runner import run_scenario, stage

    def say(line: str) -> None:
        print(line, file=sys.stderr)

    if logs:
        try:
            logs.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"--logs: cannot make the directory {logs}: {error.strerror}") from None
        options.check_writable("--logs", logs / "node0.log")
    cluster = stage(story, on)
    for line in _introduction(story):
        say(line)
    if on is BackendName.COMPOSE:
        say("Starting the containers. The first build of the image takes a few minutes.")
    return run_scenario(story, cluster, logs=logs, say=say)


def _title(story: "Scenario", on: BackendName) -> str:
    from .terminal import printable

    return printable(f"{story.name} on {on}")


def _introduction(story: "Scenario") -> list[str]:
    from .outcomes import describe_cluster
    from .terminal import counted, printable

    liars = ", ".join(f"node{node} ({behaviour})" for node, behaviour in story.liars.items())
    load = f"{counted(len(story.instances), 'instance')}, one every {story.every_seconds:g} s"
    lines = [
        story.description,
        describe_cluster(story.parameters),
        f"Liars: {liars or 'none'}. Load: {load}.",
    ]
    return [printable(line) for line in lines if line]


def _events(story: "Scenario") -> list[str]:
    return [f"{mishap.at_seconds:7.2f} s  {mishap.words}" for mishap in story.mishaps]


def _findings(verdict: "Verdict") -> list[str]:
    from .outcomes import describe_misbehaviour
    from .terminal import counted, printable

    results = verdict.results
    decided = sum(each.terminated for each in results)
    slowest = max(each.seconds for each in results)
    lines = [f"{decided:,} of {counted(len(results), 'instance')} decided. The slowest took {slowest:.2f} s."]
    if failures := verdict.failures:
        instance, reason = next(iter(failures.items()))
        later = sum(each.terminated for each in results if each.instance in failures)
        lines.append(f"{len(failures):,} failed at some node, of which {later:,} went on to be decided.")
        lines.append(f"  {instance}: {reason}")
    if weakened := [each.tolerated or 0 for each in results if each.weakened]:
        lines.append(f"{len(weakened):,} left senders out, and tolerated as few as {min(weakened)} liars.")
    lines += describe_misbehaviour(results[0])
    for name, problems in verdict.problems.items():
        lines.append(f"{name}: " + (f"BROKEN, {counted(len(problems), 'time')}" if problems else "held"))
        lines += [f"  {problem}" for problem in problems[:_MOST_LISTED]]
    return [printable(line) for line in lines]


def _print_json(story: "Scenario", on: BackendName, verdict: "Verdict") -> None:
    from .outcomes import json_line

    for result in verdict.results:
        print(json_line(result))
    summary = {"scenario": story.name, "on": on, "passed": verdict.passed}
    print(json.dumps(summary | {"checks": verdict.problems, "failures": verdict.failures}))
