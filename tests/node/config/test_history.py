"""Replacing a seat's key in the cluster file, and which files a node then takes."""

import shutil
from unittest.mock import patch

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from bvc.node import Cluster, keygen, read_member, replace_member
from bvc.node.config.history import accept_history, check_history
from bvc.protocol import ConfigurationError, OperationError


def test_a_replacement_keeps_the_fingerprint_and_changes_the_revision(bvc, make_home, tmp_path):
    home = make_home()
    path = home.directory / "cluster.toml"
    path.chmod(0o640)
    assert "retired" not in path.read_text() + (home[0] / "member.toml").read_text()
    assert bvc("keygen", tmp_path / "fresh", "--address", "new.test:1")[0] == 0
    command = ("replace", path, "node2", tmp_path / "fresh/member.toml")
    code, printed, _ = bvc(*command)
    cluster = Cluster.load(path)
    assert code == 0 and f"Revision: {cluster.revision}" in printed and path.stat().st_mode & 0o777 == 0o640
    assert (cluster.fingerprint, cluster.names) == (home.cluster.fingerprint, home.cluster.names)
    assert cluster.revision != home.cluster.revision and "\nversion = 2\n" in path.read_text()
    seat = cluster.members[2]
    assert (seat.address, seat.retired) == ("new.test:1", (home.cluster.members[2].certificate,))
    assert bvc(*command)[1] == printed and Cluster.load(path) == cluster

    shutil.copy(path, tmp_path / "fresh")
    checked = bvc("node", tmp_path / "fresh", "--check")[1]
    assert "as node2" in checked and f"Revision: {cluster.revision}" in checked
    home.install(2)
    code, _, error = bvc("node", home[2], "--check")
    assert code == 2 and "retired certificate of node2" in error


def test_a_refused_replacement_leaves_the_file_as_it_was(make_home, tmp_path):
    home = make_home()
    home.new_key(1)
    before = {path: path.read_text() for path in home.directory.glob("*cluster.toml*")}
    fresh = keygen(tmp_path / "fresh", "node1", "new.test:1")
    retired_key = load_pem_private_key((home[1] / "node.key").read_bytes(), None)
    with patch("bvc.node.config.keys.Ed25519PrivateKey.generate", return_value=retired_key):
        disguised = keygen(tmp_path / "disguised", "disguised", "new.test:1")
    for name, member, cause in [
        ("node9", fresh, "the names are node0, node1"),
        ("node2", fresh, "made for node1, not node2"),
        ("node1", read_member(home[1]), "listed twice"),
        ("node1", disguised, "two certificates of node1 have the same key"),
        ("node2", disguised, "node1 and node2 have the same key"),
        ("node1", fresh.model_copy(update={"address": str(home.address(0))}), "the same address"),
    ]:
        with pytest.raises(ConfigurationError, match=cause):
            replace_member(home.directory, name, member)
    with patch("os.fsync", side_effect=OSError(28, "full")), pytest.raises(OperationError, match="full"):
        replace_member(home.directory, "node1", fresh)
    assert {path: path.read_text() for path in home.directory.glob("*cluster.toml*")} == before


def test_a_node_takes_only_a_file_that_extends_what_it_has_accepted(make_home, tmp_path):
    home = make_home()
    a, b, c = (keygen(tmp_path / name, name, f"{name}.test:1") for name in "abc")

    def offer(*changes):
        cluster = home.cluster
        for name, member in changes:
            cluster = cluster.with_member(name, member)
        (home[0] / "cluster.toml").write_text(cluster.to_toml())
        return home.config(0)

    accept_history(offer())
    assert not list((home[0] / "data").iterdir())
    accept_history(offer(("node1", a), ("node1", b)))
    for stale in ([], [("node1", a)], [("node1", b)], [("node1", b), ("node1", a)], [("node2", c)]):
        with pytest.raises(ConfigurationError, match=r"undo a change of node1's key.*bvc replace"):
            accept_history(offer(*stale))
    # Someone else gave the seat to c meanwhile, and the two files are merged.
    accept_history(offer(("node1", c), ("node1", a), ("node1", b)))
    with pytest.raises(ConfigurationError, match="undo"):
        check_history(offer(("node1", a), ("node1", b)))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "\0\0",
        "fingerprint = ",
        'fingerprint = "x"\n[seats]',
        'fingerprint = "{}"\n[seats]\nnode0 = ["a"]',
    ],
)
def test_a_damaged_history_is_not_taken_for_none(make_home, text):
    home = make_home()
    (home[0] / "data/history.toml").write_text(text.format(home.cluster.fingerprint))
    with pytest.raises(ConfigurationError, match=r"rm .*history\.toml"):
        check_history(home.config(0))
