"""Which node each of several files belongs to. One source never gets several votes unnoticed."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path

from .entries import Entries
from .grid import Caution, first_repeat, listed_names, quoted

# A date in a name tells the round, and not the source.
_DATE = re.compile(r"(?<!\d)(19|20)\d\d([-_.]?)(0[1-9]|1[0-2])\2([0-2]\d|3[01])(T[\d:-]*\dZ?)?(?!\d)")
# The first word of a name that has no digit, since the others tell a version or a round.
_SOURCE = re.compile(r"(?:copy of |[a-z]*\d[a-z\d]*[-_. ]+)*(.[^-_. (]*)", re.IGNORECASE | re.DOTALL)
_GAPS = re.compile(r"([-_. /]+)")


def name_nodes(parts: Mapping[Path, Entries], files: Sequence[Path], *, by_file: bool) -> Iterator[str]:
    """Name the nodes of the parts that do not, and yield the warnings."""
    unnamed = {file: part for file, part in parts.items() if not part.nodes}
    if len(files) == 1 and not by_file:
        yield from (warning for part in unnamed.values() for warning in _by_row(part))
        return
    levels, among = [] if by_file else _levels(files), list(parts) if len(parts) > 1 else files
    stems = [file.stem for file in among]
    names, doubt = stems if len(set(stems)) == len(stems) else list(map(os.path.abspath, among)), ""
    if levels:
        # The outermost level at which no node has two inputs in an instance names the nodes. But a hub
        # repeats the name of a team's directory in its files, and then nothing further in names one.
        hub = len(levels) > 1 and any(_repeats(levels[0][file], file) for file in files)
        sound = [level for level in levels[: 1 if hub else None] if _votes_once(unnamed, level)]
        level = (sound or levels)[0]
        if hub or any(len({each[file] for file in among}) < len(among) for each in (level, levels[-1])):
            names = [level[file] for file in among]
        doubt = "" if sound else "several files give one node a reading in the same period"
    elif len(unnamed) > 1 and not by_file:
        doubt = "each file counts as a node, though their names differ only in a date or an ending"
    for file, name in zip(among, _shortened(names), strict=True):
        if file in unnamed:
            parts[file].nodes = [name] * len(parts[file].instances)
    votes: dict[str, dict[str, None]] = defaultdict(dict)
    flat = len({file.parent for file in files}) == 1
    for file, part in parts.items() if levels else ():
        # In one directory, lab-1 and lab_final may be versions from one source, if there are other sources.
        word = flat and file in unnamed and _SOURCE.match(part.nodes[0])
        votes[word[1] if word else levels[0][file]] |= dict.fromkeys(part.nodes)
    for source in list(votes) if flat else ():
        if source != (bare := source.rstrip("0123456789")) and bare in votes:
            votes[bare] |= votes.pop(source)
    crowded = [source for source, nodes in votes.items() if len(nodes) > 1]
    # Where most files name several nodes, they are no sources, but pieces of one table.
    if crowded and len(votes) >= 2 * (1 if unnamed else len(crowded)):
        doubt = f"{quoted(crowded[0])} has several votes, as the nodes {listed_names(votes[crowded[0]])}"
    if doubt:
        yield Caution(f"{doubt}. Keep one for each source, or give --nodes-in-files if each file is one")


def _by_row(part: Entries) -> Iterator[str]:
    counts: dict[str, Iterator[int]] = defaultdict(count)
    part.nodes = [f"node{next(counts[instance])}" for instance in part.instances]
    if part.times:
        yield Caution("no column names the nodes, so each reading counts as a node of its own")
    if len(set(map(next, counts.values()))) > 1:
        yield "there is no node column, so a shorter instance is taken to lack the last nodes"


def _levels(files: Sequence[Path]) -> list[dict[Path, str]]:
    """Each file's name at each depth at which the paths differ in more than a date, from the outermost."""
    paths = [Path(os.path.abspath(file)) for file in files]
    root = os.path.commonpath([path.parent for path in paths])
    steps = ((*path.parent.relative_to(root).parts, path.stem) for path in paths)
    names = [[name for step in each if (name := _DATE.sub("", step).strip("-_. "))] or [""] for each in steps]
    levels = ([each[min(depth, len(each) - 1)] for each in names] for depth in range(max(map(len, names))))
    return [dict(zip(files, level, strict=True)) for level in levels if len(set(level)) > 1]


def _repeats(name: str, file: Path) -> bool:
    """Whether these words stand both in the file's name and in its directories'."""
    texts = (name, file.stem, file.absolute().parent)
    words, *places = (_GAPS.sub("/", f"/{each}/").casefold() for each in texts)
    return all(words in place for place in places)


def _votes_once(parts: Mapping[Path, Entries], level: Mapping[Path, str]) -> bool:
    inputs = ((level[file], instance) for file, part in parts.items() for instance in set(part.instances))
    return len({level[file] for file in parts}) == len(parts) or not any(first_repeat(inputs))


def _shortened(names: Sequence[str]) -> list[str]:
    """What is left of each without the words that all of them start or end with."""
    # Words are at the even places, and what separates them is between.
    parts = list(map(_GAPS.split, names))
    for _ in ("start", "end") if len(set(names)) > 1 else ():
        while all(len(each) > 2 and each[2] and each[:2] == parts[0][:2] for each in parts):
            parts = [each[2:] for each in parts]
        parts = [each[::-1] for each in parts]
    # A file's name may hold bytes that are not text.
    return ["".join(each).encode(errors="backslashreplace").decode() for each in parts]
