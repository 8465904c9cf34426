"""Whatever the form, a table is read exactly, or draws a warning or a refusal."""

from collections import Counter

import pytest

from bvc.deploy.tables import TableError, read_table
from tests.deploy.tables.random_tables import Writer
from tests.deploy.tables.samples import write


@pytest.mark.parametrize(
    "seeds",
    [range(500), pytest.param(range(500, 15_000), marks=[pytest.mark.slow, pytest.mark.timeout(900)])],
)
def test_no_table_is_misread_silently(tmp_path, seeds):
    written, exact = Counter(), Counter()
    for seed in seeds:
        case = Writer(seed).case()
        written.update(set(case.form))
        try:
            table = read_table(write(tmp_path / str(seed), case.content, case.name), **case.options)
        except TableError:
            continue
        assert case.is_read_as(table) or table.warnings, (seed, case, table)
        exact.update(set(case.form) if case.is_read_as(table) else ())
    # A reader that refused everything would pass so far.
    assert sum(exact.values()) > 0.85 * sum(written.values())
    # Twelve digits could as well be a Unix time, so that form is never taken for a date, and warns.
    assert written.pop("2031020{}100{}") and not exact["2031020{}100{}"]
    assert {form for form, count in written.items() if count > 20 and exact[form] < 0.6 * count} == set()
