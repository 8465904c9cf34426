"""What the tests on a real Kubernetes share. They fail, rather than skip, where there is none."""

import itertools
import json
import random
import re
import subprocess
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from bvc.deploy.results import check_instance
from bvc.node import Client, Cluster, Unreachable
from bvc.protocol import Conflict
from tests.deploy.compose.containers import BVC, run
from tests.test_docs import shell

from .manual import steps

START = "From an image to a decision"
IMAGE = "localhost/bvc:test"
NAMESPACE = "demo"
_WORKERS = 3


def kubectl(*arguments, namespace=NAMESPACE, **options):
    return run("kubectl", "--namespace", namespace, *arguments, **options)


def build(checkout, name):
    """An image, by the manual's first step."""
    script = re.sub(r"IMAGE=registry\S+", f"IMAGE={name}", steps(START)[0])
    shell(script.replace("docker push", "kube-load"), checkout)


def discard(*namespaces):
    kubectl("delete", "namespaces", *namespaces, "--ignore-not-found", "--wait=false")


def eventually(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"it did not happen in {seconds} s"
        time.sleep(0.5)
    return found


def pods(namespace=NAMESPACE):
    """By their nodes' names."""
    found = kubectl("get", "pods", "-l", "app.kubernetes.io/name=bvc", "-o", "json", namespace=namespace)
    items = json.loads(found.stdout)["items"]
    return {pod["metadata"]["labels"]["app.kubernetes.io/component"]: pod for pod in items}


def lives(namespace=NAMESPACE):
    """What changes when a node is restarted in any way."""
    return {
        name: (pod["metadata"]["uid"], [each["restartCount"] for each in pod["status"]["containerStatuses"]])
        for name, pod in pods(namespace).items()
    }


@contextmanager
def outages(namespace=NAMESPACE):
    """Gives a list that is filled, afterwards, with each set of pods that were down together."""
    ready = '{.object.status.conditions[?(@.type=="Ready")].status}'
    fields = f'{{.object.metadata.name}} {ready}{{.object.metadata.deletionTimestamp}}{{"\\n"}}'
    command = ["kubectl", "-n", namespace, "get", "pods", "--watch", "--output-watch-events"]
    count, history = len(pods(namespace)), [frozenset()]
    with subprocess.Popen([*command, f"-o=jsonpath={fields}"], stdout=subprocess.PIPE, text=True) as watch:
        try:
            lines = [watch.stdout.readline() for _ in range(count)]
            yield history
            assert watch.poll() is None
        finally:
            watch.terminate()
        for name, *state in map(str.split, [*lines, *watch.stdout]):
            history.append(history[-1] - {name} if state == ["True"] else history[-1] | {name})


class AnyScheme:
    """A client of a node that may turn TLS on or off. Its certificate is signed by `authority`."""

    def __init__(self, address, token, authority):
        self._clients = [Client(address, token, timeout_seconds=5)]
        if authority.exists():
            self._clients.append(Client(f"https://{address}", token, ca_file=authority, timeout_seconds=5))

    def __getattr__(self, method):
        def call(*arguments, **options):
            for client in self._clients[:-1]:
                with suppress(Unreachable):
                    return getattr(client, method)(*arguments, **options)
            return getattr(self._clients[-1], method)(*arguments, **options)

        return call

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()


class Site:
    """The manual's cluster, in `directory`/demo."""

    def __init__(self, directory, namespace=NAMESPACE):
        self.namespace = namespace
        self.directory, self.cluster, self.liars = directory, Cluster.load(directory / "demo"), {}

    @property
    def honest(self):
        return [name for name in self.cluster.names if name not in self.liars]

    @property
    def lying(self):
        return [f"--byzantine={name}={behaviour}" for name, behaviour in self.liars.items()]

    def bvc(self, *options, code=0):
        return run(*BVC, "kubernetes", "demo", *options, code=code, cwd=self.directory)

    def follow(self, script):
        """Run some of the manual, and keep the liar lying."""
        script = script.replace("bvc kubernetes demo", " ".join(["bvc kubernetes demo", *self.lying]))
        return shell(f"IMAGE={IMAGE}\n{script}", self.directory)

    def client(self, name, token=None):
        token = token or (self.directory / "demo" / name / "api.token").read_text()
        return AnyScheme(f"bvc-{name}.{self.namespace}.svc:7401", token, self.directory / "authority.crt")

    def ask(self, name, instance):
        with suppress(Unreachable), self.client(name) as client:
            return client.get(instance, wait=1)

    def decided(self, name, instance):
        return eventually(lambda: (reply := self.ask(name, instance)) and reply.decided and reply)

    def hosts(self):
        carried = defaultdict(list)
        for name, pod in pods(self.namespace).items():
            carried[pod["spec"]["nodeName"]].append(name)
        return carried

    def settle(self):
        wanted = ["--for=jsonpath={.status.readyReplicas}=1", "--timeout=5m"]
        kubectl("wait", "statefulsets", "--all", *wanted, namespace=self.namespace)
        kubectl("wait", "pods", "--all", "--for=condition=Ready", "--timeout=5m", namespace=self.namespace)


class Load:
    """Keeps proposing, never repeats a lost proposal, and remembers all that the nodes reported."""

    def __init__(self, site, prefix):
        self.site, self._prefix, self._stop = site, prefix, threading.Event()
        self.offered, self.acknowledged, self.reported = {}, {}, {}

    @contextmanager
    def running(self):
        names, numbers = self.site.cluster.names, itertools.count()
        with ExitStack() as stack:
            self._clients = {name: stack.enter_context(self.site.client(name)) for name in names}
            self._pool = stack.enter_context(ThreadPoolExecutor(_WORKERS * (1 + len(names))))
            workers = [self._pool.submit(self._work, numbers) for _ in range(_WORKERS)]
            try:
                yield self
            finally:
                self._stop.set()
                for worker in workers:
                    worker.result()

    def _work(self, numbers):
        while not self._stop.wait(0.25):
            instance = f"{self._prefix}-{next(numbers)}"
            offered = {name: (random.Random(f"{instance} {name}").random(),) for name in self._clients}
            self.acknowledged[instance], self.reported[instance], self.offered[instance] = {}, {}, offered
            list(self._pool.map(partial(self._propose, instance), offered))

    def _propose(self, instance, name):
        client, vector = self._clients[name], self.offered[instance][name]
        with suppress(Unreachable, Conflict):
            reply = client.propose(instance, vector)
            if name in self.site.honest:
                if reply.input is not None:
                    self.acknowledged[instance][name] = vector
                if (reply := client.get(instance, wait=30)).decided:
                    self.reported[instance][name] = reply.decision

    def more_decisions(self, names):
        """Wait until each of these has reported a few instances that have yet to begin."""
        old = set(self.offered)

        def fresh(name):
            return [each for each, by in list(self.reported.items()) if each not in old and name in by]

        eventually(lambda: all(len(fresh(name)) >= 3 for name in names))

    def assert_all_decided(self):
        """Each instance was reported decided while the load ran, so decisions never stopped."""
        assert not [instance for instance, reported in self.reported.items() if not reported]

    def assert_nothing_lost(self):
        site, parameters = self.site, self.site.cluster.parameters
        assert any(self.acknowledged.values()) and any(self.reported.values())
        for instance, offered in self.offered.items():
            acknowledged, reported = self.acknowledged[instance], self.reported[instance]
            if not reported and len(acknowledged) < parameters.quorums.available:
                replies = {
                    name: eventually(lambda n=name, i=instance: site.ask(n, i)) for name in acknowledged
                }
            else:
                replies = {name: site.decided(name, instance) for name in site.honest}
                given = {"nodes": site.cluster.names, "inputs": offered, "byzantine": site.liars}
                result = check_instance(instance, parameters, **given, replies=replies, seconds=0)
                assert result.ok, result.problems
            assert {name: replies[name].input for name in acknowledged} == acknowledged
            assert {name: replies[name].decision for name in reported} == reported
