"""A daemon as a whole process."""

import asyncio
import gc
import os
import resource
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress

import uvloop

from ..protocol import ConfigurationError
from .api.access import ApiCertificate, Tokens
from .config.directory import NodeConfig
from .config.exposure import exposures
from .config.files import StrPath
from .config.history import check_history
from .daemon import Node
from .errors import Unreachable, UnusableStore
from .logs import configure_logging
from .rejoin import rejoin_stores
from .signals import Signals, catch_signals
from .store.rejoining import Rejoined
from .topic import Keys

# Enough for every limit on connections at once.
_DESCRIPTORS = 16384
# Each socket call hands the interpreter to the geometry's thread, for 5 ms by default.
_SWITCH_SECONDS = 0.0005
# Open instances are many small objects with few cycles, which frequent collections would scan in vain.
_GC_THRESHOLDS = (20_000, 20, 20)


def parse_overrides(assignments: Iterable[str], **flags: object) -> dict[str, object]:
    """The values of --set, and then of the flags that were given. Of two for one setting, the last counts."""
    given: list[tuple[str, object]] = []
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ConfigurationError(f"--set takes NAME=VALUE, not {assignment!r}")
        given.append((name.strip().replace("-", "_"), value))
    given += [(name, value) for name, value in flags.items() if value is not None]
    settings = dict(given)
    for name, count in Counter(name for name, _ in given).items():
        if count > 1:
            warn(f"the setting {name!r} is given more than once: using {str(settings[name])!r}")
    return settings


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def check_node(directory: StrPath, overrides: Mapping[str, object]) -> NodeConfig:
    """Check all that a start would read, except the store, which a running node may hold."""
    config = NodeConfig.load(directory, os.environ, overrides)
    Keys.load(config)
    check_history(config)
    for topic, parameters in config.cluster.topics.items():
        config.settings.check_feeds(parameters, topic)
    for name, feed in config.settings.feeds.items():
        if feed.topic not in (None, *config.cluster.topics):
            warn(f"the feed {name} will be idle, since the cluster file has no topic {feed.topic}")
    if config.settings.api_listen:
        Tokens.load(config.directory)
        certificate = ApiCertificate.load(config)
        if certificate and certificate.problem:
            raise ConfigurationError(certificate.problem)
        if certificate and certificate.warning:
            warn(certificate.warning)
    for exposure in exposures(config):
        warn(exposure)
    return config


def rejoin_node(
    directory: StrPath, overrides: Mapping[str, object], topic: str | None = None
) -> list[Rejoined]:
    return rejoin_stores(NodeConfig.load(directory, os.environ, overrides), topic)


def run_node(directory: StrPath, overrides: Mapping[str, object]) -> None:
    """Return after SIGTERM or SIGINT, or raise what stopped the node: a UsageError if a restart is no use."""
    signals = catch_signals()
    # The matrices are tiny, and each of the library's threads costs memory. A behaviour may load it at once.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    settings = NodeConfig.load(directory, os.environ, overrides).settings
    configure_logging(settings.log_format, settings.log_level)
    _tune_process()
    try:
        uvloop.run(_serve(Node(directory, environment=os.environ, **overrides), signals))
    except UnusableStore as error:
        raise ConfigurationError(str(error)) from error


def _tune_process() -> None:
    os.umask(0o077)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(_DESCRIPTORS, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()
    gc.set_threshold(*_GC_THRESHOLDS)


async def _serve(node: Node, signals: Signals) -> None:
    loop, signalled = asyncio.get_running_loop(), asyncio.Event()

    def wake() -> None:
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(signalled.set)

    async def obey() -> None:
        while not signals.stop_due:
            if signals.reload_due:
                signals.reload_due = False
                # The node has logged a refusal.
                with suppress(ConfigurationError, Unreachable):
                    await node.reload()
            await signalled.wait()
            signalled.clear()
        await node.stop()

    signals.wake = wake
    async with node:
        obeying = asyncio.create_task(obey())
        try:
            await node.wait_stopped()
        finally:
            obeying.cancel()
