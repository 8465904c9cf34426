"""Byzantine vector consensus: daemons agree on a vector inside the convex hull of the honest inputs.

This file makes `bvc` an ordinary package. Without it, pytest takes the layers inside for top-level modules of
a plugin, and rewrites the assertions of any project's own `cli` or `node`. The last line keeps pytest from
warning a program that imports bvc before it starts pytest.

PYTEST_DONT_REWRITE
"""
