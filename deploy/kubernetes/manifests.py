"""The Kubernetes objects of an installation."""

import base64
from collections.abc import Mapping

from ...node.config.addresses import Address
from ...node.config.directory import NodeConfig
from ...node.config.files import CLUSTER_FILE, SETTINGS_FILE, StrPath, read_text
from .installation import Installation
from .pod import (
    API_PORT,
    DATA_VOLUME,
    PEER_PORT,
    Manifest,
    node_pod,
    own_files,
    rejoin_pod,
    settings_name,
    tls_files,
)

SETTINGS_LABEL = "bvc/settings"

_CLIENT_LABELS = {"bvc/client": "true"}
_SCRAPER_LABELS = {"bvc/metrics": "true"}


def namespace(installation: Installation) -> Manifest:
    labels = installation.labels() | {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": installation.place.namespace, "labels": labels}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}


def shared_objects(installation: Installation) -> list[Manifest]:
    cluster, pods = installation.cluster, {"matchLabels": installation.labels()}
    peers = {} if installation.alone else {"from": [{"podSelector": pods}]}
    clients = {"from": [{"podSelector": {"matchLabels": _CLIENT_LABELS}}]}
    scrapers = {"from": [{"namespaceSelector": {"matchLabels": _SCRAPER_LABELS}}]}
    ingress = [peers | {"ports": [{"port": PEER_PORT}]}, clients | {"ports": [{"port": API_PORT}]}]
    policy = {"podSelector": pods, "policyTypes": ["Ingress"], "ingress": ingress}
    objects = [
        _head(installation, "v1", "ConfigMap") | {"data": {CLUSTER_FILE: cluster.to_toml()}},
        _head(installation, "networking.k8s.io/v1", "NetworkPolicy") | {"spec": policy},
        _head(installation, "networking.k8s.io/v1", "NetworkPolicy", prefix="metrics-")
        | {"spec": policy | {"ingress": [scrapers | {"ports": [{"port": API_PORT}]}]}},
    ]
    if not installation.alone:
        # Not maxUnavailable, which forgets a StatefulSet while it has no pod, and would let one more go.
        budget = {"minAvailable": cluster.parameters.quorums.available, "selector": pods}
        objects.append(_head(installation, "policy/v1", "PodDisruptionBudget") | {"spec": budget})
    return objects


def node_objects(installation: Installation, node: NodeConfig) -> list[Manifest]:
    labels = installation.labels(node)
    # A node is ready only once its peers have found it.
    service = {"selector": labels, "publishNotReadyAddresses": True}
    ports = [{"name": "peer", "port": PEER_PORT}, {"name": "api", "port": API_PORT}]
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "5Gi"}}}
    workload = {
        "serviceName": installation.name(node),
        "replicas": 1,
        "podManagementPolicy": "Parallel",
        # No StatefulSet knows of the others, so their own rolling updates would stop every node at once.
        "updateStrategy": {"type": "OnDelete"},
        "selector": {"matchLabels": labels},
        "template": node_pod(installation, node),
        "volumeClaimTemplates": [{"metadata": {"name": DATA_VOLUME, "labels": labels}, "spec": claim}],
    }
    objects = [
        _head(installation, "v1", "Service", node)
        | {"spec": {"clusterIP": "None", **service, "ports": ports}},
        _head(installation, "apps/v1", "StatefulSet", node) | {"spec": workload},
    ]
    if installation.alone:
        port = Address.parse(installation.cluster.members[node.me].address).port
        exposed = {"type": "LoadBalancer", **service, "ports": [{"port": port, "targetPort": "peer"}]}
        objects.append(_head(installation, "v1", "Service", node, "public-") | {"spec": exposed})
    return objects


def secret(installation: Installation, node: NodeConfig) -> Manifest:
    # Pods that 0.2.0 described need their settings here too, for as long as they run.
    paths = {name: name for name in (*own_files(node), SETTINGS_FILE)} | tls_files(node)
    return _head(installation, "v1", "Secret", node) | _secret_data(node, paths)


def settings(installation: Installation, node: NodeConfig) -> Manifest:
    data = {SETTINGS_FILE: read_text(node.directory / SETTINGS_FILE)}
    return _settings_head(installation, "ConfigMap", node) | {"data": data}


def tls_secret(installation: Installation, node: NodeConfig) -> Manifest:
    return _settings_head(installation, "Secret", node) | _secret_data(node, tls_files(node))


def _settings_head(installation: Installation, kind: str, node: NodeConfig) -> Manifest:
    head = _head(installation, "v1", kind, node)
    head["metadata"]["name"] = settings_name(installation, node)
    head["metadata"]["labels"][SETTINGS_LABEL] = "true"
    return head


def _secret_data(node: NodeConfig, paths: Mapping[str, StrPath]) -> Manifest:
    contents = {key: (node.directory / path).read_bytes() for key, path in paths.items()}
    return {
        "type": "Opaque",
        "data": {key: base64.b64encode(data).decode() for key, data in contents.items()},
    }


def rejoin_job(installation: Installation, node: NodeConfig) -> Manifest:
    spec = {"backoffLimit": 0, "template": rejoin_pod(installation, node)}
    return _head(installation, "batch/v1", "Job", node, "rejoin-") | {"spec": spec}


def _head(
    installation: Installation, version: str, kind: str, node: NodeConfig | None = None, prefix: str = ""
) -> Manifest:
    metadata = {
        "name": prefix + (installation.name(node) if node else installation.shared_name),
        "namespace": installation.place.namespace,
        "labels": installation.labels(node),
    }
    return {"apiVersion": version, "kind": kind, "metadata": metadata}
