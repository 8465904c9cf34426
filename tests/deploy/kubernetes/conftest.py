import shutil

import pytest

from tests.deploy.compose.containers import CHECKOUT

from .site import IMAGE, build


@pytest.fixture(scope="session")
def image():
    programs = ("kubectl", "docker", "kube-load", "kube-host", "prometheus", "openssl")
    missing = [name for name in programs if not shutil.which(name)]
    assert not missing, "see CONTRIBUTING.md for the cluster that these tests need"
    build(CHECKOUT, IMAGE)
