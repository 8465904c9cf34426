"""The Python reference: which names are in it. mkdocstrings renders them."""

import json
from collections.abc import Iterator
from pkgutil import resolve_name

from bvc.protocol.replica.participant import Participant

from .source import docstring, find

_FIXTURES = "bvc.deploy.testing.plugin"
_MODULES = {
    "bvc.node": "Talk to a node, run one in your own process, verify certificates and make clusters.",
    "bvc.protocol": "A cluster's parameters, `combine`, and the errors that all the modules share.",
    "bvc.deploy": "A cluster of real daemons on this machine, for scripts and tests.",
    _FIXTURES: "The fixtures that installing bvc gives to pytest.",
    "bvc.protocol.behaviours": "Write your own way for a node to lie.",
    "bvc.deploy.tables": "Read tables of inputs, and write decisions as CSV.",
    "bvc.deploy.report": "Draw a run as a page or a picture.",
    "bvc.deploy.results": "The checked result of one instance.",
    "bvc.protocol.simulator": "Run the protocol in virtual time.",
    "bvc.geometry": "The exact geometry behind each decision. Every function is thread-safe. Points are a "
    "sequence of sequences or an array, and anything that is not a finite number within `MAX_MAGNITUDE` "
    "raises a `ValueError` that names the row and the coordinate.",
}
_WITHOUT_ALL = {
    _FIXTURES: ["bvc_cluster", "bvc_cluster_factory"],
    "bvc.deploy.results": ["InstanceResult"],
}
_FIRST = {"bvc.node.Client", "bvc.protocol.combine", "bvc.protocol.behaviours.Behaviour"}
# Only bvc itself has a use for these members.
_INTERNAL = {
    "bvc.node.Cluster": {"settled_parameters"},
    "bvc.node.Instance": {"from_record"},
    "bvc.node.Member": {"model_config"},
    "bvc.protocol.Parameters": {"quorums"},
    "bvc.protocol.behaviours.Behaviour": set(dir(Participant)),
}


def python() -> Iterator[str]:
    for module, summary in _MODULES.items():
        yield from (f"## `{module}`", summary)
        names = [f"{module}.{name}" for name in _WITHOUT_ALL.get(module) or find(module).exports]
        yield from map(_entry, sorted(names, key=lambda name: (name not in _FIRST, _is_error(name))))


def _is_error(name: str) -> bool:
    found = resolve_name(name)
    return isinstance(found, type) and issubclass(found, Exception)


def _entry(name: str) -> str:
    found = find(name)
    members = [
        member
        for member in (found.all_members if found.is_class else ())
        if not member.startswith("_") and member not in _INTERNAL.get(name, ())
    ]
    for each in (name, *(f"{name}.{member}" for member in members)):
        docstring(each)
    options = {"members": members, "show_bases": _is_error(name)}
    if name.startswith(f"{_FIXTURES}."):
        # A fixture's arguments are pytest's business.
        options |= {"show_signature": False, "separate_signature": False}
    return f"::: {name}\n    options: {json.dumps(options)}"
