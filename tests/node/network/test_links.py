"""The links alone, with a recorder in the replica's place."""

import asyncio
import gc
import random
import socket
import ssl
import threading
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from bvc.node import Member, limits
from bvc.node.logs import Log
from bvc.node.network.hello import Hello
from bvc.node.network.link import ACCEPT, FRAME, HEADER, HELLO, PING, PONG
from bvc.node.network.mesh import Mesh
from bvc.node.network.tls import PeerContexts
from bvc.node.tiers import Tier
from bvc.protocol.faults import Fault, FaultKind
from bvc.protocol.rate_limit import WASTE_RATIO
from bvc.protocol.replica.frames import WIRE_VERSION
from tests.node.support import PATIENCE_SECONDS, Puppet, proxies_between, until, until_closed


class Recorder:
    """Frames that start with "junk" are refused, and ones that end with "slow" take a millisecond."""

    def __init__(self):
        self.linked = set()
        self.writable = {}
        self.frames = []
        self.connections = Counter()

    def set_key_counts(self, node, counts):
        pass

    def connected(self, peer):
        assert peer not in self.linked
        self.linked.add(peer)
        self.writable[peer] = True
        self.connections[peer] += 1

    def disconnected(self, peer):
        self.linked.remove(peer)

    def set_writable(self, peer, writable):
        self.writable[peer] = writable

    def receive(self, peer, frame):
        assert peer in self.linked
        self.frames.append((peer, frame))
        busy_until = time.thread_time() + 0.001 * frame.endswith(b"slow")
        while time.thread_time() < busy_until:
            pass
        return not frame.startswith(b"junk")


@pytest.fixture
def home(make_home):
    return make_home()


@pytest.fixture
async def start(stack, home):
    async def start(config):
        recorder = Recorder()
        parameters = config.cluster.parameters
        budgets = Tier(parameters.faults, sorted(set(range(parameters.nodes)) - {config.me})).budgets
        recorder.mesh = mesh = Mesh(config, PeerContexts.load(config), recorder, Log(config.name), budgets)
        server = await asyncio.get_running_loop().create_server(mesh.accept, *config.peer_listen)
        stack.push_async_callback(mesh.close)
        stack.callback(server.close)
        mesh.start()
        return recorder

    return start


def with_members(config, **changes):
    members = tuple(changes.get(member.name, member) for member in config.cluster.members)
    return replace(config, cluster=replace(config.cluster, members=members))


async def exchange(a, b, payload=b"hello"):
    """Waits for a link that carries a frame each way."""

    def arrived():
        a.mesh.send(b.mesh.me, payload)
        b.mesh.send(a.mesh.me, payload)
        return (a.mesh.me, payload) in b.frames and (b.mesh.me, payload) in a.frames

    await until(arrived)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
async def test_nodes_link_in_any_order_and_keep_one_connection_a_pair(home, start, order):
    nodes = [await start(home.config(index)) for index in order]
    await until(lambda: all(len(each.linked) == 3 and not each.mesh.handshakes for each in nodes))
    for a in nodes:
        for b in nodes:
            if a is not b:
                await exchange(a, b)
    assert not any(each.mesh.rejections for each in nodes)


@pytest.mark.parametrize("blind", [0, 1])
async def test_one_end_that_can_dial_is_enough(home, start, blind):
    nowhere = {"peer_addresses": {f"node{1 - blind}": str(home.address(3))}}
    await exchange(await start(home.config(blind, **nowhere)), await start(home.config(1 - blind)))


async def test_frames_of_every_size_arrive_whole_and_in_order(home, start):
    a, b = await start(home.config(0)), await start(home.config(1))
    await exchange(a, b)
    sizes = [0, 1, 16379, 16380, 16384, a.mesh.max_frame_bytes, *range(50)]
    frames = [random.Random(size).randbytes(size) for size in sizes]
    for frame in frames:
        a.mesh.send(1, frame)
    await until(lambda: b.frames[-1] == (0, frames[-1]))
    assert [frame for _, frame in b.frames if frame != b"hello"] == frames


async def test_a_stranger_is_turned_away_and_both_ends_can_tell_why(home, make_home, start):
    node = await start(home.config(0))
    # It knows the real members, and has put its own certificate in node1's place.
    other = make_home()
    outsider = with_members(other.config(1), node0=home.cluster.members[0])
    stranger = await start(outsider)
    await until(lambda: node.mesh.rejections["unknown-certificate"])
    await until(lambda: stranger.mesh.rejections["certificate-refused"])
    assert not node.connections and not stranger.connections
    await exchange(node, await start(home.config(1)))


async def test_a_stranger_at_a_members_address_is_not_trusted(home, make_home, start):
    stranger = await start(make_home().config(1, peer_listen=str(home.address(1))))
    node = await start(home.config(0))
    await until(lambda: "unknown-certificate" in node.mesh.peers[1].problem)
    await until(lambda: stranger.mesh.rejections["certificate-refused"])
    assert not node.connections


def certify(subject, key, issuer, issuer_key, *, authority):
    return (
        x509.CertificateBuilder(
            issuer, subject, key.public_key(), 1, datetime(2020, 1, 1, tzinfo=UTC), datetime(2999, 1, 1)
        )
        .add_extension(x509.BasicConstraints(ca=authority, path_length=None), critical=True)
        .sign(issuer_key, None)
        .public_bytes(serialization.Encoding.PEM)
    )


async def test_a_certificate_issued_by_a_member_is_nobody(home, start, stack, tmp_path):
    parent, child = Ed25519PrivateKey.generate(), Ed25519PrivateKey.generate()
    parent_name, child_name = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ("node3", "node1"))
    pinned = certify(parent_name, parent, parent_name, parent, authority=True).decode()
    config = with_members(
        home.config(0), node3=Member(name="node3", address=str(home.address(3)), certificate=pinned)
    )
    node = await start(config)
    (tmp_path / "node.crt").write_bytes(certify(child_name, child, parent_name, parent, authority=False))
    (tmp_path / "node.key").write_bytes(
        child.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
    )
    puppet = await Puppet.dial(stack, replace(config, directory=tmp_path), home.address(0))
    await until_closed(puppet.reader)
    assert node.mesh.rejections == {"unknown-certificate": 1}


async def test_another_clusters_fingerprint_is_named_at_both_ends(home, start):
    config = home.config(1)
    changed = replace(config.cluster, parameters=replace(config.cluster.parameters, epsilon=0.5))
    a, b = await start(home.config(0)), await start(replace(config, cluster=changed))
    await until(lambda: changed.fingerprint[:16] in a.mesh.peers[1].problem)
    await until(lambda: b.mesh.peers[0].problem.startswith("wrong-cluster"))
    assert a.mesh.rejections["wrong-cluster"] and not a.connections and not b.connections


async def test_the_wrong_member_at_an_address_is_not_taken_for_the_right_one(home, start):
    await start(home.config(2))
    node = await start(home.config(0, peer_addresses={"node1": str(home.address(2))}))
    await until(lambda: node.mesh.peers[1].problem.startswith("wrong-peer") and node.linked)
    assert set(node.connections) == {2}


def packet(hello):
    return HEADER.pack(HELLO, len(hello.encode())) + hello.encode()


@pytest.mark.parametrize(
    ("first_bytes", "reason"),
    [
        (lambda print_: HEADER.pack(HELLO, 34) + Hello(print_, 99, 99).encode(), "wrong-version"),
        (lambda print_: HEADER.pack(HELLO, 2) + Hello(b"").encode(), "wrong-cluster"),
        (lambda print_: HEADER.pack(HELLO, 35) + Hello(print_).encode() + b"\xc1", "bad-handshake"),
        (lambda print_: packet(Hello(print_, revision=bytes(32), key_counts=(1,) * 128)), "bad-handshake"),
        (lambda print_: packet(Hello(print_, revision=bytes(32), key_counts=(1,))), "bad-handshake"),
        (lambda _: HEADER.pack(FRAME, 1) + b"x", "bad-handshake"),
        (lambda _: HEADER.pack(ACCEPT, 0), "bad-handshake"),
        (lambda _: HEADER.pack(HELLO, 1 << 20), "bad-handshake"),
    ],
)
async def test_nothing_passes_before_a_good_hello(home, start, stack, first_bytes, reason):
    node = await start(home.config(0))
    puppet = await Puppet.dial(stack, home.config(1), home.address(0))
    puppet.writer.write(first_bytes(puppet.fingerprint))
    await until_closed(puppet.reader)
    assert node.mesh.rejections == {reason: 1}
    assert not node.connections and not node.frames


async def test_a_later_version_links_at_the_highest_in_common(home, start):
    a, b = await start(home.config(0)), await start(home.config(1))
    b.mesh.hello = b.mesh.hello._replace(newest=WIRE_VERSION + 3)
    await exchange(a, b)
    assert a.mesh.peers[1].link.version == b.mesh.peers[0].link.version == WIRE_VERSION


async def test_with_no_version_in_common_both_ends_name_the_node_to_upgrade(home, start):
    a, b = await start(home.config(0)), await start(home.config(1))
    a.mesh.hello = a.mesh.hello._replace(oldest=1, newest=1)
    b.mesh.hello = b.mesh.hello._replace(oldest=2, newest=3)
    await until(lambda: "is 2 to 3, and ours is 1: upgrade bvc on this node" in a.mesh.peers[1].problem)
    await until(lambda: "is 1, and ours is 2 to 3: upgrade bvc on that node" in b.mesh.peers[0].problem)
    assert not a.connections and not b.connections


async def test_plain_text_old_tls_and_no_certificate_are_refused(home, start):
    node = await start(home.config(0))
    reader, writer = await asyncio.open_connection(*home.address(0))
    writer.write(b"GET / HTTP/1.1\r\n\r\n")
    await until_closed(reader)
    writer.close()
    context = ssl.create_default_context(cafile=home[0] / "node.crt")
    context.check_hostname = False
    reader, writer = await asyncio.open_connection(*home.address(0), ssl=context)
    await until_closed(reader)
    writer.transport.abort()
    context.load_cert_chain(home[1] / "node.crt", home[1] / "node.key")
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with pytest.raises(ssl.SSLError):
        await asyncio.open_connection(*home.address(0), ssl=context)
    assert node.mesh.rejections == {"bad-handshake": 3}


@pytest.mark.parametrize(
    "packet",
    [
        HEADER.pack(FRAME, 0xFFFFFFFF),
        HEADER.pack(99, 0),
        HEADER.pack(PING, 1000),
        HEADER.pack(PONG, 8) + bytes(8),
        HEADER.pack(HELLO, 0),
        HEADER.pack(ACCEPT, 0),
    ],
)
async def test_a_malformed_packet_is_counted_and_ends_only_that_link(home, start, stack, packet):
    node, honest = await start(home.config(0)), await start(home.config(2))
    puppet = await Puppet.link(stack, home, 1)
    puppet.writer.write(packet)
    await until_closed(puppet.reader)
    assert node.mesh.peers[1].misbehaviour == {"malformed": 1}
    await exchange(node, honest)


async def test_random_bytes_from_a_member_raise_nothing(home, start, stack):
    raised = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: raised.append(context))
    node = await start(home.config(0))
    for seed in range(10):
        generator = random.Random(seed)
        puppet = await Puppet.link(stack, home, 1 + seed % 3)
        for _ in range(5):
            puppet.send(generator.randrange(6), generator.randbytes(generator.randrange(12)))
        puppet.send(99)
        await until_closed(puppet.reader)
    assert not raised
    assert sum(peer.misbehaviour.total() for peer in node.mesh.peers.values()) == 10


async def test_idle_strangers_are_bounded_and_cannot_keep_a_member_out(home, start, stack, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_HANDSHAKES", 4)
    node = await start(home.config(0))
    for _ in range(20):
        _, writer = await asyncio.open_connection(*home.address(0))
        stack.callback(writer.close)
    await until(lambda: node.mesh.rejections["too-many-handshakes"] == 12)
    assert len(node.mesh.handshakes) == 8
    await Puppet.link(stack, home, 1)
    assert node.linked == {1}


async def test_an_unfinished_handshake_times_out(home, start, stack, monkeypatch):
    monkeypatch.setattr(limits, "TICK_SECONDS", 0.01)
    monkeypatch.setattr(limits, "HANDSHAKE_SECONDS", 0.02)
    node = await start(home.config(0))
    reader, writer = await asyncio.open_connection(*home.address(0))
    stack.callback(writer.close)
    await until_closed(reader)
    assert node.mesh.rejections == {"handshake-timeout": 1}


async def test_a_new_connection_replaces_a_stale_one_and_its_half_frame(home, start, stack):
    node = await start(home.config(0))
    stale = await Puppet.link(stack, home, 1)
    stale.writer.write(HEADER.pack(FRAME, 5) + b"st")
    fresh = await Puppet.link(stack, home, 1)
    fresh.send(FRAME, b"fresh")
    await until_closed(stale.reader)
    await until(lambda: node.frames)
    assert node.frames == [(1, b"fresh")] and node.connections[1] == 2
    assert not node.mesh.peers[1].misbehaviour


async def test_a_black_holed_link_is_noticed_and_redialled(home, start, stack, monkeypatch):
    monkeypatch.setattr(limits, "TICK_SECONDS", 0.02)
    proxies, settings = await proxies_between(stack, home, 0, 1)
    a, b = [await start(home.config(end, **settings[end])) for end in (0, 1)]
    await exchange(a, b)
    before = a.connections[1]
    for proxy in proxies:
        proxy.black_hole()
    await exchange(a, b, b"again")
    assert a.connections[1] > before


async def test_an_idle_link_is_kept_alive(home, start):
    a, b = await start(home.config(0)), await start(home.config(1))
    await exchange(a, b)
    ours = a.mesh.peers[1].link
    for _ in range(2 * limits.DEAD_AFTER_TICKS):
        ours.tick()
        await until(lambda: ours._nonce is None)
    assert not ours.closed


async def test_a_peer_that_stops_reading_gets_one_window_until_it_proves_otherwise(home, start, stack):
    node, honest = await start(home.config(0)), await start(home.config(2))
    puppet = await Puppet.link(stack, home, 1)
    sent = 0
    while node.writable[1]:
        node.mesh.send(1, bytes(1 << 16))
        sent += 1 << 16
    assert sent == limits.WINDOW_BYTES
    await exchange(node, honest)
    assert not node.writable[1]
    while (packet := await puppet.receive())[0] != PING:
        pass
    puppet.send(PONG, packet[1])
    await until(lambda: node.writable[1])


async def test_many_windows_flow_between_honest_ends(home, start):
    a, b = await start(home.config(0)), await start(home.config(1))
    await exchange(a, b)
    for _ in range(40):
        await until(lambda: a.writable[1])
        a.mesh.send(1, bytes(limits.WINDOW_BYTES // 8))
    await until(lambda: sum(frame != b"hello" for _, frame in b.frames) == 40)
    assert not a.mesh.peers[1].misbehaviour and not b.mesh.peers[0].misbehaviour


async def test_pings_from_a_peer_that_never_reads_do_not_pile_up(home, start, stack):
    node = await start(home.config(0))
    puppet = await Puppet.link(stack, home, 1)
    puppet.writer.transport.pause_reading()
    for _ in range(80):
        node.mesh.send(1, bytes(1 << 18))
    puppet.send(PING, b"one")
    puppet.send(PING, b"two")
    await until(lambda: not node.linked)
    assert node.mesh.peers[1].misbehaviour == {"malformed": 1}


@pytest.mark.parametrize(("frame", "price"), [(b"junk slow", WASTE_RATIO), (b"slow", 3)])
async def test_a_flood_gets_only_its_share_and_others_are_heard(home, start, stack, frame, price):
    node = await start(home.config(0))
    flooder, honest = await Puppet.link(stack, home, 1), await Puppet.link(stack, home, 2)
    started = time.monotonic()
    flooder.writer.write((HEADER.pack(FRAME, len(frame)) + frame) * 100_000)
    await until(lambda: len(node.frames) > 25 - price)
    honest.send(FRAME, b"honest")
    await until(lambda: (2, b"honest") in node.frames)
    # A slow machine only makes the allowance larger.
    allowed_seconds = (time.monotonic() - started + 3 * limits.BURST_SECONDS) / price
    assert (len(node.frames) - 2) * 0.001 <= allowed_seconds
    assert not node.mesh.peers[2].budget.paused_seconds


async def test_blame_turns_a_peers_recent_work_into_waste(home, start):
    mesh = (await start(home.config(0))).mesh
    for peer in (1, 2):
        mesh.peers[peer].budget.charge(0.015)
    mesh.end_turn([Fault(1, FaultKind.EQUIVOCATION)] * 2)
    assert mesh.peers[1].budget._limit.ready_at > mesh.peers[2].budget._limit.ready_at + 0.25
    assert mesh.peers[1].misbehaviour == {"equivocation": 2} and not mesh.peers[2].misbehaviour


async def test_a_peer_does_not_pay_for_garbage_collection(home, start):
    sender, node = await start(home.config(1)), await start(home.config(0))
    await exchange(node, sender)
    receive, seconds = node.receive, []

    def collect_and_receive(peer, frame):
        while sum(seconds) < 3 * limits.BURST_SECONDS:
            started = time.thread_time()
            gc.collect()
            seconds.append(time.thread_time() - started)
        return receive(peer, frame)

    node.receive = collect_and_receive
    for frame in (b"one", b"two"):
        sender.mesh.send(0, frame)
        await until(lambda frame=frame: (1, frame) in node.frames)
    assert node.mesh.peers[1].budget.paused_seconds == 0


def resolve_with(monkeypatch, fake):
    fakes = SimpleNamespace(getaddrinfo=fake, SOCK_STREAM=socket.SOCK_STREAM)
    monkeypatch.setattr("bvc.node.network.resolver.socket", fakes)


def found(*addresses):
    return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", tuple(address)) for address in addresses]


async def test_a_name_is_resolved_again_at_each_dial_and_all_its_addresses_are_tried(
    monkeypatch, home, start
):
    asked = []

    def getaddrinfo(host, port, **_):
        asked.append(host)
        if len(asked) == 1:
            raise socket.gaierror(socket.EAI_NONAME, "not yet")
        return found(home.address(3)) if len(asked) == 2 else found(*map(home.address, (3, 1, 2)))

    b = await start(home.config(1, peer_addresses={"node0": str(home.address(3))}))
    resolve_with(monkeypatch, getaddrinfo)
    a = await start(home.config(0, peer_addresses={"node1": "moved.test:1"}))
    await until(lambda: a.linked and b.linked)
    assert asked == ["moved.test"] * 3


async def test_lookups_that_hang_neither_pile_up_nor_hold_up_another(monkeypatch, make_home, start):
    home, asked, release = make_home(nodes=10), Counter(), threading.Event()

    def getaddrinfo(host, port, **_):
        asked[host] += 1
        if host != "node9.test":
            release.wait(PATIENCE_SECONDS)
        return found(home.address(9 if host == "node9.test" and asked[host] > 3 else 8))

    monkeypatch.setattr(limits, "CONNECT_SECONDS", 0.05)
    b = await start(home.config(9, peer_addresses={"node0": str(home.address(8))}))
    resolve_with(monkeypatch, getaddrinfo)
    await start(home.config(0, peer_addresses={f"node{i}": f"node{i}.test:1" for i in range(1, 10)}))
    await until(lambda: b.linked)
    assert [asked[f"node{i}.test"] for i in range(1, 9)] == [1] * 8
    release.set()
