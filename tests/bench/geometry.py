"""Times the safe point beside the paper's program: `python -m tests.bench.geometry`.

docs/design/geometry.md says what it covers.
"""

import argparse
import platform
import subprocess
import sys
import time
from fractions import Fraction
from pathlib import Path
from statistics import median

from bvc.geometry import (
    ImpracticalShape,
    estimate_seconds,
    exact_safe_point,
    reference_safe_point,
    safe_point,
)
from bvc.geometry.bulk import safe_points
from bvc.geometry.cost import estimate_bulk_seconds
from tests.geometry.blocks import make_blocks
from tests.geometry.clouds import KINDS, make_points

SHAPES = [
    (5, 2, 1),
    (13, 2, 4),
    (17, 3, 4),
    (13, 5, 2),
    (21, 9, 2),
    (23, 20, 1),
    (100, 2, 33),
    (41, 3, 10),
    (25, 5, 4),
]
# Near the limits that `check_practical` sets, for each way of finding rows.
LARGEST = [(50_000, 2, 16_666), (174, 3, 43), (65, 4, 12), (39, 5, 6), (57, 6, 7), (45, 20, 2), (53, 50, 1)]
LARGE_KINDS = ["probabilities", "liars at 1e-300", "probabilities, liars of every size"]
# The paper's program takes seconds for some shapes; stop drawing seeds for it after this long.
PAPER_SECONDS = 2
# (blocks, m, d, f)
BULK_SHAPES = [
    (1000, 4, 2, 1),
    (1000, 5, 2, 1),
    (1000, 9, 2, 2),
    (1000, 13, 2, 3),
    (20_000, 10, 1, 3),
    (200_000, 10, 1, 3),
]
BULK_FAMILIES = [
    "uniform",
    "repeated",
    "small integers",
    "decimals",
    "on a line",
    "liars at 1e100",
    "liars at 1e-300",
]
# The general method is timed on this many of the blocks.
GENERAL_BLOCKS = 200


def milliseconds(function, points, faults):
    start = time.process_time()
    function(points, faults)
    return (time.process_time() - start) * 1e3


def median_is_safe(points, faults):
    centre = tuple(median(map(Fraction, column)) for column in zip(*points, strict=True))
    return exact_safe_point(points, faults) == centre


def time_ours(kind, shape, seeds):
    """The times of all cases, and of those whose median is not safe."""
    every, moved = [], []
    for seed in range(seeds):
        points = make_points(kind, seed, *shape)
        # The better of two runs, so that neither an import nor an interruption passes for a slow case.
        every.append(min(milliseconds(safe_point, points, shape[2]) for _ in range(2)))
        moved += [] if median_is_safe(points, shape[2]) else every[-1:]
    return every, moved


def time_paper(shape, seeds):
    times = []
    try:
        while len(times) < seeds and sum(times) < PAPER_SECONDS * 1e3:
            times.append(
                milliseconds(reference_safe_point, make_points("Gaussian", len(times), *shape), shape[2])
            )
    except ImpracticalShape:
        return None
    return median(times)


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.2g}".rstrip(".")


def print_table(header, rows):
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def unsafe_cell(moved):
    return f"{figure(median(moved))} ({len(moved)})" if moved else "–"


def print_by_kind(columns):
    print_table(["points", *SHAPES], zip(KINDS, *columns, strict=True))


def print_speed(seeds):
    reference_safe_point([(0.0,)], 0)
    against_paper, ratios, unsafe = [], [], []
    for shape in SHAPES:
        times = {kind: time_ours(kind, shape, seeds) for kind in KINDS}
        ours, paper = median(times["Gaussian"][0]), time_paper(shape, seeds)
        versus = [figure(paper), figure(paper / ours)] if paper else ["too large", "–"]
        against_paper.append([shape, figure(ours), *versus, figure(estimate_seconds(*shape) * 1e3)])
        ratios.append([f"{figure(median(t) / ours)} / {figure(max(t) / ours)}" for t, _ in times.values()])
        unsafe.append([unsafe_cell(moved) for _, moved in times.values()])
    print(f"Gaussian points, median CPU time over {seeds} seeds:\n")
    print_table(["(m, d, f)", "ours, ms", "paper's, ms", "times faster", "estimate, ms"], against_paper)
    print("The median case and the slowest, as multiples of that time:\n")
    print_by_kind(ratios)
    print("Only the cases whose median is not safe, in ms (and how many there were):\n")
    print_by_kind(unsafe)


def bulk_cell(family, shape):
    blocks, faults = make_blocks(family, 0, *shape), shape[3]
    ours = min(milliseconds(safe_points, blocks, faults) for _ in range(2))
    general = sum(milliseconds(exact_safe_point, block, faults) for block in blocks[:GENERAL_BLOCKS].tolist())
    return f"{figure(ours)} / {figure(general * len(blocks) / GENERAL_BLOCKS)}"


def print_bulk():
    rows = [[family, *[bulk_cell(family, shape) for shape in BULK_SHAPES]] for family in BULK_FAMILIES]
    estimates = ["estimate", *[figure(estimate_bulk_seconds(*shape) * 1e3) for shape in BULK_SHAPES]]
    print(
        "Many blocks, by (blocks, m, d, f), in ms: in bulk, and one at a time by the general method "
        f"(scaled up from {GENERAL_BLOCKS}):\n"
    )
    print_table(["points", *BULK_SHAPES], [*rows, estimates])


def measure_alone(kind, shape):
    seconds = milliseconds(safe_point, make_points(kind, 0, *shape), shape[2]) / 1e3
    # getrusage would count the memory of the parent before the exec.
    peak_kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(f"{figure(seconds)} s, {int(peak_kilobytes) / 1024:.0f} MB")


def print_large():
    def alone(kind, shape):
        code = f"from tests.bench.geometry import measure_alone; measure_alone({kind!r}, {shape})"
        return subprocess.check_output([sys.executable, "-c", code], text=True).strip()

    rows = [
        [shape, figure(estimate_seconds(*shape)), *[alone(kind, shape) for kind in LARGE_KINDS]]
        for shape in LARGEST
    ]
    print("Shapes near the limits, one case each in a new process, with its imports and its peak memory:\n")
    print_table(["(m, d, f)", "estimate, s", *LARGE_KINDS], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--skip-large", action="store_true", help="leave out the shapes near the limits")
    options = parser.parse_args()
    print(f"## Results\n\nPython {platform.python_version()} on {platform.machine()}.\n")
    print_speed(options.seeds)
    print_bulk()
    if not options.skip_large:
        print_large()
