"""What the replica's work costs, in seconds of CPU, as measured on SQLite and rounded up.

A daemon times the reading of each frame. The rest is done later, among other work, so it is charged to a peer
by these estimates, which a simulation can replay.
"""

from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES

FRAME_SECONDS = 5e-5
QUERY_SECONDS = 1.5e-5
ROW_SECONDS = 5e-6
BYTE_SECONDS = 1e-8
STEP_SECONDS = 1e-4
# A step also takes this long for each coordinate of each node's input.
STEP_COORDINATE_SECONDS = 2e-7
# Looking for the evicted instances that await one peer passes over those that await others.
SEARCH_SECONDS = 20 * QUERY_SECONDS
SIGNATURE_SECONDS = 6e-5
# Writing one coordinate into the payload of a certificate.
PAYLOAD_COORDINATE_SECONDS = 1e-6


def vector_seconds(parameters: Parameters) -> float:
    """Reading and sending one vector."""
    return parameters.dim * COORDINATE_BYTES * BYTE_SECONDS


def vain_probe_seconds(parameters: Parameters, ids: int, answered: int) -> float:
    """What the owner of a page pays for the ids that its probes left unsettled, some of them answered.

    It pays twice over, as if all had been asked. So f liars take under a third of what this node may ask of
    an honest peer.
    """
    return 2 * (parameters.nodes - 1) * (ids * QUERY_SECONDS + answered * vector_seconds(parameters))
