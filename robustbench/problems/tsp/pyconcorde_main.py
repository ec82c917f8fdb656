"""Run as a script, this makes pyconcorde answer like the `concorde` program."""

import argparse
import sys
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("package_folder")
    parser.add_argument("-s", dest="seed", type=int)
    parser.add_argument("-o", dest="out", type=Path)
    parser.add_argument("problem")
    arguments = parser.parse_args()
    sys.path.append(arguments.package_folder)
    from concorde.tsp import TSPSolver

    # pyconcorde replaces any seed but 0 by the time of day.
    solver = TSPSolver.from_tspfile(arguments.problem)
    result = solver.solve(verbose=False, random_seed=arguments.seed - 1)
    if not (result.success and result.found_tour) or result.hit_timebound:
        sys.exit("pyconcorde did not finish its search")
    arguments.out.write_text(" ".join(map(str, [len(result.tour), *result.tour])))
    print(f"Optimal Solution: {result.optimal_value:.2f}")


if __name__ == "__main__":
    main()
