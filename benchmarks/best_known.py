"""Improve the best known solutions and bounds of the paper's instances. Stop it at any time."""

import argparse
import math
import sys
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from robustbench.campaign import best_known
from robustbench.core.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=Path("results/published/best_known.json"))
    parser.add_argument("--checkpoints", type=Path, default=Path("results/checkpoints"))
    parser.add_argument("--minutes", type=float, default=math.inf, help="in all")
    parser.add_argument("--first-turn", type=float, default=1.0, help="seconds; later turns double")
    parser.add_argument("--threads", type=int, default=0, help="0 takes all cores")
    parser.add_argument("--only", default="*", help="a pattern of names, such as 'mst-n60-*'")
    given = parser.parse_args()
    names = [name for name in best_known.paper_instances() if fnmatch(name, given.only)]
    note = partial(print, file=sys.stderr)
    try:
        entries = best_known.improve(
            given.file,
            names,
            given.checkpoints,
            60 * given.minutes,
            given.first_turn,
            given.threads,
            note,
        )
    except InputError as error:
        parser.error(str(error))
    for problem in ("mst", "tsp"):
        statuses = [entry.status for name, entry in entries.items() if name.startswith(problem)]
        print(f"{problem}: {statuses.count('optimal')} proven, {statuses.count('open')} open")


if __name__ == "__main__":
    main()
