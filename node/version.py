"""This release's number, which pyproject.toml sets."""

from importlib.metadata import version

# Read once, so that a node gives the version that it runs even after another has been installed.
VERSION = version("bvc")
