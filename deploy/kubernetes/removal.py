"""Taking an installation out of Kubernetes. It goes by label, and so needs no key, nor harms a neighbour."""

from .installation import Place
from .kubectl import Kubectl

_KINDS = "statefulsets,jobs,pods,services,secrets,configmaps,networkpolicies,poddisruptionbudgets"
_CLAIMS = "persistentvolumeclaims"


def remove(kubectl: Kubectl, place: Place, *, volumes: bool) -> tuple[int, int]:
    """How many objects were deleted, and how many volumes remain. It returns once the pods have ended."""
    kinds = f"{_KINDS},{_CLAIMS}" if volumes else _KINDS
    deleted = kubectl.run("delete", kinds, "--selector", place.selector, "--output", "name")
    # Each object is listed as KIND/NAME, and none as a sentence.
    return deleted.count("/"), len(kubectl.get(_CLAIMS, "--selector", place.selector))
