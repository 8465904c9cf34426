"""Sending a behaviour to a daemon, which may be unable to import the file that defines it.

A test's file imports pytest and the user's application, neither of which is in a container, and a class
inside a function has no name to import. So cloudpickle packs the class with the values that it uses, into a
module of its own. Functions go as source, not as bytecode: the daemon may run another Python, pytest has
rewritten their assertions, and a traceback should show their lines.
"""

import hashlib
import io
import linecache
import pickle
import site
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, NoneType
from typing import Any, NamedTuple

import cloudpickle

from ...protocol import UsageError
from ...protocol.behaviours import Behaviour, check_behaviour

# cloudpickle has one list, for the whole process, of the modules that it packs by value.
_PACKING = threading.Lock()


class Parcel(NamedTuple):
    label: str
    """For people."""
    name: str
    """For the daemon's setting `byzantine`."""
    modules: frozenset[str] = frozenset()
    """The user's own top-level modules that the daemon will import."""
    source: str = ""
    """Of the module that `name` names, if it has to be written."""

    def write(self, directory: Path) -> None:
        if self.source:
            directory.mkdir(exist_ok=True)
            (directory / f"{self.name.partition(':')[0]}.py").write_text(self.source, encoding="utf-8")


def pack(behaviour: object) -> Parcel:
    if isinstance(behaviour, str):
        module, colon, _ = check_behaviour(behaviour).partition(":")
        return Parcel(behaviour, behaviour, frozenset({_top(module)} - {"bvc"} if colon else ()))
    if not (isinstance(behaviour, type) and issubclass(behaviour, Behaviour)):
        raise UsageError(
            f"a behaviour is a name or a subclass of bvc.protocol.behaviours.Behaviour, not {behaviour!r}"
        )
    pickler = _Pickler(packed := io.BytesIO())
    try:
        pickler.dump_by_value(behaviour)
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise UsageError(
            f"cannot send {behaviour.__name__} to its daemon, as it uses something that cannot be copied: "
            f"{error}. Make that in its prepare method"
        ) from None
    name = behaviour.__name__ if behaviour.__name__.isidentifier() else "Liar"
    arguments = packed.getvalue(), sys.version_info[:2], pickler.has_bytecode
    source = f"from {__name__} import unpack\n\n{name} = unpack{arguments!r}\n"
    module = f"bvc_behaviour_{hashlib.sha256(source.encode()).hexdigest()[:8]}"
    return Parcel(behaviour.__name__, f"{module}:{name}", frozenset(filter(_is_own, pickler.modules)), source)


def unpack(packed: bytes, python: tuple[int, int], has_bytecode: bool = True) -> Any:
    """`python` packed it. Another is tried where that is safe, since the image may be the user's own."""
    # Python's own hook looks for a traceback's lines on the disk alone, and a container has no such file.
    sys.excepthook = traceback.print_exception
    if python == sys.version_info[:2]:
        return pickle.loads(packed)
    cause = "it uses code without source, such as a dataclass"
    if not has_bytecode:
        try:
            return pickle.loads(packed)
        except Exception as error:
            cause = f"this Python cannot load it ({type(error).__name__}: {error})"
    raise UsageError(
        f"{cause}, and so it needs Python {python[0]}.{python[1]}: unset BVC_BASE_IMAGE, or name an image "
        "that has that version"
    )


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.has_bytecode = False
        self.modules: set[str] = set()
        """The top-level ones that what was packed refers to."""
        self._by_value: set[str] = set()
        self._sources: dict[str, str] = {}

    def dump_by_value(self, behaviour: type) -> None:
        homes = {base.__module__ for base in behaviour.__mro__}
        self._by_value = {name for name in homes if _top(name) not in {"bvc", *sys.stdlib_module_names}}
        with _PACKING, ExitStack() as registered:
            for name in self._by_value & sys.modules.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            self.dump(behaviour)

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return self._reduce_code(obj)
        if isinstance(obj, ModuleType) and obj.__name__ == "_pytest.assertion.rewrite":
            # Only rewritten assertions use it.
            return NoneType, ()
        if isinstance(obj, ModuleType | FunctionType | type):
            home = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
            if home and home not in self._by_value:
                self.modules.add(_top(home))
        return super().reducer_override(obj)

    def _reduce_code(self, code: CodeType) -> Any:
        # One object for each file, which pickle then writes once.
        source = self._sources.setdefault(code.co_filename, "".join(linecache.getlines(code.co_filename)))
        place = (code.co_filename, source, code.co_qualname, code.co_firstlineno)
        with suppress(SyntaxError, ValueError):
            if _compiled(*place).co_freevars == code.co_freevars:
                return _unpack_code, place
        self.has_bytecode = True
        return NotImplemented


def _unpack_code(filename: str, source: str, name: str, line: int) -> CodeType:
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    return _compiled(filename, source, name, line)


def _compiled(filename: str, source: str, name: str, line: int) -> CodeType:
    """ValueError unless the source has just one such function. None of the file is run."""
    [code] = [c for c in _all_code(filename, source) if (c.co_qualname, c.co_firstlineno) == (name, line)]
    return code


@cache
def _all_code(filename: str, source: str) -> list[CodeType]:
    def within(code: CodeType) -> Iterator[CodeType]:
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield constant
                yield from within(constant)

    return list(within(compile(source, filename, "exec", dont_inherit=True)))


def _top(module: str) -> str:
    return module.partition(".")[0]


def _is_own(name: str) -> bool:
    """Neither Python's, nor bvc's, nor installed."""
    module = sys.modules.get(name)
    if name in {"bvc", "__main__", *sys.stdlib_module_names} or module is None:
        return False
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    installed = [*site.getsitepackages(), site.getusersitepackages()]
    return place is not None and not any(Path(place).is_relative_to(folder) for folder in installed)
