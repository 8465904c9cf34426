"""Scenarios that several tests play."""

FOUR_NODES = "[cluster]\nnodes = 4\nfaults = 1\ndim = 1\n"

# Node 0 is cut off and node 1 frozen, for good, after i0. The other two are no quorum.
STRANDED = f"""{FOUR_NODES}
[load]
instances = 2
every_seconds = 0.2
[[mishap]]
at_seconds = 0.1
partition = [[0]]
[[mishap]]
at_seconds = 0.1
pause = 1
[check]
timeout_seconds = 1.5
"""
ENDLESS = STRANDED + "[[mishap]]\nat_seconds = 0.3\nkill = 2\n[[mishap]]\nat_seconds = 3600\nheal = true\n"


def written(directory, text):
    path = directory / "story.toml"
    path.write_text(text, encoding="utf-8")
    return path


def broken(verdict):
    return {check: problems for check, problems in verdict.problems.items() if problems}
