"""The pytest plugin: the fixtures `bvc_cluster` and `bvc_cluster_factory`, and the option `--bvc-on`.

pytest loads it in every project that has bvc installed, so it imports the rest only when a cluster is asked
for, and keeps to hooks that old versions of pytest have.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ..local.processes import SpareLauncher
    from .testbed import Testbed

# By the id of the test that made them, or under None those of the whole run.
_clusters: dict[str | None, list[Testbed]] = {}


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
    with _starter(request.node.nodeid, request.config, tmp_path_factory, _bvc_launcher) as start:
        yield start


@pytest.fixture(scope="session")
def bvc_cluster_factory(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory, _bvc_launcher: SpareLauncher
) -> Iterator[Callable[..., Testbed]]:
    """`bvc_cluster` for fixtures of any scope. Its clusters last until they are closed or the run ends."""
    with _starter(None, request.config, tmp_path_factory, _bvc_launcher) as start:
        yield start


@contextmanager
def _starter(
    test: str | None, config: pytest.Config, folders: pytest.TempPathFactory, launcher: SpareLauncher
) -> Iterator[Callable[..., Testbed]]:
    def start(*parameters: Any, **options: Any) -> Testbed:
        __tracebackhide__ = True
        from .cluster import CLUSTERS, LocalCluster

        defaults = {"relay": True, "logs": folders.mktemp("bvc-logs-")}
        cluster = CLUSTERS[str(config.getoption("--bvc-on"))](*parameters, **defaults | options)
        if isinstance(cluster, LocalCluster):
            cluster._spare = launcher
        clean_up.callback(cluster.close)
        _clusters[test].append(cluster)
        return cluster.__enter__()

    with ExitStack() as clean_up:
        _clusters[test] = []
        clean_up.callback(_clusters.pop, test)
        yield start


def _clusters_of(item: pytest.Item) -> list[Testbed]:
    """Its own, and the factory's if it uses that, also through other fixtures."""
    shared = _clusters.get(None, []) if "bvc_cluster_factory" in getattr(item, "fixturenames", ()) else []
    return [*shared, *_clusters.get(item.nodeid, ())]


@pytest.hookimpl(trylast=True)
def pytest_runtest_call(item: pytest.Item) -> None:
    """After a test's body has passed, a daemon that died fails the test itself rather than its teardown."""
    __tracebackhide__ = True
    for cluster in _clusters_of(item):
        cluster._settle()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, None]:
    """However a test failed, its report tells of the faults and the logs."""
    report = (yield).get_result()
    if report.failed and (clusters := _clusters_of(item)):
        from ...protocol import OperationError
        from .testbed import FAULTS_HEADING

        for cluster in clusters:
            try:
                story = cluster._describe()
            except (OperationError, OSError) as error:
                story = f"The logs could not be kept: {error}"
            # A failed expectation has said all this itself.
            if story and not (call.excinfo and FAULTS_HEADING in str(call.excinfo.value)):
                report.sections.append(("bvc cluster", story))
