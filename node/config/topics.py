"""Adding and removing a topic, in one cluster file or in every copy under a directory."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ...protocol import ConfigurationError, Parameters
from .cluster import Cluster, check_topic_name
from .files import CLUSTER_FILE, replace_file


def add_topic(path: Path, name: str, parameters: Parameters) -> Cluster:
    """Repeating it changes nothing."""

    def add(cluster: Cluster) -> Cluster:
        if cluster.topics.get(name, parameters) != parameters:
            raise ConfigurationError(f"the topic {name} has another shape, for life: choose another name")
        if name in cluster.retired_topics:
            raise ConfigurationError(
                f"the topic {name} was removed, and a name serves only once: choose another"
            )
        return replace(cluster, topics={**cluster.topics, name: parameters})

    return _change(path, add)


def remove_topic(path: Path, name: str, *, even_if_absent: bool = False) -> Cluster:
    """The name is retired for good. Repeating it changes nothing."""

    def remove(cluster: Cluster) -> Cluster:
        others = {each: parameters for each, parameters in cluster.topics.items() if each != name}
        retired = tuple(dict.fromkeys([*cluster.retired_topics, name]))
        return replace(cluster, topics=others, retired_topics=retired)

    cluster = Cluster.load(path)
    if check_topic_name(name) not in (*cluster.topics, *cluster.retired_topics) and not even_if_absent:
        raise ConfigurationError(
            f"{path} has no topic {name}. If some node's copy has, --absent retires the name all the same"
        )
    return _change(path, remove)


def copies_under(path: Path) -> list[Path]:
    """The file, or the one in a directory with those of its nodes' directories."""
    if not path.is_dir():
        return [path]
    inner = (path / name / CLUSTER_FILE for name in Cluster.load(path).names)
    return [path / CLUSTER_FILE, *(each for each in inner if each.exists())]


def _change(path: Path, change: Callable[[Cluster], Cluster]) -> Cluster:
    """Each copy keeps its own addresses. All are checked before any is written."""
    first, *others = copies = copies_under(path)
    changed = {copy: change(Cluster.load(copy)) for copy in copies}
    for copy in others:
        if changed[copy].revision != changed[first].revision:
            raise ConfigurationError(
                f"{copy} is another revision than {first}, so nothing was changed: make both the newest"
            )
    for copy, cluster in changed.items():
        replace_file(copy, cluster.to_toml())
    return changed[first]
