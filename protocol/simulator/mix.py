"""From a seed to a scenario. Clusters are small and ε is coarse, which buys many short runs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any, TypeVar, get_args

from .. import bounds
from ..algorithms.digests import MOST_REPEATED_COORDINATES, names_by_digest
from ..behaviours import BEHAVIOURS, check_behaviour
from ..bounds import Algorithm, Rule, Validity
from ..errors import ConfigurationError, UsageError
from ..parameters import Parameters
from ..replica.settings import Settings
from ..vectors import Vector, shares_between
from .feed_plans import with_feed
from .framers import FRAMERS
from .framing import WIDE_DIM, framed
from .injuries import injured
from .liars import LIARS, PROMPT
from .scenario import NO_EXPIRY_SECONDS, START_SECONDS, TICK_SECONDS, Proposal, Scenario
from .schedulers import SCHEDULERS
from .shares import SHARES_DIMS, SHARES_LIARS, draw_shares, perhaps_shares

_Option = TypeVar("_Option")

# Each table gives the weight of each option.
_ALGORITHMS: dict[Algorithm, int] = {
    "fast": 8,
    "identical": 4,
    "witness": 3,
    "exact": 3,
    "simple-sync": 3,
    "simple-async": 3,
}
_FAULTS = {0: 2, 1: 92, 2: 6}
_DIMS = {1: 50, 2: 45, 3: 5}
# A box this wide is voted on by digest, and computed in bulk.
_WIDE_DIM = MOST_REPEATED_COORDINATES + 1
_WIDE_SHARE = 0.08
_SPARE_NODES = {0: 80, 1: 15, 2: 5}
_VALIDITIES: dict[Validity, int] = {"hull": 88, "simplex": 6, "box": 6}
_BOUNDS = {(0.0, 1.0): 16, (-5e5, 5e5): 1, (1e9, 1e9 + 1): 1, (0.0, 1e-8): 1, (-1e100, 1e100): 1}
_SCHEDULERS = {"lockstep": 1, "random": 3, "starve": 2, "apart": 3}
# Only `apart` takes these two into their later rounds.
_OWN_SCHEDULERS = {"fast": _SCHEDULERS | {"apart": 14}, "identical": _SCHEDULERS | {"apart": 34}}
_INSTANCES = {1: 90, 2: 8, 4: 2}
_CLOUDS = {"uniform": 24, "ends": 2, "lattice": 2, "cluster": 1, "equal": 1}
# The noisy liars cost the most to run.
_LIARS = dict.fromkeys(BEHAVIOURS, 4) | dict.fromkeys(LIARS, 2)
_LIARS |= {"equivocate": 8, "twin": 6, "false-control": 5, "garbage": 2, "flood": 1, "pester": 2, "leech": 1}
_LIARS |= {"garbage-to-one": 1, "flood-to-one": 1} | dict.fromkeys(FRAMERS, 1)
# Each of these attacks one algorithm alone.
_AIMED_LIARS = {"false-digest": "exact", "spoiler": "identical"}
# ε as a share of the bounds' width.
_PRECISIONS = {0.5: 60, 0.25: 36, 0.01: 3, 1.0: 1}
_FAST_PRECISIONS = {0.03: 70, 0.01: 26, 1e-3: 3, 1e-6: 1}

_DELTA_SECONDS = 6 * TICK_SECONDS
_SYNCHRONOUS_GRACE_SECONDS = 16 * TICK_SECONDS
_GRACES_SECONDS = {0.0: 2, 2 * TICK_SECONDS: 1, 16 * TICK_SECONDS: 1}
_SETTINGS = Settings(quota_instances=16, expiry_seconds=4.0, linger_seconds=0.5)
# So long that all the rounds of an instance fit into a fifth of it, and one needless wait does not.
_PACED_GRACE_SECONDS = 4.0

# A feed's ticks cost as much as ten other runs. It is drawn only where the seed chooses everything.
_SEEDS_PER_FEED = 50

# A long history costs as much too. It comes with a framer, and in this many of the runs with no liar.
_HISTORY_SHARE = 0.04
_WIDE_HISTORY_SHARE = 0.15

# How many shapes are drawn before the user's choices are taken to fit none.
_ATTEMPTS = 200


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What to hold fixed. The seed chooses whatever is left as None."""

    algorithm: Algorithm | None = None
    """As in `Parameters`."""
    rule: Rule | None = None
    """As in `Parameters`."""
    nodes: int | None = None
    """As in `Parameters`."""
    faults: int | None = None
    """As in `Parameters`."""
    dim: int | None = None
    """As in `Parameters`."""
    epsilon: float | None = None
    """As in `Parameters`."""
    lower: float | None = None
    """As in `Parameters`."""
    upper: float | None = None
    """As in `Parameters`."""
    validity: Validity | None = None
    """As in `Parameters`."""
    blocks: tuple[int, ...] | None = None
    """As in `Parameters`."""
    scheduler: str | None = None
    """One of `SCHEDULERS`."""
    liars: int | None = None
    """How many nodes lie. With more than f, violations are to be expected."""
    behaviours: tuple[str, ...] = ()
    """The liars' behaviours are drawn from these, or from all the built-in ones and the simulator's own."""
    byzantine: Mapping[int, str] = field(default_factory=dict)
    """Exactly which nodes lie, and how, in place of `liars` and `behaviours`."""

    def __post_init__(self) -> None:
        if self.scheduler not in (None, *SCHEDULERS):
            raise UsageError(f"the scheduler must be one of {', '.join(SCHEDULERS)}, not {self.scheduler!r}")
        if self.byzantine and (self.behaviours or self.liars is not None):
            raise UsageError("either name each liar as NODE=BEHAVIOUR, or leave the nodes to the seed")
        for behaviour in (*self.behaviours, *self.byzantine.values()):
            if behaviour not in LIARS:
                check_behaviour(behaviour)


def draw(seed: int, choices: Choices) -> Scenario:
    random = Random(f"{seed} mix")
    parameters = _parameters(random, choices)
    vector_choices = (choices.validity, choices.dim, choices.blocks, choices.lower, choices.upper)
    if choices.scheduler != "wide-area" and all(choice is None for choice in vector_choices):
        parameters = perhaps_shares(seed, parameters)
    liars = _liars(random, choices, parameters)
    # A replay needs another instance to take its words from.
    count = max(_pick(random, _INSTANCES), 2 if "replay" in liars.values() else 1)
    if choices.scheduler == "wide-area":
        proposals = _proposals(random, parameters, "i0", "uniform", 4 * START_SECONDS)
        return Scenario(
            seed=seed,
            parameters=parameters,
            proposals=proposals,
            liars=liars,
            scheduler="wide-area",
            timely=True,
        )
    if _has_history(seed, parameters, liars, choices):
        if choices == Choices() and not parameters.rule and random.random() < _WIDE_HISTORY_SHARE:
            parameters = replace(parameters, dim=WIDE_DIM, validity="box", blocks=None)
        proposals = _proposals(random, parameters, "i0", "uniform", START_SECONDS)
        return framed(random, Scenario(seed=seed, parameters=parameters, proposals=proposals, liars=liars))
    proposals: tuple[Proposal, ...] = ()
    for k in range(count):
        at = START_SECONDS + k * random.choice((0, 0, 8)) * TICK_SECONDS
        proposals += _proposals(random, parameters, f"i{k}", _pick(random, _CLOUDS), at)
    if _may_be_paced(parameters, liars, choices) and random.random() < 0.5:
        return Scenario(
            seed=seed,
            parameters=replace(parameters, grace_seconds=_PACED_GRACE_SECONDS),
            proposals=proposals,
            settings=replace(_SETTINGS, expiry_seconds=NO_EXPIRY_SECONDS),
            liars=liars,
            scheduler="lockstep",
            paced=True,
        )
    scheduler = _pick(random, _OWN_SCHEDULERS.get(parameters.algorithm, _SCHEDULERS))
    scenario = Scenario(
        seed=seed,
        parameters=parameters,
        proposals=proposals,
        settings=_SETTINGS,
        liars=liars,
        scheduler=choices.scheduler or scheduler,
        timely=parameters.synchronous and random.random() < 0.6,
    )
    if choices == Choices() and (seed + 2) % _SEEDS_PER_FEED == 0:
        return with_feed(random, scenario)
    return injured(random, scenario)


def _has_history(seed: int, parameters: Parameters, liars: dict[int, str], choices: Choices) -> bool:
    fits = choices.scheduler in (None, "lockstep") and parameters.validity in ("hull", "box")
    if not fits or not parameters.faults or len(liars) > parameters.faults:
        return False
    if liars:
        return all(liar in FRAMERS for liar in liars.values())
    return Random(f"{seed} history").random() < _HISTORY_SHARE


def _may_be_paced(parameters: Parameters, liars: dict[int, str], choices: Choices) -> bool:
    prompt = 0 < len(liars) <= parameters.faults and all(liar in PROMPT for liar in liars.values())
    # A finer ε than the mix's own may take more rounds than the check allows for.
    free = choices.scheduler in (None, "lockstep") and choices.epsilon is None
    return parameters.algorithm == "fast" and prompt and free


def _pick(random: Random, weights: Mapping[_Option, int]) -> _Option:
    return random.choices(list(weights), list(weights.values()))[0]


def _given(choice: _Option | None, drawn: _Option) -> _Option:
    return drawn if choice is None else choice


def _parameters(random: Random, choices: Choices) -> Parameters:
    errors: list[ConfigurationError] = []
    for _ in range(_ATTEMPTS):
        try:
            return _fitted(random, choices, _outline(random, choices))
        except ConfigurationError as error:
            errors.append(error)
    # The commonest complaint is the one that least depends on what was drawn.
    raise max(errors, key=lambda error: sum(other.args == error.args for other in errors))


def _outline(random: Random, choices: Choices) -> Parameters:
    """The algorithm and the vectors, for a single node and with the loosest ε."""
    plain = choices.scheduler == "wide-area"
    fitting: dict[Algorithm, int] = {
        name: weight for name, weight in _ALGORITHMS.items() if choices.rule in (None, *bounds.RULES[name])
    }
    if not fitting:
        raise ConfigurationError(f"the rule must be one of {', '.join(get_args(Rule))}, not {choices.rule!r}")
    algorithm = choices.algorithm or (next(iter(fitting)) if plain else _pick(random, fitting))
    # The paper's rules take thousands of rounds to reach a fine ε, so then they run only if asked for.
    rules = () if plain or choices.epsilon is not None else bounds.RULES.get(algorithm, ())
    validity = choices.validity or ("hull" if plain or choices.blocks else _pick(random, _VALIDITIES))
    if validity == "simplex" and not choices.validity and (choices.lower, choices.upper) != (None, None):
        validity = "hull"
    dim = (2 if plain else _pick(random, _DIMS)) + (validity != "hull")
    if not (plain or choices.validity or choices.dim or choices.blocks) and random.random() < _WIDE_SHARE:
        validity, dim = "box", _WIDE_DIM
    dim, blocks = _given(choices.dim, sum(choices.blocks or (dim,))), choices.blocks
    if not (plain or blocks or choices.validity) and validity == "hull" and dim > 2 and random.random() < 0.5:
        blocks = (2, dim - 2)
    lower, upper = (0.0, 1.0) if plain or validity == "simplex" else _pick(random, _BOUNDS)
    if validity == "shares":
        dim, lower, upper = _given(choices.dim, random.choice(SHARES_DIMS)), None, None
    return Parameters(
        nodes=1,
        faults=0,
        dim=dim,
        algorithm=algorithm,
        rule=choices.rule or (random.choice((rules[0], *rules)) if rules else None),
        epsilon=1e100,
        lower=_given(choices.lower, lower),
        upper=_given(choices.upper, upper),
        validity=validity,
        blocks=blocks,
    )


def _fitted(random: Random, choices: Choices, outline: Parameters) -> Parameters:
    plain, algorithm = choices.scheduler == "wide-area", outline.algorithm
    faults = 1 if plain or outline.rule == "subsets" else _pick(random, _FAULTS)
    if choices.nodes is not None:
        faults = max(0, bounds.faults_tolerated(algorithm, outline.hull_dim, choices.nodes))
    faults = _given(choices.faults, faults)
    spare = 0 if plain else _pick(random, _SPARE_NODES) + (faults == 0)
    nodes = _given(choices.nodes, max(1, bounds.nodes_needed(algorithm, outline.hull_dim, faults)) + spare)
    shaped = replace(outline, nodes=nodes, faults=faults)
    if max(choices.liars or 0, len(choices.byzantine), *choices.byzantine) >= nodes:
        raise ConfigurationError("the cluster is too small for these liars: give more --nodes")
    if plain:
        return replace(shaped, epsilon=_given(choices.epsilon, Parameters.epsilon))
    timing: dict[str, Any] = {
        "delta_seconds": _DELTA_SECONDS,
        "grace_seconds": _SYNCHRONOUS_GRACE_SECONDS if shaped.synchronous else _pick(random, _GRACES_SECONDS),
    }
    return replace(shaped, epsilon=_given(choices.epsilon, _epsilon(random, shaped)), **timing)


def _epsilon(random: Random, p: Parameters) -> float:
    """One that takes only a few rounds, as a rule."""
    lower, upper = _bounds(p)
    if p.rule in ("reports", "subsets"):
        share = (
            float(1 - bounds.gamma(p.algorithm, p.rule, p.nodes, p.faults)) ** random.uniform(0.5, 3) or 0.5
        )
    else:
        share = _pick(random, _FAST_PRECISIONS if p.algorithm == "fast" else _PRECISIONS)
    share *= (2 if p.algorithm == "simple-sync" else 1) * (p.agreed_dim if p.validity == "simplex" else 1)
    return min(1e100, share * (upper - lower or 1.0))


def _bounds(parameters: Parameters) -> tuple[float, float]:
    return _given(parameters.lower, 0.0), _given(parameters.upper, 1.0)


def _liars(random: Random, choices: Choices, parameters: Parameters) -> dict[int, str]:
    if choices.byzantine:
        return dict(choices.byzantine)
    count = parameters.faults
    if not choices.behaviours and (choices.scheduler == "wide-area" or random.random() < 0.25):
        count = 0 if choices.scheduler == "wide-area" else random.randrange(count or 1)
    nodes = sorted(random.sample(range(parameters.nodes), _given(choices.liars, count)))
    aimed = {liar: 16 * (parameters.algorithm == algorithm) for liar, algorithm in _AIMED_LIARS.items()}
    aimed["withhold"] = 80 if names_by_digest(parameters) else 2
    aimed |= dict.fromkeys(SHARES_LIARS, 30 * (parameters.validity == "shares"))
    pool = Counter(choices.behaviours) or _LIARS | aimed
    if random.random() < 0.5:
        pool = {_pick(random, pool): 1}
    return {node: _pick(random, pool) for node in nodes}


def _proposals(random: Random, p: Parameters, name: str, cloud: str, at: float) -> tuple[Proposal, ...]:
    centre = [random.random() for _ in range(p.dim)]
    draw_share = {
        "uniform": lambda _: random.random(),
        "ends": lambda _: random.choice((0.0, 1.0)),
        "lattice": lambda _: random.randrange(4) / 3,
        "cluster": lambda share: share * (1 - 1e-9 * random.random()),
        "equal": lambda share: share,
    }[cloud]
    vectors = [_vector(p, [draw_share(share) for share in centre]) for _ in range(p.nodes)]
    if p.validity == "shares" and (p.lower, p.upper) == (None, None):
        vectors = draw_shares(random, p)
    return tuple(Proposal(name, node, vector, at) for node, vector in enumerate(vectors))


def _vector(parameters: Parameters, shares: list[float]) -> Vector:
    lower, upper = _bounds(parameters)
    if parameters.validity not in ("simplex", "shares"):
        return tuple([min(upper, lower + share * (upper - lower)) + 0.0 for share in shares])
    return shares_between(shares, lower, upper)
