"""Reading a forecast hub against Python's `csv` module, and a file of each format, at two sizes."""

import csv
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bvc.deploy.tables import TableError, read_table
from bvc.deploy.tables.limits import MAX_BYTES
from bvc.protocol import OperationError
from tests.releases import RELEASES
from tests.releases.source import run_python

from .spells import median_pair
from .tables import chosen, megabytes, ms, row, table, verdict

FILES = 40
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
HEADER = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
SHAPE = {
    "instance_column": ["location", "horizon"],
    "coordinate_column": "output_type_id",
    "value_column": "value",
}
REPEATS = 3
LAST = list(RELEASES)[-1]
FORMATS = ("csv", "json", "jsonl", "xlsx", "parquet", "npy", "npz")
NODES = 10
# It runs under the release too. The first file is tiny, and loads the libraries. Each other argument is a
# turn: a file, and how often to read it. The memory is that of the first turn.
MEASURE_FILES = """
import json, re, sys, time
from bvc.deploy.tables import read_table

def memory(field):
    return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

read_table(sys.argv[1])
before, turns = memory("VmRSS"), []
for path, reads in map(json.loads, sys.argv[2:]):
    started = time.process_time()
    for _ in range(reads):
        rows = sum(map(len, read_table(path).instances.values()))
    turns.append(((time.process_time() - started) / reads, memory("VmHWM") - before, rows))
print(json.dumps(turns))
"""


def reading(options):
    """Reading input files"""
    for part in chosen({"hub": hubs, "formats": formats, "workbook": workbook}, options):
        part(options)


def formats(options):
    small, large = options.rows // 10, options.rows
    table("format", f"{small:,} rows", f"{large:,} rows", "time", "target", "", "memory", "target", "")
    for suffix in FORMATS:
        with tempfile.TemporaryDirectory() as directory:
            [(_, few_bytes)] = turns(directory, suffix, [(small, 1)])
            both = turns(directory, suffix, [(large, 1), (small, 10)] * options.spells)
        # The machine's speed drifts, so each large read is compared with the small ones just after it.
        many, few = median_pair([(both[at][0], both[at + 1][0]) for at in range(0, len(both), 2)])
        many_bytes = both[0][1]
        figures = f"{ms(few)}, {megabytes(few_bytes)}", f"{ms(many)}, {megabytes(many_bytes)}"
        ratios = many / few, many_bytes / max(few_bytes, 1)
        row(suffix, *figures, *(cell for ratio in ratios for cell in verdict(ratio, most=12, unit="×")))


def workbook(options):
    rows = options.rows // 2
    with tempfile.TemporaryDirectory() as directory:
        ours, theirs = (turns(directory, "xlsx", [(rows, 1)], release)[0][0] for release in (None, LAST))
    table("a workbook's rows", "today", LAST, "ratio", "target", "")
    row(f"{rows:,}", ms(ours), ms(theirs), *verdict(ours / theirs, most=0.25, unit="×"))


def turns(directory, suffix, plan, release=None):
    """The seconds of a read and the bytes so far, for each pair of rows and reads, in one new process."""
    paths = {rows: Path(directory) / f"{rows}.{suffix}" for rows in (NODES, *dict(plan))}
    for rows, path in paths.items():
        if not path.exists():
            write_file(path, rows)
    arguments = (json.dumps([str(paths[rows]), reads]) for rows, reads in plan)
    results = json.loads(run_python(release, "-c", MEASURE_FILES, paths[NODES], *arguments))
    if [result[2] for result in results] != [rows for rows, _ in plan]:
        raise OperationError(f"the {suffix} files were not read whole: {results}")
    return [result[:2] for result in results]


def write_file(path, count):
    """Each row has an instance, one of ten nodes, and three coordinates."""
    # Only this section needs the libraries of the tests.
    from tests.deploy.tables.samples import parquet, xlsx

    points = np.random.default_rng(0).random((count, 3)).round(6)
    header = ("instance", "node", "x", "y", "z")
    rows = [(f"t{at // NODES}", f"n{at % NODES}", *point) for at, point in enumerate(points.tolist())]
    records = (json.dumps(dict(zip(header, each, strict=True))) for each in rows)
    if path.suffix in (".npy", ".npz"):
        (np.save if path.suffix == ".npy" else np.savez_compressed)(path, points.reshape(-1, NODES, 3))
    elif path.suffix in (".xlsx", ".parquet"):
        path.write_bytes((xlsx if path.suffix == ".xlsx" else parquet)([header, *rows]))
    elif path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, each)) + "\n" for each in [header, *rows]))
    else:
        path.write_text(f"[{','.join(records)}]" if path.suffix == ".json" else "\n".join(records))


def hubs(options):
    table("rows", "size", "`csv` alone", "`read_table`", "memory")
    with tempfile.TemporaryDirectory() as directory:
        # Ten small reads last as long as one large one, and so meet as many busy moments.
        small = measured(Path(directory) / "small", options.rows, 10)
        large = measured(Path(directory) / "large", 10 * options.rows, 1)
        refusal = seconds_to_refuse(Path(directory) / "huge.csv")
    table("measure", "result", "target", "")
    row("time, against `csv` alone", *verdict(small["read"] / small["split"], most=5, unit="×"))
    row("time, for ten times the rows", *verdict(large["read"] / small["read"], most=12, unit="×"))
    row(
        "memory, for ten times the rows", *verdict(large["bytes"] / max(small["bytes"], 1), most=12, unit="×")
    )
    row("refusing a file past the limit", *verdict(refusal * 1e3, most=100, unit=" ms"))


def measured(hub, rows, times):
    """In a new process, so that the peak of its memory is the reader's."""
    write_hub(hub, rows)
    command = [sys.executable, "-m", __name__, hub, str(times)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    if run.returncode or (result := json.loads(run.stdout))["values"] != rows:
        raise OperationError(f"the hub was not read whole: {run.stdout}{run.stderr}")
    size = sum(file.stat().st_size for file in hub.iterdir())
    row(f"{rows:,}", megabytes(size), ms(result["split"]), ms(result["read"]), megabytes(result["bytes"]))
    return result


def write_hub(hub, rows):
    hub.mkdir()
    generator = random.Random(0)
    for team in range(FILES):
        with (hub / f"2031-02-01-team{team}.csv").open("w") as file:
            file.write(HEADER)
            for question in range(rows // FILES // len(CATEGORIES)):
                location, horizon = divmod(question, 4)
                start = f"2031-02-01,rate change,{horizon},2031-02-{1 + 7 * horizon:02},{location:02},pmf"
                file.writelines(f"{start},{name},{generator.random():.6f}\n" for name in CATEGORIES)


def seconds_to_refuse(path):
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    started = time.process_time()
    try:
        read_table(path)
    except TableError as error:
        if "limit" in str(error):
            return time.process_time() - started
    raise OperationError("a file past the limit was not refused for its size")


def split(hub):
    """The least that the `csv` module can do: no row is kept."""
    for path in hub.iterdir():
        with path.open(newline="") as file:
            for _ in csv.reader(file):
                pass


def cpu_seconds(work, times):
    started = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - started) / times


def memory_bytes(field):
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) * 1024


def measure(hub, times):
    before = memory_bytes("VmRSS")
    read = read_table(hub, **SHAPE)
    result = {
        "bytes": memory_bytes("VmHWM") - before,
        "values": len(read.columns) * sum(map(len, read.instances.values())),
    }
    del read
    # In turns, so that a busy moment slows both.
    turns = [
        (cpu_seconds(lambda: split(hub), times), cpu_seconds(lambda: read_table(hub, **SHAPE), times))
        for _ in range(REPEATS)
    ]
    result["split"], result["read"] = map(min, zip(*turns, strict=True))
    return result


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]), int(sys.argv[2]))))
