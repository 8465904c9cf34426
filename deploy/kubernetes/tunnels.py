"""The nodes' APIs, brought to this host by `kubectl port-forward` for as long as a command runs."""

import ssl
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import tomli_w

from ...node import Client
from ...node.config.directory import NodeConfig
from ...node.config.files import SETTINGS_FILE, TOKEN_FILE, read_token
from ..ports import LOOPBACK, reserved_ports
from .installation import Installation
from .kubectl import Kubectl, complaint
from .pod import API_PORT

_ANSWER_SECONDS = 5.0


class _Trusting(Client):
    """Takes any certificate. kubectl has checked whom the tunnel leads to."""

    def _prepare(self) -> None:
        super()._prepare()
        if self._tls:
            self._tls.check_hostname, self._tls.verify_mode = False, ssl.CERT_NONE


class Tunnels:
    def __init__(self, kubectl: Kubectl, installation: Installation) -> None:
        self._kubectl, self._installation = kubectl, installation
        self._resources = ExitStack()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._clients: dict[int, Client] = {}

    def __enter__(self) -> Self:
        nodes = self._installation.layout.nodes
        self._folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="bvc-")))
        ports = self._resources.enter_context(reserved_ports(len(nodes)))
        self._ports = {node.me: port for node, port in zip(nodes, ports, strict=True)}
        for node in nodes:
            self._resources.callback(self.close, node)
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def directory(self, node: NodeConfig) -> Path:
        """A stand-in for the node's own, from which a client finds its tunnel."""
        home, real = self._folder / str(node.me), node.directory.resolve()
        if not home.exists():
            settings = {"api_listen": f"{LOOPBACK}:{self._ports[node.me]}"}
            if certificate := node.settings.api_tls_certificate:
                settings["api_tls_certificate"] = str(real / certificate)
            home.mkdir()
            (home / SETTINGS_FILE).write_text(tomli_w.dumps(settings), encoding="utf-8")
            (home / TOKEN_FILE).symlink_to(real / TOKEN_FILE)
        self._open(node)
        return home

    def client(self, node: NodeConfig) -> Client:
        """A tunnel takes a moment to open, and ends with its pod. Ask again after Unreachable."""
        home = self.directory(node)
        if node.me not in self._clients:
            client = Client._from_directory(home, {}, timeout_seconds=_ANSWER_SECONDS)
            self._clients[node.me] = self._resources.enter_context(client)
        return self._clients[node.me]

    def outdated_status(self, node: NodeConfig, *, tls: bool) -> dict[str, Any]:
        """Of a pod with earlier settings, whose certificate may no longer be in the node's directory."""
        self._open(node)
        url = f"{'https' if tls else 'http'}://{LOOPBACK}:{self._ports[node.me]}"
        with _Trusting(
            url, read_token(node.directory / TOKEN_FILE), timeout_seconds=_ANSWER_SECONDS
        ) as client:
            return client.status()

    def complaint(self, node: NodeConfig) -> str:
        """The last thing that kubectl said against this tunnel."""
        log = self._log(node)
        return "".join(complaint(log.read_text(errors="replace"))[-1:]) if log.exists() else ""

    def close(self, node: NodeConfig) -> None:
        if process := self._processes.pop(node.me, None):
            process.kill()
            process.wait()

    def _open(self, node: NodeConfig) -> None:
        if node.me in self._processes and self._processes[node.me].poll() is None:
            return
        pod, ports = f"pod/{self._installation.pod(node)}", f"{self._ports[node.me]}:{API_PORT}"
        command = self._kubectl.command("port-forward", "--address", LOOPBACK, pod, ports)
        with self._log(node).open("ab") as log:
            self._processes[node.me] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=log
            )

    def _log(self, node: NodeConfig) -> Path:
        return self._folder / f"{node.me}.log"
