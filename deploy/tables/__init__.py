"""Tables of inputs, read as people save them, and decisions written back as CSV.

It may import `geometry`, `protocol` and `deploy`.
"""

from .output import write_decisions
from .reader import read_table
from .table import Table, TableError

__all__ = ["Table", "TableError", "read_table", "write_decisions"]
