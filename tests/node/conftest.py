import asyncio
from contextlib import AsyncExitStack, ExitStack

import pytest
import uvloop

from bvc.deploy.ports import reserved_ports
from bvc.node import init_cluster
from bvc.protocol import Parameters
from tests.node.support import Home, Nodes


def pytest_asyncio_loop_factories(config, item):
    """The daemon runs on uvloop, and an embedded node on whatever its host has."""
    if item.path.name in ("test_links.py", "test_connections.py"):
        return {"uvloop": uvloop.new_event_loop, "asyncio": asyncio.new_event_loop}
    if item.path.name == "test_api.py":
        return {"asyncio": asyncio.new_event_loop}
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
def make_home(tmp_path_factory):
    """Writes a cluster's files, on ports that stay reserved for the test."""
    with ExitStack() as stack:

        def make(nodes=4, faults=1, dim=1, settings=None, **parameters):
            directory = tmp_path_factory.mktemp("cluster")
            ports = stack.enter_context(reserved_ports(2 * nodes))
            addresses = [f"127.0.0.1:{port}" for port in ports]
            cluster = init_cluster(
                directory,
                Parameters(nodes=nodes, faults=faults, dim=dim, **parameters),
                addresses=list(zip(addresses[::2], addresses[1::2], strict=True)),
                settings=settings,
            )
            return Home(directory, cluster)

        yield make


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def make_nodes(make_home, stack):
    """Nodes in this process, none of them started yet."""

    def make(settings=None, **parameters):
        home = make_home(
            settings={"fsync": False, **(settings or {})}, **{"grace_seconds": 0.02, **parameters}
        )
        nodes = Nodes(home, stack)
        stack.push_async_callback(nodes.stop)
        return nodes

    return make
