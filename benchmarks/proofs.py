"""What it costs to write and to check a proof, against a plain solve, on one thread.

For each cell it takes the first draw beyond 10 whose plain solve needs over a second, and at most
`--most`. With `--paper`, it takes all such instances of the paper instead.
The times are CPU seconds.
"""

import argparse
import time
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import robustbench
from robustbench.campaign.best_known import paper_instances
from robustbench.checker.check import Verdict, check
from robustbench.instances.suite import build

CELLS = (
    *("mst-n50-m10-b3", "mst-n30-m100-b3", "mst-n50-m100-b2", "mst-n20-m1000-b3"),
    *("mst-n30-m1000-b2", "mst-n60-m1000-b1", "tsp-n40-m100-b3", "tsp-n30-m1000-b3"),
)
TURNS = 3
"""The two solves differ by less than a busy machine varies, so the least time counts."""


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    outcome = action()
    return time.process_time() - start, outcome


def checked(path: Path) -> Verdict:
    with path.open("rb") as file:
        return check(file)


def measure(name: str, path: Path, most: float) -> tuple[float, float] | None:
    """The ratios of writing and of checking, unless the instance is too easy or too hard."""
    instance = build(name)
    solve = partial(robustbench.solve, instance.problem, instance.uncertainty)
    solve(proof=path, time_limit=0.1)  # This loads all compiled code.
    checked(path)
    plain, result = timed(partial(solve, time_limit=most))
    if result.status != "optimal" or plain < 1:
        return None
    writing, result = timed(partial(solve, proof=path))
    for _ in range(TURNS - 1):
        plain = min(plain, timed(solve)[0])
        writing = min(writing, timed(partial(solve, proof=path))[0])
    checking, verdict = timed(partial(checked, path))
    assert verdict.is_optimal, name
    size = path.stat().st_size
    print(
        f"{name}: {plain:.1f} s, writing x{writing / plain:.2f}, checking x{checking / plain:.2f}, "
        f"{size / 1e6:.1f} MB, {size / result.tree_nodes:.0f} bytes for each node",
        flush=True,
    )
    return writing / plain, checking / plain


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", default=CELLS)
    parser.add_argument("--most", type=float, default=6.0, help="seconds for a plain solve")
    parser.add_argument("--paper", metavar="PATTERN", help="of names, such as 'tsp-*'")
    given, ratios = parser.parse_args(), []
    choices = [[f"{cell}-d{draw}" for draw in range(11, 19)] for cell in given.cells]
    if given.paper:
        choices = [[name] for name in paper_instances() if fnmatch(name, given.paper)]
    with TemporaryDirectory() as folder:
        for names in choices:
            tried = (measure(name, Path(folder, "proof"), given.most) for name in names)
            if found := next(filter(None, tried), None):
                ratios.append(found)
    writing, checking = map(geometric_mean, zip(*ratios, strict=True))
    print(f"in the geometric mean: writing x{writing:.2f}, checking x{checking:.2f}")
