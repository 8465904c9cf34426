"""What `bvc compose` writes."""

import tomllib
from types import SimpleNamespace

import pytest
import yaml

from bvc.node import assemble, init_cluster, keygen
from bvc.protocol import Parameters

FOUR = Parameters(nodes=4, faults=1, dim=1)


@pytest.fixture(autouse=True)
def no_docker(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    monkeypatch.delenv("BVC_BASE_IMAGE", raising=False)


@pytest.fixture
def write(tmp_path, bvc):
    def write(*options):
        code, _, err = bvc("compose", tmp_path, *options)
        assert code == 0, err
        return yaml.safe_load((tmp_path / "compose.yaml").read_text())

    return write


def set_in(path, line):
    name = line.split()[0]
    kept = [old for old in path.read_text().splitlines() if not old.startswith(name)]
    path.write_text("\n".join([*kept, line, ""]))


def test_each_node_is_confined_to_its_own_files(tmp_path, write):
    init_cluster(tmp_path, Parameters(nodes=11, faults=2, dim=3, algorithm="exact"), base_port=9000)
    document = write("--byzantine", "node10=twin", "--byzantine", "2=flood")
    names = [f"node{node}" for node in range(11)]
    assert list(document["services"]) == names
    assert list(document["volumes"]) == [f"{name}-data" for name in names]
    for node, (name, service) in enumerate(document["services"].items()):
        lie, environment = {10: "twin", 2: "flood"}.get(node), service["environment"]
        assert service["volumes"] == [f"./{name}:/etc/bvc:ro", f"{name}-data:/var/lib/bvc"]
        assert service["ports"] == [f"127.0.0.1:{9001 + 2 * node}:7401"]
        assert service["read_only"] is True and service["cap_drop"] == ["ALL"]
        assert service["healthcheck"]["test"][-1].endswith("/livez" if lie else "/readyz")
        assert environment.get("BVC_BYZANTINE") == lie
        assert environment["BVC_PEER_ADDRESSES"].split(",") == [f"{n}={n}:7400" for n in names if n != name]


def test_no_secret_reaches_the_file_or_the_build_context(tmp_path, write):
    init_cluster(tmp_path, FOUR)
    write()
    paths = [tmp_path / "compose.yaml", tmp_path / ".env", *(tmp_path / ".image").rglob("*")]
    everything = b"".join(path.read_bytes() for path in paths if path.is_file())
    secrets = [*tmp_path.glob("*/node.key"), *tmp_path.glob("*/api.token")]
    assert len(secrets) == 8 and not any(path.read_bytes().strip() in everything for path in secrets)
    assert (tmp_path / ".image/bvc/node/daemon.py").is_file()


def test_the_image_comes_from_the_variable_or_the_option(tmp_path, write, monkeypatch):
    def base():
        return write()["services"]["node0"]["build"]["args"]["BASE_IMAGE"]

    init_cluster(tmp_path, FOUR)
    with monkeypatch.context() as newer:
        newer.setattr("bvc.deploy.compose.image.sys", SimpleNamespace(version_info=(3, 13, 1)))
        assert base() == "${BVC_BASE_IMAGE:-python:3.13-slim}"
    monkeypatch.setenv("BVC_BASE_IMAGE", "mirror/python:3.12")
    assert base() == "${BVC_BASE_IMAGE:-mirror/python:3.12}"
    service = write("--image", "bvc:1")["services"]["node0"]
    assert service["image"] == "bvc:1" and "build" not in service


def test_a_behaviour_of_ones_own_goes_into_the_image(tmp_path, write, monkeypatch):
    source = "from bvc.protocol.behaviours import Behaviour\nclass Liar(Behaviour): ...\n"
    (tmp_path / "own/liar_package").mkdir(parents=True)
    for name in ("liar_module.py", "liar_package/inner.py", "liar_package/node.key"):
        (tmp_path / "own" / name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path / "own")
    init_cluster(tmp_path, FOUR)
    set_in(tmp_path / "node1/node.toml", 'byzantine = "liar_package.inner:Liar"')
    write("--byzantine", "0=liar_module:Liar")
    context = tmp_path / ".image"
    assert [path.name for path in (context / "liar_package").iterdir()] == ["inner.py"]
    packaging = tomllib.loads((context / "pyproject.toml").read_text())["tool"]["setuptools"]
    assert packaging["py-modules"] == ["liar_module"]


@pytest.mark.parametrize(
    ("names", "services"),
    [(["ann", "no", "on", "zed"], None), (["1", "Ann", "b_c", "localhost"], [f"node{n}" for n in range(4)])],
)
def test_any_names_of_members_make_services(tmp_path, write, names, services):
    members = [
        keygen(tmp_path / name, name, f"host{port}:7400", api_listen=f"127.0.0.1:{port}")
        for port, name in enumerate(names, 9000)
    ]
    for home in ["", *names]:
        assemble(tmp_path / home / "cluster.toml", FOUR, members)
    document = write()["services"]
    assert list(document) == (services or names)
    assert [service["volumes"][0] for service in document.values()] == [f"./{n}:/etc/bvc:ro" for n in names]


def test_the_project_is_named_after_the_cluster_unless_its_owner_chose(tmp_path, write):
    cluster, variables = init_cluster(tmp_path, FOUR), tmp_path / ".env"
    variables.write_text("COMPOSE_PROJECT_NAME=bvc-00000000\nMINE=1\n")
    assert write() == write()
    assert variables.read_text() == f"COMPOSE_PROJECT_NAME=bvc-{cluster.fingerprint[:8]}\nMINE=1\n"
    variables.write_text("COMPOSE_PROJECT_NAME=mine\n")
    write()
    assert variables.read_text() == "COMPOSE_PROJECT_NAME=mine\n"


@pytest.mark.parametrize("name", ["compose.yaml", "docker-compose.yml", ".image/notes.txt"])
def test_what_others_wrote_is_left_alone(tmp_path, bvc, name):
    init_cluster(tmp_path, FOUR)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    code, _, err = bvc("compose", tmp_path)
    assert code == 2 and "was not written by bvc compose" in err
    assert bvc("compose", tmp_path, "--remove")[0] == 2
    assert (tmp_path / name).read_text() == "mine" and not (tmp_path / ".env").exists()


@pytest.mark.parametrize(
    ("line", "options", "cause"),
    [
        ('api_listen = "127.0.0.1:7403"', [], "several nodes have API port 7403"),
        ('api_listen = ""', [], "set it to 127.0.0.1:PORT"),
        ('api_tls_key = "../node1/node.key"\napi_tls_certificate = "node.crt"', [], "a container sees only"),
        ('api_tls_key = "absent.key"\napi_tls_certificate = "node.crt"', [], "node0 cannot start without"),
        ("fsync = true", ["--byzantine", "node9=silent"], "no node 'node9'"),
        ("fsync = true", ["--byzantine", "0=sneaky"], "unknown behaviour"),
        ("fsync = true", ["--check"], "--check needs --up"),
        ("fsync = true", ["--remove", "--up"], "--remove takes no other option"),
        ("fsync = true", ["--remove"], "nothing to remove"),
    ],
)
def test_what_containers_could_not_run_is_refused(tmp_path, bvc, line, options, cause):
    init_cluster(tmp_path, FOUR)
    set_in(tmp_path / "node0/node.toml", line)
    code, _, err = bvc("compose", tmp_path, *options)
    assert code == 2 and cause in err and not (tmp_path / "compose.yaml").exists()


def test_a_wrong_directory_is_explained(tmp_path, bvc):
    init_cluster(tmp_path, FOUR)
    assert "bvc init makes a cluster" in bvc("compose", tmp_path / "absent")[2]
    assert "is one node's directory" in bvc("compose", tmp_path / "node0")[2]
