"""The keys that a node has accepted for each seat, kept so that no old cluster file can bring one back."""

import hashlib
import shlex
from pathlib import Path

import tomli_w

from ...protocol import ConfigurationError
from .cluster import Cluster
from .directory import NodeConfig
from .files import CLUSTER_FILE, FORMAT_VERSION, MEMBER_FILE, read_toml, replace_file
from .schema import Table, validated

# In the data directory. There is none until a seat's key is first replaced.
HISTORY_FILE = "history.toml"

_History = dict[str, list[str]]
"""By a seat's name, the digests of its certificates. The last is the current one."""


class _HistoryFile(Table):
    fingerprint: str
    seats: _History


def check_history(config: NodeConfig, running: Cluster | None = None) -> None:
    """Refuse a cluster file that lacks a key of the stored or `running` history, or revives a retired one.

    The order of retired keys is free, so that two files that replaced one seat differently can be merged.
    """
    path, offered = config.directory / CLUSTER_FILE, _history_of(config.cluster)
    for accepted in (_stored(config), _history_of(running) if running else {}):
        for name, known in accepted.items():
            keys = offered.get(name, [])
            if not set(known) <= set(keys) or keys[-1] in known[:-1]:
                raise ConfigurationError(
                    f"{path} is older than the cluster file that this node has accepted, or has branched "
                    f"from it: it would undo a change of {name}'s key. Install the newest file, or repeat "
                    f"each change with: bvc replace {shlex.quote(str(path))} {name} {MEMBER_FILE}"
                )


def accept_history(config: NodeConfig, running: Cluster | None = None) -> None:
    """Check the cluster file, and remember it durably. The caller holds the data directory's lock."""
    check_history(config, running)
    history = _history_of(config.cluster)
    if history == _stored(config) or not any(member.retired for member in config.cluster.members):
        return
    table = {"version": FORMAT_VERSION, "fingerprint": config.cluster.fingerprint, "seats": history}
    heading = "# Written by the node: the keys that it has accepted for each seat.\n"
    replace_file(_path(config), heading + tomli_w.dumps(table), mode=0o600)


def _path(config: NodeConfig) -> Path:
    return config.data_directory / HISTORY_FILE


def _history_of(cluster: Cluster) -> _History:
    return {
        member.name: [hashlib.sha256(der).hexdigest() for der in member.history] for member in cluster.members
    }


def _stored(config: NodeConfig) -> _History:
    path = _path(config)
    try:
        if not path.exists():
            return {}
    except OSError as error:
        raise ConfigurationError(f"cannot read {path.parent}: {error.strerror}") from None
    try:
        file = validated(_HistoryFile, read_toml(path), str(path))
        if file.fingerprint != config.cluster.fingerprint:
            raise ConfigurationError(f"{path} is of another cluster, so check data_dir and the cluster file")
        if file.seats.keys() != set(config.cluster.names) or not all(file.seats.values()):
            raise ConfigurationError(f"{path} is cut short")
    except ConfigurationError as error:
        raise ConfigurationError(
            f"{error}. If it is damaged, see that bvc status shows revision {config.cluster.revision[:16]} "
            f"at the other nodes, and then: rm {shlex.quote(str(path))}"
        ) from None
    return file.seats
