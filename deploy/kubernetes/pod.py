"""A node's pod, and the files that it is given. It meets the restricted Pod Security Standard."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from ...node.config import files
from ...node.config.addresses import DEFAULT_PEER_PORT
from ...node.config.directory import NodeConfig
from ..layout import needed_files
from .installation import NAME_LABEL, Installation

Manifest = dict[str, Any]

PEER_PORT = DEFAULT_PEER_PORT
API_PORT = DEFAULT_PEER_PORT + 1
DATA_VOLUME = "data"
# No node's name has a dot.
SETTINGS_INFIX = ".settings-"

_OWN_FILES = (files.CERTIFICATE_FILE, files.KEY_FILE, files.TOKEN_FILE)
_MOUNT = PurePosixPath("/etc/bvc")
# The top of a mount has a mode that lets anyone write, which the daemon would warn of.
_HOME = _MOUNT / "node"
_DATA_MOUNT = "/var/lib/bvc"
# The Dockerfile's user.
_USER = 10001


def own_files(node: NodeConfig) -> list[str]:
    """Those of the node's Secret that every pod mounts, whatever its settings."""
    return [*_OWN_FILES, *{files.READ_TOKEN_FILE}.intersection(needed_files(node))]


def tls_files(node: NodeConfig) -> dict[str, PurePosixPath]:
    """By its key in a Secret, which cannot hold every character, each one's path in the node's directory."""
    named = {"tls.crt": node.settings.api_tls_certificate, "tls.key": node.settings.api_tls_key}
    return {key: PurePosixPath(name) for key, name in named.items() if name}


def settings_name(installation: Installation, node: NodeConfig) -> str:
    """Of the ConfigMap with its node.toml, and of the Secret with the API's certificate that this names.

    Other settings get another name, so that a running pod keeps the ones that it started with.
    """
    table = json.dumps(files.read_toml(node.directory / files.SETTINGS_FILE), sort_keys=True)
    return f"{installation.name(node)}{SETTINGS_INFIX}{hashlib.sha256(table.encode()).hexdigest()[:8]}"


def node_pod(installation: Installation, node: NodeConfig) -> Manifest:
    """It changes only when the node has to be restarted: keys, tokens and the cluster file are not in it."""

    def probe(path: str, seconds: int, failures: int) -> Manifest:
        scheme = "HTTPS" if node.settings.api_tls_certificate else "HTTP"
        request = {"path": path, "port": "api", "scheme": scheme}
        return {
            "httpGet": request,
            "periodSeconds": seconds,
            "timeoutSeconds": 5,
            "failureThreshold": failures,
        }

    spec = _spec(installation, node, ["python", "-m", f"{__package__}.entrypoint", str(_HOME)])
    spec["containers"][0] |= {
        "ports": [{"name": "peer", "containerPort": PEER_PORT}, {"name": "api", "containerPort": API_PORT}],
        "startupProbe": probe("/livez", 2, 300),
        # Never /readyz: the nodes lose their quorum together, and a restart does not bring it back.
        "livenessProbe": probe("/livez", 10, 6),
        # A liar need not keep its links.
        "readinessProbe": probe("/livez" if node.me in installation.liars else "/readyz", 2, 2),
    }
    return {
        "metadata": {"labels": installation.labels(node)},
        "spec": spec if installation.alone else spec | _spreading(installation),
    }


def rejoin_pod(installation: Installation, node: NodeConfig) -> Manifest:
    spec = _spec(installation, node, ["bvc", "rejoin", str(_HOME)])
    claim = {"claimName": claim_name(installation, node)}
    spec["volumes"].append({"name": DATA_VOLUME, "persistentVolumeClaim": claim})
    # Under another name, so that neither the node's Service nor the budget takes it for the node.
    labels = installation.labels(node) | {NAME_LABEL: "bvc-rejoin"}
    return {"metadata": {"labels": labels}, "spec": spec | {"restartPolicy": "Never"}}


def claim_name(installation: Installation, node: NodeConfig) -> str:
    return f"{DATA_VOLUME}-{installation.pod(node)}"


def _spec(installation: Installation, node: NodeConfig, command: list[str]) -> Manifest:
    container = {
        "name": "bvc",
        "image": installation.image,
        "imagePullPolicy": "IfNotPresent",
        "command": command,
        "env": [{"name": name, "value": value} for name, value in _environment(installation, node).items()],
        # No limits: all nodes have the same load, and would be throttled or killed together.
        "resources": {"requests": {"cpu": "100m", "memory": "256Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "readOnlyRootFilesystem": True,
        },
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "volumeMounts": [
            {"name": "files", "mountPath": str(_MOUNT), "readOnly": True},
            {"name": DATA_VOLUME, "mountPath": _DATA_MOUNT},
        ],
    }
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": _USER,
            "runAsGroup": _USER,
            "fsGroup": _USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [{"name": "files", "projected": _projection(installation, node)}],
    }


def _environment(installation: Installation, node: NodeConfig) -> dict[str, str]:
    variables = {
        "BVC_PEER_LISTEN": f"0.0.0.0:{PEER_PORT}",
        "BVC_API_LISTEN": f"0.0.0.0:{API_PORT}",
        "BVC_DATA_DIR": f"{_DATA_MOUNT}/data",
    }
    if peers := [peer for peer in installation.layout.nodes if peer is not node]:
        addresses = (f"{peer.name}={installation.name(peer)}:{PEER_PORT}" for peer in peers)
        variables["BVC_PEER_ADDRESSES"] = ",".join(addresses)
    if behaviour := installation.liars.get(node.me):
        variables["BVC_BYZANTINE"] = behaviour
    return variables


def _projection(installation: Installation, node: NodeConfig) -> Manifest:
    def source(kind: str, name: str, paths: Mapping[str, object], **options: bool) -> Manifest:
        items = [{"key": key, "path": f"{_HOME.name}/{path}"} for key, path in paths.items()]
        return {kind: {"name": name, "items": items, **options}}

    def named(*names: str) -> dict[str, str]:
        return {name: name for name in names}

    own, settings = installation.name(node), settings_name(installation, node)
    # One file may be both the certificate and its key, or be the node's own.
    keys = {path: key for key, path in tls_files(node).items() if str(path) not in _OWN_FILES}
    tls = {key: path for path, key in keys.items()}
    # A host renews none of a pod's files while a required one is missing, and so would revoke no token.
    sources = [
        source("configMap", installation.shared_name, named(files.CLUSTER_FILE)),
        source("secret", own, named(*_OWN_FILES)),
        source("secret", own, named(files.READ_TOKEN_FILE), optional=True),
        source("configMap", settings, named(files.SETTINGS_FILE), optional=True),
        *([source("secret", settings, tls, optional=True)] if tls else []),
    ]
    # The files are root's, and the daemon reads them as one of their group.
    return {"defaultMode": 0o440, "sources": sources}


def _spreading(installation: Installation) -> Manifest:
    """Both are preferences, so that a small cluster can still run every node."""
    peers = {"labelSelector": {"matchLabels": installation.labels()}}
    hosts = {"maxSkew": 1, "topologyKey": "kubernetes.io/hostname", "whenUnsatisfiable": "ScheduleAnyway"}
    # As a second constraint, this would switch off the first wherever hosts name no zone.
    zones = {"weight": 100, "podAffinityTerm": {"topologyKey": "topology.kubernetes.io/zone", **peers}}
    return {
        "topologySpreadConstraints": [hosts | peers],
        "affinity": {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [zones]}},
    }
