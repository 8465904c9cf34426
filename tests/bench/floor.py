"""The least that a decision can cost in Python: its requests, three steps over TLS links, and four commits.

There is no protocol and no geometry. Run as a module, this is one member of such a cluster.
"""

import asyncio
import sqlite3
import ssl
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from statistics import median

import msgpack
import uvloop
from aiohttp import web

from bvc.node import init_cluster
from bvc.node.config.files import CERTIFICATE_FILE, KEY_FILE
from tests.deploy.clusters import eventually
from tests.releases.source import environment

from .connection import Connection
from .daemons import scratch, spawn, unit_square
from .spells import Paced, Timed

_STEPS = 3


@contextmanager
def floor(nodes):
    """A load of one request at a time to every member, by the client that times bvc."""
    with ExitStack() as stack:
        directory, addresses = scratch(stack, nodes)
        init_cluster(directory, unit_square(nodes), addresses=addresses)
        home, peers = directory / "node0", [peer for peer, _ in addresses]
        for me, (_, api) in enumerate(addresses):
            command = [sys.executable, "-m", __name__, home, str(me), api, *peers]
            spawn(stack, command, directory / f"{me}.log", environment(None))

        def connect(api):
            with suppress(OSError):
                return stack.enter_context(Connection(f"https://{api}", home / CERTIFICATE_FILE))

        yield _Requests([eventually(lambda api=api: connect(api)) for _, api in addresses])


class _Requests(Paced):
    def __init__(self, connections):
        self._connections = connections

    def run(self, count):
        request, times = self._connections[0].encode("PUT", "/", {"input": [0.25, 0.5]}), []
        for _ in range(count):
            started = time.perf_counter()
            for connection in self._connections:
                connection.send(request)
            for connection in self._connections:
                connection.receive()
            times.append(time.perf_counter() - started)
        return Timed(sum(times), median(times))


class _Member:
    def __init__(self, path, peers):
        self.links, self.heard = [], Counter()
        self._peers, self._step, self._answer = peers, 0, None
        self._store = sqlite3.connect(path, isolation_level=None)
        for pragma in ("locking_mode=EXCLUSIVE", "journal_mode=WAL", "synchronous=FULL"):
            self._store.execute(f"PRAGMA {pragma}")
        self._store.execute("CREATE TABLE log (entry)")

    async def handle(self, request):
        await request.read()
        self._answer = answer = asyncio.get_running_loop().create_future()
        self._speak()
        self.advance()
        await answer
        return web.Response(body=b"{}")

    def advance(self):
        while self._answer and self.heard[self._step] == self._peers:
            if self._step % _STEPS:
                self._speak()
            else:
                self._commit(b"decided")
                self._answer.set_result(None)
                self._answer = None

    def _speak(self):
        self._step += 1
        self._commit(frame := msgpack.packb([self._step, 0.25, 0.5]))
        for link in self.links:
            link.write(frame)

    def _commit(self, entry):
        self._store.execute("INSERT INTO log VALUES (?)", (entry,))


class _Link(asyncio.Protocol):
    def __init__(self, member):
        self._member, self._frames = member, msgpack.Unpacker()

    def connection_made(self, transport):
        self._member.links.append(transport)

    def data_received(self, data):
        self._frames.feed(data)
        self._member.heard.update(step for step, *_ in self._frames)
        self._member.advance()


async def _serve(home, me, api, peers):
    """All the members share one key. The API opens once every link is up."""
    loop, member = asyncio.get_running_loop(), _Member(f"{home}/floor{me}", len(peers) - 1)
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    server.load_cert_chain(f"{home}/{CERTIFICATE_FILE}", f"{home}/{KEY_FILE}")
    client.load_verify_locations(f"{home}/{CERTIFICATE_FILE}")
    client.check_hostname = False
    await loop.create_server(lambda: _Link(member), *peers[me].split(":"), ssl=server)
    undialled = peers[:me]
    while undialled or len(member.links) < len(peers) - 1:
        with suppress(OSError, IndexError):
            await loop.create_connection(lambda: _Link(member), *undialled[-1].split(":"), ssl=client)
            undialled.pop()
        await asyncio.sleep(0.02)
    await loop.create_server(web.Server(member.handle, access_log=None), *api.split(":"), ssl=server)
    await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(_serve(sys.argv[1], int(sys.argv[2]), sys.argv[3], sys.argv[4:]))
