"""A run, drawn and explained on one self-contained page.

It may import `geometry`, `protocol`, `node` and `deploy`.
"""

from .files import write_picture, write_report

__all__ = ["write_picture", "write_report"]
