"""Takes the README's picture from real daemons: `python -m tests.deploy.dashboard.picture FILE`."""

import sys
import tempfile
import time
from pathlib import Path

from bvc.deploy import LocalCluster
from bvc.deploy.dashboard.server import serving
from bvc.deploy.dashboard.sources import Sources
from bvc.node.config.addresses import Address
from tests.deploy import chromium

from .story import CLUSTER, ROBOTS, sensing

_STEADY_SECONDS = 15


def main(path):
    with (
        LocalCluster(**CLUSTER, byzantine={4: "equivocate"}) as cluster,
        sensing(cluster) as drifts,
        serving(Sources.of_cluster(cluster.directory), Address("127.0.0.1", 0)) as url,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
    ):
        time.sleep(_STEADY_SECONDS)
        drifts[3] = 0.06
        time.sleep(_STEADY_SECONDS)
        cluster.propose("meeting-point", ROBOTS)
        cluster.expect_agreement("meeting-point")
        with chromium.tab(profile) as tab:
            tab.open(f"{url}?instance=meeting-point")
            tab.wait_for("h1", "5 of 5 nodes ready, 1 caught lying")
            tab.wait_for("#topics", "nodes agree")
            path.parent.mkdir(parents=True, exist_ok=True)
            tab.screenshot(path)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
