"""From the files' parts to one table."""

import re
from collections import Counter, UserDict, defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain
from operator import itemgetter
from pathlib import Path
from unicodedata import normalize

from .entries import Entries, Vector
from .extras import heads_times
from .grid import Caution, first_repeat, listed, listed_names, quoted
from .limits import check_cells
from .long import IF_ABSENT, coordinate_key
from .options import Options, command_line
from .table import ShapeError, Table, TableError
from .times import is_time, read_times, usual_period
from .totals import summary_nodes

_Instances = dict[str, dict[str, Vector]]
# A spreadsheet turns the code 01 into 1, pandas turns 1 into 1.0, and a file manager marks a copy.
_IDLE = re.compile(r"(?<![^/])0+(?=\d+(?![^/]))|(?<=\d)\.0+(?![^/])| \(\d+\)$|[ _-]+copy$")
_PADDING = re.compile(r"(?:(?<=\d)( 00:00(:00)?|(?<=:\d\d):00)?(\.0+)?|(?P<kept>:\d\d\.\d*[1-9])0+)(?![^/])")
_CLOCK_GAP = re.compile(r"(?<=\d)T(?=\d\d:)")


def join(parts: Sequence[Entries], files: Sequence[Path], notes: Sequence[str], options: Options) -> Table:
    """`files` are all that were read, also those of which nothing was left."""
    _align_instances(parts)
    columns = _align_coordinates(parts, options)
    instances = _gather(parts)
    if not any(instances.values()):
        raise TableError(f"{parts[0].grid.source}: no row holds a number for every coordinate")
    nodes = tuple(dict.fromkeys(chain.from_iterable(part.nodes for part in parts)))
    notes = [
        *notes,
        *_incomplete(parts),
        *summary_nodes(nodes, notes),
        *_unaligned(parts[0], nodes, instances),
        *_lookalikes("nodes", nodes),
        *_lookalikes("instances", instances),
        *_lookalikes("coordinates", columns if options.absent else ()),
        *_absent(nodes, instances, named=bool(parts[0].instance_headings)),
    ]
    return Table(
        tuple(columns),
        nodes,
        instances,
        tuple(map(str, notes)),
        _Places(parts, instances),
        warnings=tuple(str(note) for note in notes if isinstance(note, Caution)),
        left_out=tuple(dict.fromkeys(chain.from_iterable(part.left_out for part in parts))),
        files=tuple(files),
    )


def _align_instances(parts: Sequence[Entries]) -> None:
    """Formats spell a number or a time in their own ways. The first file's spelling stands for all."""
    first, spellings = parts[0], {}
    plain = cache(lambda name: _PADDING.sub(r"\g<kept>", _CLOCK_GAP.sub(" ", name)).replace("+00:00", "Z"))
    for part in parts if len(parts) > 1 else ():
        if bool(part.instance_headings) != bool(first.instance_headings):
            named, other = (part.grid, first.grid) if part.instance_headings else (first.grid, part.grid)
            raise TableError(f"{named.source} names its instances, but {other.source} does not. Add a column")
        if part.times and (kind := part.times[0].kind) != first.times[0].kind:
            cause = f"{part.place(0)} has {kind}, but {first.place(0)} has {first.times[0].kind}"
            raise TableError(f"{cause}. Write the times in one way")
        if len(set(map(plain, part.instances))) == len(set(part.instances)):
            part.instances = list(map(spellings.setdefault, map(plain, part.instances), part.instances))


def _align_coordinates(parts: Sequence[Entries], options: Options) -> list[str]:
    """Put each file's coordinates in the order in which they first appear, and return that."""
    exact = any(any(first_repeat(map(coordinate_key, part.coordinates))) for part in parts)
    first, key, columns = parts[0], str if exact else coordinate_key, {}
    for name in chain.from_iterable(part.coordinates for part in parts):
        columns.setdefault(key(name), name)
    if options.absent:
        check_cells("the table, with its zeros,", len(columns) * sum(len(part.vectors) for part in parts))
    strict = not options.absent and not options.skip_incomplete
    for part in parts:
        places = {key(name): place for place, name in enumerate(part.coordinates)}
        if strict and places.keys() != set(map(key, first.coordinates)):
            shared = [name for name in first.coordinates if key(name) in places]
            raise ShapeError(
                f"{part.grid.source} has the coordinates {listed_names(part.coordinates)}, but "
                f"{first.grid.source} has {listed_names(first.coordinates)}"
                + (IF_ABSENT if options.coordinate_column else ""),
                "Give all the files the same, or pick some with --columns",
                {"columns": shared} if shared else None,
            )
        if len(places) < len(columns) and options.skip_incomplete and not options.absent:
            part.incomplete += [entry for entry, vector in enumerate(part.vectors) if vector]
            part.vectors = [None] * len(part.vectors)
        elif list(places) != list(columns):
            order = [places.get(each) for each in columns]
            part.vectors = [v and tuple([0.0 if at is None else v[at] for at in order]) for v in part.vectors]
    return list(columns.values())


def _gather(parts: Sequence[Entries]) -> _Instances:
    """Under --time-bucket in order of time, so that each node's last reading in a period counts."""
    entries = chain(*(zip(part.instances, part.nodes, part.vectors, strict=True) for part in parts))
    if times := list(chain(*(part.times for part in parts))):
        entries = (entry for _, entry in sorted(zip(times, entries, strict=True), key=itemgetter(0)))
    instances: _Instances = defaultdict(dict)
    for instance, node, vector in entries:
        inputs = instances[instance]
        if vector is not None:
            inputs[node] = vector
    if not times and sum(map(len, instances.values())) < sum(len(part.vectors) for part in parts):
        for places in first_repeat(chain(*(zip(part.instances, part.nodes, strict=True) for part in parts))):
            every = [(part, entry) for part in parts for entry in range(len(part.nodes))]
            raise _repeated(parts, *(every[at] for at in places))
    return dict(instances)


def _repeated(parts: Sequence[Entries], *both: tuple[Entries, int]) -> ShapeError:
    (other, earlier), (part, entry) = both
    place = f"{part.grid.row_word} {part.numbers[earlier]}" if other is part else other.place(earlier)
    cause = f"{part.place(entry)}: the node {quoted(part.nodes[entry])} already has an input in {place}"
    fix = "or name the columns that tell them apart with --instance-column"
    if other is part:
        return ShapeError(cause, f"Remove one, {fix}")
    # A column that is the same throughout each file may name their rounds.
    differing = [n for n, cell in part.left_out.items() if cell and (other.left_out.get(n) or cell) != cell]
    if name := max(differing, key=lambda name: is_time(part.left_out[name]), default=None):
        rounds = Counter(sorted(filter(None, (each.left_out.get(name, "") for each in parts)), reverse=True))
        cause += f". The rounds under {quoted(name)} are {listed_names(rounds)}"
        return ShapeError(cause, "Choose one with --where", {"where": [(name, rounds.most_common(1)[0][0])]})
    own = [Path(each.grid.source).name for each in parts if part.nodes[entry] in each.nodes]
    fix = f"Choose one of {listed_names(own)}, give --nodes-in-files if each file is a source, {fix}"
    # Where a file has several such names, they may be no nodes at all, but labels.
    return ShapeError(cause, fix, {"nodes_in_files": True} if len(set(part.nodes)) > 1 else None)


def _incomplete(parts: Sequence[Entries]) -> Iterator[str]:
    if count := sum(len(part.incomplete) for part in parts):
        places = listed((part.place(entry) for part in parts for entry in part.incomplete), count)
        note = f"skipped {count:,} incomplete {'row' if count == 1 else 'rows'}: {places}"
        # One source's extra coordinate makes all the others incomplete.
        most = 2 * count > sum(len(part.vectors) for part in parts)
        yield Caution(f"{note}. That is most of them: pick the coordinates with --columns") if most else note


def _unaligned(first: Entries, nodes: Sequence[str], instances: _Instances) -> Iterator[str]:
    """Sensors that read on their own clocks seldom share a time, and then no instance has enough inputs."""
    inputs = sum(map(len, instances.values()))
    if first.times or len(first.instance_headings) != 1 or 3 * inputs > 2 * len(nodes) * len(instances):
        return
    heading, example = first.instance_headings[0], next(iter(instances))
    if len(nodes) < 3 or not (":" in example if is_time(example) else heads_times(heading)):
        return
    readings: dict[str, list[int]] = {}
    for name, time in read_times(instances).items():
        if time is None:
            return
        for node in instances[name]:
            readings.setdefault(node, []).append(time.nanoseconds)
    fix = {"time_bucket": usual_period(readings)}
    cause = (
        f"the nodes read at different times, so {quoted(heading)} makes {len(instances):,} instances "
        f"with {inputs / len(instances):.2g} of the {len(nodes):,} nodes in each"
    )
    if inputs < 2 * len(instances):
        raise ShapeError(f"{first.grid.source}: {cause}", "Group them into periods with --time-bucket", fix)
    yield Caution(f"{cause}. To group them into periods, give {command_line(fix)}")


def _lookalikes(what: str, names: Collection[str]) -> Iterator[str]:
    plain = (" ".join(normalize("NFKC", name).casefold().split()).rstrip(".,;:") for name in names)
    for places in first_repeat(_IDLE.sub("", name) for name in plain):
        first, second = (quoted(list(names)[at]) for at in places)
        yield Caution(f"{first} and {second} are spelled differently, so they are two {what}")


def _absent(nodes: Sequence[str], instances: _Instances, *, named: bool) -> Iterator[str]:
    if count := sum(len(nodes) - len(inputs) for inputs in instances.values()):
        gaps = ((node, name) for name, inputs in instances.items() for node in nodes if node not in inputs)
        absent = (quoted(node) + (f" in {quoted(name)}" if named else "") for node, name in gaps)
        yield f"no input from {listed(absent, count)}"


class _Places(UserDict[tuple[str, str], str]):
    """Worded on first use, since only an error needs one."""

    def __init__(self, parts: Sequence[Entries], instances: _Instances) -> None:
        self._parts, self._instances = parts, instances

    @cached_property
    def data(self) -> dict[tuple[str, str], str]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return {
            (instance, node): part.place(entry)
            for part in self._parts
            for entry, (instance, node) in enumerate(zip(part.instances, part.nodes, strict=True))
            # Of a node's readings in a period, only one counts.
            if part.vectors[entry] is self._instances[instance].get(node)
        }
