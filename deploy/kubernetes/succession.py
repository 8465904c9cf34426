"""Whether new manifests may follow those that are running."""

import tempfile
from contextlib import suppress
from pathlib import Path

from ...node import Cluster
from ...node.config.files import CLUSTER_FILE
from ...node.config.history import undone_topic
from ...protocol import ConfigurationError
from .installation import INSTANCE_LABEL, Installation
from .kubectl import Kubectl
from .pod import Manifest


def check_succession(kubectl: Kubectl, installation: Installation) -> None:
    """Refuse to overwrite another's objects, to run the nodes twice, or to stop more than f of them."""
    place, former = installation.place, installation.former_place
    if former and kubectl.get("statefulsets", "--selector", former.selector, "--namespace", former.namespace):
        raise ConfigurationError(
            f"these nodes are running in the namespace {former.namespace}: leave out --namespace to change "
            "them there, or --remove them first"
        )
    names = map(installation.name, installation.layout.nodes)
    own = [f"{kind}/{name}" for name in names for kind in ("statefulset", "service", "secret")]
    for found in kubectl.get(f"configmap/{installation.shared_name}", *own, "--ignore-not-found"):
        if found["metadata"].get("labels", {}).get(INSTANCE_LABEL) != place.instance:
            raise ConfigurationError(
                f"the {found['kind']} {found['metadata']['name']} in the namespace {place.namespace} is not "
                f"of {installation.layout.directory}, and is left alone: choose another --namespace"
            )
        if (running := cluster_in(found)) and (reason := objection(running, installation.cluster)):
            raise ConfigurationError(f"nothing was applied: against what is running, {reason}")


def objection(old: Cluster, new: Cluster) -> str | None:
    """Why the nodes of one cluster cannot go from the old file to the new while they go on deciding."""
    if old.fingerprint != new.fingerprint:
        return "the cluster file is of another cluster"
    seats = list(zip(old.members, new.members, strict=True))
    for was, now in seats:
        if not set(was.history) <= set(now.history) or now.der in was.history[:-1]:
            return (
                f"the cluster file would undo a change of {was.name}'s key. A node that has taken the change "
                "would not start again with it: install the newest file"
            )
    if change := undone_topic(old, new):
        return f"the cluster file is not the newest: {change}"
    changed = [was.name for was, now in seats if was.der != now.der]
    # With f = 0 there is no way round a pause.
    if len(changed) > max(1, faults := new.parameters.faults):
        return (
            f"the keys of {', '.join(changed)} change at once, and f is {faults}. Replace one at a time, or "
            "run kubectl apply -k yourself if decisions may pause until every pod has the new files"
        )
    return None


def cluster_in(config_map: Manifest) -> Cluster | None:
    """None if it holds no cluster file that a node could run."""
    with suppress(LookupError, TypeError, ConfigurationError), tempfile.TemporaryDirectory() as folder:
        Path(folder, CLUSTER_FILE).write_text(config_map["data"][CLUSTER_FILE], encoding="utf-8")
        return Cluster.load(folder)
    return None
