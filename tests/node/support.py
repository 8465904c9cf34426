"""Clusters in the test's own process, a proxy that injures links, and a peer that sends what it is told."""

import asyncio
import inspect
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import bvc.node
from bvc.deploy.results import check_instance
from bvc.node import AsyncClient, Cluster, keygen, replace_member
from bvc.node.config.addresses import Address
from bvc.node.config.directory import NodeConfig
from bvc.node.network.hello import Hello
from bvc.node.network.link import ACCEPT, HEADER, HELLO
from bvc.node.network.tls import peer_context

PATIENCE_SECONDS = 60


async def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        value = condition()
        if value := (await value if inspect.isawaitable(value) else value):
            return value
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.005)


@dataclass
class Home:
    directory: Path
    cluster: Cluster

    def __getitem__(self, index):
        return self.directory / f"node{index}"

    def config(self, index, **settings):
        return NodeConfig.load(self[index], {}, settings)

    def address(self, index):
        return Address.parse(self.cluster.members[index].address)

    def token(self, index, name="api.token"):
        return (self[index] / name).read_text().strip()

    def new_key(self, index, address=None):
        """Replaces the seat in the cluster's own copy of the file. Returns the newcomer's directory."""
        fresh, name = Path(tempfile.mkdtemp(dir=self.directory)), f"node{index}"
        replace_member(self.directory, name, keygen(fresh, name, str(address or self.address(index))))
        shutil.copy(self.directory / "cluster.toml", fresh)
        return fresh

    def install(self, index, key_from=None):
        shutil.copy(self.directory / "cluster.toml", self[index])
        for name in ("node.key", "node.crt") if key_from else ():
            shutil.copy(key_from / name, self[index])


class Nodes:
    def __init__(self, home, stack):
        self.home = home
        self.running = {}
        self._stack = stack

    def __getitem__(self, index):
        return self.running[index]

    async def start(self, *indices, **settings):
        for index in indices or range(len(self.home.cluster.members)):
            self.running[index] = bvc.node.Node(self.home[index], **settings)
            await self.running[index].start()
        return self

    async def stop(self, *indices):
        for index in indices or list(self.running):
            await self.running.pop(index).stop()

    def client(self, index, **options):
        client = AsyncClient.from_directory(self.home[index], **options)
        self._stack.push_async_callback(client.close)
        return client

    async def agree(self, instances, among=None):
        """Node i proposes i in every coordinate. Each node's decisions are returned, after a check."""
        among = list(among or self.running)
        parameters = self.home.cluster.parameters
        answers = await asyncio.gather(
            *[
                self[i].propose_many(dict.fromkeys(instances, [i] * parameters.dim), wait=PATIENCE_SECONDS)
                for i in among
            ]
        )
        inputs = {f"node{i}": [i] * parameters.dim for i in among}
        for results in zip(*answers, strict=True):
            replies = dict(zip(inputs, results, strict=True))
            known = {"nodes": list(inputs), "inputs": inputs, "byzantine": {}, "replies": replies}
            assert not check_instance(results[0].instance, parameters, **known, seconds=0).problems
        return answers


class Proxy:
    """Forwards to a loopback address, until told otherwise."""

    def __init__(self, target):
        self.target = target
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.cut_after_bytes = None
        self.cuts = 0
        self._writers = set()
        self._swallowed = set()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.flowing.set()
        self._swallowed.clear()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.gather(*self._tasks)

    def black_hole(self):
        """The present connections stay open and carry nothing, not even a close. New ones work."""
        self._swallowed |= self._writers

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        self._writers.add(writer)
        try:
            far_reader, far_writer = await asyncio.open_connection(*self.target)
        except OSError:
            writer.close()
            return
        self._writers.add(far_writer)
        if not self._server.is_serving():
            far_writer.close()
        await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

    async def _pump(self, reader, writer):
        with suppress(OSError, RuntimeError):
            while data := await reader.read(1 << 16):
                await self.flowing.wait()
                if writer in self._swallowed:
                    continue
                if self.cut_after_bytes is not None and len(data) > self.cut_after_bytes:
                    writer.write(data[: self.cut_after_bytes])
                    self.cut_after_bytes = None
                    self.cuts += 1
                    break
                writer.write(data)
                await writer.drain()
        if writer not in self._swallowed:
            writer.close()


async def proxies_between(stack, home, a, b):
    """Either end may dial, so a pair needs two. Returns them, and the settings for each end."""
    to_a, to_b = [await stack.enter_async_context(Proxy(home.address(end))) for end in (a, b)]
    settings = {
        a: {"peer_addresses": {f"node{b}": to_b.address}},
        b: {"peer_addresses": {f"node{a}": to_a.address}},
    }
    return (to_a, to_b), settings


class Puppet:
    """Dials with a node's key, and then sends only what the test gives it."""

    @classmethod
    async def dial(cls, stack, config, address):
        puppet = cls()
        puppet.fingerprint = bytes.fromhex(config.cluster.fingerprint)
        context = peer_context(config, server=False)
        puppet.reader, puppet.writer = await asyncio.open_connection(*address, ssl=context)
        stack.callback(puppet.writer.transport.abort)
        return puppet

    @classmethod
    async def link(cls, stack, home, me, target=0):
        puppet = await cls.dial(stack, home.config(me), home.address(target))
        puppet.send(HELLO, Hello(puppet.fingerprint).encode())
        assert [(await puppet.receive())[0] for _ in range(2)] == [HELLO, ACCEPT]
        return puppet

    def send(self, kind, payload=b""):
        self.writer.write(HEADER.pack(kind, len(payload)) + payload)

    async def receive(self):
        kind, size = HEADER.unpack(await self.reader.readexactly(HEADER.size))
        return kind, await self.reader.readexactly(size)


async def until_closed(reader):
    with suppress(OSError):
        async with asyncio.timeout(PATIENCE_SECONDS):
            while await reader.read(1 << 16):
                pass
    assert reader.at_eof() or reader.exception()
