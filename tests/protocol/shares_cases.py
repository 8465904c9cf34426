"""Seeded cases for the rule of `shares`, and the digest of its bits: `python -m tests.protocol.shares_cases`.

They use only arithmetic that is the same on every machine, and no library but numpy.
"""

import math
from hashlib import sha256
from random import Random

from bvc.protocol import InvalidInput, Parameters
from bvc.protocol.jobs import Job
from bvc.protocol.vectors import check_input, pack

TINY = (0.0, 0.0, 5e-324, 1.5e-323, 2.0**-1022, 1e-300, 1e-17)


def below(random, count):
    return int(random.random() * count)


def pick(random, options):
    return options[below(random, len(options))]


def accepted(parameters, vector):
    try:
        return bool(check_input(parameters, list(vector)))
    except InvalidInput:
        return False


def scattered(random, dim, density):
    weights = [random.random() * random.random() * (random.random() < density) for _ in range(dim)]
    weights[below(random, dim)] += 0.001
    total = math.fsum(weights)
    return [weight / total for weight in weights]


def at_the_edge(vector, way):
    """With its largest share changed, so that one more step that way would take the sum out of tolerance."""
    vector, top = list(vector), vector.index(max(vector))
    vector[top] += 1 + way * (1e-6 + 1e-15) - math.fsum(vector)
    while abs(math.fsum(vector) - 1) > 1e-6:
        vector[top] -= way * 2.0**-53 * (1 + (vector[top] >= 1))
    return vector


def honest_inputs(random, count, dim):
    density, reach = pick(random, (1, 0.5, 0.1, 0)), pick(random, (0, 1e-12, 0.01, 0.2, 1, 1))
    centre, ways = scattered(random, dim, density), pick(random, ((0,), (0,), (1,), (-1,), (-1, 0, 1)))
    tiny = pick(random, ((0.0,), TINY))
    inputs = []
    for _ in range(count):
        pairs = zip(centre, scattered(random, dim, density), strict=True)
        vector = [(1 - reach) * usual + reach * own or pick(random, tiny) for usual, own in pairs]
        inputs.append(at_the_edge(vector, way) if (way := pick(random, ways)) else vector)
    return inputs


def lie(random, honest):
    dim = len(honest[0])
    lowest, highest = (list(map(end, zip(*honest, strict=True))) for end in (min, max))
    target = pick(random, (highest.index(min(highest)), below(random, dim)))
    hoard = [float(axis == target) for axis in range(dim)]
    victim = lowest.index(max(lowest))
    drain = [high * (axis != victim) for axis, high in enumerate(highest)]
    drain = [x / total for x in drain] if (total := math.fsum(drain)) > 1 else drain
    drain[target] += max(0.0, 1 - math.fsum(drain))
    vector = pick(random, (hoard, hoard, drain, drain, scattered(random, dim, 0.5), pick(random, honest)))
    match below(random, 8):
        case 0:
            return at_the_edge(vector, pick(random, (-1, 1)))
        case 1:
            factor = pick(random, (0.0, 1 - 1.001e-6, 1 + 1.001e-6, 100.0, 1e99))
            return [x * factor for x in vector]
        case 2:
            debt = pick(random, (5e-324, 0.5, 1e9))
            return [x + debt * ((axis == target) - (axis == dim - 1)) for axis, x in enumerate(vector)]
    return vector


def case(seed, dim=None):
    """A cluster, all its honest inputs, and the set that one node holds: some honest inputs are late."""
    random = Random(seed)
    faults = pick(random, (0, 1, 1, 1, 2, 2, 3, 5))
    nodes = 3 * faults + 1 + pick(random, (0, 0, 0, 1, 4))
    dim = dim or pick(random, (1, 2, 3, 3, 4, 5, 8, 13, 40))
    liars = pick(random, (faults, faults, below(random, faults + 1)))
    honest = honest_inputs(random, nodes - liars, dim)
    first = lie(random, honest)
    lies = [first if random.random() < 0.7 else lie(random, honest) for _ in range(liars)]
    held = honest[pick(random, (faults, below(random, faults + 1))) :] + lies
    return Parameters(nodes=nodes, faults=faults, dim=dim, validity="shares"), honest, held


def value_of(parameters, held):
    return Job(parameters, (tuple(map(pack, held)),), parameters.faults).run()


def digest():
    """The long vectors fill the processor's vector registers, with every length of remainder."""
    cases = [*map(case, range(200)), *(case(seed, 1000 + seed) for seed in range(17)), case(3, 20_001)]
    return sha256(b"".join(value_of(parameters, held) for parameters, _, held in cases)).hexdigest()


if __name__ == "__main__":
    print(digest())
