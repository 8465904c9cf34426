import pytest

from .compose.containers import our_objects


@pytest.fixture
def nothing_left():
    before = our_objects()
    yield
    assert our_objects() <= before
