"""The state machine that runs each algorithm."""

from ..errors import ConfigurationError
from ..machine import Machine
from ..parameters import Parameters
from .fast import Fast
from .simple_async import SimpleAsync
from .witness import Witness


def machine_class(parameters: Parameters) -> type[Machine]:
    machine = {"fast": Fast, "witness": Witness, "simple-async": SimpleAsync}.get(parameters.algorithm)
    if machine is None:
        raise ConfigurationError(
            f"{parameters.algorithm} is not implemented: use fast, witness or simple-async"
        )
    return machine
