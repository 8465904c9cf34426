import random

import msgpack
import pytest

from bvc.node.network.hello import MAX_HELLO_BYTES, Hello
from tests.releases.source import run_python

FINGERPRINT = bytes(range(32))
REVISION = bytes(range(32, 64))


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


@pytest.mark.parametrize(
    "fields",
    [
        {"revision": REVISION},
        {"keys": [1]},
        *({"revision": bad, "keys": [1]} for bad in (b"", REVISION[1:], REVISION + b"x", "r" * 32, None, 7)),
        *({"revision": REVISION, "keys": bad} for bad in ([], b"\1", "1", {"a": 1}, None, 1)),
        *({"revision": REVISION, "keys": [1, bad]} for bad in (0, -1, 1 << 32, True, 1.0, "1", None, [1])),
    ],
)
def test_a_bad_revision_or_count_is_malformed(fields):
    assert Hello.decode(b"\0\5" + FINGERPRINT + msgpack.packb(fields)) is None


def test_the_longest_hello_fits_and_the_release_skips_what_is_new():
    longest = Hello(FINGERPRINT, 3, 4, REVISION, ((1 << 32) - 1,) * 128)
    assert Hello.decode(longest.encode()) == longest and len(longest.encode()) <= MAX_HELLO_BYTES
    assert len(longest._replace(key_counts=(127,) * 128).encode()) <= 256
    script = f"""
from bvc.node.network.hello import MAX_HELLO_BYTES, Hello
assert Hello.decode({longest.encode()}) == Hello({FINGERPRINT}, 3, 4) and MAX_HELLO_BYTES == {MAX_HELLO_BYTES}
print(Hello({FINGERPRINT}).encode().hex())
"""
    theirs = Hello.decode(bytes.fromhex(run_python("0.2.0", "-c", script)))
    assert theirs.key_counts == () and longest.compare(theirs) is None
    assert Hello(FINGERPRINT).common_version(theirs) == 3


@pytest.mark.parametrize(
    ("revision", "counts", "found"),
    [
        (REVISION, (1, 2, 2), "same"),
        (bytes(32), (1, 1, 2), "older"),
        (bytes(32), (1, 2, 3), "newer"),
        (bytes(32), (9, 2, 1), "diverged"),
        (bytes(32), (1, 2, 2), "diverged"),
        (REVISION, (2, 2, 2), "newer"),
    ],
)
def test_the_counts_say_which_file_is_older(revision, counts, found):
    ours = Hello(FINGERPRINT, revision=REVISION, key_counts=(1, 2, 2))
    assert ours.compare(Hello(FINGERPRINT, revision=revision, key_counts=counts)) == found


def test_random_fields_raise_nothing():
    generator = random.Random(0)
    for _ in range(2000):
        hello = Hello.decode(b"\0\5" + FINGERPRINT + generator.randbytes(generator.randrange(12)))
        assert hello is None or hello.newest == 5
