"""A run, drawn and explained on one self-contained page."""

from .files import write_picture, write_report

__all__ = ["write_picture", "write_report"]
