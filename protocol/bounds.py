"""How many nodes and rounds each algorithm needs. The nodes and `bvc plan` both count from here."""

import math
from fractions import Fraction
from typing import Literal, get_args

from .quorums import tverberg_points

Algorithm = Literal["fast", "witness", "exact", "simple-sync", "simple-async", "identical"]
Rule = Literal["midpoint", "reports", "subsets"]
Validity = Literal["hull", "simplex", "box", "shares"]

ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
"""The algorithms' names."""
SYNCHRONOUS: tuple[Algorithm, ...] = ("exact", "simple-sync")
# These broadcast their inputs in round 0, and sets of nodes in the later rounds.
SET_BASED: tuple[Algorithm, ...] = ("fast", "identical")
BIT_EQUAL: tuple[Algorithm, ...] = ("exact", "identical")

# The first rule is the default. An algorithm with rules needs bounds on its inputs.
RULES: dict[Algorithm, tuple[Rule, ...]] = {
    "fast": (),
    "witness": ("midpoint", "reports", "subsets"),
    "exact": (),
    "simple-sync": ("midpoint", "subsets"),
    "simple-async": ("midpoint", "subsets"),
    "identical": (),
}
"""The rules that each algorithm takes, starting with its default."""

NODE_FORMULAS: dict[Algorithm, str] = {
    "fast": "(d+2)f+1",
    "witness": "(d+2)f+1",
    "exact": "max(3f+1, (d+1)f+1)",
    "simple-sync": "(d+2)f+1",
    "simple-async": "(d+4)f+1",
    "identical": "(d+2)f+1",
}

# Under `simplex` and `shares`, an input sums to 1 within this.
SUM_TOLERANCE = 1e-6
# Under `shares`, rounding moves a sum over all the coordinates by less than this.
# docs/design/proofs.md derives it.
SHARES_ROUNDING = Fraction(1, 10**13)
# So no value of `shares` sums to more. Two of them differ by at most twice this, summed over the coordinates.
LARGEST_TOTAL = 1 + Fraction(SUM_TOLERANCE) + SHARES_ROUNDING

# In `fast` and `identical`, the last round whose value can be a near-unanimous one rather than the mean.
LAST_SNAPPING_ROUND = 3
# In `identical`, this round has a leader, and so has every second one after it.
FIRST_LED_ROUND = 4


def nodes_needed(algorithm: Algorithm, dim: int, faults: int) -> int:
    """The fewest nodes, where `dim` counts the coordinates that must be valid together."""
    if algorithm == "exact":
        return tverberg_points(max(dim, 2), faults)
    unshared = 3 * faults if algorithm == "simple-async" else faults
    return tverberg_points(dim, faults) + unshared


def faults_tolerated(algorithm: Algorithm, dim: int, nodes: int) -> int:
    """The most faults that so many nodes tolerate. `dim` counts as for `nodes_needed`."""
    return (nodes - 1) // (nodes_needed(algorithm, dim, 1) - 1)


def shared_states(algorithm: Algorithm, nodes: int, faults: int) -> int:
    """How many states any two honest nodes are sure to have in common in one round."""
    return nodes - (3 * faults if algorithm == "simple-async" else faults)


def most_subsets(algorithm: Algorithm, nodes: int, faults: int) -> int:
    """How many safe points the `subsets` rule may average in one round."""
    held = nodes - faults if algorithm == "simple-async" else nodes
    return math.comb(held, shared_states(algorithm, nodes, faults))


def gamma(algorithm: Algorithm, rule: Rule, nodes: int, faults: int) -> Fraction:
    """The paper's γ: one round of `subsets` or `reports` shrinks every range by this share at least."""
    return Fraction(1, nodes * (nodes if rule == "reports" else most_subsets(algorithm, nodes, faults)))


def rounding_drift(gamma: Fraction, magnitude: float) -> float:
    """How far apart rounding can hold two states: it adds a unit a round, and γ of the sum is lost."""
    return math.ulp(magnitude) / gamma


def averaging_rounds(gamma: Fraction, width: float, epsilon: float, drift: float) -> int:
    """The paper's 1 + ⌈log_{1/(1−γ)}(width/ε)⌉, or more if its spare round does not cover `drift`."""
    if width <= epsilon or gamma == 1:
        return 1

    def rounds_to(target: float) -> int:
        return math.ceil((math.log(width) - math.log(target)) / -math.log1p(-gamma))

    return max(1 + rounds_to(epsilon), rounds_to(epsilon - drift))


def midpoint_rounds(dim: int, width: Fraction, epsilon: float) -> int:
    """Each axis is halved down to ε/2, which leaves the other half for rounding."""
    if width <= epsilon:
        return 0
    return dim * (math.ceil(2 * width / Fraction(epsilon)) - 1).bit_length()


def timely_rounds(faults: int) -> int:
    """The last round of `identical` on a timely network: the first leader may be late, and f more lie."""
    return FIRST_LED_ROUND + 2 * (faults + 1)


def first_final_round(nodes: int, faults: int, width: Fraction, epsilon: float) -> int:
    """The first round of `fast` whose values are within ε/2, if those of round 1 are within `width`."""
    excess = 2 * width / Fraction(epsilon)
    if excess <= 1:
        return 1
    left, allowed, number = excess.numerator, excess.denominator, LAST_SNAPPING_ROUND
    while left > allowed:
        left, allowed, number = left * faults, allowed * (nodes - faults), number + 1
    return number
