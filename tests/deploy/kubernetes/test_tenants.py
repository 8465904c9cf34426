"""`--up` in a namespace that somebody else governs: under a quota, and with only a service account."""

import json
import shutil

import pytest

from bvc.node import init_cluster
from bvc.protocol import Parameters
from tests.deploy.compose.containers import BVC, run

from .manual import steps
from .site import IMAGE, discard, eventually, kubectl

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(900)]

JOB = f"""
cd /tmp
bvc init demo --nodes 4 --faults 1 --dim 1
bvc kubernetes demo --image {IMAGE} --namespace tenant --up --check
echo 'linger_seconds = 3' >>demo/node0/node.toml
bvc kubernetes demo --image {IMAGE} --up
bvc kubernetes demo --remove --volumes
"""


def test_up_succeeds_once_a_quota_is_mended(image, tmp_path):
    init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1))
    up = [*BVC, "kubernetes", tmp_path, "--image", IMAGE, "--namespace", "quota", "--up"]
    kubectl("create", "namespace", "quota")
    try:
        kubectl("create", "quota", "none", "--hard=pods=0", namespace="quota")
        assert "node0 cannot have a pod: " in run(*up, code=1).stderr
        kubectl("delete", "quota", "none", namespace="quota")
        assert "Ready" in run(*up).stdout
    finally:
        discard("quota")


def test_a_pod_runs_a_cluster_with_the_manual_s_role(image, tmp_path):
    shutil.copy(shutil.which("kubectl"), tmp_path)
    (tmp_path / "Dockerfile").write_text(f"FROM {IMAGE}\nCOPY kubectl /opt/bvc/bin/\n")
    run("docker", "build", "--tag", operator := "localhost/bvc:operator", tmp_path)
    run("kube-load", operator)

    def tenant(*arguments, **options):
        return kubectl(*arguments, namespace="tenant", **options).stdout

    tenant("create", "namespace", "tenant")
    try:
        tenant("create", "--filename", "-", input=steps("From a pod", "yaml")[0])
        tenant("create", "serviceaccount", "ci")
        tenant("create", "rolebinding", "ci", "--role=bvc-operator", "--serviceaccount=tenant:ci")
        account = json.dumps({"spec": {"serviceAccountName": "ci"}})
        options = [f"--image={operator}", "--restart=Never", f"--overrides={account}", "--env=HOME=/tmp"]
        tenant("run", "ci", *options, "--command", "--", "sh", "-ec", JOB)

        def ending():
            phase = tenant("get", "pod", "ci", "--output=jsonpath={.status.phase}")
            return phase in ("Succeeded", "Failed") and phase

        phase, log = eventually(ending, 600), tenant("logs", "ci")
        assert phase == "Succeeded", log
        assert "Using this pod's service account" in log and "Restarting node0" in log
    finally:
        discard("tenant")
