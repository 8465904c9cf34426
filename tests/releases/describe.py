"""A script that prints what the importable `bvc` offers, as lines of `KIND NAME` or `KIND NAME: DETAIL`.

It runs under every release and under today's code, so it imports nothing from the tests.
"""

import ast
import asyncio
import enum
import inspect
import json
import os
import pkgutil
import re
import socket
import subprocess
import sys
import tempfile
import textwrap
from contextlib import ExitStack
from http.client import HTTPConnection
from importlib import import_module
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from urllib.parse import urlsplit

import typer.main
from prometheus_client.parser import text_string_to_metric_families

from bvc.cli.app import app
from bvc.node import Node, init_cluster
from bvc.protocol import Parameters

LAYERS = ("bvc.geometry", "bvc.protocol", "bvc.node", "bvc.deploy", "bvc.cli")
# The docs offer these, though no `__all__` does.
DOCUMENTED = {"bvc.deploy.results": ["InstanceResult"]}
ENTRIES = (
    "bvc.cli",
    "bvc.node",
    "bvc.deploy.launcher",
    "bvc.deploy.compose.entrypoint",
    "bvc.deploy.compose.probe",
    "bvc.deploy.scenario.relay",
)
# Only Python calls these, so the names of their arguments are free.
PROTOCOL_METHODS = {"__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__len__", "__call__"}
# These labels take their values from the cluster, the traffic or a histogram's buckets.
OPEN_LABELS = {"peer", "code", "le"}


def packages(name):
    """Only a package's `__all__` is an offer."""
    package = import_module(name)
    yield package
    for child in pkgutil.iter_modules(package.__path__, f"{name}."):
        if child.ispkg:
            yield from packages(child.name)


def python_names():
    offers = {each.__name__: getattr(each, "__all__", ()) for layer in LAYERS for each in packages(layer)}
    for module, names in (offers | DOCUMENTED).items():
        for name in names:
            yield from python_object(f"{module}.{name}", getattr(import_module(module), name))


def python_object(path, value):
    if inspect.isclass(value):
        yield from python_class(path, value)
    elif callable(value):
        yield call(path, value)
    elif isinstance(value, tuple | list | dict | frozenset):
        yield from (f"member {path} {member}" for member in value)
    else:
        yield f"constant {path}: {value!r}"


def python_class(path, cls):
    yield f"class {path}"
    if issubclass(cls, enum.Enum):
        yield from (f"constant {path}.{member.name}: {member.value!r}" for member in cls)
        return
    ours = [base for base in cls.__mro__ if base.__module__.startswith("bvc.")]
    if issubclass(cls, BaseException):
        yield from (f"base {path} {base.__name__}" for base in cls.__mro__[1:-2])
    if not issubclass(cls, BaseException) or inspect.isfunction(cls.__init__):
        yield call(path, cls)
    for name in {name for base in ours for name in attributes(base)}:
        if name in PROTOCOL_METHODS:
            yield f"attribute {path}.{name}"
        elif not name.startswith(("_", "model_")):
            value = inspect.getattr_static(cls, name, None)
            if inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                yield call(f"{path}.{name}", getattr(cls, name), method=inspect.isfunction(value))
            else:
                yield f"attribute {path}.{name}"


def attributes(cls):
    """Methods, properties, fields, and whatever the methods assign to `self`."""
    yield from vars(cls)
    yield from inspect.get_annotations(cls)
    for function in filter(inspect.isfunction, vars(cls).values()):
        function = inspect.unwrap(function)
        if function.__module__ == cls.__module__ and Path(function.__code__.co_filename).is_file():
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))):
                match node:
                    case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                        yield node.attr


def literal(value):
    """The value, or `...` if it has no spelling that is the same in every process."""
    if isinstance(value, enum.Enum):
        value = value.value
    elif isinstance(value, Path):
        value = str(value)
    try:
        return ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return ...


def call(path, function, method=False):
    parameters = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else literal(each.default)
        )
        for each in inspect.signature(function).parameters.values()
    ]
    awaited = inspect.iscoroutinefunction(function)
    signature = str(inspect.Signature(parameters[method:])).replace("=Ellipsis", "=...")
    return f"call {path}: {'async ' if awaited else ''}{signature}"


def commands(path, command):
    yield f"command {path}"
    position = 0
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            position += 1
            kind, names = "argument", [f"#{position}"]
        else:
            kind, names = "flag", [*parameter.opts, *parameter.secondary_opts]
        for name in (f"{path} {name}" for name in names):
            yield f"{kind} {name}: {'switch' if getattr(parameter, 'is_flag', False) else 'value'}"
            if parameter.required:
                yield f"required {name}"
            elif parameter.default is not None:
                yield f"default {name}: {literal(parameter.default)!r}"
            if parameter.multiple or parameter.nargs == -1:
                yield f"repeatable {name}"
            if parameter.envvar:
                yield f"variable {name} {parameter.envvar}"
            if isinstance(choices := parameter.type_descriptor.annotation, enum.EnumType):
                yield from (f"choice {name} {choice.value}" for choice in choices)
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(f"{path} {name}", child)


def entries():
    for name in ENTRIES:
        spec = find_spec(name)
        if spec and spec.submodule_search_locations:
            spec = find_spec(f"{name}.__main__")
        if spec and '__name__ == "__main__"' in Path(spec.origin).read_text("utf-8"):
            yield f"entry python -m {name}"
    usage = subprocess.check_output([sys.executable, "-P", "-m", "bvc.node", "--help"], text=True)
    yield from (f"flag python -m bvc.node {flag}" for flag in re.findall(r"--[a-z-]+", usage))


def settings():
    """The model is private, and so is found by its name, wherever it is kept."""
    modules = [module for name, module in sys.modules.items() if name.startswith("bvc.node.")]
    (model,) = {vars(module)["NodeSettings"] for module in modules if "NodeSettings" in vars(module)}
    for name, value in model().model_dump().items():
        yield f"setting {name}: {value!r}"


def fetch(url, token, method, path):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=100)
    try:
        connection.request(method, path, headers={"Authorization": f"Bearer {token}"} if token else {})
        response = connection.getresponse()
        streaming = response.headers.get_content_type() == "text/event-stream"
        return response.status, "" if streaming else response.read().decode()
    finally:
        connection.close()


def http_api(url, token):
    """Each route that the node describes is also asked, with no body, to see that it is served."""
    fetch(url, token, "GET", "/livez")
    api = json.loads(fetch(url, token, "GET", "/openapi.json")[1])
    for path, item in api["paths"].items():
        for method in sorted(item.keys() - {"parameters"}):
            route, operation = f"{method.upper()} {path}", item[method]
            needed = None if operation.get("security") == [] else token
            code, _ = fetch(url, needed, method.upper(), path.replace("{id}", "first"))
            yield f"route {route}: answers {code} {'with' if needed else 'without'} a token"
            yield from (f"response {route} {code}" for code in operation["responses"])
            for parameter in item.get("parameters", []) + operation.get("parameters", []):
                yield f"parameter {route} {parameter['name']}: in {parameter['in']}"
                if parameter.get("required"):
                    yield f"required {route} {parameter['name']}"
            if "requestBody" in operation:
                body = operation["requestBody"]["content"]["application/json"]["schema"]
                yield from (f"parameter {route} {name}: in body" for name in body.get("properties", ()))
                yield from (f"required {route} {name}" for name in body.get("required", ()))
    for name, schema in api["components"]["schemas"].items():
        yield from (f"field {name}.{field}" for field in schema.get("properties", ()))
    status = json.loads(fetch(url, token, "GET", "/v1/status")[1])
    yield from (f"status {name}" for name in status)
    yield from (f"status parameters.{name}" for name in status["parameters"])
    yield from (f"status peers.NAME.{name}" for name in status["peers"]["node1"])
    yield from metrics(fetch(url, token, "GET", "/metrics")[1])


def metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name.startswith("bvc_") and not sample.name.endswith("_created"):
                yield f"metric {sample.name}: {family.type}"
                for label, value in sample.labels.items():
                    yield f"label {sample.name} {label}{'' if label in OPEN_LABELS else f'={value}'}"


def client_variables(url, token_file):
    """No flag declares these, so they are tried."""
    command = [sys.executable, "-P", "-m", "bvc.cli", "status"]
    for name, value in (("BVC_TOKEN", token_file.read_text().strip()), ("BVC_TOKEN_FILE", str(token_file))):
        variables = os.environ | {"BVC_URL": url, name: value}
        if subprocess.run(command, env=variables, capture_output=True).returncode == 0:
            yield f"variable bvc status BVC_URL with {name}"


async def running_node():
    """One node of four. Its peers' ports are held here, and refuse it."""
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(4)]
        for holder in holders:
            holder.bind(("127.0.0.1", 0))
        addresses = [(f"127.0.0.1:{holder.getsockname()[1]}", "127.0.0.1:0") for holder in holders]
        init_cluster(directory, Parameters(nodes=4, faults=1, dim=1), addresses=addresses)
        home = Path(directory, "node0")
        async with Node(home, peer_listen="127.0.0.1:0") as node:
            await node.propose("first", [1])
            token = (home / "api.token").read_text().strip()
            facts = chain(http_api(node.api_url, token), client_variables(node.api_url, home / "api.token"))
            return await asyncio.to_thread(list, facts)


def describe():
    sections = {
        "Python": python_names(),
        "Commands": commands("bvc", typer.main.get_command(app)),
        "Modules that run": entries(),
        "Settings, with their defaults": settings(),
        "A running node": asyncio.run(running_node()),
    }
    lines = ["# Written by `python -m tests.releases`. Do not edit."]
    for title, facts in sections.items():
        lines += ["", f"# {title}", *sorted(set(facts), key=lambda fact: fact.split(" ", 1)[::-1])]
    return "\n".join(lines)


if __name__ == "__main__":
    print(describe())
