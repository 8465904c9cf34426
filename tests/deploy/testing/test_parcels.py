"""A class reaches a daemon that cannot import its file."""

import dataclasses
import importlib
import pickle
import subprocess
import sys
import threading

import pytest

from bvc.deploy.testing.parcels import pack, unpack
from bvc.protocol import UsageError
from bvc.protocol.behaviours import Behaviour

OWN = """
import math
import pytest
import own_helper
from bvc.protocol.behaviours import Behaviour

print("the file was run")
up, down = (lambda x: x + 1), (lambda x: x - 1)

class Base(Behaviour):
    def number(self):
        return math.floor(own_helper.PI)

def make(factor):
    class Inner(Base):
        offset = factor

        def number(self, twice=2 * factor):
            return [super().number() * factor, self.offset, twice, up(0), down(0)]

    return Inner
"""


def test_a_class_takes_along_what_it_uses_and_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "own_tests.py").write_text(OWN)
    (tmp_path / "own_helper.py").write_text("PI = 3.14")
    monkeypatch.syspath_prepend(tmp_path)
    parcel = pack(importlib.import_module("own_tests").make(10))
    assert (parcel.label, parcel.modules) == ("Inner", {"own_helper"})
    (tmp_path / "own_tests.py").unlink()
    parcel.write(tmp_path)
    module = parcel.name.partition(":")[0]
    script = f"import sys, {module}; print(object.__new__({module}.Inner).number(), 'pytest' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[30, 10, 20, 1, -1] False\n", "")


def test_only_code_without_source_needs_the_same_python():
    @dataclasses.dataclass
    class Note:
        text: str

    class Plain(Behaviour):
        def prepare(self):
            assert [x for x in range(3) if self.me]

    class Generated(Behaviour):
        note = Note("its methods have no source")

    assert pack(Plain).source.endswith(", False)\n") and not pack(Plain).modules
    assert pack(Generated).source.endswith(f", {sys.version_info[:2]}, True)\n")
    with pytest.raises(UsageError, match=r"needs Python 3\.2"):
        unpack(b"", (3, 2))


def test_another_python_that_cannot_load_a_class_names_the_one_that_can(monkeypatch):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    assert unpack(pickle.dumps(7), (3, 99), False) == 7
    with pytest.raises(UsageError, match=r"pathlib\._later.*needs Python 3\.99: unset BVC_BASE_IMAGE"):
        unpack(b"cpathlib._later\nPath\n.", (3, 99), False)


def test_what_cannot_be_copied_is_named():
    class Locked(Behaviour):
        lock = threading.Lock()

    with pytest.raises(UsageError, match=r"cannot send Locked .*lock"):
        pack(Locked)
