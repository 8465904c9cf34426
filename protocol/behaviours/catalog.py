"""Behaviours by name."""

from importlib import import_module

from ..errors import UsageError
from ..parameters import Parameters
from ..replica.participant import Participant
from ..replica.settings import Settings
from ..replica.storage import Storage
from ..signing import Signer
from .base import Behaviour
from .crowding import Pad, Pester, Squat
from .inputs import Corner, Outlier
from .mistakes import checked
from .noise import Flood, Garbage
from .stories import Equivocate, FalseWitness, Replay, Spoiler
from .timing import Crash, InputOnly, Silent, Slow
from .twin import Twin

_BUILT_IN: dict[str, type[Behaviour]] = {
    "silent": Silent,
    "crash": Crash,
    "slow": Slow,
    "outlier": Outlier,
    "corner": Corner,
    "equivocate": Equivocate,
    "twin": Twin,
    "false-witness": FalseWitness,
    "replay": Replay,
    "garbage": Garbage,
    "flood": Flood,
    "input-only": InputOnly,
    "squat": Squat,
    "pester": Pester,
    "pad": Pad,
    "spoiler": Spoiler,
}

BEHAVIOURS = tuple(_BUILT_IN)
"""The names of the built-in behaviours."""


def check_behaviour(name: str) -> str:
    """The name, or UsageError. This imports the module of a user's own behaviour."""
    _find(name)
    return name


def create_participant(
    behaviour: str,
    parameters: Parameters,
    me: int,
    storage: Storage,
    signer: Signer,
    settings: Settings,
    now: float,
    seed: int,
) -> Participant:
    return _find(behaviour)(parameters, me, storage, signer, settings, now, seed)


def _find(name: str) -> type[Behaviour]:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), attribute)):
        raise UsageError(
            f"unknown behaviour {name!r}: choose one of {', '.join(BEHAVIOURS)}, "
            "or name your own as package.module:Class"
        )
    if module == "__main__":
        raise UsageError(f"behaviour {name!r}: other processes cannot import it, so move it to a module")
    try:
        found = getattr(import_module(module), attribute, None)
    except Exception as error:
        missing = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        hint = ". Install it, or put its directory on PYTHONPATH" if missing else ""
        raise UsageError(f"behaviour {name!r}: {type(error).__name__}: {error}{hint}") from None
    if not (isinstance(found, type) and issubclass(found, Behaviour)):
        raise UsageError(f"behaviour {name!r}: that is not a subclass of bvc.protocol.behaviours.Behaviour")
    return checked(found)
