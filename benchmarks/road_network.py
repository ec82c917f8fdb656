"""Ten trips through a road network with measured travel times, beside SCIP and HiGHS.

The folder is a copy of github.com/goerigk/RO-DNN, by Marc Goerigk and Jannis Kurtz.
"""

import argparse
import sys
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

import robustbench as rb
from robustbench.problems.graph import Graph
from robustbench.problems.path import ShortestPath


class Roads(NamedTuple):
    graph: Graph
    """Directed."""
    trips: list[tuple[int, int]]
    """The sources and targets of the authors' own experiment."""
    train: np.ndarray
    """One row of travel times for each scenario."""
    test: np.ndarray


def load(folder: Path) -> Roads:
    data, solutions = Path(folder, "path/data"), Path(folder, "path/solutions/sp-solutions.csv")
    arcs = np.loadtxt(data / "graph.csv", int, delimiter=";")
    trips = np.loadtxt(solutions, int, delimiter=",", usecols=(1, 2)).tolist()
    train, test = (np.loadtxt(data / f"{s}-weekends.csv", delimiter=",") for s in ("train", "test"))
    return Roads(Graph(int(arcs.max()) + 1, arcs), list(map(tuple, trips)), train, test)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trips", type=int, default=10, help="take only so many (10)")
    arguments = parser.parse_args()
    try:
        roads = load(arguments.folder)
    except OSError as error:
        parser.error(str(error))
    scenarios, agreed, ratios = rb.Scenarios(roads.train), 0, []
    for source, target in roads.trips[: arguments.trips]:
        trip = ShortestPath(roads.graph, source, target, directed=True)
        ours = rb.solve(trip, scenarios, solver="bb-sd-plus")
        peers = [rb.solve(trip, scenarios, solver=name) for name in ("scip", "highs")]
        peer = min(peers, key=lambda result: result.time)
        equal = abs(ours.objective - peer.objective) <= 2 * scenarios.tolerance
        agreed += equal and ours.status == peer.status == "optimal"
        ratios.append(peer.time / ours.time)
        print(
            f"{source:2} to {target:2}  bb-sd-plus {ours.objective:9.5f} in {ours.time:.4f} s"
            f"  {peer.method} {peer.objective:9.5f} in {peer.time:.2f} s",
            flush=True,
        )
    ratio = geometric_mean(ratios)
    print(f"{agreed} of {len(ratios)} agree; {ratio:.0f} times as fast as the better free solver")
    return int(agreed < len(ratios))


if __name__ == "__main__":
    sys.exit(main())
