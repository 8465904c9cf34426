"""The state machine that runs each algorithm."""

from collections.abc import Callable

from ..machine import Machine
from ..parameters import Parameters
from ..signing import Signer
from .exact import Exact
from .fast import Fast
from .identical import Identical
from .simple_async import SimpleAsync
from .simple_sync import SimpleSync
from .witness import Witness

MachineFactory = Callable[[Parameters, int, str, Signer], Machine]

_UNSIGNED = {"fast": Fast, "witness": Witness, "simple-sync": SimpleSync, "simple-async": SimpleAsync}


def create_machine(parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
    if parameters.algorithm == "exact":
        return Exact(parameters, me, instance, signer)
    if parameters.algorithm == "identical":
        return Identical(parameters, me, instance)
    return _UNSIGNED[parameters.algorithm](parameters, me)
