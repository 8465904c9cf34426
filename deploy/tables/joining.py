"""From the files' parts to one table."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NoReturn, cast

from .extras import heads_times
from .grid import Caution, listed, listed_names, quoted
from .long import coordinate_key
from .options import command_line
from .parts import Part
from .sources import distinct_names
from .table import ShapeError, Table, TableError
from .times import Time, is_time, read_times, usual_period
from .vectors import Vector

_Instances = dict[str, dict[str, Vector]]
# A spreadsheet turns the code 01 into 1, and pandas turns 1 into 1.0.
_IDLE_ZEROS = re.compile(r"(?<![^/])0+(?=\d+(?![^/]))|(?<=\d)\.0+(?![^/])")


def join(parts: Sequence[Part], files: Sequence[Path], notes: Sequence[str]) -> Table:
    """`files` are all that were read, also those of which nothing was left."""
    _name_after_files(parts, files)
    for part in parts[1:]:
        _align(part, parts[0])
    instances = _gather(parts)
    if not any(instances.values()):
        raise TableError(f"{parts[0].source}: no row holds numbers")
    nodes = tuple(dict.fromkeys(chain.from_iterable(part.nodes for part in parts)))
    notes = [
        *notes,
        *_notes_of(parts),
        *_unaligned(parts[0], nodes, instances),
        *_lookalikes("nodes", nodes),
        *_lookalikes("instances", instances),
        *_absent(nodes, instances, named=bool(parts[0].instance_headings)),
    ]
    return Table(
        tuple(parts[0].coordinates),
        nodes,
        instances,
        tuple(map(str, notes)),
        _Places(parts, instances),
        warnings=tuple(str(note) for note in notes if isinstance(note, Caution)),
        left_out=tuple(dict.fromkeys(chain.from_iterable(part.left_out for part in parts))),
        files=tuple(files),
    )


def _name_after_files(parts: Sequence[Part], files: Sequence[Path]) -> None:
    among = [part.file for part in parts] if len(parts) > 1 else files
    names = dict(zip(among, distinct_names(among), strict=True))
    for part in parts:
        part.nodes = part.nodes or [names[part.file]] * len(part.instances)


def _align(part: Part, first: Part) -> None:
    """Put its coordinates in the first file's order."""
    if bool(part.instance_headings) != bool(first.instance_headings):
        with_, without = (part, first) if part.instance_headings else (first, part)
        raise TableError(f"{with_.source} names its instances, but {without.source} does not. Add the column")
    if part.times and first.times and part.times[0].kind != first.times[0].kind:
        raise TableError(
            f"{part.place(0)} has {part.times[0].kind}, but {first.place(0)} has {first.times[0].kind}. "
            "Write the times in one way"
        )
    if part.coordinates == first.coordinates:
        return
    exact = set(part.coordinates) == set(first.coordinates)
    own, wanted = ([n if exact else coordinate_key(n) for n in each.coordinates] for each in (part, first))
    places = {key: place for place, key in enumerate(own)}
    if places.keys() != set(wanted) or not len(own) == len(places) == len(wanted):
        shared = [name for name, key in zip(first.coordinates, wanted, strict=True) if key in places]
        raise ShapeError(
            f"{part.source} has the coordinates {listed_names(part.coordinates)}, "
            f"but {first.source} has {listed_names(first.coordinates)}",
            "Give all the files the same, or pick some with --columns",
            {"columns": shared} if shared else None,
        )
    order = [places[key] for key in wanted]
    part.vectors = [vector and tuple([vector[place] for place in order]) for vector in part.vectors]


def _gather(parts: Sequence[Part]) -> _Instances:
    names = dict.fromkeys(chain.from_iterable(part.instances for part in parts))
    instances: dict[str, dict[str, Vector | None]] = {name: {} for name in names}
    if parts[0].times is not None:
        return _latest(parts, cast(_Instances, instances))
    for part in parts:
        for instance, node, vector in zip(part.instances, part.nodes, part.vectors, strict=True):
            instances[instance][node] = vector
    if sum(map(len, instances.values())) < sum(len(part.vectors) for part in parts):
        _refuse_repeat(parts)
    for part in parts:
        for entry in range(0 if all(part.vectors) else len(part.vectors)):
            if part.vectors[entry] is None:
                del instances[part.instances[entry]][part.nodes[entry]]
    return cast(_Instances, instances)


def _latest(parts: Sequence[Part], instances: _Instances) -> _Instances:
    """Each node's last reading in each period, with the periods in order of time."""
    latest: dict[tuple[str, str], Time] = {}
    starts: dict[str, Time] = {}
    for part in parts:
        for instance, node, vector, time in zip(
            part.instances, part.nodes, part.vectors, part.times or (), strict=True
        ):
            starts[instance] = min(time, starts.get(instance, time))
            if vector is not None and time >= latest.get((instance, node), time):
                instances[instance][node], latest[instance, node] = vector, time
    return {name: instances[name] for name in sorted(instances, key=starts.__getitem__)}


def _refuse_repeat(parts: Sequence[Part]) -> NoReturn:
    seen: dict[tuple[str, str], tuple[Part, int]] = {}
    for part in parts:
        for entry, key in enumerate(zip(part.instances, part.nodes, strict=True)):
            if key in seen:
                other, earlier = seen[key]
                place = f"{part.row_word} {part.numbers[earlier]}" if other is part else other.place(earlier)
                error = ShapeError(
                    f"{part.place(entry)}: the node {quoted(key[1])} already has an input in {place}",
                    "Remove one, or name the columns that tell them apart with --instance-column",
                )
                error.file = part.file
                raise error
            seen[key] = part, entry
    raise AssertionError("no entry is repeated")


def _notes_of(parts: Sequence[Part]) -> Iterator[str]:
    """Each once, with the files that it is about unless that is all of them."""
    about: dict[str, dict[str, None]] = {}
    for part in parts:
        for note in part.notes:
            about.setdefault(note, {})[part.source] = None
    for note, sources in about.items():
        yield note if len(sources) == len(parts) else type(note)(f"{listed(sources, len(sources))}: {note}")


def _unaligned(first: Part, nodes: Sequence[str], instances: _Instances) -> Iterator[str]:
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
        raise ShapeError(f"{first.source}: {cause}", "Group them into periods with --time-bucket", fix)
    yield Caution(f"{cause}. To group them into periods, give {command_line(fix)}")


def _lookalikes(what: str, names: Collection[str]) -> Iterator[str]:
    spellings: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;:")
        if (
            first := spellings.setdefault(_IDLE_ZEROS.sub("", plain) if "0" in plain else plain, name)
        ) != name:
            yield f"{quoted(first)} and {quoted(name)} are spelled differently, so they are two {what}"
            return


def _absent(nodes: Sequence[str], instances: _Instances, *, named: bool) -> Iterator[str]:
    if count := sum(len(nodes) - len(inputs) for inputs in instances.values()):
        absent = (
            quoted(node) + (f" in {quoted(instance)}" if named else "")
            for instance, inputs in instances.items()
            for node in nodes
            if node not in inputs
        )
        yield f"no input from {listed(absent, count)}"


class _Places(Mapping[tuple[str, str], str]):
    """Worded on first use, since only an error needs one."""

    def __init__(self, parts: Sequence[Part], instances: _Instances) -> None:
        self._parts, self._instances = parts, instances

    @cached_property
    def _places(self) -> dict[tuple[str, str], str]:
        places: dict[tuple[str, str], str] = {}
        for part in self._parts:
            for entry, (instance, node) in enumerate(zip(part.instances, part.nodes, strict=True)):
                # Of a node's readings in a period, only one counts.
                if part.vectors[entry] is self._instances[instance].get(node):
                    places[instance, node] = part.place(entry)
        return places

    def __getitem__(self, key: tuple[str, str]) -> str:
        return self._places[key]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
