"""The manual's commands for Kubernetes, as they are written."""

import re

from tests.test_docs import text_of


def steps(heading, language="sh"):
    """The blocks of code under a heading."""
    pages = text_of("docs/tasks/kubernetes.md") + text_of("docs/tasks/upgrade.md")
    [section] = re.findall(rf"^#+ {heading}\n(.*?)^#", pages, re.M | re.S)
    return re.findall(rf"^ *```{language}\n(.*?)^ *```$", section, re.M | re.S)
