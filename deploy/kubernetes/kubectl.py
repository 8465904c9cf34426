"""Running kubectl's commands."""

import json
import os
import shutil
import subprocess
from typing import Any

from ...protocol import OperationError

_COMMAND_SECONDS = 300.0
_CONTACT_SECONDS = 30.0
_ERROR_LINES = 10


class Kubectl:
    """It keeps to the context that is current when it is made, whatever another terminal switches to."""

    def __init__(self, namespace: str) -> None:
        if not shutil.which("kubectl"):
            raise OperationError("kubectl is not installed: there is no kubectl command on the PATH")
        self.context = _current_context()
        """None in a pod with no kubeconfig, where kubectl uses the pod's service account."""
        context = [f"--context={self.context}"] if self.context else []
        self._start = ["kubectl", *context, f"--namespace={namespace}"]

    @property
    def identity(self) -> str:
        return f"the context {self.context}" if self.context else "this pod's service account"

    def check_server(self) -> None:
        # With --request-timeout, kubectl would not use a service account.
        failure = f"cannot use the cluster of {self.identity}"
        _run(self.command("get", "--raw", "/api"), failure, seconds=_CONTACT_SECONDS)

    def command(self, *arguments: str) -> list[str]:
        return [*self._start, *arguments]

    def run(self, *arguments: str, given: str = "") -> str:
        return _run(self.command(*arguments), f"kubectl {arguments[0]} failed", given)

    def get(self, *arguments: str) -> list[dict[str, Any]]:
        if not (text := self.run("get", *arguments, "--output", "json").strip()):
            return []
        try:
            found = json.loads(text)
        except ValueError:
            raise OperationError(f"kubectl get gave no JSON, but {text!r:.200}") from None
        return found.get("items", [found])


def one_line(text: str) -> str:
    """What a cluster says must not be able to move the cursor."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def complaint(errors: str) -> list[str]:
    # A refused patch is quoted whole, and may hold a key.
    lines = [one_line(line) for line in errors.splitlines() if line.strip() and not line.startswith("{")]
    return lines[-_ERROR_LINES:]


def _current_context() -> str | None:
    failure = "kubectl knows no cluster (set KUBECONFIG, or run kubectl config use-context)"
    try:
        return _run(["kubectl", "config", "current-context"], failure).strip()
    except OperationError:
        if os.environ.get("KUBERNETES_SERVICE_HOST"):
            return None
        raise


def _run(command: list[str], failure: str, given: str = "", seconds: float = _COMMAND_SECONDS) -> str:
    try:
        done = subprocess.run(
            command, input=given, capture_output=True, text=True, errors="replace", timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise OperationError(f"{failure}: it had not ended after {seconds:g} s") from None
    if done.returncode:
        raise OperationError("\n  ".join([f"{failure}:", *complaint(done.stderr)]))
    return done.stdout
