import pytest

from bvc.deploy.tables import read_table
from tests.deploy.tables.samples import write


@pytest.fixture
def read(tmp_path):
    """Reads some content as a file, or a dict of contents as a directory."""
    return lambda content, name="in.csv", **options: read_table(write(tmp_path, content, name), **options)
