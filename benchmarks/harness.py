"""What the harness costs per run, and how reading stored runs grows with their number."""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from robustbench.campaign.job import Budget, CampaignJob
from robustbench.campaign.store import Store, read_runs
from robustbench.instances.files import read_header
from robustbench.instances.suite import Suite, generate
from robustbench.solvers.config import configure

SOLVERS = ("bb-sd", "bb-sd-plus", "sd")


def command(*arguments: object) -> float:
    start = time.perf_counter()
    words = [sys.executable, "-m", "robustbench", *map(str, arguments)]
    subprocess.run(words, check=True, capture_output=True)
    return time.perf_counter() - start


def run(folder: Path) -> float:
    solvers = [f"--solver={name}" for name in SOLVERS]
    return command("run", folder / "instances", *solvers, "--out", folder / "results")


def instances(folder: Path, runs: int, nodes: int) -> list[Path]:
    draws = tuple(range(1, runs // len(SOLVERS) + 1))
    suite = Suite(nodes=(nodes,), scenarios=(10,), beta=(1,), draws=draws)
    return generate(suite, folder / "instances")


def overhead(scratch: Path) -> None:
    """The difference between two campaigns leaves out start-up and compiling."""
    outside = {}
    for runs in (3, 30, 630):
        folder = scratch / f"real{runs}"
        instances(folder, runs, nodes=20)
        outside[runs] = run(folder) - read_runs([folder / "results"])["time"].sum()
    print(f"start-up: {outside[30]:.1f} s")
    print(
        f"per run, with loading, checking and storing: {(outside[630] - outside[30]) / 0.6:.1f} ms"
    )


def fill(folder: Path, runs: int, real: Store) -> None:
    """Copies of real runs under other instances' names: only their number and size matter."""
    store, records = Store(folder / "results"), real.records(history=True)
    store.create()
    samples = {name: [record for record in records if record.solver == name] for name in SOLVERS}
    for number, header in enumerate(map(read_header, instances(folder, runs, nodes=6))):
        for name, sample in samples.items():
            run_id = CampaignJob(header, configure(name, {}), Budget()).run_id
            record = replace(sample[number % len(sample)], run_id=run_id)
            record.instance, record.checksum = header.name, header.checksum
            (store.runs / f"{run_id}.json").write_text(record.to_json())


def reading(folder: Path) -> dict[str, float]:
    start = time.perf_counter()
    read_runs([folder / "results"])
    return {
        "read_runs": time.perf_counter() - start,
        "resume": run(folder),
        **{name: command(name, folder / "results") for name in ("table", "profile")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30_000)
    large = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as name:
        scratch, seconds = Path(name), []
        overhead(scratch)
        for runs in (large // 10, large):
            fill(scratch / str(runs), runs, Store(scratch / "real630" / "results"))
            seconds.append(reading(scratch / str(runs)))
    print(f"{'stored runs':12}{large // 10:>9}{large:>9}    ratio")
    for step, small in seconds[0].items():
        print(f"{step:12}{small:7.2f} s{seconds[1][step]:7.2f} s{seconds[1][step] / small:9.1f}")


if __name__ == "__main__":
    main()
