"""What is to run on Kubernetes, and under which names."""

import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...node import Cluster
from ...node.api.access import ApiCertificate, Tokens
from ...node.config.directory import NodeConfig
from ...node.config.files import CLUSTER_FILE
from ...node.topic import Keys
from ...protocol import ConfigurationError, UsageError
from ..layout import Layout, is_one_node

NAME_LABEL = "app.kubernetes.io/name"
INSTANCE_LABEL = "app.kubernetes.io/instance"
NODE_LABEL = "app.kubernetes.io/component"

_DNS_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?")
_IMAGE = re.compile(
    r"(?=.{1,512}$)"
    r"(([A-Za-z0-9][A-Za-z0-9.-]*|\[[0-9A-Fa-f:]+\])(:[0-9]+)?/)?"
    r"[a-z0-9][a-z0-9._-]*(/[a-z0-9][a-z0-9._-]*)*"
    r"(:\w[\w.-]{0,127})?(@[a-z0-9]+:[0-9a-f]{32,})?",
    re.ASCII,
)


@dataclass(frozen=True)
class Place:
    """All that it takes to find an installation's objects."""

    instance: str
    """The value of a label that they all have. It comes from the fingerprint, and so never changes."""
    namespace: str

    def __post_init__(self) -> None:
        for what, name in (("a namespace", self.namespace), ("a cluster's label", self.instance)):
            if not isinstance(name, str) or not _DNS_LABEL.fullmatch(name):
                raise UsageError(
                    f"{name!r:.100} is not {what}: use 1 to 63 of a-z 0-9 - and no - at either end"
                )

    @property
    def selector(self) -> str:
        return f"{INSTANCE_LABEL}={self.instance}"


@dataclass(frozen=True)
class Installation:
    layout: Layout
    image: str
    liars: Mapping[int, str]
    place: Place
    former_place: Place | None
    """Where the same nodes were last written for, if that is elsewhere."""

    @classmethod
    def of(
        cls, layout: Layout, image: str, liars: Mapping[int, str], namespace: str | None, last: Place | None
    ) -> Self:
        """Without `namespace` the nodes stay where they were, or else a second copy of each would start."""
        if not _IMAGE.fullmatch(image):
            raise UsageError(f"{image!r:.100} is not an image's name, such as registry.example/team/bvc:1")
        if absent := sorted(liars.keys() - {node.me for node in layout.nodes}):
            name = layout.cluster.names[absent[0]]
            raise UsageError(f"--byzantine names {name}, and {layout.directory} is another node's directory")
        instance = f"bvc-{layout.cluster.fingerprint[:8]}"
        if is_one_node(layout.directory):
            instance += f"-{layout.services[layout.nodes[0].me]}"
        if last and last.instance != instance:
            last = None
        place = Place(instance, namespace) if namespace is not None else last or Place(instance, instance)
        return cls(layout, image, liars, place, last if last != place else None)

    @property
    def cluster(self) -> Cluster:
        return self.layout.cluster

    @property
    def alone(self) -> bool:
        """Whether this is one member, whose peers run elsewhere."""
        return len(self.layout.nodes) < len(self.cluster.members)

    @property
    def owns_namespace(self) -> bool:
        """One that the user named may hold other things, so no manifest describes it."""
        return self.place.namespace == self.place.instance

    @property
    def shared_name(self) -> str:
        """Of the objects that are not any one node's."""
        return self.name(self.layout.nodes[0]) if self.alone else "bvc"

    def name(self, node: NodeConfig) -> str:
        """Of its StatefulSet, Service and Secret."""
        return f"bvc-{self.layout.services[node.me]}"

    def pod(self, node: NodeConfig) -> str:
        return f"{self.name(node)}-0"

    def labels(self, node: NodeConfig | None = None) -> dict[str, str]:
        own = {NODE_LABEL: self.layout.services[node.me]} if node else {}
        return {NAME_LABEL: "bvc", INSTANCE_LABEL: self.place.instance, **own}

    def warnings(self) -> Iterator[str]:
        if self.former_place:
            yield (
                f"these nodes were last written for the namespace {self.former_place.namespace}. "
                "They must not run in both, and their volumes do not move with them."
            )
        if self.alone:
            [node] = self.layout.nodes
            if near := [name for at, name in enumerate(self.cluster.names) if node.dial_address(at).loopback]:
                yield (
                    f"no pod can reach or be reached at a loopback address, as that of {', '.join(near)}: "
                    f"edit the addresses in {node.directory / CLUSTER_FILE}"
                )


def load_layout(directory: Path) -> Layout:
    """Checked as a start would check it, since a bad file in a Secret shows only at the node's next start."""
    layout = Layout.load_one(directory) if is_one_node(directory) else Layout.load(directory)
    for node in layout.nodes:
        if node.cluster.revision != layout.cluster.revision:
            paths = [str(home / CLUSTER_FILE) for home in (directory, node.directory)]
            raise ConfigurationError(
                f"{' and '.join(paths)} list different keys. Copy the newer over the older, "
                f"as in: cp {shlex.join(paths)}"
            )
        Keys.load(node)
        Tokens.load(node.directory)
        ApiCertificate.load(node)
    return layout
