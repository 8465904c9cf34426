"""`bvc certificate` and `bvc verify`: a decision that anyone can check."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..protocol import OperationError, UsageError
from . import options
from .feeds import feed_hint
from .groups import with_groups
from .remote import Remote, split_one_word

_USUAL_WAIT_SECONDS = 5.0


@with_groups
def certificate(
    words: Annotated[list[str], typer.Argument(metavar="DIR ID", help="The node's directory, and the id.")],
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="Wait this long for the decision and its signatures.")
    ] = _USUAL_WAIT_SECONDS,
    topic: options.TopicOption = None,
    *,
    remote: Remote,
) -> None:
    """Print an instance's certificate: its decision, signed by f+1 members."""
    directory, instance = split_one_word(words, remote.url, "instance id")
    with remote.connect(directory, topic=topic) as client:
        found = client._certificate_or_reason(instance, wait)
        if isinstance(found, str):
            raise OperationError(f"there is no certificate yet: {found}{feed_hint(client, instance)}")
    print(json.dumps(found))


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The certificate, or - for standard input.")],
    cluster: Annotated[Path, typer.Option(metavar="FILE", help="The cluster file that you trust.")],
    instance: Annotated[str | None, typer.Option(metavar="ID", help="Also require this instance id.")] = None,
    feed: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also require a tick of this feed.")
    ] = None,
    max_age: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="With --feed: how far the tick may be from now.")
    ] = None,
    topic: options.TopicOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Check a certificate against the cluster file, with no node. Exits with 1 if it does not hold."""
    from ..node import Cluster, InvalidCertificate
    from ..node.client import certificates
    from ..node.config.cluster import view_of
    from .terminal import printable

    if (feed is None) != (max_age is None):
        raise UsageError(
            "give both --feed and --max-age: an old tick, or another feed's, is signed just as well"
        )
    trusted = Cluster.load(cluster)
    most_bytes = certificates.max_certificate_bytes(view_of(trusted, topic))
    found = certificates.verify(_read(file, most_bytes + 1), trusted, topic)
    if instance not in (None, found.instance):
        raise InvalidCertificate(f"the certificate is of instance {found.instance!r}, not {instance!r}")
    age = None if feed is None or max_age is None else round(found.check_fresh(feed, max_age), 3)
    if as_json:
        fields = {
            "instance": found.instance,
            "decision": found.decision,
            "tolerated": found.tolerated,
            "age_seconds": age,
        }
        shown = {name: value for name, value in fields.items() if value is not None}
        print(json.dumps(shown | {"signers": found.signers, "revision": trusted.revision}))
        return
    print(printable(" ".join(map(str, (found.instance, *found.decision)))))
    if found.tolerated is not None:
        print(f"Tolerated: {found.tolerated}")
    if age is not None:
        print(f"Age: {age} s")
    print(f"Signed by: {', '.join(found.signers)}\nRevision: {trusted.revision}")


def _read(file: Path, most_bytes: int) -> bytes:
    try:
        with open(sys.stdin.fileno() if str(file) == "-" else file, "rb", closefd=str(file) != "-") as stream:
            return stream.read(most_bytes)
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}") from None
