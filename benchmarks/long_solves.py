"""Hard trees: threads and the moving bound, memory, messages on a cluster, and kills."""

import json
import logging
import os
import pickle
import random
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean, geometric_mean, median
from typing import Any
from unittest.mock import patch

import click

import robustbench as rb
from benchmarks.timing import (
    COMMAND,
    Run,
    compare_answers,
    generated,
    instance_file,
    limit_option,
    scratch_file,
    solved_apart,
)
from robustbench.core.search.pool.cluster import Cluster

CELLS = ("mst-n40-m1000-b2", "mst-n30-m1000-b2", "mst-n40-m100-b3")
LEAST_SECONDS = 3
MODEST = "mst-n30-m100-b3-d2"
HUGE = "mst-n60-m1000-b3-d11"


def _solve(name: str, **keywords: Any) -> rb.Solution:
    return rb.solve(*generated(name)(), solver="bb-sd-plus", **keywords)


def _check_optima(name: str, **optima: float) -> None:
    runs = {label: Run(optimum, optimum, True, 0) for label, optimum in optima.items()}
    compare_answers(name, runs, tolerance=0)


def _root_gap_closed(name: str, result: rb.Solution, seconds: float) -> float:
    root = rb.relax(*generated(name)()).bound
    bound = max((point.bound for point in result.history if point.time <= seconds), default=root)
    return (bound - root) / (result.objective - root)


@click.command()
@click.argument("names", nargs=-1)
@limit_option(30)
def threads(names: tuple[str, ...], limit: float) -> None:
    """Two threads beside one on hard trees, and how far the bound has moved at half time.

    Without NAMES, it takes in each of three cells the first draw beyond 130 that needs from 3 s to
    the limit.
    """
    ratios = []
    for name, one in [(name, _solve(name)) for name in names] or _hard_trees(limit):
        two = _solve(name, threads=2)
        _check_optima(name, one_thread=one.objective, two_threads=two.objective)
        ratios.append(one.time / two.time)
        print(
            f"{name}: {one.time:.1f} s with one thread, and {two.time:.1f} s with two; "
            f"{_root_gap_closed(name, one, one.time / 2):.0%} of the root gap closed at half time",
            flush=True,
        )
    if not ratios:
        raise click.UsageError(f"no instance takes from {LEAST_SECONDS} to {limit} s")
    print(f"Two threads are {geometric_mean(ratios):.2f} times as fast.")


def _hard_trees(limit: float) -> Iterator[tuple[str, rb.Solution]]:
    for cell in CELLS:
        for draw in range(131, 151):
            result = _solve(name := f"{cell}-d{draw}", time_limit=limit)
            if result.status == "optimal" and result.time >= LEAST_SECONDS:
                yield name, result
                break


@click.command()
@limit_option(600)
def long_memory(limit: float) -> None:
    """The peak memory of a long search, on 60 nodes with 1000 scenarios."""
    answer = solved_apart(instance_file(HUGE), limit)
    print(f"{HUGE} after {answer['time']:.0f} s and {answer['tree_nodes']} nodes:")
    print(f"{answer['bound']} to {answer['objective']}, {answer['megabytes']:.0f} MB at the peak")


@contextmanager
def _two_dask_workers() -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    # A local cluster would retire a worker that is killed again soon after its restart.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


@click.command()
@click.argument("name", default=MODEST)
def messages(name: str) -> None:
    """The messages of a search on two Dask workers. This process is the scheduler too."""
    tasks, reports, submit, report = [], [], Cluster.submit, Cluster.report

    def noting_submit(cluster: Cluster, task: Any) -> Any:
        tasks.append(task)
        return submit(cluster, task)

    def noting_report(cluster: Cluster, done: Any) -> Any:
        reports.append(report(cluster, done))
        return reports[-1]

    alone = _solve(name)
    noting = patch.multiple(Cluster, submit=noting_submit, report=noting_report)
    with noting, _two_dask_workers() as client:
        result = _solve(name, scheduler=client.scheduler.address)
        start, executor = time.process_time(), client.get_executor(pure=False)
        for task in tasks * 5:  # Without the search, the scheduler's idling does not count.
            executor.submit(bytes, pickle.dumps(task)).result()
        cpu = (time.process_time() - start) / 5
    _check_optima(name, one_thread=alone.objective, cluster=result.objective)
    sizes = [len(pickle.dumps(message)) for message in tasks + reports]
    nodes = [each.effort["tree_nodes"] for each in reports]
    print(f"{name}: {result.tree_nodes} nodes in {len(tasks)} tasks")
    print(f"nodes, against one thread: {result.tree_nodes / alone.tree_nodes:.2f} times")
    print(
        f"nodes in a task: median {median(nodes):.0f}, mean {fmean(nodes):.0f}, most {max(nodes)}"
    )
    print(f"bytes in a message: median {median(sizes):.0f}, most {max(sizes)}")
    print(f"CPU of the command and the scheduler: {1000 * cpu / len(tasks):.1f} ms for a task")


@click.command()
@click.argument("name", default=MODEST)
@click.option("--kills", type=click.IntRange(1), default=20)
def kill_solve(name: str, kills: int) -> None:
    """Kill a solve at random moments, with two threads and on Dask, and compare its optimum."""
    _kill(name, kills)
    with _two_dask_workers() as client:
        _kill(name, kills, client)


def _kill(name: str, count: int, client: Any = None) -> None:
    """On Dask, a worker and the command are killed in turns."""
    calm, rng, done, solves = _solve(name), random.Random(0), 0, 0
    saved = scratch_file("checkpoint")
    command = [*COMMAND, "solve", instance_file(name), "--json"]
    command += ["--checkpoint", saved, "--checkpoint-every", "0.02"]
    command += ["--scheduler", client.scheduler.address] if client else ["--threads", "2"]
    while done < count or saved.exists():
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        for victim in ("worker", "command") if client else ("command",):
            _await_checkpoints(process, saved, 3)
            time.sleep(rng.uniform(0, calm.time / count))
            if done < count and process.poll() is None:
                done += 1
                if victim == "worker":
                    os.kill(rng.choice(list(client.run(os.getpid).values())), signal.SIGKILL)
                else:
                    process.kill()
        output = process.communicate()[0]
        if process.returncode != -signal.SIGKILL:
            result, solves = json.loads(output), solves + 1
            if result["status"] != "optimal":
                raise click.ClickException(f"{name}: the resumed solve ended as {result['status']}")
            _check_optima(name, undisturbed=calm.objective, killed=result["objective"])
            saved.unlink()
    where = "on Dask" if client else "with two threads"
    print(f"{done} kills {where}, over {solves} solve(s) of {name}: the undisturbed optimum")


def _await_checkpoints(process: subprocess.Popen, path: Path, count: int) -> None:
    """A run that gets so far has loaded its kernels, and is searching."""
    seen = {path.read_bytes() if path.exists() else b""}
    while len(seen) <= count and process.poll() is None:
        time.sleep(0.01)
        seen.add(path.read_bytes() if path.exists() else b"")
