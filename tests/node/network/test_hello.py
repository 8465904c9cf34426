import random

import msgpack
import pytest

from bvc.node.network.hello import Hello

FINGERPRINT = bytes(range(32))


@pytest.mark.parametrize(
    ("ours", "theirs", "version"),
    [
        ((2, 2), (2, 2), 2),
        ((2, 4), (3, 7), 4),
        ((2, 9), (3, 4), 4),
        ((2, 3), (3, 5), 3),
        ((2, 3), (4, 5), None),
    ],
)
def test_both_ends_choose_the_highest_version_in_common(ours, theirs, version):
    a, b = Hello(FINGERPRINT, *ours), Hello(FINGERPRINT, *theirs)
    assert a.common_version(Hello.decode(b.encode())) == b.common_version(Hello.decode(a.encode())) == version


def test_version_1_and_its_successors_can_read_each_others_numbers():
    assert Hello.decode(b"\0\1" + FINGERPRINT) == Hello(FINGERPRINT, 1, 1)
    later = Hello(FINGERPRINT, 2, 3).encode()
    assert later.startswith(b"\0\3") and len(later) <= 256


def test_unknown_fields_are_skipped():
    fields = msgpack.packb({"colour": [1, {"a": b"b"}], "oldest": 2})
    assert Hello.decode(b"\0\5" + FINGERPRINT + fields) == Hello(FINGERPRINT, 2, 5)


@pytest.mark.parametrize(
    "fields", [[], {"oldest": True}, {"oldest": 6}, {"oldest": -1}, {"oldest": "2"}, {1: 2}]
)
def test_bad_fields_are_malformed(fields):
    assert Hello.decode(b"\0\5" + FINGERPRINT + msgpack.packb(fields)) is None


def test_random_fields_raise_nothing():
    generator = random.Random(0)
    for _ in range(2000):
        hello = Hello.decode(b"\0\5" + FINGERPRINT + generator.randbytes(generator.randrange(12)))
        assert hello is None or hello.newest == 5
