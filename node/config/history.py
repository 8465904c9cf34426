"""The keys and topics that a node has accepted, kept so that no old cluster file can undo a change."""

import hashlib
import shlex
from pathlib import Path

import tomli_w
from pydantic import Field

from ...protocol import ConfigurationError
from .cluster import Cluster, topic_fingerprints
from .directory import NodeConfig
from .files import CLUSTER_FILE, FORMAT_VERSION, MEMBER_FILE, read_versioned, replace_file
from .schema import Table, validated

# In the data directory. There is none until a seat's key is first replaced, or a topic is added.
HISTORY_FILE = "history.toml"

_VERSION_WITH_TOPICS = 2
_RETIRED = "retired"


class _History(Table):
    fingerprint: str
    seats: dict[str, list[str]]
    """By a seat's name, the digests of its certificates. The last is the current one."""
    topics: dict[str, str] = Field(default_factory=dict)
    """By name, each one's fingerprint, or that it is retired."""


def check_history(config: NodeConfig, running: Cluster | None = None) -> None:
    """Refuse a cluster file that would undo a change in the stored or `running` history."""
    path, offered = config.directory / CLUSTER_FILE, _history_of(config.cluster)
    for accepted in filter(None, (_stored(config), running and _history_of(running))):
        older = f"{path} is older than the cluster file that this node has accepted, or has branched from it"
        for name, known in accepted.seats.items():
            # The order of retired keys is free, so that two replacements of one seat can be merged.
            keys = offered.seats.get(name, [])
            if not set(known) <= set(keys) or keys[-1] in known[:-1]:
                raise ConfigurationError(
                    f"{older}: it would undo a change of {name}'s key. Install the newest file, or repeat "
                    f"each change with: bvc replace {shlex.quote(str(path))} {name} {MEMBER_FILE}"
                )
        if change := _undone(accepted.topics, offered.topics):
            raise ConfigurationError(f"{older}: {change}")


def undone_topic(old: Cluster, new: Cluster) -> str | None:
    """What the new file would do to a topic that it may not, and what mends that."""
    return _undone(_history_of(old).topics, _history_of(new).topics)


def accept_history(config: NodeConfig, running: Cluster | None = None) -> None:
    """Check the cluster file, and remember it durably. The caller holds the data directory's lock."""
    check_history(config, running)
    history = _history_of(config.cluster)
    if history == _stored(config) or not (
        history.topics or any(each.retired for each in config.cluster.members)
    ):
        return
    version = _VERSION_WITH_TOPICS if history.topics else FORMAT_VERSION
    table = {"version": version, **history.model_dump(exclude_defaults=True)}
    heading = "# Written by the node: the keys and topics that it has accepted.\n"
    replace_file(_path(config), heading + tomli_w.dumps(table), mode=0o600)


def _undone(accepted: dict[str, str], offered: dict[str, str]) -> str | None:
    for name, known in accepted.items():
        if (found := offered.get(name)) not in (known, _RETIRED):
            change = (
                "drop" if found is None else "bring back" if known == _RETIRED else "give another shape to"
            )
            return (
                f"it would {change} the topic {name}. Install the newest file. A file in which "
                "bvc topic remove has retired that name will do too"
            )
    return None


def _path(config: NodeConfig) -> Path:
    return config.data_directory / HISTORY_FILE


def _history_of(cluster: Cluster) -> _History:
    seats = {each.name: [hashlib.sha256(der).hexdigest() for der in each.history] for each in cluster.members}
    topics = topic_fingerprints(cluster) | dict.fromkeys(cluster.retired_topics, _RETIRED)
    return _History(fingerprint=cluster.fingerprint, seats=seats, topics=topics)


def _stored(config: NodeConfig) -> _History | None:
    path = _path(config)
    try:
        if not path.exists():
            return None
    except OSError as error:
        raise ConfigurationError(f"cannot read {path.parent}: {error.strerror}") from None
    try:
        file = validated(_History, read_versioned(path, _VERSION_WITH_TOPICS)[1], str(path))
        if file.fingerprint != config.cluster.fingerprint:
            raise ConfigurationError(f"{path} is of another cluster, so check data_dir and the cluster file")
        if file.seats.keys() != set(config.cluster.names) or not all(file.seats.values()):
            raise ConfigurationError(f"{path} is cut short")
    except ConfigurationError as error:
        raise ConfigurationError(
            f"{error}. If it is damaged, see that bvc status shows revision {config.cluster.revision[:16]} "
            f"at the other nodes, and then: rm {shlex.quote(str(path))}"
        ) from None
    return file
