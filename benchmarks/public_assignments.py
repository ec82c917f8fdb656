"""Public assignments with several objectives, each taken as a scenario, against their fronts.

The folder is a copy of github.com/aritrasep/Modolib.jl. Its instances are by Kirlik and Sayın
(MOAP) and by Charkhgard (BOAP). The optimum is the best worst case among a front's points.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import robustbench as rb

LIMIT = 10
FRONTS = "non dominated points"


def numbers_in(text: str) -> list[int]:
    return list(map(int, re.findall(r"-?\d+", text)))


def instance_files(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Each instance's file and its front's, in the order of their numbers."""
    paths = folder.glob("instances/[BM]OAP/*/instances/*")
    for path in sorted(paths, key=lambda p: (p.suffix, re.sub(r"\d+", _padded, p.name))):
        name = (
            f"EffSet_{path.stem}.txt" if path.suffix == ".dat" else path.name.replace("dat", "out")
        )
        yield path, path.parent.parent / FRONTS / name


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(4)


def read(path: Path) -> tuple[rb.Assignment, np.ndarray]:
    """The side comes before the costs, and in MOAP the number of objectives before that."""
    side, *costs = numbers_in(path.read_text())[path.suffix == ".dat" :]
    pairs = np.column_stack(np.divmod(np.arange(side * side), side))
    return rb.Assignment(pairs), np.reshape(costs, (-1, side * side))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=10, help="take every such instance (10)")
    arguments = parser.parse_args()
    files = list(instance_files(arguments.folder))[arguments.every - 1 :: arguments.every]
    if not files:
        parser.error(f"{arguments.folder} holds no instances/MOAP or instances/BOAP")
    right, slowest = 0, 0.0
    for path, front in files:
        problem, costs = read(path)
        optimum = np.loadtxt(front, ndmin=2).max(axis=1).min()
        result = rb.solve(problem, costs, solver="bb-sd-plus", time_limit=LIMIT)
        right += result.status == "optimal" and result.objective == optimum
        slowest = max(slowest, result.time)
        print(
            f"{path.stem:20}{problem.sides[0]:4} a side  {result.status:11}{result.objective:6g}"
            f"  front {optimum:<6g}{result.tree_nodes:8} nodes{result.time:8.3f} s",
            flush=True,
        )
    print(
        f"{right} of {len(files)} proven at the front's optimum; the slowest took {slowest:.2f} s"
    )
    return int(right < len(files))


if __name__ == "__main__":
    sys.exit(main())
