"""The algorithms, as state machines with no sockets, clock, disk or global randomness.

The files here are the words that all its folders share: parameters, messages, vectors and the interface of a
machine. Only the names listed here, and in `behaviours` and `simulator`, are public. Importing those listed
here loads neither numpy nor pydantic.

It may import `geometry`.
"""

from .bounds import ALGORITHMS, RULES, faults_tolerated, nodes_needed
from .combining import combine
from .errors import ConfigurationError, Conflict, InvalidInput, OperationError, Overloaded, UsageError
from .parameters import Parameters

__all__ = [
    "ALGORITHMS",
    "RULES",
    "ConfigurationError",
    "Conflict",
    "InvalidInput",
    "OperationError",
    "Overloaded",
    "Parameters",
    "UsageError",
    "combine",
    "faults_tolerated",
    "nodes_needed",
]
