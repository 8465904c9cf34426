"""Certificates from real nodes, and all the ways in which one does not hold."""

import asyncio
import base64
import json
import shutil
import subprocess
import sys

import pytest

from bvc.cli import main
from bvc.node import AsyncClient, Cluster, InvalidCertificate, init_cluster, keygen, replace_member, verify
from bvc.node.client.certificates import envelope
from bvc.node.config.keys import Ed25519Signer
from bvc.protocol import Parameters
from bvc.protocol.parameters import MAX_DIM
from bvc.protocol.statements import decision_payload
from tests.test_docs import blocks, shell


class Signed:
    """A cluster's files, and envelopes made with its keys. No node runs."""

    def __init__(self, directory):
        self.directory = directory
        self.cluster = init_cluster(directory, Parameters(nodes=4, faults=1, dim=1))
        self.payload = decision_payload(self.cluster.fingerprint, "meet", (0.1,), None)

    def signature(self, home, payload=None):
        return Ed25519Signer(self.cluster, self.directory / home / "node.key").certify(
            payload or self.payload
        )

    def by(self, *homes, payload=None):
        return envelope(payload or self.payload, {home: self.signature(home, payload) for home in homes})


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    return Signed(tmp_path_factory.mktemp("signed"))


def test_f_plus_one_members_are_enough_whatever_their_key_ids_say(signed):
    certificate = signed.by("node3", "node1")
    for each in certificate["signatures"]:
        each |= {"keyid": ["node0"], "sig": base64.urlsafe_b64encode(base64.b64decode(each["sig"])).decode()}
    text = json.dumps(certificate | {"decision": [9.0]}, indent=2)
    for form in (certificate, text, text.encode("utf-8-sig"), text.encode("utf-16")):
        found = verify(form, signed.cluster)
        assert (found.instance, found.decision, found.signers) == ("meet", (0.1,), ("node1", "node3"))


def twice(signed):
    return envelope(signed.payload, dict.fromkeys(("node0", "node1"), signed.signature("node0")))


def for_the_protocol(signed):
    keys = {
        home: Ed25519Signer(signed.cluster, signed.directory / home / "node.key")
        for home in ("node0", "node1")
    }
    return envelope(signed.payload, {home: key.sign(signed.payload) for home, key in keys.items()})


def with_payload(signed, payload):
    return signed.by("node0", "node1") | {"payload": base64.b64encode(payload).decode()}


BAD = {
    "one signer": (lambda s: s.by("node0"), "too few members: it takes 2, and has 1"),
    "one key under two ids": (twice, "too few members: it takes 2, and has 1"),
    "signatures of the protocol": (for_the_protocol, "and has 0"),
    "another value": (lambda s: with_payload(s, s.payload.replace(b"0.1", b"0.2")), "and has 0"),
    "another cluster": (
        lambda s: with_payload(s, decision_payload("a\nb", "meet", (0.1,), None)),
        "another cluster",
    ),
    "another type": (lambda s: s.by("node0", "node1") | {"payloadType": "text/plain"}, "payloadType"),
    "empty": (lambda s: "", "cut short"),
    "cut in a string": (lambda s: json.dumps(s.by("node0", "node1"))[:100], "cut short"),
    "cut at the end": (lambda s: json.dumps(s.by("node0", "node1"))[:-1], "cut short"),
    "too large": (lambda s: " " * 200_000, "too large"),
    "too many signatures": (lambda s: s.by("node0") | {"signatures": [{"sig": ""}] * 99}, "too large"),
    "deep": (lambda s: "[" * 100_000, "nested too deeply"),
    "a deep payload": (lambda s: with_payload(s, b'{"a":' * 9000), "nested too deeply"),
    "a list": (lambda s: [], "not a certificate"),
    "a reason": (lambda s: {"instance": "meet", "reason": "not decided"}, "not a certificate"),
    "a number for a signature": (lambda s: s.by("node0") | {"signatures": [{"sig": 1}]}, "not text"),
    "no base64": (lambda s: s.by("node0") | {"payload": "é!"}, "not base64"),
    "a signed misfit": (
        lambda s: s.by("node0", "node1", payload=decision_payload(s.cluster.fingerprint, "meet", (), None)),
        "shape",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_a_certificate_that_does_not_hold_gets_one_line_that_says_why(signed, case, tmp_path, capsys):
    make, words = BAD[case]
    certificate = make(signed)
    with pytest.raises(InvalidCertificate, match=words):
        verify(certificate, signed.cluster)
    (tmp_path / "c.json").write_text(certificate if isinstance(certificate, str) else json.dumps(certificate))
    with pytest.raises(SystemExit) as stop:
        main(["verify", str(tmp_path / "c.json"), "--cluster", str(signed.directory)])
    printed = capsys.readouterr()
    assert (stop.value.code, printed.out, printed.err.count("\n")) == (1, "", 1) and words in printed.err


def test_a_seats_old_and_new_keys_are_not_two_members(tmp_path):
    signed = Signed(tmp_path)
    replace_member(tmp_path / "cluster.toml", "node0", keygen(tmp_path / "new", "node0", "127.0.0.1:9"))
    old, new = signed.cluster, Cluster.load(tmp_path)
    with pytest.raises(InvalidCertificate, match="has 1; one is by a retired key"):
        verify(signed.by("node0", "new"), new)
    assert verify(signed.by("new", "node1"), new).signers == verify(signed.by("node0", "node1"), old).signers


def test_checking_names_the_instance_and_loads_no_server_or_solver(signed):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "bvc.cli",
        "verify",
        "-",
        "--cluster",
        signed.directory,
    ]
    text = json.dumps(signed.by("node0", "node1"))
    done = subprocess.run([*command, "--json"], input=text, capture_output=True, text=True, check=True)
    shown = {"instance": "meet", "decision": [0.1], "signers": ["node0", "node1"]}
    assert json.loads(done.stdout) == shown | {"revision": signed.cluster.revision}
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "nacl" in imported and not imported & {"aiohttp", "uvloop", "sqlite3", "numpy", "highspy", "flint"}
    done = subprocess.run([*command, "--instance", "other"], input=text, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "") and "not 'other'" in done.stderr


async def test_nodes_certify_a_decision_and_the_manuals_examples_check_it(make_nodes, tmp_path):
    nodes = await make_nodes().start()
    cluster = Cluster.load(nodes.home.directory)
    token = (nodes.home[0] / "read.token").read_text()
    async with AsyncClient.from_directory(nodes.home[0], token=token) as reader:
        assert await reader.certificate("meet") is None
        waiting = asyncio.create_task(reader.certificate("meet", wait=60))
        for node in range(3):
            await nodes[node].propose("meet", [node])
        found, decided = verify(await waiting, cluster), await reader.get("meet")
    assert found.decision == decided.decision and decided.heard == ("node0", "node1", "node2")
    assert verify(await nodes[3].certificate("meet", wait=60), cluster).decision == found.decision

    shutil.copytree(nodes.home.directory, tmp_path / "cluster", ignore=shutil.ignore_patterns("data"))
    script = "".join(blocks("docs/tasks/certificates.md", "sh"))
    for number, code in enumerate(blocks("docs/tasks/certificates.md", "python")):
        (tmp_path / f"example{number}.py").write_text(code, encoding="utf-8")
        script += f"python example{number}.py\n"
    lines = (await asyncio.to_thread(shell, script, tmp_path)).splitlines()
    assert [lines[0], *lines[-2:]] == ["meet 1.0", "meet (1.0,)", "meet (1.0,)"]


@pytest.mark.slow
async def test_the_widest_decision_has_a_certificate_within_the_limit(make_nodes):
    nodes = await make_nodes(dim=MAX_DIM, validity="box").start()
    longest = (-1.2345678901234567e-100,) * MAX_DIM
    for node in range(3):
        await nodes[node].propose("meet", longest)
    certificate = await nodes.client(0).certificate("meet", wait=120)
    assert verify(json.dumps(certificate, indent=2), nodes.home.cluster).decision == longest
