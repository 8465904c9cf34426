"""The pytest plugin: the fixture `bvc_cluster`, and the option `--bvc-on`.

pytest loads it in every project that has bvc installed, so it imports the rest only when a cluster is asked
for, and keeps to hooks that old versions of pytest have.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ..local.processes import SpareLauncher
    from .testbed import Testbed

# By the id of the test that is using them.
_clusters: dict[str, list[Testbed]] = {}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("bvc").addoption(
        "--bvc-on",
        choices=("processes", "compose"),
        default="processes",
        help="What the nodes of bvc_cluster run as: processes (the default), or containers under compose.",
    )


@pytest.fixture(scope="session")
def _bvc_launcher() -> Iterator[SpareLauncher]:
    from ..local.processes import SpareLauncher

    with closing(SpareLauncher()) as spare:
        yield spare


@pytest.fixture
def bvc_cluster(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory, _bvc_launcher: SpareLauncher
) -> Iterator[Callable[..., Testbed]]:
    """Call it to start a cluster of bvc daemons that lasts until the end of the test.

    It takes the arguments of `bvc.deploy.LocalCluster`, as in `bvc_cluster(nodes=5, faults=1, dim=2)`.
    """

    def start(*parameters: Any, **options: Any) -> Testbed:
        __tracebackhide__ = True
        from .cluster import CLUSTERS, LocalCluster

        defaults = {"relay": True, "logs": tmp_path_factory.mktemp("bvc-logs-")}
        cluster = CLUSTERS[str(request.config.getoption("--bvc-on"))](*parameters, **defaults | options)
        if isinstance(cluster, LocalCluster):
            cluster._spare = _bvc_launcher
        clean_up.callback(cluster.close)
        _clusters[request.node.nodeid].append(cluster)
        return cluster.__enter__()

    with ExitStack() as clean_up:
        _clusters[request.node.nodeid] = []
        clean_up.callback(_clusters.pop, request.node.nodeid)
        yield start


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """After a test's body has passed, a daemon that died fails the test itself rather than its teardown."""
    __tracebackhide__ = True
    for cluster in _clusters.get(item.nodeid, ()):
        cluster._settle()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, None]:
    """However a test failed, its report tells of the faults and the logs."""
    report = (yield).get_result()
    if report.failed and _clusters.get(item.nodeid):
        from ...protocol import OperationError
        from .testbed import FAULTS_HEADING

        for cluster in _clusters[item.nodeid]:
            try:
                story = cluster._describe()
            except (OperationError, OSError) as error:
                story = f"The logs could not be kept: {error}"
            # A failed expectation has said all this itself.
            if story and not (call.excinfo and FAULTS_HEADING in str(call.excinfo.value)):
                report.sections.append(("bvc cluster", story))
