"""The unit S: one all-to-all step among bare uvloop processes, over TLS on loopback."""

import asyncio
import multiprocessing
import os
import socket
import ssl
import time
from contextlib import ExitStack, contextmanager
from statistics import median

import msgpack
import uvloop

_SPELLS = 5
_SPELL_SECONDS = 0.08


class _Link(asyncio.Protocol):
    def __init__(self, stepper):
        self._stepper = stepper
        self._unpacker = msgpack.Unpacker()

    def data_received(self, data):
        self._unpacker.feed(data)
        for step, _ in self._unpacker:
            self._stepper.heard(step)


class _Stepper:
    """Starts each step once it has every peer's message of the one before."""

    def __init__(self):
        self.transports = []
        self._step = self._last = 0
        self._counts = {}
        self._done = None

    async def run(self, steps):
        self._last, self._done = self._step + steps, asyncio.Future()
        self._send()
        self._advance()
        await self._done

    def heard(self, step):
        self._counts[step] = self._counts.get(step, 0) + 1
        self._advance()

    def _advance(self):
        while self._step < self._last and self._counts.get(self._step) == len(self.transports):
            del self._counts[self._step]
            self._step += 1
            if self._step == self._last:
                self._done.set_result(None)
            else:
                self._send()

    def _send(self):
        message = msgpack.packb((self._step, (0.25, 0.75)))
        for transport in self.transports:
            transport.write(message)


async def _serve(me, listeners, server, client, orders):
    loop, stepper = asyncio.get_running_loop(), _Stepper()
    for listener in listeners[:me]:
        opening = loop.create_connection(lambda: _Link(stepper), *listener.getsockname(), ssl=client)
        stepper.transports.append((await opening)[0])
    for _ in listeners[me + 1 :]:
        accepted, _ = await loop.sock_accept(listeners[me])
        accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        opening = loop.connect_accepted_socket(lambda: _Link(stepper), accepted, ssl=server)
        stepper.transports.append((await opening)[0])
    ordered = asyncio.Event()
    loop.add_reader(orders.fileno(), ordered.set)
    while True:
        await ordered.wait()
        ordered.clear()
        if orders.poll():
            await stepper.run(orders.recv())
            orders.send(None)


def _child(parents_ends, *arguments):
    # With these closed, the parent's death ends the pipe, and so this process.
    for end in parents_ends:
        end.close()
    try:
        uvloop.run(_serve(*arguments))
    finally:
        os._exit(0)


@contextmanager
def step_timer(nodes, certificate, key):
    """Gives a function that measures S in seconds. Between its calls the processes sleep."""
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(certificate, key)
    client = ssl.create_default_context(cafile=certificate)
    client.check_hostname = False
    forking, pipes = multiprocessing.get_context("fork"), []

    def spell(steps):
        started = time.perf_counter()
        for pipe in pipes:
            pipe.send(steps)
        for pipe in pipes:
            pipe.recv()
        return (time.perf_counter() - started) / steps

    def measure():
        steps = max(3, round(_SPELL_SECONDS / spell(5)))
        return median(spell(steps) for _ in range(_SPELLS))

    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(nodes)]
        for me, listener in enumerate(listeners):
            listener.setblocking(False)
            ours, theirs = map(stack.enter_context, forking.Pipe())
            pipes.append(ours)
            process = forking.Process(target=_child, args=(pipes, me, listeners, server, client, theirs))
            process.start()
            theirs.close()
            stack.callback(process.join)
            stack.callback(process.kill)
        spell(5)
        yield measure
