"""Several shapes in one daemon."""

import asyncio
import json
import shutil

import pytest

from bvc.node import Client, Cluster, InvalidCertificate, UnknownTopic, Unreachable, limits, verify
from bvc.node.config.topics import add_topic, remove_topic
from bvc.node.network.hello import Hello
from bvc.node.network.link import HELLO
from bvc.node.process import rejoin_node
from bvc.protocol import ConfigurationError, Conflict, InvalidInput, Parameters
from tests.node.support import PATIENCE_SECONDS, Puppet, until, until_closed


def shape(**fields):
    return Parameters(
        **{"nodes": 4, "faults": 1, "dim": 1, "algorithm": "identical", "grace_seconds": 0.02} | fields
    )


BOX = shape(dim=3, validity="box")


@pytest.fixture
def make(make_nodes):
    def make(settings=None, **topics):
        nodes = make_nodes(settings, algorithm="identical")
        for name, parameters in topics.items():
            add_topic(nodes.home.directory, name, parameters)
        return nodes

    return make


async def decide(nodes, topic, instance, vector, among=None):
    views = [nodes[index].topic(topic) if topic else nodes[index] for index in among or nodes.running]
    replies = await asyncio.gather(*(view.propose(instance, vector, wait=PATIENCE_SECONDS) for view in views))
    assert {reply.decision for reply in replies} == {tuple(vector)}


async def state(node, topic):
    return (await node.status())["topics"][topic]


async def linked(nodes, *topics):
    async def done():
        states = [await state(node, topic) for node in nodes.running.values() for topic in topics]
        return all(each["ready"] and all(p["connected"] for p in each["peers"].values()) for each in states)

    await until(done)


async def stopped(node, topic):
    async def reason():
        return not (found := await state(node, topic))["running"] and found["unready_because"]

    return await until(reason)


async def nobody_is_blamed(nodes):
    for node in nodes.running.values():
        status = await node.status()
        assert not (status["misbehaviour"] or status["doubts"]), status


async def test_one_id_has_a_decision_and_a_certificate_in_each_topic(make):
    nodes = await make(twin=shape(), box=BOX, weak=shape(faults=0)).start()
    vectors = {None: [1.0], "twin": [2.0], "box": [1.0, 2.0, 3.0], "weak": [1.0]}
    for topic, vector in vectors.items():
        await decide(nodes, topic, "a", vector)
    cluster, client = Cluster.load(nodes.home.directory), nodes.client(0)
    for topic, vector in vectors.items():
        certificate = await (client.topic(topic) if topic else client).certificate("a", PATIENCE_SECONDS)
        assert list(verify(certificate, cluster, topic).decision) == vector
        for other in vectors.keys() - {topic}:
            with pytest.raises(InvalidCertificate, match="the certificate is of the"):
                verify(certificate, cluster, other)
        alone = certificate | {"signatures": certificate["signatures"][:1]}
        if topic == "weak":
            assert len(verify(alone, cluster, topic).signers) == 1
        else:
            with pytest.raises(InvalidCertificate, match="too few"):
                verify(alone, cluster, topic)
    await nobody_is_blamed(nodes)


async def test_every_client_has_the_same_methods_for_a_topic(make):
    nodes = await make(box=BOX).start()
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0])

    def blocking():
        with Client.from_directory(nodes.home[0]) as client:
            box = client.topic("box")
            assert box.propose_many({"a": [1, 2, 3]})[0].decided and client.get("a") is None
            assert next(box.decisions()).instance == "a" and box.ready() and box.get("b") is None
            assert box.status()["parameters"]["dim"] == 3 and not client.topic("other").ready()
            with pytest.raises(UnknownTopic):
                client.topic("other").get("a")

    await asyncio.to_thread(blocking)
    for client in (nodes[0], nodes.client(0)):
        box, other = client.topic("box"), client.topic("other")
        assert (await box.get("a")).decision == (1, 2, 3) and await client.get("a") is None
        assert await box.ready() and not await other.ready() and (await box.status())["last_sequence"] == 1
        stream = box.decisions()
        assert (await anext(stream)).instance == "a"
        await stream.aclose()
        with pytest.raises(InvalidInput, match="dim is 3"):
            await box.propose("b", [1])
        with pytest.raises(Conflict):
            await box.propose("a", [0, 0, 0])
        for call in (other.get("a"), other.propose("a", [1]), other.certificate("a"), other.status()):
            with pytest.raises(UnknownTopic, match="other"):
                await call
        with pytest.raises(UnknownTopic):
            await anext(other.decisions())
        for name in ("", "..", "a/b", None):
            with pytest.raises(UnknownTopic):
                client.topic(name)
    metrics = await nodes[0].metrics()
    assert 'bvc_topic_instances_total{status="decided",topic="box"} 1.0' in metrics
    assert (
        'bvc_instances_total{status="decided"} 0.0' in metrics
        and 'bvc_topic_ready{topic="box"} 1.0' in metrics
    )


async def test_a_topic_comes_and_goes_by_reload_and_no_default_link_ends(make):
    nodes = await make().start()
    await until(lambda: all(node._runtime.default.linked == 4 for node in nodes.running.values()))
    await nodes.agree(["before"])
    links = [
        peer.link for node in nodes.running.values() for peer in node._runtime.default.mesh.peers.values()
    ]
    add_topic(nodes.home.directory, "box", BOX)
    for index in range(3):
        await nodes[index].reload()
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0], among=range(3))
    assert (await state(nodes[0], "box"))["peers"]["node3"]["problem"] == "it does not run this topic"
    assert (await nodes[0].status())["peers"]["node3"]["cluster_file"] == "older"
    await nodes[3].reload()
    assert (await nodes[3].topic("box").get("a", wait=PATIENCE_SECONDS)).decision == (1, 2, 3)

    older = (nodes.home[0] / "cluster.toml").read_text()
    waiting = asyncio.create_task(nodes.client(0).topic("box").get("never", wait=PATIENCE_SECONDS))
    await until(lambda: nodes[0]._runtime.topics["box"].service.waiters)
    remove_topic(nodes.home.directory, "box")
    for node in nodes.running.values():
        await node.reload()
    with pytest.raises(UnknownTopic, match="removed"):
        await waiting
    assert (nodes.home[0] / "data/topics/box/store.sqlite3").exists()
    for text in (older, "broken ["):
        (nodes.home[0] / "cluster.toml").write_text(text)
        with pytest.raises(ConfigurationError):
            await nodes[0].reload()
    await nodes.agree(["after"])
    assert not any(link.closed for link in links) and not (await nodes[0].status())["topics"]
    await nobody_is_blamed(nodes)


async def test_nodes_that_give_a_name_different_shapes_say_so_and_blame_nobody(make, caplog):
    nodes = make()
    for index in range(4):
        add_topic(nodes.home[index], "t", BOX if index < 3 else shape())
    await nodes.start()
    await decide(nodes, "t", "a", [1.0, 2.0, 3.0], among=range(3))
    await nodes[3].topic("t").propose("a", [1])
    for node, peer in ((nodes[0], "node3"), (nodes[3], "node0")):
        await until(lambda node=node, peer=peer: problem_with(node, peer))
        assert f'bvc_topic_shape_differs{{peer="{peer}",topic="t"}} 1.0' in await node.metrics()
        assert not (await node.status())["rejections"]
    assert "peer gives this topic another shape" in caplog.text and await nodes[3].ready()
    await nobody_is_blamed(nodes)


async def problem_with(node, peer):
    return "another shape" in ((await state(node, "t"))["peers"][peer]["problem"] or "")


@pytest.mark.parametrize("damage", ["lost", "corrupt", "full"])
async def test_a_topic_stops_alone_and_is_mended_while_the_node_runs(make, damage):
    nodes = await make(box=BOX, twin=shape()).start()
    await linked(nodes, "box")
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0])
    folder = nodes.home[0] / "data/topics/box"
    if damage == "full":
        nodes[0]._runtime.topics["box"].store._database.execute("PRAGMA max_page_count = 1")
        with pytest.raises(Unreachable):
            await nodes[0].topic("box").propose_many({f"x{n}": [1, 2, 3] for n in range(1000)})
    else:
        await nodes.stop(0)
        shutil.rmtree(folder) if damage == "lost" else (folder / "store.sqlite3").write_text("x" * 9000)
        await nodes.start(0)
    words = {"lost": "--topic box", "corrupt": "corrupt", "full": "not full"}[damage]
    assert words in await stopped(nodes[0], "box")
    with pytest.raises(Unreachable, match=words):
        await nodes.client(0).topic("box").get("a")
    await nodes.agree(["a"])
    await decide(nodes, "twin", "a", [5.0])
    assert await nodes[0].ready() and 'bvc_topic_running{topic="box"} 0.0' in await nodes[0].metrics()

    if damage != "full":
        await until(lambda: not nodes[0]._runtime._closing)
        rejoin_node(nodes.home[0], {}, "box")
    await nodes[0].reload()
    assert (await nodes[0].topic("box").get("a", wait=PATIENCE_SECONDS)).decision == (1, 2, 3)
    await linked(nodes, "box")
    await decide(nodes, "box", "b", [0.0, 0.0, 0.0])
    await nobody_is_blamed(nodes)


@pytest.mark.parametrize("loss", ["disk", "backup", "backup, and the file comes after the rejoin"])
async def test_every_topic_is_whole_after_a_loss(make, tmp_path, loss):
    nodes = await make().start()
    await nodes.agree(["old"])
    await nodes.stop(0)
    shutil.copytree(nodes.home[0], tmp_path / "backup")
    add_topic(nodes.home.directory, "box", BOX)
    await nodes.start(0)
    for node in nodes.running.values():
        await node.reload()
    await linked(nodes, "box")
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0])
    await nodes.stop(0)
    shutil.rmtree(nodes.home[0] / "data")
    if loss != "disk":
        shutil.copytree(tmp_path / "backup", nodes.home[0], dirs_exist_ok=True)
    if loss == "backup":
        nodes.home.install(0)
    rejoin_node(nodes.home[0], {})
    nodes.home.install(0)
    await nodes.start(0)
    await linked(nodes, "box")
    assert (await nodes[0].get("old", wait=PATIENCE_SECONDS)).decided
    assert (await nodes[0].topic("box").get("a", wait=PATIENCE_SECONDS)).decision == (1, 2, 3)
    await nodes.stop(3)
    await decide(nodes, "box", "b", [0.0, 0.0, 0.0])
    await nobody_is_blamed(nodes)


@pytest.mark.parametrize(
    "kept", [False, True], ids=["a backup from before it", "a store that was passed over"]
)
async def test_a_node_does_not_speak_twice_in_a_topic_that_its_rejoin_knew_nothing_of(make, tmp_path, kept):
    nodes = make()
    older, folder = (nodes.home[0] / "cluster.toml").read_text(), nodes.home[0] / "data"
    add_topic(nodes.home.directory, "t", shape())
    await nodes.start()
    await linked(nodes, "t")
    await nodes.stop(0)
    shutil.copytree(folder / "topics", tmp_path / "topics")
    await nodes.start(0)
    for index in (0, 1, 2):
        await nodes[index].topic("t").propose("a", [index], wait=PATIENCE_SECONDS * (index == 2))
    await nodes.stop(0)
    shutil.rmtree(folder)
    if kept:
        shutil.copytree(tmp_path / "topics", folder / "topics")
    (nodes.home[0] / "cluster.toml").write_text(older)
    rejoin_node(nodes.home[0], {})
    await nodes.start(0)
    await until(nodes[0].ready)
    nodes.home.install(0)
    await nodes[0].reload()
    assert (await state(nodes[0], "t"))["rejoining"]
    assert (await nodes[0].topic("t").propose("a", [9], wait=PATIENCE_SECONDS)).decision == (1,)
    await linked(nodes, "t")
    await nobody_is_blamed(nodes)
    await nodes.stop()
    await nodes.start(0)
    assert not (await state(nodes[0], "t"))["rejoining"]


async def test_a_new_topic_gets_ready_where_every_node_has_once_rejoined(make):
    nodes = make()
    for index in range(4):
        rejoin_node(nodes.home[index], {})
    await nodes.start()
    await until(nodes[0].ready)
    add_topic(nodes.home.directory, "box", BOX)
    for node in nodes.running.values():
        await node.reload()
    await linked(nodes, "box")
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0])


async def test_a_new_key_reaches_every_topic_although_one_has_stopped(make):
    nodes = make(box=BOX, broken=shape())
    (nodes.home[0] / "data/topics").mkdir()
    (nodes.home[0] / "data/topics/broken").write_text("not a directory")
    await nodes.start()
    await linked(nodes, "box")
    await decide(nodes, "box", "a", [1.0, 2.0, 3.0])
    thief, fresh = nodes[3], nodes.home.new_key(3)
    for index in range(3):
        nodes.home.install(index)
        await nodes[index].reload()
    await until(lambda: thief._runtime.topics["box"].linked == 1)
    nodes.home.install(3, key_from=fresh)
    await nodes[3].reload()
    await linked(nodes, "box")
    await nodes.stop(2)
    await decide(nodes, "box", "b", [0.0, 0.0, 0.0])
    certificate = await nodes[3].topic("box").certificate("a", PATIENCE_SECONDS)
    assert "node3" in verify(json.dumps(certificate), Cluster.load(fresh), "box").signers
    await nobody_is_blamed(nodes)


async def test_a_feed_idles_until_its_topic_is_there(make):
    nodes = await make({"feeds": {"room": {"every_seconds": 0.1, "topic": "box"}}}).start()
    assert "no such topic" in (await nodes[0].status())["idle_feeds"]["room"]
    with pytest.raises(Unreachable, match="idle"):
        await nodes.client(0).push("room", [1, 2, 3])
    add_topic(nodes.home.directory, "box", BOX)
    for index, node in nodes.running.items():
        await node.reload()
        await nodes.client(index).push("room", [1, 2, 3])
    value = await nodes.client(0).latest("room", wait=PATIENCE_SECONDS)
    assert value.decision == (1, 2, 3) and await nodes[0].get(value.instance) is None
    assert (await nodes[0].topic("box").get(value.instance)).decided
    assert (status := await nodes[0].status())["feeds"].keys() == {"room"} and not status["idle_feeds"]


async def test_a_later_hello_may_change_only_the_topics(make, stack):
    nodes = await make(box=BOX).start(0)
    peer = nodes[0]._runtime.default.mesh.peers[1]
    puppet = await Puppet.dial(stack, nodes.home.config(1), nodes.home.address(0))
    hello = Hello(puppet.fingerprint, revision=bytes(32), key_counts=(1,) * 4)
    puppet.send(HELLO, hello.encode())
    puppet.send(HELLO, hello._replace(topic_changes=1, topics={"box": [1]}).encode())
    await until(lambda: nodes[0]._runtime.topics["box"].mesh.has_other_shape(1))
    assert not peer.misbehaviour
    puppet.send(HELLO, hello._replace(key_counts=(2,) * 4).encode())
    await until_closed(puppet.reader)
    assert peer.misbehaviour


async def test_topics_share_a_peers_budget_if_they_have_the_same_f(make):
    runtime = (await make(box=BOX, weak=shape(faults=0), other=shape(faults=0)).start(0))[0]._runtime
    topics = (runtime.default, *runtime.topics.values())
    default, box, weak, other = (each.mesh.peers[1].budget for each in topics)
    assert box is default and weak is other and weak is not default


@pytest.mark.parametrize("default_faults", [0, 1])
async def test_a_topic_gives_way_just_after_a_commit_of_one_with_a_larger_f(
    make_nodes, monkeypatch, default_faults
):
    nodes = make_nodes(faults=default_faults)
    add_topic(nodes.home.directory, "other", shape(faults=1 - default_faults))
    await nodes.start(0)
    weak, strong = (nodes[0]._runtime._tiers[faults] for faults in (0, 1))
    await (nodes[0] if default_faults else nodes[0].topic("other")).propose("a", [1.0])
    for seconds, weight in ((3600, limits.TIER_RATIO_WHILE_BUSY), (0, limits.TIER_RATIO)):
        monkeypatch.setattr(limits, "TIER_BUSY_SECONDS", seconds)
        assert (weak._weight(), strong._weight()) == (weight, 1)
    remove_topic(nodes.home.directory, "other")
    nodes[0]._runtime.reload_cluster()
    assert nodes[0]._runtime._tiers[default_faults]._weight() == 1
