"""Time the reading of an edge table beside `pandas.read_csv`, and at ten times the size.

Then a workbook of a million costs, beside the bare read of its library. Writing it needs openpyxl.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from robustbench.inputs.load import load
from robustbench.inputs.request import Request
from robustbench.problems.graph import complete_graph

NODES, SCENARIOS = 60, 1000
CASES = {
    "17 digits": (17, ",", "."),
    "6 digits": (6, ",", "."),
    "3 digits": (3, ",", "."),
    "6 digits, decimal commas": (6, ";", ","),
}


def write(path: Path, scenarios: int, digits: int, separator: str, decimal: str) -> None:
    rng = np.random.default_rng(0)
    template = separator.join([f"%.{digits}g"] * scenarios)
    with path.open("w") as file:
        print("from", "to", *(f"s{k}" for k in range(scenarios)), sep=separator, file=file)
        for u, v in complete_graph(NODES).edges:
            costs = (template % tuple(rng.uniform(1, 2, scenarios))).replace(".", decimal)
            print(f"n{u}", f"n{v}", costs, sep=separator, file=file)


def seconds(action: Callable[[], object]) -> float:
    start = time.process_time()
    action()
    return time.process_time() - start


def measure(
    path: Path, scenarios: int, digits: int, separator: str, decimal: str
) -> tuple[float, float]:
    """Ours, from the file to a checked instance, and pandas's, from the file to a DataFrame."""
    write(path, scenarios, digits, separator, decimal)
    repeats = 5 if scenarios == SCENARIOS else 2
    theirs = partial(pd.read_csv, path, sep=separator, decimal=decimal)
    # In turns, so that a change in the machine's speed meets both alike.
    pairs = [(_load_once(path), seconds(theirs)) for _ in range(repeats)]
    return min(pair[0] for pair in pairs), min(pair[1] for pair in pairs)


def _load_once(path: Path) -> float:
    return seconds(lambda: load(Request(path=path), print))


def fresh_seconds(path: Path) -> float:
    """As `solve` reads a file. Repeats in one process reuse memory, which favours small files."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return min(pool.map(_load_once, [path] * 3))


def workbook(path: Path) -> None:
    import openpyxl

    rng, edges = np.random.default_rng(0), complete_graph(NODES).edges
    scenarios = -(-1_000_000 // len(edges))
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["from", "to", *(f"s{k}" for k in range(scenarios))])
    for u, v in edges:
        sheet.append([f"n{u}", f"n{v}", *rng.uniform(1, 2, scenarios).round(4).tolist()])
    book.save(path)

    def bare() -> object:
        return CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()

    ours, theirs = np.min([(_load_once(path), seconds(bare)) for _ in range(5)], axis=0)
    print(f"a workbook of {scenarios * len(edges):,} costs: {ours:.2f} CPU seconds,", end=" ")
    print(f"{ours / theirs:.2f} times python-calamine")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["text", "workbook"])
    only = parser.parse_args().only
    if only != "workbook":
        text()
    if only != "text":
        with tempfile.TemporaryDirectory() as folder:
            workbook(Path(folder) / "edges.xlsx")


def text() -> None:
    print(f"{NODES * (NODES - 1) // 2} edges; CPU seconds; pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        path, usual = Path(folder) / "edges.csv", {}
        for name, case in CASES.items():
            usual[name], theirs = measure(path, SCENARIOS, *case)
            print(f"{SCENARIOS} scenarios, {name}: {usual[name]:.3f}", end=", ")
            print(f"{usual[name] / theirs:.2f} times pandas")
        ours, theirs = measure(path, 10 * SCENARIOS, *CASES["6 digits"])
        print(f"{10 * SCENARIOS} scenarios, 6 digits: {ours:.3f}, {ours / theirs:.2f} times pandas")
        large = fresh_seconds(path)
        write(path, SCENARIOS, *CASES["6 digits"])
        print(f"ten times the size takes {large / fresh_seconds(path):.1f} times as long", end=" ")
        print(f"in a fresh process, and {ours / usual['6 digits']:.1f} times when repeated")


if __name__ == "__main__":
    main()
