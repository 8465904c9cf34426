"""`bvc safe-point`: the geometry alone, with no daemons."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import typer

from ..protocol import OperationError, UsageError
from ..protocol.bounds import Validity
from .groups import with_groups
from .options import BlocksOption, FaultsOption, JsonOption, ValidityOption, parse_blocks
from .table_options import FilesArgument, Reading

if TYPE_CHECKING:
    from ..deploy.run.safe_points import SafePoints


@with_groups
def safe_point(
    files: FilesArgument,
    faults: FaultsOption,
    *,
    validity: ValidityOption = "hull",
    blocks: BlocksOption = None,
    as_json: JsonOption = False,
    reading: Reading,
) -> None:
    """Compute each instance's safe point from FILE, without a cluster."""
    from ..deploy.run.safe_points import SafePoints
    from .terminal import printable

    if faults < 0:
        raise UsageError(f"--faults must be at least 0, not {faults}")
    sizes = parse_blocks(blocks)
    table = reading.load(files)
    points = SafePoints(table, faults, cast(Validity, validity), sizes)
    missing = 0
    for instance, vectors in table.instances.items():
        point = _point_of(instance, list(vectors.values()), points)
        missing += point is None
        if as_json:
            typer.echo(json.dumps({"instance": instance, "safe_point": point, "columns": table.columns}))
        elif point is not None:
            cells = [f"{name}={value!r}" for name, value in zip(table.columns, point, strict=True)]
            typer.echo(printable(f"{instance}: {', '.join(cells)}"))
    if missing:
        remedies = "; ".join(points.remedies()) if all(table.instances.values()) else ""
        advice = f". What would fit: {remedies}." if remedies else ""
        raise OperationError(f"no safe point for {missing} of {len(table.instances)} instances{advice}")


def _point_of(
    instance: str, vectors: Sequence[tuple[float, ...]], points: "SafePoints"
) -> tuple[float, ...] | None:
    """The safe point, or None after saying why there is none."""
    from ..geometry import EmptySafeArea

    if not vectors:
        typer.echo(f"instance {instance!r}: no node has an input", err=True)
        return None
    try:
        return points.of(vectors)
    except EmptySafeArea as error:
        typer.echo(f"instance {instance!r}: {error}", err=True)
        return None
