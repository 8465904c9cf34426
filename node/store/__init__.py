"""What a node keeps on disk, in SQLite: opening the file, its records, and retention.

It may import `protocol` and `node`.
"""

from .storage import SqliteStorage as SqliteStorage
