"""Copy a finished results folder to results/published: its runs, main tables and figures."""

import argparse
import shutil
from pathlib import Path

from robustbench.campaign.archive import write_archive
from robustbench.campaign.store import Store

OUTPUTS = (
    *(
        f"tables/{name}.{suffix}"
        for name in ("table?", "speedup", "summary", "totals")
        for suffix in ("csv", "md")
    ),
    "profiles/*.png",
    "report.html",
    "runs.csv",
)


def publish(results: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    write_archive(Store(target).archive, Store(results).records())
    for pattern in OUTPUTS:
        for old in target.glob(pattern):
            old.unlink()
        for path in results.glob(pattern):
            copy = target / path.relative_to(results)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="such as results/grid, which keeps its name")
    results = parser.parse_args().results.resolve()
    if not Store(results).runs.is_dir():
        parser.error(f"{results} has no folder of runs")
    publish(results, Path("results/published") / results.name)


if __name__ == "__main__":
    main()
