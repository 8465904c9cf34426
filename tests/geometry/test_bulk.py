"""The short ways in the plane, and the bulk path, against the general exact method: bit for bit."""

import numpy as np
import pytest

from bvc.geometry import exact_safe_point, safe_point
from bvc.geometry.bulk import safe_points
from tests.geometry.blocks import FAMILIES, make_blocks


def exactly(blocks, faults):
    return np.array([[float(x) + 0.0 for x in exact_safe_point(block, faults)] for block in blocks])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_way_gives_the_same_bits(family):
    blocks = make_blocks(family, 0, 100, 5, 2, 1)
    assert safe_points(blocks, 1).tobytes() == exactly(blocks, 1).tobytes()
    assert np.array([safe_point(block, 1) for block in blocks]).tobytes() == exactly(blocks, 1).tobytes()
