"""Time the README's spreadsheet example with nothing compiled, and again, beside another checkout.

git worktree add ../before 20cc37e && python benchmarks/startup.py ../before
"""

import argparse
import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HERE = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "robustbench", "solve", "examples/network.csv"]


def install(checkout: Path, folder: Path) -> Path:
    """A copy with Python's byte code, as pip leaves it, and with no kernels."""
    for part in ("robustbench", "examples"):
        shutil.copytree(
            checkout / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
        )
    compileall.compile_dir(folder, quiet=1)
    return folder


def seconds(folder: Path) -> tuple[float, float]:
    """Wall and CPU time of one whole process."""
    environment = {**os.environ, "PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "code")}
    cpu, start = _children_cpu(), time.perf_counter()
    subprocess.run(COMMAND, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, _children_cpu() - cpu


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the checkout to compare with")
    parser.add_argument("--repeats", type=int, default=7, help="of the later run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        both = [
            install(HERE, Path(folder, "ours")),
            install(arguments.other, Path(folder, "theirs")),
        ]
        # In turns, so that a change in the machine's speed meets both alike.
        times = np.array([[seconds(each) for each in both] for _ in range(1 + arguments.repeats)])
    for name, (ours, theirs) in (("first", times[0]), ("later", np.median(times[1:], axis=0))):
        for clock, mine, other in zip(("wall", "CPU"), ours, theirs, strict=True):
            print(f"{name} run, {clock}: {mine:.2f} s against {other:.2f} s,", end=" ")
            print(f"{other / mine:.2f} times as fast")


if __name__ == "__main__":
    main()
