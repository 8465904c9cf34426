"""A daemon as a whole process."""

import asyncio
import gc
import os
import resource
import signal
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress

import uvloop

from ..protocol import ConfigurationError
from .config.directory import NodeConfig
from .config.files import TOKEN_FILE, StrPath, read_token
from .config.keys import check_certificates
from .daemon import Node
from .logs import configure_logging
from .network.tls import api_context, peer_context

# Enough for every limit on connections at once.
_DESCRIPTORS = 16384
# Each socket call hands the interpreter to the geometry's thread, for 5 ms by default.
_SWITCH_SECONDS = 0.0005
# Open instances are many small objects with few cycles, which frequent collections would scan in vain.
_GC_THRESHOLDS = (20_000, 20, 20)


def parse_overrides(assignments: Iterable[str], **flags: object) -> dict[str, object]:
    """The values of --set, and of the flags that were given."""
    settings: dict[str, object] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ConfigurationError(f"--set takes NAME=VALUE, not {assignment!r}")
        settings[name.strip().replace("-", "_")] = value
    return settings | {name: value for name, value in flags.items() if value is not None}


def check_node(directory: StrPath, overrides: Mapping[str, object]) -> NodeConfig:
    """Check all that a start would read, except the store, which a running node may hold."""
    config = NodeConfig.load(directory, os.environ, overrides)
    check_certificates(config.cluster.members)
    peer_context(config, server=True)
    if config.settings.api_listen:
        api_context(config)
        read_token(config.directory / TOKEN_FILE)
    return config


def run_node(directory: StrPath, overrides: Mapping[str, object]) -> None:
    """Return after SIGTERM or SIGINT, or raise what stopped the node."""
    settings = NodeConfig.load(directory, os.environ, overrides).settings
    configure_logging(settings.log_format, settings.log_level)
    _tune_process()
    uvloop.run(_serve(Node(directory, environment=os.environ, **overrides)))


def _tune_process() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(_DESCRIPTORS, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    # The matrices are tiny, and each of the library's threads costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.freeze()
    gc.set_threshold(*_GC_THRESHOLDS)


async def _serve(node: Node) -> None:
    signalled = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, signalled.set)

    async def stop_when_signalled() -> None:
        await signalled.wait()
        await node.stop()

    async with node:
        watcher = asyncio.create_task(stop_when_signalled())
        try:
            await node.wait_stopped()
        finally:
            watcher.cancel()
