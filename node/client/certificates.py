"""Certificates of decisions as DSSE envelopes: writing one, and checking one against the cluster file."""

import base64
import json
import math
import time
from dataclasses import dataclass
from typing import Any

from ...protocol import InvalidInput
from ...protocol.statements import PAYLOAD_TYPE, signed_bytes
from ...protocol.ticks import feed_of, unix_ms_of
from ...protocol.vectors import Vector
from ..config.cluster import Cluster, topic_fingerprints, view_of
from ..config.keys import check_certificates, is_signed, public_keys
from ..errors import InvalidCertificate

# A coordinate takes at most 25 characters, and a third more in base64. The rest is for the signatures.
_BYTES_PER_COORDINATE = 40
_SPARE_BYTES = 128 << 10
# Each may have to be tried with every member's key.
_SPARE_SIGNATURES = 16


@dataclass(frozen=True, slots=True)
class Certified:
    """What the signed bytes of a certificate say, and who signed them."""

    instance: str
    """The instance's id."""
    decision: Vector
    """The decided vector."""
    tolerated: int | None
    """Under `exact`: how many liars the decision withstands."""
    signers: tuple[str, ...]
    """The names of the members whose signatures hold."""

    def check_fresh(self, feed: str, max_age_seconds: float) -> float:
        """Its age by this host's clock, or InvalidCertificate unless it is a recent tick of that feed."""
        if not 0 < max_age_seconds < math.inf:
            raise InvalidInput(
                f"the greatest age must be a number of seconds above 0, not {max_age_seconds!r}"
            )
        if feed_of(self.instance) != feed or (tick_ms := unix_ms_of(self.instance)) is None:
            raise InvalidCertificate(
                f"the certificate is of {self.instance!r}, not a tick of the feed {feed!r}"
            )
        age = time.time() - tick_ms / 1000
        if abs(age) > max_age_seconds:
            how = "old" if age > 0 else "ahead of this host's clock"
            raise InvalidCertificate(
                f"the tick {self.instance} is {abs(age):,.3f} s {how}, "
                f"and at most {max_age_seconds:g} s is allowed"
            )
        return age


def envelope(payload: bytes, signatures: dict[str, bytes]) -> dict[str, Any]:
    return {
        "payloadType": PAYLOAD_TYPE,
        "payload": base64.b64encode(payload).decode(),
        "signatures": [
            {"keyid": name, "sig": base64.b64encode(sig).decode()} for name, sig in signatures.items()
        ],
    }


def max_certificate_bytes(cluster: Cluster) -> int:
    return _SPARE_BYTES + _BYTES_PER_COORDINATE * cluster.parameters.dim


def verify(
    certificate: dict[str, Any] | str | bytes, cluster: Cluster, topic: str | None = None
) -> Certified:
    """Check that f+1 different members signed it with their current keys, or raise InvalidCertificate.

    The certificate is a dict or JSON text. It must be of the topic that is named, or else of the default one,
    and f is that topic's. This loads no server and no solver.
    """
    whole, cluster = cluster, view_of(cluster, topic)
    limit = max_certificate_bytes(cluster)
    body = (
        _parse(certificate, "the certificate", limit) if isinstance(certificate, str | bytes) else certificate
    )
    if not isinstance(body, dict) or not {"payloadType", "payload", "signatures"} <= body.keys():
        raise InvalidCertificate("this is not a certificate: it needs payloadType, payload and signatures")
    if body["payloadType"] != PAYLOAD_TYPE:
        raise InvalidCertificate(
            f"this is not a certificate of a decision: its payloadType is not {PAYLOAD_TYPE}"
        )
    payload = _decode(body["payload"], "the payload", limit)
    fields = _parse(payload, "the payload", limit)
    if not isinstance(fields, dict) or not isinstance(named := fields.get("cluster"), str):
        raise InvalidCertificate("the payload names no cluster")
    if named != cluster.fingerprint:
        raise InvalidCertificate(_mismatch(named, whole, topic))
    signers = _signers(body["signatures"], signed_bytes(payload), cluster)
    return _certified(fields, signers, cluster.parameters.dim)


def _mismatch(named: str, cluster: Cluster, topic: str | None) -> str:
    words = {fingerprint: f"the topic {name}" for name, fingerprint in topic_fingerprints(cluster).items()}
    words[cluster.fingerprint], wanted = "the default topic", view_of(cluster, topic).fingerprint
    if named in words:
        return f"the certificate is of {words[named]}, not {words[wanted]}"
    return (
        f"the certificate is of another cluster, {named[:16]!r}, not {wanted[:16]!r}, or of an unknown topic"
    )


def _signers(listed: object, message: bytes, cluster: Cluster) -> tuple[str, ...]:
    """A key id is only a hint of whose key to try first."""
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InvalidCertificate("the certificate's signatures are not a list of objects")
    if len(listed) > (most := 2 * len(cluster.members) + _SPARE_SIGNATURES):
        raise InvalidCertificate(f"the certificate is too large: it has over {most} signatures")
    check_certificates(cluster.members)
    histories = {member.name: public_keys(member) for member in cluster.members}
    signatures = {_decode(each.get("sig"), "a signature", _SPARE_BYTES): each.get("keyid") for each in listed}
    signers: set[str] = set()
    for signature, hint in signatures.items():
        names = sorted(histories.keys() - signers, key=lambda name: name != hint)
        signers.update(next(([n] for n in names if is_signed(histories[n][-1], message, signature)), ()))
    if len(signers) >= (needed := cluster.parameters.quorums.one_honest):
        return tuple(name for name in cluster.names if name in signers)
    retired = [key for history in histories.values() for key in history[:-1]]
    stale = any(is_signed(key, message, signature) for key in retired for signature in signatures)
    advice = "; one is by a retired key, so fetch it again" if stale else ""
    raise InvalidCertificate(
        f"the certificate is signed by too few members: it takes {needed}, and has {len(signers)}{advice}"
    )


def _certified(fields: dict[str, Any], signers: tuple[str, ...], dim: int) -> Certified:
    """An honest member is among the signers, so this fails only if more than f have lied."""
    match fields:
        case {"instance": str(instance), "decision": list(decision)} if len(decision) == dim:
            tolerated = fields.get("tolerated")
            if all(type(x) is float for x in decision) and type(tolerated) in (int, type(None)):
                return Certified(instance, tuple(decision), tolerated, signers)
    raise InvalidCertificate(
        "the payload is signed, but is not an instance with a decision of this cluster's shape"
    )


def _parse(data: str | bytes, what: str, limit: int) -> object:
    if len(data) > limit:
        raise InvalidCertificate(f"{what} is too large: for this cluster it can have at most {limit:,} bytes")
    try:
        text = (data.decode(json.detect_encoding(data)) if isinstance(data, bytes) else data).lstrip("\ufeff")
        # A certificate opens a bracket for each signature, and three more.
        if text.count("[") + text.count("{") > 512:
            raise InvalidCertificate(f"{what} is nested too deeply, or has too many parts")
        return json.loads(text)
    except ValueError as error:
        cut = isinstance(error, json.JSONDecodeError) and _is_cut_short(error)
        raise InvalidCertificate(f"{what} is cut short" if cut else f"{what} is not JSON: {error}") from None


def _is_cut_short(error: json.JSONDecodeError) -> bool:
    return error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated")


def _decode(text: object, what: str, limit: int) -> bytes:
    """DSSE allows either alphabet of base64."""
    if not isinstance(text, str):
        raise InvalidCertificate(f"{what} is missing, or is not text")
    if len(text) > limit:
        raise InvalidCertificate(f"{what} is too large: for this cluster it can have at most {limit:,} bytes")
    try:
        return base64.b64decode(
            text.replace("-", "+").replace("_", "/") + "=" * (-len(text) % 4), validate=True
        )
    except ValueError:
        raise InvalidCertificate(f"{what} is cut short, or is not base64") from None
