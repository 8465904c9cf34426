"""Seeded arrays of (blocks, points, coordinates), ordinary and hostile, for the tests and the benchmark."""

import zlib

import numpy as np


def uniform(rng, shape, faults):
    return rng.random(shape)


def _choices(values):
    return lambda rng, shape, faults: rng.choice(np.array(values, float), shape)


def _scaled(make, scale, offset=0.0):
    return lambda rng, shape, faults: make(rng, shape, faults) * scale + offset


def _centred(rng, shape, faults):
    return rng.uniform(-1, 1, shape)


def _equal(rng, shape, faults):
    return np.repeat(rng.random((shape[0], 1, shape[2])), shape[1], axis=1)


def _repeated(rng, shape, faults):
    return np.take_along_axis(rng.random(shape), rng.integers(shape[1], size=(*shape[:2], 1)), axis=1)


def _one_constant(rng, shape, faults):
    """In all but the liars' points."""
    blocks = rng.random(shape)
    blocks[:, faults:, 0] = 0.3
    return blocks


def _decimals(rng, shape, faults):
    return np.round(rng.normal(20, 0.3, shape), 1)


def _on_a_line(rng, shape, faults):
    """But for rounding."""
    return rng.random((*shape[:2], 1)) * rng.normal(size=(shape[0], 1, shape[2])) + _equal(rng, shape, faults)


def _shaken(make):
    """Moves each value by 2⁻⁵⁶ to 2⁻⁴⁰ of itself, which puts signs on both sides of the filter's bound."""

    def shaken(rng, shape, faults):
        reach = 2.0 ** rng.integers(-56, -40, (shape[0], 1, 1))
        return make(rng, shape, faults) * (1 + reach * rng.normal(size=shape))

    return shaken


def _between(rng, shape, faults):
    """Each lie is within rounding of the segment between two honest points."""
    blocks, share = rng.random(shape), rng.random((shape[0], faults, 1))
    blocks[:, :faults] = share * blocks[:, -1:] + (1 - share) * blocks[:, faults : 2 * faults]
    return blocks


def _every_size(rng, shape, faults):
    return _centred(rng, shape, faults) * 10.0 ** rng.integers(-323, 101, shape)


def _many_sizes(rng, shape, faults):
    """Only those that the filter takes."""
    return _centred(rng, shape, faults) * 10.0 ** rng.integers(-50, 101, (*shape[:2], 1))


def _with_liars(lies):
    def make(rng, shape, faults):
        blocks = rng.random(shape)
        blocks[:, :faults] = lies(rng, shape, faults)[:, :faults]
        return blocks

    return make


_GRID = _choices(range(-3, 4))

FAMILIES = {
    "uniform": uniform,
    "all equal": _equal,
    "repeated": _repeated,
    "one coordinate constant": _one_constant,
    "small integers": _GRID,
    "integers to 1,024": _choices([-1024, -1023, -1, 0, 1, 511, 1023, 1024]),
    "large integers": _scaled(_GRID, 3.0**20, 1.0),
    "decimals": _decimals,
    "thirds": _scaled(_GRID, 1 / 3),
    "shaken grid": _shaken(_scaled(_GRID, 0.1, 0.05)),
    "on a line": _on_a_line,
    "near a line": _shaken(_on_a_line),
    "neighbouring doubles": _scaled(_choices(range(-8, 9)), 2.0**-52, 1.0),
    "tight cluster": _scaled(uniform, 1e-9, 20.0),
    "subnormal": _scaled(_choices(range(-40, 41)), 5e-324),
    "near 1e-54": _scaled(_centred, 1e-53),
    "near 1e-80": _scaled(_centred, 1e-80),
    "near 1e-160": _scaled(_centred, 1e-160),
    "near 1e77": _scaled(_centred, 1e77),
    "near 1e100": _scaled(_centred, 1e100),
    "many sizes": _many_sizes,
    "every size": _every_size,
    "liars at 1e100": _with_liars(_choices([-1e100, 1e100])),
    "liars at 1e-300": _with_liars(_scaled(_centred, 1e-300)),
    "liars of every size": _with_liars(_every_size),
    "liars at both extremes": _with_liars(lambda *given: _choices([1e100, 1e-307])(*given) * uniform(*given)),
    "liars between honest points": _between,
}


def make_blocks(family, seed, total, count, dim, faults):
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed, count, dim, faults])
    blocks = FAMILIES[family](rng, (total, count, dim), faults) + 0.0
    return np.take_along_axis(blocks, rng.random((total, count, 1)).argsort(axis=1), axis=1)
