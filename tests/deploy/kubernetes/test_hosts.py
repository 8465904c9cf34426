"""The manual's cluster on three real hosts. The tests share it, and each leaves it whole."""

import json
import re
import shutil
import subprocess
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
import yaml

from bvc.deploy.ports import reserved_ports
from bvc.node import Cluster, Unauthorized, init_cluster
from bvc.protocol import Parameters
from tests.deploy.compose.containers import BVC, run
from tests.test_docs import shell

from .manual import steps
from .site import IMAGE, NAMESPACE, START, Load, Site, discard, eventually, kubectl, lives, outages, pods

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(1200)]

FAULTS = 2


@pytest.fixture(scope="module")
def site(image, tmp_path_factory):
    _, init, start, decide = steps(START)
    shell(init, directory := tmp_path_factory.mktemp("site"))
    site = Site(directory)
    try:
        assert "1 of 1 instance decided and valid" in site.follow(start)
        # Then losing the liar's host leaves f faulty nodes, and no more.
        light = [name for names in site.hosts().values() if len(names) <= FAULTS for name in names]
        site.liars = {max(light): "equivocate"}
        site.first = site.follow(decide).splitlines()[-1]
        site.started = site.bvc("--image", IMAGE, *site.lying, "--up", "--check")
        yield site
    finally:
        discard(NAMESPACE)


def test_decisions_are_checked_beside_a_liar(site):
    assert "first decided" in site.first
    assert "1 of 1 instance decided and valid" in site.started.stdout
    assert "lies: equivocate" in site.started.stdout and "Using the context" in site.started.stderr
    hosts = site.hosts()
    assert sorted(map(len, hosts.values())) == [2, 2, 3]
    assert re.findall(r"(\S+) carries 3", site.started.stderr) == [max(hosts, key=lambda h: len(hosts[h]))]
    assert "open to other users" not in kubectl("logs", "bvc-node0-0").stdout


def test_a_deleted_pod_returns_with_its_decisions(site):
    before, old = site.decided("node1", "first"), lives()["node1"]
    kubectl("delete", "pod", "bvc-node1-0")
    after = site.decided("node1", "first")
    # Its peers could give it the decision again, but neither its input nor its place in the stream.
    assert (after.decision, after.input, after.sequence) == (before.decision, (1.0,), before.sequence)
    site.settle()
    assert lives()["node1"] != old


def test_a_drain_takes_no_more_than_f_down(site):
    hosts = site.hosts()
    host = max(hosts, key=lambda name: len(hosts[name]))
    with outages() as history:
        try:
            drain = kubectl("drain", host, "--ignore-daemonsets", "--timeout=15s", code=1)
        finally:
            kubectl("uncordon", host)
        site.settle()
    assert "disruption budget" in drain.stderr and max(map(len, history)) == FAULTS


def test_a_host_crashes_under_load_and_nothing_is_lost(site):
    [(host, carried)] = [pair for pair in site.hosts().items() if site.liars.keys() & set(pair[1])]
    before = lives()
    with Load(site, "crash").running() as load:
        load.more_decisions(site.honest)
        run("kube-host", "crash", host[-1])
        try:
            load.more_decisions(set(site.honest) - set(carried))
        finally:
            run("kube-host", "start", host[-1])
        load.more_decisions(site.honest)
    site.settle()
    load.assert_nothing_lost()
    assert [name for name, life in lives().items() if life != before[name]] == carried


def test_a_node_without_its_volume_stops_and_rejoins_by_the_manual(site):
    lose, *rejoin = steps("Rejoin")
    decision = site.decided("node2", "first").decision
    site.follow(lose)

    def exit_codes():
        statuses = pods().get("node2", {}).get("status", {}).get("containerStatuses", [])
        return [each["lastState"]["terminated"]["exitCode"] for each in statuses if each["lastState"]]

    assert eventually(exit_codes) == [2]
    assert "bvc rejoin" in kubectl("describe", "pod", "bvc-node2-0").stdout
    assert "first decided" in site.follow("".join(rejoin))
    reply = site.decided("node2", "first")
    assert reply.decision == pytest.approx(decision, abs=1e-6) and reply.input is None
    site.settle()


def test_a_member_is_replaced_by_the_manual_while_the_rest_decide(site):
    before, token = lives(), (site.directory / "demo/node2/api.token").read_text()
    with outages() as history:
        site.follow(*steps("Replace a member"))
    assert lives() == before and max(map(len, history)) <= 1
    revision = Cluster.load(site.directory / "demo").revision
    assert revision != site.cluster.revision
    for name in site.honest:
        with site.client(name) as client:
            assert client.status()["revision"] == revision
    with site.client("node2", token) as client, pytest.raises(Unauthorized):
        client.status()
    with Load(site, "replaced").running() as load:
        load.more_decisions(site.honest)
    load.assert_nothing_lost()


def test_applying_restarts_nothing_and_up_restarts_one_at_a_time(site):
    before, changed = lives(), site.honest[: FAULTS + 1]
    for name in changed:
        with (site.directory / "demo" / name / "node.toml").open("a") as settings:
            settings.write("linger_seconds = 3\n")
    with outages() as history, Load(site, "rolling").running() as load:
        site.bvc("--image", IMAGE, *site.lying)
        kubectl("apply", "-k", site.directory / "demo/kubernetes")
        load.more_decisions(site.honest)
        assert lives() == before
        site.bvc("--image", IMAGE, *site.lying, "--up")
    assert max(map(len, history)) == 1
    assert [name for name, life in lives().items() if life != before[name]] == changed
    load.assert_nothing_lost()


@contextmanager
def prometheus(directory, authority):
    """With both forms of the manual's job. It gives the scheme of each node whose latest scrape worked."""
    configuration = yaml.safe_load(steps("Metrics", "yaml")[0]) | {"global": {"scrape_interval": "2s"}}
    jobs = configuration["scrape_configs"]
    jobs.append(jobs[0] | {"job_name": "tls", "scheme": "https", "tls_config": {"ca_file": str(authority)}})
    (directory / "prometheus.yml").write_text(yaml.safe_dump(configuration))

    def scraped():
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/targets") as answer:
            targets = [each for each in json.load(answer)["data"]["activeTargets"] if each["health"] == "up"]
            return {each["labels"]["instance"]: each["scrapeUrl"].partition(":")[0] for each in targets}

    with reserved_ports(1) as [port]:
        command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
        with subprocess.Popen([*command, f"--web.listen-address=127.0.0.1:{port}"], cwd=directory) as server:
            try:
                yield scraped
            finally:
                server.kill()


def test_api_tls_is_turned_on_and_off_while_the_nodes_decide_and_are_scraped(site, tmp_path):
    names, homes = site.cluster.names, [site.directory / "demo" / name for name in site.cluster.names]
    plain = [(home / "node.toml").read_text() for home in homes]
    hosts = ",".join(f"DNS:bvc-{name}.{NAMESPACE}.svc" for name in names)
    request = f"req -x509 -newkey ed25519 -nodes -subj /CN=api -addext subjectAltName={hosts}".split()
    run("openssl", *request, "-keyout", "api.key", "-out", "authority.crt", cwd=site.directory)

    def turn(scheme):
        before = lives()
        # Once an old pod shows this token, it has all that the change will ever give it.
        (homes[0] / "read.token").write_text(f"read-{scheme}")
        site.bvc("--image", IMAGE, *site.lying)
        kubectl("apply", "-k", site.directory / "demo/kubernetes")
        kubectl("annotate", "pod", "bvc-node0-0", "--overwrite", f"touched={scheme}")
        inside = ["exec", "bvc-node0-0", "--"]
        eventually(lambda: kubectl(*inside, "cat", "/etc/bvc/node/read.token").stdout == f"read-{scheme}")
        kubectl(*inside, "bvc", "node", "/etc/bvc/node", "--check")
        kubectl(*inside, "bvc", "status", "/etc/bvc/node")
        assert lives() == before
        assert "decided and valid" in site.bvc("--image", IMAGE, *site.lying, "--up", "--check").stdout
        assert all(life != before[name] and life[1] == [0] for name, life in lives().items())
        eventually(lambda: scraped() == {f"bvc-{name}.{NAMESPACE}.svc:7401": scheme for name in names}, 120)
        return kubectl("get", "configmaps,secrets", "-l", "bvc/settings", "-o", "name").stdout.split()

    kubectl("create", "namespace", "monitoring")
    try:
        site.follow(*steps("Metrics"))
    finally:
        discard("monitoring")
    with (
        prometheus(tmp_path, site.directory / "authority.crt") as scraped,
        outages() as history,
        Load(site, "tls").running() as load,
    ):
        eventually(scraped, 120)
        for home, settings in zip(homes, plain, strict=True):
            shutil.copy(site.directory / "api.key", home)
            shutil.copy(site.directory / "authority.crt", home / "api.crt")
            (home / "node.toml").write_text(
                f'api_tls_certificate = "api.crt"\napi_tls_key = "api.key"\n{settings}'
            )
        assert len(turn("https")) == 2 * len(names)
        for home, settings in zip(homes, plain, strict=True):
            (home / "node.toml").write_text(settings)
            (home / "api.crt").unlink()
        assert len(turn("http")) == len(names)
    assert max(map(len, history)) == 1
    load.assert_all_decided()
    load.assert_nothing_lost()


def test_a_bad_image_stops_one_node_and_a_bad_volume_is_explained(site, tmp_path):
    init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1))
    command = [*BVC, "kubernetes", tmp_path]
    run(*command, "--image", IMAGE)
    [patch] = steps("What is written", "yaml")
    (tmp_path / "kubernetes/override/kustomization.yaml").write_text(patch)
    with outages() as history, ThreadPoolExecutor() as pool:
        unbound = pool.submit(run, *command, "--image", IMAGE, "--up", code=1)
        errors = site.bvc("--image", "localhost/bvc:absent", *site.lying, "--up", code=1).stderr
        assert re.search("node0 cannot pull the image localhost/bvc:absent: Failed to pull", errors)
        site.bvc("--image", IMAGE, *site.lying, "--up")
    assert "Volumes kept: 1" in run(*command, "--remove").stdout
    assert "Volumes kept" not in run(*command, "--remove", "--volumes").stdout
    assert re.search(r'cannot be bound: .*"fast" not found', unbound.result().stderr)
    assert set().union(*history) == {"bvc-node0-0"}


def test_removing_keeps_the_volumes(site):
    before = site.decided("node1", "first")
    assert "Volumes kept: 7" in site.bvc("--remove").stdout
    assert not kubectl("get", "pods,statefulsets,services,pdb,netpol", "-o", "name").stdout
    assert "bvc" not in kubectl("get", "secrets,configmaps", "-o", "name").stdout
    site.bvc("--image", IMAGE, *site.lying, "--up")
    assert site.decided("node1", "first") == before


def test_members_in_namespaces_of_their_own_decide(image, tmp_path):
    [script] = steps("One member in its own cluster")
    # Without a LoadBalancer's address, the name of the Service stands in for one.
    output = shell(
        f"IMAGE={IMAGE}\n" + script.replace("$name.example", "public-bvc-$name.member-$name"), tmp_path
    )
    try:
        assert "no link to b, c, d" in output and "LoadBalancer" in output
        for name in "bc":
            shutil.copy(tmp_path / "cluster.toml", tmp_path / name)

        def up(name, *options, code=0):
            place = ["--image", IMAGE, "--namespace", f"member-{name}"]
            return run(*BVC, "kubernetes", tmp_path / name, *place, *options, "--up", code=code)

        with ThreadPoolExecutor() as pool:
            list(pool.map(up, "bc"))
        for name in "abc":
            propose = ["bvc", "propose", "/etc/bvc/node", "far", 5, "--wait", 120 * (name == "c")]
            done = kubectl("exec", f"bvc-{name}-0", "--", *propose, namespace=f"member-{name}")
        assert "far decided 5.0" in done.stdout
        kubectl("wait", "pod/bvc-a-0", "--for=condition=Ready", namespace="member-a")
        before = lives("member-a")
        assert (
            "a was not restarted, since it has no link to d" in up("a", "--byzantine=a=slow", code=1).stderr
        )
        assert lives("member-a") == before
    finally:
        discard("member-a", "member-b", "member-c")
