"""Puts to Debian's etcd."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from base64 import b64encode
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median

from bvc.protocol import OperationError

from .connection import Connection
from .daemons import scratch, spawn
from .spells import Paced, Timed

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bvc-bench")
_START_SECONDS = 120


@contextmanager
def puts(members):
    """Words for a table, and a load, which is None if there is no etcd to be had."""
    try:
        program = _program()
    except (OSError, subprocess.SubprocessError) as error:
        yield f"no `etcd` is on the PATH, and Debian's could not be fetched: {error}", None
        return
    version = subprocess.check_output([program, "--version"], text=True).split()[2]
    with _leader(program, members) as leader:
        yield f"a put to etcd {version}", _Puts(leader)


def _program():
    """The package is only unpacked, since installing it would start a service for the whole machine."""
    if not (found := shutil.which("etcd") or shutil.which(_CACHE / "etcd")):
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as directory:
            how = {"cwd": directory, "check": True, "capture_output": True, "timeout": 300}
            subprocess.run(["apt-get", "download", "etcd-server"], **how)
            subprocess.run(["dpkg-deb", "-x", *Path(directory).glob("*.deb"), "."], **how)
            found = Path(directory, "usr/bin/etcd").rename(_CACHE / "etcd")
    return found


@contextmanager
def _leader(program, members):
    """A connection to the leader of a new cluster, which has TLS on every link and otherwise the defaults."""
    with ExitStack() as stack:
        directory, addresses = scratch(stack, members)
        urls = {f"member{k}": [f"https://{each}" for each in pair] for k, pair in enumerate(addresses)}
        cluster = ",".join(f"{name}={peer}" for name, (peer, _) in urls.items())
        for name, (peer, client) in urls.items():
            command = [
                *(program, "--name", name, "--data-dir", directory / name, "--initial-cluster", cluster),
                *("--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--peer-auto-tls"),
                *("--listen-client-urls", client, "--advertise-client-urls", client, "--auto-tls"),
            ]
            spawn(stack, command, directory / f"{name}.log", {})
        deadline = time.monotonic() + _START_SECONDS
        places = [
            (client, directory / name / "fixtures/client/cert.pem") for name, (_, client) in urls.items()
        ]
        while None in (roles := [_leads(*place) for place in places]) or not any(roles):
            if time.monotonic() > deadline:
                raise OperationError(f"etcd has no leader: {(directory / 'member0.log').read_text()[-2000:]}")
            time.sleep(0.1)
        yield stack.enter_context(Connection(*places[roles.index(True)]))


def _leads(url, certificate):
    """None until the member serves and knows a leader."""
    with suppress(OSError, OperationError, KeyError), Connection(url, certificate) as connection:
        status = json.loads(connection.ask(connection.encode("POST", "/v3/maintenance/status", {})))
        return status["leader"] == status["header"]["member_id"]
    return None


class _Puts(Paced):
    """One at a time, each of a new key, with as many bytes as a vector in the plane."""

    def __init__(self, connection):
        self._connection = connection

    def run(self, count):
        bodies = [
            {part: b64encode(os.urandom(16)).decode() for part in ("key", "value")} for _ in range(count)
        ]
        times, answers = [], []
        for request in [self._connection.encode("POST", "/v3/kv/put", body) for body in bodies]:
            started = time.perf_counter()
            answers.append(self._connection.ask(request))
            times.append(time.perf_counter() - started)
        if len({json.loads(answer).get("header", {}).get("revision") for answer in answers} - {None}) < count:
            raise OperationError(f"a put did not make a revision of its own: {answers!r:.2000}")
        return Timed(sum(times), median(times))
