"""Search every state of each model with Spin, and see that each of its planted faults is caught.

    python models/check.py [MODEL ...]

docs/design/models.md says what the models check.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
MEMORY_MB = 2048
SECONDS = 900
DEPTH = 1_000_000

# A fault must be caught at one of its model's sizes.
SIZES = {
    "broadcast": ["N=4", "N=5", "N=6"],
    "short_cut": ["N=4", "N=5"],
    "channel": ["LONG_LOG=2 SHORT_LOG=2 TROUBLES=2", "LONG_LOG=3 SHORT_LOG=2 TROUBLES=0"],
    "identical": ["N=4 VALUES=3", "N=5 VALUES=3", "N=6 VALUES=2"],
}


class Search(NamedTuple):
    states: int
    violation: str | None


def run(command: list[str], folder: str) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=SECONDS, check=False)
    if done.returncode:
        sys.exit(f"error: {' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def search(model: Path, size: str, fault: str) -> Search:
    # A model with a temporal formula is searched for fair cycles. The others only come to rest.
    temporal = re.search(r"^ltl ", model.read_text(), re.MULTILINE)
    build = ["-O1" if temporal else "-O0", "-DNFAIR=3" if temporal else "-DSAFETY", f"-DMEMLIM={MEMORY_MB}"]
    with tempfile.TemporaryDirectory() as folder:
        run(["spin", *(f"-D{each}" for each in (*size.split(), f"FAULT={fault}")), "-a", str(model)], folder)
        run(["gcc", "-w", "-DNOREDUCE", *build, "-o", "pan", "pan.c"], folder)
        output = run(["./pan", "-n", f"-m{DEPTH}", *(["-a", "-f"] if temporal else [])], folder)
    states = re.search(r"(\S+) states, stored", output)
    violation = re.search(
        r"^pan:1: (assertion violated(?! - invalid)|acceptance cycle)", output, re.MULTILINE
    )
    complete = "errors: 0" in output and not re.search("not completed|too small|MEMLIM", output)
    if not states or not (violation or complete):
        sys.exit(f"error: the search of {model.name} at {size} did not finish:\n{output}")
    return Search(int(float(states[1])), violation[1] if violation else None)


def planted_faults(model: Path) -> list[str]:
    text = re.sub(r"/\*.*?\*/", "", model.read_text(), flags=re.DOTALL)
    names = re.findall(r"\w+", text.split("mtype:fault = {")[1].split("}")[0])
    return [name for name in names if name != "NONE"]


def check(name: str) -> bool:
    model, passed = FOLDER.resolve() / f"{name}.pml", True
    for size in SIZES[name]:
        states, violation = search(model, size, "NONE")
        verdict = f"FAILED: {violation}" if violation else f"holds in {states:,} states"
        print(f"{name}, {size}: {verdict}", flush=True)
        passed &= not violation
    for fault in planted_faults(model):
        caught_at = next((size for size in SIZES[name] if search(model, size, fault).violation), None)
        print(f"  {fault}: {f'caught at {caught_at}' if caught_at else 'FAILED: not caught'}", flush=True)
        passed &= caught_at is not None
    return passed


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in SIZES]:
        sys.exit(f"error: there is no model {unknown[0]}: choose from {', '.join(SIZES)}")
    results = [check(name) for name in names or SIZES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
