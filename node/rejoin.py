"""Marking a node's stores as lost or restored, so that it fetches what they lack from its peers."""

from ..protocol import ConfigurationError
from .config.directory import TOPICS_FOLDER, NodeConfig
from .config.history import accepted_topics
from .errors import StorageError, UnusableStore
from .store.rejoining import Rejoined, rejoin_store


def rejoin_stores(config: NodeConfig, only: str | None = None) -> list[Rejoined]:
    """Of one topic, or else of all. The default one comes first, since its lock shows a node that is running.

    The cluster file may be older than the stores, so the topics that the node had accepted count too.
    """
    own = config if only is None else config.of_topic(only)
    try:
        done = [rejoin_store(own.data_directory, own.cluster.fingerprint, own.name)]
    except UnusableStore as error:
        raise ConfigurationError(str(error)) from error
    problems = []
    for name, fingerprint in accepted_topics(config).items() if only is None else ():
        try:
            done.append(rejoin_store(config.data_directory / TOPICS_FOLDER / name, fingerprint, config.name))
        except StorageError as error:
            problems.append(f"{name}: {error}")
    if problems:
        raise StorageError(f"the node can start, but these topics will not rejoin. {'. '.join(problems)}")
    return done
