"""A caller's mistakes. A peer's misbehaviour is never an error: see `faults`."""


class UsageError(ValueError):
    """What the user gave is wrong, and the message says how."""


class OperationError(Exception):
    """What the user asked for was sound, but could not be done."""


class ConfigurationError(UsageError):
    """Parameters that no cluster can run with."""


class InvalidInput(UsageError):
    """A malformed instance id or input vector."""


class Conflict(UsageError):
    """The instance already has another input here, or has been pruned."""


class Overloaded(OperationError):
    """Too many instances are open; the same proposal may be made again later."""
