"""Marking a node's stores as lost or restored, so that it fetches what they lack from its peers."""

from ..protocol import ConfigurationError
from .config.directory import NodeConfig
from .config.files import replace_file
from .errors import StorageError, UnusableStore
from .store import SqliteStorage
from .store.rejoining import Rejoined, rejoin_store

# Beside a topic's store: the id that the default topic's store had when this one last followed its rejoin.
_FOLLOWED_FILE = "rejoined-with"


def follow_rejoin(store: SqliteStorage, default: SqliteStorage) -> None:
    """What cost a node its default store may have cost it any topic's, even one that it does not know yet.

    So a topic rejoins at its first start after each rejoin of the node, however long after that is.
    """
    path, wanted = store.path.with_name(_FOLLOWED_FILE), f"{default.identity.store}\n"
    if default.identity.rejoined_at and not (path.exists() and path.read_bytes() == wanted.encode()):
        store.rejoin()
        replace_file(path, wanted, mode=0o600)


def rejoin_stores(config: NodeConfig, only: str | None = None) -> list[Rejoined]:
    """Of one topic, or else of all. The default one comes first, since its lock shows a node that is running.

    A topic that this misses is caught by `follow_rejoin`, which only cannot set a corrupt store aside.
    """
    own = config if only is None else config.of_topic(only)
    try:
        done = [rejoin_store(own.data_directory, own.cluster.fingerprint, own.name)]
    except UnusableStore as error:
        raise ConfigurationError(str(error)) from error
    problems = []
    for name in config.cluster.topics if only is None else ():
        own = config.of_topic(name)
        try:
            done.append(rejoin_store(own.data_directory, own.cluster.fingerprint, own.name))
        except StorageError as error:
            problems.append(f"{name}: {error}")
    if problems:
        raise StorageError(f"the node can start, but these topics may not. {'. '.join(problems)}")
    return done
