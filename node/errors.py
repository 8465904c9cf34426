"""What can go wrong in running a node or talking to one, beyond the protocol's own errors."""

from ..protocol import InvalidInput, OperationError, UsageError


class Unauthorized(UsageError):
    """The node refused the token, or allows it only to read."""


class UnknownFeed(InvalidInput):
    """The node does not declare a feed of that name."""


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
