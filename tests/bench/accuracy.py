"""How far liars can move `shares` and its rivals, with no daemons. docs/design/geometry.md has the method."""

import numpy as np

from bvc.deploy.tables import read_table
from bvc.protocol import combine

from .tables import chosen, row, table

_INSTANCES = 10
_SEARCH_STEPS = 600
_FORECAST_LIARS = (1, 5, 8)
_WEISZFELD_STEPS = 200


def rescaled_median(rows, _faults):
    median = np.median(rows, axis=0)
    return median / median.sum() if median.any() else np.full_like(median, 1 / len(median))


def geometric_median(rows, _faults):
    """By Weiszfeld's iteration, in which a distance counts as at least 1e-12."""
    point = rows.mean(axis=0)
    for _ in range(_WEISZFELD_STEPS):
        weights = 1 / np.maximum(np.linalg.norm(rows - point, axis=1), 1e-12)
        before, point = point, weights @ rows / weights.sum()
        if np.abs(point - before).sum() < 1e-7:
            break
    return point


RULES = {
    "`shares`": lambda rows, faults: combine(rows, faults, "shares"),
    "mean": lambda rows, _faults: rows.mean(axis=0),
    "rescaled median": rescaled_median,
    "geometric median": geometric_median,
}


def close(random, count):
    return random.dirichlet(np.ones(50)) * random.lognormal(0, 0.1, (count, 50))


def far(random, count):
    return random.dirichlet(np.ones(50), count)


def sparse(random, count):
    """Each source picks 20 of 1,000 items, the k-th with a chance that falls as 1/k."""
    rows, popularity = np.zeros((count, 1000)), 1 / np.arange(1, 1001)
    for each in rows:
        each[random.choice(1000, 20, replace=False, p=popularity / popularity.sum())] = random.random(20)
    return rows


def error(point, honest):
    """The part of the whole that would have to move to give the honest mean."""
    return np.abs(point - honest.mean(axis=0)).sum() / 2


def outside(point, honest):
    return np.abs(point - np.clip(point, honest.min(axis=0), honest.max(axis=0))).sum()


def _normalised(rows):
    return rows / rows.sum(axis=-1, keepdims=True)


def _first_lies(random, honest):
    """Single items, the honest inputs themselves, and corners of the honest ranges."""
    low, high, centre = honest.min(axis=0), honest.max(axis=0), honest.mean(axis=0)
    order, dim = np.argsort(centre), len(centre)
    items = [np.arange(dim) == axis for axis in dict.fromkeys([*order[:5], *order[-5:]])]
    corners = [
        np.where(random.random(dim) < chance, high, low * keep)
        for chance in (0.2, 0.5, 0.8) * 3
        for keep in (0, 1)
    ]
    lifted = [high * (centre <= centre[axis]) for axis in order[:: max(1, dim // 10)]]
    return _normalised(np.array([lie for lie in (*items, *honest, *corners, *lifted) if lie.any()], float))


def worst(rule, measure, honest, faults):
    """The most that a search finds. It starts from the best guess, and keeps each change that helps."""
    random = np.random.default_rng(0)

    def harm(lies):
        return measure(rule(np.vstack([honest, lies]), faults), honest)

    guesses, centre = _first_lies(random, honest), honest.mean(axis=0)
    lies = max((np.tile(guess, (faults, 1)) for guess in guesses), key=harm)
    most = harm(lies)
    for _ in range(_SEARCH_STEPS):
        item = np.arange(len(centre)) == random.integers(len(centre))
        target = (item, centre, guesses[random.integers(len(guesses))])[random.integers(3)]
        movers = (np.arange(faults) == random.integers(faults)) | (random.random() < 0.6)
        step = random.choice((-1, 1, 1)) * 10 ** random.uniform(-2.5, 0)
        tried = _normalised(np.maximum(lies + step * movers[:, np.newaxis] * (target - lies), 0))
        if (found := harm(tried)) > most:
            lies, most = tried, found
    return most


def _cases(options):
    """By name: each instance's honest inputs, and the liars that join them."""
    cases = {}
    if options.forecasts:
        instances = read_table(options.forecasts).instances.values()
        given = [_normalised(np.array(list(inputs.values()))) for inputs in instances]
        cases["forecasts"] = [("forecasts", given, faults) for faults in _FORECAST_LIARS]
    for kind in (close, far, sparse):
        random = np.random.default_rng(1)
        cases[kind.__name__] = [
            (kind.__name__, [_normalised(kind(random, 2 * faults + 1)) for _ in range(_INSTANCES)], faults)
            for faults in (1, 4)
        ]
    return [case for each in chosen(cases, options) for case in each]


def accuracy(options):
    """The accuracy of `shares`, under attack"""
    cases = _cases(options)
    for heading, measure in (("error", error), ("outside", outside)):
        table(heading, "honest", "liars", *RULES)
        for name, instances, faults in cases:
            means = [np.mean([worst(rule, measure, x, faults) for x in instances]) for rule in RULES.values()]
            row(name, len(instances[0]), faults, *(f"{mean:.3f}" for mean in means))
