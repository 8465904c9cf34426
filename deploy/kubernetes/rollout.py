"""Applying the manifests, and bringing every pod up to them without stopping more than one at a time."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ...node import Unauthorized, Unreachable
from ...node.config.directory import NodeConfig
from ...protocol import OperationError
from ..linking import TOPIC_SECONDS, Linking
from .directory import write_directory
from .installation import Installation
from .kubectl import Kubectl, one_line
from .manifests import SETTINGS_LABEL
from .pod import settings_name
from .sighting import Sighting
from .succession import check_succession
from .tunnels import Tunnels
from .waiting import POLL_SECONDS, Waiter

# A member's peers may not have started at all, which is no fault of its own.
_PEERS_SECONDS = 20.0


class Outcome(NamedTuple):
    hosts: dict[str, str]
    """By each node's name."""
    unlinked: list[str]
    """The peers that a lone member lacks, if it is not ready."""


class Rollout:
    """It can be interrupted and run again. After a failure, what was applied stays, to be looked at."""

    def __init__(
        self, kubectl: Kubectl, installation: Installation, tunnels: Tunnels, say: Callable[[str], None]
    ) -> None:
        self._kubectl, self._installation, self._tunnels, self._say = kubectl, installation, tunnels, say
        self._nodes, self._faults = installation.layout.nodes, installation.cluster.parameters.faults
        self._waiter = Waiter(kubectl, installation, say)

    def run(self) -> Outcome:
        check_succession(self._kubectl, self._installation)
        self._apply()
        self._waiter.until(
            lambda _, seen: None if seen.noticed else "has a StatefulSet that no controller has seen"
        )
        self._renew_stuck_pods()
        self._waiter.until(lambda _, seen: None if seen.running else "is not running")
        if any(seen.outdated for seen in self._waiter.seen.values()):
            # A seat whose key is changing counts as down, so that comes first.
            self._waiter.until(lambda node, seen: self._old_files(node) if seen.ready else None)
        while outdated := [node for node in self._nodes if self._waiter.seen[node.me].outdated]:
            self._restart(min(outdated, key=lambda node: self._waiter.seen[node.me].ready))
        self._waiter.until(lambda node, _: self._old_files(node))
        self._remove_old_settings()
        unlinked = self._wait_for_peers() if self._installation.alone else self._wait_for_mesh()
        return Outcome({node.name: self._waiter.seen[node.me].host for node in self._nodes}, unlinked)

    def _apply(self) -> None:
        installation, place = self._installation, self._installation.place
        folder = write_directory(installation)
        if not installation.owns_namespace:
            self._make_namespace()
        self._waiter.discount_past_events()
        self._kubectl.run("apply", "--kustomize", str(folder.absolute()))
        # A host renews a pod's files about once a minute, and a controller that was refused may wait for
        # many. Both act at once on an object that is touched.
        stamp = f"bvc/applied={time.time():.3f}"
        with suppress(OperationError):
            kinds = "pods,statefulsets,persistentvolumeclaims"
            self._kubectl.run("annotate", kinds, "--selector", place.selector, "--overwrite", stamp)
        self._say(f"Applied {folder}. Waiting for the pods.")

    def _remove_old_settings(self) -> None:
        write_directory(self._installation, all_pods_current=True)
        selector = f"{self._installation.place.selector},{SETTINGS_LABEL}"
        found = self._kubectl.run("get", "configmaps,secrets", "--selector", selector, "--output", "name")
        current = {settings_name(self._installation, node) for node in self._nodes}
        if old := [each for each in found.split() if each.partition("/")[2] not in current]:
            self._kubectl.run("delete", *old, "--ignore-not-found")

    def _make_namespace(self) -> None:
        name = self._installation.place.namespace
        try:
            absent = not self._kubectl.get("namespace", name, "--ignore-not-found")
        except OperationError:
            # A user with rights in one namespace need not have the right to look at it.
            return
        if absent:
            self._kubectl.run("create", "namespace", name)

    def _renew_stuck_pods(self) -> None:
        """They are down already, and new ones try the new manifests at once."""
        for node in self._nodes:
            seen = self._waiter.seen[node.me]
            if seen.pod and not seen.running and (seen.outdated or (seen.obstacle and seen.obstacle.lasting)):
                self._delete(node)

    def _restart(self, node: NodeConfig) -> None:
        old = self._waiter.seen[node.me]
        self._say(f"Restarting {node.name}.")
        if not old.ready or not self._faults:
            self._delete(node)
        elif self._installation.alone:
            self._check_spared(node)
            self._delete(node)
        else:
            self._waiter.until(_unready)
            self._wait_for_topics()
            self._waiter.until(lambda each, _: self._evict(node) if each is node else None)
        self._tunnels.close(node)

        def lacking(each: NodeConfig, seen: Sighting) -> str | None:
            if each is node and (seen.identity == old.identity or not seen.running):
                return "has not come back"
            return None

        self._waiter.until(lacking)

    def _wait_for_topics(self) -> None:
        """Readiness covers only the default topic. One that cannot get ready must not hold up a rollout."""
        deadline = time.monotonic() + TOPIC_SECONDS

        def lacking(node: NodeConfig, _: Sighting) -> str | None:
            with suppress(Unauthorized, Unreachable):
                topics = self._status(node).get("topics", {})
                if late := [name for name, topic in topics.items() if not topic["ready"]]:
                    words = f"is not ready in {', '.join(late)}"
                    if time.monotonic() < deadline:
                        return words
                    self._say(f"Going on, though {node.name} {words}.")
            return None

        if self._installation.cluster.topics:
            self._waiter.until(lacking)

    def _delete(self, node: NodeConfig) -> None:
        self._kubectl.run("delete", "pod", self._installation.pod(node), "--ignore-not-found", "--wait=false")

    def _evict(self, node: NodeConfig) -> str | None:
        """Unlike a deletion, this keeps to the budget also while somebody drains a host."""
        pod, namespace = self._installation.pod(node), self._installation.place.namespace
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"/api/v1/namespaces/{namespace}/pods/{pod}/eviction"
        try:
            self._kubectl.run("create", "--raw", path, "--filename", "-", given=json.dumps(eviction))
        except OperationError as error:
            if "TooManyRequests" not in str(error):
                raise
            return f"may not be stopped: {one_line(str(error))}"
        return None

    def _check_spared(self, node: NodeConfig) -> None:
        """No budget spans the members' clusters, so the node's own links have to tell."""
        down = self._unlinked(node)
        if len(down) >= self._faults:
            raise OperationError(
                f"{node.name} was not restarted, since it has no link to {', '.join(down)} and f is "
                f"{self._faults}. Run this again when they are back, or delete its pod to restart it anyway"
            )

    def _status(self, node: NodeConfig) -> dict[str, Any]:
        if (seen := self._waiter.seen[node.me]).outdated:
            return self._tunnels.outdated_status(node, tls=seen.serves_tls)
        return self._tunnels.client(node).status()

    def _old_files(self, node: NodeConfig) -> str | None:
        try:
            revision = self._status(node)["revision"]
        except Unauthorized:
            return "has not taken its new token"
        except Unreachable as error:
            return f"does not answer through kubectl port-forward: {self._tunnels.complaint(node) or error}"
        return (
            None if revision == self._installation.cluster.revision else "has not taken the new cluster file"
        )

    def _unlinked(self, node: NodeConfig) -> list[str]:
        peers = self._status(node)["peers"]
        return [name for name, peer in peers.items() if not peer["connected"]]

    def _wait_for_peers(self) -> list[str]:
        [node], deadline = self._nodes, time.monotonic() + _PEERS_SECONDS
        self._waiter.until(lambda each, seen: _unready(each, seen) if time.monotonic() < deadline else None)
        unlinked = self._unlinked(node)
        if len(unlinked) > self._faults:
            return unlinked
        self._waiter.until(_unready)
        return []

    def _wait_for_mesh(self) -> list[str]:
        linking = Linking(
            self._installation.cluster.names,
            client=lambda index: self._tunnels.client(self._nodes[index]),
            check=self._waiter.check,
            log=lambda index: self._waiter.log(self._nodes[index]),
            poll_seconds=POLL_SECONDS,
        )
        linking.wait_for_mesh(range(len(self._nodes)), self._installation.liars)
        self._waiter.until(_unready)
        return []


def _unready(_: NodeConfig, seen: Sighting) -> str | None:
    return None if seen.ready else "is not ready"
