"""What can go wrong in running a node or talking to one, beyond the protocol's own errors."""

from typing import NamedTuple

from ..protocol import Conflict, InvalidInput, OperationError, Overloaded, UsageError


class Unauthorized(UsageError):
    """The node refused the token, or allows it only to read."""


class UnknownFeed(InvalidInput):
    """The node does not declare a feed of that name."""


class UnknownTopic(InvalidInput):
    """The cluster file has no topic of that name."""


class Unreachable(OperationError):
    """The node did not answer, or is stopping. Repeating the request is harmless."""


class Pruned(OperationError):
    """What was asked for is older than the node's retention."""


class InvalidCertificate(OperationError):
    """A certificate of a decision does not hold, and the message says why."""


class StorageError(OperationError):
    """The store is full, corrupt or not usable by this node, which therefore must not speak."""


class UnusableStore(StorageError):
    """Starting again cannot help until an operator has acted, so the daemon exits with 2."""


class Refusal(NamedTuple):
    status: int
    raises: type[Exception]
    """In a client."""


REFUSALS = {
    "invalid-input": Refusal(400, InvalidInput),
    "invalid-http": Refusal(400, InvalidInput),
    "wrong-token": Refusal(401, Unauthorized),
    "read-only-token": Refusal(403, Unauthorized),
    "unknown-instance": Refusal(404, OperationError),
    "unknown-feed": Refusal(404, UnknownFeed),
    "unknown-topic": Refusal(404, UnknownTopic),
    "unknown-route": Refusal(404, OperationError),
    "wrong-method": Refusal(405, OperationError),
    "body-too-slow": Refusal(408, OperationError),
    "conflict": Refusal(409, Conflict),
    "pruned": Refusal(410, Pruned),
    "body-too-large": Refusal(413, InvalidInput),
    "overloaded": Refusal(429, Overloaded),
    "internal-error": Refusal(500, OperationError),
    "stopping": Refusal(503, Unreachable),
    "not-ready": Refusal(503, Unreachable),
    "slow-disk": Refusal(503, Unreachable),
}
"""By the `code` of an HTTP error. Programs go by these, so none may change its meaning."""
