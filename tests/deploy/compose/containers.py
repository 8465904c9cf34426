"""What the tests on a real engine share. They fail, rather than skip, where there is none."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

CHECKOUT = Path(__file__).parents[3]
BVC = [sys.executable, "-m", "bvc.cli"]


def run(*command, code=0, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def inspect(container):
    return json.loads(run("docker", "inspect", container).stdout)[0]


def our_objects():
    """Containers, volumes and networks whose names are those of a cluster's."""
    kinds = [("container", "ls", "--all"), ("volume", "ls"), ("network", "ls")]
    return {line for kind in kinds for line in run("docker", *kind, "-q", "-f", "name=bvc-").stdout.split()}


def free_base_port(count):
    """Below the range that the kernel hands out, so that the ports stay free."""
    for base in range(20_000 + os.getpid() % 100 * count, 30_000, count):
        with suppress(OSError), ExitStack() as held:
            for port in range(base, base + count):
                held.enter_context(socket.create_server(("127.0.0.1", port)))
            return base
    raise AssertionError("no ports are free")
