"""The `bvc` command: it parses, calls the layers below, and prints.

It may import `geometry`, `protocol`, `node` and `deploy`.
"""

from .app import main

__all__ = ["main"]
