"""What `bvc kubernetes` writes."""

import base64
import re
import shutil
import stat
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml

from bvc.deploy.kubernetes.directory import write_directory
from bvc.deploy.kubernetes.installation import Installation, load_layout
from bvc.node import Cluster, assemble, init_cluster, keygen, replace_member
from bvc.node.process import check_node
from bvc.protocol import Parameters
from tests.node.certificates import TLS, issue, save

from .manual import steps

FOUR = Parameters(nodes=4, faults=1, dim=1)
CURRENT = "1.37"


def write(directory, liars=None, namespace=None, image="bvc:1"):
    """The objects that would be applied, by kind and then by name."""
    folder = write_directory(Installation.of(load_layout(directory), image, liars or {}, namespace, None))
    objects = {}
    for name in yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]:
        for each in yaml.safe_load_all((folder / name).read_text()):
            assert objects.setdefault(each["kind"], {}).setdefault(each["metadata"]["name"], each) is each
    return objects


def job(directory, name):
    return yaml.safe_load((directory / f"kubernetes/rejoin/{name}.yaml").read_text())


def template(workload):
    return workload["spec"]["template"]


def container(workload):
    [only] = template(workload)["spec"]["containers"]
    return only


def variables(workload):
    return {each["name"]: each["value"] for each in container(workload)["env"]}


def selects(selector, workload):
    return selector.items() <= template(workload)["metadata"]["labels"].items()


def mount(objects, name, target):
    """Do as a host does for this pod, and give its node's directory."""
    [volume] = template(objects["StatefulSet"][name])["spec"]["volumes"]
    for source in volume["projected"]["sources"]:
        [(kind, wanted)] = source.items()
        data = objects[kind[0].upper() + kind[1:]][wanted["name"]]["data"]
        for item in wanted["items"]:
            if item["key"] in data or not wanted.get("optional"):
                text, path = data[item["key"]], target / item["path"]
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(base64.b64decode(text) if kind == "secret" else text.encode())
                path.chmod(volume["projected"]["defaultMode"])
    return target / "node"


def members(directory, names):
    made = [keygen(directory / name, name, f"h{at}.example:{7500 + at}") for at, name in enumerate(names)]
    for home in ("", *names):
        assemble(directory / home / "cluster.toml", FOUR, made)


@pytest.fixture(scope="module")
def seven(tmp_path_factory):
    directory = tmp_path_factory.mktemp("seven")
    init_cluster(directory, Parameters(nodes=7, faults=2, dim=1))
    return directory, write(directory, {6: "twin"})


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    directory = tmp_path_factory.mktemp("alone")
    members(directory, "abcd")
    return directory / "b", write(directory / "b")


@pytest.mark.parametrize("installation", ["seven", "alone"])
def test_every_manifest_fits_the_current_schemas(request, installation):
    directory, _ = request.getfixturevalue(installation)
    paths = [path for path in directory.glob("kubernetes/**/*.yaml") if path.name != "kustomization.yaml"]
    # These differ from node0's only in their names.
    paths = [path for path in paths if not set(path.name) & set("12345")]
    documents = [each for path in paths for each in yaml.safe_load_all(path.read_text())]
    assert len(documents) >= 8
    assert {kubernetes_validate.validate(each, CURRENT, strict=True) for each in documents} == {CURRENT}


def test_the_schemas_catch_a_misspelt_field(seven):
    workload = seven[1]["StatefulSet"]["bvc-node0"]
    with pytest.raises(kubernetes_validate.ValidationError, match="replica"):
        kubernetes_validate.validate(
            workload | {"spec": workload["spec"] | {"replica": 1}}, CURRENT, strict=True
        )


def test_every_pod_meets_the_restricted_standard(seven):
    directory, objects = seven
    for workload in (*objects["StatefulSet"].values(), job(directory, "bvc-node0")):
        pod, own = template(workload)["spec"], container(workload)
        assert not pod.keys() & {"hostNetwork", "hostPID", "hostIPC", "initContainers"}
        assert all(each.keys() <= {"name", "projected", "persistentVolumeClaim"} for each in pod["volumes"])
        assert not any("hostPort" in port for port in own.get("ports", ()))
        security = pod["securityContext"]
        assert security["runAsNonRoot"] is True and security["runAsUser"] > 0
        assert security["seccompProfile"] == {"type": "RuntimeDefault"}
        assert not security.keys() & {"sysctls", "seLinuxOptions", "appArmorProfile", "windowsOptions"}
        assert own["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "readOnlyRootFilesystem": True,
        }
        assert pod["automountServiceAccountToken"] is False
        assert own["resources"]["requests"].keys() == {"cpu", "memory"}


def test_each_pod_gets_its_own_files_and_no_other_key(seven, tmp_path, capsys):
    directory, objects = seven
    for name in Cluster.load(directory).names:
        home = mount(objects, f"bvc-{name}", tmp_path / name)
        assert check_node(home, {}).name == name
        assert len(list(home.iterdir())) == 6
        assert all(
            path.read_bytes() == (directory / name / path.name).read_bytes() for path in home.iterdir()
        )
    assert "secret is open" not in capsys.readouterr().err


def test_peers_find_each_other_before_they_are_ready(seven):
    workloads, services = seven[1]["StatefulSet"], seven[1]["Service"]
    for name, workload in workloads.items():
        service = services[workload["spec"]["serviceName"]]["spec"]
        assert service["clusterIP"] == "None" and service["publishNotReadyAddresses"] is True
        assert [other for other in workloads if selects(service["selector"], workloads[other])] == [name]
        expected = [f"{other.removeprefix('bvc-')}={other}:7400" for other in services if other != name]
        assert variables(workload)["BVC_PEER_ADDRESSES"].split(",") == expected


def test_only_a_dead_daemon_is_restarted_and_a_liar_need_not_link(seven):
    for name, workload in seven[1]["StatefulSet"].items():
        paths = [container(workload)[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")]
        assert paths == ["/livez", "/livez" if name == "bvc-node6" else "/readyz"]
        assert variables(workload).get("BVC_BYZANTINE") == ("twin" if name == "bvc-node6" else None)


def test_the_budget_the_policy_and_the_spreading_cover_every_node(seven):
    directory, objects = seven
    budget, policy = objects["PodDisruptionBudget"]["bvc"]["spec"], objects["NetworkPolicy"]["bvc"]["spec"]
    peers, clients = policy["ingress"]
    assert budget["minAvailable"] == 5
    assert (peers["ports"], peers["from"]) == ([{"port": 7400}], [{"podSelector": budget["selector"]}])
    assert clients["from"] == [{"podSelector": {"matchLabels": {"bvc/client": "true"}}}]
    for workload in objects["StatefulSet"].values():
        [spread] = template(workload)["spec"]["topologySpreadConstraints"]
        assert spread["labelSelector"] == budget["selector"] == policy["podSelector"]
        assert selects(budget["selector"]["matchLabels"], workload)
    assert not selects(budget["selector"]["matchLabels"], job(directory, "bvc-node0"))


def test_a_member_alone_exposes_only_its_peer_port(alone, tmp_path):
    _, objects = alone
    assert list(objects["StatefulSet"]) == list(objects["Secret"]) == ["bvc-b"]
    public = objects["Service"]["public-bvc-b"]["spec"]
    assert public["type"] == "LoadBalancer" and public["publishNotReadyAddresses"] is True
    assert public["ports"] == [{"port": 7501, "targetPort": "peer"}]
    assert objects["NetworkPolicy"]["bvc-b"]["spec"]["ingress"][0] == {"ports": [{"port": 7400}]}
    assert "BVC_PEER_ADDRESSES" not in variables(objects["StatefulSet"]["bvc-b"])
    assert check_node(mount(objects, "bvc-b", tmp_path), {}).name == "b"


def test_keys_are_private_and_ignored_by_git(tmp_path):
    init_cluster(tmp_path, FOUR)
    write(tmp_path)
    (tmp_path / "kubernetes/bvc-node0.secret.yaml").chmod(0o644)
    write(tmp_path)
    secrets = [path.read_bytes() for glob in ("*/node.key", "*/*.token") for path in tmp_path.glob(glob)]
    forms = [form for secret in secrets for form in (secret.strip(), base64.b64encode(secret))]
    written = [path for path in (tmp_path / "kubernetes").rglob("*") if path.is_file()]
    holders = {path for path in written if any(form in path.read_bytes() for form in forms)}
    assert [stat.S_IMODE(path.stat().st_mode) for path in holders] == [0o600] * 4
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    listing = ["git", "ls-files", "--others", "--exclude-standard", "kubernetes"]
    offered = subprocess.check_output(listing, cwd=tmp_path, text=True).split()
    assert {tmp_path / name for name in offered} == set(written) - holders


def test_new_keys_change_no_pod_and_new_settings_change_only_their_own(tmp_path):
    init_cluster(tmp_path, FOUR)
    before = write(tmp_path)
    assert all(
        each["spec"]["updateStrategy"]["type"] == "OnDelete" for each in before["StatefulSet"].values()
    )
    replace_member(tmp_path, "node2", keygen(tmp_path / "fresh", "node2", "127.0.0.1:7404"))
    for name in ("node.key", "node.crt", "api.token"):
        shutil.copy(tmp_path / "fresh" / name, tmp_path / "node2")
    for home in tmp_path.glob("node*"):
        shutil.copy(tmp_path / "cluster.toml", home)
    (tmp_path / "node2/read.token").unlink()
    after = write(tmp_path)
    assert after["StatefulSet"] == before["StatefulSet"]
    assert [name for name in after["Secret"] if after["Secret"][name] != before["Secret"][name]] == [
        "bvc-node2"
    ]
    home = mount(after, "bvc-node2", tmp_path / "pod")
    assert check_node(home, {}).cluster.revision == Cluster.load(tmp_path).revision
    with (tmp_path / "node1/node.toml").open("a") as settings:
        settings.write("keep_trace = true\n")
    workloads = write(tmp_path)["StatefulSet"]
    assert [name for name in workloads if workloads[name] != before["StatefulSet"][name]] == ["bvc-node1"]


def test_a_running_pod_keeps_its_settings_and_certificate_and_gets_new_tokens(tmp_path):
    init_cluster(tmp_path, FOUR)
    home, generations = tmp_path / "node0", []
    plain = (home / "node.toml").read_text()
    for number, stem in enumerate([None, "api", "other", "node", None]):
        if stem not in (None, "node"):
            save(home, issue(stem), stem=stem)
        tls = f'api_tls_certificate = "{stem}.crt"\napi_tls_key = "{stem}.key"\n' if stem else ""
        (home / "node.toml").write_text(f"linger_seconds = {number}\n{tls}{plain}")
        (home / "api.token").write_text(f"token-{number}")
        objects = write(tmp_path)
        generations.append(objects["StatefulSet"])
        for age, workloads in enumerate(generations):
            mounted = mount(
                objects | {"StatefulSet": workloads}, "bvc-node0", tmp_path / f"pod-{number}-{age}"
            )
            assert check_node(mounted, {}).settings.linger_seconds == age
            assert (mounted / "api.token").read_text() == f"token-{number}"
    installation = Installation.of(load_layout(tmp_path), "bvc:1", {}, None, None)
    folder = write_directory(installation, all_pods_current=True)
    assert len(list(folder.glob("bvc-node0.settings-*"))) == 1


def test_a_renewed_certificate_reaches_the_pod_that_is_running(tmp_path):
    init_cluster(tmp_path, Parameters(nodes=1, faults=0, dim=1), settings=TLS)
    save(tmp_path / "node0", issue("first"))
    before = write(tmp_path)
    save(tmp_path / "node0", issue("second"))
    after = write(tmp_path)
    assert after["StatefulSet"] == before["StatefulSet"]
    mounted = mount(after, "bvc-node0", tmp_path / "pod")
    assert (mounted / "api.crt").read_bytes() == (tmp_path / "node0/api.crt").read_bytes()
    for each in (*after["Secret"].values(), *after["ConfigMap"].values()):
        kubernetes_validate.validate(each, CURRENT, strict=True)


def test_only_a_labelled_namespace_may_scrape_and_only_the_api_s_port(seven):
    policies = seven[1]["NetworkPolicy"]
    [label] = re.findall(r"namespace monitoring (\S+)=true", steps("Metrics")[0])
    scrapers = {"from": [{"namespaceSelector": {"matchLabels": {label: "true"}}}], "ports": [{"port": 7401}]}
    assert policies["metrics-bvc"]["spec"] == policies["bvc"]["spec"] | {"ingress": [scrapers]}


def test_the_api_s_certificate_is_mounted_under_any_name(tmp_path):
    odd = {"api_tls_certificate": "./tls/my cert: $(HOME) é.pem", "api_tls_key": "node.key"}
    init_cluster(tmp_path, FOUR, settings=odd)
    for home in tmp_path.glob("node*"):
        (home / "tls").mkdir()
        shutil.copy(home / "node.crt", home / odd["api_tls_certificate"])
    objects = write(tmp_path)
    assert "tls.crt" in objects["Secret"]["bvc-node1"]["data"]
    assert check_node(mount(objects, "bvc-node1", tmp_path / "pod"), {}).name == "node1"
    assert container(objects["StatefulSet"]["bvc-node1"])["readinessProbe"]["httpGet"]["scheme"] == "HTTPS"


@pytest.mark.parametrize(
    ("names", "labels"),
    [(["a" * 40, "n", "null", "y"], None), (["1e3", "Ann", "a.b", "b_c"], [f"node{n}" for n in range(4)])],
)
def test_any_names_of_members_make_names_of_objects(tmp_path, names, labels):
    members(tmp_path, names)
    objects = write(tmp_path, namespace="1e3")
    assert list(objects["StatefulSet"]) == [f"bvc-{label}" for label in labels or names]
    cluster = tomllib.loads(objects["ConfigMap"]["bvc"]["data"]["cluster.toml"])
    assert [member["name"] for member in cluster["members"]] == names
    # Kubernetes would read these as a number and as truths.
    texts = "".join(path.read_text() for path in tmp_path.glob("kubernetes/*.yaml"))
    assert not any(f": {word}\n" in texts for word in ("1e3", "n", "y", "null"))
    lone = write(tmp_path / names[0])
    assert all(len(name) <= 63 for kind in lone.values() for name in kind)


def test_no_manifest_describes_a_namespace_that_the_user_named(tmp_path):
    cluster = init_cluster(tmp_path, FOUR)
    assert list(write(tmp_path)["Namespace"]) == [f"bvc-{cluster.fingerprint[:8]}"]
    objects = write(tmp_path, namespace="shared")
    assert "Namespace" not in objects and not (tmp_path / "kubernetes/namespace.yaml").exists()
    assert {each["metadata"]["namespace"] for kind in objects.values() for each in kind.values()} == {
        "shared"
    }
