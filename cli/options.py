"""The options that several commands share."""

import os
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, cast

import typer

from ..protocol import ALGORITHMS, Parameters, UsageError
from ..protocol.bounds import Algorithm, Rule, Validity

DEFAULT_EPSILON = Parameters.epsilon

_AGREEMENT = "Agreement"
# As many as a table can have cells.
_MOST_BLOCKS = 25_000_000

NodesOption = Annotated[int, typer.Option("--nodes", "-n", help="How many nodes there are.")]
FaultsOption = Annotated[int, typer.Option("--faults", "-f", help="How many nodes may lie or fail.")]
DimOption = Annotated[int, typer.Option("--dim", "-d", help="How many coordinates a vector has.")]
AlgorithmOption = Annotated[
    str,
    typer.Option("--algorithm", metavar="NAME", help=f"{', '.join(ALGORITHMS)}.", rich_help_panel=_AGREEMENT),
]
RuleOption = Annotated[
    str | None,
    typer.Option(
        "--rule",
        metavar="NAME",
        help="For witness and simple-*: midpoint (the default), subsets, or reports (witness only).",
        rich_help_panel=_AGREEMENT,
    ),
]
EpsilonOption = Annotated[
    float,
    typer.Option(
        "--epsilon",
        help="How far honest decisions may differ in a coordinate, or under shares in all together.",
        rich_help_panel=_AGREEMENT,
    ),
]
LowerOption = Annotated[
    float | None,
    typer.Option(
        "--lower", help="A lower bound on every coordinate of every input.", rich_help_panel=_AGREEMENT
    ),
]
UpperOption = Annotated[
    float | None,
    typer.Option(
        "--upper", help="An upper bound on every coordinate of every input.", rich_help_panel=_AGREEMENT
    ),
]
ValidityOption = Annotated[
    str,
    typer.Option(
        "--validity",
        metavar="MODE",
        help="hull; simplex, for a few probabilities; or two weaker ones that need only 3f+1 nodes: "
        "shares, for any number that sum to 1, and box, for each coordinate on its own.",
        rich_help_panel=_AGREEMENT,
    ),
]
BlocksOption = Annotated[
    str | None,
    typer.Option(
        "--blocks",
        metavar="2,2,3",
        help="Sizes of groups of coordinates, each valid on its own; 2x50 is fifty of 2. "
        "Weaker than hull validity.",
        rich_help_panel=_AGREEMENT,
    ),
]
GraceOption = Annotated[
    float | None,
    typer.Option(
        "--grace",
        metavar="SECONDS",
        help="How long to wait for late inputs: by default 0.25, or 1 under exact and simple-sync.",
        rich_help_panel=_AGREEMENT,
    ),
]
DeltaOption = Annotated[
    float | None,
    typer.Option(
        "--delta",
        metavar="SECONDS",
        help="The bound on a message's delay that exact and simple-sync assume.",
        rich_help_panel=_AGREEMENT,
    ),
]
ByzantineOption = Annotated[
    list[str] | None,
    typer.Option(
        "--byzantine",
        metavar="NODE=BEHAVIOUR",
        help="Make a node lie, such as 4=equivocate. NODE is a name, or an index from 0. Repeatable.",
    ),
]
TopicOption = Annotated[
    str | None, typer.Option("--topic", metavar="NAME", help="This topic, in place of the default one.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
ReportOption = Annotated[
    Path | None, typer.Option("--report", metavar="OUT.html", help="Write a self-contained page on the run.")
]


@dataclass(frozen=True)
class Agreement:
    """The options that set the agreement, for a command under `with_groups`."""

    algorithm: AlgorithmOption = "fast"
    rule: RuleOption = None
    epsilon: EpsilonOption = DEFAULT_EPSILON
    lower: LowerOption = None
    upper: UpperOption = None
    validity: ValidityOption = "hull"
    blocks: BlocksOption = None
    grace: GraceOption = None
    delta: DeltaOption = None

    def parameters(self, *, nodes: int, faults: int, dim: int) -> Parameters:
        """Parameters checks each option."""
        return Parameters(
            nodes=nodes,
            faults=faults,
            dim=dim,
            algorithm=cast(Algorithm, self.algorithm),
            rule=cast(Rule | None, self.rule),
            epsilon=self.epsilon,
            lower=self.lower,
            upper=self.upper,
            validity=cast(Validity, self.validity),
            blocks=parse_blocks(self.blocks),
            grace_seconds=self.grace,
            delta_seconds=Parameters.delta_seconds if self.delta is None else self.delta,
        )


def parse_blocks(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    try:
        parts = [part.partition("x") for part in text.split(",")]
        runs = [(int(size), int(count if x else 1)) for size, x, count in parts]
    except ValueError:
        runs = []
    if not runs or min(count for _, count in runs) < 1 or sum(count for _, count in runs) > _MOST_BLOCKS:
        raise UsageError(f"--blocks takes whole numbers, such as 2,2,3, or 2x50 for fifty of 2, not {text!r}")
    return tuple(size for size, count in runs for _ in range(count))


def parse_byzantine(assignments: Sequence[str] | None, names: Sequence[str]) -> dict[int, str]:
    """Each liar's behaviour, by its index in `names`. A name wins over an index that reads the same."""
    if not assignments:
        return {}
    from ..protocol.behaviours import check_behaviour

    liars: dict[int, str] = {}
    for assignment in assignments:
        node, equals, behaviour = (part.strip() for part in assignment.rpartition("="))
        if not equals or not node:
            raise UsageError(f"--byzantine takes NODE=BEHAVIOUR, such as 0=equivocate, not {assignment!r}")
        index = _node_index(node, names)
        if index in liars:
            raise UsageError(f"--byzantine names {names[index]!r} twice")
        check_behaviour(behaviour)
        liars[index] = behaviour
    return liars


def _node_index(node: str, names: Sequence[str]) -> int:
    for spellings in (names, [str(index) for index in range(len(names))]):
        if node in spellings:
            return spellings.index(node)
    raise UsageError(
        f"--byzantine: there is no node {node!r}. "
        f"Give an index from 0 to {len(names) - 1}, or one of {', '.join(map(repr, names))}"
    )


def check_liars(liars: Sized, parameters: Parameters) -> None:
    """More liars than faults is allowed, since seeing a guarantee fail is a use of its own."""
    if len(liars) >= parameters.nodes:
        raise UsageError("--byzantine leaves no honest node")
    if len(liars) > parameters.faults:
        warning = (
            f"more nodes lie ({len(liars)}) than are tolerated ({parameters.faults}): nothing is promised"
        )
        typer.echo(f"warning: {warning}", err=True)


def check_writable(option: str, path: Path | None) -> None:
    """Refuse before a long run what would fail after it."""
    if path is None:
        return
    if path.is_dir():
        raise UsageError(f"{option}: {path} is a directory")
    if not path.parent.is_dir():
        raise UsageError(f"{option}: there is no directory {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"{option}: {path} cannot be written")
