"""Memory over a long run."""

from .daemons import DEAD, running
from .load import LANES, default_batch, drive
from .speed import unit_square
from .tables import figure, row, table, verdict

# The load generator keeps its inputs until it has checked them, so a long run goes in parts.
_PART_INSTANCES = 10_000


def memory(options):
    table("Memory of `fast` at n=5", "faulty node", "measure", "measured", "result", "target", "")
    parts = max(2, options.instances // _PART_INSTANCES)
    for fault in (None, DEAD):
        with running(unit_square(5), fault) as daemons:
            sizes = []
            for _ in range(parts):
                drive(
                    daemons, batch=default_batch(daemons.parameters), lanes=LANES, instances=_PART_INSTANCES
                )
                sizes.append(daemons.rss_megabytes())
            row(
                fault or "none",
                "peak RSS",
                "",
                *verdict(daemons.rss_megabytes(peak=True), most=150, unit=" MB"),
            )
        row(
            fault or "none",
            f"RSS after {_PART_INSTANCES:,} and {parts * _PART_INSTANCES:,} instances",
            f"{figure(sizes[0])} MB, {figure(sizes[-1])} MB",
            *verdict(abs(sizes[-1] / sizes[0] - 1) * 100, most=10, unit="%"),
        )
