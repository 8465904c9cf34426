"""Seeded point sets, ordinary and hostile, for the tests and the benchmark."""

import math
import random


def gaussian(rng, count, dim, faults):
    return [[rng.gauss(0, 1) for _ in range(dim)] for _ in range(count)]


def repeated(rng, count, dim, faults):
    """A quarter of the points are copies of others."""
    points = gaussian(rng, count - max(1, count // 4), dim, faults)
    return points + rng.choices(points, k=count - len(points))


def grid(rng, count, dim, faults):
    """Readings to one decimal: many ties, and many points within rounding of a hyperplane."""
    return [[round(20 + rng.gauss(0, 0.15), 1) for _ in range(dim)] for _ in range(count)]


def probabilities(rng, count, dim, faults):
    """Within rounding of the hyperplane where the coordinates sum to 1."""
    points = [[rng.expovariate(1) for _ in range(dim)] for _ in range(count)]
    return [[value / sum(point) for value in point] for point in points]


def _with_liars(honest, scale):
    def make(rng, count, dim, faults):
        liars = [[scale * value for value in point] for point in gaussian(rng, faults, dim, 0)]
        return honest(rng, count - faults, dim, faults) + liars

    return make


def _every_magnitude(rng, count, dim, faults):
    """Each coordinate of each lie has its own exponent, so that no one scale suits a point."""
    liars = [[rng.gauss(0, 1) * 10.0 ** rng.randint(-320, 99) for _ in range(dim)] for _ in range(faults)]
    return probabilities(rng, count - faults, dim, faults) + liars


def _between_honest(rng, count, dim, faults):
    """Lies within rounding of an honest point, or of the segment between two."""
    honest = gaussian(rng, count - faults, dim, faults)
    pairs = [rng.choices(honest, k=2) for _ in range(faults)]
    return honest + [[math.nextafter((x + y) / 2, 0) for x, y in zip(*pair, strict=True)] for pair in pairs]


KINDS = {
    "Gaussian": gaussian,
    "repeated": repeated,
    "grid": grid,
    "probabilities": probabilities,
    "liars at 1e99": _with_liars(gaussian, 1e99),
    "liars at 1e-300": _with_liars(gaussian, 1e-300),
    "probabilities, liars at 1e99": _with_liars(probabilities, 1e99),
    "probabilities, liars of every size": _every_magnitude,
    "liars between honest points": _between_honest,
}


def make_points(kind, seed, count, dim, faults):
    rng = random.Random(f"{kind} {seed} {count} {dim} {faults}")
    points = KINDS[kind](rng, count, dim, faults)
    rng.shuffle(points)
    return points
