"""The 40 spanning-tree instances with known optima, and their siblings from other draws."""

import csv
from pathlib import Path

from robustbench.instances.suite import Suite, generate

OPTIMA = Path(__file__).parents[1] / "tests" / "data" / "mst_optima.csv"


def reference_rows() -> list[dict[str, str]]:
    return list(csv.DictReader(OPTIMA.read_text().splitlines()))


def write_instances(draws: tuple[int, ...], out: Path) -> list[Path]:
    """The 20 reference sizes for each draw; draws 1 and 2 give the reference instances."""
    sizes = {(int(r["nodes"]), int(r["scenarios"]), int(r["beta"])) for r in reference_rows()}
    suites = (
        Suite(nodes=(n,), scenarios=(m,), beta=(b,), draws=draws) for n, m, b in sorted(sizes)
    )
    return [path for suite in suites for path in generate(suite, out)]
