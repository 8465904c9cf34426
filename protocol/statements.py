"""What a node signs to certify a decision. Honest nodes write the same bytes for the same decision."""

import json

from .vectors import Vector

PAYLOAD_TYPE = "application/vnd.bvc.decision+json"


def decision_payload(cluster: str, instance: str, decision: Vector, tolerated: int | None) -> bytes:
    """A double is written in its shortest form, which reads back as the same bits."""
    fields: dict[str, object] = {"cluster": cluster, "instance": instance, "decision": decision}
    if tolerated is not None:
        fields["tolerated"] = tolerated
    return json.dumps(fields, separators=(",", ":")).encode()


def signed_bytes(payload: bytes) -> bytes:
    """DSSE's pre-authentication encoding. Nothing else that a node's key signs starts like it."""
    return b"DSSEv1 %d %b %d %b" % (len(PAYLOAD_TYPE), PAYLOAD_TYPE.encode(), len(payload), payload)
