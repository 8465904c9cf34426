"""Choosing how to search a cloud, and running the search."""

from .branching import Branching
from .cloud import FLINT_DIMENSION, Cloud
from .integers import Vector, accelerated
from .program import Cone, Finder, Program, solve
from .sweep import Sweep


def choose_finder(cloud: Cloud) -> Finder:
    return Sweep(cloud) if cloud.rank == 2 else Branching(cloud)


def least_point(cloud: Cloud, program: Program) -> Vector | None:
    floors = accelerated(program.floors) if cloud.rank >= FLINT_DIMENSION else program.floors
    return solve(Cone.above(floors), [*floors, *program.others], choose_finder(cloud))
