"""Topics in the cluster file, and in what a node remembers of it."""

import shutil

import pytest

from bvc.node import Cluster, UnknownTopic
from bvc.node.config.cluster import view_of
from bvc.node.config.history import accept_history, check_history
from bvc.node.config.topics import add_topic, remove_topic
from bvc.node.limits import MAX_TOPICS
from bvc.node.network.hello import MAX_HELLO_BYTES, OFFER_BYTES, Comparison, Hello
from bvc.protocol import ConfigurationError, Parameters

WEIGHTS = Parameters(nodes=4, faults=1, dim=50, validity="shares")
PAIRS = Parameters(nodes=4, faults=0, dim=4, blocks=(2, 2))


def test_a_topic_changes_the_revision_and_the_version_but_not_the_fingerprint(make_home):
    home = make_home()
    assert "version = 1\n" in home.cluster.to_toml() and "topic" not in home.cluster.to_toml()
    add_topic(home.directory, "a.b", PAIRS)
    added = add_topic(home.directory, "weights", WEIGHTS)
    assert added.topics == {"a.b": PAIRS, "weights": WEIGHTS} and "version = 3\n" in added.to_toml()
    assert all(Cluster.load(home[node]) == added for node in range(4))
    assert add_topic(home.directory, "weights", WEIGHTS) == added
    removed = remove_topic(home.directory, "weights")
    assert Cluster.load(home[3]) == removed == remove_topic(home.directory, "weights")
    assert len({each.revision for each in (home.cluster, added, removed)}) == 3
    assert {each.fingerprint for each in (added, removed)} == {home.cluster.fingerprint}
    with pytest.raises(UnknownTopic, match="it was removed"):
        view_of(removed, "weights")


def test_a_fingerprint_covers_the_cluster_the_name_and_the_shape(make_home):
    one, other = make_home().cluster, make_home().cluster
    found = {
        view_of(Cluster(cluster.parameters, cluster.members, {name: shape}), name).fingerprint
        for cluster in (one, other)
        for name in "ab"
        for shape in (WEIGHTS, one.parameters)
    }
    assert len(found - {one.fingerprint, other.fingerprint}) == 8


@pytest.mark.parametrize(
    ("name", "shape", "words"),
    [
        ("weights", PAIRS, "another shape"),
        ("Weights", WEIGHTS, "serves only once"),
        ("old", WEIGHTS, "was removed"),
        *[(name, WEIGHTS, "not a topic's name") for name in ("", "..", "a/b", "a\n", "x" * 65, "é")],
        ("five", Parameters(nodes=5, faults=1, dim=1), "not for the cluster's 4 nodes"),
    ],
)
def test_a_refused_topic_changes_no_file(make_home, name, shape, words):
    home = make_home()
    add_topic(home.directory, "weights", WEIGHTS)
    before = remove_topic(home.directory, "old", even_if_absent=True)
    with pytest.raises(ConfigurationError, match=words):
        add_topic(home.directory, name, shape)
    assert Cluster.load(home.directory) == Cluster.load(home[0]) == before


def test_a_slip_of_the_name_retires_nothing_and_copies_that_differ_are_left_alone(make_home):
    home = make_home()
    with pytest.raises(ConfigurationError, match="has no topic wieghts"):
        remove_topic(home.directory, "wieghts")
    add_topic(home[2] / "cluster.toml", "other", PAIRS)
    with pytest.raises(ConfigurationError, match=r"node2.* is another revision"):
        add_topic(home.directory, "weights", WEIGHTS)
    assert not Cluster.load(home.directory).topics
    # An interrupted change is finished by repeating it.
    assert add_topic(home.directory, "other", PAIRS) == Cluster.load(home[3])


def test_files_whose_names_differ_only_in_case_can_be_merged(make_home):
    home = make_home()
    for node, name in enumerate(("Temp", "temp")):
        add_topic(home[node], name, PAIRS)
        accept_history(home.config(node))
    for name in ("Temp", "temp"):
        remove_topic(home[0], name, even_if_absent=True)
    shutil.copy(home[0] / "cluster.toml", home[1])
    assert [check_history(home.config(node)) for node in (0, 1)] == [None, None]


def test_the_number_of_topics_is_limited_and_the_most_fit_in_a_hello(make_home):
    cluster, names = make_home().cluster, [f"{number:064}" for number in range(MAX_TOPICS + 1)]
    with pytest.raises(ConfigurationError, match="at most 32 topics"):
        Cluster(cluster.parameters, cluster.members, dict.fromkeys(names, WEIGHTS))
    offers = dict.fromkeys(names[1:], bytes(OFFER_BYTES))
    hello = Hello(bytes(32), 2, 3, bytes(32), (2**32 - 1,) * 128, 2**40, offers)
    assert len(hello.encode()) <= MAX_HELLO_BYTES and Hello.decode(hello.encode()) == hello
    assert Hello.decode(hello._replace(topics=dict.fromkeys(names, b"")).encode()) is None
    older = hello._replace(revision=b"1" * 32, topic_changes=1)
    assert (hello.compare(older), older.compare(hello)) == (Comparison.OLDER, Comparison.NEWER)


@pytest.mark.parametrize(
    ("accepted", "offered", "words"),
    [
        (WEIGHTS, None, "drop the topic"),
        (WEIGHTS, PAIRS, "give another shape"),
        ("retired", WEIGHTS, "bring back"),
        ("retired", None, "drop the topic"),
    ],
)
def test_no_file_undoes_what_a_node_has_accepted(make_home, accepted, offered, words):
    home = make_home()

    def install(shape):
        shutil.copy(home.directory / "cluster.toml", home[0])
        if shape == "retired":
            remove_topic(home[0], "t", even_if_absent=True)
        elif shape:
            add_topic(home[0], "t", shape)
        return home.config(0)

    accept_history(install(accepted))
    with pytest.raises(ConfigurationError, match=words):
        check_history(install(offered))
    accept_history(install("retired"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("dim = 50", "dim = 0", "topic weights: dim"),
        ("dim = 50", "dims = 50", "topic weights: unknown setting"),
        ("[topics.weights]", '[topics."../up"]', "not a topic's name"),
    ],
)
def test_a_mistake_in_a_topic_is_named(make_home, old, new, words):
    path = make_home().directory / "cluster.toml"
    path.write_text(add_topic(path, "weights", WEIGHTS).to_toml().replace(old, new))
    with pytest.raises(ConfigurationError, match=words):
        Cluster.load(path)
