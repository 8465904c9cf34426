"""The recorded lists, and which differences from one would break a user's program."""

import ast
import inspect
from pathlib import Path

from .source import run_python

_HERE = Path(__file__).parent
_Parameter = inspect.Parameter
_POSITIONAL = (_Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)
_VARIADIC = (_Parameter.VAR_POSITIONAL, _Parameter.VAR_KEYWORD)


def list_path(release):
    return _HERE / f"{release}.txt"


def offered_by(release):
    """The list as the release's code gives it, or today's code if it is None."""
    return run_python(release, _HERE / "describe.py")


def broken(promised, offered):
    """Each loss or incompatible change between two lists, in words. Growth is neither."""
    old, new = _facts(promised), _facts(offered)
    problems = []
    for key, detail in old.items():
        if key.startswith("required "):
            continue
        if key not in new:
            problems.append(f"{key} is gone")
        elif key.startswith("call "):
            problems += [f"{key}: {problem}" for problem in _call_problems(detail, new[key])]
        elif new[key] != detail:
            problems.append(f"{key} was {detail}, and is {new[key]}")
    for key in sorted(new.keys() - old.keys()):
        kind, _, name = key.partition(" ")
        owner = name.rpartition(" ")[0]
        if kind == "required" and (f"command {owner}" in old or f"route {owner}" in old):
            problems.append(f"{name} is newly required")
    return problems


def _facts(text):
    lines = (line.partition(": ") for line in text.splitlines() if line and not line.startswith("#"))
    return {key: detail for key, _, detail in lines}


def _parameters(signature):
    """The list holds only literal defaults, so Python can read a signature back."""
    (function,) = ast.parse(f"def function{signature.removeprefix('async ')}: ...").body
    return inspect.signature(eval(f"lambda {ast.unparse(function.args)}: None", {})).parameters


def _call_problems(promised, offered):
    if promised.startswith("async ") != offered.startswith("async "):
        yield "it changed between plain and async"
    old, new = _parameters(promised), _parameters(offered)
    positional = [each for each in new.values() if each.kind in _POSITIONAL]
    matched = set()
    for position, was in enumerate(old.values()):
        if was.kind in _VARIADIC:
            if all(each.kind != was.kind for each in new.values()):
                yield f"{was} is gone"
            elif was.kind == was.VAR_POSITIONAL and len(positional) > position:
                yield f"{positional[position].name} takes the first of {was}"
            continue
        in_place = positional[position] if position < len(positional) else None
        now = in_place if was.kind == was.POSITIONAL_ONLY else new.get(was.name)
        if now is None:
            yield f"{was.name} is gone"
            continue
        matched.add(now.name)
        if was.kind in _POSITIONAL and now is not in_place:
            yield f"{was.name} is no longer argument {position + 1}"
        if was.kind in _NAMED and now.kind not in _NAMED:
            yield f"{was.name} can no longer be given by name"
        if was.default is not was.empty and now.default != was.default:
            yield f"{was} became {now}"
    for now in new.values():
        if now.name not in matched and now.kind not in _VARIADIC and now.default is now.empty:
            yield f"{now.name} is newly required"
