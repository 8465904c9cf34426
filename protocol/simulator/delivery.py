"""The promise of delivery, judged from what the honest logs hold and what the honest machines were given.

If f+1 honest nodes speak in an instance, every honest node in time opens it. Once it has, it gets all that
any honest peer says there, or enough to close it. Only retention may end either, and then the node says so.
"""

from collections.abc import Container, Iterator, Mapping

from ..machine import Machine
from ..messages import Message
from .disk import Disk
from .history import InstanceHistory, Violation


def undelivered(
    name: str, history: InstanceHistory, disks: Mapping[int, Disk], faults: int, gaps: set[tuple[int, int]]
) -> Iterator[Violation]:
    """`gaps` has each node that has reported missing a part of a peer's log, with that peer."""
    for node, disk in disks.items():
        record = disk.peek(name)
        if record is None:
            excused = any((node, peer) in gaps for peer in history.pruned)
            if len(history.speakers - history.pruned if excused else history.speakers) > faults:
                speakers = ", ".join(map(str, sorted(history.speakers)))
                yield Violation(
                    "delivery", f"{name}: nodes {speakers} spoke, and node {node} never opened it"
                )
        elif record.life != "closed" and (peer := creditor(name, history, disks, node)) is not None:
            # What an earlier machine lacked may since have been pruned.
            earlier = history.evicted_heard.get(node, ()) if history.pruned else ()
            if all(_unheard(name, history, disks, node, heard) is not None for heard in earlier):
                yield Violation("delivery", f"{name}: node {node} never got all that node {peer} said")


def creditor(name: str, history: InstanceHistory, disks: Mapping[int, Disk], node: int) -> int | None:
    """A peer whose words the node is still owed. One machine must have had them all, to act on them."""
    if node in history.served:
        return None
    if (peer := _unheard(name, history, disks, node, history.heard.get(node, ()))) is None:
        history.served.add(node)
    return peer


def _unheard(
    name: str,
    history: InstanceHistory,
    disks: Mapping[int, Disk],
    node: int,
    heard: Container[tuple[int, Message]],
) -> int | None:
    for peer, disk in disks.items():
        if (node, peer) in history.disowned:
            # What follows a lie in its chunk is dropped, as any liar's would be.
            continue
        said = (message for messages in disk.words.get(name, {}).values() for message in messages)
        if node in history.forgetful:
            said = filter(Machine.is_final_message, said)
        if peer != node and any((peer, message) not in heard for message in said):
            return peer
    return None
