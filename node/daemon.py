"""A daemon in the caller's event loop."""

import asyncio
import os
from collections.abc import Mapping
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Self

from ..protocol import ConfigurationError, OperationError, UsageError
from .api.server import ApiServer
from .config.addresses import Address
from .config.directory import NodeConfig
from .config.exposure import exposures
from .config.files import CLUSTER_FILE, READ_TOKEN_FILE, TOKEN_FILE, StrPath
from .embedded import EmbeddedClient
from .errors import Unreachable
from .logs import Log
from .network.listener import BACKLOG, address_of, listen, stop_listening
from .runtime import Runtime


class Node(EmbeddedClient):
    """A node on the caller's event loop: `async with Node(directory) as node`. It has a client's methods.

    Keyword arguments override node.toml, and `api_listen=""` serves no HTTP. BVC_* variables apply only if
    `environment` is given, since one process may hold many nodes.

    It logs to the logger `bvc.node`. It installs no signal handler, and changes no setting of the process,
    numpy or Prometheus's client. It keeps its directory when the program changes its own, and works under any
    `numpy.seterr`. Like all code on an event loop, it needs a clock that runs, and SIGPIPE ignored, as Python
    leaves it. It writes to disk on the loop, so each commit holds the loop for one fsync.

    It belongs to the process that started it. A forked process cannot stop it, and leaves its store and ports
    alone. Such a process shares the parent's event loop, so it should end with `os._exit`, as those of
    `multiprocessing` do.
    """

    def __init__(
        self, directory: StrPath, *, environment: Mapping[str, str] | None = None, **settings: object
    ) -> None:
        super().__init__(self._runtime_if_running)
        self._config = NodeConfig.load(Path(directory).absolute(), environment or {}, settings)
        self.name = self._config.name
        """The node's name in the cluster file."""
        self.api_url: str | None = None
        """Where the API is served, once the node has started."""
        self._log = Log(self.name)
        self._runtime: Runtime | None = None
        self._api: ApiServer | None = None
        self._resources = AsyncExitStack()
        # A failure or a stop that comes during the start must wait for what the start takes.
        self._opening = asyncio.Lock()
        self._closing: asyncio.Task[None] | None = None
        self._closed = asyncio.Event()
        self._failure: Exception | None = None
        self._started_by: int | None = None

    async def start(self) -> None:
        """Return once the node is listening. It links to its peers as they appear."""
        if self._runtime or self._closing:
            raise RuntimeError("a Node starts only once: make another")
        self._started_by = os.getpid()
        async with self._opening, AsyncExitStack() as resources:
            peer_addresses = await self._open(resources)
            # The replica's first turn, in which it may fail on what it recovered.
            await asyncio.sleep(0)
            if self._failure:
                raise self._failure
            self._resources = resources.pop_all()
            self._announce(peer_addresses)

    async def stop(self) -> None:
        """Stop the node. In a forked process it does nothing, since the node is still the parent's."""
        if self._started_by in (None, os.getpid()):
            await asyncio.shield(self._begin_closing())

    async def reload(self) -> None:
        """Read again the cluster file with the node's key, each token, and the API's certificate.

        Each that is good is taken. If any is bad, the old stays, and a ConfigurationError names the causes.
        Topics that are new, or had stopped, are then started. One that cannot start says why in the status.
        """
        runtime, api = self._running, self._api
        parts = {CLUSTER_FILE: runtime.reload_cluster}
        if api:
            parts[TOKEN_FILE], parts[READ_TOKEN_FILE] = api.reload_full_token, api.reload_read_token
            parts["api_tls_certificate"] = api.reload_certificate
        problems: list[str] = []
        for name, reload in parts.items():
            try:
                reload()
            except Exception as error:
                problems.append(str(error))
                unforeseen = None if isinstance(error, UsageError | OperationError) else error
                self._log.error("reload refused: keeping the old", unforeseen, reason=name, detail=error)
        runtime.metrics.reload_refused = bool(problems)
        if api:
            api.make_room_for_topics()
        await runtime.start_topics()
        if runtime.config.peer_listeners != self._config.peer_listeners:
            self._log.warning("this node's address has changed: restart it to listen there")
        self._warn_of_exposure()
        if problems:
            raise ConfigurationError("; ".join(problems))
        self._log.info("reloaded", revision=runtime.config.cluster.revision[:16])

    async def wait_stopped(self) -> None:
        """Wait for `stop`, or raise what stopped the node, such as a StorageError."""
        await self._closed.wait()
        if self._failure:
            raise self._failure

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    def _runtime_if_running(self) -> Runtime:
        if self._runtime is None or self._closing:
            raise Unreachable(f"the node is not running{f': {self._failure}' if self._failure else ''}")
        return self._runtime

    async def _open(self, resources: AsyncExitStack) -> list[Address]:
        """Returns where peers connect."""
        config, settings = self._config, self._config.settings
        runtime = Runtime(config, self._log, self._on_failure)
        resources.push_async_callback(runtime.close)
        sockets = await listen(config.peer_listeners, "peer_listen")
        for sock in sockets:
            resources.enter_context(sock)
        await runtime.start_topics()
        runtime.default.mesh.start()
        for sock in sockets:
            loop = asyncio.get_running_loop()
            server = await loop.create_server(runtime.default.mesh.accept, sock=sock, backlog=BACKLOG)
            resources.callback(server.close)
            resources.callback(stop_listening, sock)
        if settings.api_listen:
            self._api = ApiServer(runtime)
            self.api_url = await self._api.start(resources)
        self._runtime = runtime
        return [address_of(sock) for sock in sockets]

    def _announce(self, peer_addresses: list[Address]) -> None:
        config, settings = self._config, self._config.settings
        self._log.info(
            "node started",
            peers=",".join(map(str, peer_addresses)),
            api=self.api_url,
            cluster=config.cluster.fingerprint[:16],
            revision=config.cluster.revision[:16],
            store=config.data_directory.absolute(),
        )
        if settings.byzantine:
            self._log.error("THIS NODE IS BYZANTINE: it lies on purpose", behaviour=settings.byzantine)
        if not settings.fsync:
            self._log.warning("fsync is off: after a power cut this node may contradict itself")
        self._warn_of_exposure()

    def _warn_of_exposure(self) -> None:
        if found := list(exposures(self._config)):
            self._log.warning("files are open to other users", detail="; ".join(found))

    def _on_failure(self, error: Exception) -> None:
        self._failure = error
        self._log.error("node failed", None if isinstance(error, OperationError) else error, detail=error)
        self._begin_closing()

    def _begin_closing(self) -> asyncio.Task[None]:
        if self._closing is None:
            if self._runtime:
                self._runtime.stop()
            self._closing = asyncio.create_task(self._close())
        return self._closing

    async def _close(self) -> None:
        try:
            async with self._opening:
                await self._resources.aclose()
            self._log.info("node stopped")
        finally:
            self._closed.set()
