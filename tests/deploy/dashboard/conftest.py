from contextlib import ExitStack

import pytest

from bvc.deploy.dashboard.sources import Sources
from bvc.protocol import Parameters

from .mocks import mock_cluster
from .pages import served


@pytest.fixture
def stack(caplog):
    """Whatever the nodes say, the dashboard has no error to log."""
    with ExitStack() as stack:
        yield stack
    assert not caplog.get_records("call")


@pytest.fixture
def mocks(stack, tmp_path):
    """Five nodes, with a feed and two decisions."""
    mocks = stack.enter_context(mock_cluster(tmp_path / "c", Parameters(nodes=5, faults=1, dim=2), ["room"]))
    mocks.decide("first")
    mocks.decide("second")
    return mocks


@pytest.fixture
def dashboard(stack):
    """Serves a cluster's directory, or other sources, and gives the address."""

    def start(of):
        return stack.enter_context(
            served(of if isinstance(of, Sources) else Sources.of_cluster(of.directory))
        )

    return start
