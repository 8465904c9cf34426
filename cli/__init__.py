"""The `bvc` command: it parses, calls the layers below, and prints."""

from .app import main

__all__ = ["main"]
