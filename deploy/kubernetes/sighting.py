"""What Kubernetes says of a node at one moment, and why it is not running."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .installation import Installation
from .kubectl import Kubectl, one_line
from .pod import Manifest, claim_name

_UNPULLABLE = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")
_UNDER_WAY = ("ContainerCreating", "PodInitializing")
_UNBINDABLE = ("ProvisioningFailed", "FailedBinding")
# The scheduler's words for a claim whose class makes no volumes.
_NO_VOLUME = "didn't find available persistent volumes to bind"


class Obstacle(NamedTuple):
    words: str
    """They follow the node's name."""
    lasting: bool = False
    """Otherwise it may be only slow, as when a disk or a host is being made."""
    ended: bool = False
    """The daemon has run, so its log says more."""


@dataclass(frozen=True)
class Sighting:
    """An object that is not there is empty."""

    workload: Manifest
    pod: Manifest
    claim: Manifest
    events: list[Manifest]
    """Of the whole namespace, oldest first."""
    applied_after: str = ""
    """The time of the last event before the manifests were applied. Its cause may have been mended since."""

    @property
    def identity(self) -> str | None:
        return _at(self.pod, "metadata", "uid")

    @property
    def host(self) -> str:
        return _at(self.pod, "spec", "nodeName") or ""

    @property
    def running(self) -> bool:
        return bool(self._container.get("started")) and not _at(self.pod, "metadata", "deletionTimestamp")

    @property
    def ready(self) -> bool:
        return self.running and self._condition("Ready").get("status") == "True"

    @property
    def serves_tls(self) -> bool:
        containers = _at(self.pod, "spec", "containers") or ()
        return any(_at(each, "livenessProbe", "httpGet", "scheme") == "HTTPS" for each in containers)

    @property
    def noticed(self) -> bool:
        """Whether the StatefulSet's controller has seen its latest description."""
        seen = _at(self.workload, "status", "observedGeneration")
        return seen is not None and seen == _at(self.workload, "metadata", "generation")

    @property
    def outdated(self) -> bool:
        made_from = _at(self.pod, "metadata", "labels", "controller-revision-hash")
        return bool(self.pod) and made_from != _at(self.workload, "status", "updateRevision")

    @property
    def obstacle(self) -> Obstacle | None:
        if self.ready:
            return None
        if not self.pod:
            refusal = self._latest(self.workload)
            if refusal.get("reason") == "FailedCreate":
                return self._refused("cannot have a pod", refusal)
            return Obstacle("has no pod yet")
        if _at(self.pod, "metadata", "deletionTimestamp"):
            return Obstacle(f"has a pod that is still ending on {self.host or 'no host'}")
        if not self.host:
            return self._unplaced()
        if self._latest(self.pod).get("reason") == "NodeNotReady":
            return Obstacle(f"is on {self.host}, which does not answer")
        return None if self.running else self._unstarted()

    def _refused(self, words: str, event: Manifest) -> Obstacle:
        """Kubernetes records only a few of an object's events each minute, so an old one may still hold."""
        if "" < _time(event) <= self.applied_after:
            return Obstacle(f"{words}, or so it was at {_time(event)}: {_message(event)}")
        return Obstacle(f"{words}: {_message(event)}", lasting=True)

    def _unplaced(self) -> Obstacle:
        refusal, event = _message(self._condition("PodScheduled")), self._latest(self.claim)
        if _at(self.claim, "status", "phase") == "Pending":
            words = f"has a volume, {_at(self.claim, 'metadata', 'name')}, that"
            if event.get("reason") in _UNBINDABLE:
                return self._refused(f"{words} cannot be bound", event)
            if _NO_VOLUME in refusal:
                return Obstacle(f"{words} cannot be bound: {refusal}", lasting=True)
            if event and not (refusal and event.get("reason") == "WaitForFirstConsumer"):
                return Obstacle(f"{words} is not bound yet: {_message(event)}")
        return Obstacle(f"fits on no host: {refusal}" if refusal else "has no host yet")

    def _unstarted(self) -> Obstacle:
        waiting = _at(self._container, "state", "waiting") or {}
        reason, warnings = waiting.get("reason"), [e for e in self._about(self.pod) if e["type"] == "Warning"]
        if reason in _UNPULLABLE:
            # While it backs off, the status no longer gives the registry's answer.
            answers = [text for text in map(_message, warnings) if text.startswith("Failed to pull")]
            cause = answers[-1] if answers else _message(waiting)
            return Obstacle(f"cannot pull the image {self._container.get('image')}: {cause}", lasting=True)
        ending = _at(self._container, "state", "terminated")
        if ending := ending or (
            reason == "CrashLoopBackOff" and _at(self._container, "lastState", "terminated")
        ):
            why = "" if ending.get("reason") in (None, "Error") else f" ({ending['reason']})"
            return Obstacle(f"has ended with exit code {ending['exitCode']}{why}", lasting=True, ended=True)
        if reason and reason not in _UNDER_WAY:
            return Obstacle(f"cannot start: {reason}: {_message(waiting)}", lasting=True)
        # A probe fails until the daemon listens, and the scheduler's doubts are over.
        hitches = [each for each in warnings if each.get("reason") not in ("Unhealthy", "FailedScheduling")]
        return Obstacle(f"has not started: {_message(hitches[-1])}" if hitches else "has not started yet")

    @property
    def _container(self) -> Manifest:
        statuses = _at(self.pod, "status", "containerStatuses") or ()
        return next((each for each in statuses if each["name"] == "bvc"), {})

    def _condition(self, kind: str) -> Manifest:
        return next(
            (each for each in _at(self.pod, "status", "conditions") or () if each["type"] == kind), {}
        )

    def _about(self, thing: Manifest) -> list[Manifest]:
        uid = _at(thing, "metadata", "uid")
        return [event for event in self.events if uid and _at(event, "involvedObject", "uid") == uid]

    def _latest(self, thing: Manifest) -> Manifest:
        return next(reversed(self._about(thing)), {})


def look(kubectl: Kubectl, installation: Installation, applied_after: str) -> dict[int, Sighting]:
    """By each node's index."""
    found = kubectl.get("statefulsets,pods,persistentvolumeclaims", "--selector", installation.place.selector)
    objects = {(each["kind"], each["metadata"]["name"]): each for each in found}
    events: list[Manifest] = []
    sightings = {
        node.me: Sighting(
            objects.get(("StatefulSet", installation.name(node)), {}),
            objects.get(("Pod", installation.pod(node)), {}),
            objects.get(("PersistentVolumeClaim", claim_name(installation, node)), {}),
            events,
            applied_after,
        )
        for node in installation.layout.nodes
    }
    if not all(each.ready for each in sightings.values()):
        events += sorted(kubectl.get("events"), key=_time)
    return sightings


def last_event_time(kubectl: Kubectl) -> str:
    """By the cluster's own clocks, which this host's need not match."""
    return max(map(_time, kubectl.get("events")), default="")


def _time(event: Manifest) -> str:
    """To the second, since only some have a fraction."""
    latest = _at(event, "series", "lastObservedTime") or event.get("lastTimestamp") or event.get("eventTime")
    return f"{latest[:19]}Z" if latest else ""


def _at(table: Any, *path: str) -> Any:
    for key in path:
        table = (table or {}).get(key)
    return table


def _message(table: Manifest) -> str:
    return one_line(table.get("message") or "")
