import shlex

import pytest


@pytest.fixture
def bvc(bvc):
    """Here it takes a whole command line."""
    return lambda command: bvc(*shlex.split(command))
