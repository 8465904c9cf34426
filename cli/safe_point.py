"""`bvc safe-point`: the geometry alone, with no daemons."""

import json
from collections.abc import Collection

import typer

from ..protocol import OperationError, UsageError
from .groups import with_groups
from .options import FaultsOption, JsonOption
from .table_options import FileArgument, Reading


@with_groups
def safe_point(
    file: FileArgument, faults: FaultsOption, *, as_json: JsonOption = False, reading: Reading
) -> None:
    """Compute each instance's safe point from FILE, without a cluster."""
    from .terminal import printable

    if faults < 0:
        raise UsageError(f"--faults must be at least 0, not {faults}")
    table = reading.load(file)
    missing = 0
    for instance, vectors in table.instances.items():
        point = _point_of(instance, vectors.values(), faults)
        missing += point is None
        if as_json:
            typer.echo(json.dumps({"instance": instance, "safe_point": point}))
        elif point is not None:
            cells = [f"{name}={value!r}" for name, value in zip(table.columns, point, strict=True)]
            typer.echo(printable(f"{instance}: {', '.join(cells)}"))
    if missing:
        raise OperationError(f"no safe point for {missing} of {len(table.instances)} instances")


def _point_of(instance: str, vectors: Collection[tuple[float, ...]], faults: int) -> tuple[float, ...] | None:
    """The safe point, or None after saying why there is none."""
    from ..geometry import EmptySafeArea
    from ..geometry import safe_point as compute

    if not vectors:
        typer.echo(f"instance {instance!r}: no node has an input", err=True)
        return None
    try:
        return compute(vectors, faults)
    except EmptySafeArea as error:
        typer.echo(f"instance {instance!r}: {error}", err=True)
        return None
    except ValueError as error:
        raise UsageError(f"instance {instance!r}: {error}") from None
