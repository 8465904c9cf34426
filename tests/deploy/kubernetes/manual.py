"""The commands of docs/tasks/kubernetes.md, as they are written."""

import re

from tests.test_docs import text_of


def steps(heading, language="sh"):
    """The blocks of code under a heading."""
    [section] = re.findall(rf"^#+ {heading}\n(.*?)^#", text_of("docs/tasks/kubernetes.md"), re.M | re.S)
    return re.findall(rf"^ *```{language}\n(.*?)^ *```$", section, re.M | re.S)
