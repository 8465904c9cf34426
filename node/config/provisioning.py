"""Making a cluster's files, all at once or each operator their own, and giving a seat a new key."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import tomli_w

from ...protocol import ConfigurationError, Parameters
from . import files
from .addresses import DEFAULT_API_ADDRESS, DEFAULT_PEER_PORT, Address
from .cluster import Cluster, Member, check_name
from .files import StrPath
from .keys import check_certificates, generate_identity
from .schema import validated
from .settings import NodeSettings

_NODE_FILES = (
    files.KEY_FILE,
    files.CERTIFICATE_FILE,
    files.TOKEN_FILE,
    files.READ_TOKEN_FILE,
    files.SETTINGS_FILE,
    files.MEMBER_FILE,
)


def init_cluster(
    directory: StrPath,
    parameters: Parameters,
    *,
    base_port: int = DEFAULT_PEER_PORT,
    hosts: Sequence[str] = ("127.0.0.1",),
    addresses: Sequence[tuple[str, str]] | None = None,
    settings: Mapping[str, object] | None = None,
    topics: Mapping[str, Parameters] | None = None,
) -> Cluster:
    """Write cluster.toml and the directories node0, node1, …, or nothing if that would replace a file.

    Node i is reached at port `base_port` + 2i of its host, and serves its API on the next port of 127.0.0.1.
    `addresses` gives instead each node's (peer, API) pair of HOST:PORT. `settings` go into every node.toml.
    """
    for topic, shape in {None: parameters, **(topics or {})}.items():
        NodeSettings.given(settings or {}).check_feeds(shape, topic)
    if addresses is None:
        addresses = _consecutive_addresses(parameters.nodes, base_port, hosts)
    homes = [Path(directory, f"node{index}") for index in range(len(addresses))]
    drafts = [
        _draft_node(home, home.name, peer, {**(settings or {}), "api_listen": api})
        for home, (peer, api) in zip(homes, addresses, strict=True)
    ]
    cluster = Cluster(parameters, tuple(member for member, _ in drafts), dict(topics or {}))
    texts = {path: text for _, draft in drafts for path, text in draft.items()}
    copies = [home / files.CLUSTER_FILE for home in (*homes, Path(directory))]
    _create_all(texts | dict.fromkeys(copies, cluster.to_toml()))
    for home in homes:
        (home / "data").mkdir(mode=0o700, exist_ok=True)
    return cluster


def keygen(
    directory: StrPath,
    name: str,
    address: str,
    *,
    api_listen: str = DEFAULT_API_ADDRESS,
) -> Member:
    """Write one node's directory, lacking only cluster.toml. Its member.toml is the part to hand out."""
    member, texts = _draft_node(Path(directory), name, address, {"api_listen": api_listen})
    _create_all(texts)
    return member


def read_member(path: StrPath) -> Member:
    """Read a member file, or the one in a directory."""
    path = Path(path, files.MEMBER_FILE) if Path(path).is_dir() else Path(path)
    return validated(Member, files.read_toml(path), str(path))


def assemble(path: StrPath, parameters: Parameters, members: Iterable[Member]) -> Cluster:
    """Write a cluster file. Members go in order of name, so that whoever assembles gets one fingerprint."""
    cluster = Cluster(parameters, tuple(sorted(members, key=lambda member: member.name)))
    check_certificates(cluster.members)
    _create_all({Path(path): cluster.to_toml()})
    return cluster


def replace_member(path: StrPath, name: str, member: Member) -> Cluster:
    """Rewrite a cluster file, or the one in a directory, so that the seat `name` has this key and address."""
    path = Path(path, files.CLUSTER_FILE) if Path(path).is_dir() else Path(path)
    cluster = Cluster.load(path).with_member(name, member)
    check_certificates(cluster.members)
    files.replace_file(path, cluster.to_toml())
    return cluster


def _consecutive_addresses(nodes: int, base_port: int, hosts: Sequence[str]) -> list[tuple[str, str]]:
    if len(hosts) not in (1, nodes):
        raise ConfigurationError(f"give one host for each of the {nodes} nodes, not {len(hosts)} hosts")
    if not 1 <= base_port <= 65536 - 2 * nodes:
        raise ConfigurationError(f"for {nodes} nodes, the base port must be from 1 to {65536 - 2 * nodes}")
    ports = range(base_port, base_port + 2 * nodes, 2)
    return [
        (str(Address(hosts[index % len(hosts)].strip("[] "), port)), f"127.0.0.1:{port + 1}")
        for index, port in enumerate(ports)
    ]


def _draft_node(
    home: Path, name: str, address: str, settings: Mapping[str, object]
) -> tuple[Member, dict[Path, str]]:
    key, certificate = generate_identity(check_name(name))
    member = Member(name=name, address=str(Address.parse(address)), certificate=certificate)
    texts = (
        key,
        certificate,
        secrets.token_hex(32) + "\n",
        secrets.token_hex(32) + "\n",
        _toml(
            f"The settings of {name}. BVC_* variables override them, and flags override both.",
            NodeSettings.given(settings).model_dump(exclude_unset=True),
        ),
        _toml(
            "Public: give this file to whoever runs bvc assemble or bvc replace.",
            member.model_dump(exclude_defaults=True),
        ),
    )
    return member, {home / file: text for file, text in zip(_NODE_FILES, texts, strict=True)}


def _toml(heading: str, table: Mapping[str, object]) -> str:
    return f"# {heading}\n" + tomli_w.dumps(
        {"version": files.FORMAT_VERSION, **table}, multiline_strings=True
    )


def _create_all(texts: Mapping[Path, str]) -> None:
    """All or none, so that a second attempt is not refused for the remains of the first."""
    created: list[Path] = []
    try:
        if existing := [path for path in texts if path.exists()]:
            raise ConfigurationError(
                f"{existing[0]} exists already, and is never overwritten: use a new path"
            )
        for path, text in texts.items():
            for parent in reversed(path.parents):
                if not parent.is_dir():
                    parent.mkdir(mode=0o755, exist_ok=True)
            files.create_file(path, text, secret=path.name in files.SECRET_FILES)
            created.append(path)
    except OSError as error:
        for path in created:
            path.unlink()
        raise ConfigurationError(f"cannot create {error.filename}: {error.strerror}") from None
