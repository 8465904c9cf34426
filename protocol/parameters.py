"""What all the nodes of a cluster must agree on before they start."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn, get_args

from ..geometry import MAX_MAGNITUDE, estimate_seconds
from ..geometry.cost import MAX_SECONDS, describe_excess, estimate_bulk_seconds, estimate_shares_seconds
from . import bounds
from .blocks import BY_COORDINATE, blocks_option, even_blocks, spans_of
from .bounds import Algorithm, Rule, Validity
from .errors import ConfigurationError
from .quorums import Quorums

# A node's index travels as one byte, and a decision takes about n³ votes.
MAX_NODES = 128
# A vector has to fit a frame of a few megabytes, and a request's body as JSON.
MAX_DIM = 250_000
# A node holds every node's input of an instance, in memory and on disk.
MAX_CLUSTER_COORDINATES = 4_000_000
# What one message may repeat of the nodes' vectors. Under `exact` it repeats all of them, even twice.
MAX_MESSAGE_COORDINATES = 200_000
# ε is divided among coordinates and halved, and must not underflow on the way.
MIN_EPSILON = 1e-300
# Past these, one decision would take many minutes.
MAX_ROUNDS = 100_000
MAX_ROUND_GEOMETRY_SECONDS = 60.0
MAX_WAIT_SECONDS = 3600.0

# `fast` waits for missing inputs only to be quick and accurate. The synchronous algorithms count a
# late input against f, so they are more patient.
_GRACE_SECONDS = 0.25
_SYNCHRONOUS_GRACE_SECONDS = 1.0

# From this many blocks on, numpy is quicker than taking them in turn.
_BULK_BLOCKS = 16

_SPLIT = "Agree on a longer vector in parts, an instance for each"


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """What a cluster or a topic agrees on, and how. A bad combination raises ConfigurationError."""

    nodes: int
    """n, the number of nodes."""
    faults: int
    """f, the most that may lie or fail."""
    dim: int
    """d, the number of coordinates in a vector."""
    algorithm: Algorithm = "fast"
    """One of `ALGORITHMS`."""
    rule: Rule | None = None
    """One of its `RULES`, by default the first."""
    epsilon: float = 1e-6
    """How far two honest decisions may differ in a coordinate or, under `shares`, in all together."""
    lower: float | None = None
    """A lower bound on every coordinate of every input. Under `simplex` it defaults to 0."""
    upper: float | None = None
    """An upper bound on every coordinate of every input. Under `simplex` it defaults to 1."""
    validity: Validity = "hull"
    """`hull`, `simplex`, `shares` or `box`."""
    blocks: tuple[int, ...] | None = None
    """The sizes of consecutive groups of coordinates, each valid on its own."""
    grace_seconds: float | None = None
    """How long a node waits for a missing input: by default 0.25, or 1 if `synchronous`."""
    delta_seconds: float = 0.25
    """δ, the bound on a message's delay that the synchronous algorithms assume."""

    def __post_init__(self) -> None:
        _check_choice("algorithm", self.algorithm, bounds.ALGORITHMS)
        self._fill_defaults()
        self._check_numbers()
        check_blocks(self.dim, self.validity, self.blocks)
        if refusal := validity_refusal(self.algorithm, self.validity):
            raise ConfigurationError(refusal)
        self._check_rule()
        self._check_size()
        self._check_nodes()
        self._check_cost()

    @property
    def synchronous(self) -> bool:
        """Whether the algorithm assumes a bound on delay, as `exact` and `simple-sync` do."""
        return self.algorithm in bounds.SYNCHRONOUS

    @cached_property
    def agreed_dim(self) -> int:
        """How many coordinates travel. Under `simplex` the last one is derived."""
        return self.dim - 1 if self.validity == "simplex" else self.dim

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        """The groups of agreed coordinates that are each valid on their own."""
        return spans_of(self.dim, self.validity, self.blocks)

    @cached_property
    def hull_dim(self) -> int:
        """The size of the largest group: the d of the paper's bounds."""
        return max(block_sizes(self))

    @cached_property
    def agreed_epsilon(self) -> float:
        """How close the agreed coordinates must come, so that a derived one is within ε too."""
        return self.epsilon / self.agreed_dim if self.validity == "simplex" else self.epsilon

    @cached_property
    def quorums(self) -> Quorums:
        return Quorums.of(self.nodes, self.faults, self.hull_dim)

    @cached_property
    def rounds(self) -> int:
        """How many rounds the algorithm runs. For `fast` this is the cap, which it seldom nears.

        `identical` has no cap. For it, this is the most that it runs on a timely network.
        """
        if self.algorithm == "identical":
            return bounds.timely_rounds(self.faults)
        if self.algorithm == "exact":
            return self.quorums.one_honest
        if self.rule is None or self.lower is None or self.upper is None:
            widest = bounds.LARGEST_TOTAL if self.validity == "shares" else 2 * Fraction(MAX_MAGNITUDE)
            return bounds.first_final_round(self.nodes, self.faults, widest, self.agreed_epsilon)
        width = Fraction(self.upper) - Fraction(self.lower)
        # The other half is spent on confirming the result.
        epsilon = self.agreed_epsilon / 2 if self.algorithm == "simple-sync" else self.agreed_epsilon
        if self.rule == "midpoint":
            return bounds.midpoint_rounds(self.hull_dim, width, epsilon)
        gamma = bounds.gamma(self.algorithm, self.rule, self.nodes, self.faults)
        drift = bounds.rounding_drift(gamma, max(abs(self.lower), abs(self.upper)))
        if width > epsilon and 2 * drift > epsilon:
            raise ConfigurationError(
                f"under the {self.rule} rule, rounding alone can keep values of this size {drift:.2g} apart, "
                f"so epsilon {self.epsilon:g} cannot be promised: raise it, or use the midpoint rule"
            )
        return bounds.averaging_rounds(gamma, float(width), epsilon, drift)

    @cached_property
    def round_geometry_seconds(self) -> float:
        """An estimate of the geometry that one node computes at a stretch."""
        sizes, n, f = block_sizes(self), self.nodes, self.faults
        if self.validity == "shares":
            return estimate_shares_seconds(n, self.dim)
        if is_computed_in_bulk(self) and (self.hull_dim == 1 or self.rule != "midpoint"):
            seconds = sum(estimate_bulk_seconds(count, n, d, f) for d, count in sizes.items())
        else:
            seconds = sum(count * estimate_seconds(n, d, f) for d, count in sizes.items() if d > 1)
        if self.rule == "subsets":
            return seconds * bounds.most_subsets(self.algorithm, self.nodes, self.faults)
        return seconds * {"reports": self.nodes, "midpoint": 2, None: 1}[self.rule]

    def _fill_defaults(self) -> None:
        defaults = {
            "rule": next(iter(bounds.RULES[self.algorithm]), None),
            "grace_seconds": _SYNCHRONOUS_GRACE_SECONDS if self.synchronous else _GRACE_SECONDS,
            **({"lower": 0.0, "upper": 1.0} if self.validity == "simplex" else {}),
        }
        for name, default in defaults.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        if self.blocks is not None:
            object.__setattr__(self, "blocks", tuple(self.blocks))

    def _check_numbers(self) -> None:
        _check_count("nodes", self.nodes, 1, MAX_NODES)
        _check_count("faults", self.faults, 0, MAX_NODES)
        _check_count("dim", self.dim, 1, MAX_DIM, _SPLIT)
        self._check_real("epsilon", MIN_EPSILON, MAX_MAGNITUDE)
        self._check_real("grace_seconds", 0.0, MAX_WAIT_SECONDS)
        self._check_real("delta_seconds", 1e-6, MAX_WAIT_SECONDS)
        for name in ("lower", "upper"):
            if getattr(self, name) is not None:
                self._check_real(name, -MAX_MAGNITUDE, MAX_MAGNITUDE)
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ConfigurationError(f"lower ({self.lower:g}) is above upper ({self.upper:g})")
        if self.validity == "shares":
            lower, upper = self.lower or 0.0, 1.0 if self.upper is None else self.upper
            if lower * self.dim > 1 + bounds.SUM_TOLERANCE or upper * self.dim < 1 - bounds.SUM_TOLERANCE:
                raise ConfigurationError(f"no {self.dim:,} shares between {lower:g} and {upper:g} sum to 1")

    def _check_real(self, name: str, least: float, most: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
            raise ConfigurationError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
        # Equal parameters must also be written alike, since nodes compare a digest of them.
        object.__setattr__(self, name, value + 0.0)

    def _check_size(self) -> None:
        if self.nodes * self.dim > (most := _most_coordinates(self)):
            self._refuse(
                f"nodes times dim must be at most {most:,} under {self.algorithm}, and {self.nodes} nodes "
                f"with {self.dim:,} coordinates make {self.nodes * self.dim:,}"
            )

    def _check_nodes(self) -> None:
        needed = bounds.nodes_needed(self.algorithm, self.hull_dim, self.faults)
        if self.nodes < needed and self.validity == "shares":
            self._refuse(
                f"shares validity needs at least {needed} nodes for f={self.faults} (n ≥ 3f+1), "
                f"and there are {self.nodes}"
            )
        if self.nodes < needed:
            self._refuse(
                f"{self.algorithm} needs at least {needed} nodes for d={self.hull_dim} and f={self.faults} "
                f"(n ≥ {bounds.NODE_FORMULAS[self.algorithm]}), and there are {self.nodes}: with fewer, the "
                "honest nodes may have no common point that is sure to lie in the hull of their inputs"
            )

    def _check_rule(self) -> None:
        rules = bounds.RULES[self.algorithm]
        if not rules:
            if self.rule is not None:
                raise ConfigurationError(f"{self.algorithm} takes no rule")
            return
        _check_choice(f"the rule of {self.algorithm}", self.rule, rules)
        if self.lower is None or self.upper is None:
            raise ConfigurationError(
                f"{self.algorithm} counts its rounds from bounds on the inputs: "
                "give --lower and --upper, or use fast, which needs none"
            )

    def _check_cost(self) -> None:
        if self.hull_dim > 1 and estimate_seconds(self.nodes, self.hull_dim, self.faults) > MAX_SECONDS:
            self._refuse(describe_excess(self.nodes, self.hull_dim, self.faults))
        if self.round_geometry_seconds > MAX_ROUND_GEOMETRY_SECONDS:
            self._refuse(
                f"one round would take about {math.ceil(self.round_geometry_seconds):,} s of geometry, "
                f"and the limit is {MAX_ROUND_GEOMETRY_SECONDS:g} s"
            )
        if self.rounds > MAX_ROUNDS:
            self._refuse(
                f"a decision would take {self.rounds:,} rounds, and at most {MAX_ROUNDS:,} are allowed"
            )

    def _refuse(self, cause: str) -> NoReturn:
        remedies = "; ".join(self._remedies())
        raise ConfigurationError(
            f"{cause}. " + (f"What would fit: {remedies}." if remedies else f"{_SPLIT}.")
        )

    def _remedies(self) -> Iterator[str]:
        """Changes that each pass every check."""
        needed = bounds.nodes_needed(self.algorithm, self.hull_dim, self.faults)
        nodes = max(needed, min(self.nodes, _most_coordinates(self) // self.dim))
        if nodes := next((n for n in (nodes, needed) if would_run(self, nodes=n)), None):
            yield f"{nodes} nodes"
        if self.nodes * self.dim > (most := _most_coordinates(self)):
            if would_run(self, algorithm="identical"):
                yield "--algorithm identical"
            if would_run(self, dim=most // self.nodes, blocks=None):
                yield f"{most // self.nodes:,} coordinates"
            elif would_run(self, dim=most // self.nodes, blocks=None, validity="box"):
                yield f"{most // self.nodes:,} coordinates, with --validity box"
            return
        fewer = range(
            min(self.faults - 1, bounds.faults_tolerated(self.algorithm, self.hull_dim, self.nodes)), -1, -1
        )
        if (faults := next((f for f in fewer if would_run(self, faults=f)), None)) is not None:
            yield f"--faults {faults}"
        if self.rule and would_run(self, rule="midpoint"):
            yield "--rule midpoint"
        coarser = (self.epsilon * 10**power for power in range(1, 7) if self.rule)
        if epsilon := next((each for each in coarser if would_run(self, epsilon=float(f"{each:g}"))), None):
            yield f"--epsilon {epsilon:g}"
        no_rule = " without --rule" if self.rule else ""
        if would_run(self, algorithm="fast", rule=None):
            yield f"--algorithm fast{no_rule}"
        if self.nodes < needed and would_run(self, algorithm="exact", rule=None):
            yield f"--algorithm exact{no_rule}, on a network with bounded delays"
        yield from self._other_validities()

    def _other_validities(self) -> Iterator[str]:
        no_blocks = " without --blocks" if self.blocks else ""
        if would_run(self, validity="simplex", blocks=None):
            yield f"--validity simplex{no_blocks}, if the inputs are probability vectors"
        if would_run(self, validity="shares", blocks=None):
            yield f"--validity shares{no_blocks}, if the inputs sum to 1 (weaker, but it keeps the sum)"
        sizes = range(min(self.hull_dim - 1, self.nodes), 1, -1)
        if size := next(
            (d for d in sizes if would_run(self, validity="hull", blocks=even_blocks(self.dim, d))), 0
        ):
            example = "--validity hull " * (self.validity != "hull") + blocks_option(self.dim, size)
            yield f"--blocks of at most {size} coordinates each, as in {example} (weaker than hull validity)"
        if would_run(self, validity="box", blocks=None):
            yield f"--validity box{no_blocks} (weaker: each coordinate is valid only on its own)"


class _Trial(Parameters):
    """A remedy that is being tried. It needs no remedies of its own."""

    def _refuse(self, cause: str) -> NoReturn:
        raise ConfigurationError(cause)


def would_run(parameters: Parameters, **changes: Any) -> bool:
    try:
        _Trial(**{field.name: getattr(parameters, field.name) for field in fields(parameters)} | changes)
    except ConfigurationError:
        return False
    return True


def check_blocks(dim: int, validity: str, blocks: tuple[int, ...] | None) -> None:
    _check_choice("validity", validity, get_args(Validity))
    if validity == "simplex" and dim < 2:
        raise ConfigurationError("simplex validity needs at least 2 coordinates")
    if blocks is None:
        return
    if validity != "hull":
        raise ConfigurationError(f"choose either blocks or {validity} validity, not both")
    for size in blocks:
        _check_count("each block", size, 1, dim)
    if sum(blocks) != dim:
        raise ConfigurationError(f"the blocks add up to {sum(blocks)} coordinates, not {dim}")


def validity_refusal(algorithm: str, validity: str) -> str | None:
    """The promise of `shares` rests on applying its rule once, to n−f inputs, and then only averaging."""
    if validity != "shares" or algorithm in bounds.SET_BASED:
        return None
    return (
        "shares validity works only under fast and identical: use --algorithm fast, or identical for the "
        "same bits at every node. With enough nodes, --validity simplex keeps the sum under any algorithm"
    )


def _most_coordinates(parameters: Parameters) -> int:
    return MAX_MESSAGE_COORDINATES if parameters.algorithm == "exact" else MAX_CLUSTER_COORDINATES


def vectors_per_message(parameters: Parameters) -> int:
    return max(1, min(parameters.nodes, MAX_MESSAGE_COORDINATES // parameters.dim))


def block_sizes(parameters: Parameters) -> Counter[int]:
    """How many spans there are of each size, without making them."""
    if parameters.validity in BY_COORDINATE:
        return Counter({1: parameters.dim})
    return Counter(parameters.blocks or (parameters.agreed_dim,))


def is_computed_in_bulk(parameters: Parameters) -> bool:
    if parameters.validity == "shares":
        return True
    return (parameters.dim if parameters.validity == "box" else len(parameters.blocks or ())) >= _BULK_BLOCKS


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ConfigurationError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _check_count(name: str, value: object, least: int, most: int, if_more: str = "") -> None:
    if type(value) is not int or not least <= value <= most:
        advice = f". {if_more}" if if_more and type(value) is int and value > most else ""
        raise ConfigurationError(
            f"{name} must be a whole number from {least} to {most:,}, not {value!r}{advice}"
        )
