"""A daemon in the caller's event loop."""

import asyncio
import os
import ssl
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Any, Self

from ..protocol import OperationError
from . import limits
from .api.server import ApiServer
from .config.addresses import Address
from .config.directory import NodeConfig
from .config.files import KEY_FILE, TOKEN_FILE, StrPath, read_token
from .errors import Unreachable
from .instances import Instance
from .logs import Log
from .network.tls import api_context
from .runtime import Runtime
from .store import SqliteStorage

_BACKLOG = 1024


class Node:
    """`async with Node(directory) as node` runs one, with the methods of `AsyncClient`.

    Keyword arguments override node.toml, and `api_listen=""` serves no HTTP. BVC_* variables apply only if
    `environment` is given, since one process may hold many nodes. It logs to the logger `bvc.node`.
    """

    def __init__(
        self, directory: StrPath, *, environment: Mapping[str, str] | None = None, **settings: object
    ) -> None:
        self._config = NodeConfig.load(directory, environment or {}, settings)
        self.name = self._config.name
        self.api_url: str | None = None
        """Where the API is served, once the node has started."""
        self._log = Log(self.name)
        self._runtime: Runtime | None = None
        self._resources = AsyncExitStack()
        # A failure or a stop that comes during the start must wait for what the start takes.
        self._opening = asyncio.Lock()
        self._closing: asyncio.Task[None] | None = None
        self._closed = asyncio.Event()
        self._failure: Exception | None = None

    async def start(self) -> None:
        """Return once the node is listening. It links to its peers as they appear."""
        if self._runtime or self._closing:
            raise RuntimeError("a Node starts only once: make another")
        async with self._opening, AsyncExitStack() as resources:
            peer_address = await self._open(resources)
            if self._failure:
                raise self._failure
            self._resources = resources.pop_all()
            self._announce(peer_address)

    async def stop(self) -> None:
        await asyncio.shield(self._begin_closing())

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

    async def propose(self, instance: str, input: Iterable[float], *, wait: float = 0.0) -> Instance:
        return (await self.propose_many({instance: input}, wait=wait))[0]

    async def propose_many(
        self, inputs: Mapping[str, Iterable[float]], *, wait: float = 0.0
    ) -> list[Instance]:
        return await self._running.service.propose(dict(inputs), wait)

    async def get(self, instance: str, *, wait: float = 0.0) -> Instance | None:
        return await self._running.service.get(instance, wait)

    async def decisions(self, after: int = 0) -> AsyncGenerator[Instance, None]:
        while True:
            for event in await self._running.service.outcomes(after, limits.MAX_WAIT_SECONDS):
                after = event.sequence or after
                yield event

    async def status(self) -> dict[str, Any]:
        return self._running.status()

    async def ready(self) -> bool:
        return self._runtime is not None and not self._closing and self._runtime.ready

    async def metrics(self) -> str:
        return self._running.metrics.render().decode()

    @property
    def _running(self) -> Runtime:
        if self._runtime is None or self._closing:
            raise Unreachable(f"the node is not running{f': {self._failure}' if self._failure else ''}")
        return self._runtime

    async def _open(self, resources: AsyncExitStack) -> Address:
        """Returns where peers connect."""
        config, settings = self._config, self._config.settings
        store = SqliteStorage(
            config.data_directory, config.cluster.fingerprint, self.name, fsync=settings.fsync
        )
        resources.callback(store.close)
        runtime = Runtime(config, store, self._log, self._on_failure)
        resources.push_async_callback(runtime.mesh.close)
        resources.callback(runtime.stop)
        peer_address = await _listen(resources, runtime.mesh.accept, config.peer_listen, None, "peer_listen")
        runtime.mesh.start()
        if settings.api_listen:
            server = ApiServer(runtime, read_token(config.directory / TOKEN_FILE))
            await server.runner.setup()
            resources.push_async_callback(server.runner.cleanup)
            address, tls = Address.parse(settings.api_listen, listening=True), api_context(config)
            address = await _listen(resources, server.accept, address, tls, "api_listen")
            self.api_url = address.local_url(tls=tls is not None)
            if not tls and not address.loopback:
                self._log.warning("the API is exposed without TLS, so its token can be overheard")
        self._runtime = runtime
        return peer_address

    def _announce(self, peer_address: Address) -> None:
        config, settings = self._config, self._config.settings
        cluster, store = config.cluster.fingerprint[:16], config.data_directory.absolute()
        self._log.info("node started", peers=peer_address, api=self.api_url, cluster=cluster, store=store)
        if settings.byzantine:
            self._log.error("THIS NODE IS BYZANTINE: it lies on purpose", behaviour=settings.byzantine)
        if not settings.fsync:
            self._log.warning("fsync is off: after a power cut this node may contradict itself")
        for path in (config.directory / KEY_FILE, config.directory / TOKEN_FILE):
            if path.exists() and path.stat().st_mode & 0o007:
                self._log.warning("a secret is open to other users: chmod 600 it", path=path)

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


async def _listen(
    resources: AsyncExitStack,
    accept: Callable[[], asyncio.BaseProtocol],
    address: Address,
    tls: ssl.SSLContext | None,
    setting: str,
) -> Address:
    try:
        server = await asyncio.get_running_loop().create_server(
            accept,
            *address,
            ssl=tls,
            ssl_handshake_timeout=tls and limits.HANDSHAKE_SECONDS,
            reuse_address=True,
            backlog=_BACKLOG,
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise OperationError(f"cannot listen on {address} ({setting}): {reason}") from None
    resources.callback(server.close)
    return Address(address.host, server.sockets[0].getsockname()[1])
