from datetime import UTC, datetime

import pytest

from bvc.node.times import rfc_3339, unix_seconds
from bvc.protocol import InvalidInput
from bvc.protocol.distances import coarse

NEW_YEAR = 1_798_761_600


@pytest.mark.parametrize(
    "given",
    [
        *(
            NEW_YEAR,
            float(NEW_YEAR),
            str(NEW_YEAR),
            datetime(2027, 1, 1, tzinfo=UTC),
            rfc_3339(1000 * NEW_YEAR),
        ),
        *("2027-01-01t00:00:00z", "2027-01-01 05:30:00+05:30", "2027-01-01T01:00:00 01:00"),
        *("2026-12-31T23:59:60Z", "2026-12-31T16:00:00.000000000-08:00"),
    ],
)
def test_a_time_is_read(given):
    assert unix_seconds("time", given) == NEW_YEAR


@pytest.mark.parametrize(
    "given",
    [
        *("2027-01-01T00:00:00", "2027-01-01", "2027-02-30T00:00:00Z", "now", "", "nan", "1_0", True, [1]),
        *(datetime(2027, 1, 1), float("nan"), float("inf"), 1000 * NEW_YEAR, 10**400),
    ],
)
def test_anything_else_is_refused_by_name(given):
    with pytest.raises(InvalidInput, match="since must be RFC 3339"):
        unix_seconds("since", given)


def test_a_spread_is_rounded_up_to_a_power_of_two():
    assert [*map(coarse, [None, 0.0, 0.3, 0.5, 1.0001, 8.0, 5e-324])] == [None, 0, 0.5, 0.5, 2, 8, 5e-324]
