"""`bvc propose`, `get`, `watch` and `status`: talking to one node."""

import json
import os
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..protocol import OperationError, UsageError
from . import options

if TYPE_CHECKING:
    from ..node import Client, Instance

# Lets a negative coordinate through, which would otherwise read as an option.
NUMBERS_AS_ARGUMENTS = {"ignore_unknown_options": True}

_REMOTE = "A remote node, in place of DIR"

_Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="Its API. Or set BVC_URL.", rich_help_panel=_REMOTE)
]
_Token = Annotated[
    str | None,
    typer.Option(
        "--token",
        metavar="TOKEN",
        help="Its token, which other users of this host can then see. Or set BVC_TOKEN.",
        rich_help_panel=_REMOTE,
    ),
]
_TokenFile = Annotated[
    Path | None,
    typer.Option(
        "--token-file", help="A copy of its api.token. Or set BVC_TOKEN_FILE.", rich_help_panel=_REMOTE
    ),
]
_CaFile = Annotated[
    Path | None,
    typer.Option("--ca-file", envvar="BVC_CA_FILE", help="Whom to trust for https.", rich_help_panel=_REMOTE),
]
_Wait = Annotated[
    float | None, typer.Option("--wait", metavar="SECONDS", help="Wait this long for the decision.")
]
_Directory = Annotated[Path | None, typer.Argument(metavar="DIR", help="The node's directory.")]


def propose(
    words: Annotated[
        list[str],
        typer.Argument(metavar="DIR ID X1 X2...", help="The node's directory, the id, and the input."),
    ],
    wait: _Wait = None,
    as_json: options.JsonOption = False,
    url: _Url = None,
    token: _Token = None,
    token_file: _TokenFile = None,
    ca_file: _CaFile = None,
) -> None:
    """Give one node its input for an instance."""
    directory, rest = _split_directory(words, url)
    if len(rest) < 2:
        raise UsageError("give a node's directory or --url, then an instance id, then the coordinates")
    vector = [_coordinate(word) for word in rest[1:]]
    with _connect(directory, url, token, token_file, ca_file) as client:
        instance = client.propose(rest[0], vector, wait=wait or 0.0)
    _print_instance(instance, as_json)
    if not instance.decided and (wait or instance.status != "pending"):
        raise typer.Exit(1)


def get(
    words: Annotated[list[str], typer.Argument(metavar="DIR ID", help="The node's directory, and the id.")],
    wait: _Wait = None,
    as_json: options.JsonOption = False,
    url: _Url = None,
    token: _Token = None,
    token_file: _TokenFile = None,
    ca_file: _CaFile = None,
) -> None:
    """Show an instance at one node. Exits with 1 unless it is decided."""
    directory, rest = (Path(words[0]), words[1:]) if len(words) == 2 else (None, words)
    if len(rest) != 1:
        raise UsageError("give a node's directory or --url, then one instance id")
    with _connect(directory, url, token, token_file, ca_file) as client:
        instance = client.get(rest[0], wait=wait or 0.0)
    if instance is None:
        raise OperationError(f"the node has not heard of instance {rest[0]}")
    _print_instance(instance, as_json)
    if not instance.decided:
        raise typer.Exit(1)


def watch(
    directory: _Directory = None,
    after: Annotated[int, typer.Option(metavar="SEQ", min=0, help="Start after this sequence number.")] = 0,
    count: Annotated[int | None, typer.Option(metavar="N", min=0, help="Stop after this many.")] = None,
    as_json: options.JsonOption = False,
    url: _Url = None,
    token: _Token = None,
    token_file: _TokenFile = None,
    ca_file: _CaFile = None,
) -> None:
    """Print a node's decisions in order, past and future, across its restarts."""
    with _connect(directory, url, token, token_file, ca_file) as client:
        # A node that is not there at first is more likely a wrong address than a restart.
        client.status()
        for instance in islice(client.decisions(after, reconnect=True), count):
            _print_instance(instance, as_json)


def status(
    directory: _Directory = None,
    as_json: options.JsonOption = False,
    url: _Url = None,
    token: _Token = None,
    token_file: _TokenFile = None,
    ca_file: _CaFile = None,
) -> None:
    """Show a node's peers, its open instances, and the misbehaviour that it has seen."""
    with _connect(directory, url, token, token_file, ca_file) as client:
        report = client.status()
    if as_json:
        print(json.dumps(report))
    else:
        _print_status(report)


def _split_directory(words: list[str], url: str | None) -> tuple[Path | None, list[str]]:
    """With a URL, the first word is the id, unless it is a node's directory."""
    from ..node.files import SETTINGS_FILE

    if options_left := [word for word in words if word.startswith("--")]:
        raise UsageError(f"no such option: {options_left[0]}")
    if (url or os.environ.get("BVC_URL")) and not os.path.exists(os.path.join(words[0], SETTINGS_FILE)):
        return None, words
    return Path(words[0]), words[1:]


def _coordinate(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise UsageError(f"{word!r} is not a number: write coordinates like 1.5 -2 3e-4") from None


def _connect(
    directory: Path | None, url: str | None, token: str | None, token_file: Path | None, ca_file: Path | None
) -> "Client":
    """Flags come first, then a directory that was named, then the environment."""
    from ..node import Client
    from ..node.files import TOKEN_FILE, read_token

    if token is None and token_file:
        token = read_token(token_file)
    if directory and not url:
        return Client.from_directory(directory, token=token, ca_file=ca_file)
    if not (url := url or os.environ.get("BVC_URL")):
        raise UsageError("give a node's directory, or --url")
    if token is None:
        token = read_token(directory / TOKEN_FILE) if directory else os.environ.get("BVC_TOKEN")
    if token is None and (path := os.environ.get("BVC_TOKEN_FILE")):
        token = read_token(Path(path))
    if token is None:
        raise UsageError("--url needs the node's token: give --token-file, or set BVC_TOKEN")
    return Client(url, token, ca_file=ca_file)


def _print_instance(instance: "Instance", as_json: bool) -> None:
    from .terminal import printable

    if as_json:
        print(json.dumps(instance.to_json()), flush=True)
        return
    words = [instance.sequence, instance.instance, instance.status, *(instance.decision or ())]
    if instance.tolerated is not None:
        words.append(f"(tolerated: {instance.tolerated})")
    if instance.reason:
        words.append(f"({instance.reason})")
    print(printable(" ".join(str(word) for word in words if word is not None)), flush=True)


def _print_status(report: dict[str, Any]) -> None:
    from ..protocol import Parameters
    from .terminal import describe_validity, print_table

    parameters = Parameters(**report["parameters"])
    lying = f", MISBEHAVING ({report['byzantine']})" if report["byzantine"] else ""
    print(
        f"{report['name']}: {'ready' if report['ready'] else 'not linked to enough peers to decide'}{lying}"
    )
    print(
        f"Cluster {report['fingerprint'][:16]}: n = {parameters.nodes}, f = {parameters.faults}, "
        f"d = {parameters.dim}, {parameters.algorithm}, {describe_validity(parameters)}"
    )
    print(f"Open instances: {report['open_instances']}. Last sequence number: {report['last_sequence']}.\n")
    rows = [
        [
            name,
            peer["address"],
            _counts(report["misbehaviour"].get(name, {})) or "none",
            "up" if peer["connected"] else f"down ({peer['problem']})",
        ]
        for name, peer in report["peers"].items()
    ]
    print_table(["peer", "address", "misbehaviour", "link"], rows, left=range(4))
    if report["rejections"]:
        print(f"\nConnections rejected: {_counts(report['rejections'])}")


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{kind} {count}" for kind, count in counts.items())
