"""Byzantine behaviours for fault injection. Each is an honest replica with a part replaced."""

from typing import TYPE_CHECKING

from ..errors import UsageError
from ..parameters import Parameters
from ..signing import Signer

if TYPE_CHECKING:
    from ..replica.participant import Participant
    from ..replica.settings import Settings
    from ..replica.storage import Storage

BEHAVIOURS = ("silent", "outlier", "corner", "equivocate", "crash", "slow", "replay", "garbage", "flood")


def check_behaviour(name: str) -> str:
    if name not in BEHAVIOURS:
        raise UsageError(f"unknown behaviour {name!r}: choose one of {', '.join(BEHAVIOURS)}")
    return name


def create_participant(
    behaviour: str | None,
    parameters: Parameters,
    me: int,
    storage: "Storage",
    signer: Signer,
    settings: "Settings",
    now: float,
    seed: int,
) -> "Participant":
    from ..replica.core import Replica
    from .liars import LIARS

    replica = Replica if behaviour is None else LIARS[check_behaviour(behaviour)]
    return replica(parameters, me, storage, signer, settings, now)
