"""The paper's trees and tours: solvers, oracles, proofs, and the results that are published."""

import math
import signal
import subprocess
import sys
import time
from fnmatch import fnmatch
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click
import highspy
import numpy as np

import robustbench as rb
from benchmarks.families import our_milps, print_times
from benchmarks.peers import run_highs
from benchmarks.speed_ups import conclude
from benchmarks.timing import (
    COMMAND,
    FOLDER,
    Run,
    cpu_seconds,
    draws_option,
    generated,
    in_this_process,
    limit_option,
    race,
    race_against,
    scratch_file,
    whole_call,
)
from robustbench.campaign import rows, verification
from robustbench.campaign.best_known import improve, paper_instances
from robustbench.campaign.best_known_proofs import prove_all
from robustbench.campaign.contradictions import judged
from robustbench.campaign.experiments import find_config, read_config
from robustbench.campaign.store import Store, read_runs, write_archive
from robustbench.cli.verify import show_verdict
from robustbench.core.files import write_atomically
from robustbench.instances import tsplib
from robustbench.report import claims, outputs
from robustbench.report.paper_scope import gaps
from robustbench.report.runs import distinct, normalise
from robustbench.report.table import as_csv, as_markdown

TREE_SIZES = {
    10: [*product((20, 30, 40), (1, 2, 3)), *product((50, 60), (1, 2))],
    100: [*product((20, 30), (1, 2)), (40, 1)],
    1000: [(20, 1), (30, 1), (40, 1), (20, 2)],
}
"""For each number of scenarios, the nodes and beta."""
PROOF_CELLS = (
    *("mst-n50-m10-b3", "mst-n30-m100-b3", "mst-n50-m100-b2", "mst-n20-m1000-b3"),
    *("mst-n30-m1000-b2", "mst-n60-m1000-b1", "tsp-n40-m100-b3", "tsp-n30-m1000-b3"),
)
PUBLISHED_TABLES = ("table?", "speedup", "summary", "totals")
PUBLISHED = Path("results/published")
_INTERRUPTED = 130


@click.command()
@draws_option
@limit_option(20)
def trees(draws: list[int], limit: float) -> None:
    """The default solver and the paper's BB-SD on trees, beside our MILP solvers.

    The sizes are those of the paper's 45 at which the peers mostly end within the limit.
    """
    for scenarios, sizes in TREE_SIZES.items():
        names = [f"mst-n{n}-m{scenarios}-b{beta}-d{draw}" for n, beta in sizes for draw in draws]
        _beside_milps(f"the paper's trees, {scenarios} scenarios", names, limit)


@click.command()
@limit_option(20)
def tours(limit: float) -> None:
    """The same for the paper's tours with 10 scenarios and up to 58 nodes, from TSPLIB's files."""
    names = [n for n in paper_instances() if fnmatch(n, "tsp-*-m10-*") and "gr120" not in n]
    _beside_milps("the paper's tours, 10 scenarios", names, limit)


def _beside_milps(title: str, names: list[str], limit: float) -> None:
    races = {}
    for name in names:
        arguments = generated(name)
        ours = {"auto": whole_call(arguments)}
        if name.startswith("mst"):  # The paper does not branch on tours.
            ours["bb-sd"] = whole_call(arguments, solver="bb-sd")
        races[name] = race_against(name, ours, our_milps(arguments), limit)
    for label in ours:
        conclude(title if label == "auto" else f"{title}, by `{label}`", races, label, ours)
    print_times(list(races.values()))


class HighsTours:
    """An oracle that keeps its cuts and basis. It separates on the LP, and then on the MILP."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.highs = problem, highspy.Highs()
        self.columns = np.arange(problem.size, dtype=np.int32)
        for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 0.0)):
            self.highs.setOptionValue(option, value)
        self.highs.addVars(problem.size, np.zeros(problem.size), np.ones(problem.size))
        self._add(problem.constraints())

    def _add(self, rows: list[Any]) -> bool:
        for row in rows:
            self.highs.addRow(row.lower, row.upper, len(row.indices), row.indices, row.coefficients)
        return bool(rows)

    def __call__(self, cost: np.ndarray) -> np.ndarray:
        size = len(self.columns)
        self.highs.changeColsCost(size, self.columns, cost)
        for integer in (0, 1):
            self.highs.changeColsIntegrality(size, self.columns, np.full(size, integer, np.uint8))
            while True:
                run_highs(self.highs)
                x = np.array(self.highs.getSolution().col_value)
                if not self._add(self.problem.separate(x)):
                    break
            if np.allclose(x, x.round(), atol=1e-6):
                break
        return x.round()


@click.command()
@click.argument("names", nargs=-1)
@limit_option(120)
def tour_oracles(names: tuple[str, ...], limit: float) -> None:
    """SD's root bound with the built-in tour oracle, and with branch and cut over HiGHS.

    NAMES are tsp-gr24-m100-b2 and tsp-gr48-m100-b2 unless given, which need the TSPLIB files.
    """

    def root(name: str, in_highs: bool, limit: float) -> Run:
        problem, scenarios = generated(name)()
        oracle, start = HighsTours(problem) if in_highs else problem, time.perf_counter()
        result = rb.relax(oracle, scenarios, drop="d0", time_limit=limit)
        seconds, is_proven = time.perf_counter() - start, result.status == "optimal"
        return Run(result.bound if is_proven else math.inf, result.bound, is_proven, seconds)

    for name in names or ("tsp-gr24-m100-b2", "tsp-gr48-m100-b2"):
        methods = {"built-in": partial(root, name, False), "HiGHS": partial(root, name, True)}
        ours, theirs = race(name, methods, limit, tolerance=1e-6).values()
        ratio = f"{'' if theirs.is_proven else 'over '}{theirs.seconds / ours.seconds:.0f}"
        print(f"{name}: {ours.bound:.2f} in {ours.seconds:.3f} s, and {ratio} times that in HiGHS")


@click.command()
@click.option("--cell", "cells", multiple=True, default=PROOF_CELLS, show_default="eight")
@click.option("--paper", metavar="PATTERN", help="All of the paper's instances such as 'tsp-*'.")
@click.option("--least", default=1.0, help="Seconds of a plain solve.")
@click.option("--most", default=6.0, help="Seconds of a plain solve.")
def proofs(cells: tuple[str, ...], paper: str | None, least: float, most: float) -> None:
    """The CPU time of writing and of checking a proof, as multiples of a plain solve's.

    In each cell it takes the first draw beyond 10 whose plain solve needs from --least to --most.
    """
    choices = [[f"{cell}-d{draw}" for draw in range(11, 19)] for cell in cells]
    if paper:
        choices = [[name] for name in paper_instances() if fnmatch(name, paper)]
    ratios = []
    for names in choices:
        if found := next(filter(None, (_proof_costs(name, least, most) for name in names)), None):
            ratios.append(found)
    if not ratios:
        raise click.UsageError(f"no instance takes from {least} to {most} s")
    writing, checking = map(geometric_mean, zip(*ratios, strict=True))
    print(f"in the geometric mean: writing x{writing:.2f}, checking x{checking:.2f}")


def _proof_costs(name: str, least: float, most: float) -> tuple[float, float] | None:
    solve, path = partial(rb.solve, *generated(name)()), scratch_file("proof")
    check = partial(in_this_process, "verify", path)
    solve(proof=path, time_limit=0.1)  # This and the check load all compiled code.
    check()
    result = solve(time_limit=most)
    if result.status != "optimal" or result.time < least:
        return None
    # The two solves differ by less than a busy machine varies, so the least of three counts.
    proven, turns = [], []
    for _ in range(3):
        turns.append((cpu_seconds(solve), cpu_seconds(lambda: proven.append(solve(proof=path)))))
    plain, writing = np.min(turns, axis=0)
    checking, size = cpu_seconds(check), path.stat().st_size
    if "solution is optimal" not in (verdict := check()):
        raise click.ClickException(f"{name}: {verdict}")
    print(
        f"{name}: {plain:.1f} s, writing x{writing / plain:.2f}, checking x{checking / plain:.2f}, "
        f"{size / 1e6:.1f} MB, {size / proven[-1].tree_nodes:.0f} bytes for each node",
        flush=True,
    )
    return writing / plain, checking / plain


@click.command()
@click.option(
    "--file", type=click.Path(path_type=Path), default="results/published/best_known.json"
)
@click.option("--checkpoints", type=click.Path(path_type=Path), default="results/checkpoints")
@click.option("--minutes", default=math.inf, help="In all.")
@click.option("--first-turn", default=1.0, help="Seconds; later turns double.")
@click.option("--threads", default=0, help="0 takes all cores.")
@click.option("--only", default="*", help="A pattern of names, such as 'mst-n60-*'.")
@click.option(
    "--prove",
    type=float,
    metavar="SECONDS",
    help="Check a proof of each optimum that has none, with this limit for each.",
)
def best_known(
    file: Path,
    checkpoints: Path,
    minutes: float,
    first_turn: float,
    threads: int,
    only: str,
    prove: float | None,
) -> None:
    """Improve the best known solutions and bounds of the paper's instances.

    It can be stopped at any time, and goes on from its checkpoints.
    """
    names = [name for name in paper_instances() if fnmatch(name, only)]
    note = partial(print, file=sys.stderr)
    if prove:
        entries = prove_all(file, names, 60 * minutes, rb.Limits(prove, threads=threads), note)
    else:
        entries = improve(file, names, checkpoints, 60 * minutes, first_turn, threads, note)
    for problem in ("mst", "tsp"):
        own = [entry for name, entry in entries.items() if name.startswith(problem)]
        proven, checked = sum(e.status == "optimal" for e in own), sum(e.proof_checked for e in own)
        print(f"{problem}: {proven} proven, {checked} of them checked, {len(own) - proven} open")


@click.command()
@click.argument("results", type=FOLDER)
def publish(results: Path) -> None:
    """Verify a campaign's runs, copy them to results/published, and renew the report there.

    RESULTS is a folder such as results/grid, which keeps its name. It need not be finished.
    """
    _publish(results)


@click.command()
@click.option("--config", default="long", help="A config's file, or the name of a bundled one.")
@click.option("--jobs", default=2, help="How many runs to make at once.")
@click.option("--minutes", type=float, help="Stop after this long, and publish what is done.")
def long_run(config: str, jobs: int, minutes: float | None) -> None:
    """Make the runs that results/published lacks, and publish them.

    It can be stopped at any time. It goes on from the published runs, so also in a new checkout.
    """
    path = find_config(config)
    for name in {name for each in read_config(path) for s in each.suites for name in s.tsplib}:
        tsplib.distances(name)  # Without the file, `reproduce` would take other tours.
    results = PUBLISHED.parent / path.stem
    store = Store(results)
    store.create()
    for record in Store(PUBLISHED / path.stem).records():
        if store.get(record.run_id) is None:
            write_atomically(store.runs / f"{record.run_id}.json", record.to_json())
    words = ("reproduce", path, "--jobs", jobs, "--out", results)
    with subprocess.Popen([*COMMAND, *map(str, words)], stdout=subprocess.DEVNULL) as campaign:
        try:
            campaign.wait(None if minutes is None else 60 * minutes)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            campaign.terminate()
    _publish(results)
    if campaign.returncode not in (0, _INTERRUPTED, -signal.SIGTERM):
        raise SystemExit(campaign.returncode)


def _publish(results: Path) -> None:
    if not Store(results).runs.is_dir() or not (records := Store(results).records()):
        raise click.UsageError(f"{results} has no stored runs")
    verdict = verification.verify([(results, record) for record in records])
    show_verdict(verdict)
    if verdict.failures:
        raise click.ClickException("nothing was published")
    target = Store(PUBLISHED / results.resolve().name)
    target.folder.mkdir(parents=True, exist_ok=True)
    write_archive(target.archive, records)
    write_atomically(target.table, rows.to_csv(judged(records)))
    _write_tables_and_profiles(target.folder)
    _write_report()


def _write_tables_and_profiles(folder: Path) -> None:
    runs = normalise(read_runs([folder]))
    (folder / "tables").mkdir(exist_ok=True)
    for table in outputs.make_tables(runs):
        if any(fnmatch(table.name, pattern) for pattern in PUBLISHED_TABLES):
            write_atomically(folder / "tables" / f"{table.name}.csv", as_csv(table))
            write_atomically(folder / "tables" / f"{table.name}.md", as_markdown(table))
    outputs.write_profiles(runs, folder)


def _write_report() -> None:
    """One for all published campaigns, since none of them covers the whole paper."""
    folders = sorted(archive.parent for archive in PUBLISHED.glob("*/runs.jsonl.gz"))
    runs = normalise(read_runs(folders))
    print(f"Report: {outputs.write_report(runs, PUBLISHED)}")
    tables = {table.name: table for table in outputs.make_tables(runs)}
    print(claims.tally(claims.claims(distinct(runs))))
    print(f"Still missing: {'; '.join(gaps(distinct(runs), tables)) or 'nothing'}.")
