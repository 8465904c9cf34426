"""`bvc simulate`."""

import shlex
import statistics
import sys
from collections import Counter
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, cast

import typer

from ..protocol import ALGORITHMS, UsageError
from ..protocol.bounds import SET_BASED, Algorithm, Rule, Validity
from . import options

if TYPE_CHECKING:
    from ..protocol.simulator import Choices, Tally, Violation

_DEFAULT_SEEDS = 200
_MAX_FAILURES_SHOWN = 20
_COLUMNS = (
    "runs",
    "instances",
    "decided",
    "failed",
    "undecided",
    "pruned",
    "refusals",
    "restarts",
    "frames",
    "violations",
)
_FIXED = "Hold fixed (the seed chooses the rest)"


def _fixed(*names: str, help: str, metavar: str | None = None, min: int | None = None) -> object:
    return typer.Option(*names, help=help, metavar=metavar, min=min, rich_help_panel=_FIXED)


def simulate(
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"Run this many seeds ({_DEFAULT_SEEDS} by default)."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="S", help="Replay this one run; with --seeds, start from it.")
    ] = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", min=1, metavar="N", help="Use N processes.")] = 1,
    trace: Annotated[
        bool, typer.Option("--trace", help="With --seed, print all that honest nodes do.")
    ] = False,
    algorithm: Annotated[str | None, _fixed(help=f"{', '.join(ALGORITHMS)}.", metavar="NAME")] = None,
    rule: Annotated[str | None, _fixed(help="midpoint, subsets or reports.", metavar="NAME")] = None,
    nodes: Annotated[int | None, _fixed("--nodes", "-n", help="How many nodes there are.", min=1)] = None,
    faults: Annotated[
        int | None, _fixed("--faults", "-f", help="How many faults are tolerated.", min=0)
    ] = None,
    dim: Annotated[
        int | None, _fixed("--dim", "-d", help="How many coordinates a vector has.", min=1)
    ] = None,
    epsilon: Annotated[float | None, _fixed(help="How far honest decisions may differ.")] = None,
    lower: Annotated[float | None, _fixed(help="The inputs' lower bound.")] = None,
    upper: Annotated[float | None, _fixed(help="The inputs' upper bound.")] = None,
    validity: Annotated[str | None, _fixed(help="hull, simplex, shares or box.", metavar="MODE")] = None,
    blocks: Annotated[str | None, _fixed(help="Sizes of groups of coordinates.", metavar="2,2,3")] = None,
    scheduler: Annotated[
        str | None, _fixed(help="lockstep, random, starve, apart, or wide-area for latency.", metavar="NAME")
    ] = None,
    liars: Annotated[int | None, _fixed(help="How many nodes lie.", min=0)] = None,
    byzantine: Annotated[
        list[str] | None,
        _fixed(help="How liars lie, and with NODE= who does. Repeatable.", metavar="[NODE=]BEHAVIOUR"),
    ] = None,
) -> None:
    """Run the protocol in virtual time, with bad schedules, crashes and liars, and check every promise."""
    from ..protocol.simulator import Choices

    named = [each for each in byzantine or () if "=" in each]
    if named and nodes is None:
        raise UsageError("--byzantine NODE=BEHAVIOUR needs --nodes")
    choices = Choices(
        algorithm=cast(Algorithm | None, algorithm),
        rule=cast(Rule | None, rule),
        nodes=nodes,
        faults=faults,
        dim=dim,
        epsilon=epsilon,
        lower=lower,
        upper=upper,
        validity=cast(Validity | None, validity),
        blocks=options.parse_blocks(blocks),
        scheduler=scheduler,
        liars=liars,
        behaviours=tuple(each for each in byzantine or () if each not in named),
        byzantine=options.parse_byzantine(
            named, [f"node{node}" for node in range(nodes if named and nodes else 0)]
        ),
    )
    if seed is not None and seeds is None:
        passed = _replay(seed, choices, trace)
    elif trace:
        raise UsageError("--trace follows one run: give --seed, and no --seeds")
    else:
        passed = _campaign(range(seed or 0, (seed or 0) + (seeds or _DEFAULT_SEEDS)), choices, jobs)
    if not passed:
        raise typer.Exit(1)


def _replay(seed: int, choices: "Choices", trace: bool) -> bool:
    from ..protocol.simulator import simulate

    outcome = simulate(seed, choices, print if trace else None)
    print(*outcome.scenario.describe(), sep="\n")
    for name, instance in outcome.instances.items():
        print(f"\n{name}, up to round {instance.highest_round}")
        for node, record in sorted(instance.records.items()):
            status = record.status + " and then pruned" * (node in instance.pruned)
            print(f"  node {node}: input {record.input}, {status}: {record.decision or record.reason}")
    print()
    for (node, kind), count in sorted(outcome.blamed.items()):
        print(f"node {node} was blamed for {kind} (×{count})")
    print(f"{outcome.frames:,} frames, with checksum {outcome.digest:08x}")
    if outcome.violations:
        _print_failure(seed, outcome.violations, choices)
    else:
        print("No violation.")
    return not outcome.violations


def _campaign(seeds: range, choices: "Choices", jobs: int) -> bool:
    from ..protocol.simulator import Tally, simulate_many

    total = Tally()
    for batch in simulate_many(seeds, choices, jobs):
        for seed, violations in list(batch.failures.items())[
            : max(0, _MAX_FAILURES_SHOWN - len(total.failures))
        ]:
            _print_failure(seed, violations, choices)
        total.merge(batch)
        if sys.stderr.isatty():
            print(
                f"{total.runs:,} of {len(seeds):,}" if total.runs < len(seeds) else " " * 24,
                end="\r",
                file=sys.stderr,
            )
    _print_counts(total)
    if choices.scheduler == "wide-area" and total.latencies_seconds:
        ordered = sorted(total.latencies_seconds)
        median, p99 = statistics.median(ordered), ordered[len(ordered) * 99 // 100]
        print(f"Simulated latency: median {median * 1e3:,.0f} ms, p99 {p99 * 1e3:,.0f} ms.")
    verdict = f"{len(total.failures):,} with a violation" if total.failures else "no violation"
    print(f"Seeds {seeds[0]:,} to {seeds[-1]:,}: {verdict}.")
    return not total.failures


def _print_counts(tally: "Tally") -> None:
    """As Markdown, to be pasted into a report."""
    rows = [*sorted(tally.counts.items()), ("all", sum(tally.counts.values(), Counter[str]()))]
    lines = [("algorithm", *_COLUMNS)]
    lines += [(name, *(f"{counts[column]:,}" for column in _COLUMNS)) for name, counts in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ("-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])))
    for name, *cells in lines:
        print("|", " | ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]), "|")
    print()
    for algorithm in SET_BASED:
        if counts := tally.counts.get(algorithm):
            deep, runs = counts["round 4"], counts["runs"]
            print(f"Of {runs:,} runs of {algorithm}, {deep:,} ({deep / runs:.0%}) reached round 4.")


def _print_failure(seed: int, violations: "tuple[Violation, ...]", choices: "Choices") -> None:
    for check, detail in violations:
        print(f"FAILED {check}: {detail}")
    words = ["bvc", "simulate", "--seed", str(seed)]
    for name, value in ((field.name, getattr(choices, field.name)) for field in fields(choices)):
        if name in ("behaviours", "byzantine"):
            lies = value if name == "behaviours" else [f"{node}={lie}" for node, lie in value.items()]
            words += [word for lie in lies for word in ("--byzantine", lie)]
        elif value is not None:
            words += [f"--{name}", ",".join(map(str, value)) if name == "blocks" else str(value)]
    print(f"  replay: {shlex.join(words)}\n", flush=True)
