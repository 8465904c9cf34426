"""`bvc kubernetes`, beside a kubectl that answers from files."""

import json
import os
import shutil
from unittest.mock import patch

import pytest
import yaml

from bvc.deploy.kubernetes import waiting
from bvc.node import Cluster, init_cluster, keygen, replace_member
from bvc.protocol import Parameters

UP = "kubernetes c --image bvc:1 --up"
# It answers with the file that is named after its first two words, and fails if that ends in .error.
KUBECTL = """#!/bin/sh
echo "$*" >>"${0%/*}/calls"
case $1 in --context=*) shift 2 ;; --namespace=*) shift ;; esac
answer="${0%/*}/$1 ${2%%[/,]*}"
if [ -e "$answer.error" ]; then cat "$answer.error" >&2; exit 1; fi
if [ -e "$answer" ]; then cat "$answer"; fi
"""


class Kubectl:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        (folder / "kubectl").write_text(KUBECTL)
        (folder / "kubectl").chmod(0o755)
        self.answer("config current-context", "staging\n")

    def answer(self, words, text):
        (self.folder / words).write_text(text if isinstance(text, str) else json.dumps({"items": text}))

    def calls(self, verb):
        return [line for line in (self.folder / "calls").read_text().splitlines() if verb in line.split()]


@pytest.fixture(autouse=True)
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return init_cluster("c", Parameters(nodes=4, faults=1, dim=1))


@pytest.fixture
def kubectl(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    monkeypatch.setattr(waiting, "_LASTING_SECONDS", 0)
    monkeypatch.setattr(waiting, "_WAIT_SECONDS", 0)
    return Kubectl(tmp_path / "bin")


def thing(kind, name, **parts):
    metadata = {"name": name, "uid": f"{kind} {name}", "generation": 1, **parts.pop("metadata", {})}
    return {"kind": kind, "metadata": metadata, **parts}


def event(about, reason, message):
    return {"involvedObject": about["metadata"], "type": "Warning", "reason": reason, "message": message}


def pod(**state):
    status = {"name": "bvc", "image": "bvc:1", "started": False, "state": state}
    return thing("Pod", "bvc-node0-0", spec={"nodeName": "h"}, status={"containerStatuses": [status]})


WORKLOADS = [thing("StatefulSet", f"bvc-node{n}", status={"observedGeneration": 1}) for n in range(4)]
CLAIM = thing("PersistentVolumeClaim", "data-bvc-node0-0", status={"phase": "Pending"})
UNPLACED = thing("Pod", "bvc-node0-0", status={"conditions": [{"type": "PodScheduled", "message": "no cpu"}]})
PULLING = pod(waiting={"reason": "ImagePullBackOff", "message": "Back-off pulling image"})


def change_keys(*names):
    for name in names:
        replace_member("c", name, keygen(f"new-{name}", name, f"{name}.example:7400"))
        for file in ("node.key", "node.crt"):
            shutil.copy(f"new-{name}/{file}", f"c/{name}")
    for name in Cluster.load("c").names:
        shutil.copy("c/cluster.toml", f"c/{name}")


def running(cluster):
    labels = {"app.kubernetes.io/instance": f"bvc-{cluster.fingerprint[:8]}"}
    return [thing("ConfigMap", "bvc", metadata={"labels": labels}, data={"cluster.toml": cluster.to_toml()})]


def test_writing_needs_no_kubectl_and_starting_does(bvc, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    code, out, err = bvc("kubernetes c --image bvc:1")
    assert code == 0 and "kubectl apply -k c/kubernetes" in out and "on fewer than 4 hosts" in err
    assert bvc(UP) == (1, "", "error: kubectl is not installed: there is no kubectl command on the PATH\n")


@pytest.mark.parametrize(
    ("words", "cause"),
    [("config current-context", "knows no cluster"), ("get --raw", "cannot use the cluster of the context")],
)
def test_no_cluster_is_explained(bvc, kubectl, words, cause):
    kubectl.answer(f"{words}.error", "its own words\n")
    code, _, err = bvc(UP)
    assert code == 1 and cause in err and "its own words" in err and not kubectl.calls("apply")


@pytest.mark.parametrize(
    ("objects", "events", "cause"),
    [
        (
            [PULLING],
            [
                event(PULLING, "Failed", "Failed to pull image: \x1b[2J\ndenied"),
                event(PULLING, "Failed", "Error"),
            ],
            "node0 cannot pull the image bvc:1: Failed to pull image: [2J denied",
        ),
        (
            [UNPLACED, CLAIM],
            [event(CLAIM, "FailedBinding", "no storage class is set")],
            "node0 has a volume, data-bvc-node0-0, that cannot be bound: no storage class is set",
        ),
        (
            [UNPLACED, CLAIM],
            [event(CLAIM, "ExternalProvisioning", "waiting for ebs")],
            "after 0 s, node0 has a volume, data-bvc-node0-0, that is not bound yet: waiting for ebs",
        ),
        (
            [UNPLACED, CLAIM],
            [event(CLAIM, "WaitForFirstConsumer", "")],
            "after 0 s, node0 fits on no host: no cpu",
        ),
        ([], [event(WORKLOADS[0], "FailedCreate", "over quota")], "node0 cannot have a pod: over quota"),
    ],
)
def test_a_node_that_cannot_start_is_explained(bvc, kubectl, objects, events, cause):
    kubectl.answer("get statefulsets", WORKLOADS + objects)
    kubectl.answer("get events", events)
    code, _, err = bvc(f"{UP} --namespace team")
    assert code == 1 and err.endswith(f"error: {cause}\n")
    assert err.startswith("Using the context staging and the namespace team.\n")
    assert kubectl.calls("create") == ["--context=staging --namespace=team create namespace team"]


def test_a_refusal_from_before_the_run_is_waited_out(bvc, kubectl):
    old = event(WORKLOADS[0], "FailedCreate", "over quota") | {"lastTimestamp": "2030-01-01T00:00:00Z"}
    kubectl.answer("get statefulsets", WORKLOADS)
    kubectl.answer("get events", [old])
    assert "after 0 s, node0 cannot have a pod, or so it was at 2030-01-01T00:00:00Z" in bvc(UP)[2]
    assert "statefulsets" in kubectl.calls("annotate")[0]


def test_a_pod_that_is_backing_off_from_its_image_is_made_anew(bvc, kubectl):
    kubectl.answer("get statefulsets", [*WORKLOADS, PULLING])
    with patch.object(waiting, "_LASTING_SECONDS", 3600):
        bvc(UP)
    assert ["bvc-node0-0" in call for call in kubectl.calls("delete")] == [True]


def test_in_a_pod_no_option_turns_the_service_account_off(bvc, kubectl, monkeypatch):
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    kubectl.answer("config current-context.error", "current-context is not set\n")
    assert bvc(f"{UP} --namespace team")[2].startswith(
        "Using this pod's service account and the namespace team"
    )
    assert kubectl.calls("apply") and kubectl.calls("/api") == ["--namespace=team get --raw /api"]


def test_a_daemon_that_has_ended_shows_its_log(bvc, kubectl):
    kubectl.answer("get statefulsets", [*WORKLOADS, pod(terminated={"exitCode": 2})])
    kubectl.answer("logs bvc-node0-0", "error: run bvc rejoin\n")
    code, _, err = bvc(UP)
    assert code == 1 and "node0 has ended with exit code 2. Its log ends:\n  error: run bvc rejoin" in err
    assert "the Job in kubernetes/rejoin/" in err


def test_a_refused_secret_is_not_quoted(bvc, kubectl):
    kubectl.answer(
        "apply --kustomize.error", 'error when applying patch:\n{"data":{"node.key":"c2VjcmV0"}}\nforbidden'
    )
    code, _, err = bvc(UP)
    assert code == 1 and "forbidden" in err and "c2VjcmV0" not in err


def test_more_than_f_new_keys_and_an_old_file_are_not_applied(bvc, kubectl, cluster):
    shutil.copytree("c", "old")
    bvc("kubernetes c --image bvc:1")
    change_keys("node1", "node2")
    kubectl.answer("get configmap", running(cluster))
    code, _, err = bvc(UP)
    assert code == 2 and "the keys of node1, node2 change at once, and f is 1" in err
    code, _, err = bvc("kubernetes c --image bvc:1")
    assert code == 0 and "warning: against the manifests that these replace, the keys of node1, node2" in err
    kubectl.answer("get configmap", running(Cluster.load("c")))
    code, _, err = bvc("kubernetes old --image bvc:1 --up")
    assert code == 2 and "would undo a change of node1's key" in err and not kubectl.calls("apply")


def test_another_cluster_in_the_namespace_is_left_alone(bvc, kubectl):
    kubectl.answer("get configmap", running(init_cluster("other", Parameters(nodes=1, faults=0, dim=1))))
    code, _, err = bvc(f"{UP} --namespace team")
    assert code == 2 and "choose another --namespace" in err and not kubectl.calls("apply")


def test_writing_again_keeps_the_namespace_and_the_override(bvc, kubectl, tmp_path):
    def files():
        return {path: path.read_bytes() for path in tmp_path.glob("c/kubernetes/**/*") if path.is_file()}

    assert "kubectl create namespace team" in bvc("kubernetes c --image bvc:1 --namespace team")[1]
    override = tmp_path / "c/kubernetes/override/kustomization.yaml"
    assert yaml.safe_load(override.read_text())["kind"] == "Component"
    override.write_text("mine")
    before = files()
    assert bvc("kubernetes c --image bvc:1")[0] == 0 and files() == before
    kubectl.answer("get statefulsets", WORKLOADS)
    code, _, err = bvc(f"{UP} --namespace elsewhere")
    assert code == 2 and "running in the namespace team" in err and files() == before


@pytest.mark.parametrize("volumes", [False, True])
def test_only_when_told_are_the_volumes_removed(bvc, kubectl, cluster, volumes):
    bvc("kubernetes c --image bvc:1 --namespace team")
    shutil.rmtree("c/node0")
    kubectl.answer("delete statefulsets", "statefulset.apps/bvc-node0\n")
    kubectl.answer("get persistentvolumeclaims", [] if volumes else [CLAIM])
    code, out, _ = bvc("kubernetes c --remove" + " --volumes" * volumes)
    [call] = kubectl.calls("delete")
    assert code == 0 and "--namespace=team" in call and f"instance=bvc-{cluster.fingerprint[:8]}" in call
    assert ("persistentvolumeclaims" in call) == volumes == ("Volumes kept: 1" not in out)
    kubectl.answer("delete statefulsets", "No resources found\n")
    assert "Removed" in out and "Found nothing" in bvc("kubernetes c --remove")[1]


@pytest.mark.parametrize("name", ["kustomization.yaml", "kustomization.yml", "bvc-node3.yaml", ".gitignore"])
def test_what_others_wrote_is_left_alone(bvc, tmp_path, name):
    (folder := tmp_path / "c/kubernetes").mkdir()
    (folder / name).write_text("mine")
    code, _, err = bvc("kubernetes c --image bvc:1")
    assert code == 2 and "was not written by bvc kubernetes" in err
    assert {path.name: path.read_text() for path in folder.iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("c", "give --image"),
        ("c --image 'bvc:1\nhostPID: true'", "is not an image's name"),
        ("c --image 'bvc:1\n'", "is not an image's name"),
        ("c --image '$(id)'", "is not an image's name"),
        (f"c --image {'a' * 600}", "is not an image's name"),
        ("c --image bvc --namespace=--all", "is not a namespace"),
        ("c --image bvc --namespace ''", "is not a namespace"),
        (f"c --image bvc --namespace {'a' * 64}", "is not a namespace"),
        ("c --image bvc --byzantine node9=silent", "no node 'node9'"),
        ("c --image bvc --check", "--check needs --up"),
        ("c --image bvc --volumes", "--volumes needs --remove"),
        ("c --remove --up", "--remove takes no other option"),
        ("c --remove", "nothing to remove"),
        ("absent --image bvc", "bvc init makes a cluster"),
        ("c/node0 --image bvc --up --check", "needs the whole cluster's directory"),
        ("c/node0 --image bvc --byzantine node1=silent", "another node's directory"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_usage_is_refused(bvc, tmp_path, arguments, cause):
    code, _, err = bvc(f"kubernetes {arguments}")
    assert code == 2 and cause in err and not list(tmp_path.rglob("kubernetes"))


def test_files_that_a_node_could_not_start_with_are_refused(bvc):
    shutil.copy("c/node0/node.key", "c/node1")
    code, _, err = bvc("kubernetes c --image bvc")
    assert code == 2 and "must be a matching pair" in err
    replace_member("c", "node1", keygen("fresh", "node1", "a.example:1"))
    code, _, err = bvc("kubernetes c --image bvc")
    assert code == 2 and "cp c/cluster.toml c/node0/cluster.toml" in err


def test_a_member_alone_is_warned_of_loopback_addresses(bvc):
    code, _, err = bvc(f"kubernetes c/node1 --image [::1]:5000/a/bvc:v1.0@sha256:{'0' * 64}")
    assert code == 0 and "loopback address, as that of node0, node1, node2, node3" in err
