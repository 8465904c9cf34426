"""Reading a forecast hub's directory, against Python's `csv` module, and at ten times the size."""

import csv
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bvc.deploy.tables import TableError, read_table
from bvc.deploy.tables.limits import MAX_BYTES
from bvc.protocol import OperationError

from .tables import megabytes, ms, row, table, verdict

FILES = 40
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
HEADER = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value\n"
SHAPE = {
    "instance_column": ["location", "horizon"],
    "coordinate_column": "output_type_id",
    "value_column": "value",
}
REPEATS = 3


def reading(options):
    """Reading a hub of 40 files"""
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
