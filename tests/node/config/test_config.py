import os
import shutil
import stat
import subprocess
import sys
from dataclasses import fields, replace

import pytest

from bvc.node import Client, Cluster, assemble, init_cluster, keygen, read_member
from bvc.node.config.addresses import Address
from bvc.node.config.directory import NodeConfig
from bvc.node.config.exposure import exposures
from bvc.node.config.keys import Ed25519Signer
from bvc.node.config.settings import NodeSettings
from bvc.node.network.tls import peer_context
from bvc.protocol import ConfigurationError, Parameters
from bvc.protocol.replica.settings import Settings
from tests.node.support import Home

PARAMETERS = Parameters(nodes=4, faults=1, dim=1)
SECRETS = ("node.key", "api.token", "read.token")


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "c", init_cluster(tmp_path / "c", PARAMETERS, base_port=9000))


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_init_lays_out_ports_and_keeps_secrets_private(home):
    config = home.config(2)
    assert (config.name, str(config.peer_listen)) == ("node2", "127.0.0.1:9004")
    assert Client.from_directory(home[2]).url == "http://127.0.0.1:9005"
    assert config.cluster == Cluster.load(home.directory) == home.cluster
    assert {stat.S_IMODE((home[2] / name).stat().st_mode) for name in SECRETS} == {0o600}
    assert len({home.token(index, name) for index in range(4) for name in SECRETS}) == 12
    assert config.settings.fsync and config.settings.replica == Settings()


def test_on_other_hosts_a_node_listens_on_every_interface_but_its_api_stays_local(tmp_path):
    home = Home(
        tmp_path, init_cluster(tmp_path, PARAMETERS, hosts=["a.test", "2001:db8::1", "192.0.2.1", "d"])
    )
    listeners = [" ".join(map(str, home.config(i).peer_listeners)) for i in range(3)]
    assert listeners == ["0.0.0.0:7400 [::]:7400", "[::]:7402", "0.0.0.0:7404"]
    assert home.config(0).dial_address(1) == ("2001:db8::1", 7402)
    assert home.config(1).settings.api_listen == "127.0.0.1:7403"


def test_init_never_overwrites_and_writes_nothing_when_it_refuses(home):
    key = (home[3] / "node.key").read_text()
    shutil.rmtree(home[0])
    with pytest.raises(ConfigurationError, match="never overwritten"):
        init_cluster(home.directory, PARAMETERS)
    assert (home[3] / "node.key").read_text() == key and not home[0].exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hosts": ["a", "b"]}, "each of the 4 nodes"),
        ({"hosts": ["a b"]}, "HOST:PORT"),
        ({"base_port": 65530}, "base port"),
        ({"settings": {"fsink": False}}, "unknown setting 'fsink'"),
    ],
)
def test_init_refuses_bad_options(tmp_path, options, message):
    with pytest.raises(ConfigurationError, match=message):
        init_cluster(tmp_path, PARAMETERS, **options)
    assert not list(tmp_path.iterdir())


def test_flags_override_variables_which_override_the_file(home):
    edit(
        home[0] / "node.toml",
        "version = 1",
        "version = 1\nquota_bytes = 1\nquota_instances = 1\nfsync = false",
    )
    environment = {
        "BVC_QUOTA_BYTES": "2",
        "BVC_QUOTA_INSTANCES": "2",
        "BVC_BASE_IMAGE": "x",
        "BVC_TOKEN": "x",
    }
    settings = NodeConfig.load(home[0], environment, {"quota_bytes": "3", "fsync": None}).settings
    assert (settings.fsync, settings.quota_instances, settings.quota_bytes) == (False, 2, 3)


@pytest.mark.parametrize("service", ["BVC", "BVC_NODE0", "BVC_API"])
def test_the_variables_of_a_kubernetes_service_are_not_settings(home, service):
    variables = {
        "SERVICE_HOST": "10.0.0.1",
        "SERVICE_PORT": "7400",
        "SERVICE_PORT_PEER_LINK": "7400",
        "PORT": "tcp://10.0.0.1:7400",
        "PORT_7400_TCP": "tcp://10.0.0.1:7400",
        "PORT_7400_TCP_PROTO": "tcp",
        "PORT_7400_TCP_PORT": "7400",
        "PORT_53_UDP_ADDR": "10.0.0.1",
    }
    environment = {f"{service}_{name}": value for name, value in variables.items()}
    assert NodeConfig.load(home[0], environment, {}) == home.config(0)


def test_no_umask_opens_a_new_cluster_to_other_users(tmp_path):
    umask = os.umask(0)
    try:
        home = Home(tmp_path / "a/b", init_cluster(tmp_path / "a/b", PARAMETERS))
    finally:
        os.umask(umask)
    assert not [path for path in tmp_path.rglob("*") if path.stat().st_mode & 0o022]
    assert not list(exposures(home.config(0)))


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        *[(name, 0o604) for name in (*SECRETS, "tls.key")],
        ("cluster.toml", 0o646),
        (".", 0o757),
        ("data", 0o755),
    ],
)
def test_a_file_open_to_other_users_is_named_with_a_command_that_closes_it(home, name, mode):
    config = home.config(0, api_tls_certificate="node.crt", api_tls_key="tls.key")
    (home[0] / "tls.key").touch(0o600)
    (home[0] / "data/store.sqlite3").touch()
    (home[0] / "data/store.sqlite3").chmod(0o644)
    (home[0] / name).chmod(mode)
    (found,) = exposures(config)
    subprocess.run(found.partition(": ")[2], shell=True, check=True)
    assert not list(exposures(config))


def test_every_setting_of_the_replica_can_be_set():
    assert {field.name for field in fields(Settings)} <= NodeSettings.model_fields.keys()


@pytest.mark.parametrize(
    ("line", "environment", "message"),
    [
        ("fsink = true", {}, r"node.toml: unknown setting 'fsink' \(did you mean fsync"),
        ("", {"BVC_FSINK": "1"}, "BVC_FSINK: unknown setting"),
        ("", {"BVC_PORT": "7400"}, "BVC_PORT: unknown setting"),
        ("", {"BVC_API_PORT": "7401"}, "BVC_API_PORT: unknown setting"),
        ('fsync = "no"', {}, "fsync should be a valid boolean"),
        ("", {"BVC_QUOTA_BYTES": "0"}, "BVC_QUOTA_BYTES: quota_bytes should be greater"),
        ("retention_seconds = nan", {}, "retention_seconds"),
        ('peer_listen = "7400"', {}, "peer_listen: '7400' is not HOST:PORT"),
        ("", {"BVC_PEER_ADDRESSES": "node9=a:1"}, "'node9', which is not a member"),
        ("", {"BVC_PEER_ADDRESSES": "a:1"}, "NAME=HOST:PORT"),
        ('api_tls_key = "k"', {}, "both api_tls_certificate and api_tls_key"),
        ("fsync = ", {}, "not valid TOML.*line 3"),
    ],
)
def test_a_bad_setting_is_named(home, line, environment, message):
    edit(home[0] / "node.toml", "version = 1", f"version = 1\n{line}")
    with pytest.raises(ConfigurationError, match=message):
        NodeConfig.load(home[0], environment, {})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "has version 2"),
        ("epsilon = 1e-06", "epsilon = 0.1", "no longer match the fingerprint"),
        ("epsilon", "epsilom", "unknown setting 'parameters.epsilom'"),
        ("dim = 1", "dim = 2", "needs at least 5 nodes"),
        ("dim = 1", "", "parameters.dim is missing"),
        ("dim = 1", "dim = 1\nblocks = 1", "blocks must be a list"),
        ("nodes = 4", "nodes = 5", "4 members are listed"),
        ('"node1"', '"node0"', "the same name"),
        ('"node1"', '"../x"', r"members\[1\].name"),
        (":9002", ":9000", "the same address"),
        ("-----BEGIN", "BEGIN", r"members\[0\].certificate"),
    ],
)
def test_a_bad_cluster_file_is_explained(home, old, new, message):
    edit(home[0] / "cluster.toml", old, new)
    with pytest.raises(ConfigurationError, match=f"cluster.toml.*{message}"):
        home.config(0)


def test_the_fingerprint_covers_all_but_addresses(home):
    cluster = home.cluster
    edit(home[0] / "cluster.toml", "127.0.0.1:9002", "elsewhere.test:1")
    assert home.config(0).cluster.fingerprint == cluster.fingerprint
    renamed = (cluster.members[0].model_copy(update={"name": "x"}), *cluster.members[1:])
    others = [
        replace(cluster, members=cluster.members[::-1]),
        replace(cluster, members=renamed),
        replace(cluster, parameters=replace(PARAMETERS, lower=0.0)),
    ]
    assert len({each.fingerprint for each in (cluster, *others)}) == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_files_saved_on_windows_read_the_same(home, encoding):
    before, token = home.config(0), home.token(0)
    for name in ("node.toml", "cluster.toml", "api.token"):
        path = home[0] / name
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert home.config(0) == before
    assert Client.from_directory(home[0])._headers["Authorization"] == f"Bearer {token}"


def test_the_wrong_directory_key_or_cluster_file_is_explained(home, tmp_path):
    with pytest.raises(ConfigurationError, match=r"did you mean .*node0"):
        NodeConfig.load(home.directory, {}, {})
    shutil.copy(home[1] / "node.key", home[0])
    with pytest.raises(ConfigurationError, match="matching pair"):
        peer_context(home.config(0), server=True)
    init_cluster(tmp_path / "other", PARAMETERS)
    shutil.copy(tmp_path / "other" / "cluster.toml", home[1])
    with pytest.raises(ConfigurationError, match="not the certificate of any member"):
        home.config(1)


@pytest.mark.parametrize(
    "text", ["", "host", ":1", "a:0", "a:65536", "::1:80", "a..b:1", "a:1\nb", "http://a:1"]
)
def test_bad_addresses(text):
    with pytest.raises(ConfigurationError):
        Address.parse(text)


def test_operators_assemble_one_cluster_from_public_parts(tmp_path):
    for name in "dbca":
        keygen(tmp_path / name, name, f"{name}.test:7400")
    members = [read_member(tmp_path / name / "member.toml") for name in "dbca"]
    with pytest.raises(ConfigurationError, match="bvc assemble"):
        NodeConfig.load(tmp_path / "c", {}, {})
    cluster = assemble(tmp_path / "c" / "cluster.toml", PARAMETERS, members)
    assert cluster == assemble(tmp_path / "again.toml", PARAMETERS, reversed(members))
    assert NodeConfig.load(tmp_path / "c", {}, {}).me == 2
    assert not any("PRIVATE" in path.read_text() for path in tmp_path.rglob("*.toml"))


def test_assemble_refuses_a_copied_or_altered_certificate(home, tmp_path):
    *others, last = home.cluster.members
    copied = last.model_copy(update={"certificate": others[0].certificate})
    with pytest.raises(ConfigurationError, match="the same certificate"):
        assemble(tmp_path / "x.toml", PARAMETERS, [*others, copied])
    lines = last.certificate.splitlines()
    lines[-3] = lines[-3].swapcase()
    altered = last.model_copy(update={"certificate": "\n".join(lines)})
    with pytest.raises(ConfigurationError, match="node3 is not self-signed"):
        assemble(tmp_path / "x.toml", PARAMETERS, [*others, altered])


def test_a_signature_holds_for_one_signer_statement_and_cluster(home):
    signature = Ed25519Signer(home.cluster, home[0] / "node.key").sign(b"x")
    peer = Ed25519Signer(home.cluster, home[1] / "node.key")
    assert peer.verify(0, b"x", signature)
    assert not any(peer.verify(node, b"x", signature) for node in (1, 4, -4))
    assert not peer.verify(0, b"y", signature) and not peer.verify(0, b"x", b"")
    other = replace(home.cluster, parameters=replace(PARAMETERS, epsilon=0.5))
    assert not Ed25519Signer(other, home[1] / "node.key").verify(0, b"x", signature)


def test_the_client_imports_nothing_heavy():
    heavy = {"aiohttp", "pydantic", "cryptography", "numpy", "uvloop", "msgpack", "asyncio"}
    script = f"import sys; from bvc.node import Client; print(*sys.modules.keys() & {heavy})"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout == b"\n"
