"""Improve the best known solutions and bounds of the paper's instances. Stop it at any time."""

import argparse
import math
import sys
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from robustbench.campaign import best_known
from robustbench.campaign.best_known_proofs import prove_all
from robustbench.core.errors import InputError
from robustbench.core.result import Limits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--file", type=Path, default=Path("results/published/best_known.json"))
    parser.add_argument("--checkpoints", type=Path, default=Path("results/checkpoints"))
    parser.add_argument("--minutes", type=float, default=math.inf, help="in all")
    parser.add_argument("--first-turn", type=float, default=1.0, help="seconds; later turns double")
    parser.add_argument("--threads", type=int, default=0, help="0 takes all cores")
    parser.add_argument("--only", default="*", help="a pattern of names, such as 'mst-n60-*'")
    parser.add_argument(
        "--prove",
        type=float,
        metavar="SECONDS",
        help="check a proof of each optimum that has none, with this limit for each",
    )
    given = parser.parse_args()
    names = [name for name in best_known.paper_instances() if fnmatch(name, given.only)]
    note = partial(print, file=sys.stderr)
    budget, threads = 60 * given.minutes, given.threads
    try:
        if given.prove:
            entries = prove_all(
                given.file, names, budget, Limits(given.prove, threads=threads), note
            )
        else:
            entries = best_known.improve(
                given.file, names, given.checkpoints, budget, given.first_turn, threads, note
            )
    except InputError as error:
        parser.error(str(error))
    for problem in ("mst", "tsp"):
        own = [entry for name, entry in entries.items() if name.startswith(problem)]
        proven, checked = sum(e.status == "optimal" for e in own), sum(e.proof_checked for e in own)
        print(f"{problem}: {proven} proven, {checked} of them checked, {len(own) - proven} open")


if __name__ == "__main__":
    main()
